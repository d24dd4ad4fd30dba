"""Where an image's voxels lie. Two images meet only through their grids.

A file may store its axes in any order and direction, and say so in its affine. `Grid.upright` is the one layout
that all such files of an image share, so results are computed in it. Maps go back to the file's own when written.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from nibabel.orientations import io_orientation

from varsfusi import limits
from varsfusi.errors import InputError

ASSUMED_PIXEL_MM = 0.1
"""Where the size of the voxels is unknown. Stored transforms of such images are in these millimetres."""
TO_LAB_KEY = "AffineToLab"
"""In a sidecar: 4 x 4, from the millimetres of the images' affine to those of the scanner's laboratory frame."""
ORIGIN_KEY = "OriginKnown"
"""In a sidecar: false if the affine gives only the size of the voxels."""
_COARSER = 1.5  # an axis with voxels this much larger, and fewer of them, runs across the planes
_SAME_PLANE_MM = 0.05
_SAME_PLACE_SHARE = 0.5
# By the world's axis that is elevation: those that are lateral, depth and elevation, and each one's direction.
_LAYOUTS = {2: ((0, 1, 2), (1, 1, 1)), 1: ((0, 2, 1), (1, -1, 1)), 0: ((2, 1, 0), (1, 1, 1))}


def per_axis(size: float | Sequence[float], axes: int) -> tuple[float, ...]:
    """A pixel size for each of the image's `axes`."""
    if np.size(size) not in (1, axes) or not np.all(np.isfinite(size) & (np.asarray(size) > 0)):
        raise InputError(
            f"expected one positive pixel size, or one for each of the {axes} image axes, found {size}"
        )
    sizes = tuple(np.broadcast_to(size, axes).tolist())
    for size_mm in (sizes[0], sizes[-1]):  # planes may lie any distance apart
        limits.PIXEL_SIZE_MM.check(size_mm)
    return sizes


def to_lab_in(sidecar: Mapping[str, Any]) -> np.ndarray | None:
    """The matrix under `TO_LAB_KEY`, if there is one."""
    if sidecar.get(TO_LAB_KEY) is None:
        return None
    try:
        return np.asarray_chkfinite(sidecar[TO_LAB_KEY], float).reshape(4, 4)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"its sidecar's {TO_LAB_KEY} is not 4 x 4 numbers", "Mend or remove the key."
        ) from error


def as_nifti_axes(values: np.ndarray, axes: int) -> np.ndarray:
    """(..., z, x) or (..., z, y, x), whichever has that many `axes`, as (..., lateral, depth, elevation)."""
    return np.moveaxis(values if axes == 3 else values[..., None, :], -1, -3)


