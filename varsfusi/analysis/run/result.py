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

from varsfusi.analysis.contrasts import contrast_weights
from varsfusi.analysis.pipeline import PipelineLike, as_pipeline
from varsfusi.analysis.run.ar1_glm import Estimates
from varsfusi.analysis.run.model import RunFit, fit_run
from varsfusi.analysis.stat_map import StatMap
from varsfusi.errors import blame
from varsfusi.io.atomic import claim_results, staged_results
from varsfusi.io.bids import file_labels
from varsfusi.io.events import EventsLike, events_for
from varsfusi.io.open import SeriesLike, as_series
from varsfusi.io.tables import write_table
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.words import labelled

_OUTPUTS = ("contrast-*_statmap.nii.gz", "quality.tsv", "design.tsv")


class GlmResult:
    """A fitted series. It keeps the images in memory, so that any contrast can be asked of it."""

    def __init__(self, fit: RunFit) -> None:
        self._fit, self._series = fit, fit.model.series
        self.conditions: list[str] = fit.conditions
        self.trials: pd.DataFrame = fit.trials
        """A row per event, with its quality measures, `accepted` and `reason`."""
        self.design = pd.DataFrame(
            fit.task, pd.Index(self._series.centres_s(), name="time_s"), fit.conditions
        )
        """A column per condition, which reaches 1 in a long event."""

    def __repr__(self) -> str:
        accepted = f"{self.trials['accepted'].sum()} of {len(self.trials)} trials"
        return f"<GlmResult: {labelled(accepted, self._series.simulated)}, conditions {self.conditions}>"

    def _as_image(self, values: np.ndarray) -> np.ndarray:
        return self._series.grid.to_stored(values.reshape(self._series.image_shape))

    def _map(self, name: str, estimates: Estimates, row: int) -> StatMap:
        test = estimates.test
        arrays = (test.t[row], test.p[row], self._fit.mean, estimates.effect[row], estimates.variance[row])
        t, p, anatomy, effect, variance = map(self._as_image, arrays)
        grid = self._series.grid.as_stored
        return StatMap(name, "t", t, p, anatomy, grid, effect, variance, simulated=self._series.simulated)

    def contrast(self, expression: str) -> StatMap:
        """The t map of a condition against rest, or of a sum such as `left - right` or `(a + b) / 2 - c`."""
        if expression in self.conditions:
            return self._map(expression, self._fit.estimates, self.conditions.index(expression))
        weights = contrast_weights(expression, self.conditions)
        return self._map(expression, self._fit.model.estimate(weights[None]), 0)

    def plot(self, threshold: float = 3.1) -> Figure:
        """Each condition's t where its size is above `threshold`, over the mean image."""
        shape, t = self._series.image_shape, self._fit.estimates.test.t
        maps = {
            labelled(name, self._series.simulated): np.where(np.abs(row) > threshold, row, np.nan).reshape(
                shape
            )
            for name, row in zip(self.conditions, t, strict=True)
        }
        return map_figure(self._fit.mean.reshape(shape), maps, "t")

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write each condition's effect, variance and t as NIfTI, with quality.tsv and design.tsv."""
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, _OUTPUTS)
        with staged_results(folder, _OUTPUTS) as staging:
            write_table(staging / "quality.tsv", self.trials)
            write_table(staging / "design.tsv", self.design.reset_index(allow_duplicates=True))
            for condition, label in file_labels(self.conditions).items():
                stat_map = self.contrast(condition)
                for name in ("effect", "variance", "t"):
                    stat_map.save(staging / f"contrast-{label}_stat-{name}_statmap.nii.gz", name)
        return folder


def fit_glm(
    series: SeriesLike,
    events: EventsLike | None = None,
    *,
    response: str | None = None,
    noise: str | None = None,
    drift_s: float | None = None,
    smoothing_mm: float | None = None,
    confounds: Sequence[str] | pd.DataFrame | None = None,
    pipeline: PipelineLike | None = None,
) -> GlmResult:
    """Judge a series' trials and fit each voxel, as `analyze` does for each of a study's runs.

    Args:
        events: `onset` and `duration` in seconds, and `trial_type`. By default the series' own, or those beside it.
        response: `gamma` (the default), `boxcar`, `spm` or `glover`.
        noise: `spectrum` (the default), `ar1` or `ols`.
        drift_s: Cosines slower than this period are removed; 128 by default.
        smoothing_mm: Standard deviation of a Gaussian filter; none by default.
        confounds: A data frame with a row per image, or names of the series' confounds.
        pipeline: Any other settings, as for `analyze`. The arguments above win over it.
    """
    opened, settings = as_series(series), as_pipeline(pipeline)
    changes: dict[str, Any] = {
        "response": response,
        "noise": noise,
        "drift_s": drift_s,
        "smoothing_mm": smoothing_mm,
    }
    if confounds is not None and not isinstance(confounds, pd.DataFrame):
        changes["confounds"] = [confounds] if isinstance(confounds, str) else list(confounds)
    settings.glm = replace(
        settings.glm, **{key: value for key, value in changes.items() if value is not None}
    )
    table = confounds if isinstance(confounds, pd.DataFrame) else None
    with blame(opened.path):
        fit = fit_run(opened.upright(), events_for(opened, events), settings, table)
    for text in fit.warnings:
        warnings.warn(text, stacklevel=2)
    return GlmResult(fit)
