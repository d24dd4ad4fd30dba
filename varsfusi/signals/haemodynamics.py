"""The response of blood volume to an event."""

import numpy as np
from scipy.special import gammainc


def gamma_response(since_s: np.ndarray, duration_s: float) -> np.ndarray:
    """A boxcar through a gamma kernel that peaks at 1.5 s, at these times since its onset. A long one reaches 1."""
    rise, fall = (gammainc(3, np.maximum(time_s, 0) / 0.75) for time_s in (since_s, since_s - duration_s))
    return rise - fall


# The peak's delay, the undershoot's, their dispersion, all in seconds; and the undershoot's size.
_FMRI = {"spm": (6.0, 16.0, 1.0, 0.167), "glover": (6.0, 12.0, 0.9, 0.48)}


def fmri_response(since_s: np.ndarray, duration_s: float, name: str) -> np.ndarray:
    """The same through the `spm` or the `glover` kernel, each a difference of two gammas."""
    peak_s, undershoot_s, dispersion_s, ratio = _FMRI[name]

    def step(time_s: np.ndarray) -> np.ndarray:
        scaled = np.maximum(time_s, 0) / dispersion_s
        return gammainc(peak_s / dispersion_s, scaled) - ratio * gammainc(undershoot_s / dispersion_s, scaled)

    return (step(since_s) - step(since_s - duration_s)) / (1 - ratio)
