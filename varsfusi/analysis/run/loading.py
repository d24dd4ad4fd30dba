"""A run in memory, ready for a model or for correlations: still, masked, smoothed, and with its confounds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from varsfusi.analysis.design import with_confounds
from varsfusi.analysis.pipeline import Mask, Pipeline
from varsfusi.analysis.run.quality import is_flooded
from varsfusi.errors import InputError
from varsfusi.io.bids import stem
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals import motion
from varsfusi.signals.artefacts import flooded_shares, spoiled_images, usual_image
from varsfusi.signals.masks import AUTOMATIC, MaskLike
from varsfusi.signals.preparation import Preparation, admit, prepare
from varsfusi.signals.transform import Image
from varsfusi.signals.trials import one_image_per_block, period_s

_OUTSIDE_VOXELS = 2000  # kept for CompCor
_OUTSIDE_MARGIN = 2  # voxels beside the mask hold part of the brain


@dataclass(eq=False)
class LoadedRun:
    series: DopplerSeries
    """With one image per block."""
    images: np.ndarray
    """(time, z, [y,] x); 0 outside the mask."""
    preparation: Preparation
    is_power: bool
    """False for signed images, whose effects are differences and not percent."""
    anatomy: np.ndarray
    """The mean image before masking."""
    outside: np.ndarray
    """(images, voxels): a sample of what lies outside the mask."""
    columns: pd.DataFrame
    """A row per image: the confounds and regressors that the settings name."""
    motion_table: pd.DataFrame | None
    scrubbed: np.ndarray
    sound: np.ndarray
    """(images,): neither lost, nor scrubbed, nor a burst, nor of another plane."""
    flooded: np.ndarray
    """(images,): the share of the voxels at `quality.burst_ratio` times their usual power. NaN in signed images."""

    @property
    def values(self) -> np.ndarray:
        """The images as (time, voxels)."""
        return self.images.reshape(len(self.images), -1)

    def to_change(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn the images into percent of each voxel's mean, or its difference. Returns the mean and deviation."""
        values = self.values
        values[~kept] = 0
        mean = values.sum(0, dtype=float) / kept.sum()
        scale = (
            np.divide(100, mean, out=np.zeros_like(mean), where=mean > 0)
            if self.is_power
            else np.ones_like(mean)
        )
        values -= mean.astype(np.float32)
        values *= scale.astype(np.float32)
        values[~kept] = 0
        deviation = np.sqrt(np.einsum("tv,tv->v", values, values) / kept.sum())
        if not deviation.any():
            raise InputError("does not change over time", "Give a functional run.")
        if self.preparation.mask is not None:
            mean = np.where(self.preparation.mask.ravel(), mean, self.anatomy.ravel())
        return mean, deviation


def mask_of(source: Path | None, settings: Mask) -> MaskLike | None:
    """The mask that the settings give to the run in the file `source`."""
    if settings.file or settings.brain != "beside":
        return Path(settings.file) if settings.file else {"none": None, "auto": AUTOMATIC}[settings.brain]
    if source is None:
        raise InputError("a series in memory has no mask beside it", "Give the mask itself.")
    name = f"{stem(source).removesuffix('_pwd')}_desc-brain_mask.nii"
    if (
        path := next(filter(Path.is_file, [source.with_name(f"{name}.gz"), source.with_name(name)]), None)
    ) is None:
        raise InputError(f"has no {name}.gz beside it", "Draw one, or set mask.brain to auto.", source)
    return path


def measures_motion(pipeline: Pipeline) -> bool:
    settings = pipeline.motion
    return settings.correction != "none" or settings.confounds or settings.scrub_mm is not None


def _with_columns(series: DopplerSeries, pipeline: Pipeline, given: pd.DataFrame | None) -> DopplerSeries:
    """With those columns that must be read. The motion's are measured later."""
    names = [*pipeline.glm.confounds, *pipeline.glm.regressors]
    names = [name for name in names if not (measures_motion(pipeline) and name in motion.COLUMNS)]
    if given is not None:
        held = with_confounds(series, given.rename(columns=str)).confounds
        assert held is not None
        others = with_confounds(series, [name for name in names if name not in held]).confounds
        return with_confounds(series, pd.concat([held, others], axis=1))
    return with_confounds(series, names)


