"""The real-time network's layers that work pixel by pixel, or change the size of an image (z, x, channels).

Weights are (in, out), and the outputs a multiple of `COLUMNS`. `ROWS` pixels are taken at a time.
"""

import numpy as np
from numba import prange

from varsfusi.kernels.compiling import kernel, step
from varsfusi.kernels.vectors import COLUMNS, LANES, ROWS, load, maximum, multiply_block, splat, store

_GATHERED = 32 * ROWS  # pixels


@step
def _share(count: int, group: int, groups: int) -> range:
    """The first pixel of each block that falls to one of the groups."""
    blocks = -(-count // ROWS)
    return range(blocks * group // groups * ROWS, blocks * (group + 1) // groups * ROWS, ROWS)


@step
def _dense(rows: np.ndarray, weights: np.ndarray, bias: np.ndarray, floor: float, out: np.ndarray) -> None:
    """`max(rows @ weights + bias, floor)`."""
    depth, width = weights.shape
    for column in range(0, width, COLUMNS):
        multiply_block(rows, 0, weights, column, depth, width, out, column)
    for row in range(ROWS):
        for column in range(0, width, LANES):
            at = row * width + column
            store(out, at, maximum(load(out, at) + load(bias, column), splat(floor)))


@step
def _copy(source: np.ndarray, at: int, count: int, out: np.ndarray, to: int) -> None:
    for offset in range(0, count, LANES):
        store(out, to + offset, load(source, at + offset))


@step
def _gather_features(features: np.ndarray, start: int, rows: np.ndarray) -> None:
    """Turn the pixels from `start` into `rows` (pixel, feature).

    Features can lie a power of two apart, and push each other out of the cache. So each gives many pixels at once.
    """
    for feature in range(len(features)):
        line = features[feature, start : start + len(rows)]
        for pixel in range(len(line)):
            rows[pixel, feature] = line[pixel]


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
    (count, pixels), width = features.shape, out.shape[2]
    rows, hidden = np.zeros((_GATHERED, count), np.float32), np.empty(ROWS * len(second), np.float32)
    result = np.empty(ROWS * width, np.float32)
    for number, start in enumerate(starts):
        row = number * ROWS % _GATHERED
        if row == 0:
            _gather_features(features, start, rows)
        _dense(rows[row:].reshape(-1), first, first_bias, 0.0, hidden)
        _dense(hidden, second, second_bias, -np.inf, result)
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
    """Two dense layers with a ReLU between them, on `features` (feature, pixels)."""
    for group in prange(groups):
        starts = _share(features.shape[1], np.int64(group), groups)
        _lift_group(features, first, first_bias, second, second_bias, starts, out)


@step
def _down_group(
    image: np.ndarray, weights: np.ndarray, bias: np.ndarray, starts: range, out: np.ndarray
) -> None:
    depth, width, channels = image.shape
    across, outputs = out.shape[1:]
    patches, result = np.zeros(ROWS * len(weights), np.float32), np.empty(ROWS * outputs, np.float32)
    zeros = np.zeros(channels, np.float32)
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
        _dense(patches, weights, bias, -np.inf, result)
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
    rows, result = np.zeros(ROWS * channels, np.float32), np.empty(ROWS * outputs, np.float32)
    for start in starts:
        filled = min(ROWS, len(image) * across - start)
        _copy(image, start * channels, filled * channels, rows, 0)
        _dense(rows, weights, bias, -np.inf, result)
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
