"""The model of one run: which images count, its design, and each voxel's effects. Nothing here writes a file."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from scipy import ndimage

from varsfusi.analysis import design
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.run.ar1_glm import Estimates, fit_ar1_glm
from varsfusi.analysis.run.denoising import Components, leading_components, without_nuisance
from varsfusi.analysis.run.quality import Span, burst_images, judge_trials, signal_indices, trial_spans
from varsfusi.analysis.run.spectral_glm import fit_spectral_glm
from varsfusi.errors import InputError
from varsfusi.io.series import DopplerSeries
from varsfusi.signals.missing import clear_missing
from varsfusi.signals.transform import Image
from varsfusi.signals.trials import one_image_per_block

MAX_CONDITIONS = 64
_COMPONENTS_WARNING = (
    "Principal components of all voxels hold part of any response, so removing them plants its opposite in "
    "silent voxels. Do not read a decrease as a deactivation; denoise.components: 0 avoids this."
)


class NoUsableTrialError(InputError):
    """It carries the table that says why."""

    trials: pd.DataFrame


@dataclass
class RunFit:
    model: "RunModel"
    conditions: list[str]
    estimates: Estimates
    """A row per condition, and a column per voxel."""
    trials: pd.DataFrame
    kept: np.ndarray
    """(images,): those that count."""
    task: np.ndarray
    """(images, conditions)."""
    nuisance: np.ndarray
    """(images, any): all that is removed. That is drift, confounds, other events, and principal components."""
    components: Components
    removing: np.ndarray
    """(components,)."""
    mean: np.ndarray
    deviation: np.ndarray
    is_power: bool
    """False for signed images, whose effects are differences and not percent."""
    indices: dict[str, dict[str, float]]
    warnings: list[str]

    @property
    def unit(self) -> str:
        return "%" if self.is_power else "units of the images"


def _load(series: DopplerSeries, smoothing_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """The images, and which of them are lost."""
    damaged = clear_missing(images := series.read())
    spacing = Image(images[0], series.pixel_size_mm).axis_spacing_mm
    for image in images if smoothing_mm else ():
        image[:] = ndimage.gaussian_filter(image, smoothing_mm / spacing) * (image != 0)
    return images, damaged


def _is_power(images: np.ndarray) -> bool:
    """Power is never negative, though noise that was added to it may be."""
    return bool(images.min() >= -0.05 * images.max())


def _to_change(values: np.ndarray, kept: np.ndarray, power: bool) -> tuple[np.ndarray, np.ndarray]:
    """In place: percent of each voxel's mean, or for signed data the difference. Returns the mean and deviation."""
    values[~kept] = 0
    mean = values.sum(0, dtype=float) / kept.sum()
    scale = np.divide(100, mean, out=np.zeros_like(mean), where=mean > 0) if power else np.ones_like(mean)
    values -= mean.astype(np.float32)
    values *= scale.astype(np.float32)
    values[~kept] = 0
    return mean, np.sqrt(np.einsum("tv,tv->v", values, values) / kept.sum())


def _usable_images(sound: np.ndarray, spans: list[Span], trials: pd.DataFrame) -> np.ndarray:
    kept = sound.copy()
    for span, accepted in zip(spans, trials["accepted"], strict=True):
        kept[span.start : span.stop] &= accepted or span.offset == span.onset
    if not trials["accepted"].any() or not kept.any():
        counts = ", ".join(
            f"{count} for {reason}" for reason, count in trials["reason"].value_counts().items()
        )
        error = NoUsableTrialError(
            f"no trial is usable ({counts})", "Check the onsets, or the thresholds under `quality`."
        )
        error.trials = trials
        raise error
    return kept


def _component_warnings(components: Components, removing: np.ndarray) -> list[str]:
    found = [_COMPONENTS_WARNING] if removing.any() else []
    for at in np.flatnonzero(components.carry_task):
        fate = "Removing it weakens the response." if removing[at] else "It is kept."
        found.append(
            f"The task explains {components.task_shares[at]:.0%} of principal component {at + 1}. {fate}"
        )
    return found


