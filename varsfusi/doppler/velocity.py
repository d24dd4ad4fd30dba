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
    """`v = c * rate * arg(mean_t y[t+1] conj(y[t])) / (4 pi f0)` of the clutter-filtered IQ, in mm/s.

    A phase that grows with time is positive: motion toward the probe, for IQ demodulated by
    `exp(-2j pi f0 t)`. Speeds beyond `c * rate / (4 f0)` alias.

    Args:
        iq: Complex (time, z, x) or (time, z, y, x).

    Returns:
        float32 (z, x) or (z, y, x).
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
