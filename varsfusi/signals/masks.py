"""Masks: which voxels count."""

import os
from pathlib import Path

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.grid import Grid
from varsfusi.signals.transform import labels_on, read_image, whole_numbers

MaskLike = np.ndarray | str | os.PathLike[str]
"""An array that is laid out as the images are, or the path of an image. What is not 0 is inside."""


def labels_for(labels: MaskLike, grid: Grid) -> np.ndarray:
    """The values of a mask or label image at each voxel of the upright `grid`."""
    if isinstance(labels, str | os.PathLike):
        image = read_image(path := Path(labels).expanduser(), float)
        return labels_on(image._replace(values=whole_numbers(image.values)), grid, path)
    if np.shape(labels) != grid.as_stored.shape:
        raise InputError(
            f"expected a mask of the images' shape {grid.as_stored.shape}, found {np.shape(labels)}"
        )
    return grid.from_stored(np.nan_to_num(labels))


def mask_on(mask: MaskLike, grid: Grid) -> np.ndarray:
    """Whether each voxel of the upright `grid` is inside."""
    if not (inside := labels_for(mask, grid) != 0).any():
        path = None if isinstance(mask, np.ndarray) else mask
        raise InputError(
            "expected a mask that is not empty within the images", "Draw it on this series.", path
        )
    return inside