@dataclass
class _Design:
    """The regressors, at any times: the planes of a volume may each have their own."""

    events: pd.DataFrame
    untyped: pd.DataFrame
    conditions: list[str]
    response: str

    def at(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the conditions; and those of other events, whose responses are modelled and not reported."""
        task = design.task_regressors(self.events, times_s, self.response)
        untyped = design.task_regressors(self.untyped, times_s, self.response)
        return task[self.conditions].to_numpy(), np.column_stack(
            [task.drop(columns=self.conditions), untyped]
        )


@dataclass
class RunModel:
    """A run's data and design, from which any contrast can be estimated."""

    series: DopplerSeries
    values: np.ndarray
    """(images, voxels): the change from each voxel's mean."""
    design: _Design
    confounds: np.ndarray
    kept: np.ndarray
    noise: str

    def _fit(
        self, values: np.ndarray, delay_s: float, contrasts: np.ndarray | None, joint: bool
    ) -> Estimates:
        task, others = self.design.at(self.series.centres_s() + delay_s)
        nuisance = np.column_stack([self.confounds, others])
        if self.noise == "spectrum":
            return fit_spectral_glm(values, task, nuisance, self.kept, contrasts, joint)
        return fit_ar1_glm(values, task, nuisance, self.kept, self.noise == "ar1", contrasts, joint)

    def estimate(self, contrasts: np.ndarray | None = None, joint: bool = False) -> Estimates:
        """As `fit_ar1_glm`, with each plane at its own time."""
        if self.series.delays_s is None:
            return self._fit(self.values, 0.0, contrasts, joint)
        delays_s = np.broadcast_to(self.series.delays_s, self.series.image_shape).ravel()
        rows = len(self.design.conditions if contrasts is None else contrasts)
        effect, variance = np.empty((2, rows, len(delays_s)))
        rho, freedoms = np.empty(len(delays_s)), []
        for delay_s in np.unique(delays_s):
            plane = delays_s == delay_s
            estimates = self._fit(self.values[:, plane], delay_s, contrasts, joint)
            effect[:, plane], variance[:, plane], freedom, rho[plane] = estimates
            freedoms.append(freedom)
        return Estimates(effect, variance, int(np.median(freedoms)), rho)


def _best_course(values: np.ndarray, estimates: Estimates, live: np.ndarray, share: float) -> np.ndarray:
    """The mean of the most responsive voxels."""
    strength = estimates.test.t.max(0)
    best = (strength >= np.quantile(strength[live], 1 - share)) & live
    return values @ (best / best.sum()).astype(np.float32)


def fit_run(
    series: DopplerSeries, events: pd.DataFrame, pipeline: Pipeline, given: pd.DataFrame | None = None
) -> RunFit:
    """Judge the trials, and fit the GLM. `given` are confounds with a row per image, in place of the pipeline's."""
    series = one_image_per_block(
        design.with_confounds(series, pipeline.glm.confounds if given is None else given)
    )
    times_s, warnings = series.centres_s(), []
    untyped = design.with_durations(events[events["trial_type"].isna()].assign(trial_type="untyped"))
    events = design.with_durations(events)
    if not 1 <= events["trial_type"].nunique() <= MAX_CONDITIONS:
        raise InputError(f"expected 1 to {MAX_CONDITIONS} trial types in its events", "Check that column.")
    images, damaged = _load(series, pipeline.glm.smoothing_mm)
    if not (power := _is_power(images)):
        warnings.append(
            "The images are signed, so effects are in their units, and burst and tSNR are not judged."
        )
    spans = trial_spans(events, times_s, pipeline.runs)
    trials = judge_trials(images, events, spans, damaged, pipeline.quality, power)
    least_cnr = pipeline.quality.min_cnr
    if pipeline.quality.reject and least_cnr is not None and (trials["cnr"] < least_cnr).any():
        warnings.append(
            "Trials were rejected by CNR, which selects them by their outcome and inflates the effect."
        )
    bursts = burst_images(images, pipeline.quality) & power & pipeline.quality.reject
    kept = _usable_images(~damaged & ~bursts, spans, trials)

    names = sorted(map(str, events["trial_type"].unique()))
    conditions = [name for name in names if name in set(trials["trial_type"][trials["accepted"]])]
    warnings += [f"No trial of {name!r} is usable." for name in names if name not in conditions]
    regressors = _Design(events, untyped, conditions, pipeline.glm.response)
    task, others = regressors.at(times_s)
    confounds = design.drift_regressors(times_s, pipeline.glm.drift_s)
    confounds = np.column_stack([confounds, np.asarray(series.confounds)])

    values = images.reshape(len(images), -1)
    mean, deviation = _to_change(values, kept, power)
    if not deviation.any():
        raise InputError("does not change over time", "Give a functional run.")
    count = pipeline.denoise.components
    components = leading_components(values, count, task, np.column_stack([confounds, others]), kept)
    removing = ~(components.carry_task & pipeline.denoise.keep_task)
    warnings += _component_warnings(components, removing)
    # As confounds, the components leave the data and the design alike, and the degrees of freedom count them.
    confounds = np.column_stack([confounds, components.courses[:, removing]])
    model = RunModel(series, values, regressors, confounds, kept, pipeline.glm.noise)
    estimates = model.estimate()

    nuisance, usable = np.column_stack([confounds, others]), list(compress(spans, trials["accepted"]))
    before = _best_course(values, estimates, deviation > 0, pipeline.quality.cnr_share)
    courses = {"before": before, "after": without_nuisance(before[:, None], task, nuisance, kept)[:, 0]}
    indices = {
        stage: signal_indices((100 if power else 0) + course, usable) for stage, course in courses.items()
    }
    return RunFit(
        model,
        conditions,
        estimates,
        trials,
        kept,
        task,
        nuisance,
        components,
        removing,
        mean,
        deviation,
        power,
        indices,
        warnings,
    )
