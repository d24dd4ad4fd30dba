"""Spatial layers, in complex or real arithmetic.

A complex feature map is a real channels-last tensor whose channels alternate real and imaginary parts.
`parts` is 2 for those and 1 for real maps. Concatenation, pooling and ReLU then need no special case,
and a complex convolution is a single real one.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from varsfusi.models.convolution import convolve


def real_matrix(weight: Tensor) -> Tensor:
    """Real weights (2 out, 2 in, ...) that act like complex ones given as pairs (out, in, ..., 2)."""
    real, imaginary = weight.unbind(-1)
    rows = torch.stack([real, -imaginary], dim=2), torch.stack([imaginary, real], dim=2)
    return torch.stack(rows, dim=1).flatten(2, 3).flatten(0, 1)


class Conv(nn.Module):
    """`y = w * x + b` with same padding. Weights are real pairs, which every optimiser and backend takes."""

    def __init__(self, inputs: int, outputs: int, kernel: int, parts: int) -> None:
        super().__init__()
        bound = (parts * inputs * kernel**2) ** -0.5
        self.weight = nn.Parameter(
            torch.empty(outputs, inputs, kernel, kernel, parts).uniform_(-bound, bound)
        )
        self.bias = nn.Parameter(torch.empty(outputs * parts).uniform_(-bound, bound))

    def kernel(self) -> Tensor:
        weight = real_matrix(self.weight) if self.weight.shape[-1] == 2 else self.weight[..., 0]
        return weight.contiguous(memory_format=torch.channels_last)

    def forward(self, x: Tensor) -> Tensor:
        return convolve(x, self.kernel(), self.bias)


class UpConv(Conv):
    """A 3x3 transposed convolution of stride 2, then ReLU: it doubles the size."""

    def __init__(self, inputs: int, outputs: int, parts: int) -> None:
        super().__init__(inputs, outputs, 3, parts)

    def forward(self, x: Tensor) -> Tensor:
        kernel = self.kernel().transpose(0, 1).contiguous(memory_format=torch.channels_last)
        return functional.conv_transpose2d(
            x, kernel, self.bias, stride=2, padding=1, output_padding=1
        ).relu_()


class SpatialBlock(nn.Module):
    """A 1x1 convolution, then twice 3x3 convolution, ReLU and channel dropout; the 1x1 output is added back.

    Without `residual` it is the plain U-Net block: the two 3x3 rounds alone.
    """

    def __init__(self, inputs: int, outputs: int, parts: int, dropout: float, residual: bool = True) -> None:
        super().__init__()
        self.parts = parts
        self.dropout = dropout
        self.lift = Conv(inputs, outputs, 1, parts) if residual else None
        self.first = Conv(outputs if residual else inputs, outputs, 3, parts)
        self.second = Conv(outputs, outputs, 3, parts)

    def _activate(self, x: Tensor) -> Tensor:
        if self.training and self.dropout:
            # Real and imaginary parts drop together. Scaling before the ReLU gives the same result as
            # after it, and leaves one tensor to keep for the backward pass.
            keep = functional.dropout(x.new_ones(len(x), x.shape[1] // self.parts, 1, 1), self.dropout)
            x = x.mul_(keep.repeat_interleave(self.parts, dim=1))
        return x.relu_()

    def forward(self, x: Tensor) -> Tensor:
        if self.lift is not None:
            x = self.lift(x)
        y = self._activate(self.second(self._activate(self.first(x))))
        return y if self.lift is None else x + y


def downsample(x: Tensor) -> Tensor:
    """2x2 max pooling that keeps an odd last row and column."""
    return functional.max_pool2d(x, 2, ceil_mode=True)


def join(skip: Tensor, upsampled: Tensor) -> Tensor:
    """Concatenate along channels, without the row and column that doubling an odd size adds."""
    return torch.cat([skip, upsampled[..., : skip.shape[2], : skip.shape[3]]], dim=1)
