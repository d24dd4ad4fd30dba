"""A series as nibabel's and xarray's objects, and back."""

import json
import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
import xarray

from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.bids import read_sidecars, timing_sidecar
from varsfusi.io.carrying import as_json, field_keys, table_keys, with_carried_fields
from varsfusi.io.companions import completed
from varsfusi.io.formats import confusius_zarr as confusius
from varsfusi.io.formats.nifti import embed_sidecar, nifti_image, nifti_series
from varsfusi.io.series import PlainSeries
from varsfusi.io.timing import Timing, merged_timing

_DIMENSIONS = ("time", "k", "j", "i")
_CONFOUND = "confound_"
_CARRIED = "varsfusi"


def series_to_nifti(series: PlainSeries) -> nibabel.Nifti1Image:
    """A header holds only even times. All else that the series knows travels in its extension."""
    image = nifti_image(series.read(), series.grid)
    timing = series.timing
    period_s = timing.period_s or 0.0
    if series.onsets_s is not None and not np.allclose(np.diff(series.onsets_s), period_s, rtol=0.01):
        period_s = 0.0  # unknown, so that no program takes the times for even
    image.header.set_zooms((*image.header.get_zooms()[:3], period_s))
    if series.onsets_s is not None and period_s:
        image.header.set_xyzt_units(image.header.get_xyzt_units()[0], "sec")
        image.header["toffset"] = series.onsets_s[0]
    if timing.delays_s is not None:
        timing = replace(timing, delays_s=series.grid.to_stored(timing.delays_s))
    sidecar = timing_sidecar(series.metadata, timing) | field_keys(series) | table_keys(series)
    embed_sidecar(image, sidecar | {"VoxelSizeKnown": series.affine is not None})
    return image


def series_from_nifti(image: nibabel.Nifti1Image, image_period_s: float | None) -> PlainSeries:
    """An image that nibabel loaded also has the sidecar and the tables that lie beside its file."""
    image.update_header()
    name = image.get_filename()
    path = Path(name) if name and Path(name).is_file() else None
    sidecar = {} if path is None else read_sidecars(path)
    series, stated = nifti_series(image.header, image.dataobj, ReadOptions(), sidecar, path)
    timing = merged_timing(series.shape, stated, series.metadata, image_period_s)
    for conflict in timing.conflicts:
        warnings.warn(conflict, stacklevel=3)
    return completed(series.timed(timing))


def _slice_time(series: PlainSeries, delays_s: np.ndarray) -> xarray.DataArray:
    """When each plane of each image starts, as ConfUSIus has it."""
    across = ("jki" if delays_s.ndim == 3 else "ji")[int(np.argmax(delays_s.shape))]
    plane_s = max(0.0, (series.image_duration_s or 0.0) - float(np.ptp(delays_s)))
    starts_s = series.centres_s()[:, None] + delays_s.ravel() - plane_s / 2
    about = {"units": "s", "volume_acquisition_reference": "start", "volume_acquisition_duration": plane_s}
    return xarray.DataArray(starts_s, dims=("time", across), attrs=about)


def series_to_xarray(series: PlainSeries) -> xarray.DataArray:
    """What has an entry per image becomes a coordinate along time, so that it is cut with the array."""
    along_time: dict[str, Any] = {}
    if series.confounds is not None:
        along_time |= {
            f"{_CONFOUND}{name}": ("time", column.to_numpy()) for name, column in series.confounds.items()
        }
    if series.excluded is not None:
        along_time["excluded"] = ("time", series.excluded)
    if series.delays_s is not None and series.delays_s.size > 1 and series.onsets_s is not None:
        along_time["slice_time"] = _slice_time(series, series.delays_s)
    rest = replace(series, confounds=None, excluded=None)
    carried = timing_sidecar(series.metadata, Timing()) | field_keys(rest) | table_keys(rest)
    array = _placed_array(series).assign_coords(along_time)
    return array.assign_attrs({_CARRIED: json.dumps(carried, default=as_json)})


def _placed_array(series: PlainSeries) -> xarray.DataArray:
    values = series.read()
    values = values[:, None] if values.ndim == 3 else values.swapaxes(1, 2)
    times = {}
    if series.onsets_s is not None:
        about_time: dict[str, Any] = {"units": "s", "volume_acquisition_reference": "start"}
        if series.image_duration_s is not None:
            about_time["volume_acquisition_duration"] = float(series.image_duration_s)
        times["time"] = xarray.DataArray(series.onsets_s, dims="time", attrs=about_time)
    attributes: dict[str, Any] = {"simulated": 1} if series.simulated else {}
    matrix = None if series.affine is None else series.affine[confusius.REVERSED_AXES]
    if (
        matrix is not None and times and find_spec("confusius")
    ):  # it takes only arrays with its own kind of index
        from confusius.xarray.create import create_voxeldata

        return create_voxeldata(
            values,
            dims=_DIMENSIONS,
            time=times["time"],
            voxel_to_world=matrix,
            name="power_doppler",
            attrs=attributes,
        )
    indices = {name: np.arange(size) for name, size in zip(_DIMENSIONS[1:], values.shape[1:], strict=True)}
    array = xarray.DataArray(values, times | indices, _DIMENSIONS, "power_doppler", attributes)
    if matrix is None:
        return array
    places_mm = np.tensordot(matrix[:3], [*np.indices(values.shape[1:]), np.ones(values.shape[1:])], 1)
    world = {name: (_DIMENSIONS[1:], mm, {"units": "mm"}) for name, mm in zip("zyx", places_mm, strict=True)}
    return array.assign_coords(world).assign_attrs(voxel_to_world=matrix)


