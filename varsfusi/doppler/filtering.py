"""The arithmetic of a `ClutterFilter`.

A high-pass `H` is linear in time, and so is the SVD's projection. So a window's whole filter is one matrix, and its
components come from `H (Y Y^H) H'` without a pass over the frames. All of it is in double precision.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
import torch
from scipy.signal import butter, sosfiltfilt
from torch import Tensor

from varsfusi.doppler.arrays import Array, as_iq, like, require_finite
from varsfusi.doppler.clutter import (
    clutter_filter,
    double_slabs,
    gram_matrix,
    power_doppler,
    squared_magnitude,
)
from varsfusi.doppler.filter_settings import FilterSettings
from varsfusi.doppler.hermitian import HighPass, high_passed_power
from varsfusi.doppler.motion import compensate_motion

_NOISE_BAND = 0.4  # cycles per frame: the fifth of the spectrum that tissue and blood reach last


@lru_cache(maxsize=4)
def _butterworth(frames: int, order: int, cutoff_hz: float, frame_rate_hz: float) -> HighPass:
    sections = butter(order, cutoff_hz, "highpass", fs=frame_rate_hz, output="sos")
    return HighPass(np.ascontiguousarray(sosfiltfilt(sections, np.eye(frames), axis=0)))


def _high_pass(settings: FilterSettings, frames: int, frame_rate_hz: float | None) -> HighPass | None:
    if settings.high_pass_hz is None:
        return None
    return _butterworth(frames, settings.high_pass_order, settings.high_pass_hz, frame_rate_hz)


def _steadied(settings: FilterSettings, window: Tensor) -> Tensor:
    return compensate_motion(window) if settings.motion_compensation else window


def _decomposition(settings: FilterSettings, window: Tensor, rate_hz: float | None) -> tuple[Tensor, Tensor]:
    """The high-pass as a matrix, and the Gram matrix of what it leaves within the mask."""
    casorati = window.flatten(1)
    if (inside := settings.inside) is not None:
        casorati = casorati[:, torch.from_numpy(np.flatnonzero(inside)).to(window.device)].contiguous()
        require_finite(window.sum())
    gram = gram_matrix(casorati)
    high_pass = _high_pass(settings, len(window), rate_hz)
    if high_pass is None:
        return torch.eye(len(window), dtype=gram.dtype, device=window.device), gram
    matrix = torch.from_numpy(high_pass.matrix).to(window.device, gram.dtype)
    return matrix, matrix @ gram @ matrix.mH


def energies(settings: FilterSettings, iq: np.ndarray | Tensor, frame_rate_hz: float | None) -> Tensor:
    """The squared singular values that the filter's SVD finds in one window, strongest first."""
    gram = _decomposition(settings, _steadied(settings, as_iq(iq)), frame_rate_hz)[1]
    return torch.linalg.eigvalsh(gram).flip(-1).clamp_min(0)


def _matrices(settings: FilterSettings, window: Tensor, rate_hz: float | None) -> tuple[Tensor, Tensor]:
    """The filter of one window as a matrix (time, time), and the same without its cut of the weakest components."""
    high_pass, gram = _decomposition(settings, window, rate_hz)
    vectors = torch.linalg.eigh(gram)[1]  # weakest first
    tissue = vectors[:, len(window) - settings.rank(len(window)) :]
    noise = vectors[:, : settings.noise_rank]
    without_tissue = high_pass - tissue @ (tissue.mH @ high_pass)
    return without_tissue - noise @ (noise.mH @ high_pass), without_tissue


def _energy(matrix: Tensor, window: Tensor) -> Tensor:
    """The energy of `matrix @ window`, summed over its rows, in the shape of an image."""
    parts = [torch.view_as_real(matrix @ slab).square().sum(0) for slab in double_slabs(window.flatten(1))]
    return torch.cat(parts).sum(-1).reshape(window.shape[1:])


