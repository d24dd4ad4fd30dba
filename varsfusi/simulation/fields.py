"""Seeded random draws that the parts of the simulator share."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter, shift
from torch import Tensor


def smooth_field(rng: np.random.Generator, shape: tuple[int, ...], scale_px: float) -> np.ndarray:
    """A Gaussian random field of unit variance that changes over `scale_px` pixels."""
    impulse = np.zeros(shape)
    impulse.flat[0] = 1
    norm = np.linalg.norm(gaussian_filter(impulse, scale_px, mode="wrap"))
    return gaussian_filter(rng.standard_normal(shape), scale_px, mode="wrap") / norm


def complex_noise(rng: np.random.Generator, *shape: int) -> Tensor:
    """Circular Gaussian noise of unit power. Torch draws it several times faster than NumPy."""
    generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
    return torch.randn(shape, dtype=torch.complex64, generator=generator)


def as_float(values: np.ndarray) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float32)


def shifted(image: Tensor, by_px: np.ndarray, order: int = 3) -> Tensor:
    """`image` (z, x, 1) moved by (z, x) pixels."""
    return torch.from_numpy(shift(image[..., 0].numpy(), by_px, order=order, mode="nearest"))[..., None]


def phasor(phase: Tensor) -> Tensor:
    """`exp(1j * phase)`; the real sine and cosine are vectorised, the complex exponential is not."""
    return torch.complex(phase.cos(), phase.sin())


def amplitude(level_db: float) -> float:
    return 10 ** (level_db / 20)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
