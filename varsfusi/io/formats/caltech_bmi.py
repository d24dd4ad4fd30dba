"""Caltech's closed-loop sessions, `rt_fUS_data_S<n>_R<n>.mat`: images and trials in one file."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.axes import Arranged
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.formats import named_arrays
from varsfusi.io.grid import grid_affine
from varsfusi.io.raw import whole
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing
from varsfusi.io.variables import Variables, lookup

_DAY_S = 86400
_PIXEL_MM = 0.1
_TIMES = ("cue", "memory", "target_acquire", "reward")


def _recognises(file: DataFile) -> bool:
    left_to_us = file.options.axes is None and file.options.variable in (None, "dop")
    return left_to_us and "dop" in file.variables and "timestamps" in file.variables


def _since(start_s: float, clock_s: np.ndarray | float) -> np.ndarray:
    """Seconds from `start_s`, also across midnight."""
    return (np.asarray(clock_s) - start_s + 3600) % _DAY_S - 3600


def _clock_s(text: str) -> float:
    if not (match := re.fullmatch(r"(\d+):(\d+):(\d+(?:[.,]\d+)?)", text.strip())):
        raise InputError(f"has the trial time {text!r}", "Expected HH:MM:SS,mmm.")
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))


def _events(variables: Variables, start_s: float) -> pd.DataFrame | None:
    """The trials that reached their target. The type is the target's angle in degrees."""
    trials: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    for name, array in variables.items():
        pattern = rf"behavior(?:[({{](\d+)[)}}])?\.(targetPos|{'|'.join(_TIMES)})(\{{\d+\}})*"
        if match := re.fullmatch(pattern, name):  # the cells of a field come in their order
            trial = trials[int(match[1] or 1)]
            values = whole(array).ravel()
            trial[match[2]] = np.concatenate([trial[match[2]], values]) if match[2] in trial else values
    rows = []
    for _, trial in sorted(trials.items()):
        times = {key: float(_since(start_s, _clock_s(str(trial[key][0])))) for key in _TIMES if key in trial}
        if {"cue", "target_acquire"} <= set(times) and len(
            position := trial.get("targetPos", np.zeros(0))
        ) >= 2:
            angle = round(math.degrees(math.atan2(position[1], position[0]))) % 360
            duration = times["target_acquire"] - times["cue"]
            rows.append({"onset": times.pop("cue"), "duration": duration, "trial_type": str(angle), **times})
    return pd.DataFrame(rows) if rows else None


def _read(variables: Variables, path: Path) -> Opened:
    data = variables["dop"]
    clock = lookup(variables, "timestamps")
    if len(data.shape) != 3 or clock is None:
        raise InputError(
            f"expected dop as (depth, lateral, frames) with numeric timestamps, found {data.shape}"
        )
    arranged = Arranged(data, {"z": 0, "x": 1, "t": 2})
    per_frame = {name: lookup(variables, name) for name in ("state_num", "actual_labels")}
    series = PlainSeries(
        arranged.read,
        (data.shape[2], *arranged.image_shape),
        affine=grid_affine((_PIXEL_MM, _PIXEL_MM)),
        format="Caltech BMI",
        path=path,
        metadata={name: values.tolist() for name, values in per_frame.items() if values is not None},
        details={"variable": "dop"},
        assumptions=[f"Pixels are {_PIXEL_MM} mm, as in the published sessions."],
        events=_events(variables, clock[0]),
    )
    return series, Timing(_since(clock[0], clock))


FORMAT: Format = Format(_recognises, named_arrays.read_iq, lambda file: _read(file.variables, file.path))
