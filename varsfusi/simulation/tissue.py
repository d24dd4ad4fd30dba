"""Tissue: fixed speckle that heartbeat, breathing, tremor and sudden movements push around."""

from copy import copy

import numpy as np
import torch
from torch import Tensor

from varsfusi.simulation.fields import amplitude, as_float, complex_noise, phasor, shifted, smooth_field
from varsfusi.simulation.movement import Pose
from varsfusi.simulation.presets import Scene
from varsfusi.simulation.psf import PointSpread

_CARDIAC_HARMONICS = 3
_TREMOR_MODES = 10
_MODES = 2 * _CARDIAC_HARMONICS + 2 + _TREMOR_MODES + 1
_SLICE_WAVELENGTHS = 2.5  # across the plane, speckle turns into other speckle by a radian over this distance


def _slopes(speckle: Tensor) -> list[Tensor]:
    padded = np.pad(speckle.numpy(), ((1, 1), (1, 1), (0, 0)), mode="edge")
    return [torch.from_numpy(slope[1:-1, 1:-1]) for slope in np.gradient(padded, axis=(0, 1))]


class Tissue:
    """One animal's tissue. Displacement is a sum of smooth fields, each with its own time course."""

    def __init__(
        self,
        scene: Scene,
        below_surface_mm: np.ndarray,
        psf: PointSpread,
        rng: np.random.Generator,
        beside_rng: np.random.Generator,
    ) -> None:
        """`beside_rng` draws what lies beside the imaging plane, which a calm animal never shows."""
        self.scene = scene
        shape = scene.shape
        extent = max(scene.shape)
        skull = np.exp(-0.5 * (below_surface_mm / (1.5 * scene.pixel_size_mm) + 2) ** 2)
        inside = below_surface_mm > -5 * scene.pixel_size_mm  # gel, above the skin, barely scatters
        echogenicity = np.where(inside, np.exp(0.4 * smooth_field(rng, shape, 4)), 0.03) + 3 * skull
        scatterers = complex_noise(rng, *shape, 1) * as_float(echogenicity)[..., None]
        self.speckle = psf(scatterers) * amplitude(scene.tissue_db)
        self.slope = _slopes(self.speckle)
        beside = complex_noise(beside_rng, *shape, 1) * as_float(echogenicity)[..., None]
        self.speckle_beside = psf(beside) * amplitude(scene.tissue_db)

        def field(mean: float, spread: float, scale: float) -> np.ndarray:
            return mean + spread * smooth_field(rng, shape, scale * extent)

        # The pulse reaches different places at different times, so each harmonic is a travelling wave.
        strength, delay = field(0.8, 0.4, 0.12), field(0, 0.5, 0.15)
        axial = [
            strength * wave(harmonic * delay)
            for harmonic in range(1, _CARDIAC_HARMONICS + 1)
            for wave in (np.cos, np.sin)
        ]
        axial += [field(1, 0.3, 0.25), field(0, 0.3, 0.2)]
        axial += [field(0, 1, 0.15 / (1 + mode / 4)) for mode in range(_TREMOR_MODES)]
        axial += [field(1, 0.3, 0.2)]
        self.axial = as_float(np.stack(axial, axis=-1))
        self.lateral = as_float(np.stack([field(0, 0.4, 0.2) for _ in range(_MODES)], axis=-1))

    def drifted(self, drift_mm: np.ndarray) -> "Tissue":
        """The same tissue, lying `drift_mm` (z, x) away."""
        other = copy(self)
        by_px = drift_mm / self.scene.pixel_size_mm
        other.speckle = shifted(self.speckle, by_px)
        other.speckle_beside = shifted(self.speckle_beside, by_px)
        other.slope = _slopes(other.speckle)
        return other

    def courses_mm(
        self, heart_phase: np.ndarray, rng: np.random.Generator, burst: bool, pose: Pose
    ) -> Tensor:
        """How far each of the fields displaces the tissue, (field, time), during one block."""
        scene = self.scene
        time_s = np.arange(scene.block_frames) / scene.frame_rate_hz
        breath_phase = 2 * np.pi * (scene.breath_rate_hz * rng.uniform(0.9, 1.1) * time_s + rng.random())
        courses = [
            scene.cardiac_motion_um * wave(harmonic * heart_phase) / harmonic**2
            for harmonic in range(1, _CARDIAC_HARMONICS + 1)
            for wave in (np.cos, np.sin)
        ]
        breath = scene.breath_motion_um * (np.exp(1.5 * (np.cos(breath_phase) - 1)) - 0.4)
        courses += [2 * breath, scene.breath_motion_um * np.sin(breath_phase)]
        for mode in range(_TREMOR_MODES):
            frequency_hz = rng.exponential(3 + mode / 2, (6, 1))
            phase = rng.random((6, 1))
            waves = np.sin(2 * np.pi * (frequency_hz * time_s + phase)) / (1 + (frequency_hz / 6) ** 2)
            courses.append(0.12 * scene.cardiac_motion_um * 0.75**mode * waves.sum(0))
        since_s = (time_s - rng.uniform(0, time_s[-1])) / rng.uniform(0.02, 0.06)
        jolt = rng.uniform(0.05, 0.3) * 1e3 * scene.wavelength_mm * np.exp(-0.5 * since_s**2)
        courses = [pose.strength * course for course in courses]
        courses.append((burst and pose.bursts) * jolt * np.cos(1.5 * since_s))
        return as_float(np.round(np.stack(courses) / 1e3, 12))  # no denormal numbers

    def moved(self, blood: Tensor, courses_mm: Tensor, pose: Pose) -> Tensor:
        """Tissue plus the `blood` (z, x, time) that it carries, displaced.

        Displacements are far below a pixel, so the speckle's envelope moves to first order. Its
        phase, which is what makes clutter, is exact.
        """
        pixel_mm = self.scene.pixel_size_mm
        axial_mm, lateral_mm = self.axial @ courses_mm, self.lateral @ courses_mm
        if pose.out_of_plane:
            across_mm = pose.out_of_plane * self.axial.flip(0, 1) @ courses_mm  # as large, in another pattern
            turn = across_mm / (_SLICE_WAVELENGTHS * self.scene.wavelength_mm)
            echoes = blood + self.speckle * turn.cos() + self.speckle_beside * turn.sin()
        else:
            echoes = blood + self.speckle
        echoes.addcmul_(self.slope[0] / -pixel_mm, axial_mm).addcmul_(self.slope[1] / -pixel_mm, lateral_mm)
        return echoes.mul_(phasor(axial_mm * (-4 * np.pi / self.scene.wavelength_mm)))
