"""Events that run past the last image: why that most likely is, and what cures it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.series import PlainSeries

BLOCKS = "SourceBlocks"
"""The sidecar's key for the number of blocks in the recording."""
ASSUMED_PERIOD = "AssumedBlockPeriod"
"""And for a block's length in seconds, if no block period was known and the blocks were timed without gaps."""
_MILLISECONDS_RATIO = 200  # no rig pauses for so many times the length of its blocks
_WRONG_RATE_RATIO = 1.5


def timed_without_gaps_s(metadata: Mapping[str, Any], end_s: float) -> float | None:
    """The recording's length, if images that end at `end_s` still have times that assumed its gaps away."""
    period_s, blocks = metadata.get(ASSUMED_PERIOD), metadata.get(BLOCKS)
    if not isinstance(period_s, int | float) or not isinstance(blocks, int):
        return None
    return blocks * period_s if end_s <= 1.01 * blocks * period_s else None


def is_timed_without_gaps(series: PlainSeries) -> bool:
    """Whether its times still rest on the assumption that its blocks had no gaps."""
    if series.onsets_s is None:
        return False
    return timed_without_gaps_s(series.metadata, series.ends_s()[-1]) is not None


def _wrong_rate(metadata: Mapping[str, Any]) -> tuple[str, str]:
    """The setting that gave the images their times, and how to mend it."""
    if metadata.get(BLOCKS) == 1:
        return "frame rate", (
            "reconstruct again with --frame-rate HZ, which is the rate of compounded frames and not of pulses"
        )
    if BLOCKS in metadata:
        return "block period", "reconstruct again with --block-period S, from one block's start to the next"
    return "frame rate or image period", "give the time from one image to the next with --image-period S"


def _likely_cause(onsets_s: pd.Series, start_s: float, end_s: float, metadata: Mapping[str, Any]) -> str:
    first_s = onsets_s.min()
    last_s = onsets_s.max()
    length_s = end_s - start_s
    ratio = (last_s - start_s) / length_s
    gapless_s = timed_without_gaps_s(metadata, end_s)
    if gapless_s is not None and last_s >= 0.9 * gapless_s and ratio < _MILLISECONDS_RATIO:
        return (
            "Most likely the block period was never given, so the blocks were timed as if they had no gaps. "
            "Reconstruct again with --block-period S, from one block's start to the next: these events need at "
            f"least {last_s / metadata[BLOCKS]:.3g} s. If there were no gaps, the frame rate is wrong "
            "(--frame-rate), or the recording was cut short."
        )
    also = "" if gapless_s is None else " The block period was never given either (--block-period)."
    if first_s >= end_s and 0 < last_s - first_s <= length_s:
        return (
            "Most likely the onsets are on another clock, such as the time of day. "
            f"Subtract the time at which the recording began.{also}"
        )
    if ratio >= _MILLISECONDS_RATIO:
        return (
            "Most likely the table is in milliseconds. Name its columns onset_ms and duration_ms, "
            f"or divide them by 1000.{also}"
        )
    setting, cure = _wrong_rate(metadata)
    if ratio >= _WRONG_RATE_RATIO:
        return (
            f"Most likely the {setting} is wrong, since the events take {ratio:.1f} times as long as the images: "
            f"{cure}. If it is right, the recording was cut short, or these are another run's events."
        )
    return (
        "Most likely the recording was cut short. Check that all of it was copied, or remove those events from "
        f"the table. If it is whole, the {setting} is wrong: {cure}."
    )


def late_events_between(
    events: pd.DataFrame | None, start_s: float, end_s: float, metadata: Mapping[str, Any]
) -> str | None:
    """A warning, if images from `start_s` to `end_s` with this sidecar miss half or more of any event."""
    if events is None or end_s <= start_s:
        return None
    middles_s = events["onset"] + events["duration"].fillna(0) / 2
    if not (count := int((middles_s > end_s).sum())):
        return None
    found = (
        f"{count} of {len(events)} events run past the last image: the images end at {end_s:.4g} s, "
        f"and the last event begins at {events['onset'].max():.10g} s."
    )
    if events["duration"].median() > end_s - start_s and events["onset"].max() < end_s:
        return f"{found} Most likely the durations are in milliseconds. Name that column duration_ms."
    return f"{found} {_likely_cause(events['onset'], start_s, end_s, metadata)}"


def late_events(series: PlainSeries, events: pd.DataFrame | None) -> str | None:
    """The same of a series. One without times, or a single image, has no clock to compare with."""
    if series.onsets_s is None or len(series) < 2:
        return None
    return late_events_between(events, series.onsets_s[0], series.ends_s()[-1], series.metadata)


@contextmanager
def blame_late_events(warning: str | None) -> Iterator[None]:
    """Late events leave too few trials, which fails in many ways. Any such error then names the cause too."""
    try:
        yield
    except InputError as error:
        if warning is not None:
            error.remedy = f"{error.remedy} {warning}".lstrip()
        raise
