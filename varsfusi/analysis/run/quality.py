"""Quality control of trials by the four criteria of Huang et al., and signal indices.

A rule that saw a trial's response would select by outcome. So tSNR and the common mode are of the time before
the event, and a burst is measured against the run's usual image.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.analysis.pipeline import Quality, Runs
from varsfusi.signals.statistics import correlations
from varsfusi.signals.trials import period_s

_FEWEST_BASELINE = 3
_SHORTEST_STIMULATION_S = 3.0  # blood answers a brief event after it has ended
_COMMON_IMAGES = 8  # fewer would correlate by chance
_USUAL_CNR = 0.2
_USUAL_TSNR = 5.0
_SHARE_OF_THE_RUNS_TSNR = 0.75


class Span(NamedTuple):
    """A trial's images. Its baseline runs from `start` to `onset`, and its stimulation on to `offset`."""

    start: int
    onset: int
    offset: int
    stop: int

    @property
    def judged(self) -> bool:
        return self.onset - self.start >= 2 and self.offset > self.onset


def trial_spans(events: pd.DataFrame, times_s: np.ndarray, runs: Runs) -> list[Span]:
    """A trial ends `after_s` after its event, or where the next one's baseline begins."""
    onsets, durations = events["onset"].to_numpy(), events["duration"].to_numpy()
    baseline_s = max(runs.baseline_s, _FEWEST_BASELINE * period_s(times_s))
    moments = (
        onsets - baseline_s,
        onsets,
        onsets + durations.clip(_SHORTEST_STIMULATION_S),
        onsets + durations + runs.after_s,
    )
    start, onset, offset, stop = np.searchsorted(times_s, moments)
    stop = np.maximum(offset, np.minimum(stop, [*start[1:], len(times_s)]))
    return [Span(*map(int, places)) for places in zip(start, onset, offset, stop, strict=True)]


def is_flooded(shares: np.ndarray, quality: Quality) -> np.ndarray:
    """The burst criterion, for these shares of the voxels at `burst_ratio` times their usual power."""
    return (shares >= quality.burst_share) & (shares > 0)


def _common_mode(trial: np.ndarray, quality: Quality) -> float:
    for axis in range(1, trial.ndim):
        bounds = np.unique(np.linspace(0, trial.shape[axis], quality.subblocks + 1).astype(int))
        trial = np.stack(
            [trial[(slice(None),) * axis + (slice(*span),)].sum(axis) for span in pairwise(bounds)], axis
        )
    courses = trial.reshape(len(trial), -1).T
    courses = courses[courses.std(1) > 0]
    if len(courses) < 2:
        return np.nan
    together = np.count_nonzero(correlations(courses, courses) >= quality.common_correlation - 1e-12)
    return (together - len(courses)) / (len(courses) * (len(courses) - 1))


def _measure(
    images: np.ndarray, span: Span, sound: np.ndarray, quality: Quality, power: bool
) -> dict[str, float]:
    baseline, active = (
        images[part][sound[part]] for part in (slice(span.start, span.onset), slice(span.onset, span.offset))
    )
    if len(baseline) < 2 or not len(active):
        return {}
    rest = baseline.mean(0, dtype=float)
    deviation = baseline.std(0, ddof=1, dtype=float)
    live = deviation > 1e-7 * np.abs(rest)
    if not live.any():
        return {}
    rise = ((active.mean(0, dtype=float) - rest)[live] / deviation[live]).ravel()
    best = np.partition(rise, -(count := max(1, round(quality.cnr_share * len(rise)))))[-count:]
    found = {"cnr": best.mean()}
    before = np.flatnonzero(sound[: span.onset])[-max(len(baseline), _COMMON_IMAGES) :]
    if len(before) >= _COMMON_IMAGES:
        found["common_mode"] = _common_mode(images[before], quality)
    if power:
        found["cv"] = np.median(deviation[live] / rest[live])
        if len(baseline) >= _FEWEST_BASELINE:
            found["tsnr"] = np.mean(rest[live] / deviation[live])
    return found


