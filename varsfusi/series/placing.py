"""Put a run and its events into a study, under the names that fUSI-BIDS gives them."""

import logging
import os
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.atomic import explain_write_errors, write_json
from varsfusi.io.bids import label_key
from varsfusi.io.confounds import confounds_of
from varsfusi.io.events import EventsLike, events_path, holds_events, known_events
from varsfusi.io.formats.iconeus_bps import in_brain_frame
from varsfusi.io.made_by import DATASET_ENTRY
from varsfusi.io.tables import write_table
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import open_series
from varsfusi.series.saving import OUTPUT_ENDINGS, check_output, write_output

logger = logging.getLogger(__name__)

Label = str | int
_IF_TAKEN = "Give another --run, or pass --overwrite to replace it."


def _entity(key: str, flag: str, label: Label) -> str:
    """Such as `sub-01`, whether the label is `01` or `sub-01`."""
    plain = str(label).strip().removeprefix(f"{key}-")
    allowed, pattern = (
        ("digits", "[0-9]{1,9}") if key == "run" else ("letters and digits", "[A-Za-z0-9]{1,40}")
    )
    if not re.fullmatch(pattern, plain):
        raise InputError(f"expected only {allowed} for the {flag}, found {label!r}", "BIDS allows no others.")
    return f"{key}-{plain}"


def check_study(study: Path) -> None:
    if study.is_file() or study.name.lower().endswith(OUTPUT_ENDINGS):
        raise InputError(
            "names a file, and a study is a folder", "Give the study's folder as the output.", study
        )


def run_path(
    study: Path,
    subject: Label | None,
    task: str | None,
    run: Label | None = None,
    session: Label | None = None,
) -> Path:
    """`STUDY/sub-S/[ses-E/]fusi/sub-S[_ses-E]_task-T[_run-R]_pwd.nii.gz`."""
    if subject is None or task is None:
        raise InputError("a run of a study needs a subject and a task", "Give both --subject and --task.")
    check_study(study)
    folders = [_entity("sub", "subject", subject)]
    if session is not None:
        folders.append(_entity("ses", "session", session))
    parts = [*folders, _entity("task", "task", task)]
    if run is not None:
        parts.append(_entity("run", "run", run))
    plain = study.joinpath(*folders, "fusi", f"{'_'.join(parts)}_pwd.nii")
    return plain if plain.exists() else plain.with_suffix(".nii.gz")


def check_events(path: Path, events: pd.DataFrame | None) -> None:
    """Refuse to replace other events that the study holds for this run."""
    table = events_path(path)
    if events is not None and table.exists() and not holds_events(table, events):
        raise InputError("holds other events for this run", _IF_TAKEN, table)


def check_run(path: Path, events: pd.DataFrame | None, overwrite: bool) -> None:
    """Refuse a run or its events that are there already, before any work is done."""
    if overwrite:
        return
    if path.exists():
        raise InputError("is a run of the study already", _IF_TAKEN, path)
    check_events(path, events)


def _warn_of_namesakes(study: Path, path: Path) -> None:
    subject = path.name.partition("_")[0]
    for other in sorted(folder.name for folder in study.glob("sub-*") if folder.is_dir()):
        if other != subject and label_key(other) == label_key(subject):
            warnings.warn(
                f"The study has both {other} and {subject}, which count as two animals. "
                "If they are one, give them one label.",
                stacklevel=1,
            )


def write_run(study: Path, path: Path, series: DopplerSeries, staging: Path) -> None:
    """The series at its `run_path`, with its own events, which win over any that it would inherit."""
    write_output(path, replace(series, events=None), staging)
    table = events_path(path)
    if series.events is None:
        logger.info("No events came with this run. `analyze` needs them (--events); `connectivity` does not.")
    elif not table.exists() or not holds_events(table, series.events):
        write_table(table, series.events)
    describe_study(study)
    _warn_of_namesakes(study, path)


def describe_study(study: Path) -> None:
    """The one file that a study's runs share."""
    if not (description := study / "dataset_description.json").exists():
        about = {"Name": study.resolve().name, "BIDSVersion": "1.10.0", "DatasetType": "raw"}
        write_json(description, {**about, **DATASET_ENTRY})


def place(
    series: DopplerSeries | str | os.PathLike[str],
    study: str | os.PathLike[str],
    *,
    subject: Label,
    task: str,
    run: Label | None = None,
    session: Label | None = None,
    events: EventsLike | None = None,
    transform: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Copy a Doppler series into a fUSI-BIDS study, with its events and confounds.

    Args:
        series: A series or its path. It must know when its images were taken.
        study: The study's folder, which is made if it is new.
        subject: The animal's label, of letters and digits.
        task: The task's label, of letters and digits.
        run: A number, if the subject did the task more than once.
        session: The session's label, of letters and digits, if the subject has several.
        events: A table or its path, with `onset` and `duration` in seconds, and `trial_type`. By default the
            series' own, or the table beside it.
        transform: The Iconeus `.bps` of the scan's session. The copy's affine then leads to the brain's frame.
        overwrite: Replace a run of that name, and its events. Otherwise it is refused.

    Returns:
        The run's file in the study.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> series = varsfusi.DopplerSeries.from_array(np.ones((20, 8, 8)), image_period_s=1, pixel_size_mm=0.1)
        >>> varsfusi.place(series, "new_study", subject="01", task="rest").as_posix()
        'new_study/sub-01/fusi/sub-01_task-rest_pwd.nii.gz'
    """
    opened = series if isinstance(series, DopplerSeries) else open_series(series)
    for assumption in opened.assumptions:  # the copy no longer knows them
        logger.info(f"Assumed: {assumption}")
    if transform is not None:
        opened = in_brain_frame(opened, transform)
    folder = Path(study).expanduser()
    path = run_path(folder, subject, task, run, session)
    known = known_events(opened, events)
    if opened.onsets_s is None:
        raise InputError("does not say when its images were taken", "Pass --image-period S.", opened.path)
    check_run(path, known, overwrite)
    check_output(path, overwrite, [opened.path])
    confounds = confounds_of(opened)
    whole = replace(opened, events=known, confounds=confounds if confounds.columns.size else None)
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as staging:
            write_run(folder, path, whole, Path(staging))
    return path
