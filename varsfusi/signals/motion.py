"""The brain's motion from image to image of a series: measure it, describe it, and undo it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial.transform import Rotation

from varsfusi.errors import InputError
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.io.quantity import is_power as looks_like_power
from varsfusi.io.series import AnySeries
from varsfusi.signals.masks import automatic_mask
from varsfusi.signals.motion_fit import (
    FEWEST_VOXELS,
    BendingFit,
    RigidFit,
    is_moving,
    spline_bases,
    to_places,
    vessels,
)
from varsfusi.signals.statistics import correlations

CORRECTIONS = ("none", "rigid", "nonrigid")
DISPLACEMENT = "frame_displacement_mm"
_AXES = ("depth", "elevation", "lateral")
COLUMNS = (
    *(f"shift_{axis}_mm" for axis in _AXES),
    "rotation_deg",
    *(f"rotation_about_{axis}_deg" for axis in _AXES),
    DISPLACEMENT,
)
"""All that a table of parameters may have."""
_TEMPLATE_IMAGES = 21
_DISPLACEMENT_POINTS = 1000
_DOUBTFUL, _HIDDEN = 0.85, 0.5  # of the usual correlation with the template
_LEAST_BRAIN = 0.25  # of the field, for an automatic mask to be trusted unasked
_LEAST_PATTERN = 1.5  # times what differs between images; noise alone leaves up to 0.8 in their median
_CLEAR_SIMILARITY = 0.7


@dataclass(eq=False)
class Motion:
    """Where the brain is in each image, from its usual place. `motion_fit` has the conventions."""

    matrices: np.ndarray
    """(images, axes + 1, axes + 1)."""
    bending: np.ndarray
    """(images, axes, *knots) in millimetres; without any knot if the motion is rigid."""
    template: np.ndarray
    """The brain in its usual place. It is 0 outside the field, and fills in what has left the field."""
    spacing_mm: np.ndarray
    is_power: bool | None = None
    """None, as in the files of earlier releases, leaves it to the template's values."""

    def write(self, path: Path) -> None:
        write_arrays(
            path,
            matrices=self.matrices,
            bending=self.bending,
            template=self.template,
            spacing_mm=self.spacing_mm,
            is_power=self._floor is not None,
        )

    @classmethod
    def read(cls, path: Path) -> "Motion":
        return cls(**read_arrays(path))

    @cached_property
    def _floor(self) -> float | None:
        """The least power that counts; None for signed images."""
        is_power = looks_like_power(self.template) if self.is_power is None else self.is_power
        if not is_power or not (self.template > 0).any():
            return None
        return 0.2 * float(np.quantile(self.template[self.template > 0], 0.01))

    def vessels(self, image: np.ndarray) -> np.ndarray:
        return vessels(image, self._floor)

    @cached_property
    def _bases(self) -> list[np.ndarray]:
        return spline_bases(self.template.shape)

    @cached_property
    def _places(self) -> np.ndarray:
        indices = np.indices(self.template.shape).reshape(self.template.ndim, -1)
        return to_places(self.template.shape, self.spacing_mm)[:-1] @ np.vstack(
            [indices, np.ones(indices.shape[1])]
        )

    def _moved_places(self, number: int, voxels: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(axes, voxels): where the template's voxels are in an image."""
        places = self._places[:, voxels]
        matrix = self.matrices[number]
        if self.bending.size:
            field = self.bending[number]
            for basis in self._bases:
                field = np.tensordot(field, basis, (1, 1))
            places = places + field.reshape(len(field), -1)[:, voxels]
        return matrix[:-1, :-1] @ places + matrix[:-1, -1:]

    def undone_gap(self, missing: np.ndarray, number: int) -> np.ndarray:
        """Where the voxels that are `missing` in the image of that number lie once it is corrected."""
        middle = (np.array(missing.shape)[:, None] - 1) / 2
        indices = self._moved_places(number) / self.spacing_mm[:, None] + middle
        return ndimage.map_coordinates(missing, indices, order=0, mode="nearest").reshape(missing.shape)

    def undone(self, image: np.ndarray, number: int) -> np.ndarray:
        """The image of that number, with the brain in its usual place. What was lost of it stays lost."""
        is_still = not self.bending.size and np.array_equal(self.matrices[number], np.eye(image.ndim + 1))
        if is_still or not image.any():
            return image
        if (missing := ~np.isfinite(image)).any():
            moved = self.undone(np.where(missing, self.template, image), number)
            return np.where(self.undone_gap(missing, number), np.nan, moved)
        middle = (np.array(image.shape)[:, None] - 1) / 2
        offsets = self._moved_places(number) / self.spacing_mm[:, None]
        # Power rings beside a bright vessel when it is interpolated. Its root, the amplitude, does so far less.
        values = image if self._floor is None else np.sqrt(image.clip(0))
        moved = ndimage.map_coordinates(values, offsets + middle, np.float32, order=3, mode="mirror")
        if self._floor is not None:
            moved = moved.clip(self._floor**0.5) ** 2
        moved = moved.reshape(image.shape)
        is_seen = (np.abs(offsets) <= middle + 0.5).all(0).reshape(image.shape)
        return np.where(is_seen & (self.template != 0), moved, self.template)

    def corrected(self, series: AnySeries) -> AnySeries:
        """The series that was measured, corrected as it is read."""

        def read(part: slice) -> np.ndarray:
            return np.stack([*map(self.undone, series[part], range(len(series))[part])])

        return replace(series, reader=read)

    def parameters(self) -> pd.DataFrame:
        """A row per image: the shifts, the turns, and how far the mean voxel has moved since the image before.

        In a plane, a positive `rotation_deg` is clockwise on a picture.
        """
        axes = [0, 2] if self.template.ndim == 2 else [0, 1, 2]
        rotations = np.tile(np.eye(3), (len(self.matrices), 1, 1))
        rotations[np.ix_(range(len(rotations)), axes, axes)] = self.matrices[:, :-1, :-1]
        turns_deg = Rotation.from_matrix(rotations).as_rotvec(degrees=True)
        table = pd.DataFrame(self.matrices[:, :-1, -1], columns=[f"shift_{_AXES[axis]}_mm" for axis in axes])
        if self.template.ndim == 2:
            table["rotation_deg"] = turns_deg[:, 1]
        else:
            table[[f"rotation_about_{axis}_deg" for axis in _AXES]] = turns_deg
        voxels = np.random.default_rng(0).permutation(self.template.size)[:_DISPLACEMENT_POINTS]
        places = (self._moved_places(number, voxels) for number in range(len(table)))
        table[DISPLACEMENT] = [
            0.0,
            *(np.linalg.norm(after - before, axis=0).mean() for before, after in pairwise(places)),
        ]
        return table


def _usable(template: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """Away from the edges of the field and the mask, beyond which nothing moves with the brain."""
    margins = [2 * min(3, size // 4) + 1 for size in template.shape]
    inside = template != 0 if mask is None else (template != 0) & mask
    usable = ndimage.minimum_filter(inside, margins, mode="constant")
    if not is_moving(template.shape).any() or usable.sum() < 2 * FEWEST_VOXELS:
        raise InputError(
            f"images of shape {template.shape} have {usable.sum()} voxels of brain away from their edges, "
            "too few to measure motion",
            "Leave out the motion correction, or widen the mask.",
        )
    return usable


def _centred(matrices: np.ndarray) -> np.ndarray:
    """The same motion from its median place."""
    median = np.median(matrices, axis=0)
    left, _, right = np.linalg.svd(median[:-1, :-1])
    median[:-1, :-1] = left @ right
    return matrices @ np.linalg.inv(median)


def _brain_in(motion: Motion) -> np.ndarray | None:
    """The voxels to fit when there is no mask.

    Gel and bone stay with the probe, and their bright edges would hold the fit still.
    """
    with suppress(InputError):  # signed images, or none with vessels
        brain = automatic_mask(motion.template, motion.is_power)
        if _usable(motion.template, brain).sum() >= _LEAST_BRAIN * _usable(motion.template, None).sum():
            return brain
    return None


def _shares_anatomy(aligned: np.ndarray, similarities: np.ndarray) -> bool:
    """Whether most voxels of `aligned` (images, voxels) hold a lasting pattern, or most images a clear one.

    A response is a pattern too, but in a part of the voxels and for a part of the time.
    """
    pattern = np.median(aligned, axis=0)
    is_widespread = np.median(np.abs(pattern)) > _LEAST_PATTERN * np.median(np.abs(aligned - pattern))
    return bool(is_widespread or np.quantile(similarities, 0.2) > _CLEAR_SIMILARITY)


def _fit_sample(sample: np.ndarray, still: Motion, mask: np.ndarray | None) -> tuple[Motion, float] | None:
    """Align a few images to the most typical one.

    Returns their motion with its template, and their usual fit; or None if they have no anatomy.
    """
    usable = _usable(still.template, mask)
    filtered = [still.vessels(image) for image in sample]
    likeness = correlations(*[np.array([image[usable] for image in filtered])] * 2)
    fit = RigidFit(filtered[int(likeness.sum(0).argmax())], still.spacing_mm, usable)
    matrices, similarities = zip(*(fit.refine(image, fit.search(image)) for image in filtered), strict=True)
    is_clear = np.array(similarities) >= _HIDDEN * max(np.median(similarities), 0)
    if not is_clear.any():
        return None
    motion = replace(still, matrices=_centred(np.array(matrices)[is_clear]))
    aligned = [motion.undone(image, number) for number, image in enumerate(sample[is_clear])]
    patterns = np.array([motion.vessels(image)[usable] for image in aligned])
    if not _shares_anatomy(patterns, np.array(similarities)):
        return None
    return replace(motion, template=np.median(aligned, axis=0)), float(np.median(similarities))


def measure_motion(
    images: np.ndarray,
    spacing_mm: np.ndarray,
    nonrigid: bool = False,
    mask: np.ndarray | None = None,
    progress: Callable[[], object] = lambda: None,
    is_power: bool | None = None,
) -> Motion:
    """Measure motion in finite `images` (time, z, [y,] x), within the `mask`, or else below the gel and bone.

    An image that hides its vessels keeps the last motion. Images without anatomy are taken to be still.
    """
    sound = np.flatnonzero([image.any() for image in images])
    if not len(sound):
        raise InputError("holds only empty images", "Check it with `varsfusi info`.")
    sample = images[sound[np.unique(np.linspace(0, len(sound) - 1, _TEMPLATE_IMAGES).astype(int))]]
    unmoved = np.tile(np.eye(images.ndim), (len(images), 1, 1))
    still = Motion(unmoved, np.zeros(0), np.median(sample, axis=0), spacing_mm, is_power)
    mask = _brain_in(still) if mask is None else mask
    if (start := _fit_sample(sample, still, mask)) is None:
        warnings.warn(
            "The images show no anatomy to measure motion on, and are left as they are. "
            "Correct the motion in images of power, before they become percent change.",
            stacklevel=2,
        )
        return still
    motion, usual = start
    template = motion.vessels(motion.template)
    usable = _usable(motion.template, mask)
    rigid = RigidFit(template, spacing_mm, usable)
    bending = BendingFit(template, spacing_mm, usable) if nonrigid else None
    matrix = np.eye(images.ndim)
    matrices = []
    knots = np.zeros((len(images), images.ndim - 1, *(bending.knots if bending else [0])), np.float32)
    for number, image in enumerate(images):
        filtered = motion.vessels(image)
        fitted, similarity = rigid.refine(filtered, matrix)
        if similarity < _DOUBTFUL * usual and image.any():
            searched = rigid.refine(filtered, rigid.search(filtered))
            fitted, similarity = searched if searched[1] > similarity else (fitted, similarity)
        if similarity > _HIDDEN * usual:
            matrix = fitted
            if bending is not None:
                knots[number] = bending.refine(filtered, matrix)
        matrices.append(matrix)
        progress()
    return replace(motion, matrices=np.array(matrices), bending=knots)
