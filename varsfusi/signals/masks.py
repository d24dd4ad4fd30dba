"""Masks: which voxels count."""

import os
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage

from varsfusi.errors import InputError
from varsfusi.io.atomic import path_of
from varsfusi.io.grid import Grid
from varsfusi.io.quantity import is_power as looks_like_power
from varsfusi.signals.transform import labels_on, read_image, whole_numbers, without_rounding_error

MaskLike = np.ndarray | nibabel.Nifti1Image | str | os.PathLike[str]
"""An array that is laid out as the images are, a NIfTI image, or the path of an image. What is not 0 is inside."""


AUTOMATIC = "auto"
_LEAST_TEXTURE = 0.2  # of that which the better-supplied part of the image has
_SMALLEST_PIECE = 0.1  # of the largest


def is_automatic(mask: MaskLike | None) -> bool:
    return isinstance(mask, str) and mask == AUTOMATIC


def labels_for(labels: MaskLike, grid: Grid) -> np.ndarray:
    """The values of a mask or label image at each voxel of the upright `grid`."""
    if isinstance(labels, str | os.PathLike | nibabel.Nifti1Image):
        source = labels if isinstance(labels, nibabel.Nifti1Image) else Path(labels).expanduser()
        image = read_image(source, float)
        return labels_on(
            image._replace(values=whole_numbers(image.values)),
            grid,
            path_of(source) or Path("the given image"),
        )
    if np.shape(labels) != grid.as_stored.shape:
        raise InputError(
            f"expected a mask of the images' shape {grid.as_stored.shape}, found {np.shape(labels)}"
        )
    return grid.from_stored(without_rounding_error(np.nan_to_num(labels)))


def mask_on(mask: MaskLike, grid: Grid) -> np.ndarray:
    """Whether each voxel of the upright `grid` is inside."""
    if not (inside := labels_for(mask, grid) != 0).any():
        raise InputError(
            "expected a mask that is not empty within the images", "Draw it on this series.", path_of(mask)
        )
    return inside


def _texture(plane: np.ndarray) -> np.ndarray:
    """How much the log power varies from side to side around each pixel."""
    fine = ndimage.gaussian_filter(plane, 0.7)
    ripple = fine - ndimage.median_filter(fine, (1, 9))
    return ndimage.uniform_filter(np.abs(ripple), (3, max(5, plane.shape[1] // 6)))


def _brain_in_plane(has_vessels: np.ndarray) -> np.ndarray:
    """Close the gaps between vessels, drop thin layers and specks, and take all that lies deeper."""
    reach = max(1, round(max(has_vessels.shape) / 16))
    solid = ndimage.grey_closing(has_vessels, (1, 2 * reach + 1))
    solid = ndimage.grey_opening(solid, (reach + 3, 1))
    pieces = ndimage.label(solid)[0]
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    kept = (sizes >= max(1, _SMALLEST_PIECE * sizes.max()))[pieces]
    return np.maximum.accumulate(kept)


def automatic_mask(mean: np.ndarray, is_power: bool | None = None) -> np.ndarray:
    """The brain in a mean power image (z, [y,] x), from the first vessels down.

    Gel is flat, and bone is smooth sideways.
    """
    if not (looks_like_power(mean) if is_power is None else is_power) or not (mean > 0).any():
        raise InputError(
            "an automatic mask needs images of power, and these are signed or empty", "Give a mask."
        )
    levels = np.log(mean.clip(np.quantile(mean[mean > 0], 0.01))).reshape(len(mean), -1, mean.shape[-1])
    texture = np.stack([_texture(plane) for plane in levels.swapaxes(0, 1)])
    has_vessels = (
        texture > _LEAST_TEXTURE * np.quantile(texture[texture > 0], 0.8) if texture.any() else texture > 0
    )
    mask = np.stack([_brain_in_plane(plane) for plane in has_vessels], axis=1).reshape(mean.shape) & (
        mean > 0
    )
    if not mask.any():
        raise InputError("the automatic mask finds no vessels", "Give a mask, or use none.")
    return mask
