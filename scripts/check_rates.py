"""Misses and false alarms of `varsfusi check`, on simulated recordings whose truth is known.

    python -m scripts.check_rates set 40      # tries thresholds
    python -m scripts.check_rates count 40    # counts the errors of the chosen ones, on other recordings

The truth is measured on blocks that the check did not see, with responses in the simulator's own blood, and against
the filter's image of the animal's calm twin. Only the counted recordings hold awake animals with a skull, and the
second simulator. A model seldom fails on data of its own kind, so each recording is also checked with a lab's
filter or a wrong frame rate, and with the older `rt-1`.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import varsfusi
from scripts import second_simulator
from varsfusi.data.contents import SeenBlocks
from varsfusi.data.sources import Source
from varsfusi.doppler.filters import PRESETS, ClutterFilter
from varsfusi.evaluation.checking import judging, measuring
from varsfusi.evaluation.checking.excerpt import take_excerpt
from varsfusi.evaluation.methods import Method
from varsfusi.io.recording import Acquisition, Recording
from varsfusi.simulation.fields import log_uniform
from varsfusi.simulation.randomised import random_scene

SHAPE = (48, 48)
BLOCKS = 8
SEEDS = {"set": 410, "count": 420}
MODELS = ("rt", "rt-1")
WINDOWS = (measuring.Frames(16, 1), measuring.Frames(32, 1), measuring.Frames(32, 9))
WRONG = judging.Thresholds(3.0, 0.6, 1.6, 0.7)
"""A case that truly lies beyond these is wrong."""
SOUND = judging.Thresholds(2.0, 0.8, 1.25, 0.9)
"""One that truly lies within these is sound. Those between count for neither rate."""
_KINDS = {
    "set": ("random", "mouse", "random", "monkey", "random", "moving mouse"),
    "count": ("random", "awake_mouse", "second simulator", "random", "awake_monkey", "moving mouse", "human"),
}
_CASE = ["recording", "condition", "method", "frames", "stride"]


def _recording(kind: str, seed: int, index: int) -> Recording:
    rng = np.random.default_rng([seed, index])
    if kind == "second simulator":
        block = cache(lambda number: second_simulator.simulate_block(1000 * seed + index, number, SHAPE[0]))
        acquisition = Acquisition(second_simulator.FRAME_RATE_HZ, simulated=True)
        return Recording(lambda number, frames: block(number)[frames], 2 * BLOCKS, (300, *SHAPE), acquisition)
    settings: dict = {"preset": kind, "shape": SHAPE, "block_frames": 300}
    if kind == "random":
        settings = asdict(random_scene(SHAPE, log_uniform(rng, 300, 2000), rng))
    if kind == "moving mouse":
        settings |= {"preset": "mouse", "movement": {"strength": log_uniform(rng, 4, 40), "drift_um": 5}}
    recording = varsfusi.simulate_recording(seed=seed, animal=index, blocks=2 * BLOCKS, **settings)
    twins = cache(recording.twins_with)  # each block is asked for again under each condition
    vars(recording)["twins_with"] = twins
    recording.reader = lambda number, frames: twins(number).iq[frames]
    return recording


def _conditions(rate_hz: float, index: int) -> Iterator[tuple[str, ClutterFilter, float]]:
    """Each with the lab's filter, and the frame rate that the user states."""
    yield "as it is", ClutterFilter(), rate_hz
    trouble = ("effusive", "wrong rate", "nunez-elizalde", "iconeus", "wrong rate")[index % 5]
    if trouble == "wrong rate":
        yield trouble, ClutterFilter(), rate_hz * (30 if index % 2 else 1 / 30)
    else:
        yield trouble, PRESETS[trouble], rate_hz


def _scores(half: str, index: int) -> Iterator[pd.DataFrame]:
    kind = _KINDS[half][index % len(_KINDS[half])]
    recording = _recording(kind, SEEDS[half], index)
    methods = [Method.load(name, "cpu") for name in (*MODELS, *measuring.TUNED_SVDS)]
    cases = measuring.cases_of(methods, WINDOWS, None)
    for condition, settings, rate_hz in _conditions(recording.acquisition.frame_rate_hz or 0, index):
        recording.acquisition = replace(recording.acquisition, frame_rate_hz=rate_hz)
        early = Recording(recording.reader, BLOCKS, recording.block_shape, recording.acquisition)
        excerpt = take_excerpt(early, early.block_frames, settings, SeenBlocks())
        rank, later = settings.rank(recording.block_frames), range(BLOCKS, 2 * BLOCKS)
        truth = Source(recording, later, "", rank, rank, lab_filter=settings)
        for side, source in (("found", excerpt.scored), ("truth", truth)):
            table = measuring.measure(methods, cases, source, excerpt.tuning).table
            yield table.assign(side=side, recording=index, kind=kind, condition=condition)


def _measured(half: str, count: int) -> pd.DataFrame:
    """Each recording's scores are kept, so that a stopped run goes on."""
    tables = []
    for index in range(count):
        if not (path := Path(f"outputs/check_rates/{half}-{index}.csv")).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            pd.concat(_scores(half, index)).to_csv(path, index=False)
        tables.append(pd.read_csv(path))
    return pd.concat(tables)


def _passes(scores: pd.DataFrame, side: str, limits: judging.Thresholds) -> pd.Series:
    checks = scores[scores["side"] == side].groupby(["recording", "condition"])
    rows = pd.concat(judging.judged(table, limits) for _, table in checks)
    return rows[rows["method"].isin(MODELS)].set_index(_CASE)["passes"]


def _rates(passes: pd.Series, wrong: pd.Series, sound: pd.Series) -> str:
    return (
        f"misses {(passes & wrong).sum()} of {wrong.sum()}, false alarms {(~passes & sound).sum()} of {sound.sum()}, "
        f"and {(passes & ~wrong & ~sound).sum()} of the {(~wrong & ~sound).sum()} between pass"
    )


def main() -> None:
    half, count = sys.argv[1], int(sys.argv[2])
    with warnings.catch_warnings(action="ignore", category=varsfusi.OutOfRangeWarning):
        scores = _measured(half, count)
    wrong, sound = ~_passes(scores, "truth", WRONG), _passes(scores, "truth", SOUND)
    if half == "set":
        for values in product((2.0, 2.25, 2.5), (0.65, 0.7, 0.75), (1.3, 1.4), (0.75, 0.8, 0.85)):
            print(values, _rates(_passes(scores, "found", judging.Thresholds(*values)), wrong, sound))
        return
    outcomes = pd.DataFrame(
        {"passes": _passes(scores, "found", judging.THRESHOLDS), "wrong": wrong, "sound": sound}
    )
    outcomes = outcomes.reset_index().merge(scores[["recording", "kind"]].drop_duplicates())
    default = outcomes.query("method == 'rt' and frames == 32 and stride == 1")
    parts = [("all", outcomes), ("rt from 32 frames in a row", default)]
    for name, rows in (*parts, *outcomes.groupby("kind"), *outcomes.groupby("condition")):
        print(f"{name}: {_rates(rows['passes'], rows['wrong'], rows['sound'])}")


if __name__ == "__main__":
    main()
