"""What the values of images are. Where nobody says, it is guessed here alone."""

import numpy as np

QUANTITIES = ("power", "signed")
"""Linear power, whose changes are given in percent; and anything else, such as percent change or velocity."""

_SAMPLES = 200_000
_OUTLYING_SHARE = 1e-3
_NOISE_SHARE = 0.05  # of the bright values


def is_power(images: np.ndarray) -> bool:
    """Power is never negative, though noise that was added to it may be. A few wild values have no say."""
    values = images.flat[np.linspace(0, images.size - 1, min(images.size, _SAMPLES)).astype(int)]
    values = values[np.isfinite(values) & (values != 0)]  # a mask leaves zeros
    if not values.size:
        return True
    low, high = np.quantile(values, [_OUTLYING_SHARE, 1 - _OUTLYING_SHARE], method="nearest")
    return bool(low >= -_NOISE_SHARE * high)
