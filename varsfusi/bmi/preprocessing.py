"""The rolling buffer, and the features that it gives at the end of a memory period."""

from collections import deque

import numpy as np
from scipy import ndimage

BUFFER_IMAGES = 60
FEATURE_IMAGES = 3


def pillbox(radius: int = 2, samples: int = 200) -> np.ndarray:
    """Each pixel's share of a disc's area."""
    size = 2 * radius + 1
    places = (np.arange(size * samples) + 0.5) / samples - size / 2
    areas = (
        (np.hypot(*np.meshgrid(places, places)) <= radius).reshape(size, samples, size, samples).sum((1, 3))
    )
    return areas / areas.sum()


_PILLBOX = pillbox()


class RollingBuffer(deque[np.ndarray]):
    """The last 60 images."""

    def __init__(self) -> None:
        super().__init__(maxlen=BUFFER_IMAGES)

    def features(self) -> np.ndarray:
        """The last three images (3, z, x), z-scored over the buffer and filtered with a disc of radius 2."""
        # Relative to the latest image, a constant voxel is exactly 0, and the squares stay within float32.
        images = np.stack(self)
        images -= self[-1]
        images /= max(images.max(), -images.min()) or 1
        images -= images.mean(0)
        spread = np.sqrt(np.einsum("t...,t...->...", images, images) / (len(images) - 1))
        scores = images[-FEATURE_IMAGES:] / np.where(spread > 0, spread, 1)
        return ndimage.convolve(scores, _PILLBOX[None], mode="constant")
