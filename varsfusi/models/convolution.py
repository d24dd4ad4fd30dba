"""A 3x3 convolution with a faster weight gradient on the CPU.

Torch's own takes two to four times as long as the forward pass there. With three column shifts of the input
side by side, and three row shifts of the output's gradient, all nine taps come from one matrix product.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

_CHUNK_VALUES = 1 << 18
_MIN_CHANNELS = 16  # narrower products are too small to gain


def _shifts(x: Tensor, dim: int) -> Tensor:
    """(frames, z, x, channels) as (pixels, 3 channels): each pixel's neighbours along `dim`."""
    shifted = x.new_empty((*x.shape[:3], 3, x.shape[3]))
    before, centre, after = shifted.unbind(3)
    rest = x.shape[dim] - 1
    centre.copy_(x)
    before.narrow(dim, 1, rest).copy_(x.narrow(dim, 0, rest))
    after.narrow(dim, 0, rest).copy_(x.narrow(dim, 1, rest))
    before.select(dim, 0).zero_()
    after.select(dim, rest).zero_()
    return shifted.view(-1, 3 * x.shape[3])


def _weight_gradient(x: Tensor, gradient: Tensor) -> Tensor:
    inputs = x.shape[1]
    outputs = gradient.shape[1]
    length = max(1, _CHUNK_VALUES // x[0].numel())
    total = x.new_zeros(3 * outputs, 3 * inputs)
    for a, g in zip(
        x.permute(0, 2, 3, 1).split(length), gradient.permute(0, 2, 3, 1).split(length), strict=True
    ):
        rows, columns = _shifts(g, 1), _shifts(a, 2)
        if len(rows) % 2 == 0 and len(rows) > 8 * len(
            total
        ):  # a long, thin product threads badly unless split
            total += (rows.unflatten(0, (2, -1)).mT @ columns.unflatten(0, (2, -1))).sum(0)
        else:
            total.addmm_(rows.T, columns)
    return total.view(3, outputs, 3, inputs).flip(0).permute(1, 3, 0, 2)


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return functional.conv2d(x, weight, bias, padding=1)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        x, weight = ctx.saved_tensors
        (gradient,) = gradients
        mirrored = weight.transpose(0, 1).flip(2, 3).contiguous(memory_format=torch.channels_last)
        return (
            functional.conv2d(gradient, mirrored, padding=1),
            _weight_gradient(x, gradient),
            gradient.sum((0, 2, 3)),
        )


def convolve(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """`conv2d` with same padding."""
    tuned = x.is_cpu and weight.shape[2] == 3 and min(weight.shape[:2]) >= _MIN_CHANNELS
    if tuned and torch.is_grad_enabled() and not torch.is_autocast_enabled("cpu"):
        return _Convolution.apply(x, weight, bias)
    return functional.conv2d(x, weight, bias, padding=weight.shape[2] // 2)
