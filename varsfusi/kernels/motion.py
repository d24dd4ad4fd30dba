"""The passes of motion compensation; `varsfusi.doppler.motion` explains them.

`iq` is (time, 2 * pixels) with real and imaginary parts in turn, as complex64 lies in memory. Other complex
arrays are planar, (..., 2, pixels), which suits vector instructions.
"""

import math

import numpy as np
from numba import float32, prange

from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import LANES, load, load_one, store

REACH = 7
"""Pixels on either side that the smoothing takes in."""
_CHUNK = 1024  # pixels whose sums stay in the fastest cache
_ALL_BUT_SIGN = 0x7FFFFFFF
_LIFT = 1e8  # keeps the square of a faint product within float32
# arccos(c) / sqrt(1 - c) for c from 0 to 1, to 2e-8 (Abramowitz and Stegun, 4.4.46), highest power first.
_ARCCOS = np.array(
    [
        -0.0012624911,
        0.00667009,
        -0.0170881256,
        0.030891881,
        -0.0501743046,
        0.0889789874,
        -0.2145988016,
        1.570796305,
    ],
    np.float32,
)


@step
def _smooth(source: np.ndarray, first: int, spacing: int, weights: np.ndarray, out: np.ndarray) -> None:
    """`out[i] = sum of weights[|k|] * source[first + i + k * spacing]`, for whole vectors of `out`."""
    for at in range(0, len(out), LANES):
        middle = first + at
        total = load_one(weights, 0) * load(source, middle)
        for tap in range(1, REACH + 1):
            pair = load(source, middle - tap * spacing) + load(source, middle + tap * spacing)
            total += load_one(weights, tap) * pair
        store(out, at, total)


@step
def _conjugate_product(
    iq: np.ndarray, gain: float, a: np.ndarray, b: np.ndarray, real: np.ndarray, imaginary: np.ndarray
) -> None:
    for at in range(len(a)):
        x, y = gain * iq[2 * at], gain * iq[2 * at + 1]
        real[at] = x * a[at] + y * b[at]
        imaginary[at] = x * b[at] - y * a[at]


@step
def _phasors(a: np.ndarray, b: np.ndarray, real: np.ndarray, imaginary: np.ndarray) -> None:
    for at in range(len(real)):
        x, y = float32(_LIFT) * a[at], float32(_LIFT) * b[at]
        squared = x * x + y * y
        measurable = squared > float32(1e-36)
        inverse = float32(1) / math.sqrt(squared)
        real[at] = x * inverse if measurable else float32(1)
        imaginary[at] = y * inverse if measurable else float32(0)


@step
def _turns_of_frames(
    iq: np.ndarray, gain: float, reference: np.ndarray, width: int, weights: np.ndarray, turns: np.ndarray
) -> None:
    # A row holds the real parts, then the imaginary, with zeros after each. It is smoothed across as soon as it
    # is made, and down as soon as the rows below it are, while all of them are still in the cache.
    depth, part = reference.shape[1] // width, -(-(width + REACH) // LANES) * LANES
    products, smoothed = np.zeros(2 * part + 2 * LANES, np.float32), np.empty(2 * part, np.float32)
    rows = np.zeros((depth + 2 * REACH, 2 * part), np.float32)
    real, imaginary, smoothed_imaginary = products[LANES:], products[LANES + part :], smoothed[part:]
    for frame in range(len(iq)):
        for z in range(depth + REACH):
            if z < depth:
                span, line = slice(z * width, (z + 1) * width), iq[frame, 2 * z * width :]
                _conjugate_product(line, gain, reference[0, span], reference[1, span], real, imaginary)
                _smooth(products, LANES, 1, weights, rows[z + REACH])
            if z >= REACH:
                span = slice((z - REACH) * width, (z - REACH + 1) * width)
                _smooth(rows, z * 2 * part, 2 * part, weights, smoothed)
                _phasors(smoothed, smoothed_imaginary, turns[frame, 0, span], turns[frame, 1, span])


