"""Small responses: squares of a few pixels, and how much of them an image keeps."""

import math

import numpy as np

SIZES_PX = (1, 3, 10)
CHANGE = 0.2
_GAP_PX = 5  # wider than a network pools, so that no square gains from its neighbour
_EDGE_PX = 3  # a blur has fewer neighbours there
_FAINTEST = 0.02  # of an image's median: a relative change of less power than this would be all noise


def square_labels(brain: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """(z, x): the number of each square from 1, on a lattice over the brain; 0 elsewhere."""
    labels = np.zeros(brain.shape, int)
    pitch = size + _GAP_PX + size // 3
    spare = [length - size for length in brain.shape]
    if min(spare) < 0:
        return labels
    starts = []
    for room in spare:
        edge = min(_EDGE_PX, room // 2)
        starts.append(range(edge + rng.integers(min(pitch, room - 2 * edge + 1)), room - edge + 1, pitch))
    squares = [np.s_[z : z + size, x : x + size] for z in starts[0] for x in starts[1]]
    shares = [brain[square].mean() for square in squares]
    kept = [square for square, share in zip(squares, shares, strict=True) if share >= 0.9 * max(shares)]
    for number, square in enumerate(kept, 1):
        labels[square] = number
    return labels


def _square_means(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The image's mean in each square. In a volume, each plane has its own squares."""
    planes = [image] if image.ndim == 2 else np.moveaxis(image, 1, 0)
    sizes = np.bincount(labels.ravel())[1:]
    return np.concatenate([np.bincount(labels.ravel(), plane.ravel())[1:] / sizes for plane in planes])


def _over(values: np.ndarray, image: np.ndarray) -> np.ndarray:
    floor = _FAINTEST * np.median(image[image > 0]) if (image > 0).any() else 1
    return values / np.maximum(image.astype(float), floor)


def relative_changes(rest: np.ndarray, active: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each square, the mean of its pixels' relative changes."""
    return _square_means(_over(active.astype(float) - rest, rest), labels)


def relative_scatters(rests: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each square, the standard deviation of that same mean between the images `rests`."""
    count = len(rests)
    mean = rests.mean(0, dtype=float)
    scatters = np.std([_square_means(_over(rest, mean), labels) for rest in rests], axis=0, ddof=1)
    # The standard deviation of few values is too small on average, by this factor.
    bias = math.sqrt(2 / (count - 1)) * math.exp(math.lgamma(count / 2) - math.lgamma((count - 1) / 2))
    return scatters / bias
