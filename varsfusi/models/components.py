"""The first step of the real-time model: collapse time into singular components, with no weights.

Everything here ignores a global phase, and a gain moves `scale` alone. That is where the model's
invariances come from.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varsfusi.doppler.arrays import exact_product
from varsfusi.doppler.clutter import squared_magnitude, temporal_components
from varsfusi.kernels.loading import by_window, usable

_CUTOFFS_HZ = (3.0, 8.0, 20.0, 50.0, 125.0)
_CUTOFFS_CYCLES = (0.02, 0.05, 0.12, 0.3)  # per frame
_BAND_CENTRES = (-0.38, -0.22, -0.12, -0.05, 0.0, 0.05, 0.12, 0.22, 0.38)  # cycles per frame
_FEWEST_BINS = 32
_SAMPLED_PIXELS = 1500
_PRECISION = 1e-13  # energy, relative to the strongest component, below which complex64 holds only rounding

DESCRIPTORS = 10 + len(_CUTOFFS_HZ) + len(_CUTOFFS_CYCLES) + 3
DOPPLER_BANDS = len(_BAND_CENTRES)


class Components(NamedTuple):
    """A window's singular components, strongest first."""

    powers: Tensor
    """(batch, time, z, x): each component's power at each pixel, in units of `scale`."""
    descriptors: Tensor
    """(batch, time, DESCRIPTORS): what tells tissue from blood. Column 0 is `log(energy / median) / 5`."""
    spectrum: Tensor
    """(batch, DOPPLER_BANDS, z, x): power by signed Doppler frequency once strong components are damped."""
    scale: Tensor
    """(batch,) float64: the median component's mean power; 0 for an input of zeros."""


