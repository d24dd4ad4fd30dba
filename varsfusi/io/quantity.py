"""What the values of images are. Where nobody says, it is guessed here alone."""

import numpy as np

from varsfusi.errors import InputError

QUANTITIES = ("power", "signed")
"""Linear power, whose changes are given in percent; and anything else, such as percent change or velocity."""

_SAMPLES = 200_000
_OUTLYING_SHARE = 1e-3
_NOISE_SHARE = 0.05  # of the bright values
_NEGATIVE_SHARE = 0.4


def _sample(images: np.ndarray) -> np.ndarray:
    values = images.flat[np.linspace(0, images.size - 1, min(images.size, _SAMPLES)).astype(int)]
    return values[np.isfinite(values) & (values != 0)]  # a mask leaves zeros


def check_power(images: np.ndarray) -> None:
    """Refuse what is said to be power, but has no level above zero of which a change could be a percentage."""
    values = _sample(images)
    negative = values < 0
    if (
        negative.sum() > _NEGATIVE_SHARE * values.size
        and -2 * values[negative].sum() > values[~negative].sum()
    ):
        raise InputError(
            f"its quantity is stated as power, but {negative.mean():.0%} of its values are negative",
            'If it was converted, as to percent change, state quantity="signed", or give the power itself.',
        )


def is_power(images: np.ndarray) -> bool:
    """Power is never negative, though noise that was added to it may be. A few wild values have no say."""
    values = _sample(images)
    if not values.size:
        return True
    low, high = np.quantile(values, [_OUTLYING_SHARE, 1 - _OUTLYING_SHARE], method="nearest")
    return bool(low >= -_NOISE_SHARE * high)
