"""The response of blood volume to an event."""

import numpy as np
from scipy.special import gammainc


def gamma_response(since_s: np.ndarray, duration_s: float) -> np.ndarray:
    """A boxcar through a gamma kernel that peaks at 1.5 s, at these times since its onset. A long one reaches 1."""
    rise, fall = (gammainc(3, np.maximum(time_s, 0) / 0.75) for time_s in (since_s, since_s - duration_s))
    return rise - fall
