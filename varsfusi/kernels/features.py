"""From a window's component powers to the real-time network's features, in one pass."""

import math

import numpy as np
from numba import float32, int32, prange, uint64

from varsfusi.kernels.blocks import WIDE_ROWS, WIDE_VECTORS, multiply_wide, whole_blocks
from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import LANES, empty, room

_CHUNK = 288  # pixels; rows of a power of two would compete for the same places in the cache
_SPARE = 3 * LANES  # for the same reason, and so that a last block of pixels can be read whole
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
def _log_ratios(
    bands: np.ndarray,
    row: int,
    first: int,
    start: int,
    stop: int,
    estimate: np.ndarray,
    out: np.ndarray,
    to: int,
) -> None:
    """Of `bands[row, first:]`, into the row `to`. Row 0 takes the plain logs, which the others are relative to."""
    for offset in range(stop - start):
        at = uint64(start + offset)
        floor = float32(1e-3) * estimate[at] + float32(1e-8)
        out[to, at] = _log(bands[row, uint64(first + offset)] + floor)
    for offset in range(stop - start):
        at = uint64(start + offset)
        level = out[0, at] if to > 0 else float32(0)
        out[to, at] = out[to, at] - level if estimate[at] > 0 else float32(0)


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
    learned = len(out) - len(spectrum) - 1
    slab = room(frames * _CHUNK, np.float32).reshape(frames, _CHUNK)
    bands = room(len(shares) * _CHUNK, np.float32).reshape(len(shares), _CHUNK)
    for frame in range(frames):
        for at in range(count):
            slab[frame, at] = powers[frame, uint64(start + at)]
    for column in range(0, count, WIDE_VECTORS * LANES):
        for row in range(0, len(shares), WIDE_ROWS):
            block = (row * _CHUNK + column, _CHUNK, LANES)
            multiply_wide(
                shares, (row * frames, frames, 1), slab, (column, _CHUNK, LANES), bands, block, frames
            )
    for at in range(count):
        estimate[uint64(start + at)], out[-1, uint64(start + at)] = bands[0, at], bands[0, at] > 0
    for band in range(learned):
        _log_ratios(bands, band, 0, start, start + count, estimate, out, band)
    for band in range(len(spectrum)):
        _log_ratios(spectrum, band, start, start, start + count, estimate, out, learned + band)


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1], f4[:, ::1])")
def _features(
    powers: np.ndarray, shares: np.ndarray, spectrum: np.ndarray, estimate: np.ndarray, out: np.ndarray
) -> None:
    for chunk in prange(-(-len(estimate) // _CHUNK)):
        _chunk(powers, shares, spectrum, np.int64(chunk) * _CHUNK, estimate, out)


def pixel_features(
    powers: np.ndarray, shares: np.ndarray, spectrum: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `pixel_features` of `varsfusi.models.realtime`, for one window. Each feature ends with spare zeros."""
    padded, estimate = whole_blocks(shares.astype(np.float32)), empty(powers.shape[1])
    features = empty(len(shares) + len(spectrum) + 1, len(estimate) + _SPARE)
    features[:, len(estimate) :] = 0
    _features(np.ascontiguousarray(powers), padded, np.ascontiguousarray(spectrum), estimate, features)
    level, inside = features[0], features[-1]
    level -= inside * (level.sum() / (inside.sum() + np.float32(1e-6)))
    return features, estimate
