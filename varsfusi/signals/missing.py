"""NaN in a series: voxels outside the field of view, images that were lost, and gaps in a part of an image."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

_LOST_SHARE = 0.5
_DROPPED_SHARE = 0.2
_FEWEST_VOXELS = 64  # a few traces may all be 0 by chance


class Missing(NamedTuple):
    lost: np.ndarray
    """(images,): those without values, which are now 0."""
    gap_voxels: np.ndarray
    """The flat numbers of the voxels that lack some other samples. Each of those is now its voxel's mean."""
    gaps: np.ndarray
    """(images, gap_voxels): which samples those are."""
    dropped: int
    """How many voxels had some values, but too few. They are now 0, as are those that had none."""


def mark_zero_patches(images: np.ndarray) -> None:
    """In power (time, ...), turn patches of exact zeros into NaN, in voxels that are seldom 0.

    A lone zero may be rounding. An image that is all zero stays so, and `clear_missing` finds it lost.
    """
    numbers = [number for number, image in enumerate(images) if image.any()]
    zeros = np.zeros(images.shape[1:], int)
    for number in numbers:
        zeros += images[number] == 0
    if not (is_seldom := (zeros > 0) & (zeros <= _DROPPED_SHARE * len(numbers))).any():
        return
    patch = np.ones(np.minimum(zeros.shape, 2), bool)
    for number in numbers:
        if ((is_zero := images[number] == 0) & is_seldom).any():
            images[number][ndimage.binary_opening(is_zero, patch) & is_seldom] = np.nan


def clear_missing(images: np.ndarray) -> Missing:
    """Make (time, ...) finite, in place, and return what was missing.

    An image is lost if it is all zero, or lacks half of the voxels more than most images do. A voxel is dropped if
    more than a fifth of the other images lack it.
    """
    shares = np.array([np.mean(~np.isfinite(image)) for image in images])
    lost = (shares == 1) | (shares > np.median(shares) + _LOST_SHARE)
    absences = np.zeros(images.shape[1:], int)
    for number in np.flatnonzero(~lost):
        lost[number] = absences.size >= _FEWEST_VOXELS and not images[number].any()
        if shares[number]:
            absences += ~np.isfinite(images[number])
    is_dead = absences > _DROPPED_SHARE * np.sum(~lost)
    images[lost], images[:, is_dead] = 0, 0
    has_gaps = (absences > 0) & ~is_dead
    courses = images[:, has_gaps]
    gaps = ~np.isfinite(courses)
    means = courses.sum(0, dtype=float, where=~gaps) / (np.sum(~lost) - absences[has_gaps])
    np.copyto(courses, means, casting="unsafe", where=gaps)
    images[:, has_gaps] = courses
    return Missing(lost, np.flatnonzero(has_gaps), gaps, int(np.sum(is_dead & (absences < np.sum(~lost)))))
