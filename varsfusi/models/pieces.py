"""Work on large tensors a piece at a time.

On a CPU, every fresh tensor of tens of megabytes is mapped and zeroed by the kernel, which costs as much
as the arithmetic on it. Pieces of a few megabytes are recycled by the allocator and stay in cache.
A GPU gets the whole tensor.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

PIECE_VALUES = 1 << 21


def piece_length(x: Tensor, growth: int = 1) -> int:
    """How many rows of `x` make a piece, if the work makes each row `growth` times larger."""
    return max(1, PIECE_VALUES // (x[0].numel() * growth)) if x.is_cpu else len(x)


def concatenate(pieces: Sequence[Tensor], dim: int = 0) -> Tensor:
    """`torch.cat` that does not copy a lone piece."""
    return pieces[0] if len(pieces) == 1 else torch.cat(list(pieces), dim)


def by_frames(function: Callable[..., Tensor], *inputs: Tensor, growth: int = 1) -> Tensor:
    """`function(*inputs)` in channels-last layout, for a function that treats every frame by itself."""
    length = piece_length(inputs[0], growth)
    split_inputs = [whole.split(length) for whole in inputs]
    pieces = [function(*piece) for piece in zip(*split_inputs, strict=True)]
    return concatenate([piece.contiguous(memory_format=torch.channels_last) for piece in pieces])
