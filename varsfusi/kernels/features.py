"""From a window's component powers to the real-time network's features, in one pass."""

import math

import numpy as np
from numba import float32, int32, prange

from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import COLUMNS, ROWS, multiply_block

_CHUNK = 272  # pixels; rows of a power of two would compete for the same places in the cache
_ROOT_HALF_BITS = 0x3F3504F3


@step
def _log(value: float) -> np.float32:
    """Of a positive float32, to its precision. The library's own does not go into vector instructions."""
    bits = np.float32(value).view(np.int32)
    exponent = int32(bits - _ROOT_HALF_BITS) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)  # from sqrt(1/2) to sqrt(2)
    ratio = (mantissa - float32(1)) / (mantissa + float32(1))
    square = ratio * ratio
    series = float32(2) + square * (float32(2 / 3) + square * (float32(2 / 5) + square * float32(2 / 7)))
    return ratio * series + float32(int32(exponent)) * float32(math.log(2))


@step
def _log_ratios(band: np.ndarray, estimate: np.ndarray, level: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(out)):
        ratio = _log(band[at] + (float32(1e-3) * estimate[at] + float32(1e-8))) - level[at]
        out[at] = ratio if estimate[at] > 0 else float32(0)


@step
def _chunk(
    powers: np.ndarray,
    shares: np.ndarray,
    spectrum: np.ndarray,
    start: int,
    estimate: np.ndarray,
    out: np.ndarray,
) -> None:
    frames, count = len(powers), min(_CHUNK, len(estimate) - start)
    pixels, learned = slice(start, start + count), len(out) - len(spectrum) - 1
    slab, bands = np.zeros((frames, _CHUNK), np.float32), np.empty((len(shares), _CHUNK), np.float32)
    for frame in range(frames):
        line = powers[frame, pixels]
        for at in range(count):
            slab[frame, at] = line[at]
    for column in range(0, count, COLUMNS):
        for row in range(0, len(shares), ROWS):
            multiply_block(shares, row * frames, slab, column, frames, _CHUNK, bands, row * _CHUNK + column)
    first, level, inside, kept = bands[0], out[0, pixels], out[-1, pixels], estimate[pixels]
    for at in range(count):
        kept[at], inside[at] = first[at], first[at] > 0
    _log_ratios(first, first, np.zeros(count, np.float32), level)
    for band in range(1, len(out) - 1):
        _log_ratios(
            bands[band] if band < learned else spectrum[band - learned, pixels],
            first,
            level,
            out[band, pixels],
        )


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1], f4[:, ::1])")
def _features(
    powers: np.ndarray, shares: np.ndarray, spectrum: np.ndarray, estimate: np.ndarray, out: np.ndarray
) -> None:
    for chunk in prange(-(-len(estimate) // _CHUNK)):
        _chunk(powers, shares, spectrum, np.int64(chunk) * _CHUNK, estimate, out)


def pixel_features(
    powers: np.ndarray, shares: np.ndarray, spectrum: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `pixel_features` of `varsfusi.models.realtime`, for one window."""
    padded = np.zeros((len(shares) + -len(shares) % ROWS, len(powers)), np.float32)
    padded[: len(shares)] = shares
    estimate = np.empty(powers.shape[1], np.float32)
    features = np.empty((len(shares) + len(spectrum) + 1, len(estimate)), np.float32)
    _features(np.ascontiguousarray(powers), padded, np.ascontiguousarray(spectrum), estimate, features)
    level, inside = features[0], features[-1]
    level -= inside * (level.sum() / (inside.sum() + np.float32(1e-6)))
    return features, estimate
