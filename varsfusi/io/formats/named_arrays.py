"""Any MATLAB, NumPy or HDF5 file: the one array with the most axes is the IQ, or the images."""

from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.axes import GENERIC, MATLAB, Arranged, place_axes
from varsfusi.io.bids import read_sidecars
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.grid import Grid, grid_affine
from varsfusi.io.raw import LazyArray, whole
from varsfusi.io.recording import Recording
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing
from varsfusi.io.variables import (
    Variables,
    acquisition_in,
    ascending,
    coordinates_in,
    listing,
    lookup,
    most_axes,
    under,
    variables_recording,
)


def read_iq(file: DataFile) -> Recording:
    usual_axes = MATLAB if file.container == "MATLAB" else GENERIC
    return variables_recording(file.variables, file.options, file.path, str(file.container), usual_axes)


def _real_arrays(variables: Variables) -> dict[str, LazyArray]:
    return most_axes({name: array for name, array in variables.items() if array.dtype.kind in "fiub"})


def _images(file: DataFile) -> tuple[str, LazyArray]:
    wanted = file.options.variable
    offered = {name: array for name, array in file.variables.items() if wanted is None or under(name, wanted)}
    if any(array.dtype.kind == "c" for array in most_axes(offered).values()):
        raise InputError(
            "holds complex IQ, and a Doppler series is needed", "Run `varsfusi reconstruct` on it first."
        )
    if len(real := _real_arrays(offered)) != 1:
        raise InputError(
            f"expected one array of images, found {listing(real or file.variables)}",
            "Name it with --variable.",
        )
    return real.popitem()


def _affine(
    metadata: dict[str, Any], shape: tuple[int, ...], size_mm: Any, origin_mm: tuple[float, ...] | None
) -> np.ndarray | None:
    """The sidecar's own, unless its pixel size has been edited since."""
    if size_mm and metadata.get("Affine") is not None:
        try:
            saved = Grid(shape, np.array(metadata["Affine"], float).reshape(4, 4))
        except (TypeError, ValueError) as error:
            raise InputError(
                "its sidecar's Affine is not 4 x 4 numbers", "Mend or remove the key."
            ) from error
        if saved.pixel_size_mm == tuple(size_mm):
            return saved.affine
    return grid_affine(tuple(size_mm) if size_mm else None, origin_mm)


def read_series(file: DataFile) -> Opened:
    """Timing and geometry come from a sidecar, or from other variables."""
    name, array = _images(file)
    getattr(array, "verify", lambda: None)()
    axes = file.options.axes
    is_matlab = file.container == "MATLAB"
    usual_axes = {3: "zxt", 4: "zxyt"} if is_matlab else {3: "tzx", 4: "tzyx"}
    metadata = read_sidecars(file.path)
    if axes is None and file.container == "NumPy" and metadata.get("SoftwareName") == "varsfusi":
        axes = usual_axes.get(len(array.shape))  # we wrote it, so an axis of length 1 leaves no doubt
    if axes is None and len(array.shape) == 4 and array.shape[0] == 1 and not is_matlab:
        axes = "tzyx"  # a single volume
    arranged = Arranged(array, place_axes(array.shape, axes, usual_axes, is_matlab))
    acquisition = acquisition_in(file.variables, arranged.image_shape)
    size = metadata.get("PixelSizeMm") or acquisition.pixel_size_mm
    reader, assumptions = ascending(arranged.read, coordinates_in(file.variables, arranged.image_shape))
    if file.options.axes is None:
        assumptions.insert(0, f"The axes are {arranged.described}; --axes changes that.")
    series = PlainSeries(
        reader,
        (arranged.sizes["t"], *arranged.image_shape),
        affine=_affine(metadata, arranged.image_shape, size, acquisition.origin_mm),
        format=str(file.container),
        path=file.path,
        metadata=metadata,
        details={"variable": name, "axes": arranged.described},
        assumptions=assumptions,
    )
    return series, Timing(lookup(file.variables, "onsets_s", "time_s"))


def read_image(file: DataFile) -> PlainSeries | None:
    """The file's one array as an image, if it can be one: (z, x), or (z, y, x), which MATLAB has as (z, x, y)."""
    arrays = list(_real_arrays(file.variables).values())
    if len(arrays) != 1 or len(arrays[0].shape) not in (2, 3):
        return None
    values = whole(arrays[0])
    if file.container == "MATLAB" and values.ndim == 3:
        values = values.swapaxes(1, 2)
    size = acquisition_in(file.variables, values.shape).pixel_size_mm
    return PlainSeries.from_array(values[None], affine=grid_affine(size), path=file.path)


FORMAT: Format = Format(
    lambda file: file.container is not None,
    read_iq,
    read_series,
    (".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf"),
)
