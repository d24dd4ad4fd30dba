"""VARS-fUSI (Tolooshams et al.): a complex U-Net over frames, with a Fourier operator in time."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import torch
from torch import Tensor, nn

from varsfusi.doppler.clutter import power_doppler
from varsfusi.doppler.sampling import scaled_rank
from varsfusi.models.base import Network, Window
from varsfusi.models.pieces import by_frames
from varsfusi.models.spatial import Conv, SpatialBlock, UpConv, downsample, join
from varsfusi.models.temporal import SpectralOperator


def _encode(block: nn.Module, x: Tensor) -> Tensor:
    return block(downsample(x))


def _decode(upsampler: nn.Module, block: nn.Module, skip: Tensor, x: Tensor) -> Tensor:
    return block(join(skip, upsampler(x)))


class VarsFusi(Network):
    """The paper's network; the defaults are its full width, 8.6 M real parameters.

    Args:
        widths: Complex channels at each level of the U-Net.
        modes: Temporal modes from 0; complex input also has their negatives.
        guidance: Add features of the window's own SVD image to every frame.
        complex_input: False takes the real part alone, and works in real arithmetic.
    """

    needs_frame_rate = True

    def __init__(
        self,
        widths: Sequence[int] = (16, 32, 64, 128, 256),
        modes: int = 9,
        dropout: float = 0.2,
        guidance: bool = True,
        complex_input: bool = True,
    ) -> None:
        super().__init__()
        self.parts = parts = 2 if complex_input else 1
        self.first_width = widths[0]
        rising = list(pairwise([1, *widths]))
        falling = list(pairwise(reversed(widths)))
        self.guide = SpatialBlock(1, parts * widths[0], 1, dropout) if guidance else None
        self.encoders = nn.ModuleList(SpatialBlock(*pair, parts, dropout) for pair in rising)
        self.upsamplers = nn.ModuleList(UpConv(*pair, parts) for pair in falling)
        self.decoders = nn.ModuleList(SpatialBlock(2 * width, width, parts, dropout) for _, width in falling)
        self.operators = nn.ModuleList(SpectralOperator(width, modes, parts) for _, width in rising + falling)
        self.head = Conv(widths[0], 1, 3, parts)
        self.mix = nn.Conv2d(parts, 1, 1)

    def _svd_images(self, window: Window) -> Tensor:
        """Each member's SVD image (batch, 1, z, x), standardised like the target."""
        if window.guide is not None:
            return window.guide[:, None]
        batch, frames = window.iq.shape[:2]
        shares = self.clutter_share.expand(batch) if window.clutter_share is None else window.clutter_share
        ranks = [scaled_rank(share, frames) for share in shares.tolist()]
        images = torch.stack(
            [power_doppler(iq, rank) for iq, rank in zip(window.iq.detach(), ranks, strict=True)]
        )
        return ((images - self.power_mean) / self.power_std)[:, None]

    def power(self, window: Window) -> Tensor:
        assert window.frame_rate_hz is not None
        batch, frames = window.iq.shape[:2]
        stretches = (self.window_duration_s * window.frame_rate_hz / frames).tolist()
        operators = iter(self.operators)

        x = self.standardise(window.iq)[..., : self.parts].flatten(0, 1).permute(0, 3, 1, 2)
        x = by_frames(self.encoders[0], x, growth=self.first_width)
        if self.guide is not None:
            guide = self.guide(self._svd_images(window)).contiguous(memory_format=torch.channels_last)
            x = x.unflatten(0, (batch, frames)).add_(guide[:, None]).flatten(0, 1)
        x = next(operators)(x, stretches)
        skips = []
        for encoder in self.encoders[1:]:
            skips.append(x)
            x = next(operators)(by_frames(partial(_encode, encoder), x), stretches)
        for upsampler, decoder in zip(self.upsamplers, self.decoders, strict=True):
            x = next(operators)(by_frames(partial(_decode, upsampler, decoder), skips.pop(), x), stretches)
        # The head is linear, so the mean over time can come first and spare it all frames but one.
        mean = x.permute(0, 2, 3, 1).unflatten(0, (batch, frames)).mean(1).permute(0, 3, 1, 2)
        return self.to_power(self.mix(self.head(mean))[:, 0])