def _coordinates(array: xarray.DataArray, name: str) -> np.ndarray | None:
    """In millimetres or seconds."""
    if name not in array.coords:
        return None
    values = np.atleast_1d(array[name].to_numpy())
    if values.dtype.kind in "mM":
        return (values - values[0] if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")
    return values * confusius.UNITS.get(str(array[name].attrs.get("units")), 1.0)


def _affine(array: xarray.DataArray, names: tuple[str, ...]) -> np.ndarray | None:
    """`names` are those of elevation, depth and lateral."""
    coordinates = [_coordinates(array, name) for name in names]
    if names != _DIMENSIONS[1:]:  # the coordinates are places, and not indices
        is_placed = coordinates[1] is not None and coordinates[2] is not None
        return confusius.affine_from_confusius(np.eye(4), coordinates) if is_placed else None
    if hasattr(array, "fusi") and "x" in array.xindexes:
        to_mm = confusius.UNITS.get(str(array["x"].attrs.get("units")), 1.0)
        matrix = np.diag([to_mm, to_mm, to_mm, 1]) @ array.fusi.affine.voxel_to_world
        if matrix.shape == (
            4,
            3,
        ):  # one plane was selected: its offset is in the matrix, and its thickness is lost
            across = next(axis for axis, name in enumerate(names) if name not in array.dims)
            normal = (-1) ** across * np.cross(matrix[:3, 0], matrix[:3, 1])
            matrix = np.insert(matrix, across, [*normal / np.linalg.norm(normal), 0], axis=1)
            coordinates[across] = None
    elif (matrix := array.attrs.get("voxel_to_world")) is None:
        return None
    return confusius.affine_from_confusius(matrix, coordinates)


def _timing(array: xarray.DataArray, axes: tuple[str, ...]) -> Timing:
    """`axes` are the array's names for those of an image."""
    if (times_s := _coordinates(array, "time")) is None:
        return Timing()
    onsets_s, duration_s = confusius.onsets_from_confusius(times_s, array["time"].attrs)
    if "slice_time" not in array.coords:
        return Timing(onsets_s, duration_s)
    planes = array["slice_time"]
    in_seconds = planes.transpose("time", ..., missing_dims="ignore").to_numpy() * confusius.UNITS.get(
        str(planes.attrs.get("units")), 1.0
    )
    starts_s, plane_s = confusius.onsets_from_confusius(in_seconds.reshape(len(times_s), -1), planes.attrs)
    # The planes say when an image was made, also after some of them were cut away.
    onsets_s = starts_s.min(1)
    after_first_s = np.median(starts_s - onsets_s[:, None], axis=0)
    span_s = float(after_first_s.max())
    if plane_s is None:
        plane_s = max(0.0, (duration_s or 0.0) - span_s)
    if not span_s:
        return Timing(onsets_s, plane_s or None)
    shape = [planes.sizes.get(axis, 1) for axis in axes]
    if max(shape) != len(after_first_s):
        raise InputError(f"expected slice_time along time and one axis of the image, found {planes.dims}")
    return Timing(onsets_s, span_s + plane_s, (after_first_s - span_s / 2).reshape(shape))


def series_from_xarray(array: xarray.DataArray) -> PlainSeries:
    layouts = (_DIMENSIONS[1:], ("z", "y", "x"), ("y", "z", "x"))  # the second is that of ConfUSIus 0.7
    names = next(
        (layout for layout in layouts if {*layout[1:]} <= set(array.dims) <= {"time", *layout}), None
    )
    if names is None:
        raise InputError(f"expected the dimensions (time, k, j, i) or (time, z, x), found {array.dims}")
    order = ("time", names[1], names[0], names[2])
    absent = tuple(axis for axis, name in enumerate(order) if name not in array.dims)
    values = np.expand_dims(array.transpose(*order, missing_dims="ignore").to_numpy(), absent)
    confounds = {
        str(name).removeprefix(_CONFOUND): np.atleast_1d(column.to_numpy())
        for name, column in array.coords.items()
        if str(name).startswith(_CONFOUND)
    }
    series = PlainSeries.from_array(
        values[:, :, 0] if values.shape[2] == 1 else values,
        affine=_affine(array, names),
        metadata={"Simulated": bool(array.attrs.get("simulated"))}
        | json.loads(array.attrs.get(_CARRIED, "{}")),
        confounds=pd.DataFrame(confounds) if confounds else None,
        excluded=np.atleast_1d(array["excluded"].to_numpy()) if "excluded" in array.coords else None,
    )
    axes = order[1:] if len(series.image_shape) == 3 else (order[1], order[3])
    return with_carried_fields(series).timed(_timing(array, axes))
