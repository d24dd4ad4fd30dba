"""The real-time network's layers that work pixel by pixel, or change the size of an image (z, x, channels).

Weights are (in, out), and the outputs a multiple of `COLUMNS`. `ROWS` pixels are taken at a time.
"""

import numpy as np
from numba import prange

from varsfusi.kernels.blocks import COLUMNS, ROWS, multiply_block, multiply_narrow
from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import LANES, load, maximum, room, splat, store


@step
def _share(count: int, group: int, groups: int) -> range:
    """The first pixel of each block that falls to one of the groups."""
    blocks = -(-count // ROWS)
    return range(blocks * group // groups * ROWS, blocks * (group + 1) // groups * ROWS, ROWS)


@step
def _finish(bias: np.ndarray, floor: float, out: np.ndarray) -> None:
    """`max(out + bias, floor)`."""
    for row in range(ROWS):
        for column in range(0, len(bias), LANES):
            at = row * len(bias) + column
            store(out, at, maximum(load(out, at) + load(bias, column), splat(floor)))


@step
def _dense(rows: np.ndarray, weights: np.ndarray, bias: np.ndarray, out: np.ndarray) -> None:
    """`rows @ weights + bias`."""
    depth, width = weights.shape
    for column in range(0, width, COLUMNS):
        multiply_block(rows, 0, weights, column, depth, width, out, column)
    _finish(bias, -np.inf, out)


@step
def _copy(source: np.ndarray, at: int, count: int, out: np.ndarray, to: int) -> None:
    for offset in range(0, count, LANES):
        store(out, to + offset, load(source, at + offset))


@step
def _lift_group(
    features: np.ndarray,
    first: np.ndarray,
    first_bias: np.ndarray,
    second: np.ndarray,
    second_bias: np.ndarray,
    starts: range,
    out: np.ndarray,
) -> None:
    pixels, width, between = out.shape[0] * out.shape[1], out.shape[2], len(second)
    hidden, result = room(ROWS * between, np.float32), room(ROWS * width, np.float32)
    for start in starts:
        rows = (start, 1, features.shape[1])
        for column in range(0, between, COLUMNS):
            block = (column, between, 0)
            multiply_narrow(features, rows, first, block, hidden, block, len(first))
        _finish(first_bias, 0.0, hidden)
        _dense(hidden, second, second_bias, result)
        _copy(result, 0, min(ROWS, pixels - start) * width, out, start * width)


@kernel("void(f4[:, ::1], f4[:, ::1], f4[::1], f4[:, ::1], f4[::1], i8, f4[:, :, ::1])")
def lift(
    features: np.ndarray,
    first: np.ndarray,
    first_bias: np.ndarray,
    second: np.ndarray,
    second_bias: np.ndarray,
    groups: int,
    out: np.ndarray,
) -> None:
    """Two dense layers with a ReLU between them, on `features` (feature, pixels and `ROWS` or more to spare)."""
    for group in prange(groups):
        starts = _share(out.shape[0] * out.shape[1], np.int64(group), groups)
        _lift_group(features, first, first_bias, second, second_bias, starts, out)


@step
def _down_group(
    image: np.ndarray, weights: np.ndarray, bias: np.ndarray, starts: range, out: np.ndarray
) -> None:
    depth, width, channels = image.shape
    across, outputs = out.shape[1:]
    patches, result = room(ROWS * len(weights), np.float32), room(ROWS * outputs, np.float32)
    zeros = room(channels, np.float32)
    for start in starts:
        filled = min(ROWS, len(out) * across - start)
        for row in range(filled):
            top, left = (start + row) // across * 2 - 1, (start + row) % across * 2 - 1
            to = row * len(weights)
            for z in range(top, top + 3):
                for x in range(left, left + 3):
                    if 0 <= z < depth and 0 <= x < width:
                        _copy(image, (z * width + x) * channels, channels, patches, to)
                    else:
                        _copy(zeros, 0, channels, patches, to)
                    to += channels
        _dense(patches, weights, bias, result)
        _copy(result, 0, filled * outputs, out, start * outputs)


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[::1], i8, f4[:, :, ::1])")
def down(image: np.ndarray, weights: np.ndarray, bias: np.ndarray, groups: int, out: np.ndarray) -> None:
    """A 3x3 convolution of stride 2. The rows of `weights` go by z, then x, then channel."""
    for group in prange(groups):
        _down_group(image, weights, bias, _share(out.shape[0] * out.shape[1], np.int64(group), groups), out)


@step
def _up_group(
    image: np.ndarray, weights: np.ndarray, bias: np.ndarray, starts: range, out: np.ndarray
) -> None:
    across, channels = image.shape[1:]
    depth, width, outputs = out.shape
    rows, result = room(ROWS * channels, np.float32), room(ROWS * outputs, np.float32)
    for start in starts:
        filled = min(ROWS, len(image) * across - start)
        _copy(image, start * channels, filled * channels, rows, 0)
        _dense(rows, weights, bias, result)
        for row in range(filled):
            top, left = (start + row) // across * 2, (start + row) % across * 2
            for z in range(top, min(top + 2, depth)):
                for x in range(left, min(left + 2, width)):
                    for channel in range(0, outputs, LANES):
                        at = (z * width + x) * outputs + channel
                        store(out, at, load(out, at) + load(result, row * outputs + channel))


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[::1], i8, f4[:, :, ::1])")
def up(image: np.ndarray, weights: np.ndarray, bias: np.ndarray, groups: int, out: np.ndarray) -> None:
    """A dense layer, whose result at each pixel is added to 2 x 2 pixels of `out`."""
    for group in prange(groups):
        _up_group(image, weights, bias, _share(image.shape[0] * image.shape[1], np.int64(group), groups), out)


@kernel("void(f4[:, :, ::1], f4[::1], f4[:, ::1])")
def head(image: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """A dense layer with one output, and no bias."""
    for z in prange(len(out)):
        for x in range(out.shape[1]):
            total = np.float32(0)
            for first in range(0, len(weights), LANES):
                for lane in range(LANES):
                    total += image[z, x, np.uint64(first + lane)] * weights[np.uint64(first + lane)]
            out[z, x] = total
