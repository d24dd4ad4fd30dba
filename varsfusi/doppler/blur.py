"""A Gaussian blur of real or complex images, as two matrix products."""

from functools import lru_cache

import torch
from torch import Tensor

from varsfusi.doppler.arrays import exact_product


@lru_cache(maxsize=16)
def _gaussian(size: int, sigma_px: float, device: torch.device) -> Tensor:
    places = torch.arange(size, device=device)
    distance = (places[:, None] - places).abs() / sigma_px
    kernel = torch.where(distance < 4, torch.exp(-0.5 * distance.square()), 0)
    return (kernel / kernel.sum(1, keepdim=True)).float()


def blur(maps: Tensor, sigma_px: float) -> Tensor:
    """Blur float32 or complex64 `maps` (..., z, x). At an edge, the kernel's part inside the image sums to 1."""
    if maps.is_complex():
        return torch.complex(blur(maps.real.contiguous(), sigma_px), blur(maps.imag.contiguous(), sigma_px))
    down, across = (_gaussian(size, sigma_px, maps.device) for size in maps.shape[-2:])
    return exact_product(exact_product(down, maps), across.T)
