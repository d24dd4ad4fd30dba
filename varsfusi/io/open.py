"""Open a recording or a Doppler series, whatever its format."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import InputError, blame
from varsfusi.io.axes import GENERIC, MATLAB, ReadOptions
from varsfusi.io.blocks import join_files, natural_key
from varsfusi.io.detect import NAMED_ARRAYS, file_groups, kind_of, named_arrays, visible
from varsfusi.io.formats import (
    autc,
    caltech,
    caltech_bmi,
    confusius_zarr,
    echoframe,
    iconeus,
    nifti,
    series_files,
    traces,
    urban,
    zea,
)
from varsfusi.io.raw import whole
from varsfusi.io.recording import Recording
from varsfusi.io.series import DopplerSeries, Opened, grid_affine
from varsfusi.io.store import StoredRecording, read_store
from varsfusi.io.timing import Timing, merged_timing
from varsfusi.io.variables import acquisition_in, most_axes, variables_recording

_MAX_FOLDER_DEPTH = 6


def _stored(path: Path, options: ReadOptions) -> list[Recording]:
    recordings = read_store(path)
    chosen = [item for item in recordings if options.variable in (None, item.name)]
    if not chosen:
        raise InputError(
            f"has no recording {options.variable!r}; it holds {_names(recordings)}", "Check --variable."
        )
    if options.block_frames not in (None, *(item.block_frames for item in chosen)):
        raise InputError(f"has blocks of {chosen[0].block_frames} frames", "Leave out --block-frames.")
    return list(chosen)


def _names(recordings: Sequence[Recording]) -> str:
    return ", ".join(item.name for item in recordings[:8]) + ", ..." * (len(recordings) > 8)


def _open_file(path: Path, options: ReadOptions) -> Recording:
    with blame(path):
        match kind := kind_of(path):
            case "store":
                if len(recordings := _stored(path, options)) > 1:
                    raise InputError(
                        f"holds several recordings: {_names(recordings)}", "Choose one with --variable."
                    )
                return recordings[0]
            case "zarr":
                return confusius_zarr.read_zarr_recording(path, options)
            case "raw":
                return caltech.read_raw_block(path, options)
            case "torch":
                return caltech.read_torch_block(path, options)
            case "echoframe":
                return echoframe.read_echoframe(path)
            case "autc":
                return autc.read_autc(path, [path])
            case "nifti" | "iconeus" | "series":
                raise InputError(
                    "holds real Doppler images, and complex IQ is needed", "Give the IQ they were made from."
                )
        variables = named_arrays(path, kind)
        if zea.is_zea(variables):
            return zea.read_zea(variables, options, path)
        return variables_recording(
            variables, options, path, NAMED_ARRAYS[kind], MATLAB if kind == "matlab" else GENERIC
        )


def _open_group(folder: Path, paths: list[Path], options: ReadOptions) -> Recording:
    if all(re.fullmatch(r"bf.*part.*\.dat", path.name, re.IGNORECASE) for path in paths):
        return autc.read_autc(folder, paths)
    if len(paths) == 1:
        return _open_file(paths[0], options)
    frames: list[int] = []

    def open_part(path: Path) -> Recording:
        if frames and path.suffix.lower() == ".bin":  # the first raw block has settled the frame count
            with blame(path):
                kind_of(path)
                return caltech.read_raw_block(path, replace(options, block_frames=frames[0]), checked=True)
        part = _open_file(path, options)
        frames[:] = [part.block_frames]
        return part

    return join_files(folder, paths, open_part)


def _folder_groups(folder: Path, options: ReadOptions) -> list[tuple[list[Path], Recording]]:
    """The groups of files that hold IQ. Lone files that do not, such as parameters, are passed over."""
    found, errors = [], []
    for paths in file_groups(folder):
        try:
            with blame(folder):
                found.append((paths, _open_group(folder, paths, options)))
        except InputError as error:
            errors.append((sum(path.stat().st_size for path in paths), paths, error))
    sizes = [sum(path.stat().st_size for path in paths) for paths, _ in found]
    for size, paths, failure in sorted(errors, key=lambda item: -item[0]):
        # Damaged IQ must not pass for a parameter file: only what is sound and not IQ, or small, is left out.
        harmless = re.match("expected complex IQ|has no variable|holds real Doppler", failure.cause)
        if not found or not (harmless or 0 < size < 0.05 * min(sizes)):
            raise failure
        for _, recording in found:
            recording.assumptions.append(f"{paths[0].name} holds no IQ, and is left out.")
    return found


def _open_folder(folder: Path, options: ReadOptions) -> Recording:
    groups = _folder_groups(folder, options)
    if len(groups) > 1 and all(len(paths) == 1 for paths, _ in groups):
        paths = sorted((paths[0] for paths, _ in groups), key=natural_key)
        return join_files(folder, paths, partial(_open_file, options=options))
    if len(groups) > 1:
        names = ", ".join(paths[0].name for paths, _ in groups[:8])
        raise InputError(
            f"holds several sets of IQ files, starting with {names}", "Give each its own folder.", folder
        )
    if not groups:
        inner = [item.name for item in visible(folder) if item.is_dir()]
        remedy = (
            f"Give one of its folders, such as {inner[0]}."
            if inner
            else "docs/formats.md lists what is read."
        )
        raise InputError("holds no IQ files", remedy, folder)
    return groups[0][1]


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


def per_axis(size: float | Sequence[float], axes: int) -> tuple[float, ...]:
    if np.size(size) not in (1, axes) or not np.all(np.isfinite(size) & (np.asarray(size) > 0)):
        raise InputError(
            f"expected one positive pixel size, or one for each of the {axes} image axes, found {size}"
        )
    return tuple(np.broadcast_to(size, axes).tolist())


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
    recording = _open_folder(path, options) if kind_of(path) == "folder" else _open_file(path, options)
    if not isinstance(recording, StoredRecording):
        recording.name = path.resolve().stem if path.is_file() else path.resolve().name
    known = {"frame_rate_hz": frame_rate_hz, "pixel_size_mm": pixel_size_mm, "block_period_s": block_period_s}
    return _finish(recording, skip_bad_blocks, known)


def _collect(path: Path, name: str, options: ReadOptions) -> list[Recording]:
    """The recordings at `path`, named by their place under the root."""
    kind = kind_of(path)
    if kind == "store":
        with blame(path):
            stored = _stored(path, options)
        return [
            replace(item, name=name if len(stored) == 1 else f"{name}/{item.name}") if name else item
            for item in stored
        ]
    if kind != "folder":
        return [replace(_open_file(path, options), name=name or path.stem)]
    found = []
    inner = [item for item in visible(path) if item.is_dir()] if name.count("/") < _MAX_FOLDER_DEPTH else []
    files = [item for group in file_groups(path) for item in group]
    stores = [item for item in files if item.suffix.lower() in (".h5", ".hdf5") and kind_of(item) == "store"]
    try:
        groups = [] if stores else _folder_groups(path, options)
    except InputError as error:
        if not inner or not error.cause.startswith("expected complex IQ"):
            raise
        groups = []
    for paths, recording in groups:
        if recording.format == "AUTC" or (
            len(paths) > 1 and len(recording) - len(recording.faults) <= len(paths)
        ):
            own = name if len(groups) == 1 else f"{name}/{paths[0].stem}".lstrip("/")
            found.append(replace(recording, name=own or path.resolve().name))
        else:
            inner += paths
    for item in sorted(inner + stores, key=natural_key):
        found += _collect(item, f"{name}/{item.name if item.is_dir() else item.stem}".lstrip("/"), options)
    return found


def open_recordings(
    root: Path, options: ReadOptions, skip_bad_blocks: bool = False, **known: Any
) -> list[Recording]:
    """Every recording under `root`. Numbered files of one block each are one; any other file is its own."""
    recordings = _collect(root, "", options)
    if not recordings:
        raise InputError("holds no IQ files", "docs/formats.md lists what is read.", root)
    return [_finish(recording, skip_bad_blocks, known) for recording in recordings]


def _open_series(path: Path, options: ReadOptions) -> Opened:
    match kind := kind_of(path):
        case "nifti":
            return nifti.read_nifti(path, options)
        case "iconeus":
            return iconeus.read_iconeus(path, options.variable)
        case "series":
            return series_files.read_hdf5_series(path)
        case "zarr":
            return confusius_zarr.read_zarr_series(path, options)
        case "folder":
            raise InputError("is a folder, and a Doppler series is one file", "Give one of its files.")
    if kind not in NAMED_ARRAYS:
        raise InputError(
            "holds IQ, and a Doppler series is needed", "Run `varsfusi reconstruct` on it first."
        )
    variables = named_arrays(path, kind)
    if options.axes is None and (name := urban.urban_variable(variables, options.variable)):
        return urban.read_urban(variables, name, path), Timing()
    if options.axes is None and options.variable in (None, "dop") and caltech_bmi.is_bmi_session(variables):
        return caltech_bmi.read_bmi_session(variables, path)
    return series_files.read_array_series(variables, options, path, NAMED_ARRAYS[kind])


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
        if path.suffix.lower() in traces.SUFFIXES:
            series, stated = traces.read_traces(path, timed=image_period_s is None)
        else:
            series, stated = _open_series(path, ReadOptions(variable, axes))
        has_own_times = series.format in (series_files.NAME, traces.FORMAT) and stated.onsets_s is not None
        timing = merged_timing(series.shape, stated, {} if has_own_times else series.metadata, image_period_s)
        series = series.timed(timing)
        if pixel_size_mm is not None:
            series.affine = _resized(series, per_axis(pixel_size_mm, len(series.image_shape)))
    for conflict in timing.conflicts:
        warnings.warn(f"{path.name}: {conflict}", stacklevel=2)
    return series


def open_image(path: Path) -> DopplerSeries:
    """One image, such as a mask or a template, as a series of one. A series gives its mean.

    A plain array is the image itself: (z, x), or (z, y, x), which MATLAB has as (z, x, y).
    """
    with blame(path):
        if (kind := kind_of(path)) in NAMED_ARRAYS and not urban.urban_variable(
            found := named_arrays(path, kind), None
        ):
            arrays = most_axes({name: array for name, array in found.items() if array.dtype.kind in "fiub"})
            if len(arrays) == 1 and len((array := next(iter(arrays.values()))).shape) in (2, 3):
                values = whole(array)
                values = values.swapaxes(1, 2) if kind == "matlab" and values.ndim == 3 else values
                size = acquisition_in(found, values.shape).pixel_size_mm
                return DopplerSeries.from_array(values[None], affine=grid_affine(size), path=path)
    with blame(path):  # its times do not matter, and a sidecar's may be another file's
        series = (
            open_series(path)
            if path.suffix.lower() in traces.SUFFIXES
            else _open_series(path, ReadOptions())[0]
        )
    if len(series) == 1:
        return series
    return DopplerSeries.from_array(
        series.mean()[None], affine=series.affine, path=path, metadata=series.metadata
    )
