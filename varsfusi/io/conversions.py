"""A series as nibabel's and xarray's objects, and back."""

from importlib.util import find_spec
from typing import Any

import nibabel
import numpy as np
import xarray

from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.bids import timing_sidecar
from varsfusi.io.formats import confusius_zarr as confusius
from varsfusi.io.formats.nifti import nifti_image, nifti_series
from varsfusi.io.series import PlainSeries
from varsfusi.io.timing import Timing, merged_timing

_DIMENSIONS = ("time", "k", "j", "i")


def series_to_nifti(series: PlainSeries) -> nibabel.Nifti1Image:
    """A header holds only even times. Any others travel in the image's `extra`, with the sidecar's keys."""
    image = nifti_image(series.read(), series.grid)
    if series.onsets_s is not None and (period_s := series.timing.period_s):
        image.header.set_zooms((*image.header.get_zooms()[:3], period_s))
        image.header.set_xyzt_units(image.header.get_xyzt_units()[0], "sec")
        image.header["toffset"] = series.onsets_s[0]
    image.extra["sidecar"] = timing_sidecar(series.metadata, series.timing)
    image.extra["sidecar"]["VoxelSizeKnown"] = series.affine is not None
    return image


def series_from_nifti(image: nibabel.Nifti1Image, image_period_s: float | None) -> PlainSeries:
    image.update_header()
    series, stated = nifti_series(
        image.header, image.dataobj, ReadOptions(), image.extra.get("sidecar", {}), None
    )
    return series.timed(merged_timing(series.shape, stated, series.metadata, image_period_s))


def series_to_xarray(series: PlainSeries) -> xarray.DataArray:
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
    elif (matrix := array.attrs.get("voxel_to_world")) is None:
        return None
    return confusius.affine_from_confusius(matrix, coordinates)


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
    series = PlainSeries.from_array(
        values[:, :, 0] if values.shape[2] == 1 else values,
        affine=_affine(array, names),
        metadata={"Simulated": bool(array.attrs.get("simulated"))},
    )
    if (times_s := _coordinates(array, "time")) is None:
        return series
    return series.timed(Timing(*confusius.onsets_from_confusius(times_s, array["time"].attrs)))
