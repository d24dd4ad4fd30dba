"""The lag of a response, chosen so that its correlation does not profit from the choice.

The best of 25 lags correlates even with noise. So each half of a series gets the lag that is best in the other.
"""

from collections.abc import Callable, Sequence

import numpy as np

_USUAL_LAG_S = 2.0
Halves = Sequence[tuple[np.ndarray, np.ndarray]]
"""For each slice, two masks over its images."""


def usual_lag(lags_s: np.ndarray) -> int:
    """The place of the lag to take when there are too few events to choose one on."""
    return int(np.abs(lags_s - _USUAL_LAG_S).argmin())


def halves(boxcar: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Two masks over the images, which meet just before the middle event. None if there is a single event."""
    starts = np.flatnonzero(np.diff(boxcar > 0, prepend=False) & (boxcar > 0))
    if len(starts) < 2:
        return None
    first = np.arange(len(boxcar)) < starts[len(starts) // 2]
    return first, ~first


def held_out(
    boxcars: Sequence[np.ndarray], parts: Halves, score: Callable[[list[np.ndarray]], np.ndarray]
) -> list[np.ndarray]:
    """For each slice, a regressor whose two halves each have the lag, and the sign, that the other half prefers.

    Args:
        boxcars: For each slice, (lags, images).
        score: From a mask for each slice to a number for each lag. The largest size wins, and gives the sign.
    """
    regressors = [np.zeros(lagged.shape[1]) for lagged in boxcars]
    for choosing, using in ((0, 1), (1, 0)):
        scores = score([masks[choosing] for masks in parts])
        best = int(np.abs(scores).argmax())
        for regressor, lagged, masks in zip(regressors, boxcars, parts, strict=True):
            chosen = lagged[best, masks[using]]
            regressor[masks[using]] = np.sign(scores[best]) * (chosen - chosen.mean())
    return regressors
