"""Products of a Casorati matrix with small matrices over time, a slab of pixels at a time.

`casorati` is complex64 (time, pixels), and `iq` its memory as float32. A slab is a flat copy of a few pixels. It
stays in the cache while it is multiplied, and nothing as large as the window is written in between. It is made of
panels as wide as a block of the product, in which each frame has a row of real parts, then one of imaginary parts.
"""

import numpy as np
import torch
from numba import prange

from varsfusi.kernels.blocks import (
    DOUBLES,
    WIDE_ROWS,
    WIDE_VECTORS,
    add_wide,
    multiply_wide,
    split_frames,
    split_pixels,
    sum_squares,
    whole_blocks,
)
from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import LANES, empty, load, prefetch, room, store

_SLAB = 128  # pixels
_AHEAD = 4  # frames; they lie too far apart for the processor to foresee
_SINGLE_PANEL, _DOUBLE_PANEL = WIDE_VECTORS * LANES, WIDE_VECTORS * DOUBLES
_GROUPS = 8  # of pixels, however many threads there are, so that sums are always taken in one order
_MOST_GROUPED = 150  # frames; with more, each group's own Gram matrix costs too much, and a thread gets one
_RESOLVED = 1e-9  # a difference of energies keeps six digits down to this share of them


@step
def _slab_starts(iq: np.ndarray, group: int, groups: int) -> range:
    slabs = -(-iq.shape[1] // (2 * _SLAB))
    return range(slabs * group // groups * _SLAB, slabs * (group + 1) // groups * _SLAB, _SLAB)


@step
def _fill(iq: np.ndarray, start: int, lanes: int, slab: np.ndarray) -> int:
    """Copy the pixels from `start` into `slab`, whose vectors have `lanes` values. Returns how many there are."""
    count, panel = min(_SLAB, iq.shape[1] // 2 - start), WIDE_VECTORS * lanes
    if count < _SLAB:
        slab[:] = 0
    for frame in range(len(iq)):
        for at in range(0, 2 * _SLAB, LANES):
            prefetch(iq, (frame + _AHEAD) * iq.shape[1] + 2 * start + at)
        for column in range(_SLAB // lanes):
            first = column * lanes
            to = (column // WIDE_VECTORS * len(iq) + frame) * 2 * panel + column % WIDE_VECTORS * lanes
            if first + lanes <= count:
                split_pixels(iq, frame * iq.shape[1] + 2 * (start + first), slab, to, panel)
                continue
            for lane in range(count - first):
                at = 2 * (start + first + lane)
                slab[to + lane], slab[to + panel + lane] = iq[frame, at], iq[frame, at + 1]
    return count


@step
def _multiply(matrix: np.ndarray, panel: np.ndarray, at: int, lanes: int, out: np.ndarray) -> None:
    """`matrix` times the rows from `at` of `panel`."""
    (rows, depth), width = matrix.shape, WIDE_VECTORS * lanes
    for row in range(0, rows, WIDE_ROWS):
        multiply_wide(
            matrix,
            (row * depth, depth, 1),
            panel,
            (at, width, lanes),
            out,
            (row * width, width, lanes),
            depth,
        )


@step
def _add_products(
    slab: np.ndarray, left: int, right: int, count: int, lower: bool, frames: int, out: np.ndarray, at: int
) -> None:
    """Of the planes at `left` and `right` of `slab`, each (frames / DOUBLES, pixel, DOUBLES)."""
    for column in range(0, frames, _DOUBLE_PANEL):
        columns = (right + column * _SLAB, DOUBLES, DOUBLES * _SLAB)
        for row in range(column if lower else 0, frames, WIDE_ROWS):
            rows = (left + (row - row % DOUBLES) * _SLAB + row % DOUBLES, 1, DOUBLES)
            sums = (at + column * frames + row * _DOUBLE_PANEL, _DOUBLE_PANEL, DOUBLES)
            add_wide(slab, rows, slab, columns, out, sums, count)


@step
def _gram_of_group(iq: np.ndarray, group: int, groups: int, out: np.ndarray) -> None:
    frames, width = out.shape[2], iq.shape[1]
    plane = frames * _SLAB
    slab = room(3 * plane, np.float64)
    for start in _slab_starts(iq, group, groups):
        count = min(_SLAB, width // 2 - start)
        for frame in range(0, len(iq), DOUBLES):
            for pixel in range(count):
                place = (frame * width + 2 * (start + pixel), width, len(iq) - frame)
                prefetch(
                    iq, (frame + DOUBLES + pixel % DOUBLES) * width + 2 * (start + pixel - pixel % DOUBLES)
                )
                split_frames(iq, place, slab, frame * _SLAB + pixel * DOUBLES, plane)
        _add_products(slab, 2 * plane, 2 * plane, count, True, frames, out, 0)
        _add_products(slab, plane, 0, count, False, frames, out, frames * frames)


@kernel("void(f4[:, ::1], f8[:, :, :, :, ::1], c16[:, ::1])")
def _gram(iq: np.ndarray, sums: np.ndarray, gram: np.ndarray) -> None:
    """By `S` and `M` of `varsfusi.doppler.hermitian`, which `sums` (group, 2, panel, row, column) has room for."""
    for group in prange(len(sums)):
        _gram_of_group(iq, np.int64(group), len(sums), sums[group])
    for row in range(len(gram)):
        for column in range(row + 1):
            summed = mixed = mirrored = 0.0
            for part in range(len(sums)):
                summed += sums[part, 0, column // _DOUBLE_PANEL, row, column % _DOUBLE_PANEL]
                mixed += sums[part, 1, column // _DOUBLE_PANEL, row, column % _DOUBLE_PANEL]
                mirrored += sums[part, 1, row // _DOUBLE_PANEL, column, row % _DOUBLE_PANEL]
            gram[column, row] = complex(summed - mixed - mirrored, mirrored - mixed)
            gram[row, column] = complex(summed - mixed - mirrored, mixed - mirrored)


@step
def _powers_of_group(
    iq: np.ndarray, matrix: np.ndarray, means: np.ndarray, direct: int, group: int, out: np.ndarray
) -> None:
    (rows, depth), averaged = matrix.shape, means.shape[1]
    slab, product = room(depth * _SLAB, np.float32), room(rows * _SINGLE_PANEL, np.float32)
    bands, found = room(len(means) * _SINGLE_PANEL, np.float32), room(len(out) * _SLAB, np.float32)
    for start in _slab_starts(iq, group, _GROUPS):
        count = _fill(iq, start, LANES, slab)
        for first in range(0, count, _SINGLE_PANEL):
            _multiply(matrix, slab, first * depth, LANES, product)
            for row in range(direct + averaged):
                for column in range(0, _SINGLE_PANEL, LANES):
                    at = 2 * row * _SINGLE_PANEL + column
                    real, imaginary = load(product, at), load(product, at + _SINGLE_PANEL)
                    power = real * real + imaginary * imaginary
                    if row < direct:
                        store(found, row * _SLAB + first + column, power)
                    else:
                        store(product, (row - direct) * _SINGLE_PANEL + column, power)
            _multiply(means, product, 0, LANES, bands)
            for row in range(len(out) - direct):
                for column in range(0, _SINGLE_PANEL, LANES):
                    band = load(bands, row * _SINGLE_PANEL + column)
                    store(found, (direct + row) * _SLAB + first + column, band)
        for row in range(len(out)):
            for at in range(0, count - LANES + 1, LANES):
                store(out, row * out.shape[1] + start + at, load(found, row * _SLAB + at))
            for at in range(count - count % LANES, count):
                out[row, start + at] = found[row * _SLAB + at]


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], i8, f4[:, ::1])")
def _powers(iq: np.ndarray, matrix: np.ndarray, means: np.ndarray, direct: int, out: np.ndarray) -> None:
    for group in prange(_GROUPS):
        _powers_of_group(iq, matrix, means, direct, np.int64(group), out)


@step
def _residuals_of_group(
    iq: np.ndarray, analysis: np.ndarray, synthesis: np.ndarray, group: int, out: np.ndarray
) -> None:
    depth = 2 * len(iq)
    slab, weights = room(depth * _SLAB, np.float64), room(len(analysis) * _DOUBLE_PANEL, np.float64)
    residual = room(len(synthesis) * _DOUBLE_PANEL, np.float64)
    total, rest = np.empty(_DOUBLE_PANEL), np.empty(_DOUBLE_PANEL)
    for start in _slab_starts(iq, group, _GROUPS):
        count = _fill(iq, start, DOUBLES, slab)
        for first in range(0, count, _DOUBLE_PANEL):
            _multiply(analysis, slab, first * depth, DOUBLES, weights)
            sum_squares(slab, first * depth, depth, total)
            sum_squares(weights, 0, len(analysis), rest)
            resolved = True
            for column in range(_DOUBLE_PANEL):
                rest[column] = total[column] - rest[column]
                resolved &= rest[column] >= _RESOLVED * total[column]
            if not resolved:
                _multiply(synthesis, weights, 0, DOUBLES, residual)
                for at in range(depth * _DOUBLE_PANEL):
                    residual[at] -= slab[first * depth + at]
                sum_squares(residual, 0, depth, rest)
            for column in range(min(_DOUBLE_PANEL, count - first)):
                out[start + first + column] = rest[column] / len(iq)


@kernel("void(f4[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def _residuals(iq: np.ndarray, analysis: np.ndarray, synthesis: np.ndarray, out: np.ndarray) -> None:
    for group in prange(_GROUPS):
        _residuals_of_group(iq, analysis, synthesis, np.int64(group), out)


def _parts(casorati: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(casorati).view(np.float32)


def _as_real(matrix: np.ndarray, dtype: type) -> np.ndarray:
    """The real matrix that does to a panel what the complex `matrix` does to frames."""
    rows, columns = matrix.shape
    real: np.ndarray = np.empty((rows, 2, columns, 2), dtype)
    real[:, 0, :, 0], real[:, 0, :, 1] = matrix.real, -matrix.imag
    real[:, 1, :, 0], real[:, 1, :, 1] = matrix.imag, matrix.real
    return real.reshape(2 * rows, 2 * columns)


def gram_matrix(casorati: np.ndarray) -> np.ndarray:
    """`Y Y^H` in complex128."""
    frames = len(casorati)
    groups = _GROUPS if frames <= _MOST_GROUPED else min(_GROUPS, torch.get_num_threads())
    panels = -(-frames // _DOUBLE_PANEL)
    sums = empty(groups, 2, panels, panels * _DOUBLE_PANEL, 2 * _DOUBLE_PANEL).view(float)
    sums.fill(0)
    gram = np.empty((frames, frames), complex)
    _gram(_parts(casorati), sums, gram)
    return gram


def power_outside(casorati: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Mean power (pixels,) of `Y - V V^H Y`, in double precision."""
    power = np.empty(casorati.shape[1])
    analysis = whole_blocks(_as_real(vectors.conj().T, np.float64))
    _residuals(_parts(casorati), analysis, whole_blocks(analysis.T), power)
    return power


def powers(
    casorati: np.ndarray, direct: np.ndarray, averaged: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`|direct @ Y|^2` and `means @ |averaged @ Y|^2`, in single precision."""
    matrix = whole_blocks(_as_real(np.concatenate([direct, averaged]), np.float32))
    out = empty(len(direct) + len(means), casorati.shape[1])
    _powers(_parts(casorati), matrix, whole_blocks(means), len(direct), out)
    return out[: len(direct)], out[len(direct) :]
