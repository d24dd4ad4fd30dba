"""One simulated animal: fixed anatomy, from which any block is generated on demand."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
import torch

from varsfusi.simulation.blood import capillary_spectrum, vessel_echoes
from varsfusi.simulation.fields import amplitude, as_float, complex_noise, shifted, smooth_field
from varsfusi.simulation.movement import Pose
from varsfusi.simulation.physiology import Physiology
from varsfusi.simulation.presets import Scene
from varsfusi.simulation.psf import PointSpread
from varsfusi.simulation.skull import aberration, shade_db
from varsfusi.simulation.tissue import Tissue
from varsfusi.simulation.vessels import BrainSurface, grow_vessels

_WHITE_NOISE_SHARE = 0.5  # the rest of the noise is blurred by beamforming, like the echoes


class Animal:
    """Anatomy depends on `(seed, animal)` alone, and a block on these and its index."""

    def __init__(self, scene: Scene, seed: int = 0, animal: int = 0) -> None:
        self.identity = (seed, animal)
        rng = np.random.default_rng([*self.identity, 0])
        self.scene = scene = replace(
            scene,
            tissue_db=scene.tissue_db + rng.uniform(-4, 4),
            noise_db=scene.noise_db + rng.uniform(-2, 2),
            heart_rate_hz=scene.heart_rate_hz * rng.uniform(0.85, 1.15),
            blood_speed_mm_s=scene.blood_speed_mm_s * rng.uniform(0.85, 1.15),
        )
        surface = BrainSurface.draw(scene, rng)
        z_mm, x_mm = np.indices(scene.shape) * scene.pixel_size_mm
        below_surface_mm = z_mm - surface.depth_mm(x_mm)
        self.brain = below_surface_mm >= 0
        self.vessels = grow_vessels(scene, surface, rng)
        axial_px, lateral_px = np.array(scene.psf_wavelengths) * scene.wavelength_mm / scene.pixel_size_mm
        shade_rng, aberration_rng = np.random.default_rng([*self.identity, 9]).spawn(2)
        self.psf = PointSpread(scene.shape, axial_px, lateral_px, aberration(scene, aberration_rng))
        self.physiology = Physiology.draw(scene, self.identity) if scene.physiology else None
        self.tissue = Tissue(
            scene, below_surface_mm, self.psf, rng, np.random.default_rng([*self.identity, 8])
        )

        density = np.exp(0.3 * smooth_field(rng, scene.shape, 5)) * self.brain
        density *= np.where(below_surface_mm < scene.cortex_mm, 1.2, 0.9)
        self.capillary = as_float(density * amplitude(scene.capillary_db))[..., None]
        loss_db = 2 * scene.attenuation_db_cm_mhz * scene.center_frequency_hz / 1e6 * z_mm / 10
        loss_db += shade_db(scene, below_surface_mm, shade_rng)
        self.sensitivity = as_float(10 ** (-loss_db / 20))[..., None]
        self.noise = as_float(10 ** ((scene.noise_db + scene.noise_growth_db_cm * z_mm / 10) / 20))[..., None]

    def noise_floor(self) -> np.ndarray:
        """The power Doppler image (z, x) without blood."""
        return (self.noise[..., 0] ** 2 * self.scene.gain**2).numpy()

    def expected_power(self) -> np.ndarray:
        """The power Doppler image (z, x) of a perfect clutter filter, nearly free of speckle."""
        rng = np.random.default_rng([*self.identity, 4])
        power = torch.zeros(self.scene.shape)
        for _ in range(4):
            blood = vessel_echoes(self.vessels, self.scene, 0.05 * np.arange(24), rng)
            power += (
                self.psf(blood + complex_noise(rng, *blood.shape) * self.capillary).abs().square().mean(-1)
                / 4
            )
        return (
            (power * self.sensitivity[..., 0] ** 2 + self.noise[..., 0] ** 2) * self.scene.gain**2
        ).numpy()

    def block(self, index: int, change: np.ndarray | None = None) -> np.ndarray:
        """IQ (time, z, x), with blood volume changed by the fraction `change` (z, x).

        Every random draw is the same whatever `change` is, so two calls differ by the response alone.
        """
        return self.blocks(index, [Pose()], change)[0]

    def blocks(
        self,
        index: int,
        poses: Sequence[Pose],
        change: np.ndarray | None = None,
        drift_mm: np.ndarray | None = None,
        speed: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """One block in each of the `poses`, with the same blood and noise.

        `drift_mm` (z, x) moves the whole brain. `speed` (z, x) is the fraction by which blood is faster.
        """
        scene = self.scene
        vessels = self.vessels
        capillary = self.capillary
        tissue = self.tissue
        if drift_mm is not None and drift_mm.any():
            vessels = replace(vessels, start_mm=vessels.start_mm + drift_mm, end_mm=vessels.end_mm + drift_mm)
            capillary = shifted(capillary, drift_mm / scene.pixel_size_mm, order=1)
            tissue = tissue.drifted(drift_mm)
        rng = np.random.default_rng([*self.identity, 1, index])
        size = (*scene.shape, scene.block_frames)
        time_s = np.arange(scene.block_frames) / scene.frame_rate_hz
        pulse = 2 * np.pi * scene.heart_rate_hz * rng.uniform(0.95, 1.05)
        heart_phase = pulse * time_s + rng.uniform(0, 2 * np.pi)

        travel_s = time_s + 0.15 * (np.sin(heart_phase) - np.sin(heart_phase[0])) / pulse  # pulsatile flow
        spectrum = capillary_spectrum(scene, speed)
        blood = torch.fft.ifft(complex_noise(rng, *size) * spectrum.sqrt(), norm="ortho")
        blood.mul_(capillary).add_(vessel_echoes(vessels, scene, travel_s, rng, speed))
        volume = 1 + scene.fluctuation * smooth_field(rng, scene.shape, 0.15 * max(scene.shape))
        if self.physiology is not None:
            volume = volume * self.physiology.volume(self.identity, scene.middle_s(index))
            blood.mul_(as_float(self.physiology.pulse(heart_phase)).add_(1).sqrt_())
        if change is not None:
            volume = volume * (1 + change)
        blood.mul_(as_float(np.sqrt(volume.clip(0)))[..., None])
        blurred_noise = self.noise * (1 - _WHITE_NOISE_SHARE) ** 0.5 / self.sensitivity
        blood.addcmul_(complex_noise(rng, *size), blurred_noise)

        burst = rng.random() < scene.burst_probability
        blood = self.psf(blood)
        moved = []
        for pose in poses:
            own_rng = deepcopy(rng)
            moved.append(tissue.moved(blood, tissue.courses_mm(heart_phase, own_rng, burst, pose), pose))
        noise = complex_noise(own_rng, *size)
        for iq in moved:
            iq.mul_(self.sensitivity * scene.gain)
            iq.addcmul_(noise, self.noise * _WHITE_NOISE_SHARE**0.5 * scene.gain)
        return [iq.permute(2, 0, 1).contiguous().numpy() for iq in moved]
