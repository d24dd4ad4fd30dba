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
    """A series that `fit_glm` has fitted. It keeps the images in memory, so that any contrast can be asked of it.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import varsfusi
        >>> images = np.random.default_rng(0).normal(100, 1, (200, 8, 8))  # one a second
        >>> events = pd.DataFrame({"onset": range(10, 190, 20), "duration": 5, "trial_type": "light"})
        >>> for onset in events["onset"]:
        ...     images[onset : onset + 5, 2, 3] += 10  # one voxel responds by 10%
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> result = varsfusi.fit_glm(series, events, response="boxcar")
        >>> result
        <GlmResult: 9 of 9 trials, conditions ['light']>
        >>> print(result.trial_maps()[:, 2, 3].min() > 5)  # every trial shows it
        True
    """

    def __init__(self, fit: RunFit) -> None:
        self._fit = fit
        self._series = fit.run.series
        self._estimates = fit.estimates
        self.conditions: list[str] = fit.conditions
        """The trial types, their modulations and the continuous regressors. A contrast can use these names."""
        self.trials: pd.DataFrame = fit.trials
        """A row per event, with its quality measures, `accepted` and `reason`."""
        self.design = pd.DataFrame(
            fit.design[0], pd.Index(self._series.centres_s(), name="time_s"), fit.conditions
        )
        """The regressors, with a row per image and a column per condition. One reaches 1 in a long event."""
        self.response: str | float = fit.terms.response
        """The name of the kernel that was used, or the seconds at which a gamma kernel peaks."""
        self.shape_fit: float | None = None if fit.shape is None else fit.shape.fit
        """The share of the response that this kernel explains. None if no response is clear enough to tell."""
        self.motion: pd.DataFrame | None = fit.run.motion_table
        """The shifts and turns, with a row per image. None unless motion was measured."""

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
        """Test one contrast at every voxel.

        Args:
            expression: A condition, which is tested against rest; a sum such as `left - right`; or the name of one
                of the pipeline's contrasts.

        Returns:
            The map of t, with uncorrected p and the effect in percent.
        """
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
        """Test at every voxel whether any of several contrasts differs from 0.

        Args:
            *expressions: Conditions, sums of them, or names of the pipeline's F tests. By default all conditions.

        Returns:
            The map of F, with uncorrected p.
        """
        named = self._fit.pipeline.glm.f_tests
        rows = [self._fit.weights(named.get(text, text), several=True) for text in expressions]
        weights = np.concatenate(rows) if rows else np.eye(len(self.conditions))
        stat_map = self._map(", ".join(expressions) or "any condition", "F", *self._fit.f_test(weights))
        stat_map.freedom = self._fit.f_freedom(weights)
        return stat_map

    def trial_maps(self) -> np.ndarray:
        """Estimate each trial's own effect.

        Returns:
            Percent (trials, z, [y,] x), in the order of `trials`. A rejected trial is NaN.
        """
        return self._as_images(self._fit.trial_effects())

    def fir(self, bin_s: float = 1.0) -> dict[str, DopplerSeries]:
        """Estimate each trial type's response without assuming its shape.

        Args:
            bin_s: The length of the bins of time in which it is estimated.

        Returns:
            A series of percent change for each trial type, with an image per bin. Its times count from the event.
        """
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
        """Draw each condition's map of t over the mean image.

        Args:
            threshold: Voxels are shown where the size of t is above it.

        Returns:
            A matplotlib figure.
        """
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
        """Write the tables, and the maps of each condition and of all that the pipeline names.

        Args:
            folder: Where to write. It is made if it is new.
            overwrite: Replace earlier results in the folder. Otherwise they are refused.

        Returns:
            The folder.
        """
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
    """Judge a series' trials and fit a general linear model to each voxel, as `analyze` does for each run.

    Args:
        series: A series or its path. It must know when its images were taken.
        events: A table or its path, with `onset` and `duration` in seconds, and `trial_type`. By default the
            series' own, or the table beside it. With `regressors`, there need be none.
        response: The shape of the response. `auto` (the default) is a gamma kernel whose time of peak is fitted,
            and `gamma` peaks at 1.5 s. The others are `claron2021`, `verhoef2025`, `spm`, `glover` and `boxcar`.
        noise: The model of the noise: `spectrum` (the default), `ar1` or `ols`. The last two overstate t where
            noise is slow.
        drift_s: Drift that is slower than this period is removed; 128 by default. 0 keeps it.
        smoothing_mm: The standard deviation of a Gaussian filter over each image. By default there is none.
        confounds: Signals to remove: a row per image as a data frame, an array or a table's path; or the names of
            columns of the series' confounds. By default none.
        regressors: Signals to map, such as running speed, in the same forms. Their effects are in percent per unit.
        modulators: Columns of the events that scale each trial's response. Each adds `CONDITION_by_COLUMN`.
        motion: The motion correction: `none` (the default), `rigid` or `nonrigid`.
        mask: `auto` for the mask of `brain_mask`, an array (z, [y,] x), a NIfTI image or its path. Only voxels that
            are not 0 count. By default all do.
        pipeline: Any other settings, as a dictionary of sections, a pipeline's file or a template's name. The
            arguments above win over it.

    Returns:
        The fit, which gives the map of any contrast.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import varsfusi
        >>> images = np.random.default_rng(0).normal(100, 1, (200, 8, 8))  # one a second
        >>> events = pd.DataFrame({"onset": range(10, 190, 20), "duration": 5, "trial_type": "light"})
        >>> for onset in events["onset"]:
        ...     images[onset : onset + 5, 2, 3] += 10  # one voxel responds by 10%
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> light = varsfusi.fit_glm(series, events, response="boxcar").contrast("light")
        >>> print(f"{light.effect[2, 3]:.0f}%")
        10%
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
