"""False positives, the recovered effect and the power of `analyze`'s default settings, in many kinds of trouble."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.run.model import fit_run
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.haemodynamics import gamma_response
from varsfusi.signals.statistics import corrected, t_test
from varsfusi.simulation.noises import NOISES, Noise, white_and_slow
from varsfusi.simulation.series import Brain, SimulatedRun

SIDE, RESPONDING = 20, 40
EVENTS = pd.DataFrame({"onset": 10 + 30 * np.arange(10.0), "duration": 5.0, "trial_type": "a"})
FAST_EVENTS = pd.DataFrame({"onset": 10 + 10 * np.arange(30.0), "duration": 2.0, "trial_type": "a"})
LENGTH_S = 320
STUDIES, ANIMALS = 200, 6
PATCH = np.arange(SIDE**2).reshape(SIDE, SIDE)[10:, :10].ravel()
RHYTHMIC = PATCH[:40]

Damage = Callable[[np.random.Generator, np.ndarray, float], None]
"""Changes (images, voxels) of power, which are this many seconds apart."""


@cache
def _awake_brain(animal: int) -> Brain:
    return Brain.draw((SIDE, SIDE), "blocks", 0, animal=animal, preset="awake_mouse")


def awake_mouse(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    brain = _awake_brain(int(rng.integers(ANIMALS)))
    run = SimulatedRun.draw(brain, "blocks", 2, int(rng.integers(1 << 30)))
    power = np.stack(list(replace(run, period_s=period_s, count=images).images()))
    return (power / brain.power - 1).reshape(images, voxels)


def vasomotion(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    """A tenth of the voxels share a rhythm of 2% around 0.1 Hz."""
    gain = np.exp(-0.5 * ((np.fft.rfftfreq(2 * images, period_s) - 0.1) / 0.01) ** 2)
    rhythm = np.fft.irfft(np.fft.rfft(rng.standard_normal(2 * images)) * gain)[:images]
    change = white_and_slow(rng, images, voxels, period_s)
    change[:, RHYTHMIC] += 0.02 * rhythm[:, None] / np.sqrt(np.mean(gain**2))
    return change


def low_pass(rng: np.random.Generator, power: np.ndarray, period_s: float) -> None:
    power[:] = signal.sosfiltfilt(signal.butter(5, 0.2, fs=1 / period_s, output="sos"), power, axis=0)


def lose_images(rng: np.random.Generator, power: np.ndarray, period_s: float) -> None:
    power[rng.random(len(power)) < 0.02] = np.nan


def lose_parts(rng: np.random.Generator, power: np.ndarray, period_s: float) -> None:
    """The upper third of a tenth of the images."""
    power[rng.random(len(power)) < 0.1, : SIDE**2 // 3] = np.nan


def _after_events(rng: np.random.Generator, period_s: float) -> np.ndarray:
    """One to three images in the midst of each event, where they most resemble a response."""
    starts = ((EVENTS["onset"] + 3) / period_s).astype(int)
    return np.concatenate([start + np.arange(rng.integers(1, 4)) for start in starts])


def burst(voxels: np.ndarray, rng: np.random.Generator, power: np.ndarray, period_s: float) -> None:
    power[np.ix_(_after_events(rng, period_s), voxels)] *= 1.3


def _vessels(rng: np.random.Generator) -> np.ndarray:
    return np.exp(4 * ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), 1.3)).ravel()


def leave_plane(rng: np.random.Generator, power: np.ndarray, period_s: float) -> None:
    planes = np.tile(_vessels(rng), (len(power), 1))
    planes[_after_events(rng, period_s)] = _vessels(rng)
    power *= planes


@dataclass
class Trouble:
    noise: Noise = white_and_slow
    damage: Damage | None = None
    effect: float = 0.04
    peaks_s: tuple[float, float] = (1.5, 1.5)
    """Each run's response peaks somewhere between these."""
    events: pd.DataFrame = field(default_factory=EVENTS.copy)
    watched: np.ndarray = field(default_factory=lambda: np.arange(RESPONDING, SIDE**2))
    """The silent voxels whose errors are counted."""


TROUBLES = {name: Trouble(noise) for name, noise in NOISES.items()} | {
    "awake_mouse": Trouble(awake_mouse, effect=0.2, peaks_s=(1.5, 5)),
    "peak at 3 s": Trouble(peaks_s=(3, 3), effect=0.08),
    "peak at 5 s": Trouble(peaks_s=(5, 5), effect=0.08),
    "weak, peak at 5 s": Trouble(peaks_s=(5, 5), effect=0.03),
    "low-passed at 0.2 Hz": Trouble(damage=low_pass),
    "2% of images lost": Trouble(damage=lose_images),
    "parts of images lost": Trouble(damage=lose_parts),
    "brain-wide bursts": Trouble(damage=partial(burst, np.arange(SIDE**2))),
    "local bursts": Trouble(damage=partial(burst, PATCH), watched=PATCH),
    "another plane": Trouble(damage=leave_plane),
    "vasomotion": Trouble(vasomotion, events=FAST_EVENTS, watched=RHYTHMIC),
}


