"""What the making of a series means for any analysis of it."""

from collections.abc import Iterable

from varsfusi.io.series import PlainSeries

_LEAST_GAIN = 0.7


def gain_warnings(series: Iterable[PlainSeries]) -> list[str]:
    """One warning, if the network that made any of these series shrinks small responses."""
    gains = [item.metadata.get("SmallResponseGain") for item in series]
    if not (low := [gain for gain in gains if isinstance(gain, int | float) and gain < _LEAST_GAIN]):
        return []
    return [
        f"The network that made these images keeps {min(low):.0%} of a response of one pixel (SmallResponseGain). "
        "Small responses read too weak and too wide, and neighbouring pixels are not independent."
    ]
