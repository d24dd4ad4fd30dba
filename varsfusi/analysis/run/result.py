"""`fit_glm`: the general linear model of one series."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis.pipeline import PipelineLike, as_pipeline
from varsfusi.analysis.run.map_files import MapWriter
from varsfusi.analysis.run.model import RunFit, fit_run
from varsfusi.analysis.run.terms import check_contrasts, term_names
from varsfusi.analysis.stat_map import StatMap
from varsfusi.errors import InputError, blame
from varsfusi.flags import as_names
from varsfusi.io.atomic import claim_results, staged_results
from varsfusi.io.confounds import ColumnsLike, as_columns
from varsfusi.io.events import EventsLike, events_for, known_events
from varsfusi.io.late_events import blame_late_events, late_events
from varsfusi.io.lengths import assumed_pixel_mm, with_true_units
from varsfusi.io.map_stacks import ANATOMY, write_maps
from varsfusi.io.tables import write_table
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.words import labelled
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import SeriesLike, as_series
from varsfusi.signals.masks import MaskLike

_OUTPUTS = (
    "contrast-*_statmap.*",
    "desc-trials_*_statmap.*",
    "anatomy.nii.gz",
    "anatomy.json",
    "quality.tsv",
    "design.tsv",
    "motion.tsv",
)


class GlmResult:
    """A fitted series. It keeps the images in memory, so that any contrast can be asked of it."""

    def __init__(self, fit: RunFit) -> None:
        self._fit = fit
        self._series = fit.run.series
        self._estimates = fit.estimates
        self.conditions: list[str] = fit.conditions
        """The trial types, their modulations and the continuous regressors."""
        self.trials: pd.DataFrame = fit.trials
        """A row per event, with its quality measures, `accepted` and `reason`."""
        self.design = pd.DataFrame(
            fit.design[0], pd.Index(self._series.centres_s(), name="time_s"), fit.conditions
        )
        """A column per condition, which reaches 1 in a long event."""
        self.response: str | float = fit.terms.response
        """The kernel that was used: its name, or the seconds at which a gamma kernel peaks."""
        self.shape_fit: float | None = None if fit.shape is None else fit.shape.fit
        """The share of the response that this kernel explains. None if no response is clear enough to tell."""
        self.motion: pd.DataFrame | None = fit.run.motion_table
        """A row per image, if motion was measured."""

    def __repr__(self) -> str:
        accepted = f"{self.trials['accepted'].sum()} of {len(self.trials)} trials"
        return f"<GlmResult: {labelled(accepted, self._series.simulated)}, conditions {self.conditions}>"

    def _as_images(self, values: np.ndarray) -> np.ndarray:
        return self._series.grid.to_stored(values.reshape(*values.shape[:-1], *self._series.image_shape))

    def _map(
        self, name: str, statistic: str, values: np.ndarray, p: np.ndarray, *more: np.ndarray
    ) -> StatMap:
        values, p, anatomy, *others = map(self._as_images, (values, p, self._fit.mean, *more))
        stat_map = StatMap(name, statistic, values, p, anatomy, self._series.grid.as_stored)
        stat_map.effect, stat_map.variance = others or (None, None)
        stat_map.simulated = self._series.simulated
        return stat_map

    def contrast(self, expression: str) -> StatMap:
        """The t map of a condition against rest, of a sum such as `left - right`, or of a contrast of the pipeline."""
        if expression in self.conditions:
            estimates = self._estimates
            row = self.conditions.index(expression)
        else:
            weights = self._fit.weights(self._fit.pipeline.glm.contrasts.get(expression, expression))
            estimates = self._fit.estimate(weights)
            row = 0
        t, p = estimates.test
        stat_map = self._map(expression, "t", t[row], p[row], estimates.effect[row], estimates.variance[row])
        stat_map.freedom = (estimates.freedom,)
        return stat_map

    def f_test(self, *expressions: str) -> StatMap:
        """The F map for whether any of these contrasts differs from 0; by default, any condition."""
        named = self._fit.pipeline.glm.f_tests
        rows = [self._fit.weights(named.get(text, text), several=True) for text in expressions]
        weights = np.concatenate(rows) if rows else np.eye(len(self.conditions))
        stat_map = self._map(", ".join(expressions) or "any condition", "F", *self._fit.f_test(weights))
        stat_map.freedom = self._fit.f_freedom(weights)
        return stat_map

    def trial_maps(self) -> np.ndarray:
        """(trials, z, [y,] x): each trial's own effect in percent, in the order of `trials`. NaN if it was rejected."""
        return self._as_images(self._fit.trial_effects())

    def fir(self, bin_s: float = 1.0) -> dict[str, DopplerSeries]:
        """Each trial type's response with no assumed shape: percent change in bins of time from the event."""
        if not 0 < bin_s < np.inf:
            raise InputError(f"expected a positive bin_s, found {bin_s}")
        bin_s, responses = self._fit.impulse_responses(bin_s)
        about = {"Simulated": self._series.simulated, "Units": f"change, {self._fit.unit}"}
        affine = self._series.grid.as_stored.affine
        return {
            name: DopplerSeries.from_array(
                self._as_images(bins), image_period_s=bin_s, affine=affine, metadata=about
            )
            for name, bins in zip(self._fit.terms.conditions, responses, strict=True)
        }

    def plot(self, threshold: float = 3.1) -> Figure:
        """Each condition's t where its size is above `threshold`, over the mean image."""
        shape = self._series.image_shape
        size = self._series.pixel_size_mm
        maps = {
            labelled(name, self._series.simulated): np.where(np.abs(row) > threshold, row, np.nan).reshape(
                shape
            )
            for name, row in zip(self.conditions, self._estimates.test.t, strict=True)
        }
        return map_figure(
            self._fit.mean.reshape(shape),
            maps,
            "t",
            pixel_size_mm=size,
            threshold=f"|t| > {threshold:g}",
            cut=threshold,
        )

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the maps of each condition and of all that the pipeline names, and the tables."""
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, _OUTPUTS)
        with staged_results(folder, _OUTPUTS) as staging:
            write_table(staging / "quality.tsv", self.trials)
            write_table(staging / "design.tsv", self.design.reset_index(allow_duplicates=True))
            if self.motion is not None:
                assumed_mm = assumed_pixel_mm(self._series.pixel_size_mm)
                write_table(staging / "motion.tsv", with_true_units(self.motion, assumed_mm))
            series = self._series
            anatomy = self._fit.mean.reshape(1, *series.image_shape)
            write_maps(staging / ANATOMY, anatomy, "power", ["mean"], series.grid, series.simulated)
            (writer := MapWriter(self._fit, staging)).write()
        for text in writer.warnings:
            warnings.warn(text, stacklevel=2)
        return folder


def fit_glm(
    series: SeriesLike,
    events: EventsLike | None = None,
    *,
    response: str | None = None,
    noise: str | None = None,
    drift_s: float | None = None,
    smoothing_mm: float | None = None,
    confounds: ColumnsLike | None = None,
    regressors: ColumnsLike | None = None,
    modulators: Sequence[str] | None = None,
    motion: str | None = None,
    mask: MaskLike | None = None,
    pipeline: PipelineLike | None = None,
) -> GlmResult:
    """Judge a series' trials and fit each voxel, as `analyze` does for each of a study's runs.

    Args:
        events: `onset` and `duration` in seconds, and `trial_type`. By default the series' own, or those beside it.
        response: `auto` (the default) fits when a gamma kernel peaks. `gamma` peaks at 1.5 s. Or `claron2021`,
            `verhoef2025`, `spm`, `glover` or `boxcar`.
        noise: `spectrum` (the default), `ar1` or `ols`.
        drift_s: Cosines slower than this period are removed; 128 by default.
        smoothing_mm: Standard deviation of a Gaussian filter; none by default.
        confounds: A row per image, as a data frame, an array or a table's path; or names of the series' confounds.
        regressors: The same for quantities to map, such as running speed. Their effects are in percent per unit.
        modulators: Columns of the events that scale each trial's response. Each adds `CONDITION_by_COLUMN`.
        motion: The correction: `none` (the default), `rigid` or `nonrigid`.
        mask: `auto`, an array (z, [y,] x), a NIfTI image or its path. Only voxels that are not 0 count.
        pipeline: Any other settings, as for `analyze`. The arguments above win over it.
    """
    opened = as_series(series)
    settings = as_pipeline(pipeline)
    confounds = as_columns(confounds, "confound")
    regressors = as_columns(regressors, "regressor")
    changes: dict[str, Any] = {
        "response": response,
        "noise": noise,
        "drift_s": drift_s,
        "smoothing_mm": smoothing_mm,
    }
    changes |= {
        "confounds": as_names(confounds),
        "regressors": as_names(regressors),
        "modulators": as_names(modulators),
    }
    glm = replace(settings.glm, **{key: value for key, value in changes.items() if value is not None})
    settings = replace(
        settings, glm=glm, motion=replace(settings.motion, correction=motion or settings.motion.correction)
    )
    tables = [
        table.reset_index(drop=True) for table in (confounds, regressors) if isinstance(table, pd.DataFrame)
    ]
    with blame(opened.path):
        known = known_events(opened, events) if glm.regressors else events_for(opened, events)
        if known is not None:
            check_contrasts(glm, term_names(known, glm.modulators, glm.regressors))
        with blame_late_events(late_events(opened, known)):
            fit = fit_run(
                opened.upright(), known, settings, pd.concat(tables, axis=1) if tables else None, mask
            )
            result = GlmResult(fit)
    for text in fit.warnings:
        warnings.warn(text, stacklevel=2)
    return result
