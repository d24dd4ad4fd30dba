"""The model of one run: which images count, its design, and each voxel's effects. Nothing here writes a file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
from scipy import linalg, stats

from varsfusi.analysis import design
from varsfusi.analysis.contrasts import contrast_rows, contrast_weights
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.run.ar1_glm import Estimates, InseparableError, fit_ar1_glm
from varsfusi.analysis.run.denoising import Components, compcor, leading_components, without_nuisance
from varsfusi.analysis.run.gaps import fill_gaps
from varsfusi.analysis.run.loading import LoadedRun, load_run
from varsfusi.analysis.run.quality import Span, judge_trials, signal_indices, trial_spans
from varsfusi.analysis.run.shape import Shape, patch_numbers, response_shape
from varsfusi.analysis.run.spectral_glm import fit_spectral_glm
from varsfusi.analysis.run.terms import Terms, listed_rest, modulations, term_names
from varsfusi.errors import InputError
from varsfusi.reporting.words import listed
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals import motion
from varsfusi.signals.low_pass import cutoff_hz, shares_above
from varsfusi.signals.masks import MaskLike
from varsfusi.signals.provenance import provenance_warnings
from varsfusi.signals.trials import period_s

MAX_CONDITIONS = 64
_MANY_SPOILED = 0.1
_MUCH_FILTERED = 0.2  # of a regressor's variance
_MUCH_CONFOUNDED = 0.25  # of a regressor's variance, beyond what chance explains
_COMPONENTS_WARNING = (
    "Principal components of all voxels hold part of any response, so removing them plants its opposite in "
    "silent voxels. Do not read a decrease as a deactivation; denoise.components: 0 avoids this."
)


class NoUsableTrialError(InputError):
    """It carries the table that says why."""

    trials: pd.DataFrame


class AbsentTermError(InputError):
    """A contrast names a condition of which this run has no usable trial."""


def _planes(series: DopplerSeries) -> Iterator[tuple[np.ndarray, slice | np.ndarray]]:
    """The voxels that are taken at once, after their times."""
    if series.delays_s is None:
        yield series.centres_s(), slice(None)
        return
    delays_s = np.broadcast_to(series.delays_s, series.image_shape).ravel()
    for delay_s in np.unique(delays_s):
        yield series.centres_s() + delay_s, delays_s == delay_s


@dataclass
class RunFit:
    """A run's data and design, from which any contrast can be estimated."""

    run: LoadedRun
    """Its images are now the change from each voxel's mean."""
    pipeline: Pipeline
    terms: Terms
    known_names: list[str]
    """The terms' names, and those of conditions without a usable trial."""
    trials: pd.DataFrame
    spans: list[Span]
    kept: np.ndarray
    """(images,): those that count."""
    confounds: np.ndarray
    """(images, any): drift, confounds and components."""
    components: Components
    removing: np.ndarray
    """(components,)."""
    mean: np.ndarray
    deviation: np.ndarray
    warnings: list[str]
    shape: Shape | None
    """None if no response is clear enough to tell."""

    @property
    def conditions(self) -> list[str]:
        return self.terms.names

    @property
    def unit(self) -> str:
        return "%" if self.run.is_power else "units of the images"

    @cached_property
    def design(self) -> tuple[np.ndarray, np.ndarray]:
        """(images, conditions), and (images, any) of all that is removed."""
        task, others = self.terms.at(self.run.series.centres_s())
        return task, np.column_stack([self.confounds, others])

    def _fit(
        self, times_s: np.ndarray, plane: slice | np.ndarray, contrasts: np.ndarray | None, joint: bool
    ) -> Estimates:
        values = self.run.values[:, plane]
        task, others = self.terms.at(times_s)
        nuisance = np.column_stack([self.confounds, others])
        noise = self.pipeline.glm.noise
        missing = self.run.preparation.missing
        voxels = np.arange(self.run.values.shape[1])[plane]
        _, gapped, places = np.intersect1d(voxels, missing.gap_voxels, True, return_indices=True)
        factors = fill_gaps(values, gapped, missing.gaps[:, places], (task, nuisance), self.kept, contrasts)
        if noise == "spectrum":
            estimates = fit_spectral_glm(values, task, nuisance, self.kept, contrasts, joint)
        else:
            estimates = fit_ar1_glm(values, task, nuisance, self.kept, noise == "ar1", contrasts, joint)
        estimates.variance[:, gapped] *= factors.max(0) if joint else factors
        return estimates

    def estimate(self, contrasts: np.ndarray | None = None, joint: bool = False) -> Estimates:
        """As `fit_ar1_glm`, with each plane at its own time."""
        rows = len(self.conditions if contrasts is None else contrasts)
        voxels = self.run.values.shape[1]
        effect, variance = np.empty((2, rows, voxels))
        rho = np.empty(voxels)
        freedoms = []
        for times_s, plane in _planes(self.run.series):
            estimates = self._fit(times_s, plane, contrasts, joint)
            effect[:, plane], variance[:, plane], freedom, rho[plane] = estimates
            freedoms.append(freedom)
        return Estimates(effect, variance, int(np.median(freedoms)), rho)

    @cached_property
    def estimates(self) -> Estimates:
        """A row per condition, and a column per voxel."""
        return self.estimate()

    def weights(self, expression: str, several: bool = False, other_names: Sequence[str] = ()) -> np.ndarray:
        """(contrasts, conditions). With `other_names` of other runs, an expression reads alike in all."""
        names = list(dict.fromkeys([*self.conditions, *self.known_names, *other_names]))
        rows = contrast_rows(expression, names) if several else contrast_weights(expression, names)[None]
        if self.terms.rest is not None:
            rows[:, names.index(self.terms.rest)] = 0
            if not rows.any(1).all():
                raise AbsentTermError(f"has {self.terms.rest!r} as its baseline, so {expression!r} is 0")
        if absent := [name for name in compress(names, np.abs(rows).sum(0)) if name not in self.conditions]:
            raise AbsentTermError(f"has no usable trial of {absent[0]!r}, which {expression!r} needs")
        return rows[:, : len(self.conditions)]

    def f_test(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F and p of each voxel, for whether any of these contrasts differs from 0."""
        estimates = self.estimate(linalg.orth(rows.T).T, joint=True)
        f = np.mean(estimates.test.t**2, axis=0)
        return f, np.where(estimates.variance[0] > 0, stats.f.sf(f, *self.f_freedom(rows)), np.nan)

    def f_freedom(self, rows: np.ndarray) -> tuple[int, int]:
        """The two degrees of freedom of `f_test`."""
        return linalg.orth(rows.T).shape[1], self.estimates.freedom

    def _effects_of(self, terms: Terms) -> np.ndarray:
        return replace(self, terms=terms).estimate().effect[: len(terms.conditions)]

    def trial_effects(self) -> np.ndarray:
        """(events, voxels), from one model with a regressor for each; NaN for a trial that is rejected."""
        is_seen = np.array([self.kept[span.onset : span.stop].any() for span in self.spans], bool)
        accepted = self.trials["accepted"].to_numpy(bool) & is_seen
        accepted &= (self.trials["trial_type"] != self.terms.rest).to_numpy()
        effects = np.full((len(accepted), self.run.values.shape[1]), np.nan, np.float32)
        if accepted.any():
            effects[accepted] = self._effects_of(self.terms.by_trial(accepted))
        return effects

    def impulse_responses(self, bin_s: float) -> tuple[float, np.ndarray]:
        """The bins' length, which is at least an image's, and (conditions, bins, voxels) from each event's onset.

        The bins reach to a trial's end. If that leaves no rest to measure against, they end before the next event.
        """
        events = self.terms.events[self.terms.events["trial_type"] != self.terms.rest]
        bin_s = max(bin_s, period_s(self.run.series.centres_s()))
        if not self.terms.conditions:
            raise InputError(
                "has no events, so no response's shape can be estimated", "Leave out glm.fir_bin_s."
            )
        count = int(np.ceil((events["duration"].max() + self.pipeline.runs.after_s) / bin_s))
        gap_s = np.diff(np.unique(events["onset"])).max(initial=0)
        if len(events) > 1 and gap_s < (count + 1) * bin_s and np.ptp(np.diff(events["onset"])) < bin_s:
            count = max(1, int((gap_s - self.pipeline.runs.baseline_s / 2) / bin_s))
        try:
            effects = self._effects_of(self.terms.in_bins(bin_s, count))
        except InseparableError as error:
            remedy = "Lengthen glm.fir_bin_s, or shorten runs.after_s."
            raise InputError(f"its {count} bins of {bin_s:g} s cannot be told apart", remedy) from error
        return bin_s, effects.reshape(len(self.terms.conditions), count, -1)

    def signal_indices(self) -> dict[str, dict[str, float]]:
        """The signal indices of the most responsive voxels' mean, `before` and `after` the nuisance is removed."""
        strength = self.estimates.test.t.max(0)
        live = self.deviation > 0
        best = (strength >= np.quantile(strength[live], 1 - self.pipeline.quality.cnr_share)) & live
        before = self.run.values @ (best / best.sum()).astype(np.float32)
        courses = {
            "before": before,
            "after": without_nuisance(before[:, None], *self.design, self.kept)[:, 0],
        }
        level = 100 if self.run.is_power else 0
        usable = list(compress(self.spans, self.trials["accepted"]))
        levels = np.where(self.kept, level, np.nan)
        return {stage: signal_indices(levels + course, usable) for stage, course in courses.items()}


def _usable_images(sound: np.ndarray, spans: list[Span], trials: pd.DataFrame) -> np.ndarray:
    kept = sound.copy()
    for span, accepted in zip(spans, trials["accepted"], strict=True):
        kept[span.start : span.stop] &= accepted or span.offset == span.onset
    if (len(trials) and not trials["accepted"].any()) or not kept.any():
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
    warnings = [_COMPONENTS_WARNING] if removing.any() else []
    for index in np.flatnonzero(components.carry_task):
        fate = "Removing it weakens the response." if removing[index] else "It is kept."
        warnings.append(
            f"The task explains {components.task_shares[index]:.0%} of principal component {index + 1}. {fate}"
        )
    return warnings


def _quality_warnings(run: LoadedRun, trials: pd.DataFrame, pipeline: Pipeline) -> list[str]:
    warnings = provenance_warnings([run.series])
    least_cnr = pipeline.quality.min_cnr
    if dropped := run.preparation.missing.dropped:
        warnings.append(f"{dropped} voxels are missing in over a fifth of the images, and are not tested.")
    if (spoiled := np.mean(~run.sound & ~run.preparation.lost & ~run.scrubbed)) > _MANY_SPOILED:
        warnings.append(
            f"{spoiled:.0%} of the images are bursts or show another place, and are left out. "
            "If the brain moved within the plane, motion.correction can save them."
        )
    if not run.is_power:
        warnings.append(
            "The images are signed, so effects are in their units, and local bursts and tSNR are not judged."
        )
    if pipeline.quality.reject and least_cnr is not None and (trials["cnr"] < least_cnr).any():
        warnings.append(
            "Trials were rejected by CNR, which selects them by their outcome and inflates the effect."
        )
    unusable = sorted(set(trials["trial_type"]) - set(trials["trial_type"][trials["accepted"]]))
    return warnings + [f"No trial of {name!r} is usable." for name in unusable]


def _low_pass_warnings(run: LoadedRun, task: np.ndarray) -> list[str]:
    period = period_s(run.series.centres_s())
    if (cutoff := cutoff_hz(run.values, period)) is None:
        return []
    if (share := shares_above(task, period, cutoff).max(initial=0)) <= _MUCH_FILTERED:
        return []
    return [
        f"The images seem low-passed at about {cutoff:.2g} Hz, and {share:.0%} of the expected response is faster. "
        "Effects may be several times too small, and the response's peak wrong. Give the unfiltered images."
    ]


def _confounded_shares(task: np.ndarray, columns: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """(terms,): the share of each regressor's variance beyond the drift that the columns explain. Adjusted R²."""

    def variance_left(nuisance: np.ndarray) -> np.ndarray:
        basis = linalg.orth(nuisance / np.maximum(np.linalg.norm(nuisance, axis=0), 1e-300))
        residuals = task - basis @ (basis.T @ task)
        return np.sum(residuals**2, axis=0) / max(1, len(task) - basis.shape[1])

    with_columns = variance_left(np.column_stack([drift, columns]))
    return 1 - with_columns / np.maximum(variance_left(drift), 1e-300)


def _confound_warnings(
    columns: pd.DataFrame, names: list[str], task: np.ndarray, drift: np.ndarray, kept: np.ndarray
) -> list[str]:
    """A confound takes as much as it can, however small it is: a response that reads as 0.02 voxels of motion
    can lose a third of its size to that motion."""
    if columns.empty:
        return []
    shares = _confounded_shares(task[kept], columns.to_numpy(float)[kept], drift[kept])
    confounded = [
        f"{share:.0%} for {name!r}"
        for name, share in zip(names, shares, strict=True)
        if share > _MUCH_CONFOUNDED
    ]
    if not confounded:
        return []
    text = (
        f"The confounds follow the task: of the expected response, they explain {listed(confounded)}. "
        "Removing them can take part of the response too, so effects and time courses may be too small."
    )
    if columns.columns.isin(motion.COLUMNS).any():
        text += " Even in a still brain, a strong response reads as a trace of motion."
    return [f"{text} Compare with an analysis without these confounds."]


def _terms(
    run: LoadedRun, events: pd.DataFrame, untyped: pd.DataFrame, trials: pd.DataFrame, pipeline: Pipeline
) -> Terms:
    rest = listed_rest(events, run.series.centres_s())
    glm = pipeline.glm
    if not (conditions := sorted(set(trials["trial_type"][trials["accepted"]]) - {rest})) and rest:
        raise InputError(f"only trials of {rest!r} are usable", "Check the thresholds under `quality`.")
    modulated = modulations(events[events["trial_type"].isin(conditions)], pipeline.glm.modulators)
    continuous = run.columns[pipeline.glm.regressors].set_axis(run.series.centres_s())
    if len(constant := continuous.columns[continuous.nunique() < 2]):
        raise InputError(f"its regressor {constant[0]!r} does not vary", "Leave it, or this run, out.")
    response = glm.peak_s or ("gamma" if glm.response == "auto" else glm.response)
    return Terms(events, conditions, untyped, response, continuous, modulated, rest=rest)


def fit_run(
    series: DopplerSeries,
    events: pd.DataFrame | None,
    pipeline: Pipeline,
    given: pd.DataFrame | None = None,
    mask: MaskLike | None = None,
) -> RunFit:
    """Judge the trials, and set up the GLM. `given` and `mask` are as for `load_run`."""
    events = pd.DataFrame({"onset": [], "duration": [], "trial_type": []}) if events is None else events
    untyped = design.with_durations(events[events["trial_type"].isna()].assign(trial_type="untyped"))
    events = design.with_durations(events)
    names = term_names(events, pipeline.glm.modulators, pipeline.glm.regressors)
    if not names or events["trial_type"].nunique() > MAX_CONDITIONS:
        raise InputError(f"expected 1 to {MAX_CONDITIONS} trial types in its events", "Check that column.")
    run = load_run(series, pipeline, given, mask)
    times_s = run.series.centres_s()
    spans = trial_spans(events, times_s, pipeline.runs)
    trials = judge_trials(run.images, events, spans, run.sound, run.flooded, pipeline.quality)
    kept = _usable_images(run.sound, spans, trials)
    terms = _terms(run, events, untyped, trials, pipeline)
    mean, deviation = run.to_change(kept)
    drift = design.drift_regressors(times_s, pipeline.glm.drift_s)
    removed_columns = run.columns.drop(columns=pipeline.glm.regressors)
    confounds = np.column_stack([drift, removed_columns.to_numpy(float)])
    shared = compcor(run.values, run.outside, pipeline.denoise, terms.at(times_s)[0], drift, kept)
    confounds = np.column_stack([confounds, shared])
    patches = patch_numbers(run.series.image_shape)
    planes = ((own_s, run.values[:, plane], patches[plane]) for own_s, plane in _planes(run.series))
    shape = response_shape(planes, terms, confounds, kept, pipeline.glm.fits_peak)
    if shape is not None and pipeline.glm.fits_peak:
        terms.response = shape.peak_s
    task, others = terms.at(times_s)
    count = pipeline.denoise.components
    components = leading_components(run.values, count, task, np.column_stack([confounds, others]), kept)
    removing = ~(components.carry_task & pipeline.denoise.keep_task)
    # As confounds, the components leave the data and the design alike, and the degrees of freedom count them.
    confounds = np.column_stack([confounds, components.courses[:, removing]])
    warnings = _quality_warnings(run, trials, pipeline) + _component_warnings(components, removing)
    warnings += _low_pass_warnings(run, task)
    warnings += _confound_warnings(removed_columns, terms.names, task, drift, kept)
    warnings += shape.warnings() if shape is not None else []
    for column in pipeline.glm.modulators:
        if not modulations(events, [column]):
            warnings.append(f"The modulator {column!r} varies within no condition, so it has no map.")
    return RunFit(
        run,
        pipeline,
        terms,
        names,
        trials,
        spans,
        kept,
        confounds,
        components,
        removing,
        mean,
        deviation,
        warnings,
        shape,
    )
