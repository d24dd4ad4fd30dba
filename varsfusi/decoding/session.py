"""One recording made ready to decode: its settings, its trials and its folds."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.decoding.directions import direction_labels
from varsfusi.decoding.estimators import DECODERS
from varsfusi.decoding.validation import Validator, balanced, stratified_folds
from varsfusi.errors import InputError, at_least, blame, choose
from varsfusi.io.formats.traces import NAME as TRACES
from varsfusi.io.series import DopplerSeries
from varsfusi.signals.masks import MaskLike, mask_on
from varsfusi.signals.registration import correct_motion
from varsfusi.signals.statistics import CORRECTIONS
from varsfusi.signals.trials import Trials, align, cut_trials, lags_over, one_image_per_block, percent_change

_BASELINE_S = 3.0
_USUAL_END_S = 4.0
_BRIEF_EVENT_S = 2.0
_MAX_CLASSES = 32
_FEWEST_TRIALS = 3


@dataclass
class Settings:
    """The flags of `varsfusi decode`, which describes them."""

    decoder: str = "auto"
    classes: list[str] = field(default_factory=list)
    window_s: float = 4.0
    at_s: float | None = None
    before_s: float = 4.0
    after_s: float | None = None
    bin_s: float = 0.2
    cumulative: bool = False
    folds: int = 10
    balance: bool = True
    motion_correction: bool = False
    subtract_baseline: bool = False
    mask: MaskLike | None = None
    select_voxels: bool = False
    augment: bool = False
    permutations: int = 200
    searchlight_radius_mm: float = 0.2
    correction: str = "fdr"
    alpha: float = 0.05
    seed: int = 0

    def __post_init__(self) -> None:
        choose("decoder", self.decoder, "auto", *DECODERS)
        choose("correction", self.correction, *CORRECTIONS)
        at_least(self, "", 1e-3, "window_s", "at_s", "before_s", "after_s")
        at_least(self, "", 0, "bin_s", "permutations", "searchlight_radius_mm")
        at_least(self, "", 2, "folds")
        if not 0 < self.alpha < 1:
            raise InputError(f"expected an alpha between 0 and 1, found {self.alpha}")


@dataclass
class Session:
    series: DopplerSeries
    settings: Settings
    trials: Trials
    validator: Validator
    """Its labels are numbers: the multicoder's if the classes are directions."""
    names: dict[int, str]
    """By label, in order."""
    directional: bool
    lasts: np.ndarray
    """For each trial, the place among the lags where its decoded window ends."""
    anatomy: np.ndarray
    change: np.ndarray
    """Like the trials' images: percent change from the baseline, or the difference for signed data."""
    unit: str
    notes: list[str]

    @property
    def spatial(self) -> bool:
        return self.series.format != TRACES

    @property
    def last(self) -> int:
        """Where the decoded window ends in the median trial."""
        return int(np.median(self.lasts))

    def span(self, last: int) -> slice:
        """The lags of the window that ends at `last`. A cumulative one starts at the event."""
        event = int(np.sum(self.trials.lags < 0))
        if self.settings.cumulative:
            return slice(event if last >= event else 0, last + 1)
        return slice(
            max(0, last + 1 - max(1, round(self.settings.window_s / self.trials.period_s))), last + 1
        )

    def window(self, last: int | None = None) -> np.ndarray:
        """The images of the window that ends at `last`; by default the decoded one."""
        return self.decoded(self.trials.images) if last is None else self.trials.images[:, self.span(last)]

    def decoded(self, values: np.ndarray) -> np.ndarray:
        """Each trial's own window of (trials, lags, ...). All are as long as that of the trial that ends first."""
        earliest = int(self.lasts.min())
        span = self.span(earliest)
        if self.lasts.max() == earliest:
            return values[:, span]
        return values[
            np.arange(len(values))[:, None], np.arange(span.start, span.stop) + self.lasts[:, None] - earliest
        ]


def _chosen_events(events: pd.DataFrame, classes: list[str], notes: list[str]) -> pd.DataFrame:
    if (unnamed := int(events["trial_type"].isna().sum())) and not events.attrs.get("doubts"):
        notes.append(f"{unnamed} event(s) have no trial_type, and are left out.")
    events = events.dropna(subset="trial_type")
    for name in classes:
        choose("class", name, *events["trial_type"].unique()[:_MAX_CLASSES])
    events = events[events["trial_type"].isin(classes)] if classes else events
    if not 2 <= (count := events["trial_type"].nunique()) <= _MAX_CLASSES:
        raise InputError(
            f"expected 2 to {_MAX_CLASSES} classes, found {count}", "Name them in a trial_type column."
        )
    if events["onset"].duplicated().any():  # a twin in the training set would give a test trial away
        twice = events["onset"][events["onset"].duplicated()].iloc[0]
        raise InputError(f"has two trials at {twice:g} s", "Remove one, or choose with --classes.")
    return events


