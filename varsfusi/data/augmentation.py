"""The paper's augmentations, and responses planted in a window."""

import numpy as np
from scipy.ndimage import gaussian_filter

from varsfusi.data.settings import Augmentation


def cropped_shape(shape: tuple[int, ...], settings: Augmentation) -> tuple[int, int]:
    depth, width = settings.crop or shape
    return min(depth, shape[0]), min(width, shape[1])


def augment(
    iq: np.ndarray, target: np.ndarray, settings: Augmentation, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Crop, rotate and flip `iq` (time, z, x) and `target` (z, x) by one and the same map of pixels.

    Rotation takes the nearest pixel. Interpolating would average speckle, and so lower the input's power
    but not the target's. Corners that rotate in from outside are zero.
    """
    size = np.array(cropped_shape(target.shape, settings))
    corner = rng.integers(0, np.array(target.shape) - size + 1)
    rotate, flip_z, flip_x = rng.random(3) < settings.probability
    angle = rotate * np.radians(rng.uniform(-1, 1) * settings.rotation_degrees)
    centre = (size - 1) / 2
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    places = np.rint((np.indices(tuple(size)).transpose(1, 2, 0) - centre) @ rotation + centre).astype(int)
    places = places[:: -1 if flip_z else 1, :: -1 if flip_x else 1]
    inside = ((places >= 0) & (places < size)).all(-1)
    index = (places.clip(0, size - 1) + corner) @ [target.shape[1], 1]
    return iq.reshape(len(iq), -1).take(index, axis=1) * inside, target.take(index) * inside


def draw_response(target: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A fractional change of power (z, x) in a random patch of a reference image.

    As in a brain, the change falls on blood and spares the noise floor, so it follows the vessels.
    That needs no truth, and so works on measured data too.
    """
    distance = np.linalg.norm(np.indices(target.shape) - rng.uniform(0, target.shape)[:, None, None], axis=0)
    radius = rng.uniform(4, max(6, 0.35 * max(target.shape)))
    patch = np.clip((radius - distance) / rng.choice([1, 1, 3, radius]), 0, 1)
    smooth = gaussian_filter(target, 0.5)
    floor = np.quantile(smooth, rng.uniform(0.02, 0.5)) * rng.choice([0, 1, 1, 1])
    blood_share = np.clip(1 - floor / np.maximum(smooth, 1e-30), 0, 1)
    return (rng.choice([-1, 1]) * rng.uniform(0.08, 0.25) * patch * blood_share).astype(np.float32)
