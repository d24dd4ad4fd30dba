"""The response of blood volume to an event: a boxcar through a kernel. A long event reaches 1."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import gammainc, gammaincc

USUAL_PEAK_S = 1.5
_CLARON_LENGTH_S = 32.0  # its tail is cut there, as in ConfUSIus


def gamma_response(since_s: np.ndarray, duration_s: float, peak_s: float = USUAL_PEAK_S) -> np.ndarray:
    """Through a gamma kernel of shape 3, at these times since the event's onset."""
    rise, fall = (
        gammainc(3, 2 * np.maximum(time_s, 0) / peak_s) for time_s in (since_s, since_s - duration_s)
    )
    return rise - fall


def _two_gammas(
    delay_s: float, undershoot_s: float, dispersion_s: float, ratio: float, time_s: np.ndarray
) -> np.ndarray:
    rise, undershoot = (gammainc(s / dispersion_s, time_s / dispersion_s) for s in (delay_s, undershoot_s))
    return (rise - ratio * undershoot) / (1 - ratio)


def _inverse_gamma(shape: float, scale_s: float, time_s: np.ndarray) -> np.ndarray:
    whole = gammaincc(shape, scale_s / _CLARON_LENGTH_S)
    return gammaincc(shape, scale_s / np.clip(time_s, 1e-9, _CLARON_LENGTH_S)) / whole


PUBLISHED: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "claron2021": partial(_inverse_gamma, 2.5, 12.7),
    "verhoef2025": partial(gammainc, 6),
    "spm": partial(_two_gammas, 6.0, 16.0, 1.0, 0.167),
    "glover": partial(_two_gammas, 6.0, 12.0, 0.9, 0.48),
}
"""Each kernel's integral up to a time in seconds. The first two are of fUSI, and the others of fMRI."""


def published_response(since_s: np.ndarray, duration_s: float, name: str) -> np.ndarray:
    """The same through one of the `PUBLISHED` kernels."""
    rise, fall = (PUBLISHED[name](np.maximum(time_s, 0)) for time_s in (since_s, since_s - duration_s))
    return rise - fall
