"""The score by which power Doppler images are ranked, and methods are tuned."""

import numpy as np

_RANGE_DB = 40.0
_MAX_DB = 100.0  # for equal images, so that a mean stays finite


def log_scale(relative: np.ndarray) -> np.ndarray:
    """Power relative to a peak, with [-40, 0] dB mapped to [0, 1]."""
    return 1 + 10 * np.log10(relative.clip(10 ** (-_RANGE_DB / 10), 1)) / _RANGE_DB


def peak_ratio_db(peak: float, first: np.ndarray, second: np.ndarray) -> float:
    squared_error = max(np.mean((first - second) ** 2), 10 ** (-_MAX_DB / 10))
    return float(10 * np.log10(max(peak, 1e-5) ** 2 / squared_error))


def psnr(reference: np.ndarray, image: np.ndarray) -> float:
    """PSNR in dB after dividing both by the reference's maximum and mapping [-40, 0] dB to [0, 1]."""
    return peak_ratio_db(
        1.0, *log_scale(np.stack([reference, image]).astype(float) / (reference.max() or 1.0))
    )
