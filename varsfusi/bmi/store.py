"""A session's folder. Each trial is a file of its own, which is whole or absent whenever the server dies."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi.decoding.directions import NAMES
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.io.atomic import check_format_version, write_json
from varsfusi.io.made_by import VERSION_ENTRY, VERSION_KEY
from varsfusi.io.tables import write_table
from varsfusi.io.text import read_mapping

FORMAT_VERSION = 1
SETTINGS = "session.json"


@dataclass(frozen=True)
class Trial:
    """Directions are the multicoder's labels, and 0 is none."""

    number: int
    features: np.ndarray
    prediction: int
    trained_on: int
    label: int = 0
    train: bool = True


def read_settings(folder: Path) -> dict[str, Any]:
    content = read_mapping(folder / SETTINGS)
    check_format_version(content.pop("format_version", None), FORMAT_VERSION)
    content.pop(VERSION_KEY, None)
    return content


def write_settings(folder: Path, settings: dict[str, Any]) -> None:
    write_json(folder / SETTINGS, {"format_version": FORMAT_VERSION, **VERSION_ENTRY, **settings})


def read_trials(folder: Path) -> dict[int, Trial]:
    trials = (Trial(**read_arrays(path)) for path in sorted(folder.glob("trials/[0-9]*.npz")))
    return {trial.number: trial for trial in trials}


def write_trial(folder: Path, trial: Trial) -> None:
    write_arrays(folder / "trials" / f"{trial.number:06}.npz", **vars(trial))


def write_summary(folder: Path, trials: list[Trial]) -> None:
    """Write trials.csv, which is for people: the server reads only the trials' own files."""
    rows = [
        (item.number, NAMES.get(item.label), NAMES.get(item.prediction), item.trained_on) for item in trials
    ]
    write_table(
        folder / "trials.csv", pd.DataFrame(rows, columns=["trial", "label", "prediction", "trained_on"])
    )
