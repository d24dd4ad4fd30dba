"""Write a series in the format that its file name asks for, with its sidecar, events and confounds."""

import json
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.atomic import explain_write_errors, refuse_existing, write_json
from varsfusi.io.bids import confounds_path, entities, sidecar_path, timing_sidecar
from varsfusi.io.carrying import field_keys
from varsfusi.io.confounds import TISSUE_MOTION_COLUMNS
from varsfusi.io.events import as_events, events_path, find_events, holds_events
from varsfusi.io.formats.matlab_series import write_matlab_series
from varsfusi.io.formats.nifti import write_nifti
from varsfusi.io.formats.series_files import write_hdf5_series, write_npy_series
from varsfusi.io.made_by import SIDECAR_ENTRIES
from varsfusi.io.series import PlainSeries
from varsfusi.io.tables import write_table


def _write_nifti(path: Path, series: PlainSeries) -> None:
    images = (image for piece in series.pieces() for image in piece)
    write_nifti(path, images, series.shape, series.affine, series.metadata.get("RepetitionTime"))


def _write_png(path: Path, series: PlainSeries) -> None:
    from varsfusi.reporting.figures import save_figure
    from varsfusi.reporting.overview import image_figure

    save_figure(image_figure(series), path)


_WRITERS = {
    ".nii.gz": _write_nifti,
    ".nii": _write_nifti,
    ".h5": write_hdf5_series,
    ".hdf5": write_hdf5_series,
    ".npy": write_npy_series,
    ".mat": write_matlab_series,
    ".png": _write_png,
}
OUTPUT_ENDINGS = tuple(_WRITERS)
_HOLD_THEIR_SIDECAR = (".h5", ".hdf5", ".mat")


def _ending(path: Path) -> str:
    for ending in _WRITERS:
        if path.name.lower().endswith(ending):
            return ending
    raise InputError("has no known output format", f"End the name in one of {', '.join(_WRITERS)}.", path)


def _is_ours(sidecar: Path) -> bool:
    try:
        return bool(json.loads(sidecar.read_bytes())["SoftwareName"] == "varsfusi")
    except (OSError, ValueError, KeyError, TypeError):
        return False


def check_output(path: Path, overwrite: bool, inputs: list[Path | None]) -> None:
    """Refuse a name that is unknown or taken, before any work is done."""
    ending = _ending(path)
    refuse_existing(path, overwrite, inputs)
    twins = [path.with_name(path.name[: -len(ending)] + other) for other in (".nii", ".nii.gz")]
    orphan = _is_ours(sidecar_path(path)) and not any(twin.exists() for twin in twins if ".nii" in ending)
    refuse_existing(sidecar_path(path), overwrite or orphan)


def _sidecar(series: PlainSeries, path: Path) -> dict[str, Any]:
    sidecar = timing_sidecar(series.metadata, series.timing) | field_keys(series)
    sidecar.pop("PixelSizeMm", None)
    sidecar.pop("Affine", None)
    if series.affine is not None and _ending(path) == ".npy":  # which has no header for it
        sidecar["Affine"] = series.affine.tolist()
    if series.pixel_size_mm is not None:
        sidecar["PixelSizeMm"] = series.pixel_size_mm
    return sidecar | {
        "TaskName": entities(path).get("task", sidecar.get("TaskName", "unknown")),
        "VoxelSizeKnown": series.affine is not None,
        **SIDECAR_ENTRIES,
    }


def _write_confounds(path: Path, confounds: pd.DataFrame) -> None:
    """A table with other columns is the user's own, and is never replaced."""
    table = usual = confounds_path(path)
    if usual.exists():
        with usual.open("rb") as file:
            columns = set(file.readline(10_000).decode(errors="replace").split())
        if not columns <= {*TISSUE_MOTION_COLUMNS, *confounds}:
            table = confounds_path(path, "tissuemotion")
            warnings.warn(
                f"{usual.name} holds other columns and is left as it is. The series' own are in {table.name}; "
                "copy its columns over to use them as confounds.",
                stacklevel=1,
            )
    write_table(table, confounds)


def _write_events(path: Path, events: pd.DataFrame) -> None:
    """A table that is there already may have been edited by hand, and is never replaced."""
    if (existing := find_events(path)) is None:
        write_table(events_path(path), events)
    elif not holds_events(existing, as_events(events)):
        warnings.warn(
            f"{existing.name} has other events than the series, and is left as it is. "
            "An analysis would use those, so delete it if it is out of date.",
            stacklevel=1,
        )


def write_output(path: Path, series: PlainSeries, staging: Path) -> None:
    """Images and sidecar are made in `staging` and moved last, so the images never stand beside another's sidecar."""
    ending = _ending(path)
    sidecar = _sidecar(series, path)
    _WRITERS[ending](staging / f"images{ending}", replace(series, metadata=sidecar))
    write_json(staging / "sidecar", sidecar)
    if ending not in _HOLD_THEIR_SIDECAR:
        path.unlink(missing_ok=True)
        (staging / "sidecar").replace(sidecar_path(path))
    (staging / f"images{ending}").replace(path)
    if ending == ".png":
        return
    if series.confounds is not None:
        _write_confounds(path, series.confounds)
    if series.events is not None:
        _write_events(path, series.events)
    if ".nii" in ending and series.affine is None:
        warnings.warn("The pixel size is unknown, so the header says 1. Pass --pixel-size.", stacklevel=1)
    if ".nii" in ending and series.onsets_s is None:
        warnings.warn("The sidecar has no timing, which BIDS requires. Pass --frame-rate.", stacklevel=1)


def save_series(series: PlainSeries, path: Path, overwrite: bool) -> Path:
    check_output(path, overwrite, [series.path])
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as staging:
            write_output(path, series, Path(staging))
    return path
