"""3x3 convolutions of one image (z, x, channels) by Winograd's F(4, 3), with a quarter of the multiplications.

A patch of 6 x 6 pixels is spread into 36 terms, each term is mixed over channels by a matrix of its own, and the
terms are gathered into 4 x 4 pixels (Lavin and Gray, 2016). The bias, ReLU and skip are applied on the way out.
"""

import numpy as np
from numba import prange

from varsfusi.kernels.blocks import COLUMNS, ROWS, multiply_block
from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import LANES, load, maximum, room, splat, store

_TILE, _PATCH, _TERMS = 4, 6, 36
_SPREAD_WEIGHTS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_TO_TERMS = np.kron(_SPREAD_WEIGHTS, _SPREAD_WEIGHTS).astype(np.float32)


@step
def _mixers(weights: np.ndarray) -> np.ndarray:
    """The terms' matrices (36, in, out), flat."""
    size = weights.size // 9
    mixers = room(_TERMS * size, np.float32)
    for term in range(_TERMS):
        for at in range(0, size, LANES):
            total = splat(0.0)
            for tap in range(9):
                total += splat(_TO_TERMS[term, tap]) * load(weights, tap * size + at)
            store(mixers, term * size + at, total)
    return mixers


@step
def _spread(source: np.ndarray, at: int, gap: int, out: np.ndarray, to: int, out_gap: int) -> None:
    """Six vectors in a line to their six terms."""
    d0, d1, d2 = load(source, at), load(source, at + gap), load(source, at + 2 * gap)
    d3, d4, d5 = load(source, at + 3 * gap), load(source, at + 4 * gap), load(source, at + 5 * gap)
    two, four = splat(2.0), splat(4.0)
    store(out, to, four * (d0 - d2) + (d4 - d2))
    store(out, to + out_gap, (d4 - four * d2) + (d3 - four * d1))
    store(out, to + 2 * out_gap, (d4 - four * d2) - (d3 - four * d1))
    store(out, to + 3 * out_gap, (d4 - d2) + two * (d3 - d1))
    store(out, to + 4 * out_gap, (d4 - d2) - two * (d3 - d1))
    store(out, to + 5 * out_gap, (d5 - d3) - four * (d3 - d1))


@step
def _gather(source: np.ndarray, at: int, gap: int, out: np.ndarray, to: int, out_gap: int) -> None:
    """Six terms in a line to their four vectors."""
    m0, m1, m2 = load(source, at), load(source, at + gap), load(source, at + 2 * gap)
    m3, m4, m5 = load(source, at + 3 * gap), load(source, at + 4 * gap), load(source, at + 5 * gap)
    store(out, to, m0 + (m1 + m2) + (m3 + m4))
    store(out, to + out_gap, (m1 - m2) + splat(2.0) * (m3 - m4))
    store(out, to + 2 * out_gap, (m1 + m2) + splat(4.0) * (m3 + m4))
    store(out, to + 3 * out_gap, (m1 - m2) + splat(8.0) * (m3 - m4) + m5)


@step
def _spread_patch(
    image: np.ndarray, top: int, left: int, scratch: np.ndarray, terms: np.ndarray, at: int, gap: int
) -> None:
    depth, width, channels = image.shape
    inside = top >= 0 and left >= 0 and top + _PATCH <= depth and left + _PATCH <= width
    line = _PATCH * LANES
    for channel in range(0, channels, LANES):
        for column in range(_PATCH):
            x, first = left + column, (top * width + left + column) * channels + channel
            if inside:
                _spread(image, first, width * channels, scratch, column * LANES, line)
                continue
            for row in range(_PATCH):
                exists = 0 <= top + row < depth and 0 <= x < width
                value = load(image, first + row * width * channels) if exists else splat(0.0)
                store(scratch, row * line + column * LANES, value)
            _spread(scratch, column * LANES, line, scratch, column * LANES, line)
        for row in range(_PATCH):
            _spread(scratch, row * line, LANES, terms, at + channel + row * _PATCH * gap, gap)


@step
def _gather_tile(terms: np.ndarray, at: int, gap: int, scratch: np.ndarray) -> None:
    """Into `scratch`, whose rows have room for `_PATCH` vectors."""
    line = _PATCH * LANES
    for column in range(_PATCH):
        _gather(terms, at + column * gap, _PATCH * gap, scratch, column * LANES, line)
    for row in range(_TILE):
        _gather(scratch, row * line, LANES, scratch, row * line, LANES)


@step
def _convolve_tiles(
    image: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    closes: bool,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    depth, width, channels = image.shape
    across, gap = -(-width // _TILE), ROWS * channels + COLUMNS  # the margin spreads the terms over the cache
    terms, mixed = room(_TERMS * gap, np.float32), room(_TERMS * gap, np.float32)
    scratch, mixers = room(_TERMS * LANES, np.float32), _mixers(weights)
    for first in range(start, stop, ROWS):
        count = min(ROWS, stop - first)
        for tile in range(count):
            top, left = (first + tile) // across * _TILE, (first + tile) % across * _TILE
            _spread_patch(image, top - 1, left - 1, scratch, terms, tile * channels, gap)
        for term in range(_TERMS):
            for column in range(0, channels, COLUMNS):
                matrix, at = term * channels * channels + column, term * gap
                multiply_block(terms, at, mixers, matrix, channels, channels, mixed, at + column)
        for tile in range(count):
            top, left = (first + tile) // across * _TILE, (first + tile) % across * _TILE
            for channel in range(0, channels, LANES):
                _gather_tile(mixed, tile * channels + channel, gap, scratch)
                for row in range(min(_TILE, depth - top)):
                    for column in range(min(_TILE, width - left)):
                        value = load(scratch, (row * _PATCH + column) * LANES) + load(bias, channel)
                        at = ((top + row) * width + left + column) * channels + channel
                        store(out, at, value + load(out, at) if closes else maximum(value, splat(0.0)))


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[::1], b1, i8, f4[:, :, ::1])")
def convolve(
    image: np.ndarray, weights: np.ndarray, bias: np.ndarray, closes: bool, groups: int, out: np.ndarray
) -> None:
    """The ReLU of the convolution into `out`; or, if it `closes` a residual block, the convolution added to `out`.

    The rows of `weights` go by z, then x, then channel. Inputs and outputs are equally many, and a multiple
    of `COLUMNS`.
    """
    tiles = -(-image.shape[0] // _TILE) * -(-image.shape[1] // _TILE)
    for group in prange(groups):
        _convolve_tiles(
            image, weights, bias, closes, tiles * group // groups, tiles * (group + 1) // groups, out
        )
