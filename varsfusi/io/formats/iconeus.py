"""Iconeus `.scan` files of version 1. The poses of a motor scan become planes along elevation."""

import re
from pathlib import Path

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.hdf5 import Hdf5Array, open_hdf5, small, text
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing

_AXES = {"2Dscan": 4, "3Dscan": 5, "4Dscan": 6, "4DscanCustom": 6}
_TOLERANCE = 0.1  # of a step between planes
_SAME_TURN = 2e-3  # radians
_SAME_PLACE_MM = 0.02


def _to_mm(to_probe: np.ndarray) -> np.ndarray:
    """Indices count from 1, and depth runs against the probe's z. Columns are lateral, elevation, depth."""
    to_mm = (
        1e3 * (to_probe @ np.array([[1, 0, 0, 1], [0, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 1]]))[[0, 2, 1, 3]]
    )
    to_mm[1] *= np.sign(to_mm[1, 1]) or 1
    to_mm[3] = [0, 0, 0, 1]
    return to_mm


def _chosen_poses(variable: str | None, poses: int) -> np.ndarray:
    if variable in (None, "Data"):
        return np.arange(poses)
    if not (match := re.fullmatch(r"pose-([0-9]+)", str(variable))) or not 1 <= int(match[1]) <= poses:
        raise InputError(f"has no {variable!r}", f"Leave out --variable, or give pose-1 to pose-{poses}.")
    return np.array([int(match[1]) - 1])


def _refuse_stacking(cause: str, poses: int) -> InputError:
    return InputError(
        f"its poses {cause}, so they make no regular volume",
        f"Open one at a time: --variable pose-1 to pose-{poses}.",
    )


def _offsets_mm(to_lab: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Of the chosen poses along elevation, from the first of all."""
    moves = (np.linalg.pinv(to_lab[0]) @ to_lab)[chosen]
    if np.ptp(moves[:, :3, :3], axis=0).max() > _SAME_TURN:
        raise _refuse_stacking("are rotated against each other", len(to_lab))
    if 1e3 * np.ptp(moves[:, [0, 2], 3], axis=0).max() > _SAME_PLACE_MM:
        raise _refuse_stacking("are shifted within the plane", len(to_lab))
    return 1e3 * moves[:, 1, 3]


def _timing(ends_s: np.ndarray, chosen: np.ndarray, plane_poses: np.ndarray, stated_s: float) -> Timing:
    """`ends_s` is (volumes, poses), and `plane_poses` has each plane's place among the chosen ones.

    `stated_s` is how long a pose is imaged, or 0. The scanner may pause or move before the next.
    """
    moments = np.unique(ends_s)
    if len(moments) < 2:
        return Timing()
    step_s = float(np.median(np.diff(moments)))
    frame_s = stated_s if 0 < stated_s < step_s else step_s
    pose_ends_s = ends_s[:, chosen]
    after_first = np.median(pose_ends_s - pose_ends_s.min(1, keepdims=True), axis=0)
    onsets, span_s = pose_ends_s.min(1) - frame_s, float(after_first.max())
    if not span_s:
        return Timing(onsets, frame_s)
    delays = (after_first - span_s / 2)[plane_poses].reshape(1, -1, 1)
    return Timing(onsets, span_s + frame_s, delays, ["Each plane has the time of its own pose."])


def _read(path: Path, variable: str | None = None) -> Opened:
    """`variable` may choose one pose, as `pose-2`."""
    with open_hdf5(path) as file:
        meta, data = file["acqMetaData"], Hdf5Array(path, file["Data"])
        mode, ends = text(meta["acquisitionMode"]), small(meta["time"]).astype(float)
        to_mm = _to_mm(small(meta["voxelsToProbe"]).astype(float).reshape(4, 4))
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
    chosen, assumptions = _chosen_poses(variable, poses), []

    offsets = chosen * rows * to_mm[2, 2]
    if to_lab is not None and len(to_lab) == poses:
        offsets = _offsets_mm(to_lab, chosen)
    elif poses > 1:
        assumptions.append("The file gives no probe positions: poses are stacked in the order stored.")
    elevations = (offsets[:, None] + np.arange(rows) * to_mm[2, 2]).ravel()
    order = np.argsort(elevations, kind="stable") if len(chosen) > 1 else np.arange(rows)
    if len(chosen) > 1:
        steps = np.diff(elevations[order])
        if np.ptp(steps) > _TOLERANCE * steps.mean() or not steps.any():
            listed = ", ".join(f"{place:.3g}" for place in np.sort(offsets)[:8])
            raise _refuse_stacking(f"are unevenly spaced ({listed} mm)", poses)
        to_mm[2, 2] = steps.mean()
    to_mm[2, 3] += elevations[order[0]]
    image_shape = (depth, len(order), width) if len(order) > 1 else (depth, width)

    def volume(index: int) -> np.ndarray:
        scan, repeat = (slice(start, start + 1) for start in divmod(index, repeats))
        where = {1: (scan,), 2: (slice(None), repeat), 3: (scan, slice(None), repeat)}[len(leading)]
        planes = (
            data[where].reshape(poses, depth, rows, width)[chosen].swapaxes(0, 1).reshape(depth, -1, width)
        )
        return planes[:, order].reshape(image_shape)

    def read(images: slice) -> np.ndarray:
        if len(leading) == 1:
            return data[(images,)].reshape(-1, *image_shape)
        return np.stack([volume(index) for index in range(scans * repeats)[images]])

    timed = len(ends) == scans * poses * repeats
    series = PlainSeries(
        read,
        (scans * repeats, *image_shape),
        affine=to_mm,
        format="Iconeus",
        path=path,
        details={"mode": mode},
        assumptions=assumptions,
    )
    return series, _timing(ends.reshape(-1, poses), chosen, order // rows, stated_s) if timed else Timing()


def _recognises(file: DataFile) -> bool:
    if file.start.startswith(b"scan"):
        raise InputError(
            "is an Iconeus scan of version 2, which is not read", "Export it as NIfTI.", file.path
        )
    return {"acqMetaData", "Data"} <= file.hdf5_marks


FORMAT: Format = Format(_recognises, read_series=lambda file: _read(file.path, file.options.variable))
