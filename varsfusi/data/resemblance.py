"""Whether given Doppler images look like the power of their own IQ: the same way up, and at the same level."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter

from varsfusi.doppler.clutter import power_doppler
from varsfusi.doppler.sampling import usual_rank
from varsfusi.errors import InputError

_AS_GIVEN = "as given"
_TREND_PIXELS = 4
_CLEAR_CORRELATION = 0.3
_CLEAR_GAIN = 0.2
_CHANCE_DEVIATIONS = 6  # of the correlation of unrelated images, which is 1 / sqrt(pixels)
_UNLIKE_CORRELATION = 0.15
_LEVEL_DB = 13


def _own_powers(iq: np.ndarray) -> list[np.ndarray]:
    """At several ranks: the user's is unknown, and in a few frames tissue fills more than the usual tenth."""
    frames = len(iq)
    ranks = {usual_rank(frames), max(1, frames // 4), frames // 2}
    return [power_doppler(iq, rank) for rank in sorted(ranks) if rank < frames]


def _detail(power: np.ndarray) -> np.ndarray:
    """The log image without its trend, at unit norm. Power falls with depth in a mirrored image too."""
    if power.max() == power.min():
        return np.zeros(power.shape)
    level = np.log(np.maximum(power, np.percentile(power[power > 0], 1)), dtype=float)
    detail = level - gaussian_filter(level, _TREND_PIXELS)
    detail -= detail.mean()
    return detail / max(float(np.linalg.norm(detail)), 1e-6)


def _orientations(image: np.ndarray) -> dict[str, np.ndarray]:
    """The image after each way of turning it that keeps its shape."""
    directions = (
        ["in depth", "in elevation", "left to right"] if image.ndim == 3 else ["in depth", "left to right"]
    )
    transposed = image.swapaxes(0, -1)
    turned = {_AS_GIVEN: image}
    if transposed.shape == image.shape:
        turned["transposed"] = transposed
    for count in range(1, image.ndim + 1):
        for axes in combinations(range(image.ndim), count):
            flip = "flipped " + " and ".join(directions[axis] for axis in axes)
            turned[flip] = np.flip(image, axes)
            if "transposed" in turned:
                turned[f"transposed and then {flip}"] = np.flip(transposed, axes)
    return turned


def _level_db(image: np.ndarray, powers: list[np.ndarray]) -> float:
    """How far the image's mean lies outside the range of the block's own."""
    means = [float(power.mean(dtype=float)) for power in powers]
    given = float(image.mean(dtype=float))
    nearest = float(np.clip(given, min(means), max(means)))
    return float(10 * np.log10(max(given, 1e-45) / max(nearest, 1e-45)))


def _judge_orientation(correlations: dict[str, float], pixels: int, what: str) -> None:
    best = max(correlations, key=correlations.__getitem__)
    as_given = correlations[_AS_GIVEN]
    clear = max(_CLEAR_CORRELATION, as_given + _CLEAR_GAIN, _CHANCE_DEVIATIONS / pixels**0.5)
    if correlations[best] > clear:
        raise InputError(
            f"{what} fit their IQ better when {best}: they then correlate with its power by "
            f"{correlations[best]:.2f}, and as given by {as_given:.2f}",
            f"Save them {best}, or check the IQ's axes (data.axes). data.target=reference ignores given images.",
        )
    if as_given < _UNLIKE_CORRELATION:
        warnings.warn(
            f"{what} do not resemble the power of their IQ (correlation {as_given:.2f}). Check that they belong to "
            "these blocks, and that the IQ's axes are right (data.axes).",
            stacklevel=2,
        )


def check_images(pairs: Iterable[tuple[np.ndarray, np.ndarray]], what: str) -> None:
    """`pairs` has IQ blocks with their images, and `what` names the images in messages."""
    correlations = defaultdict(list)
    levels_db = []
    for iq, image in pairs:
        powers = _own_powers(iq)
        levels_db.append(_level_db(image, powers))
        own_details = [_detail(power) for power in powers]
        detail = _detail(image)
        if detail.any() and np.any(own_details):
            for name, turned in _orientations(detail).items():
                correlations[name].append(max(np.vdot(turned, own) for own in own_details))
    if correlations:
        _judge_orientation(
            {name: float(np.mean(each)) for name, each in correlations.items()}, image.size, what
        )
    if abs(level_db := float(np.median(levels_db))) > _LEVEL_DB:
        warnings.warn(
            f"{what} lie {abs(level_db):.0f} dB {'above' if level_db > 0 else 'below'} the power of their IQ, as a "
            "sum over frames or a normalised image may. Targets should be the mean over frames of |filtered IQ|^2.",
            stacklevel=2,
        )
