"""Iconeus `.scan` files of version 1, which are HDF5."""

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.formats.iconeus_poses import Stack, chosen_poses, plane_timing, usual_step_s
from varsfusi.io.hdf5 import Hdf5Array, open_hdf5, small, text
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing

_AXES = {"2Dscan": 4, "3Dscan": 5, "4Dscan": 6, "4DscanCustom": 6}
_COUNT_FROM_ONE = np.array([[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 1]])


def _timing(ends_s: np.ndarray, stack: Stack, stated_s: float) -> Timing:
    """`ends_s` is (volumes, poses).

    `stated_s` is how long a pose is imaged, or 0. The scanner may pause or move before the next.
    """
    if (step_s := usual_step_s(ends_s)) is None:
        return Timing()
    return plane_timing(ends_s[:, stack.poses], stated_s if 0 < stated_s < step_s else step_s)


def _read(source: DataFile) -> Opened:
    with open_hdf5(path := source.path) as file:
        meta = file["acqMetaData"]
        data = Hdf5Array(path, file["Data"])
        mode = text(meta["acquisitionMode"])
        ends = small(meta["time"]).astype(float)
        to_probe = small(meta["voxelsToProbe"]).astype(float).reshape(4, 4) @ _COUNT_FROM_ONE
        stated_s = float(small(meta["voxDim/dt"])[0]) if "voxDim/dt" in meta else 0.0
        to_lab = small(meta["probeToLab"]).astype(float).reshape(-1, 4, 4) if "probeToLab" in meta else None
    if _AXES.get(mode) != len(data.shape):
        raise InputError(
            f"has acquisition mode {mode!r} with data of shape {data.shape}",
            f"Only {', '.join(_AXES)} are read: export others as NIfTI.",
        )
    data.verify()
    *leading, depth, rows, width = data.shape
    scans, poses, repeats = {1: (leading[0], 1, 1), 2: (1, *leading)}.get(len(leading), leading)
    stack = Stack.of(to_probe, to_lab, poses, rows, chosen_poses(source.options.variable, poses))
    image_shape = stack.image_shape(depth, width)

    def volume(index: int) -> np.ndarray:
        scan, repeat = (slice(start, start + 1) for start in divmod(index, repeats))
        where = {1: (scan,), 2: (slice(None), repeat), 3: (scan, slice(None), repeat)}[len(leading)]
        planes = data[where].reshape(poses, depth, rows, width)[stack.poses, :, stack.rows]
        return planes.swapaxes(0, 1).reshape(image_shape)

    def read(images: slice) -> np.ndarray:
        if len(leading) == 1:
            return data[(images,)].reshape(-1, *image_shape)
        return np.stack([volume(index) for index in range(scans * repeats)[images]])

    series = PlainSeries(
        read,
        (scans * repeats, *image_shape),
        affine=stack.affine,
        format="Iconeus",
        path=path,
        metadata=stack.metadata,
        details={"mode": mode},
        assumptions=stack.assumptions,
    )
    is_timed = len(ends) == scans * poses * repeats
    return series, _timing(ends.reshape(-1, poses), stack, stated_s) if is_timed else Timing()


FORMAT: Format = Format(lambda file: {"acqMetaData", "Data"} <= file.hdf5_marks, read_series=_read)
