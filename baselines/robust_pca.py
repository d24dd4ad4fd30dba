"""Robust PCA (Candès et al., 2011): tissue has low rank, and blood is sparse across pixels."""

from typing import Any

import torch
from torch import Tensor

from varsfusi.doppler.clutter import squared_magnitude, temporal_components
from varsfusi.models.base import Reconstructor, Window


class RobustPca(Reconstructor):
    """`min |Y - L - S|^2 / 2 + a |L|_* + b sum_pixels |S_pixel|`, by alternating the two shrinkages.

    The image is the power of `Y - L`. Like the reference, it keeps the noise floor that `S` would lack.

    Args:
        tissue_threshold: `a`, in units of the median singular value.
        blood_threshold: `b`, in units of a pixel's norm when every singular value is the median.
    """

    pixelwise = True

    def __init__(
        self, tissue_threshold: float = 2.0, blood_threshold: float = 1.0, iterations: int = 15
    ) -> None:
        super().__init__()
        self.tissue_threshold = tissue_threshold
        self.blood_threshold = blood_threshold
        self.iterations = iterations

    def candidates(self, frames: int) -> list[dict[str, Any]]:
        return [
            {"tissue_threshold": tissue, "blood_threshold": blood}
            for tissue in (0.7, 1.0, 1.5, 2.2, 3.3)
            for blood in (0.5, 1.0, 2.0, 4.0)
        ]

    def power(self, window: Window) -> Tensor:
        data = window.iq.flatten(2).to(torch.complex128)
        frames, pixels = data.shape[1:]
        median = temporal_components(data)[0][:, frames // 2, None].sqrt()
        cut = (self.blood_threshold * median * (frames / pixels) ** 0.5)[..., None]
        sparse = rest = torch.zeros_like(data)
        for _ in range(self.iterations):
            dense = data - sparse
            energies, vectors = temporal_components(dense)
            kept = (1 - self.tissue_threshold * median / energies.sqrt().clamp_min(1e-150)).clamp_min(0)
            rest = data - (vectors * kept[:, None]) @ vectors.mH @ dense
            norms = squared_magnitude(rest).sum(1, keepdim=True).sqrt().clamp_min(1e-150)
            sparse = rest * (1 - cut / norms).clamp_min(0)
        return squared_magnitude(rest).mean(1).float().view(len(data), *window.iq.shape[2:])
