"""Wide vessels and chambers, as in a neck or a heart.

Their flow is even over many pixels, so that a few singular components hold it, as they hold tissue. Their walls
are bright, and move with the pulse.
"""

import numpy as np
import torch
from torch import Tensor

from varsfusi.simulation.fields import amplitude, as_float, complex_noise, log_uniform, phasor, smooth_field
from varsfusi.simulation.phantom import Shape, blood_echoes, gaussian_process, slow_courses
from varsfusi.simulation.psf import PointSpread

_SLOWEST_FLOW = 0.02  # cycles per frame: no clutter filter keeps what is slower


def _offsets(shape: Shape, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Each pixel's signed distance from the middle of a tube or a chamber, in radii; and that radius in pixels."""
    radius = log_uniform(rng, 2.5, max(4, 0.27 * max(shape)))
    z, x = np.indices(shape) - rng.uniform(0.2, 0.8, 2)[:, None, None] * np.array(shape)[:, None, None]
    angle = rng.normal(0, 0.3) if rng.random() < 0.6 else rng.uniform(0, np.pi)
    across, along = z * np.cos(angle) - x * np.sin(angle), z * np.sin(angle) + x * np.cos(angle)
    if rng.random() < 0.3:
        return np.copysign(np.hypot(across, along / rng.uniform(1, 2)), across) / (1.3 * radius), radius
    return (across + rng.normal(0, 0.3) * along**2 / max(shape)) / radius, radius


def _flow(offsets: np.ndarray, frames: int, rng: np.random.Generator) -> Tensor:
    """Unit-power echoes (z, x, time) of the blood in one lumen: from plug flow to a vortex, steady or pulsing."""
    shape = offsets.shape
    profile = 1 - np.minimum(np.abs(offsets), 1) ** rng.choice([2, 2, 4, 9, 60])
    if rng.random() < 0.3:
        profile = profile ** rng.choice([0, 1]) * smooth_field(rng, shape, 0.2 * max(shape))
    peak = rng.choice([-1, 1]) * log_uniform(rng, 0.05, 0.8)  # cycles per frame; past a half, it aliases
    pulse = 1 + rng.choice([0, 0.15, 0.4]) * slow_courses(rng, 1, frames, 0.01).real[0]
    width = log_uniform(rng, 0.003, 0.06) + rng.choice([0, 0.05, 0.2]) * np.abs(peak * profile)
    speckle = gaussian_process(rng, np.zeros(shape), width, frames, peaked=rng.random() < 0.3)
    return speckle * phasor(as_float(2 * np.pi * peak * profile[..., None] * np.cumsum(pulse)))


def _moving(
    scatterers: np.ndarray, push: np.ndarray, frames: int, blur: PointSpread, rng: np.random.Generator
) -> Tensor:
    """Tissue (z, x, time) of the amplitude `scatterers`. The pulse displaces it by `push`, and it trembles."""
    shape = scatterers.shape
    fields = [
        push,
        *(rng.choice([0, 1]) + 0.5 * smooth_field(rng, shape, 0.2 * max(shape)) for _ in range(2)),
    ]
    limit = log_uniform(rng, 0.001, 0.012)
    fastest = log_uniform(rng, 0.0005, 0.03)  # cycles per frame
    courses = slow_courses(rng, len(fields), frames, limit).real * fastest / limit
    turns = as_float(np.stack(fields, axis=-1) @ courses)
    # As it moves, its speckle gives way to other speckle.
    first, second, third = (
        blur(complex_noise(rng, *shape, 1) * as_float(scatterers)[..., None]) for _ in range(3)
    )
    change = turns * log_uniform(rng, 0.01, 0.25)
    speckle = first * change.cos() + change.sin() * (second * (change / 2).cos() + third * (change / 2).sin())
    return speckle * phasor(turns)


def _without_slow_flow(echoes: Tensor) -> Tensor:
    kept = torch.fft.fftfreq(echoes.shape[-1]).abs() >= _SLOWEST_FLOW
    return torch.fft.ifft(torch.fft.fft(echoes) * kept)


def lumen_blocks(shape: Shape, frames: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """IQ (time, z, x) of one or two wide vessels, and what a perfect clutter filter would leave of it."""
    sigma_px = 0.01 if rng.random() < 0.2 else log_uniform(rng, 0.4, 1.8)
    blur = PointSpread(shape, sigma_px * rng.uniform(0.5, 1), sigma_px)
    blood = torch.zeros((*shape, frames), dtype=torch.complex64)
    if rng.random() < 0.5:
        blood += blood_echoes(shape, frames, rng) * amplitude(rng.uniform(-12, 6))
    tissue = np.exp(rng.uniform(0.2, 1) * smooth_field(rng, shape, log_uniform(rng, 2, 15)))
    push = np.zeros(shape)
    for _ in range(rng.choice([1, 1, 2])):
        offsets, radius = _offsets(shape, rng)
        past_wall_px = (np.abs(offsets) - 1) * radius
        inside = np.clip(0.5 - past_wall_px, 0, 1)
        level = (
            inside * amplitude(rng.uniform(-4, 4)) * np.exp(rng.uniform(0, 0.3) * smooth_field(rng, shape, 8))
        )
        blood = (
            blood * as_float(1 - inside)[..., None] + _flow(offsets, frames, rng) * as_float(level)[..., None]
        )
        wall = 1 + rng.choice([0, 1, 4]) * np.exp(-0.5 * np.minimum(np.abs(past_wall_px - 1) / 1.5, 8) ** 2)
        haze = amplitude(-rng.choice([0, 15, 25, 35, 50]))  # the tissue that side lobes put into the lumen
        tissue = tissue * wall * (1 - inside + haze * inside)
        push += np.tanh(offsets) * np.exp(-past_wall_px.clip(0) / (3 * radius))

    depth = np.linspace(0, 1, shape[0])[:, None, None]
    noise = complex_noise(rng, *shape, frames)
    noise_db = rng.uniform(-30, 0) + rng.choice([0, 1]) * rng.uniform(-3, 10) * (depth - 0.5)
    flowing = blur(blood) + (blur(noise) if rng.random() < 0.6 else noise) * as_float(10 ** (noise_db / 20))
    iq = flowing + _moving(tissue * amplitude(rng.uniform(8, 48)), push, frames, blur, rng)
    first, second = (
        block.permute(2, 0, 1).contiguous().numpy() for block in (iq, _without_slow_flow(flowing))
    )
    return first, second
