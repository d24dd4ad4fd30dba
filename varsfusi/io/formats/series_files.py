"""Doppler series in our own HDF5 layout, and as a plain NumPy file."""

import json
from pathlib import Path

import h5py
import numpy as np

from varsfusi.io.atomic import atomic_write, check_format_version, reserve
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.hdf5 import Hdf5Array, open_hdf5, small, text
from varsfusi.io.made_by import VERSION_ENTRY
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing

_MARK = "varsfusi-series"
FORMAT_VERSION = 1
NAME = "varsfusi series"


def write_hdf5_series(path: Path, series: PlainSeries) -> None:
    sidecar = json.dumps(series.metadata)
    with atomic_write(path) as temporary:
        reserve(temporary, 4 * int(np.prod(series.shape)) + 8 * len(series) + len(sidecar) + 65536)
        with h5py.File(temporary, "w", locking=False) as file:
            file.attrs.update(format=_MARK, format_version=FORMAT_VERSION, **VERSION_ENTRY)
            images = file.create_dataset("power_doppler", series.shape, np.float32)
            for index in range(len(series)):
                images[index] = series[index]
            file["sidecar"] = sidecar
            for name in ("onsets_s", "image_duration_s", "affine", "delays_s"):
                if getattr(series, name) is not None:
                    file[name] = getattr(series, name)


def read_hdf5_series(source: DataFile) -> Opened:
    with open_hdf5(path := source.path) as file:
        check_format_version(int(file.attrs["format_version"]), FORMAT_VERSION)
        images = Hdf5Array(path, file["power_doppler"])
        series = PlainSeries(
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
            small(file["delays_s"]).reshape(file["delays_s"].shape) if "delays_s" in file else None,
            is_final="onsets_s" in file,
        )


def write_npy_series(path: Path, series: PlainSeries) -> None:
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": series.shape}
        )
        for index in range(len(series)):
            file.write(series[index].astype("<f4", copy=False).tobytes())


FORMAT: Format = Format(lambda file: f"format={_MARK}" in file.hdf5_marks, read_series=read_hdf5_series)
