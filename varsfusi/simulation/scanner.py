"""What scanners and beamformers do to IQ, drawn at random. Each step takes and gives (time, z, x)."""

from collections.abc import Callable

import numpy as np
import torch

from varsfusi.simulation.fields import amplitude, log_uniform
from varsfusi.simulation.twins import Twins

Step = Callable[[np.ndarray], np.ndarray]
_INT16_LIMIT = 32767


def _product(down: np.ndarray, across: np.ndarray) -> Step:
    """The step that multiplies each frame by one matrix along depth, and one across."""
    left, right = (torch.from_numpy(matrix.astype(np.complex64)) for matrix in (down, across))
    return lambda iq: (left @ torch.from_numpy(iq) @ right.T).numpy()


def _side_lobes(size: int, rng: np.random.Generator) -> np.ndarray:
    distance = np.subtract.outer(np.arange(size), np.arange(size))
    phases = rng.random(size)[np.abs(distance)]
    lobes = np.exp(2j * np.pi * phases) / (1 + np.abs(distance) / log_uniform(rng, 2, 15)) * (distance != 0)
    return np.eye(size) + lobes / np.linalg.norm(lobes, axis=1).max() * amplitude(rng.uniform(-30, -12))


def _reverberation(size: int, rng: np.random.Generator) -> np.ndarray:
    echo = amplitude(rng.uniform(-28, -10)) * np.exp(2j * np.pi * rng.random())
    bounce = echo * np.eye(size, k=-int(rng.integers(3, max(4, size // 3))))
    return np.eye(size) + bounce + bounce @ bounce


def _interpolation(size: int, finer: int, rng: np.random.Generator) -> np.ndarray:
    """(finer, size). Beamforming on a fine grid makes neighbours share their noise, as they share speckle."""
    if finer == size:
        return np.eye(size)
    distance = np.subtract.outer(np.linspace(0, size - 1, finer), np.arange(size))
    weights = np.sinc(distance) * np.sinc(distance / 3) * (np.abs(distance) < 3)
    carrier = np.exp(2j * np.pi * rng.choice([0, 0, 1]) * rng.uniform(-0.3, 0.3) * np.arange(finer))
    return carrier[:, None] * weights / np.linalg.norm(weights, axis=1, keepdims=True)


def _beamformer(shape: tuple[int, ...], pixels: tuple[int, int], rng: np.random.Generator) -> Step:
    depth, width = shape
    down, across = _interpolation(depth, pixels[0], rng), _interpolation(width, pixels[1], rng)
    if rng.random() < 0.15:
        down = down @ _reverberation(depth, rng)
    if rng.random() < 0.2:
        across = across @ _side_lobes(width, rng)
    if rng.random() < 0.25:
        gain_db = np.interp(
            np.arange(pixels[0]), np.linspace(0, pixels[0], 4), np.cumsum(rng.normal(2, 4, 4))
        )
        down = down * 10 ** (gain_db[:, None] / 20)
    return _product(down, across)


def _field_of_view(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A sector or a trapezium; beamformers leave zeros outside it."""
    z, x = np.indices(shape)
    if rng.random() < 0.5:
        down = z + rng.uniform(0.05, 0.5) * shape[0]
        across = (x - shape[1] / 2) * shape[0] / shape[1]
        return (np.abs(np.arctan2(across, down)) < rng.uniform(0.4, 0.8)) & (
            np.hypot(down, across) < down.max()
        )
    edge = np.minimum(x, shape[1] - 1 - x) + rng.uniform(0, 0.5) * z
    return (edge > rng.uniform(0, 0.25) * shape[1]) & (z >= rng.integers(0, max(1, shape[0] // 8)))


def _stripes(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Electrical interference of about unit power: it reaches every channel at once, or one channel alone."""
    frames, depth, width = shape
    pattern = np.exp(2j * np.pi * rng.random((depth, 1))) * np.ones(width)
    if rng.random() < 0.6:
        columns = np.arange(width) - rng.uniform(0, width)
        pattern *= np.exp(-0.5 * np.minimum(np.abs(columns) / log_uniform(rng, 0.7, width), 8) ** 2)
    else:
        pattern *= (rng.random((depth, 1)) < rng.uniform(0.03, 0.3)).astype(float)
    phases = rng.random(frames) if rng.random() < 0.5 else rng.uniform(-0.5, 0.5) * np.arange(frames)
    return np.exp(2j * np.pi * phases).astype(np.complex64)[:, None, None] * pattern.astype(np.complex64)


def _noise_amplitude(iq: np.ndarray) -> float:
    """The amplitude of what changes fastest from frame to frame, in a typical pixel."""
    return float(np.median(np.abs(np.diff(iq[:12], n=4, axis=0)))) / np.sqrt(70)


def scanned(twins: Twins, pixels: tuple[int, int], rng: np.random.Generator) -> Twins:
    """`twins` as one random scanner gives them, on a grid of `pixels` that is at least as fine as theirs."""
    beamform = _beamformer(twins.iq.shape[1:], pixels, rng)
    iq, calm = beamform(twins.iq), beamform(twins.calm)
    if rng.random() < 0.1:
        iq += _stripes(iq.shape, rng) * np.float32(_noise_amplitude(calm) * amplitude(rng.uniform(0, 25)))
    if rng.random() < 0.15:
        peak = np.abs(iq.view(np.float32)).max()
        step = np.float32(max(peak / _INT16_LIMIT, _noise_amplitude(calm) * log_uniform(rng, 0.2, 1.5)))
        rounding = np.round(iq / step) - iq / step
        iq, calm = iq / step + rounding, calm / step + rounding
    if rng.random() < 0.15:
        inside = _field_of_view(pixels, rng)
        iq, calm = iq * inside, calm * inside
    return twins._replace(iq=iq, calm=calm)
