"""The passes of motion compensation; `varsfusi.doppler.motion` explains them.

`iq` is (time, 2 * pixels) with real and imaginary parts in turn, as complex64 lies in memory. Other complex
arrays are planar, (..., 2, pixels), which suits vector instructions.
"""

import math
from typing import Any

import numpy as np
from numba import float32, prange, uint64

from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import LANES, load, load_one, room, shifted, splat, store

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
def _taps(weights: np.ndarray) -> Any:
    """The weights from the middle outward, as vectors that stay in registers."""
    near = load_one(weights, 0), load_one(weights, 1), load_one(weights, 2), load_one(weights, 3)
    return (*near, load_one(weights, 4), load_one(weights, 5), load_one(weights, 6), load_one(weights, 7))


@step
def _smooth_across(source: np.ndarray, first: int, taps: Any, out: np.ndarray, to: int, count: int) -> None:
    """Of whole vectors. Shifting them in registers is faster than loading each neighbour."""
    for at in range(first, first + count, LANES):
        before, own, after = load(source, at - LANES), load(source, at), load(source, at + LANES)
        total = taps[0] * own
        total += taps[1] * (shifted(before, own, 15) + shifted(own, after, 1))
        total += taps[2] * (shifted(before, own, 14) + shifted(own, after, 2))
        total += taps[3] * (shifted(before, own, 13) + shifted(own, after, 3))
        total += taps[4] * (shifted(before, own, 12) + shifted(own, after, 4))
        total += taps[5] * (shifted(before, own, 11) + shifted(own, after, 5))
        total += taps[6] * (shifted(before, own, 10) + shifted(own, after, 6))
        total += taps[7] * (shifted(before, own, 9) + shifted(own, after, 7))
        store(out, to + at - first, total)


@step
def _smooth_down(source: np.ndarray, first: int, line: int, taps: Any, out: np.ndarray) -> None:
    for at in range(0, len(out), LANES):
        middle = first + at
        total = taps[0] * load(source, middle)
        for tap in range(1, REACH + 1):
            total += taps[tap] * (load(source, middle - tap * line) + load(source, middle + tap * line))
        store(out, at, total)


@step
def _turns_of_frames(
    iq: np.ndarray, gain: float, reference: np.ndarray, width: int, weights: np.ndarray, turns: np.ndarray
) -> None:
    # A row holds the real parts, then the imaginary. It is smoothed across as soon as it is made, and down as soon
    # as the rows below it are, while all of them are still in the cache. Unsigned indices need no check for wrapping.
    depth, part = reference.shape[1] // width, -(-width // LANES) * LANES
    line = 2 * part + LANES  # a power of two would make the rows compete for the same places in the cache
    products, smoothed = room(2 * part + 3 * LANES, np.float32), room(2 * part, np.float32)
    rows, real, imaginary = room((depth + 2 * REACH) * line, np.float32), LANES, part + 2 * LANES
    taps = _taps(weights)
    for frame in range(len(iq)):
        for z in range(depth + REACH):
            if z < depth:
                for column in range(width):
                    at = z * width + column
                    x, y = gain * iq[frame, uint64(2 * at)], gain * iq[frame, uint64(2 * at + 1)]
                    a, b = reference[0, uint64(at)], reference[1, uint64(at)]
                    products[uint64(real + column)] = x * a + y * b
                    products[uint64(imaginary + column)] = x * b - y * a
                _smooth_across(products, real, taps, rows, (z + REACH) * line, part)
                _smooth_across(products, imaginary, taps, rows, (z + REACH) * line + part, part)
            if z >= REACH:
                _smooth_down(rows, z * line, line, taps, smoothed)
                for column in range(width):
                    x, y = float32(_LIFT) * smoothed[column], float32(_LIFT) * smoothed[uint64(part + column)]
                    squared, to = x * x + y * y, uint64((z - REACH) * width + column)
                    measurable, inverse = squared > float32(1e-36), float32(1) / math.sqrt(squared)
                    turns[frame, 0, to] = x * inverse if measurable else float32(1)
                    turns[frame, 1, to] = y * inverse if measurable else float32(0)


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
def _correlate(
    source: np.ndarray, first: int, gap: int, weights: np.ndarray, out: np.ndarray, to: int, count: int
) -> None:
    for at in range(0, count, LANES):
        total = splat(0.0)
        for tap in range(len(weights)):
            total += load_one(weights, tap) * load(source, first + at + tap * gap)
        store(out, to + at, total)


@step
def _blur_map(values: np.ndarray, weights: np.ndarray) -> None:
    (depth, width), reach = values.shape, len(weights) // 2
    line, across = np.zeros(width + 2 * reach + LANES, np.float32), np.zeros(width, np.float32)
    part = -(-width // LANES) * LANES
    padded, total = room((depth + 2 * reach) * part, np.float32), room(part, np.float32)
    for x in range(width):
        across[x] = 1 / weights[max(0, reach - x) : reach + width - x].sum()
    for z in range(depth):
        for x in range(width):
            line[uint64(reach + x)] = values[z, x]
        _correlate(line, 0, 1, weights, padded, (z + reach) * part, part)
    for z in range(depth):
        _correlate(padded, z * part, part, weights, total, 0, part)
        down = float32(1 / weights[max(0, reach - z) : reach + depth - z].sum())
        for x in range(width):
            values[z, x] = total[x] * across[x] * down


@kernel("void(f4[:, :, ::1], f4[::1])")
def blur(maps: np.ndarray, weights: np.ndarray) -> None:
    """In place, by an odd number of weights. At an edge, those inside the image sum to 1."""
    for index in prange(len(maps)):
        _blur_map(maps[index], weights)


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
def _mean_steps(before: np.ndarray, after: np.ndarray, tile: int, out: np.ndarray) -> None:
    depth, width = before.shape
    for top in range(len(out)):
        rows = range(top * tile, min(depth, (top + 1) * tile))
        for left in range(out.shape[1]):
            columns, total = range(left * tile, min(width, (left + 1) * tile)), 0j
            for z in rows:
                for x in columns:
                    at = uint64(z), uint64(x)
                    total += np.complex128(after[at]) * np.complex128(before[at]).conjugate()
            out[top, left] = total * (1 / (len(rows) * len(columns)))


@kernel("void(c8[:, :, :], i8, c16[:, :, ::1])")
def tile_steps(frames: np.ndarray, tile: int, out: np.ndarray) -> None:
    """Each frame times the conjugate of the one before, averaged over squares of `tile` pixels."""
    for frame in prange(len(out)):
        _mean_steps(frames[frame], frames[frame + 1], tile, out[frame])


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
