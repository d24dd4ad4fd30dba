"""Signed axial velocity by the lag-one autocorrelation."""

import math

import torch

from varsfusi import limits
from varsfusi.doppler.arrays import Array, as_iq, like
from varsfusi.doppler.clutter import clutter_filter
from varsfusi.errors import InputError


def axial_velocity(
    iq: Array,
    *,
    frame_rate_hz: float,
    center_frequency_hz: float,
    sound_speed_m_s: float = 1540.0,
    clutter_rank: int = 30,
) -> Array:
    """The blood's axial velocity: `v = c * rate * arg(mean_t y[t+1] conj(y[t])) / (4 pi f0)` of filtered IQ `y`.

    A phase that grows with time is positive: motion toward the probe, for IQ demodulated by `exp(-2j pi f0 t)`.
    Speeds beyond `c * rate / (4 f0)` alias.

    Args:
        iq: Complex frames (time, z, x), or (time, z, y, x) for a volume, as a NumPy array or a tensor.
        frame_rate_hz: The rate of the frames given, after any stride.
        center_frequency_hz: The pulse's centre frequency `f0`, such as `15e6`.
        sound_speed_m_s: The speed of sound `c`. By default that of soft tissue.
        clutter_rank: The number of strongest components to remove first. It must be below the number of frames.

    Returns:
        float32 (z, x) or (z, y, x), in mm/s.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> doppler_hz = 2 * 5e-3 * 15.4e6 / 1540  # of blood at 5 mm/s
        >>> iq = np.full((50, 8, 8), 100, complex)  # still tissue
        >>> iq[:, 2, 3] += np.exp(2j * np.pi * doppler_hz * np.arange(50) / 500)
        >>> velocity = varsfusi.axial_velocity(iq, frame_rate_hz=500, center_frequency_hz=15.4e6, clutter_rank=1)
        >>> print(f"{velocity[2, 3]:.1f} mm/s")
        5.0 mm/s
    """
    frames = as_iq(iq)
    if len(frames) < 2:
        raise InputError("a velocity needs at least 2 frames, found 1")
    limits.check_frame_rate(frame_rate_hz)
    limits.CENTER_FREQUENCY_HZ.check(center_frequency_hz)
    limits.SOUND_SPEED_M_S.check(sound_speed_m_s)
    blood = clutter_filter(frames, clutter_rank)
    return like(velocity_of_blood(blood, frame_rate_hz, center_frequency_hz, sound_speed_m_s), iq)


def velocity_of_blood(
    filtered: Array, frame_rate_hz: float, center_frequency_hz: float, sound_speed_m_s: float
) -> Array:
    """The same, of IQ whose clutter has been removed."""
    blood = as_iq(filtered)
    phase = torch.angle((blood[1:] * blood[:-1].conj()).mean(0))
    return like(
        phase * (1e3 * sound_speed_m_s * frame_rate_hz / (4 * math.pi * center_frequency_hz)), filtered
    )
