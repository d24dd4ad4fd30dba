"""What an awake brain's blood does by itself, and how it answers a task. IQ and series both take it from here.

Every course is a function of time and a seed, so that any moment can be computed without those before it.
Sizes are standard deviations of the logarithm of blood volume. data_cards/simulated.md says where each comes from.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from varsfusi.simulation.fields import smooth_field
from varsfusi.simulation.presets import Scene

BRAIN_WIDE = 0.125
BRAIN_WIDE_MEMORY_S = 13.0
NETWORKS = 4
NETWORK = 0.07
NETWORK_MEMORY_S = 5.0
VASOMOTION = 0.06
VASOMOTION_HZ = 0.1
VASOMOTION_COHERENCE_S = 30.0
LOCAL = 0.04
LOCAL_RENEWAL_S = 5.0
PULSE = 0.05
"""The amplitude of volume's pulse with the heart, as a fraction."""
PEAKS_S = (1.5, 5.0)
SPEED_PER_VOLUME = 1.5
"""A response of 10% in volume raises speed by 15%."""

_WAVES = 512
_ANATOMY_STREAM = 20
_COURSE_STREAM = 21
_VASOMOTION_STREAM = 22
_LOCAL_STREAM = 23

Seed = tuple[int, ...]


@lru_cache(maxsize=16)
def _waves(seed: Seed, memory_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Angular frequencies and phases. The frequencies cover a Lorentzian, the spectrum of an exponential memory."""
    rng = np.random.default_rng(seed)
    quantiles = (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
    return np.tan(np.pi / 2 * quantiles) / memory_s, rng.uniform(0, 2 * np.pi, _WAVES)


def slow_course(seed: Seed, memory_s: float, time_s: float) -> float:
    """One value of a process with unit variance, whose autocorrelation is `exp(-lag / memory_s)`."""
    frequencies, phases = _waves(seed, memory_s)
    return float(np.cos(frequencies * time_s + phases).sum() * np.sqrt(2 / _WAVES))


@lru_cache(maxsize=8)
def _pattern(seed: Seed, shape: tuple[int, ...], scale_px: float) -> np.ndarray:
    return smooth_field(np.random.default_rng(seed), shape, scale_px)


def _changing_pattern(seed: Seed, shape: tuple[int, ...], scale_px: float, renewals: float) -> np.ndarray:
    """A field of unit variance that fades into a new one at each whole number of `renewals`."""
    number, fraction = divmod(renewals, 1)
    old, new = (_pattern((*seed, int(number) + step), shape, scale_px) for step in (0, 1))
    return old * np.cos(np.pi / 2 * fraction) + new * np.sin(np.pi / 2 * fraction)


def _networks(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """(networks, z, x): territories that mirror about the midline. Their squares add up to one."""
    fields = np.stack([smooth_field(rng, shape, 0.08 * max(shape)) for _ in range(NETWORKS)])
    claims = np.exp(2 * (fields + fields[..., ::-1]))
    return claims / np.linalg.norm(claims, axis=0)


def draw_peak_s(rng: np.random.Generator) -> float:
    """When one animal's response to a brief event peaks."""
    return float(rng.uniform(*PEAKS_S))


@dataclass(frozen=True)
class Physiology:
    """One animal's. Maps are (z, x), or (z, y, x) in a volume."""

    networks: np.ndarray
    """(networks, *map): how strongly each pixel follows each network."""
    pulse_delay_rad: np.ndarray
    heart_rate_hz: float
    vessel_spacing_px: float
    peak_s: float

    @classmethod
    def draw(cls, scene: Scene, animal: Seed) -> "Physiology":
        rng = np.random.default_rng([*animal, _ANATOMY_STREAM])
        return cls(
            peak_s=draw_peak_s(rng),
            networks=_networks(scene.shape, rng),
            pulse_delay_rad=0.5 * smooth_field(rng, scene.shape, 0.1 * max(scene.shape)),
            heart_rate_hz=scene.heart_rate_hz,
            vessel_spacing_px=scene.vessel_spacing_mm / scene.pixel_size_mm,
        )

    def with_maps(self, change: Callable[[np.ndarray], np.ndarray]) -> "Physiology":
        """With each map passed through `change`, which may move it or give it planes."""
        networks = np.stack([change(network) for network in self.networks])
        return replace(self, networks=networks, pulse_delay_rad=change(self.pulse_delay_rad))

    def _vasomotion(self, run: Seed, time_s: float) -> np.ndarray:
        """A rhythm of unit variance, whose size and phase differ from vessel to vessel, and wander."""
        shape = self.pulse_delay_rad.shape
        renewals = time_s / VASOMOTION_COHERENCE_S
        in_phase, quadrature = (
            _changing_pattern((*run, _VASOMOTION_STREAM, part), shape, self.vessel_spacing_px, renewals)
            for part in (0, 1)
        )
        phase = 2 * np.pi * VASOMOTION_HZ * time_s
        return in_phase * np.cos(phase) + quadrature * np.sin(phase)

    def volume(self, run: Seed, time_s: float) -> np.ndarray:
        """Blood volume over its mean, at one time of the recording that `run` seeds. It leaves out the pulse."""
        brain_wide = slow_course((*run, _COURSE_STREAM, 0), BRAIN_WIDE_MEMORY_S, time_s)
        courses = [
            slow_course((*run, _COURSE_STREAM, 1 + number), NETWORK_MEMORY_S, time_s)
            for number in range(len(self.networks))
        ]
        local = _changing_pattern(
            (*run, _LOCAL_STREAM),
            self.pulse_delay_rad.shape,
            self.vessel_spacing_px / 3,
            time_s / LOCAL_RENEWAL_S,
        )
        logarithm = (
            BRAIN_WIDE * brain_wide
            + NETWORK * np.tensordot(courses, self.networks, 1)
            + VASOMOTION * self._vasomotion(run, time_s)
            + LOCAL * local
        )
        variance = BRAIN_WIDE**2 + NETWORK**2 + VASOMOTION**2 + LOCAL**2
        return np.exp(logarithm - variance / 2)

    def pulse(self, heart_phase: np.ndarray) -> np.ndarray:
        """(*map, time): the fractional change of volume at these phases of the heart."""
        delay = self.pulse_delay_rad
        weights = np.stack([np.cos(delay), np.sin(delay)], axis=-1, dtype=np.float32)
        return weights @ np.stack(
            [PULSE * np.cos(heart_phase), PULSE * np.sin(heart_phase)], dtype=np.float32
        )

    def mean_pulse(self, middle_s: float, duration_s: float) -> np.ndarray:
        """What is left of the pulse in an image that takes this long."""
        phase = np.array([2 * np.pi * self.heart_rate_hz * middle_s])
        return self.pulse(phase)[..., 0] * np.sinc(self.heart_rate_hz * duration_s)