@lru_cache(maxsize=16)
def _places(frames: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """How many components there are from each on; and (3, time) descriptors of its place among them."""
    index = torch.arange(frames, device=device).float()
    described = [
        2 * (index + 0.5) / frames - 1,
        2 / (2 + index),
        torch.full_like(index, math.log(frames / 32)),
    ]
    return frames - index, torch.stack(described)


def _describe_energies(relative: Tensor, frame_rate_hz: Tensor) -> list[Tensor]:
    """Like the other descriptions, parts of (batch, descriptor, time)."""
    remaining, places = _places(relative.shape[-1], relative.device)
    level = relative.log()[:, None]
    gaps = torch.tanh(level.diff() / -2)
    weaker = relative.flip(-1).cumsum(-1).flip(-1) / remaining
    return [
        level / 5,
        torch.tanh(level / 2),
        functional.pad(gaps, (0, 1)),
        functional.pad(gaps, (1, 0), value=1.0),
        (level - weaker.log()[:, None]) / 2,
        places.expand(len(relative), -1, -1),
        ((frame_rate_hz.clamp(5, 5000) / 300).log() / 1.5)[:, None, None].expand_as(level),
    ]


@lru_cache(maxsize=16)
def _ladder(size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Each bin's frequency over each cutoff, (cutoff, bin): at a rate of 1 Hz, and for those in cycles."""
    cycles = torch.fft.fftfreq(size, device=device).abs()
    return cycles / cycles.new_tensor(_CUTOFFS_HZ)[:, None], cycles / cycles.new_tensor(_CUTOFFS_CYCLES)[
        :, None
    ]


def _above_cutoffs(bins: int, frame_rate_hz: Tensor) -> Tensor:
    """(batch, cutoff, bin): near 1 where a bin lies above the cutoff, and near 0 below it."""
    per_hertz, in_cycles = _ladder(bins, frame_rate_hz.device)
    ratios = [per_hertz * frame_rate_hz[:, None, None], in_cycles.expand(len(frame_rate_hz), -1, -1)]
    return torch.sigmoid(6 * (torch.cat(ratios, dim=1) - 1))


def _describe_spectra(vectors: Tensor, frame_rate_hz: Tensor) -> Tensor:
    """Each temporal vector's share of energy above a ladder of frequencies."""
    bins = 2 * vectors.shape[1]
    spectra = squared_magnitude(torch.fft.fft(vectors, bins, dim=1, norm="ortho"))
    return 2 * (_above_cutoffs(bins, frame_rate_hz) @ spectra).sqrt() - 1


def _sample_spacing(pixels: int) -> int:
    return pixels // _SAMPLED_PIXELS | 1  # odd, so that it seldom keeps to a few of the image's columns


def _describe_maps(powers: Tensor) -> list[Tensor]:
    """How much each component's map looks like the strongest's and like the weak ones', and how peaked it is."""
    sample = powers[..., :: _sample_spacing(powers.shape[-1])].contiguous()
    sample = sample / (sample.mean(-1, keepdim=True) + 1e-3)
    maps = torch.cat([sample, sample[:, sample.shape[1] // 4 :].mean(1, keepdim=True)], dim=1).sqrt_()
    mean = maps.mean(-1, keepdim=True)
    centred = maps.sub_(mean)
    lengths = (torch.linalg.vector_norm(centred, dim=-1, keepdim=True).square() + 1e-3).sqrt()
    ends = slice(None, None, powers.shape[1])
    similarity = (centred[:, ends] / lengths[:, ends]) @ centred[:, :-1].mT / lengths[:, :-1].mT
    return [2 * similarity, 4 * (0.8 - mean[:, :-1].mT)]


def _describe_size(pixels: int) -> float:
    return math.log(min(max(pixels, 2000), 20000) / 5000)


def _described_by_torch(relative: Tensor, vectors: Tensor, powers: Tensor, frame_rate_hz: Tensor) -> Tensor:
    parts = [
        *_describe_energies(relative, frame_rate_hz),
        _describe_spectra(vectors.to(torch.complex64), frame_rate_hz),
        *_describe_maps(powers),
        torch.full_like(relative[:, None], _describe_size(powers.shape[-1])),
    ]
    return torch.cat(parts, dim=1).mT.contiguous()


@lru_cache(maxsize=16)
def _above_cutoffs_at(bins: int, frame_rate_hz: float) -> np.ndarray:
    return _above_cutoffs(bins, torch.tensor([frame_rate_hz], device="cpu"))[0].float().numpy()


def _described_by_kernels(relative: Tensor, vectors: Tensor, powers: Tensor, frame_rate_hz: Tensor) -> Tensor:
    from varsfusi.kernels.descriptors import describe

    batch, frames, pixels = powers.shape
    bins = 2 * frames
    spacing = _sample_spacing(pixels)
    transformed = np.fft.fft(vectors.numpy().swapaxes(1, 2), bins, norm="ortho")
    spectra = np.ascontiguousarray(transformed.real**2 + transformed.imag**2, np.float32)
    maps = np.empty((frames, -(-pixels // spacing)), np.float32)
    out = np.full((batch, frames, DESCRIPTORS), _describe_size(pixels), np.float32)
    windows = zip(
        relative.numpy(), frame_rate_hz.tolist(), spectra, powers.contiguous().numpy(), out, strict=True
    )
    for energies, rate_hz, spectrum, power, described in windows:
        above = _above_cutoffs_at(bins, rate_hz)
        describe(energies, rate_hz, spectrum, above, power, maps, spacing, described)
    return torch.from_numpy(out)


@lru_cache(maxsize=16)
def _doppler_bands(frames: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """A Fourier matrix (bins, time), and overlapping triangular means (bands, bins) over its bins."""
    cycles = np.fft.fftfreq(max(frames, _FEWEST_BINS))
    fourier = np.exp(-2j * np.pi * np.outer(cycles, np.arange(frames))) / math.sqrt(frames)
    means = np.array([np.interp(cycles, _BAND_CENTRES, band, period=1) for band in np.eye(DOPPLER_BANDS)])
    return torch.tensor(fourier, device=device), torch.tensor(
        means / means.sum(1, keepdims=True), device=device
    ).float()


def _powers(casorati: Tensor, analysis: Tensor, damped: Tensor, means: Tensor) -> tuple[Tensor, Tensor]:
    """`|analysis @ Y|^2` and `means @ |damped @ Y|^2`."""
    if usable(casorati):
        from varsfusi.kernels import products

        return by_window(partial(products.powers, means=means.numpy()), casorati, analysis, damped)
    powers, bins = (squared_magnitude(exact_product(rows, casorati)) for rows in (analysis, damped))
    return powers, means @ bins


@torch.no_grad()
def decompose(iq: Tensor, frame_rate_hz: Tensor) -> Components:
    """Components of complex64 (batch, time, z, x) sampled at `frame_rate_hz` (batch,)."""
    with torch.autocast(iq.device.type, enabled=False):
        casorati = iq.flatten(2)
        energies, vectors = temporal_components(casorati)
        median = energies[:, energies.shape[1] // 2].maximum(_PRECISION * energies[:, 0])
        scale = median / casorati.shape[-1]
        divisor = torch.where(median > 0, scale, 1)
        relative = (energies / (divisor[:, None] * casorati.shape[-1])).float().clamp_min(1e-3)
        analysis = vectors.mH / divisor.sqrt()[:, None, None]
        fourier, means = _doppler_bands(iq.shape[1], iq.device)
        damped = fourier @ (vectors * (1 + (relative / 4).square()).rsqrt()[:, None]) @ analysis
        powers, spectrum = _powers(casorati, analysis, damped, means)
        described = _described_by_kernels if usable(casorati) else _described_by_torch
        descriptors = described(relative, vectors, powers, frame_rate_hz.expand(len(iq)))
        return Components(powers.view(iq.shape), descriptors, spectrum.unflatten(-1, iq.shape[2:]), scale)
