"""Recordings made ready to decode: their trials and their folds."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from varsfusi.decoding.blocks import Fold, class_blocks, folds_by_block
from varsfusi.decoding.cutting import Trials, cut_trials, mark_spoiled
from varsfusi.decoding.decoding_settings import DecodingSettings
from varsfusi.decoding.directions import direction_labels
from varsfusi.decoding.labels import STRATUM, labelled_events, usable_trials
from varsfusi.decoding.pooling import RunTrials, pooled
from varsfusi.decoding.validation import Validator, folds_by_run, stratified_folds
from varsfusi.errors import InputError, blame
from varsfusi.io.formats.traces import NAME as TRACES
from varsfusi.io.late_events import late_events
from varsfusi.io.lengths import assumed_pixel_mm, length_words
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.gaps import counted_mean, prepare_around_gaps
from varsfusi.signals.masks import automatic_mask, is_automatic, mask_on
from varsfusi.signals.preparation import admit
from varsfusi.signals.trials import lags_over, one_image_per_block, percent_change

_BASELINE_S = 3.0
_USUAL_END_S = 4.0
_BRIEF_EVENT_S = 2.0
_FEWEST_TRIALS = 3
_UNEVEN_P = 0.05


class RunToDecode(NamedTuple):
    """One run to decode."""

    series: DopplerSeries
    events: pd.DataFrame
    events_path: Path | None = None
    """It is only named in errors."""
    is_test: bool = False
    """If any run is, only those are tested, and only the others trained on."""


def run_names(sources: list[RunToDecode]) -> list[str]:
    return [
        f"run {number}" if source.series.path is None else source.series.path.name
        for number, source in enumerate(sources, 1)
    ]


def late_events_of(sources: list[RunToDecode]) -> list[str]:
    """A warning for each run whose events run past its last image."""
    return [
        f"{name}: {late}"
        for name, source in zip(run_names(sources), sources, strict=True)
        if (late := late_events(source.series, source.events))
    ]


@dataclass
class Session:
    series: DopplerSeries
    """The first run, on whose voxels all are."""
    settings: DecodingSettings
    trials: Trials
    validator: Validator
    """Its labels are numbers: the multicoder's if the classes are directions."""
    names: dict[int, str]
    """By label, in order."""
    directional: bool
    lasts: np.ndarray
    """For each trial, the place among the lags where its decoded window ends."""
    anatomy: np.ndarray
    baselines: np.ndarray
    """(trials, 1, *image): what is still to be taken off each trial to give its change."""
    rest: np.ndarray | None
    """(1, *image): the mean of all baselines. None for signed data, whose change is no percentage."""
    notes: list[str]
    sources: list[RunToDecode]

    @property
    def spatial(self) -> bool:
        return self.series.format != TRACES

    @property
    def unit(self) -> str:
        return "change" if self.rest is None else "change, %"

    def change(self, images: np.ndarray, trials: int | slice = slice(None)) -> np.ndarray:
        """How far some images of these trials differ from their own trial's baseline."""
        difference = images - self.baselines[trials]
        # The divisor is the mean of all baselines. One trial's own is noisy, and would bias the ratio upwards.
        return difference if self.rest is None else percent_change(difference + self.rest, self.rest)

    @property
    def last(self) -> int:
        """Where the decoded window ends in the median trial."""
        return int(np.median(self.lasts))

    @property
    def duration_s(self) -> float | None:
        """How long the usual event lasts, if the events say."""
        durations_s = self.trials.events["duration"].dropna()
        return float(durations_s.median()) if len(durations_s) else None

    @property
    def end_s(self) -> float:
        """From the event to the end of the decoded window, in the mean over the trials."""
        return float(self.trials.own_ends_s[np.arange(len(self.lasts)), self.lasts].mean().round(3))

    def window(self, last: int | None = None) -> np.ndarray:
        """The images of the window that ends at `last`, for a decoder; by default the decoded one."""
        if last is None:
            return neutral(self.decoded(self.trials.images))
        return neutral(self.trials.images[:, _span(self.trials, self.settings, last)])

    def image(self, place: int) -> np.ndarray:
        """The window of the single image at this place among the lags."""
        return neutral(self.trials.images[:, place : place + 1])

    def decoded(self, values: np.ndarray) -> np.ndarray:
        """Each trial's own window of (trials, lags, ...)."""
        return _own_windows(values, self.trials, self.settings, self.lasts)

    def loss_warnings(self) -> list[str]:
        """If the samples that do not count fall unevenly between the classes, the gaps themselves tell the class."""
        lost = np.array([np.isnan(trial).reshape(len(trial), -1).mean(1) for trial in self.trials.images])
        shares = np.column_stack([self.decoded(lost), lost[:, _baseline_lags(self.trials)]]).mean(1)
        labels = self.trials.labels
        by_class = {name: shares[labels == name] for name in np.unique(labels)}
        if not np.ptp(shares) or stats.kruskal(*by_class.values()).pvalue >= _UNEVEN_P:
            return []
        listed = ", ".join(f"{own.mean():.1%} in {name}" for name, own in by_class.items())
        return [
            f"Samples that are lost, excluded or bursts are uneven between the classes ({listed}). "
            "That alone can raise or lower the accuracy, so do not read it as the brain's."
        ]


