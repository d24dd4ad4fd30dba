"""Choose the clutter rank from the data."""

import numpy as np
import torch
from torch import Tensor

from varsfusi.doppler.arrays import as_iq
from varsfusi.doppler.clutter import temporal_components
from varsfusi.doppler.filtering import energies as filter_energies
from varsfusi.doppler.filters import ClutterFilter


def _decibels(energies: Tensor) -> np.ndarray:
    return (10 * torch.log10((energies / energies[0].clamp_min(1e-300)).clamp_min(1e-14))).cpu().numpy()


def _turning_point(levels: np.ndarray, pixels: int) -> int:
    half = levels[: min(len(levels), pixels) // 2 + 1]
    return int(np.argmax(np.linspace(half[0], half[-1], len(half)) - half))


def singular_values_db(iq: np.ndarray | Tensor) -> np.ndarray:
    """The singular values of a block's Casorati matrix, in dB from the largest, down to what complex64 resolves."""
    return _decibels(temporal_components(as_iq(iq).flatten(1))[0])


def estimate_clutter_rank(iq: np.ndarray | Tensor) -> int:
    """The turning point of the singular values in dB, where tissue's steep fall gives way to blood's slow one.

    This is the singular-value criterion compared by Baranger et al. (IEEE TMI 37, 2018). The turn is taken as the
    point furthest below the chord over the first half of the curve; the second half is noise.

    Args:
        iq: Complex frames (time, z, x), or (time, z, y, x) for a volume, as a NumPy array or a tensor.

    Returns:
        The number of components that are tissue, to be used as a `clutter_rank`.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> rng = np.random.default_rng(0)
        >>> tissue = 100 * rng.normal(size=(40, 3)) @ rng.normal(size=(3, 256))  # three components
        >>> blood = rng.normal(size=(40, 256)) + 1j * rng.normal(size=(40, 256))
        >>> varsfusi.estimate_clutter_rank((tissue + blood).reshape(40, 16, 16))
        3
    """
    return _turning_point(singular_values_db(iq), int(np.prod(iq.shape[1:])))


def estimate_rank_within(settings: ClutterFilter, window: np.ndarray, frame_rate_hz: float | None) -> int:
    """The same, of what the filter's SVD gets: after its motion compensation and high-pass, and within its mask."""
    pixels = window[0].size if (inside := settings.inside) is None else int(inside.sum())
    return _turning_point(_decibels(filter_energies(settings, window, frame_rate_hz)), pixels)
