"""What a low-pass filter, applied before the images came here, has left in them."""

import numpy as np
from scipy import fft, signal

_VOXELS = 500
_FEWEST_IMAGES = 64
_FEWEST_BINS = 4
_FALL_PER_OCTAVE = 300.0  # of power. Noise as slow as a random walk falls by 4.
_AT_CUTOFF = 0.25  # of the power, after a pass in each direction


def _sample(values: np.ndarray) -> np.ndarray:
    """Some of the voxels that vary, each in its own deviations."""
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    sample = values[:, varying[:: 1 + len(varying) // _VOXELS]].astype(float)
    return sample / sample.std(0)


def cutoff_hz(values: np.ndarray, period_s: float) -> float | None:
    """Where the spectrum of (images, voxels) falls more steeply than any noise does. None if it does not."""
    if len(values) < _FEWEST_IMAGES or not (sample := _sample(values)).size:
        return None
    frequencies_hz, spectra = signal.periodogram(sample, 1 / period_s, "hann", detrend="linear", axis=0)
    power = np.median(spectra, axis=1)
    beyond = np.maximum.accumulate(power[::-1])[::-1]
    for top in range(_FEWEST_BINS, len(power) // 2):
        if np.median(power[top // 2 : top + 1]) > _FALL_PER_OCTAVE * beyond[2 * top]:
            level = np.median(power[1 : top + 1])
            return float(frequencies_hz[np.flatnonzero(power >= _AT_CUTOFF * level)[-1]])
    return None


def shares_above(courses: np.ndarray, period_s: float, frequency_hz: float) -> np.ndarray:
    """(courses,): how much of the variance of (images, courses) lies above this frequency."""
    energy = np.abs(fft.rfft(courses - courses.mean(0), axis=0)) ** 2
    is_above = fft.rfftfreq(len(courses), period_s) > frequency_hz
    return energy[is_above].sum(0) / np.maximum(energy.sum(0), 1e-300)


def end_weights(values: np.ndarray, period_s: float, cutoff: float) -> np.ndarray:
    """(images,): what brings the first and last of the centred (images, voxels) down to the others' spread.

    A filter has nothing to average beyond a run's ends, and leaves far more noise there, in all voxels at once.
    """
    spread = np.median(np.abs(_sample(values)), axis=1)
    usual = max(float(np.median(spread)), 1e-12)
    numbers = np.arange(len(values))
    is_near_end = np.minimum(numbers, numbers[::-1]) * period_s < 1 / cutoff
    return np.where(is_near_end, usual / np.maximum(spread, usual), 1)
