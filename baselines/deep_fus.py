"""Deep-fUS (Di Ianni and Airan, 2022): a real U-Net with the frames as channels."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from varsfusi.models.base import Network, Window
from varsfusi.models.spatial import Conv, SpatialBlock, UpConv, downsample, join

_TEMPORAL_FILTERS = 4


class DeepFus(Network):
    """Deep-fUS; without `conv3d` and `residual` it is Deep-fUS-base."""

    def __init__(
        self,
        frames: int = 32,
        widths: Sequence[int] = (32, 64, 128, 256, 512),
        dropout: float = 0.2,
        conv3d: bool = True,
        residual: bool = True,
    ) -> None:
        super().__init__()
        self.fixed_frames = frames
        kernel = (math.ceil(0.2 * frames), 3, 3)
        self.temporal = nn.Conv3d(1, _TEMPORAL_FILTERS, kernel, padding=(0, 1, 1)) if conv3d else None
        rising = pairwise([frames * _TEMPORAL_FILTERS if conv3d else frames, *widths])
        falling = list(pairwise(reversed(widths)))
        self.encoders = nn.ModuleList(SpatialBlock(*pair, 1, dropout, residual) for pair in rising)
        self.upsamplers = nn.ModuleList(UpConv(*pair, 1) for pair in falling)
        self.decoders = nn.ModuleList(
            SpatialBlock(2 * width, width, 1, dropout, residual) for _, width in falling
        )
        self.head = Conv(widths[0], 1, 1, 1)

    def power(self, window: Window) -> Tensor:
        x = self.standardise(window.iq)[..., 0]
        if self.temporal is not None:
            taps = self.temporal.kernel_size[0]
            padded = functional.pad(x[:, None], (0, 0, 0, 0, (taps - 1) // 2, taps // 2))
            x = self.temporal(padded).relu().flatten(1, 2)
        x = self.encoders[0](x.contiguous(memory_format=torch.channels_last))
        skips = []
        for encoder in self.encoders[1:]:
            skips.append(x)
            x = encoder(downsample(x))
        for upsampler, decoder in zip(self.upsamplers, self.decoders, strict=True):
            x = decoder(join(skips.pop(), upsampler(x)))
        return self.to_power(self.head(x)[:, 0])
