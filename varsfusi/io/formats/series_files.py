"""Doppler series in our own HDF5 layout, and in plain arrays."""

import json
from pathlib import Path

import h5py
import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.atomic import atomic_write, check_format_version, reserve
from varsfusi.io.axes import Arranged, ReadOptions, place_axes
from varsfusi.io.bids import read_sidecars
from varsfusi.io.hdf5 import Hdf5Array, open_hdf5, small, text
from varsfusi.io.series import DopplerSeries, Opened, grid_affine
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
)

FORMAT = "varsfusi-series"
FORMAT_VERSION = 1
NAME = "varsfusi series"


def write_hdf5_series(path: Path, series: DopplerSeries) -> None:
    sidecar = json.dumps(series.metadata)
    with atomic_write(path) as temporary:
        reserve(temporary, 4 * int(np.prod(series.shape)) + 8 * len(series) + len(sidecar) + 65536)
        with h5py.File(temporary, "w", locking=False) as file:
            file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
            images = file.create_dataset("power_doppler", series.shape, np.float32)
            for index in range(len(series)):
                images[index] = series[index]
            file["sidecar"] = sidecar
            for name in ("onsets_s", "image_duration_s", "affine"):
                if getattr(series, name) is not None:
                    file[name] = getattr(series, name)


def read_hdf5_series(path: Path) -> Opened:
    with open_hdf5(path) as file:
        check_format_version(int(file.attrs["format_version"]), FORMAT_VERSION)
        images = Hdf5Array(path, file["power_doppler"])
        series = DopplerSeries(
            lambda part: images[(part,)],
            images.shape,
            affine=small(file["affine"]).reshape(4, 4) if "affine" in file else None,
            format=NAME,
            path=path,
            metadata=json.loads(text(file["sidecar"])),
        )
        return series, Timing(
            small(file["onsets_s"]) if "onsets_s" in file else None,
            float(file["image_duration_s"][()]) if "image_duration_s" in file else None,
        )


def write_npy_series(path: Path, series: DopplerSeries) -> None:
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": series.shape}
        )
        for index in range(len(series)):
            file.write(series[index].astype("<f4", copy=False).tobytes())


def read_array_series(variables: Variables, options: ReadOptions, path: Path, format: str) -> Opened:
    """The one real array with the most axes. Timing and geometry come from a sidecar or from variables."""
    wanted = {
        name: a for name, a in variables.items() if options.variable is None or under(name, options.variable)
    }
    found = most_axes({name: array for name, array in wanted.items() if array.dtype.kind in "fiub"})
    if any(array.dtype.kind == "c" for array in most_axes(wanted).values()):
        raise InputError(
            "holds complex IQ, and a Doppler series is needed", "Run `varsfusi reconstruct` on it first."
        )
    if len(found) != 1:
        raise InputError(
            f"expected one array of images, found {listing(found or variables)}", "Name it with --variable."
        )
    ((name, array),) = found.items()
    getattr(array, "verify", lambda: None)()
    matlab = format == "MATLAB"
    defaults = {3: "zxt", 4: "zxyt"} if matlab else {3: "tzx", 4: "tzyx"}
    single = options.axes is None and len(array.shape) == 4 and array.shape[0] == 1 and not matlab
    arranged = Arranged(array, place_axes(array.shape, "tzyx" if single else options.axes, defaults, matlab))
    metadata = read_sidecars(path)
    acquisition = acquisition_in(variables, arranged.image_shape)
    size = metadata.get("PixelSizeMm") or acquisition.pixel_size_mm
    reader, turned = ascending(arranged.read, coordinates_in(variables, arranged.image_shape))
    guessed = [f"The axes are {arranged.described}; --axes changes that."] if options.axes is None else []
    series = DopplerSeries(
        reader,
        (arranged.sizes["t"], *arranged.image_shape),
        affine=grid_affine(size and tuple(size), acquisition.origin_mm),
        format=format,
        path=path,
        metadata=metadata,
        details={"variable": name, "axes": arranged.described},
        assumptions=guessed + turned,
    )
    return series, Timing(lookup(variables, "onsets_s", "time_s"))