def _add_motion_columns(columns: pd.DataFrame, table: pd.DataFrame, pipeline: Pipeline) -> pd.DataFrame:
    names = [name for name in (*pipeline.glm.confounds, *pipeline.glm.regressors) if name not in columns]
    if absent := [name for name in names if name not in table]:
        raise InputError(f"its motion has no {absent[0]}", f"Choose from {', '.join(table)}.")
    chosen = table if pipeline.motion.confounds else table[names]
    return pd.concat([columns.drop(columns=list(chosen), errors="ignore"), chosen - chosen.mean()], axis=1)


def _take_outside(images: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """Set what lies outside the mask to 0, and return a sample of it."""
    if mask is None:
        return np.zeros((len(images), 0), np.float32)
    voxels = np.flatnonzero(~ndimage.binary_dilation(mask, iterations=_OUTSIDE_MARGIN))
    sample = images.reshape(len(images), -1)[:, voxels[:: 1 + len(voxels) // _OUTSIDE_VOXELS]]
    images *= mask
    return sample


def _smooth(images: np.ndarray, series: DopplerSeries, smoothing_mm: float) -> None:
    sigmas = smoothing_mm / Image(images[0], series.pixel_size_mm).axis_spacing_mm
    inside = images.any(0)
    # Each voxel becomes a mean of those inside, so that the zeros outside do not weaken the edge.
    weights = ndimage.gaussian_filter(inside.astype(np.float32), sigmas)
    scale = np.divide(1, weights, out=np.zeros_like(weights), where=inside)
    for image in images:
        image[:] = ndimage.gaussian_filter(image, sigmas) * scale


def load_run(
    series: DopplerSeries, pipeline: Pipeline, given: pd.DataFrame | None = None, mask: MaskLike | None = None
) -> LoadedRun:
    """Read an upright series and prepare it for fitting.

    `given` are columns beside those that the pipeline names, and `mask` replaces its own.
    """
    mask = mask_of(series.path, pipeline.mask) if mask is None else mask
    if pipeline.denoise.compcor and pipeline.denoise.compcor_voxels == "outside" and mask is None:
        raise InputError(
            "denoise.compcor_voxels is outside, and there is no mask", "Set mask.brain or mask.file."
        )
    series = one_image_per_block(_with_columns(series, pipeline, given))
    images = series.samples()
    columns = pd.DataFrame(series.confounds).reset_index(drop=True)
    power = admit(series, images)
    preparation = prepare(
        images, series.grid, pipeline.motion.correction, mask, measures_motion(pipeline), is_power=power
    )
    table = None
    scrubbed = np.zeros(len(images), bool)
    if preparation.motion is not None:
        table = preparation.motion.parameters()
        columns = _add_motion_columns(columns, table, pipeline)
        scrubbed = table[motion.DISPLACEMENT].to_numpy() > (pipeline.motion.scrub_mm or np.inf)
    if scrubbed.mean() > 0.9:
        raise InputError("nearly every image moved further than motion.scrub_mm", "Raise it.")
    anatomy = images.sum(0, dtype=float) / max(1, np.sum(~preparation.lost))
    outside = _take_outside(images, preparation.mask)
    sound = ~preparation.lost & ~scrubbed
    flooded = np.full(len(images), np.nan)
    if power and sound.any():
        flooded = flooded_shares(images, usual_image(images, sound), pipeline.quality.burst_ratio)
    if pipeline.quality.reject:
        sound &= ~spoiled_images(images, sound, period_s(series.centres_s()), power)
        sound &= ~is_flooded(flooded, pipeline.quality)
    if pipeline.glm.smoothing_mm:
        _smooth(images, series, pipeline.glm.smoothing_mm)
    return LoadedRun(
        series, images, preparation, power, anatomy, outside, columns, table, scrubbed, sound, flooded
    )
