"""Products of a Casorati matrix with small matrices over time, a slab of pixels at a time.

`casorati` is complex64 (time, pixels), and `iq` its memory as float32. A slab is a flat
copy of a few pixels in which each frame has a row of real parts, then one of imaginary parts. It stays in the
cache while it is multiplied, and nothing as large as the window is written in between.
"""

import numpy as np
from numba import prange, uint64

from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import COLUMNS, LANES, ROWS, load, multiply_block, store

_SLAB = 208  # pixels; rows of a power of two would compete for the same places in the cache
_FRAME = 2 * _SLAB
_GROUPS = 16  # of pixels, however many threads there are, so that sums are always taken in one order
_BLOCK = 4  # frames that a double-precision product takes at a time


@step
def _slab_starts(iq: np.ndarray, group: int) -> range:
    slabs = -(-iq.shape[1] // _FRAME)
    return range(slabs * group // _GROUPS * _SLAB, slabs * (group + 1) // _GROUPS * _SLAB, _SLAB)


@step
def _fill(iq: np.ndarray, start: int, slab: np.ndarray) -> int:
    """Copy the pixels from `start` into `slab`, and return how many there are."""
    count = min(_SLAB, iq.shape[1] // 2 - start)
    if count < _SLAB:
        slab[:] = 0
    for frame in range(len(iq)):
        line, target = iq[frame, 2 * start :], slab[frame * _FRAME :]
        for at in range(count):
            target[at], target[_SLAB + at] = line[2 * at], line[2 * at + 1]
    return count


@step
def _add_four_products(slab: np.ndarray, row: int, column: int, gram: np.ndarray) -> None:
    """Of the frames `row` and `row + 1` with the conjugates of `column` and `column + 1`."""
    left, right = uint64(row * _FRAME), uint64(column * _FRAME)
    one, two, three = uint64(_SLAB), uint64(2 * _SLAB), uint64(3 * _SLAB)
    re00 = im00 = re01 = im01 = re10 = im10 = re11 = im11 = 0.0
    for at in range(uint64(_SLAB)):
        a0, b0, a1, b1 = (
            slab[left + at],
            slab[left + at + one],
            slab[left + at + two],
            slab[left + at + three],
        )
        c0, d0, c1, d1 = (
            slab[right + at],
            slab[right + at + one],
            slab[right + at + two],
            slab[right + at + three],
        )
        re00, im00 = re00 + a0 * c0 + b0 * d0, im00 + b0 * c0 - a0 * d0
        re01, im01 = re01 + a0 * c1 + b0 * d1, im01 + b0 * c1 - a0 * d1
        re10, im10 = re10 + a1 * c0 + b1 * d0, im10 + b1 * c0 - a1 * d0
        re11, im11 = re11 + a1 * c1 + b1 * d1, im11 + b1 * c1 - a1 * d1
    gram[row, column] += complex(re00, im00)
    gram[row, column + 1] += complex(re01, im01)
    gram[row + 1, column] += complex(re10, im10)
    gram[row + 1, column + 1] += complex(re11, im11)


@step
def _gram_of_group(iq: np.ndarray, group: int, gram: np.ndarray) -> None:
    slab = np.zeros(len(gram) * _FRAME)
    for start in _slab_starts(iq, group):
        _fill(iq, start, slab)
        for row in range(0, len(gram), 2):
            for column in range(0, row + 1, 2):
                _add_four_products(slab, row, column, gram)


@kernel("void(f4[:, ::1], c16[:, :, ::1])")
def _lower_grams(iq: np.ndarray, grams: np.ndarray) -> None:
    for group in prange(_GROUPS):
        _gram_of_group(iq, group, grams[group])


@step
def _add_two_rows(matrix: np.ndarray, row: int, slab: np.ndarray, out: np.ndarray) -> None:
    """Add `matrix[row : row + 2] @ slab` to the two frames of `out`."""
    one, two, three = uint64(_SLAB), uint64(2 * _SLAB), uint64(3 * _SLAB)
    for frame in range(0, matrix.shape[1], _BLOCK):
        upper, lower = matrix[row], matrix[row + 1]
        pairs = (
            (upper[frame], lower[frame]),
            (upper[frame + 1], lower[frame + 1]),
            (upper[frame + 2], lower[frame + 2]),
            (upper[frame + 3], lower[frame + 3]),
        )
        for at in range(uint64(_SLAB)):
            re0, im0, re1, im1 = out[at], out[at + one], out[at + two], out[at + three]
            place = uint64(frame * _FRAME) + at
            for first, second in pairs:
                x, y = slab[place], slab[place + one]
                re0, im0 = re0 + first.real * x - first.imag * y, im0 + first.real * y + first.imag * x
                re1, im1 = re1 + second.real * x - second.imag * y, im1 + second.real * y + second.imag * x
                place += two
            out[at], out[at + one], out[at + two], out[at + three] = re0, im0, re1, im1


@step
def _add_power(frame: np.ndarray, weight: float, count: int, out: np.ndarray) -> None:
    for at in range(count):
        out[at] += weight * (frame[at] ** 2 + frame[_SLAB + at] ** 2)


@step
def _powers_of_group(
    iq: np.ndarray, matrix: np.ndarray, means: np.ndarray, group: int, out: np.ndarray
) -> None:
    rows, depth = matrix.shape
    slab, product = np.zeros(depth * _SLAB, np.float32), np.zeros((rows + len(means)) * _SLAB, np.float32)
    direct, averaged = len(out) - len(means), means.shape[1]
    for start in _slab_starts(iq, group):
        count = _fill(iq, start, slab)
        for column in range(0, count, COLUMNS):
            for row in range(0, rows, ROWS):
                multiply_block(matrix, row * depth, slab, column, depth, _SLAB, product, row * _SLAB + column)
        for row in range(direct + averaged):
            for at in range(0, count, LANES):
                real, imaginary = load(product, row * _FRAME + at), load(product, row * _FRAME + _SLAB + at)
                store(product, row * _SLAB + at, real * real + imaginary * imaginary)
        means_at = (direct + averaged) * _SLAB
        for column in range(0, count, COLUMNS):
            for row in range(0, len(means), ROWS):
                at = means_at + row * _SLAB + column
                multiply_block(
                    means, row * averaged, product, direct * _SLAB + column, averaged, _SLAB, product, at
                )
        for row in range(len(out)):
            source, line = product[(row if row < direct else row + averaged) * _SLAB :], out[row, start:]
            for at in range(count):
                line[at] = source[at]


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def _powers(iq: np.ndarray, matrix: np.ndarray, means: np.ndarray, out: np.ndarray) -> None:
    for group in prange(_GROUPS):
        _powers_of_group(iq, matrix, means, group, out)


@step
def _residuals_of_group(
    iq: np.ndarray, analysis: np.ndarray, removal: np.ndarray, group: int, out: np.ndarray
) -> None:
    slab, weights = np.zeros(len(removal) * _FRAME), np.empty(len(analysis) * _FRAME)
    for start in _slab_starts(iq, group):
        count = _fill(iq, start, slab)
        weights[:] = 0
        for row in range(0, len(analysis), 2):
            _add_two_rows(analysis, row, slab, weights[row * _FRAME :])
        for row in range(0, len(removal), 2):
            _add_two_rows(removal, row, weights, slab[row * _FRAME :])
        for frame in range(len(iq)):
            _add_power(slab[frame * _FRAME :], 1 / len(iq), count, out[start:])


@kernel("void(f4[:, ::1], c16[:, ::1], c16[:, ::1], f8[::1])")
def _residuals(iq: np.ndarray, analysis: np.ndarray, removal: np.ndarray, out: np.ndarray) -> None:
    for group in prange(_GROUPS):
        _residuals_of_group(iq, analysis, removal, group, out)


def _parts(casorati: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(casorati).view(np.float32)


def _padded(matrix: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """With zeros, to multiples of `rows` and `columns`."""
    depth, width = matrix.shape
    padded = np.zeros((depth + -depth % rows, width + -width % columns), matrix.dtype)
    padded[:depth, :width] = matrix
    return padded


def gram_matrix(casorati: np.ndarray) -> np.ndarray:
    """`Y Y^H` in complex128."""
    frames = len(casorati)
    grams = np.zeros((_GROUPS, frames + frames % 2, frames + frames % 2), complex)
    _lower_grams(_parts(casorati), grams)
    with np.errstate(invalid="ignore"):  # the caller refuses what is not finite
        lower = grams.sum(0)[:frames, :frames]
    return np.where(np.tri(frames, dtype=bool), lower, lower.conj().T)


def power_outside(casorati: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Mean power (pixels,) of `Y - V V^H Y`, in double precision."""
    power = np.zeros(casorati.shape[1])
    padded = _padded(vectors, _BLOCK, _BLOCK)
    _residuals(_parts(casorati), np.ascontiguousarray(padded.conj().T), -padded, power)
    return power


def powers(
    casorati: np.ndarray, direct: np.ndarray, averaged: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`|direct @ Y|^2` and `means @ |averaged @ Y|^2`, in single precision."""
    matrix, padded_means = np.concatenate([direct, averaged]), _padded(means, ROWS, 1)
    real = np.empty((len(matrix), 2, len(casorati), 2), np.float32)
    real[:, 0, :, 0], real[:, 0, :, 1] = matrix.real, -matrix.imag
    real[:, 1, :, 0], real[:, 1, :, 1] = matrix.imag, matrix.real
    out = np.empty((len(direct) + len(padded_means), casorati.shape[1]), np.float32)
    _powers(_parts(casorati), _padded(real.reshape(2 * len(matrix), -1), ROWS, 1), padded_means, out)
    return out[: len(direct)], out[len(direct) : len(direct) + len(means)]
