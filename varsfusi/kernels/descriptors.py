"""The descriptors of one window's components; `varsfusi.models.components` explains them.

They are some hundred operations on small arrays, whose calls would cost torch more than their sums.
"""

import math

import numpy as np
from numba import float32, prange

from varsfusi.kernels.compiling import kernel, step

_ENERGY_COLUMNS = 9


@step
def _describe_energies(relative: np.ndarray, frame_rate_hz: float, out: np.ndarray) -> None:
    frames, levels = len(relative), np.log(relative)
    for index, level in enumerate(levels):
        row = out[index]
        row[0] = level / 5
        row[1] = math.tanh(level / 2)
        row[2] = math.tanh((level - levels[index + 1]) / 2) if index + 1 < frames else 0
        row[3] = out[index - 1, 2] if index > 0 else 1
        row[4] = (level - math.log(relative[index:].mean())) / 2
        row[5] = 2 * (index + 0.5) / frames - 1
        row[6] = 2 / (2 + index)
        row[7] = math.log(frames / 32)
        row[8] = math.log(min(max(frame_rate_hz, 5), 5000) / 300) / 1.5


@step
def _dot(first: np.ndarray, second: np.ndarray) -> np.float32:
    total = float32(0)
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@step
def _describe_spectra(spectra: np.ndarray, above_cutoffs: np.ndarray, out: np.ndarray) -> None:
    for index, spectrum in enumerate(spectra):
        for cutoff, above in enumerate(above_cutoffs):
            out[index, _ENERGY_COLUMNS + cutoff] = 2 * math.sqrt(_dot(above, spectrum)) - 1


@step
def _sample_map(power: np.ndarray, spacing: int, out: np.ndarray) -> None:
    """Every `spacing`th pixel, over their mean."""
    total = float32(0)
    for at in range(len(out)):
        out[at] = power[np.uint64(at * spacing)]
        total += out[at]
    gain = float32(1 / (total / len(out) + 1e-3))
    for at in range(len(out)):
        out[at] *= gain


@step
def _centre_root(values: np.ndarray) -> tuple[float, float]:
    """Replace the values by their square roots less the mean of those. Returns that mean, and the length left."""
    total = float32(0)
    for at in range(len(values)):
        values[at] = math.sqrt(values[at])
        total += values[at]
    mean = float32(total / len(values))
    for at in range(len(values)):
        values[at] -= mean
    return float(mean), math.sqrt(_dot(values, values) + 1e-3)


@step
def _describe_maps(maps: np.ndarray, out: np.ndarray) -> None:
    """Into the three columns before the last."""
    weak, weak_maps = np.zeros(maps.shape[1], np.float32), maps[len(maps) // 4 :]
    share = float32(1 / len(weak_maps))
    for index in range(len(weak_maps)):
        for at in range(len(weak)):
            weak[at] += share * weak_maps[index, at]
    weak_length, strongest_length = _centre_root(weak)[1], 1.0
    for index in range(len(maps)):
        mean, length = _centre_root(maps[index])
        if index == 0:
            strongest_length = length
        out[index, -4] = 2 * _dot(maps[index], maps[0]) / (length * strongest_length)
        out[index, -3] = 2 * _dot(maps[index], weak) / (length * weak_length)
        out[index, -2] = 4 * (0.8 - mean)


@kernel("void(f4[::1], f8, f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], i8, f4[:, ::1])")
def describe(
    relative: np.ndarray,
    frame_rate_hz: float,
    spectra: np.ndarray,
    above_cutoffs: np.ndarray,
    powers: np.ndarray,
    maps: np.ndarray,
    spacing: int,
    out: np.ndarray,
) -> None:
    """Fill `out` (component, descriptor) but for its last column, which tells the image's size.

    `relative` holds the energies over their median, `spectra` is (component, bin) and `above_cutoffs` (cutoff, bin).
    `maps` is room for every `spacing`th pixel of `powers` (component, pixels).
    """
    for index in prange(len(powers)):
        _sample_map(powers[index], spacing, maps[index])
    _describe_energies(relative, frame_rate_hz, out)
    _describe_spectra(spectra, above_cutoffs, out)
    _describe_maps(maps, out)
