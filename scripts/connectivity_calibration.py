"""False positives of `connectivity`, in one series and in groups, where no two regions are connected."""

import argparse
from collections.abc import Iterator

import numpy as np

from varsfusi.analysis.connectivity.band import band_pass
from varsfusi.analysis.connectivity.band_correlations import Correlations
from varsfusi.analysis.connectivity.matrices import PARTIAL
from varsfusi.analysis.connectivity.of_series import region_measures
from varsfusi.analysis.pipeline import Connectivity
from varsfusi.signals.statistics import t_test
from varsfusi.simulation.noises import NOISES as USUAL_NOISES
from varsfusi.simulation.noises import Noise

REGIONS, LENGTH_S, SUBJECTS = 16, 600, 6
CONNECTED = ("shared modes", "aliased heartbeat")
"""These noises do connect the regions, so only a difference between two groups is null."""


def vasomotion(rng: np.random.Generator, images: int, regions: int, period_s: float) -> np.ndarray:
    """Each region has a rhythm of its own near 0.1 Hz, which holds most of its variance."""
    gain = np.exp(-0.5 * ((np.fft.rfftfreq(2 * images, period_s) - 0.1) / 0.005) ** 2)[:, None]
    rhythms = np.fft.irfft(gain * np.fft.rfft(rng.normal(size=(2 * images, regions)), axis=0), axis=0)[
        :images
    ]
    slow = USUAL_NOISES["white plus slow"](rng, images, regions, period_s)
    return 1.2 * rhythms / rhythms.std() + slow / slow.std()


NOISES: dict[str, Noise] = USUAL_NOISES | {"vasomotion": vasomotion}
GAP, GLOBAL = "a gap of 60 s", "global signal removed"
"""Both with white plus slow noise. Of the second, only partial correlations are null."""


def _runs(kind: str, rate_hz: float, count: int, seed: int) -> Iterator[dict[str, Correlations]]:
    images = round(LENGTH_S * rate_hz)
    for run in range(count):
        rng = np.random.default_rng([seed, run])
        values = NOISES.get(kind, NOISES["white plus slow"])(rng, images, REGIONS, 1 / rate_hz)
        times_s = np.arange(images) / rate_hz
        kept, confounds = rng.random(images) > 0.03, rng.normal(size=(images, 3))
        if kind == GAP:
            kept &= np.abs(times_s - 200) > 30
        if kind == GLOBAL:
            shared = NOISES["white plus slow"](rng, images, 1, 1 / rate_hz)
            values = values + shared * np.linspace(0.5, 1.5, REGIONS)
            confounds[:, 0] = values.mean(1)
        measures = region_measures(
            band_pass(values.astype(np.float32), times_s, kept, confounds, Connectivity())
        )
        yield {PARTIAL: measures[PARTIAL]} if kind == GLOBAL else measures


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
    for kind in (*NOISES, GAP, GLOBAL):
        by_rate = [p_values(kind, rate_hz, groups, seed) for seed, rate_hz in enumerate((1, 2, 4, 16), 1)]
        for test in by_rate[0]:
            rates = [[100 * np.mean(tests[test] < alpha) for tests in by_rate] for alpha in (0.05, 0.001)]
            print(
                f"| {kind} | {test} | {min(rates[0]):.1f} to {max(rates[0]):.1f} | up to {max(rates[1]):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
