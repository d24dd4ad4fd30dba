"""neuraloperator's Fourier neural operator (Li et al., 2021), over time and space at once."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import torch
from torch import Tensor, nn

from varsfusi.errors import choose
from varsfusi.models.base import Network, Window


def _starts(size: int, patch: int) -> list[int]:
    """The first pixels of patches that cover `size` pixels, and overlap by at least a quarter."""
    count = 1 + max(0, -(-(size - patch) // max(1, 3 * patch // 4)))
    return torch.linspace(0, max(0, size - patch), count).round().int().tolist()


def _tent(size: int, device: torch.device) -> Tensor:
    places = torch.arange(size, device=device)
    return 1 + torch.minimum(places, places.flip(0)).float()


class Fno(Network):
    """The real and imaginary parts go in as two channels, and the mean over time comes out.

    A mode is counted in cycles per image, and vessels do not grow with the field. So an image larger than the
    `patch` that it was trained on is taken patch by patch.

    Args:
        modes: Along time, z and x.
        factorization: `tucker` keeps the share `rank` of the spectral weights.
    """

    def __init__(
        self,
        modes: Sequence[int] = (16, 32, 32),
        width: int = 8,
        layers: int = 4,
        patch: int = 128,
        factorization: str | None = None,
        rank: float = 0.25,
    ) -> None:
        from neuralop.models import FNO  # it takes seconds, and loads wandb

        super().__init__()
        if factorization is not None:
            choose("factorization", factorization, "tucker")
        self.patch = patch
        self.operator = FNO(
            tuple(modes),
            in_channels=3,
            out_channels=1,
            hidden_channels=width,
            n_layers=min(layers, 1000),
            positional_embedding=None,  # patches come from anywhere
            factorization=factorization,
            rank=rank,
            implementation="reconstructed",
        )
        # Its own adds its arguments to the tensors, and a weights file holds tensors alone.
        self.operator.state_dict = partial(nn.Module.state_dict, self.operator)

    def _in_patches(self, x: Tensor) -> Tensor:
        depth, width = x.shape[-2:]
        total = x.new_zeros(len(x), depth, width)
        weights = x.new_zeros(depth, width)
        for top, left in product(_starts(depth, self.patch), _starts(width, self.patch)):
            place = (..., slice(top, top + self.patch), slice(left, left + self.patch))
            image = self.operator(x[place])[:, 0].mean(1)
            weight = _tent(image.shape[1], x.device)[:, None] * _tent(image.shape[2], x.device)
            total[place] += weight * image
            weights[place] += weight
        return total / weights

    def power(self, window: Window) -> Tensor:
        parts = self.standardise(window.iq).movedim(-1, 1)
        guide = torch.zeros_like(parts[:, :1, :1]) if window.guide is None else window.guide[:, None, None]
        x = torch.cat([parts, guide.expand_as(parts[:, :1])], dim=1)
        with torch.autocast(x.device.type, enabled=False):  # Fourier transforms take no bfloat16
            return self.to_power(self._in_patches(x.float()))