class Calibration(NamedTuple):
    """All in percent. Those of maps and studies are NaN without silent runs."""

    at_5_percent: float
    """Of the silent voxels, with p < 0.05."""
    at_01_percent: float
    maps: float
    """Of the runs without a response, with any voxel that is significant after correction."""
    studies: float
    """The same for the t test over several such runs."""
    effect_percent: float
    """The fitted response's height, of the planted one's."""
    power: float
    """Of the responding voxels, that are significant after correction."""


def _fitted(
    trouble: Trouble, responds: bool, rate_hz: float, pipeline: Pipeline, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's p, and its fitted height over that of the response that may be planted."""
    onsets_s, peak_s = np.arange(round(LENGTH_S * rate_hz)) / rate_hz, rng.uniform(*trouble.peaks_s)
    since_s = onsets_s[:, None] + 0.5 / rate_hz - trouble.events["onset"].to_numpy()
    course = trouble.effect * gamma_response(since_s, trouble.events["duration"][0], peak_s).sum(1)
    power = 100 * (1 + trouble.noise(rng, len(onsets_s), SIDE**2, 1 / rate_hz)).clip(0)
    power[:, :RESPONDING] *= 1 + responds * course[:, None]
    if trouble.damage is not None:
        trouble.damage(rng, power, 1 / rate_hz)
    images = power.astype(np.float32).reshape(-1, SIDE, SIDE)
    series = DopplerSeries.from_array(images, onsets_s, image_duration_s=1 / rate_hz)
    fit = fit_run(series, trouble.events, pipeline)
    return fit.estimates.test.p[0], fit.estimates.effect[0] * np.ptp(fit.design[0]) / (100 * np.ptp(course))


def _significant(p: np.ndarray) -> np.ndarray:
    return corrected(p, "fdr") < 0.05


def calibrate(
    kind: str, rate_hz: float, runs: int, pipeline: Pipeline, seed: int = 0, silent_runs: int = 0
) -> Calibration:
    """A tenth of the voxels respond in `runs`, and none in `silent_runs`. Studies are drawn from the latter."""
    trouble, rng = TROUBLES[kind], np.random.default_rng(seed)
    fits = [
        _fitted(trouble, run < runs, rate_hz, pipeline, np.random.default_rng([seed, run]))
        for run in range(runs + silent_runs)
    ]
    p, heights = np.array(fits).transpose(1, 0, 2)
    maps = studies = np.nan
    if silent_runs >= ANIMALS:
        maps = float(np.mean([_significant(own).any() for own in p[runs:]]))
        drawn = (rng.choice(heights[runs:], ANIMALS, replace=False) for _ in range(STUDIES))
        studies = float(np.mean([_significant(t_test(study).p).any() for study in drawn]))
    power = np.mean([_significant(own)[:RESPONDING] for own in p[:runs]])
    rates = [np.mean(p[:, trouble.watched] < alpha) for alpha in (0.05, 0.001)]
    shares = [*rates, maps, studies, heights[:runs, :RESPONDING].mean(), power]
    return Calibration(*(100 * float(share) for share in shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="with a response, for each row")
    parser.add_argument("--silent-runs", type=int, default=100, help="without one")
    parser.add_argument("--noise", default=Pipeline().glm.noise, help="the model: spectrum, ar1 or ols")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rates", type=float, nargs="+", default=[2], help="images per second")
    parser.add_argument("--kinds", nargs="+", choices=TROUBLES, default=list(TROUBLES), metavar="KIND")
    arguments, pipeline = parser.parse_args(), Pipeline()
    pipeline.glm.noise = arguments.noise
    for rate_hz in arguments.rates:
        print(f"Simulated, at {rate_hz:g} Hz, in percent")
        print("| Trouble | Voxels, p < 0.05 | p < 0.001 | Maps | Studies | Effect | Power |")
        for kind in arguments.kinds:
            found = calibrate(kind, rate_hz, arguments.runs, pipeline, arguments.seed, arguments.silent_runs)
            print(
                "| {} | {:.1f} | {:.2f} | {:.0f} | {:.1f} | {:.0f} | {:.0f} |".format(kind, *found),
                flush=True,
            )


if __name__ == "__main__":
    main()
