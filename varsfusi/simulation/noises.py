"""Kinds of noise in Doppler series, none of which is the AR(1) that simple models assume.

Each gives the fractional change (images, voxels) at images `period_s` apart. White noise grows with the rate, as
speckle does.
"""

from collections.abc import Callable

import numpy as np

from varsfusi.simulation.series import slow_noise

Noise = Callable[[np.random.Generator, int, int, float], np.ndarray]


def _white(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    return 0.03 * np.sqrt(0.5 / period_s) * rng.standard_normal((images, voxels))


def _slow(rng: np.random.Generator, images: int, count: int, period_s: float, memory_s: float) -> np.ndarray:
    return slow_noise(rng, count, images, np.exp(-period_s / memory_s)).T


def white_and_slow(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    return _white(rng, images, voxels, period_s) + 0.02 * _slow(rng, images, voxels, period_s, 4)


def uneven_slow(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    """Vessels have much slow noise, and the background none."""
    share = rng.choice([0, 0, 0.3, 1, 2], voxels)
    return _white(rng, images, voxels, period_s) + 0.02 * share * _slow(rng, images, voxels, period_s, 6)


def one_over_f(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    longer = 2 * images  # so that the run does not end where it began
    frequency_hz = np.fft.rfftfreq(longer, period_s).clip(1 / (longer * period_s))
    spectrum = (
        np.fft.rfft(_white(rng, longer, voxels, period_s), axis=0) * np.sqrt(0.3 / frequency_hz)[:, None]
    )
    return np.fft.irfft(spectrum, longer, axis=0)[:images]


def shared_modes(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    """One slow mode that the whole brain follows, and three with patterns."""
    patterns = 0.5 * rng.standard_normal((4, voxels))
    patterns[0] = 1 + 0.3 * rng.standard_normal(voxels)
    return (
        white_and_slow(rng, images, voxels, period_s) + 0.015 * _slow(rng, images, 4, period_s, 8) @ patterns
    )


def aliased_heartbeat(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    """A pulse of 5 to 10 Hz whose rate wanders, and that reaches each voxel with a delay."""
    rate_hz = rng.uniform(5, 10) + 0.03 * _slow(rng, images, 1, period_s, 20)
    phase = 2 * np.pi * (np.cumsum(rate_hz * period_s, axis=0) + rng.random(voxels))
    return white_and_slow(rng, images, voxels, period_s) + 0.03 * np.sin(phase)


def heavy_tails(rng: np.random.Generator, images: int, voxels: int, period_s: float) -> np.ndarray:
    """Student's t with 3 degrees of freedom."""
    spikes = _white(rng, images, voxels, period_s) / np.sqrt(rng.chisquare(3, (images, voxels)))
    return spikes + 0.01 * _slow(rng, images, voxels, period_s, 4)


NOISES: dict[str, Noise] = {
    "white plus slow": white_and_slow,
    "slow in some voxels": uneven_slow,
    "1/f": one_over_f,
    "shared modes": shared_modes,
    "aliased heartbeat": aliased_heartbeat,
    "heavy tails": heavy_tails,
}
