"""The imaging system's blur."""

import numpy as np
import torch
from torch import Tensor

from varsfusi.simulation.fields import as_float


def _blur_matrices(size: int, sigma_px: np.ndarray) -> Tensor:
    distance = np.subtract.outer(np.arange(size), np.arange(size))
    kernel = np.exp(-0.5 * (distance / sigma_px[:, None, None]) ** 2)
    kernel[kernel < 1e-6] = 0  # denormal numbers would slow the products down
    return as_float(kernel / np.linalg.norm(kernel, axis=-1, keepdims=True))


class PointSpread:
    """A Gaussian point-spread function that widens laterally with depth, and keeps speckle's power."""

    def __init__(
        self, shape: tuple[int, int], axial_px: float, lateral_px: float, aberration: np.ndarray | None = None
    ) -> None:
        """`aberration` (x, x) mixes the columns of the blurred image."""
        self.aberration = aberration
        self.shape = shape
        self.axial_px = axial_px
        self.lateral_px = lateral_px * np.linspace(1, 1.4, shape[0])

    def __call__(self, echoes: Tensor) -> Tensor:
        """Blur complex (z, x, time)."""
        depth, width = self.shape
        parts = torch.view_as_real(echoes).reshape(depth, -1)
        parts = _blur_matrices(depth, np.array([self.axial_px]))[0] @ parts
        lateral = _blur_matrices(width, self.lateral_px)
        if self.aberration is not None:
            lateral = torch.nn.functional.normalize(as_float(self.aberration) @ lateral, dim=-1)
        parts = lateral @ parts.view(depth, width, -1)
        return torch.view_as_complex(parts.view(depth, width, -1, 2))
