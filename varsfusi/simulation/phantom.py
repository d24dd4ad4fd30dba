"""Statistical phantoms: a second family of scenes that shares no physics with `Animal`.

Blood is a Gaussian process with a chosen spectrum under a drawn mask, and clutter is whatever has low
rank. They are less like a brain, and serve to keep a network from leaning on one simulator's habits.
"""

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt
from torch import Tensor

from varsfusi.simulation.fields import amplitude, as_float, complex_noise, log_uniform, phasor, smooth_field
from varsfusi.simulation.psf import PointSpread

Shape = tuple[int, int]


def _distance_to_curve(shape: Shape, rng: np.random.Generator, bend: float, upright: bool) -> np.ndarray:
    steps = int(rng.uniform(0.15, 1.5) * max(shape) * 2) + 2
    angle = rng.normal(0, 0.15) if upright else rng.uniform(0, np.pi)
    angles = angle + np.cumsum(rng.normal(0, bend, steps))
    path = np.cumsum(0.5 * np.stack([np.cos(angles), np.sin(angles)], axis=1), axis=0)
    points = np.round(2 * (path - path[steps // 2] + rng.uniform(0, 1, 2) * (np.array(shape) - 1)))
    points = points[((points >= 0) & (points < 2 * np.array(shape))).all(1)].astype(int)
    empty = np.ones((2 * shape[0], 2 * shape[1]), bool)
    empty[points[:, 0], points[:, 1]] = False
    return distance_transform_edt(empty)[::2, ::2] / 2


def _vessel_layer(shape: Shape, rng: np.random.Generator, style: dict[str, float]) -> tuple[np.ndarray, ...]:
    """Power, and Doppler shift in cycles per frame, of vessels that hide one another where they cross."""
    power, shift = np.zeros(shape), np.zeros(shape)
    for _ in range(1 + rng.poisson(style["density"] * np.sqrt(shape[0] * shape[1]))):
        if rng.random() < style["blobs"]:
            centre = rng.uniform(0, shape)[:, None, None]
            distance = np.linalg.norm(np.indices(shape) - centre, axis=0)
            radius = log_uniform(rng, 1, 14)
        else:
            distance = _distance_to_curve(shape, rng, style["bend"], rng.random() < style["upright"])
            radius = style["radius"] * rng.lognormal(0, 0.4)
        profile = np.exp(-0.7 * np.minimum(distance / radius, 8) ** style["edge"])
        level = profile * 10 ** (rng.normal(0, style["spread_db"]) / 10)
        speed = rng.choice([-1, 1]) * style["shift"] * rng.uniform(0.25, 1.5)
        shift = np.where(level > power, speed * profile ** style["parabolic"], shift)
        power = np.maximum(power, level)
    return power * np.exp(style["texture"] * smooth_field(rng, shape, 4)), shift


def gaussian_process(
    rng: np.random.Generator, shift: np.ndarray, width: np.ndarray, frames: int, peaked: bool
) -> Tensor:
    """Unit-power Gaussian process (z, x, time) with a Lorentzian (`peaked`) or Gaussian spectrum."""
    offset = torch.sin(np.pi * (torch.fft.fftfreq(frames) - as_float(shift)[..., None])) / np.pi
    spread = (offset / as_float(width)[..., None]).square()
    spectrum = 1 / (1 + spread) if peaked else torch.exp(-0.5 * spread.clamp_max(60))
    spectrum /= spectrum.mean(-1, keepdim=True)
    return torch.fft.ifft(complex_noise(rng, *shift.shape, frames) * spectrum.sqrt(), norm="ortho")


def blood_echoes(shape: Shape, frames: int, rng: np.random.Generator) -> Tensor:
    """(z, x, time) of thin vessels and a capillary bed, in a random style."""
    style = {
        "density": log_uniform(rng, 0.02, 0.3),
        "blobs": rng.choice([0, 0, 0, 0.1, 0.6]),
        "bend": rng.choice([0, 0.03, 0.1]),
        "upright": rng.choice([0, 0.7]),
        "radius": log_uniform(rng, 0.5, 2.5),
        "edge": rng.choice([2, 2, 4, 30]),
        "spread_db": rng.uniform(0, 6),
        "shift": log_uniform(rng, 0.05, 0.45),
        "parabolic": rng.choice([0, 0, 0.5]),
        "texture": rng.choice([0, 0.2, 0.5]),
    }
    peaked = rng.random() < 0.55
    width = log_uniform(rng, 0.006, 0.2) * rng.choice([1, 1, 1, 1, 1, 20])
    growth = rng.choice([0, 0.1, 0.3])
    blood = torch.zeros((*shape, frames), dtype=torch.complex64)
    for _ in range(rng.integers(1, 3)):
        power, shift = _vessel_layer(shape, rng, style)
        process = gaussian_process(rng, shift, width + growth * np.abs(shift), frames, peaked)
        blood += process * as_float(np.sqrt(power).round(8))[..., None]
    if rng.random() < 0.7:
        bed = amplitude(rng.uniform(-28, -5)) * np.exp(rng.uniform(0, 0.5) * smooth_field(rng, shape, 5))
        shift = rng.choice([0, 0.03, 0.1]) * smooth_field(rng, shape, rng.choice([0.3, 5]))
        width_map = np.full(shape, log_uniform(rng, 0.01, 0.2))
        blood += gaussian_process(rng, shift, width_map, frames, peaked) * as_float(bed)[..., None]
    return blood


def slow_courses(rng: np.random.Generator, count: int, frames: int, limit: float) -> np.ndarray:
    """(count, time) complex sums of tones below about `limit` cycles per frame."""
    tones = rng.choice([1, 3, 12])
    frequency = rng.normal(0, limit / 2, (count, tones, 1)) * np.linspace(0.3, 1, count)[:, None, None]
    phase = frequency * np.arange(frames) + rng.random((count, tones, 1))
    return np.exp(2j * np.pi * phase).sum(1) / np.sqrt(tones)


def _clutter(shape: Shape, frames: int, rng: np.random.Generator, blur: PointSpread) -> Tensor:
    def fields(count: int) -> np.ndarray:
        scale = log_uniform(rng, 3, 30)
        return np.stack([smooth_field(rng, shape, scale) for _ in range(count)], axis=-1)

    limit = log_uniform(rng, 0.002, 0.05)
    speckle = blur(complex_noise(rng, *shape, 1))
    if rng.random() < 0.5:
        count = int(rng.integers(1, 6))
        weights = (rng.choice([0, 1, 3]) + fields(count)) * log_uniform(rng, 0.01, 0.8) / np.sqrt(count)
        return speckle * phasor(as_float(weights @ slow_courses(rng, count, frames, limit / 2).real))
    count = round(log_uniform(rng, 1, 30))
    modes = blur(complex_noise(rng, *shape, count))
    if rng.random() < 0.4:
        modes = torch.from_numpy(fields(count) + 1j * fields(count)).to(torch.complex64) * rng.choice(
            [0, 1]
        ) + (speckle * as_float(fields(count)) if rng.random() < 0.5 else as_float(fields(count)))
    levels = 10 ** (-rng.uniform(5, 55) / 20 * np.linspace(0, 1, count) ** rng.uniform(0.4, 1))
    courses = slow_courses(rng, count, frames, limit) * levels[:, None]
    if rng.random() < 0.5:
        courses[0] = 1
    return modes @ torch.from_numpy(courses).to(torch.complex64)


def phantom_block(shape: Shape, frames: int, rng: np.random.Generator) -> np.ndarray:
    """IQ (time, z, x) of a phantom drawn from `rng`."""
    sigma_px = 0.01 if rng.random() < 0.4 else log_uniform(rng, 0.4, 1.8)
    blur = PointSpread(shape, sigma_px * rng.uniform(0.6, 1), sigma_px)
    depth = np.linspace(0, 1, shape[0])[:, None, None]
    echogenicity = np.exp(rng.uniform(0, 0.7) * smooth_field(rng, shape, log_uniform(rng, 2, 15)))
    tissue_db = rng.uniform(20, 60) if rng.random() < 0.85 else rng.uniform(0, 80)
    echoes = _clutter(shape, frames, rng, blur) * as_float(echogenicity * amplitude(tissue_db))[..., None]
    echoes += blur(blood_echoes(shape, frames, rng))
    echoes *= as_float(10 ** (-rng.choice([0, 1]) * rng.uniform(0, 18) * depth / 20))
    noise = complex_noise(rng, *shape, frames)
    if rng.random() < 0.25:
        noise = blur(noise)
    noise_db = rng.uniform(-32, -2) + rng.choice([0, 1]) * rng.uniform(-3, 12) * (depth - 0.5)
    return (echoes + noise * as_float(10 ** (noise_db / 20))).permute(2, 0, 1).contiguous().numpy()
