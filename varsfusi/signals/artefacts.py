"""Images that do not show the brain's blood: bursts of tissue signal, brain-wide dips, and views of another plane.

Nothing here knows the events. Blood rises and falls over seconds and in a part of the brain, so a burst is told by
its two abrupt edges, and another plane by a change in most voxels.
"""

import numpy as np
from scipy import ndimage

_MEDIAN_IMAGES = 31
_TO_DEVIATION = 1.4826  # from a median absolute deviation
_DARKEST = 0.1  # of the median voxel; the ratios of darker ones would drown a tile
_MOST_TILES = 8  # along an axis
_TILE_VOXELS = 16
_LEAST_JUMP = 0.15  # of log power. In a part of the brain it is per second, if images are slower than that.
_JUMP_DEVIATIONS = 3.5
_LEAST_SIGNED_JUMP = 3.0  # in each voxel's own deviations, and per second if images are slower than that
_LONGEST_IMAGES = 3
_LONGEST_LOCAL_S = 2.0
_LONGEST_WIDE_S = 5.0
_PLANE_VOXELS = (64, 1000)  # the fewest that can tell, and as many as are compared
_OTHER_PLANE = 0.2  # the deviation of log power, beyond twice the noise's variance


def usual_image(images: np.ndarray, counting: np.ndarray) -> np.ndarray:
    """The median of a few of the images that count."""
    numbers = np.flatnonzero(counting)
    return np.median(images[numbers[:: -(-len(numbers) // _MEDIAN_IMAGES)]], axis=0)


def flooded_shares(images: np.ndarray, usual: np.ndarray, ratio: float) -> np.ndarray:
    """(images,): the share of the voxels that have `ratio` times their usual power, or more."""
    limit = np.where(usual > 0, ratio * usual, np.inf)
    counts = np.array([np.count_nonzero(image >= limit) for image in images])
    return counts / max(1, int(np.count_nonzero(usual > 0)))


def _tile_sums(values: np.ndarray, counts: list[int]) -> np.ndarray:
    """Over the last axes, each cut into this many parts."""
    for axis, count in enumerate(counts, values.ndim - len(counts)):
        values = np.add.reduceat(values, np.arange(count) * values.shape[axis] // count, axis)
    return values


def _tile_courses(images: np.ndarray, usual: np.ndarray) -> list[np.ndarray]:
    """Log power over the usual as (images, tiles), for ever larger tiles. The last is the whole image."""
    scale = np.maximum(usual, _DARKEST * np.median(usual[usual > 0]))
    weights = np.where(usual > 0, 1 / scale, 0).astype(np.float32)
    counts = [min(size, _MOST_TILES) for size in usual.shape]
    sums = np.array([_tile_sums(image * weights, counts) for image in images], float)
    voxels = _tile_sums(1.0 * (usual > 0), counts)
    courses = []
    while True:
        is_large = (voxels >= _TILE_VOXELS) | (voxels.size == 1)
        if is_large.any():
            courses.append(np.log(np.maximum(sums[:, is_large] / voxels[is_large], 1e-6)))
        if voxels.size == 1:
            return courses
        counts = [max(1, size // 2) for size in voxels.shape]
        sums, voxels = _tile_sums(sums, counts), _tile_sums(voxels, counts)


def _jumps(courses: np.ndarray) -> np.ndarray:
    """Each image's rise over the one before it, unless that one was a dip."""
    before = np.concatenate([np.median(courses[:7], axis=0, keepdims=True).repeat(3, 0), courses[:-1]])
    recent = ndimage.median_filter(before, (3, 1))[1:-1]
    return courses - np.maximum(before[2:], recent)


def _bursts(courses: np.ndarray, least_jump: float, longest: int) -> np.ndarray:
    """(images,): from a jump up to a drop, at most `longest` images on, in any of (images, courses)."""
    noise = _TO_DEVIATION * np.median(np.abs(np.diff(courses, axis=0)), axis=0)
    limits = np.maximum(least_jump, _JUMP_DEVIATIONS * noise)
    found = np.zeros(len(courses), bool)
    rises = _jumps(courses)
    drops = _jumps(courses[::-1])[::-1]
    for start, tile in np.argwhere(rises > limits):
        part = slice(start, start + longest)
        level = courses[start, tile] - rises[start, tile]
        is_raised = np.minimum.accumulate(courses[part, tile]) > level + limits[tile] / 2
        if len(ends := np.flatnonzero(is_raised & (drops[part, tile] > limits[tile]))):
            found[start : start + ends[-1] + 1] = True
    return found


def _bursts_and_dips(course: np.ndarray, least_jump: float, longest: int) -> np.ndarray:
    """Find bursts and dips in the whole brain's `course` (images, 1). What lies between two bursts is no dip."""
    found = _bursts(course, least_jump, longest)
    if np.sum(~found) > 2 * _LONGEST_IMAGES:
        found[~found] = _bursts(-course[~found], least_jump, longest)
    return found


def _signed_outliers(images: np.ndarray, numbers: np.ndarray, period_s: float, longest: int) -> np.ndarray:
    """Find the outliers among these images.

    Signed values have no ratios, so the measure is the median voxel's own spread.
    """
    fewest, most = _PLANE_VOXELS
    values = images.reshape(len(images), -1)
    voxels = np.flatnonzero(values.any(0))
    voxels = np.sort(np.random.default_rng(0).permutation(voxels)[:most])
    change = values[np.ix_(numbers, voxels)]
    change = change - np.median(change, axis=0)
    spread = _TO_DEVIATION * np.median(np.abs(change), axis=0)
    if np.count_nonzero(spread) < fewest:
        return np.zeros(len(numbers), bool)
    course = np.median(change[:, spread > 0] / spread[spread > 0], axis=1, keepdims=True)
    return _bursts_and_dips(course, _LEAST_SIGNED_JUMP * max(1, period_s), longest)


def _other_planes(images: np.ndarray, usual: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Which of these images show another plane.

    The spread is a median over voxels, which a response in some of them hardly moves.
    """
    fewest, most = _PLANE_VOXELS
    voxels = np.flatnonzero(usual > 0)
    if len(voxels) < fewest:
        return np.zeros(len(numbers), bool)
    voxels = np.sort(np.random.default_rng(0).permutation(voxels)[:most])
    sample = images.reshape(len(images), -1)[np.ix_(numbers, voxels)]
    change = np.log(np.maximum(sample / usual.ravel()[voxels], 1e-6))
    change -= np.median(change, axis=1, keepdims=True)
    variances = (_TO_DEVIATION * np.median(np.abs(change), axis=1)) ** 2
    return variances > 2 * np.median(variances) + _OTHER_PLANE**2


def spoiled_images(
    images: np.ndarray, counting: np.ndarray, period_s: float, is_power: bool = True
) -> np.ndarray:
    """(images,): which of those `counting` are bursts or dips, or show another plane. Beyond the brain, all are 0."""
    spoiled = np.zeros(len(images), bool)
    if len(numbers := np.flatnonzero(counting)) <= 2 * _LONGEST_IMAGES:
        return spoiled
    local, wide = (max(_LONGEST_IMAGES, round(s / period_s)) for s in (_LONGEST_LOCAL_S, _LONGEST_WIDE_S))
    if not is_power:
        spoiled[numbers] = _signed_outliers(images, numbers, period_s, wide)
        return spoiled
    if not ((usual := usual_image(images, counting)) > 0).any():
        return spoiled
    scales = [courses[numbers] for courses in _tile_courses(images, usual)]
    spoiled[numbers] = _bursts(np.column_stack(scales), _LEAST_JUMP * max(1, period_s), local)
    if scales[0].shape[1] >= 4:
        spoiled[numbers] |= _bursts_and_dips(np.median(scales[0], axis=1, keepdims=True), _LEAST_JUMP, wide)
    spoiled[numbers] |= _other_planes(images, usual, numbers)
    return spoiled
