"""The blood in a measured block, told from its tissue and its noise, so that a response can be planted in it."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from varsfusi.doppler.clutter import clutter_filter
from varsfusi.doppler.rank import estimate_clutter_rank

_DOPPLER_BANDS = 8
_LEAST_BLOOD_SHARE = 0.3
_LEAST_BRAIN = 0.2  # of the image


class Blood(NamedTuple):
    with_noise: np.ndarray
    """The block without its plain tissue. It keeps the slow blood that a usual filter removes."""
    alone: np.ndarray
    """The same, with each Doppler frequency weighed by blood's share of it."""
    brain: np.ndarray
    """(z, x): where there is enough blood for a response."""


def estimate_blood(block: np.ndarray) -> Blood:
    """Estimate the blood in a complex block (time, z, [y,] x).

    Noise is white, so a row's emptiest frequencies show its level.
    """
    with_noise = clutter_filter(block, estimate_clutter_rank(block))
    spectrum = fft.fft(with_noise, axis=0)
    width = max(1, len(spectrum) // _DOPPLER_BANDS)
    power = ndimage.uniform_filter1d(spectrum.real**2 + spectrum.imag**2, width, axis=0, mode="wrap")
    noise = np.median(power, axis=-1, keepdims=True).min(0)
    shares = 1 - np.divide(noise, power, out=np.ones_like(power), where=power > np.maximum(noise, 0))
    total = power.sum(0)
    share = (shares * power).sum(0) / np.where(total > 0, total, 1)
    share = ndimage.uniform_filter(share if share.ndim == 2 else share.mean(1), 3)
    brain = share >= min(_LEAST_BLOOD_SHARE, np.quantile(share, 1 - _LEAST_BRAIN))
    return Blood(with_noise, fft.ifft(spectrum * shares, axis=0), brain)


def added_blood(blood: np.ndarray, change: np.ndarray) -> np.ndarray:
    """What raises the blood's power by the fraction `change`, pixel by pixel."""
    return (np.sqrt(1 + change) - 1).astype(np.float32) * blood


def moving_with(added: np.ndarray, recorded: np.ndarray, steady: np.ndarray) -> np.ndarray:
    """The `recorded` block plus what was `added` to its motion-compensated form, which moves with the tissue."""
    if steady is not recorded:
        added = added * np.exp(1j * np.angle(recorded * steady.conj()))
    return (recorded + added).astype(np.complex64)
