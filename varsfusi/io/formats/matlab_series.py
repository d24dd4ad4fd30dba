"""Doppler series in our own MATLAB layout: `power_doppler` as (z, x, time), or (z, x, y, time)."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.atomic import check_format_version
from varsfusi.io.carrying import EVENTS_KEY, as_json, table_keys
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.events import find_events
from varsfusi.io.formats.matlab_writing import LargeArray, SmallVariables, write_matlab
from varsfusi.io.grid import Grid, grid_affine, per_axis
from varsfusi.io.hdf5 import open_hdf5, text
from varsfusi.io.made_by import VERSION_ENTRY
from varsfusi.io.raw import whole
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing
from varsfusi.io.variables import lookup

FORMAT_VERSION = 1
_VERSION = "varsfusi_format_version"
_IMAGES = "power_doppler"
# All three are by the number of an image's axes. A volume's sizes have a name of their own, since they follow the
# array's axes, and `pixel_size_mm` is (z, y, x) in every file that we read.
_AXIS_ORDER = {2: "z x time", 3: "z x y time"}
_SIZE_NAME = {2: "pixel_size_mm", 3: "voxel_size_mm"}
_SWAPPED = {2: [0, 1], 3: [0, 2, 1]}  # between our order and MATLAB's, either way


def write_matlab_series(path: Path, series: PlainSeries) -> None:
    """What is not known has no variable."""
    axes = len(series.image_shape)
    order = _SWAPPED[axes]
    sidecar = {key: value for key, value in series.metadata.items() if key != "VolumeTiming"}  # see onsets_s
    sidecar |= {key: table for key, table in table_keys(series).items() if key == EVENTS_KEY}
    variables: SmallVariables = {
        _VERSION: np.full((1, 1), float(FORMAT_VERSION)),
        **VERSION_ENTRY,
        "axis_order": _AXIS_ORDER[axes],
        "sidecar": json.dumps(sidecar, default=as_json),
    }
    if series.onsets_s is not None:
        variables["onsets_s"] = series.onsets_s[:, None]
    if series.image_duration_s is not None:
        variables["image_duration_s"] = np.full((1, 1), float(series.image_duration_s))
    if series.delays_s is not None:
        variables["delays_s"] = series.delays_s.transpose(order)
    if series.affine is not None:
        variables[_SIZE_NAME[axes]] = series.grid.axis_spacing_mm[None, order]
        variables["affine"] = np.asarray(series.affine, float)
    shape = (*(series.image_shape[axis] for axis in order), len(series))
    slabs = (np.moveaxis(piece, 0, -1).transpose(*order, axes) for piece in series.pieces())
    write_matlab(path, LargeArray(_IMAGES, shape, slabs), variables)


def _text(file: DataFile, name: str) -> str:
    if name in file.variables:
        return str(whole(file.variables[name]).ravel()[0])
    if file.start.startswith(b"MATLAB 7.3"):  # whose long texts are not among the variables
        with open_hdf5(file.path) as content:
            return text(content[name]) if name in content else ""
    return ""


def _sidecar(file: DataFile) -> dict[str, Any]:
    try:
        sidecar = dict(json.loads(_text(file, "sidecar") or "{}"))
    except (ValueError, TypeError) as error:
        raise InputError(f"its sidecar is not a JSON object ({error})", "Remove that variable.") from error
    if find_events(file.path) is not None:  # the table may have been corrected since
        sidecar.pop(EVENTS_KEY, None)
    return sidecar


def _with_axes(values: np.ndarray, count: int) -> np.ndarray:
    """MATLAB drops last axes of length 1 when it saves."""
    return values.reshape(values.shape + (1,) * (count - values.ndim))


def _affine(file: DataFile, image_shape: tuple[int, ...]) -> np.ndarray | None:
    """The file's own, unless its pixel size has been edited since."""
    axes = len(image_shape)
    sizes = lookup(file.variables, _SIZE_NAME[axes])
    affine = lookup(file.variables, "affine")
    if sizes is None:
        return None
    if len(sizes) == axes:
        sizes = sizes[_SWAPPED[axes]]
        saved = Grid(image_shape, affine.reshape(4, 4) if affine is not None and len(affine) == 16 else None)
        if saved.has_size and np.allclose(saved.axis_spacing_mm, sizes, rtol=1e-9, atol=0):
            return saved.affine
    return grid_affine(per_axis(sizes.tolist(), axes))


def _timing(file: DataFile, image_shape: tuple[int, ...]) -> Timing:
    onsets_s, duration_s = lookup(file.variables, "onsets_s"), lookup(file.variables, "image_duration_s")
    delays_s = None
    axes = len(image_shape)
    if (stored := file.variables.get("delays_s")) is not None:
        sizes = zip(stored.shape, (image_shape[axis] for axis in _SWAPPED[axes]), strict=False)
        if len(stored.shape) > axes or any(size not in (1, full) for size, full in sizes):
            raise InputError("its delays_s do not fit its images", "Cut both alike, or remove delays_s.")
        delays_s = _with_axes(whole(stored), axes).transpose(_SWAPPED[axes])
    return Timing(onsets_s, None if duration_s is None else float(duration_s[0]), delays_s, is_final=True)


def _read(file: DataFile) -> Opened:
    version = lookup(file.variables, _VERSION, limit=1)
    check_format_version("none" if version is None else f"{version[0]:g}", FORMAT_VERSION)
    images = file.variables[_IMAGES]
    axis_order = _text(file, "axis_order")
    axes = next((count for count, named in _AXIS_ORDER.items() if named == axis_order), 0)
    if not axes or len(images.shape) > axes + 1 or images.dtype.kind not in "fiub":
        raise InputError(
            f"has {images.dtype.name} images of shape {images.shape}, and the axis_order {axis_order!r:.40}",
            "Name the axes with --axes.",
        )
    getattr(images, "verify", lambda: None)()
    *stored_shape, count = images.shape + (1,) * (axes + 1 - len(images.shape))
    image_shape = tuple(stored_shape[axis] for axis in _SWAPPED[axes])

    def read(part: slice) -> np.ndarray:
        values = _with_axes(images[(*[slice(None)] * axes, part)[: len(images.shape)]], axes + 1)
        return values.transpose(axes, *_SWAPPED[axes])

    series = PlainSeries(
        read,
        (count, *image_shape),
        affine=_affine(file, image_shape),
        format="MATLAB",
        path=file.path,
        metadata=_sidecar(file),
        details={"variable": _IMAGES, "axes": axis_order},
    )
    return series, _timing(file, image_shape)


def _recognises(file: DataFile) -> bool:
    """With other axes, or for another variable, it is read as any MATLAB file is."""
    is_as_written = file.options.axes is None and file.options.variable in (None, _IMAGES)
    return file.container == "MATLAB" and is_as_written and {_VERSION, _IMAGES} <= set(file.variables)


FORMAT: Format = Format(_recognises, read_series=_read)