def _least_tsnr(tsnrs: pd.Series, quality: Quality) -> float:
    """Speckle alone keeps sharp images of 32 frames near 5. There, only a trial that is worse than its run fails."""
    if quality.min_tsnr is not None:
        return quality.min_tsnr
    return min(_USUAL_TSNR, _SHARE_OF_THE_RUNS_TSNR * tsnrs.median()) if tsnrs.notna().any() else _USUAL_TSNR


def judge_trials(
    images: np.ndarray,
    events: pd.DataFrame,
    spans: list[Span],
    sound: np.ndarray,
    flooded: np.ndarray,
    quality: Quality,
) -> pd.DataFrame:
    """A row per event, with its measures, `accepted` and `reason`.

    Args:
        sound: Which images count. A trial fails if most of its stimulation's do not.
        flooded: Each image's share of bursting voxels. NaN for signed data, whose ratios mean nothing.
    """
    power = not np.isnan(flooded).all()
    measures = [_measure(images, span, sound, quality, power) if span.judged else {} for span in spans]
    table = pd.DataFrame(measures, columns=["burst_share", "tsnr", "cv", "cnr", "common_mode"], dtype=float)
    table["burst_share"] = [
        flooded[span.start : span.stop].max() if span.judged else np.nan for span in spans
    ]
    failed = {
        "burst": is_flooded(table["burst_share"].to_numpy(float), quality),
        "tSNR": table["tsnr"] < _least_tsnr(table["tsnr"], quality),
        "CNR": table["cnr"] < (-np.inf if quality.min_cnr is None else quality.min_cnr),
        "common mode": table["common_mode"] >= quality.common_share,
        "missing images": [
            2 * sound[span.onset : span.offset].sum() < span.offset - span.onset for span in spans
        ],
    }
    reasons = np.empty(len(spans), object)
    for trial in range(len(spans)):
        reasons[trial] = ", ".join(name for name, fails in failed.items() if fails[trial])
    inside = np.array([span.offset > span.onset for span in spans], bool)
    accepted = ((reasons == "") | (not quality.reject)) & inside
    if quality.min_cnr is None:
        for low in np.flatnonzero(table["cnr"] < _USUAL_CNR):
            reasons[low] = f"{reasons[low]} (low CNR is only noted)".lstrip()
    reasons[np.array([not span.judged for span in spans], bool)] = "not judged: no baseline"
    reasons[~inside] = "outside the run"
    about = events[["onset", "duration", "trial_type"]].assign(accepted=accepted, reason=reasons)
    return about.join(table).rename_axis("trial").reset_index().assign(trial=lambda rows: rows["trial"] + 1)


def signal_indices(course: np.ndarray, spans: list[Span]) -> dict[str, float]:
    """OfUSA's five indices of one time course in percent, NaN where it does not count.

    SNR, CNR and d' are means over the trials.

    `inverse_noise` is one over the baselines' mean deviation. `inverse_trial_deviation` is one over the deviation
    from trial to trial of the response above its baseline, averaged over the stimulation.
    """
    rows, responses = [], []
    for span in (span for span in spans if span.judged):
        rest, active = course[span.start : span.onset], course[span.onset : span.offset]
        rest = rest[np.isfinite(rest)]
        active = pd.Series(active).dropna()
        if len(rest) < 2 or active.empty:
            continue
        rise = abs(active.mean() - rest.mean())
        noise = rest.std(ddof=1) or np.nan
        pooled = np.sqrt((noise**2 + active.var(ddof=1 if len(active) > 1 else 0)) / 2)
        rows.append((abs(active.mean()) / noise, rise / noise, rise / pooled, noise))
        responses.append(active - rest.mean())
    means = pd.DataFrame(rows, columns=["snr", "cnr", "d_prime", "noise"], dtype=float).mean().to_dict()
    means["inverse_noise"] = 1 / means.pop("noise")
    return means | {"inverse_trial_deviation": 1 / (pd.DataFrame(responses).std().mean() or np.nan)}