def neutral(window: np.ndarray) -> np.ndarray:
    """A decoder needs every value. What does not count gets the mean of all trials, which speaks for no class."""
    if not (missing := np.isnan(window)).any():
        return window
    return np.where(missing, np.nan_to_num(counted_mean(window, 0)), window)


def _span(trials: Trials, settings: DecodingSettings, last: int) -> slice:
    """The lags of the window that ends at `last`. A cumulative one starts at the event."""
    event = int(np.sum(trials.lags < 0))
    if settings.cumulative:
        return slice(event if last >= event else 0, last + 1)
    length = max(1, round(settings.window_s / trials.period_s))
    return slice(max(0, last + 1 - length), last + 1)


def _own_windows(
    values: np.ndarray, trials: Trials, settings: DecodingSettings, lasts: np.ndarray
) -> np.ndarray:
    """Each trial's own window of `values` (trials, lags, ...). All are as long as that of the trial that ends first."""
    earliest = int(lasts.min())
    span = _span(trials, settings, earliest)
    if lasts.max() == earliest:
        return values[:, span]
    places = np.arange(span.start, span.stop) + lasts[:, None] - earliest
    return values[np.arange(len(values))[:, None], places]


def _own_ends_s(events: pd.DataFrame) -> np.ndarray:
    """From each event's onset to its end. One that does not say lasts as long as the shortest that does."""
    durations = events["duration"].where(events["duration"] > 0)
    return durations.fillna(durations.min()).fillna(_USUAL_END_S).to_numpy()


def _window_ends(trials: Trials, settings: DecodingSettings, notes: list[str]) -> np.ndarray:
    """For each trial, the place among the lags where its decoded window ends."""
    if settings.at_s is not None:
        return np.full(
            len(trials.events), len(lags_over(settings.before_s, settings.at_s, trials.period_s)) - 1
        )
    ends_s = _own_ends_s(trials.events)
    if np.median(ends_s) < _BRIEF_EVENT_S:
        notes.append(
            "The window ends with each event, before blood has answered one so brief. --at S ends it later."
        )
    is_complete = trials.own_ends_s <= ends_s[:, None] + 1e-3 * trials.period_s
    return (is_complete.sum(1) - 1).clip(0)


def _baseline_lags(trials: Trials) -> np.ndarray:
    return np.isin(trials.lags, lags_over(_BASELINE_S, 0, trials.period_s)[:-1])


def _baselines(trials: Trials) -> np.ndarray:
    """(trials, 1, *image): the mean before each event."""
    return counted_mean(trials.images[:, _baseline_lags(trials)], 1)[:, None]


def _with_enough_images(trials: Trials, settings: DecodingSettings, notes: list[str]) -> Trials:
    """The trials in which half of the decoded window counts, and some of the baseline."""
    if (counted := trials.counted).all():
        return trials
    in_window = _own_windows(counted, trials, settings, _window_ends(trials, settings, notes))
    kept = (in_window.mean(1) >= 0.5) & counted[:, _baseline_lags(trials)].any(1)
    notes.append(
        f"{np.sum(~counted)} of the trials' {counted.size} images are lost or excluded, and do not count."
    )
    if kept.all():
        return trials
    notes.append(f"{np.sum(~kept)} trial(s) lack their baseline or most of their window, and are left out.")
    return trials.only(np.flatnonzero(kept))


def _decoder(settings: DecodingSettings, directions: dict[str, int] | None) -> str:
    if settings.decoder == "multicoder" and directions is None:
        raise InputError(
            "the multicoder needs directions", "Name the classes by angle (0, 45, ...) or as up-left."
        )
    if settings.decoder != "auto":
        return settings.decoder
    return "multicoder" if directions and len(directions) == 8 else "pcalda"


