"""What both versions of Iconeus' `.scan` share: the poses of a motor scan become planes along elevation."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.grid import TO_LAB_KEY
from varsfusi.io.timing import Timing

_TOLERANCE = 0.1  # of a step between planes
_SAME_TURN = 2e-3  # radians
_SAME_PLACE_MM = 0.02


def chosen_poses(variable: str | None, poses: int) -> np.ndarray:
    """All of them, or the one that `variable` names as `pose-2`."""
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
    """How far along elevation the chosen poses lie from the first of all poses."""
    moves = (np.linalg.pinv(to_lab[0]) @ to_lab)[chosen]
    if np.ptp(moves[:, :3, :3], axis=0).max() > _SAME_TURN:
        raise _refuse_stacking("are rotated against each other", len(to_lab))
    if 1e3 * np.ptp(moves[:, [0, 2], 3], axis=0).max() > _SAME_PLACE_MM:
        raise _refuse_stacking("are shifted within the plane", len(to_lab))
    return 1e3 * moves[:, 1, 3]


@dataclass(frozen=True, eq=False)
class Stack:
    """The rows of some poses, sorted along elevation. A pose has several rows if the probe has."""

    poses: np.ndarray
    rows: np.ndarray
    """For each plane: its pose, and its row within that."""
    affine: np.ndarray
    metadata: dict[str, Any]
    assumptions: list[str]

    @classmethod
    def of(
        cls, to_probe: np.ndarray, to_lab: np.ndarray | None, poses: int, rows: int, chosen: np.ndarray
    ) -> "Stack":
        """`to_probe` takes (x, y, z) indices from 0 to the probe's frame, and `to_lab` that to the laboratory's.

        Both are in metres, and `to_lab` has a matrix for each pose.
        """
        # Our second axis is depth, which runs against the probe's z.
        probe_to_ours = np.diag([1.0, np.sign(to_probe[2, 2]) or 1.0, 1.0, 1.0])[:, [0, 2, 1, 3]]
        affine = probe_to_ours @ to_probe[:, [0, 2, 1, 3]]
        affine[:3] *= 1e3
        affine[3] = [0, 0, 0, 1]

        offsets_mm = chosen * rows * affine[2, 2]
        metadata = {}
        assumptions = []
        if to_lab is not None and len(to_lab) == poses:
            offsets_mm = _offsets_mm(to_lab, chosen)
            first_to_lab = to_lab[chosen[0]].copy()
            to_first = probe_to_ours.T.copy()
            first_to_lab[:3, 3] *= 1e3
            to_first[1, 3] = -offsets_mm[0]
            metadata[TO_LAB_KEY] = (first_to_lab @ to_first + 0.0).tolist()
        elif poses > 1:
            assumptions.append("The file gives no probe positions: poses are stacked in the order stored.")

        elevations = (offsets_mm[:, None] + np.arange(rows) * affine[2, 2]).ravel()
        order = np.argsort(elevations, kind="stable") if len(chosen) > 1 else np.arange(rows)
        if len(chosen) > 1:
            steps = np.diff(elevations[order])
            if np.ptp(steps) > _TOLERANCE * steps.mean() or not steps.any():
                listed = ", ".join(f"{place:.3g}" for place in np.sort(offsets_mm)[:8])
                raise _refuse_stacking(f"are unevenly spaced ({listed} mm)", poses)
            affine[2, 2] = steps.mean()
        affine[2, 3] += elevations[order[0]]
        return cls(chosen[order // rows], order % rows, affine + 0.0, metadata, assumptions)

    def image_shape(self, depth: int, width: int) -> tuple[int, ...]:
        return (depth, len(self.poses), width) if len(self.poses) > 1 else (depth, width)


def usual_step_s(ends_s: np.ndarray) -> float | None:
    """From one of these moments to the next, if there are two."""
    moments = np.unique(ends_s)
    return float(np.median(np.diff(moments))) if len(moments) > 1 else None


def plane_timing(ends_s: np.ndarray, plane_s: float) -> Timing:
    """`ends_s` is (images, planes), and each plane is imaged for `plane_s` before its end."""
    after_first = np.median(ends_s - ends_s.min(1, keepdims=True), axis=0)
    onsets_s = ends_s.min(1) - plane_s
    span_s = float(after_first.max())
    if not span_s:
        return Timing(onsets_s, plane_s)
    delays_s = (after_first - span_s / 2).reshape(1, -1, 1)
    return Timing(onsets_s, span_s + plane_s, delays_s, ["Each plane has the time of its own pose."])
