"""Iconeus `.scan` files of version 1. The poses of a motor scan become planes along elevation."""

from pathlib import Path

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.hdf5 import Hdf5Array, open_hdf5, small, text
from varsfusi.io.series import DopplerSeries

_AXES = {"2Dscan": 4, "3Dscan": 5, "4Dscan": 6, "4DscanCustom": 6}


def read_iconeus(path: Path) -> DopplerSeries:
    with open_hdf5(path) as file:
        meta, data = file["acqMetaData"], Hdf5Array(path, file["Data"])
        mode, ends = text(meta["acquisitionMode"]), small(meta["time"]).astype(float)
        to_probe = small(meta["voxelsToProbe"]).astype(float).reshape(4, 4)
        to_lab = small(meta["probeToLab"]).astype(float).reshape(-1, 4, 4) if "probeToLab" in meta else None
    if _AXES.get(mode) != len(data.shape):
        raise InputError(
            f"has acquisition mode {mode!r} with data of shape {data.shape}",
            f"Only {', '.join(_AXES)} are read: export others as NIfTI.",
        )
    data.verify()
    *leading, depth, rows, width = data.shape
    scans, poses, repeats = {1: (leading[0], 1, 1), 2: (1, *leading)}.get(len(leading), leading)

    # Indices count from 1, and depth runs against the probe's z. Columns are lateral, elevation, depth.
    to_mm = (
        1e3 * (to_probe @ np.array([[1, 0, 0, 1], [0, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 1]]))[[0, 2, 1, 3]]
    )
    to_mm[1] *= np.sign(to_mm[1, 1]) or 1
    to_mm[3] = [0, 0, 0, 1]
    offsets, assumptions = np.arange(poses) * rows * to_mm[2, 2], []
    if to_lab is not None and len(to_lab) == poses:
        offsets = 1e3 * (np.linalg.pinv(to_lab[0]) @ to_lab)[:, 1, 3]
    elif poses > 1:
        assumptions.append("The file gives no probe positions: poses are stacked in the order stored.")
    elevations = (offsets[:, None] + np.arange(rows) * to_mm[2, 2]).ravel()
    order = np.argsort(elevations, kind="stable") if poses > 1 else np.arange(rows)
    if poses > 1 and np.ptp(elevations) > 0:
        to_mm[2, 2], to_mm[2, 3] = np.ptp(elevations) / (len(order) - 1), to_mm[2, 3] + elevations.min()
        assumptions.append("Each volume has the time of its first pose; later poses were acquired after it.")
    image_shape = (depth, len(order), width) if len(order) > 1 else (depth, width)

    def volume(index: int) -> np.ndarray:
        scan, repeat = (slice(at, at + 1) for at in divmod(index, repeats))
        where = {1: (scan,), 2: (slice(None), repeat), 3: (scan, slice(None), repeat)}[len(leading)]
        planes = data[where].reshape(poses, depth, rows, width).swapaxes(0, 1).reshape(depth, -1, width)
        return planes[:, order].reshape(image_shape)

    def read(images: slice) -> np.ndarray:
        if len(leading) == 1:
            return data[(images,)].reshape(-1, *image_shape)
        return np.stack([volume(index) for index in range(scans * repeats)[images]])

    onsets = duration = None
    if len(ends) == scans * poses * repeats and len(ends) > 1:
        frame_s = float(np.median(np.diff(np.sort(ends))))
        by_pose = ends.reshape(scans, poses, repeats)
        onsets = by_pose.min(1).ravel() - frame_s
        duration = float(np.median(np.ptp(by_pose, axis=1))) + frame_s
    shape = (scans * repeats, *image_shape)
    return DopplerSeries(
        read, shape, onsets, duration, to_mm, "Iconeus", path, {}, {"mode": mode}, assumptions
    )
