"""What every analysis does first to its images: find the lost ones and the brain, and undo the brain's motion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from varsfusi.errors import choose
from varsfusi.io.grid import Grid
from varsfusi.io.quantity import check_power
from varsfusi.io.series import PlainSeries
from varsfusi.signals.masks import MaskLike, automatic_mask, is_automatic, mask_on
from varsfusi.signals.missing import Missing, clear_missing, mark_zero_patches
from varsfusi.signals.motion import CORRECTIONS, Motion, measure_motion

_CARPET_VOXELS = 150


@dataclass(eq=False)
class Preparation:
    missing: Missing
    mask: np.ndarray | None
    motion: Motion | None
    carpets: dict[str, np.ndarray]
    """If motion was measured: z scores (voxels, images) of a few of the brain's voxels, before and after."""

    @property
    def lost(self) -> np.ndarray:
        """(images,): those that held no values, and are now 0."""
        return self.missing.lost


def _carpet(images: np.ndarray, inside: np.ndarray, lost: np.ndarray) -> np.ndarray:
    voxels = np.flatnonzero(inside)
    voxels = voxels[np.unique(np.linspace(0, len(voxels) - 1, _CARPET_VOXELS).astype(int))]
    values = images.reshape(len(images), -1)[:, voxels].T
    values = values - values[:, ~lost].mean(1, keepdims=True)
    return np.where(lost, np.nan, values / np.maximum(values[:, ~lost].std(1, keepdims=True), 1e-30))


def _brain(images: np.ndarray, mask: MaskLike | None, grid: Grid, is_power: bool | None) -> np.ndarray | None:
    if mask is None:
        return None
    return (
        automatic_mask(images.mean(0, dtype=float), is_power) if is_automatic(mask) else mask_on(mask, grid)
    )


def admit(series: PlainSeries, images: np.ndarray) -> bool:
    """Whether these samples (time, ...) of the series are power. If so, their patches of zeros become NaN."""
    if is_power := series.holds_power(images):
        check_power(images)
        mark_zero_patches(images)
    return is_power


def prepare(
    images: np.ndarray,
    grid: Grid,
    correction: str = "none",
    mask: MaskLike | None = None,
    measure: bool = False,
    progress: Callable[[], object] = lambda: None,
    is_power: bool | None = None,
) -> Preparation:
    """Change `images` (time, z, [y,] x) of the upright `grid` in place. Voxels outside the mask are left as they are.

    Args:
        mask: As `mask_on` takes it, or `auto`.
        measure: Measure the motion even if the `correction` is none.
        progress: Called twice for each image that is corrected.
        is_power: As the series says. None leaves it to the values.
    """
    choose("motion correction", correction, *CORRECTIONS)
    missing = clear_missing(images)
    lost = missing.lost
    brain = _brain(images, mask, grid, is_power)
    if correction == "none" and not measure:
        return Preparation(missing, brain, None, {})
    motion = measure_motion(images, grid.axis_spacing_mm, correction == "nonrigid", brain, progress, is_power)
    inside = motion.template != 0 if brain is None else brain
    carpets = {"as recorded": _carpet(images, inside, lost)}
    if correction != "none":
        for number, image in enumerate(images):
            image[:] = motion.undone(image, number)
            progress()
        carpets["corrected"] = _carpet(images, inside, lost)
        brain = _brain(images, mask, grid, is_power) if is_automatic(mask) else brain
    return Preparation(missing, brain, motion, carpets)
