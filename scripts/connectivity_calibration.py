"""False positives of `connectivity`, in one series and in groups, where no two regions are connected."""

import argparse
from collections.abc import Iterator

import numpy as np

from varsfusi.analysis.connectivity.band import band_pass
from varsfusi.analysis.connectivity.correlations import Correlations
from varsfusi.analysis.connectivity.single import region_measures
from varsfusi.analysis.pipeline import Connectivity
from varsfusi.signals.statistics import t_test
from varsfusi.simulation.noises import NOISES

REGIONS, LENGTH_S, SUBJECTS = 16, 600, 6
CONNECTED = ("shared modes", "aliased heartbeat")
"""These noises do connect the regions, so only a difference between two groups is null."""


def _runs(kind: str, rate_hz: float, count: int, seed: int) -> Iterator[dict[str, Correlations]]:
    images = round(LENGTH_S * rate_hz)
    for run in range(count):
        rng = np.random.default_rng([seed, run])
        values = NOISES[kind](rng, images, REGIONS, 1 / rate_hz).astype(np.float32)
        kept = rng.random(images) > 0.03
        band = band_pass(
            values, np.arange(images) / rate_hz, kept, rng.normal(size=(images, 3)), Connectivity()
        )
        yield region_measures(band)


def p_values(kind: str, rate_hz: float, groups: int, seed: int = 0) -> dict[str, np.ndarray]:
    """By test, of correlations and partial correlations alike."""
    runs, pairs = list(_runs(kind, rate_hz, SUBJECTS * groups, seed)), np.triu_indices(REGIONS, 1)
    z = np.array([[measure.z[pairs] for measure in run.values()] for run in runs]).reshape(
        SUBJECTS, groups, -1
    )
    tests = {"two groups": t_test(z[:, : groups // 2], z[:, groups // 2 :]).p}
    if kind not in CONNECTED:
        tests["one group"] = t_test(z).p
        tests["one series"] = np.array([[measure.p[pairs] for measure in run.values()] for run in runs])
    return tests


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=60, help=f"of {SUBJECTS} subjects, at each rate")
    groups = parser.parse_args().groups // 2 * 2
    print("Simulated, at 1, 2, 4 and 16 Hz. False positives at 5% / at 0.1%, in percent")
    for kind in NOISES:
        by_rate = [p_values(kind, rate_hz, groups, seed) for seed, rate_hz in enumerate((1, 2, 4, 16), 1)]
        for test in by_rate[0]:
            rates = [[100 * np.mean(tests[test] < alpha) for tests in by_rate] for alpha in (0.05, 0.001)]
            print(
                f"| {kind} | {test} | {min(rates[0]):.1f} to {max(rates[0]):.1f} | up to {max(rates[1]):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