def _run_trials(
    source: RunToDecode,
    settings: DecodingSettings,
    at_s: float,
    classes: list[str],
    is_alone: bool,
    notes: list[str],
) -> RunTrials:
    series = source.series
    events = source.events
    with blame(source.events_path or series.path):
        trials = cut_trials(series, events, settings.before_s, at_s, settings.after_s or at_s + 4)
        if missing := len(events) - len(trials.events):
            notes.append(f"{missing} trial(s) are not whole in the series, and are left out.")
    images = trials.images.reshape(-1, *series.image_shape)
    with blame(series.path):
        is_power = admit(series, images)
    if settings.motion != "none":
        # A given mask was drawn on the first run, and need not fit another before that is aligned.
        mask = settings.mask if is_alone or is_automatic(settings.mask) else None
        with blame(series.path):
            motion = prepare_around_gaps(images, series.grid, settings.motion, mask, is_power).motion
        assert motion is not None
        shift_mm = np.linalg.norm(motion.matrices[:, :-1, -1], axis=1).max()
        shift = length_words(shift_mm, assumed_pixel_mm(series.pixel_size_mm))
        notes.append(f"Motion correction moved images by up to {shift}.")
    if spoiled := mark_spoiled(trials, is_power):
        notes.append(f"{spoiled} image(s) are bursts, dips or of another plane, and are excluded.")
    with blame(source.events_path or series.path):
        trials = _with_enough_images(trials, settings, notes)
        trials = usable_trials(trials, classes, _FEWEST_TRIALS if is_alone else 2, settings, notes)
    return RunTrials(series, trials, _window_ends(trials, settings, notes))


def _checked(source: RunToDecode, settings: DecodingSettings, notes: list[str]) -> RunToDecode:
    """Upright, with one image per bin, and with the events to decode."""
    with blame(source.series.path):
        series = one_image_per_block(source.series.upright(), settings.bin_s)
        if series.format == TRACES and (
            settings.motion != "none" or settings.augment or settings.mask is not None
        ):
            raise InputError("holds traces", "Leave out --motion-correction, --augment and --mask.")
    notes += [*series.assumptions, *source.events.attrs.get("doubts", [])]
    with blame(source.events_path or series.path):
        return source._replace(series=series, events=labelled_events(source.events, settings, notes))


def _blocks(trials: Trials, labels: np.ndarray, run_count: int, notes: list[str]) -> np.ndarray | None:
    runs = trials.events["run"].to_numpy() if run_count > 1 else np.zeros(len(labels))
    if (blocks := class_blocks(labels, trials.events["onset"].to_numpy(), runs)) is not None:
        notes.append(
            f"The trials come in {blocks.max() + 1} blocks of one class. For chance, each counts once."
        )
    return blocks


def _folds(
    sources: list[RunToDecode],
    trials: Trials,
    labels: np.ndarray,
    blocks: np.ndarray | None,
    settings: DecodingSettings,
) -> list[Fold]:
    if len(sources) == 1:
        if blocks is not None and (folds := folds_by_block(labels, blocks, settings.folds)):
            return folds
        strata = trials.events[STRATUM].to_numpy()
        return stratified_folds(labels, settings.folds, settings.seed, strata if strata.any() else None)
    runs = trials.events["run"].to_numpy() - 1
    if (is_test := np.array([source.is_test for source in sources])[runs]).any():
        return [(np.flatnonzero(~is_test), np.flatnonzero(is_test))]
    return folds_by_run(runs, settings.folds)


def pooled_session(sources: list[RunToDecode], settings: DecodingSettings) -> Session:
    """Cut the trials and draw the folds. With several runs, a fold tests whole runs."""
    notes: list[str] = []
    sources = [_checked(source, settings, notes) for source in sources]
    series = sources[0].series
    events = pd.concat([source.events for source in sources])
    mask = (
        None if settings.mask is None or is_automatic(settings.mask) else mask_on(settings.mask, series.grid)
    )
    at_s = settings.at_s or float(_own_ends_s(events).max())
    classes = list(events["trial_type"].unique())
    with blame(sources[0].events_path or series.path):
        directions = direction_labels(classes)
        decoder = _decoder(settings, directions)
    runs = [_run_trials(source, settings, at_s, classes, len(sources) == 1, notes) for source in sources]
    trials, lasts = pooled(runs, settings.align)
    anatomy = np.nan_to_num(counted_mean(trials.images, (0, 1), float))
    baselines = _baselines(trials)
    is_power = series.holds_power(trials.images)
    rest = counted_mean(baselines, 0) if is_power else None
    if settings.subtract_baseline:
        trials.images -= baselines
        baselines[:] = 0
    codes = directions or {name: code for code, name in enumerate(sorted(classes))}
    labels = np.array([codes[name] for name in trials.labels])
    mask = automatic_mask(anatomy, is_power) if is_automatic(settings.mask) else mask
    blocks = _blocks(trials, labels, len(sources), notes)
    folds = _folds(sources, trials, labels, blocks, settings)
    validator = Validator(labels, folds, decoder, mask, settings.select_voxels, settings.augment, blocks)
    names = dict(sorted((code, name) for name, code in codes.items()))
    notes = list(dict.fromkeys(notes))
    return Session(
        series,
        settings,
        trials,
        validator,
        names,
        directions is not None,
        lasts,
        anatomy,
        baselines,
        rest,
        notes,
        sources,
    )


def prepare_session(series: DopplerSeries, events: pd.DataFrame, settings: DecodingSettings) -> Session:
    """The session to decode, when there is only one run."""
    return pooled_session([RunToDecode(series, events)], settings)