def _noise_variance(without_tissue: Tensor, window: Tensor) -> Tensor:
    """White noise's variance by depth, (z, 1[, 1]): the median pixel's power at the highest Doppler frequencies."""
    frames = len(window)
    frequencies = np.fft.fftfreq(frames)
    waves = np.exp(2j * np.pi * np.outer(frequencies[np.abs(frequencies) >= _NOISE_BAND], np.arange(frames)))
    probes = torch.from_numpy(waves * np.hanning(frames)).to(window.device) @ without_tissue
    variance = (_energy(probes, window) / squared_magnitude(probes).sum()).flatten(1)
    in_view = torch.where(variance > 0, variance, torch.nan)  # a sector's corners are filled with zeros
    return in_view.nanmedian(1).values.nan_to_num().reshape(-1, *[1] * (window.ndim - 2))


def _window_power(settings: FilterSettings, window: Tensor, rate_hz: float | None) -> Tensor:
    rank = settings.rank(len(window))
    integrated = settings.integrated(len(window))
    is_whole = integrated == slice(0, len(window)) and settings.mask is None and not settings.noise_floor
    high_pass = _high_pass(settings, len(window), rate_hz)
    if is_whole and high_pass is None and not settings.noise_rank:
        return power_doppler(window, rank)
    if is_whole and high_pass is not None and window.is_cpu and not window.requires_grad:
        image = high_passed_power(window.flatten(1).numpy(), high_pass, rank, settings.noise_rank)
        return torch.from_numpy(image).float().reshape(window.shape[1:])
    matrix, without_tissue = _matrices(settings, window, rate_hz)
    rows = matrix[integrated]
    energy = _energy(rows, window)
    if settings.noise_floor:
        energy = energy - squared_magnitude(rows).sum() * _noise_variance(without_tissue, window)
    return (energy / len(rows)).clamp_min(0).float()


def _checked(settings: FilterSettings, iq: np.ndarray | Tensor, frame_rate_hz: float | None) -> Tensor:
    frames = as_iq(iq)
    settings.check(tuple(frames.shape), frame_rate_hz)
    return frames


def power(settings: FilterSettings, iq: Array, frame_rate_hz: float | None) -> Array:
    frames = _checked(settings, iq, frame_rate_hz)
    length = settings.window(len(frames))
    images = [
        _window_power(settings, _steadied(settings, frames[start : start + length]), frame_rate_hz)
        for start in settings.window_starts(len(frames))
    ]
    return like(torch.stack(images).mean(0), iq)


def _covering_windows(settings: FilterSettings, frames: Tensor) -> Iterator[tuple[Tensor, slice]]:
    """The filter's windows and one that ends with the frames, each with those that are nearest to its middle."""
    length = settings.window(len(frames))
    starts = sorted({*settings.window_starts(len(frames)), len(frames) - length})
    edges = [0, *((first + second + length) // 2 for first, second in pairwise(starts)), len(frames)]
    for start, (first, stop) in zip(starts, pairwise(edges), strict=True):
        yield _steadied(settings, frames[start : start + length]), slice(first - start, stop - start)


def _applied(matrix: Tensor, window: Tensor) -> Tensor:
    parts = [(matrix @ slab).to(torch.complex64) for slab in double_slabs(window.flatten(1))]
    return torch.cat(parts, dim=1).reshape(len(matrix), *window.shape[1:])


def blood(settings: FilterSettings, iq: Array, frame_rate_hz: float | None) -> Array:
    frames = _checked(settings, iq, frame_rate_hz)
    if settings.counted(len(frames)).is_plain:
        return like(clutter_filter(_steadied(settings, frames), settings.rank(len(frames))), iq)
    parts = [
        _applied(_matrices(settings, window, frame_rate_hz)[0][own], window)
        for window, own in _covering_windows(settings, frames)
    ]
    return like(torch.cat(parts), iq)


def frame_power(settings: FilterSettings, iq: Array, frame_rate_hz: float | None) -> Array:
    frames = _checked(settings, iq, frame_rate_hz)
    if not settings.noise_floor:
        filtered = blood(settings, frames, frame_rate_hz)
        return like(filtered.real**2 + filtered.imag**2, iq)
    parts = []
    for window, own in _covering_windows(settings, frames):
        matrix, without_tissue = _matrices(settings, window, frame_rate_hz)
        gains = squared_magnitude(matrix[own]).sum(1).reshape(-1, *[1] * (window.ndim - 1))
        floor = gains * _noise_variance(without_tissue, window)
        parts.append(squared_magnitude(_applied(matrix[own], window)) - floor.float())
    return like(torch.cat(parts), iq)