@kernel("void(f4[:, ::1], f4, f4[:, ::1], i8, f4[::1], i8, f4[:, :, ::1])")
def measure_turns(
    iq: np.ndarray,
    gain: float,
    reference: np.ndarray,
    width: int,
    weights: np.ndarray,
    groups: int,
    turns: np.ndarray,
) -> None:
    """The unit phasors that turn each frame of `gain * iq` onto `reference`."""
    for group in prange(groups):
        start, stop = len(iq) * group // groups, len(iq) * (group + 1) // groups
        _turns_of_frames(iq[start:stop], gain, reference, width, weights, turns[start:stop])


@step
def _add_turned(
    iq: np.ndarray,
    gain: float,
    a: np.ndarray,
    b: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
    power: np.ndarray,
) -> None:
    for at in range(len(real)):
        x, y = gain * iq[2 * at], gain * iq[2 * at + 1]
        real[at] += x * a[at] - y * b[at]
        imaginary[at] += x * b[at] + y * a[at]
        power[at] += x * x + y * y


@step
def _add_angles(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, angles: np.ndarray) -> None:
    """Between the unit phasors `a + ib` and `c + id`."""
    for at in range(len(angles)):
        fall = float32(0.5) * (
            (a[at] - c[at]) ** 2 + (b[at] - d[at]) ** 2
        )  # 1 - cosine, without cancellation
        obtuse = fall > float32(1)
        fall = abs(float32(2) - fall) if obtuse else fall
        factor = float32(0)
        for coefficient in range(len(_ARCCOS)):
            factor = factor * (float32(1) - fall) + _ARCCOS[coefficient]
        angle = factor * math.sqrt(fall)
        angles[at] += float32(math.pi) - angle if obtuse else angle


@step
def _sum_chunk(iq: np.ndarray, gain: float, turns: np.ndarray, start: int, sums: np.ndarray) -> None:
    span = slice(start, start + _CHUNK)
    for frame in range(len(iq)):
        a, b = turns[frame, 0, span], turns[frame, 1, span]
        _add_turned(iq[frame, 2 * start :], gain, a, b, sums[0, span], sums[1, span], sums[2, span])
        if frame > 0 and len(sums) > 3:
            _add_angles(a, b, turns[frame - 1, 0, span], turns[frame - 1, 1, span], sums[3, span])


@kernel("void(f4[:, ::1], f4, f4[:, :, ::1], f4[:, ::1])")
def sum_turned(iq: np.ndarray, gain: float, turns: np.ndarray, sums: np.ndarray) -> None:
    """Add, over time: the two parts of the turned frames; their power; and in a fourth row, the turns' steps."""
    for chunk in prange(-(-sums.shape[1] // _CHUNK)):
        _sum_chunk(iq, gain, turns, chunk * _CHUNK, sums)


@step
def _turn_frame(iq: np.ndarray, turns: np.ndarray, is_tissue: np.ndarray) -> None:
    a, b, out = turns[0].copy(), turns[1].copy(), turns.reshape(-1)
    for at in range(len(a)):
        x, y = iq[2 * at], iq[2 * at + 1]
        real, imaginary = (a[at] - float32(1)) * is_tissue[at] + float32(1), b[at] * is_tissue[at]
        out[2 * at] = x * real - y * imaginary
        out[2 * at + 1] = x * imaginary + y * real


@kernel("void(f4[:, ::1], f4[:, :, ::1], f4[::1])")
def turn_back(iq: np.ndarray, turns: np.ndarray, is_tissue: np.ndarray) -> None:
    """Turn the pixels where `is_tissue` is 1. The result, laid out like `iq`, takes the place of `turns`."""
    for frame in prange(len(iq)):
        _turn_frame(iq[frame], turns[frame], is_tissue)


@step
def _largest_magnitude(bits: np.ndarray) -> np.int32:
    largest = np.int32(0)
    for at in range(len(bits)):
        largest = max(largest, np.int32(bits[at] & _ALL_BUT_SIGN))
    return largest


@kernel("void(i4[:, ::1], i4[::1])")
def _frame_peaks(bits: np.ndarray, peaks: np.ndarray) -> None:
    for frame in prange(len(bits)):
        peaks[frame] = _largest_magnitude(bits[frame])


def peak(iq: np.ndarray) -> float:
    """The largest part's magnitude, or NaN if there is one. The bits of floats sort as they do, with NaN last."""
    peaks = np.empty(len(iq), np.float32)
    _frame_peaks(iq.view(np.int32), peaks.view(np.int32))
    return float(peaks.max())
