"""False positives and the recovered effect of `analyze`'s default settings, under noise that is not AR(1)."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.run.model import fit_run
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.haemodynamics import gamma_response
from varsfusi.simulation.noises import NOISES

SIDE, RESPONDING, EFFECT = 20, 40, 0.04
EVENTS = pd.DataFrame({"onset": 10 + 30 * np.arange(10.0), "duration": 5.0, "trial_type": "a"})
LENGTH_S = 320
RATES_HZ = (1, 2, 4, 16)


class Calibration(NamedTuple):
    at_5_percent: float
    """Percent of the silent voxels with p < 0.05."""
    at_01_percent: float
    effect_percent: float
    """Of what was planted."""


def calibrate(kind: str, rate_hz: float, runs: int, pipeline: Pipeline, seed: int = 0) -> Calibration:
    """A tenth of the voxels respond by 4%, and the others are silent."""
    count, p_values, effects = round(LENGTH_S * rate_hz), [], []
    onsets_s = np.arange(count) / rate_hz
    course = sum(gamma_response(onsets_s + 0.5 / rate_hz - onset, 5.0) for onset in EVENTS["onset"])
    for run in range(runs):
        change = NOISES[kind](np.random.default_rng([seed, run]), count, SIDE**2, 1 / rate_hz)
        change[:, :RESPONDING] += EFFECT * np.reshape(course, (-1, 1))
        images = (100 * (1 + change)).clip(0).astype(np.float32).reshape(count, SIDE, SIDE)
        series = DopplerSeries.from_array(images, onsets_s, image_duration_s=1 / rate_hz)
        estimates = fit_run(series, EVENTS, pipeline).estimates
        p_values.append(estimates.test.p[0, RESPONDING:])
        effects.append(estimates.effect[0, :RESPONDING].mean())
    p = np.array(p_values)
    return Calibration(
        100 * float(np.mean(p < 0.05)), 100 * float(np.mean(p < 0.001)), float(np.mean(effects)) / EFFECT
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--runs", type=int, default=30, help="for each cell; ten times as many with shared noise"
    )
    parser.add_argument("--noise", default=Pipeline().glm.noise, help="the model: spectrum, ar1 or ols")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rates", type=float, nargs="+", default=RATES_HZ)
    arguments, pipeline = parser.parse_args(), Pipeline()
    pipeline.glm.noise = arguments.noise
    print("Simulated. False positives at 5% / at 0.1% / effect found, each in percent")
    print(f"| Noise | {' | '.join(f'{rate:g} Hz' for rate in arguments.rates)} |")
    for kind in NOISES:
        runs = arguments.runs * (10 if kind in ("shared modes", "aliased heartbeat") else 1)
        cells = [calibrate(kind, rate, runs, pipeline, arguments.seed) for rate in arguments.rates]
        print(
            f"| {kind} | {' | '.join('{:.1f} / {:.2f} / {:.0f}'.format(*own) for own in cells)} |", flush=True
        )


if __name__ == "__main__":
    main()
