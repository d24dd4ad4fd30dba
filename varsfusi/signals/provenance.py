"""What the making of a series means for any analysis of it."""

from collections.abc import Iterable

from varsfusi.io.late_events import is_timed_without_gaps
from varsfusi.io.series import PlainSeries

_LEAST_GAIN = 0.7
_ASSUMED_TIMES = (
    "The block period was never given, so the images are timed as if the blocks had no gaps. If the scanner "
    "paused between blocks, every time and frequency here is wrong: reconstruct again with --block-period S."
)


def _gain_warnings(series: Iterable[PlainSeries]) -> list[str]:
    """One warning, if the network that made any of these series shrinks small responses."""
    gains = [item.metadata.get("SmallResponseGain") for item in series]
    if not (low := [gain for gain in gains if isinstance(gain, int | float) and gain < _LEAST_GAIN]):
        return []
    return [
        f"The network that made these images keeps {min(low):.0%} of a response of one pixel (SmallResponseGain). "
        "Small responses read too weak and too wide, and neighbouring pixels are not independent."
    ]


def provenance_warnings(series: Iterable[PlainSeries]) -> list[str]:
    """Each once, however many series it applies to. Without events, nothing else would reveal assumed times."""
    series = list(series)
    of_times = [_ASSUMED_TIMES] if any(map(is_timed_without_gaps, series)) else []
    return of_times + _gain_warnings(series)