def _from_nifti(values: np.ndarray, axes: int) -> np.ndarray:
    values = np.moveaxis(values, -3, -1)
    return values if axes == 3 else values[..., 0, :]


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    """(z, x) or (z, y, x)."""
    affine: np.ndarray | None = None
    """4 x 4, from (lateral, depth, elevation) indices to millimetres, as in NIfTI. None is unknown."""
    stored: "Grid | None" = None
    """The grid of the file, if this upright grid differs from it."""

    @classmethod
    def of_size(cls, shape: tuple[int, ...], pixel_size_mm: tuple[float, ...] | None) -> "Grid":
        return cls(shape, grid_affine(pixel_size_mm))

    @property
    def has_size(self) -> bool:
        return self.affine is not None

    @property
    def counts(self) -> np.ndarray:
        """Voxels along (lateral, depth, elevation)."""
        return np.array([self.shape[-1], self.shape[0], self.shape[1] if len(self.shape) == 3 else 1])

    @property
    def spacing_mm(self) -> np.ndarray:
        """Along (lateral, depth, elevation). Unless the grid `has_size`, it is `ASSUMED_PIXEL_MM`."""
        if self.affine is None:
            return np.full(3, ASSUMED_PIXEL_MM)
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def axis_spacing_mm(self) -> np.ndarray:
        """The same along the axes of `shape`."""
        return self.spacing_mm[[1, 2, 0] if len(self.shape) == 3 else [1, 0]]

    @property
    def pixel_size_mm(self) -> tuple[float, ...] | None:
        """Along the axes of `shape`, if it is known."""
        return tuple(self.axis_spacing_mm.tolist()) if self.has_size else None

    @property
    def is_placed(self) -> bool:
        """Whether the affine says where the voxels are. Programs write the identity when they do not know."""
        if self.stored is not None:
            return True
        if (
            self.affine is None
            or not np.isfinite(self.affine).all()
            or np.array_equal(self.affine, np.eye(4))
        ):
            return False
        return bool(np.linalg.matrix_rank(self.affine[:3, :3]) == 3)

    def meets(self, other: "Grid") -> bool:
        """Whether the two affines speak of one world. The identity does, beside another with voxels of 1 mm."""
        if self.affine is None or other.affine is None or not (self.is_placed or other.is_placed):
            return False
        in_whole_mm = np.allclose([self.spacing_mm, other.spacing_mm], 1)
        return (self.is_placed and other.is_placed) or in_whole_mm

    def _elevation(self, world: np.ndarray) -> int:
        """The world's axis that runs across the planes. `world` has the one nearest to each of ours."""
        counts, spacing = (values[np.argsort(world)] for values in (self.counts, self.spacing_mm))
        for axis in (2, 1, 0):
            if counts[axis] == 1:
                return axis
        for axis in (1, 0):
            others = [other for other in range(3) if other != axis]
            if (spacing[axis] > _COARSER * spacing[others]).all() and (counts[axis] < counts[others]).all():
                return axis
        return 2

    @cached_property
    def _turn(self) -> tuple[np.ndarray, np.ndarray]:
        """For each upright axis, in NIfTI's order: which of ours it is, and 1, or -1 if ours runs against it."""
        if not self.is_placed:
            return np.arange(3), np.ones(3, int)
        world, directions = io_orientation(self.affine).T.astype(int)
        axes, signs = _LAYOUTS[self._elevation(world)]
        order = np.argsort(world)[list(axes)]
        return order, directions[order] * signs

    @cached_property
    def upright(self) -> "Grid":
        """The same voxels with lateral, depth and elevation along the world's axes. A single plane has two axes."""
        order, signs = self._turn
        if (
            self.stored is not None
            or self.affine is None
            or (np.array_equal(order, range(3)) and signs.min() > 0)
        ):
            return self
        to_ours = np.zeros((4, 4))
        to_ours[order, range(3)] = signs
        to_ours[3, 3] = 1
        to_ours[order, 3] = (self.counts[order] - 1) * (signs < 0)
        lateral, depth, elevation = self.counts[order].tolist()
        shape = (depth, lateral) if elevation == 1 else (depth, elevation, lateral)
        return Grid(shape, self.affine @ to_ours + 0.0, self)

    @property
    def as_stored(self) -> "Grid":
        return self.stored or self

    def from_stored(self, values: np.ndarray) -> np.ndarray:
        """Images (..., *shape) that are laid out as the file's, in this grid's layout."""
        if self.stored is None:
            return values
        order, signs = self.stored._turn
        turned = np.moveaxis(as_nifti_axes(values, len(self.stored.shape)), list(order - 3), [-3, -2, -1])
        return _from_nifti(np.flip(turned, tuple(np.flatnonzero(signs < 0) - 3)), len(self.shape))

    def to_stored(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `from_stored`."""
        if self.stored is None:
            return values
        order, signs = self.stored._turn
        flipped = np.flip(as_nifti_axes(values, len(self.shape)), tuple(np.flatnonzero(signs < 0) - 3))
        return _from_nifti(np.moveaxis(flipped, [-3, -2, -1], list(order - 3)), len(self.stored.shape))

    @property
    def turn_from_stored(self) -> np.ndarray:
        """4 x 4, from (z, y, x) millimetres about the centre along the file's axes, to those along ours."""
        turn, places = np.eye(4), np.array([2, 0, 1])  # of lateral, depth and elevation among (z, y, x)
        if self.stored is not None:
            order, signs = self.stored._turn
            turn[:3, :3] = 0
            turn[places, places[order]] = signs
        return turn

    @property
    def frame(self) -> np.ndarray:
        """4 x 4, from (z, y, x) millimetres about the centre to the world's."""
        frame = np.eye(4) if self.affine is None else self.affine.copy()
        frame[:, 3] = frame @ [*(self.counts - 1) / 2, 1]
        frame[:3, :3] /= np.linalg.norm(frame[:3, :3], axis=0)
        return frame[:, [1, 2, 0, 3]]

    def share_inside(self, other: "Grid") -> float:
        """The share of this grid's field that lies within that of `other`. The two must meet."""
        assert self.affine is not None and other.affine is not None
        samples = np.array(list(product(np.linspace(0.05, 0.95, 10), repeat=3))) * (self.counts - 1)
        indices = (np.linalg.inv(other.affine) @ self.affine @ np.c_[samples, np.ones(len(samples))].T)[:3].T
        margin = np.full(3, 0.5)
        if other.counts[2] == self.counts[2] == 1:  # planes are often closer than they are thick
            margin[2] = _SAME_PLANE_MM / other.spacing_mm[2]
        return float(((indices >= -margin) & (indices <= other.counts - 1 + margin)).all(1).mean())

    def is_same_place(self, other: "Grid") -> bool:
        """Whether one of the two lies mostly within the other, as far as their affines can tell."""
        if not self.meets(other):
            return True
        return max(self.share_inside(other), other.share_inside(self)) >= _SAME_PLACE_SHARE

    def position_mm(self, voxel: tuple[int, ...]) -> np.ndarray:
        """In the world, (x, y, z)."""
        index = [voxel[-1], voxel[0], voxel[1] if len(voxel) == 3 else 0, 1]
        return ((np.eye(4) if self.affine is None else self.affine) @ index)[:3]

    def along_axes_mm(self, position_mm: np.ndarray) -> np.ndarray:
        """A position in the world as (depth, elevation, lateral), from the world's origin along this grid's axes."""
        return np.linalg.pinv(self.frame[:3, :3]) @ position_mm


def grid_affine(
    pixel_size_mm: tuple[float, ...] | None, origin_mm: tuple[float, ...] | None = None
) -> np.ndarray | None:
    """From (lateral, depth, elevation) indices to millimetres, for sizes given as (z, x) or (z, y, x)."""
    if pixel_size_mm is None:
        return None

    def nifti_order(values: tuple[float, ...], missing: float) -> list[float]:
        return [values[-1], values[0], values[1] if len(values) == 3 else missing]

    affine = np.diag([*nifti_order(pixel_size_mm, 1.0), 1.0])
    affine[:3, 3] = nifti_order(origin_mm or (0.0, 0.0), 0.0)
    return affine
