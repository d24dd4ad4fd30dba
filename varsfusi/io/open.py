"""Open a recording or a Doppler series, whatever its format."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import InputError, NoSingleRecordingError, RealValuesError, blame
from varsfusi.io.atomic import path_of
from varsfusi.io.axes import ReadOptions
from varsfusi.io.bids import find_runs
from varsfusi.io.data_file import DataFile
from varsfusi.io.folders import file_groups, read_recording, read_recordings, visible
from varsfusi.io.formats import named_arrays
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.grid import per_axis
from varsfusi.io.known_formats import format_of
from varsfusi.io.recording import Recording
from varsfusi.io.series import DopplerSeries, Opened, grid_affine
from varsfusi.io.timing import merged_timing

SeriesLike = DopplerSeries | str | os.PathLike[str]
"""A series, or the path of one."""


def _finish(recording: Recording, skip_bad_blocks: bool, known: dict[str, Any]) -> Recording:
    if recording.faults and not skip_bad_blocks:
        error = recording.faults[min(recording.faults)]
        raise type(error)(error.cause, f"{error.remedy} --skip-bad-blocks goes on without it.", error.path)
    if (size := known.get("pixel_size_mm")) is not None:
        known = known | {"pixel_size_mm": per_axis(size, len(recording.image_shape))}
    recording.acquisition = recording.acquisition.overridden(**known)
    if known.get("block_period_s") is not None:
        recording.block_onsets_s = None
    return recording


def open_recording(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    block_frames: int | None = None,
    width: int | None = None,
    frame_rate_hz: float | None = None,
    pixel_size_mm: float | Sequence[float] | None = None,
    block_period_s: float | None = None,
    skip_bad_blocks: bool = False,
) -> Recording:
    """Open IQ lazily: a file, or a folder of block files in natural order. Arguments win over the file.

    Args:
        variable: The array to take, or the recording of a store that holds several.
        axes: A letter per axis as stored (as MATLAB shows them, for its files), from `btzyx`.
        block_frames: Frames per block, where the file does not say or is one long block.
        width: Lateral pixels of headerless raw blocks.
        skip_bad_blocks: Open a recording with missing or damaged blocks. Reading one of those still raises.
    """
    path, options = Path(path).expanduser(), ReadOptions(variable, axes, block_frames, width)
    recording = read_recording(path, options)
    if not isinstance(recording, StoredRecording):
        recording.name = path.resolve().stem if path.is_file() else path.resolve().name
    known = {"frame_rate_hz": frame_rate_hz, "pixel_size_mm": pixel_size_mm, "block_period_s": block_period_s}
    return _finish(recording, skip_bad_blocks, known)


def open_recordings(
    root: Path, options: ReadOptions, skip_bad_blocks: bool = False, **known: Any
) -> list[Recording]:
    """Every recording under `root`. Numbered files of one block each are one; any other file is its own."""
    recordings = read_recordings(root, options)
    if not recordings:
        raise InputError("holds no IQ files", "docs/formats.md lists what is read.", root)
    return [_finish(recording, skip_bad_blocks, known) for recording in recordings]


def _read_series(file: DataFile) -> Opened:
    if (known := format_of(file)) is None:
        raise InputError("is a folder, and a Doppler series is one file", "Give one of its files.")
    if known.read_series is None:
        raise InputError(
            "holds IQ, and a Doppler series is needed", "Run `varsfusi reconstruct` on it first."
        )
    return known.read_series(file)


def _resized(series: DopplerSeries, pixel_size_mm: tuple[float, ...]) -> np.ndarray | None:
    """The affine with other voxel sizes. The axes keep their directions."""
    affine = grid_affine(pixel_size_mm)
    if affine is None or series.affine is None or not series.grid.is_placed:
        return affine
    sizes = (
        np.diag(affine)[:3] if len(pixel_size_mm) == 3 else [*np.diag(affine)[:2], series.grid.spacing_mm[2]]
    )
    return series.affine * [*sizes / series.grid.spacing_mm, 1]


def open_series(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    image_period_s: float | None = None,
    pixel_size_mm: float | Sequence[float] | None = None,
) -> DopplerSeries:
    """Open power Doppler images lazily, or a table of region traces. Arguments win over the file.

    Args:
        variable, axes: As for `open_recording`.
        image_period_s: Time from one image to the next. Unless the file agrees with it, the first starts at 0.
    """
    path = Path(path).expanduser()
    with blame(path):
        options = ReadOptions(variable, axes, needs_times=image_period_s is None)
        series, stated = _read_series(DataFile(path, options))
        timing = merged_timing(series.shape, stated, series.metadata, image_period_s)
        series = series.timed(timing)
        if pixel_size_mm is not None:
            series.affine = _resized(series, per_axis(pixel_size_mm, len(series.image_shape)))
    for conflict in timing.conflicts:
        warnings.warn(f"{path.name}: {conflict}", stacklevel=2)
    return series


def as_series(series: SeriesLike) -> DopplerSeries:
    """The series itself, or the one at a path."""
    if isinstance(series, DopplerSeries):
        return series
    if not isinstance(series, str | os.PathLike):
        raise InputError(
            f"expected a Doppler series or its path, found {type(series).__name__}",
            "Make one with varsfusi.reconstruct, or with DopplerSeries.from_array, from_nifti or from_xarray.",
        )
    return open_series(series)


def open_image(path: Path) -> DopplerSeries:
    """One image, such as a mask or a template, as a series of one. A series gives its mean."""
    file = DataFile(path)
    with blame(path):
        if format_of(file) is named_arrays.FORMAT and (image := named_arrays.read_image(file)) is not None:
            return image
        series, _ = _read_series(file)  # its times do not matter, and a sidecar's may be another file's
    if len(series) == 1:
        return series
    return DopplerSeries.from_array(
        series.mean()[None], affine=series.affine, path=path, metadata=series.metadata
    )


def series_in(folder: Path) -> list[Path]:
    """A study's runs, or else the folder's own NIfTI files."""
    return find_runs(folder) or [
        path for path in visible(folder) if path.name.lower().endswith((".nii", ".nii.gz"))
    ]


def series_paths(path: Path) -> list[Path]:
    """The series of a folder; or the path itself, which may be a folder that is one data set."""
    return (series_in(path) if path.is_dir() else []) or [path]


def as_series_list(sources: SeriesLike | Sequence[SeriesLike]) -> list[DopplerSeries]:
    """One series or several, as objects, paths, or folders of them."""
    opened: list[DopplerSeries] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        path = path_of(source)
        opened += [as_series(source)] if path is None else map(open_series, series_paths(path))  # type: ignore[arg-type]
    if not opened:
        raise InputError("expected at least one series")
    return opened


def open_any(
    path: Path, options: ReadOptions, image_period_s: float | None = None, **known: Any
) -> Sequence[Recording | DopplerSeries]:
    """The IQ at `path`, with its faulty blocks; failing that, its Doppler series."""
    holds_no_iq_files = path.is_dir() and not file_groups(path)
    paths = series_in(path) if holds_no_iq_files else find_runs(path)
    if not paths:
        layout = {name: getattr(options, name) for name in ("variable", "axes", "block_frames", "width")}
        try:
            return [open_recording(path, **layout, **known, skip_bad_blocks=True)]
        except NoSingleRecordingError:
            return open_recordings(path, options, True, **known)
        except RealValuesError:
            if format_of(DataFile(path)) is None:  # a folder of real arrays
                raise
    return [
        open_series(
            series_path,
            variable=options.variable,
            axes=options.axes,
            image_period_s=image_period_s,
            pixel_size_mm=known.get("pixel_size_mm"),
        )
        for series_path in paths or [path]
    ]