def _own_ends_s(events: pd.DataFrame) -> np.ndarray:
    """From each event's onset to its end. One that does not say lasts as long as the shortest that does."""
    durations = events["duration"].where(events["duration"] > 0)
    return durations.fillna(durations.min()).fillna(_USUAL_END_S).to_numpy()


def _last_complete(series: DopplerSeries, trials: Trials, ends_s: np.ndarray) -> np.ndarray:
    """For each trial, the place among the lags of the last image that is complete `ends_s` after its onset."""
    onsets_s = trials.events["onset"].to_numpy()
    first = align(np.asarray(series.onsets_s), onsets_s, trials.lags[:1])[:, 0]
    image_ends_s = np.asarray(series.onsets_s) + (series.image_duration_s or trials.period_s)
    complete = np.searchsorted(image_ends_s, onsets_s + ends_s + 1e-3 * trials.period_s, "right")
    return (complete - 1 - first).clip(0, len(trials.lags) - 1)


def _usable(trials: Trials, events: pd.DataFrame, settings: Settings, notes: list[str]) -> Trials:
    if missing := len(events) - len(trials.events):
        notes.append(f"{missing} trial(s) are not whole in the series, and are left out.")
    counts = trials.events["trial_type"].value_counts().reindex(events["trial_type"].unique(), fill_value=0)
    if counts.min() < _FEWEST_TRIALS:
        raise InputError(
            f"the class {counts.idxmin()!r} has {counts.min()} trial(s) in the series, and needs {_FEWEST_TRIALS}",
            "Check its spelling and the onsets, or choose the others with --classes.",
        )
    if settings.balance and counts.nunique() > 1:
        notes.append(f"Classes are balanced to {counts.min()} trials each.")
        return trials.only(balanced(trials.labels, np.random.default_rng(settings.seed)))
    return trials


def _window_ends(series: DopplerSeries, trials: Trials, settings: Settings, notes: list[str]) -> np.ndarray:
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
    return _last_complete(series, trials, ends_s)


def _baselines(trials: Trials) -> np.ndarray:
    """(trials, 1, *image): the mean before each event."""
    early = np.isin(trials.lags, lags_over(_BASELINE_S, 0, trials.period_s)[:-1])
    return trials.images[:, early].mean(1, keepdims=True)


def _change(images: np.ndarray, baselines: np.ndarray) -> tuple[np.ndarray, str]:
    """From each trial's baseline, and its unit."""
    if images.min() < 0:
        return images - baselines, "change"
    # The divisor is the mean of all baselines. One trial's own is noisy, and would bias the ratio upwards.
    return percent_change(images - baselines + baselines.mean(0), baselines.mean(0)), "change, %"


def _decoder(settings: Settings, directions: dict[str, int] | None) -> str:
    if settings.decoder == "multicoder" and directions is None:
        raise InputError(
            "the multicoder needs directions", "Name the classes by angle (0, 45, ...) or as up-left."
        )
    if settings.decoder != "auto":
        return settings.decoder
    return "multicoder" if directions and len(directions) == 8 else "pcalda"


def prepare_session(
    series: DopplerSeries, events: pd.DataFrame, settings: Settings, events_path: Path | None = None
) -> Session:
    """Cut the trials and draw the folds. `events_path` is only named in errors."""
    with blame(series.path):
        series = one_image_per_block(series.upright(), settings.bin_s)
        if series.format == TRACES and (
            settings.motion_correction or settings.augment or settings.mask is not None
        ):
            raise InputError("holds traces", "Leave out --motion-correction, --augment and --mask.")
    notes = [*series.assumptions, *events.attrs.get("doubts", [])]
    mask = None if settings.mask is None else mask_on(settings.mask, series.grid)
    with blame(events_path or series.path):
        events = _chosen_events(events, settings.classes, notes)
        at_s = settings.at_s or float(_own_ends_s(events).max())
        trials = cut_trials(series, events, settings.before_s, at_s, settings.after_s or at_s + 4)
        trials = _usable(trials, events, settings, notes)
        lasts = _window_ends(series, trials, settings, notes)
        directions = direction_labels(trials.labels)
        decoder = _decoder(settings, directions)
    if settings.motion_correction:
        shifts = correct_motion(trials.images.reshape(-1, *series.image_shape), series.pixel_size_mm)
        notes.append(f"Motion correction moved images by up to {shifts.max():.3f} mm.")
    anatomy, baselines = trials.images.mean((0, 1), dtype=float), _baselines(trials)
    change, unit = _change(trials.images, baselines)
    if settings.subtract_baseline:
        trials.images -= baselines
    codes = directions or {name: code for code, name in enumerate(np.unique(trials.labels).tolist())}
    labels = np.array([codes[name] for name in trials.labels])
    folds = stratified_folds(labels, settings.folds, settings.seed)
    validator = Validator(labels, folds, decoder, mask, settings.select_voxels, settings.augment)
    names = dict(sorted((code, name) for name, code in codes.items()))
    return Session(
        series,
        settings,
        trials,
        validator,
        names,
        directions is not None,
        lasts,
        anatomy,
        change,
        unit,
        notes,
    )
