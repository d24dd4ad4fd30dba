"""NaN in a series: voxels outside the field of view, and images that were lost."""

import numpy as np

_LOST_SHARE = 0.25
_FEWEST_VOXELS = 64  # a few traces may all be 0 by chance


def clear_missing(images: np.ndarray) -> np.ndarray:
    """Set what is missing in (time, ...) to zero, in place, and return which images are lost.

    An image is lost if it is all zero, or lacks a quarter more of the voxels than most images do. A voxel that is
    missing in any other image becomes zero in all of them.
    """
    shares = np.array([np.mean(~np.isfinite(image)) for image in images])
    lost = (shares == 1) | (shares > np.median(shares) + _LOST_SHARE)
    broken = np.zeros(images.shape[1:], bool)
    for number in np.flatnonzero(~lost):
        lost[number] = broken.size >= _FEWEST_VOXELS and not images[number].any()
        broken |= ~np.isfinite(images[number])
    images[lost], images[:, broken] = 0, 0
    return lost
