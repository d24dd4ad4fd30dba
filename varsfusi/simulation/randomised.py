"""Randomised one-block recordings of calm animals and phantoms: what `rt-1` is trained on."""

from dataclasses import replace

import numpy as np

from varsfusi.io.recording import Acquisition, Recording
from varsfusi.simulation.animal import Animal
from varsfusi.simulation.fields import log_uniform
from varsfusi.simulation.phantom import phantom_block
from varsfusi.simulation.presets import Scene

BLOCK_FRAMES = 300
# Small images cost less. Some large ones are needed, since singular values spread less with more pixels.
_SHAPES = {(48, 48): 0.46, (64, 64): 0.34, (96, 32): 0.08, (80, 96): 0.08, (128, 128): 0.04}


def random_scene(shape: tuple[int, int], frame_rate_hz: float, rng: np.random.Generator) -> Scene:
    """A brain of no species, with its sizes and speeds scaled to the pixels and the rate."""
    scene = Scene(shape=shape, frame_rate_hz=frame_rate_hz, center_frequency_hz=log_uniform(rng, 5e6, 20e6))
    wavelength_mm = scene.wavelength_mm
    psf = rng.uniform(0.5, 1.2)
    pixel_mm = wavelength_mm * psf / log_uniform(rng, 0.42, 1.5)
    depth_cm = shape[0] * pixel_mm / 10
    zoom = log_uniform(rng, 0.85, 2.2)
    nyquist_mm_s = wavelength_mm * frame_rate_hz / 4
    heart_rate_hz = log_uniform(rng, 0.002, 0.018) * frame_rate_hz
    # A slower heart moves tissue further.
    motion_um = 1e3 * wavelength_mm * log_uniform(rng, 0.002, 0.03) * (frame_rate_hz / heart_rate_hz / 100)
    return replace(
        scene,
        pixel_size_mm=pixel_mm,
        psf_wavelengths=(psf * rng.uniform(0.7, 1), psf * rng.uniform(0.9, 1.3)),
        attenuation_db_cm_mhz=rng.uniform(0, 10) / (2 * depth_cm * scene.center_frequency_hz / 1e6),
        cortex_mm=pixel_mm * rng.uniform(8, 40),
        vessel_spacing_mm=pixel_mm * 3.6 * zoom,
        vessel_diameter_mm=pixel_mm * 0.4 * zoom * log_uniform(rng, 0.7, 2),
        blood_speed_mm_s=nyquist_mm_s * log_uniform(rng, 0.15, 1.3),
        capillary_db=rng.uniform(-25, -5),
        capillary_speed_mm_s=nyquist_mm_s * log_uniform(rng, 0.04, 0.3),
        tissue_db=rng.uniform(20, 58),
        noise_db=rng.uniform(-32, -6),
        noise_growth_db_cm=rng.uniform(0, 8) / depth_cm,
        heart_rate_hz=heart_rate_hz,
        breath_rate_hz=heart_rate_hz * rng.uniform(0.15, 0.4),
        cardiac_motion_um=motion_um,
        breath_motion_um=motion_um * rng.uniform(1, 4),
        burst_probability=0.08,
    )


def random_recording(seed: int, index: int) -> Recording:
    """One block of an animal or a phantom, with every setting drawn from `(seed, index)`."""
    rng = np.random.default_rng([seed, index, 3])
    shape = list(_SHAPES)[rng.choice(len(_SHAPES), p=list(_SHAPES.values()))]
    frame_rate_hz = log_uniform(rng, *((380, 1050) if rng.random() < 0.6 else (180, 2600)))

    def read(_: int, frames: slice) -> np.ndarray:
        rng = np.random.default_rng([seed, index, 4])
        if rng.random() < 0.5:
            block = Animal(random_scene(shape, frame_rate_hz, rng), seed, index).block(0)
        else:
            block = phantom_block(shape, BLOCK_FRAMES, rng)
        if rng.random() < 0.1:  # beamformers leave zeros outside the aperture
            z, x = np.indices(shape)
            edge = np.minimum(x, shape[1] - 1 - x) + rng.uniform(0, 0.5) * z
            block *= (edge > rng.uniform(0, 0.25) * shape[1]) & (z >= rng.integers(0, 8))
        return block[frames]

    return Recording(
        read,
        1,
        (BLOCK_FRAMES, *shape),
        Acquisition(frame_rate_hz=frame_rate_hz, simulated=True),
        name=f"simulated-random-{index}",
        format="simulation",
        details={"scene": f"random-{seed}-{index}"},
    )
