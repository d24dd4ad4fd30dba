"""Blocks that share no code with `varsfusi.simulation`, and on which no network is trained.

Blood is a Gaussian process with a Doppler spectrum of its own in each vessel, not scatterers. The vessels'
brightness is log-normal, slow capillary blood fills the space between them, and tissue is only 33 to 35 dB above
the mean blood. The animal is calm: heart and breath move its tissue by a few micrometres.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

FRAMES = 300
FRAME_RATE_HZ = 500.0
_PSF_PX = 0.7
_SHIFTS_HZ = (-140.0, -80.0, -35.0, 35.0, 80.0, 140.0)


def _speckle(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Complex Gaussian noise of unit power."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def _smooth_field(size: int, sigma_px: float, rng: np.random.Generator) -> np.ndarray:
    field = gaussian_filter(rng.standard_normal((size, size)), sigma_px, mode="wrap")
    return field / np.sqrt(np.mean(field**2))


def _imaged(echoes: np.ndarray) -> np.ndarray:
    """Through the point-spread function, at the same power."""
    return gaussian_filter(echoes, _PSF_PX, axes=(-2, -1)) * np.float32(2 * _PSF_PX * np.sqrt(np.pi))


def _vessels(size: int, rng: np.random.Generator) -> np.ndarray:
    """The power (shift, z, x) of winding vessels, by their Doppler shift. Its sum has a mean of 1."""
    powers = np.zeros((len(_SHIFTS_HZ), size, size))
    for _ in range(size**2 // 130):
        steps = rng.integers(30, 120)
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.06, steps))
        path = rng.uniform(0, size, (2, 1)) + 0.5 * np.cumsum([np.cos(heading), np.sin(heading)], axis=1)
        z, x = path.astype(int) % size
        powers[rng.integers(len(_SHIFTS_HZ)), z, x] += rng.lognormal(0, 1.3)
    return powers / powers.sum(0).mean()


def _spectrum(shift_hz: float, width_hz: float) -> np.ndarray:
    """A Gaussian over the block's frequencies, with a mean of 1."""
    offsets_hz = (
        fft.fftfreq(FRAMES) - shift_hz / FRAME_RATE_HZ + 0.5
    ) % 1 * FRAME_RATE_HZ - FRAME_RATE_HZ / 2
    density = np.exp(-0.5 * (offsets_hz / width_hz) ** 2)
    return density / density.mean()


def simulate_block(seed: int, block: int = 0, size: int = 128) -> np.ndarray:
    """complex64 (300, size, size) at 500 Hz. `seed` fixes the animal."""
    anatomy, rng = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1, block])
    capillaries = anatomy.uniform(0.08, 0.25) * np.exp(0.3 * _smooth_field(size, 6, anatomy))
    powers = np.concatenate([_vessels(size, anatomy), capillaries[None]])
    spectra = [_spectrum(shift_hz, 12 + 0.3 * abs(shift_hz)) for shift_hz in _SHIFTS_HZ]
    spectra.append(_spectrum(0, anatomy.uniform(12, 30)))
    density = np.tensordot(np.transpose(spectra), powers, 1).astype(np.float32)
    blood = _imaged(fft.ifft(np.sqrt(density) * _speckle(density.shape, rng), axis=0, norm="ortho"))

    echogenicity = np.exp(0.35 * _smooth_field(size, 8, anatomy))
    tissue = _imaged(echogenicity * _speckle((size, size), anatomy))
    tissue_over_blood = 10 ** (anatomy.uniform(33, 35) / 10)
    tissue *= np.sqrt(tissue_over_blood * powers.sum(0).mean() / np.mean(np.abs(tissue) ** 2))
    times_s = np.arange(FRAMES)[:, None, None] / FRAME_RATE_HZ
    turn_rad = np.zeros(blood.shape, np.float32)
    for rate_hz, size_rad in ((2.0, 0.2), (8.0, 0.05), (16.0, 0.015)):
        reach = size_rad * (1 + 0.5 * _smooth_field(size, 20, anatomy))
        turn_rad += reach * np.sin(2 * np.pi * (rate_hz * times_s + rng.random()))

    noise = np.sqrt(anatomy.uniform(0.01, 0.04)) * _speckle(blood.shape, rng)
    return (tissue * np.exp(1j * turn_rad) + blood + noise).astype(np.complex64)
