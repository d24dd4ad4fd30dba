"""Work on images in which NaN marks each sample that does not count."""

from collections.abc import Callable

import numpy as np

from varsfusi.io.grid import Grid
from varsfusi.io.series import PlainSeries
from varsfusi.signals.masks import MaskLike
from varsfusi.signals.preparation import Preparation, prepare


def counted_mean(values: np.ndarray, axis: int | tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """NaN only where nothing counts. Unlike `np.nanmean`, it does not copy the values."""
    mean = values.mean(axis, dtype=dtype)
    if np.isfinite(mean).all():
        return mean
    counts = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return (values.sum(axis, dtype=dtype, where=counts) / counts.sum(axis)).astype(dtype)


def counted_series_mean(series: PlainSeries) -> np.ndarray:
    """The mean image of the samples that count; 0 where none does."""
    total = np.zeros(series.image_shape)
    counts = np.zeros(series.image_shape, int)
    for images in (series if series.excluded is None else series.select(~series.excluded)).pieces():
        counted = np.isfinite(images)
        total += images.sum(0, dtype=float, where=counted)
        counts += counted.sum(0)
    return total / counts.clip(1)


def prepare_around_gaps(
    images: np.ndarray,
    grid: Grid,
    correction: str,
    mask: MaskLike | None,
    is_power: bool,
    progress: Callable[[], object] = lambda: None,
) -> Preparation:
    """Correct the motion in place, as `prepare` does. What was NaN stays so, and moves with the brain."""
    usual = counted_mean(images, 0)
    gaps = {}
    for number, image in enumerate(images):
        if (missing := ~np.isfinite(image)).any():
            gaps[number] = np.packbits(missing)
            if not missing.all():
                image[missing] = usual[missing]
    preparation = prepare(images, grid, correction, mask, progress=progress, is_power=is_power)
    assert preparation.motion is not None
    for number, bits in gaps.items():
        missing = np.unpackbits(bits, count=usual.size).reshape(usual.shape).astype(bool)
        images[number][preparation.motion.undone_gap(missing, number) | np.isnan(usual)] = np.nan
    return preparation
