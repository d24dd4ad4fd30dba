"""The real-time model: soft, learned clutter filters over singular components, then a small 2-D U-Net."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from varsfusi.kernels import loading
from varsfusi.models.base import Network, Window
from varsfusi.models.components import DESCRIPTORS, DOPPLER_BANDS, decompose
from varsfusi.models.convolution import convolve

_CONTEXT = 48
_KERNEL_CHANNELS = 16


class FilterBank(nn.Module):
    """Weighs every component, once per band, from its own descriptors and a summary of all the others.

    No weight belongs to a frame or to a component's index, so any number of frames will do.
    """

    def __init__(self, bands: int) -> None:
        super().__init__()
        self.encode = nn.Sequential(
            nn.Linear(DESCRIPTORS, _CONTEXT), nn.SiLU(), nn.Linear(_CONTEXT, _CONTEXT), nn.SiLU()
        )
        self.summarise = nn.Sequential(nn.Linear(2 * _CONTEXT, _CONTEXT), nn.SiLU())
        self.decide = nn.Sequential(nn.Linear(_CONTEXT, _CONTEXT), nn.SiLU(), nn.Linear(_CONTEXT, bands))
        # Each band starts as a soft threshold on energy; band 0, the first estimate, at ten times the median.
        self.threshold = nn.Parameter(torch.cat([torch.tensor([2.3]), torch.linspace(-1, 6, bands - 1)]))

    def forward(self, descriptors: Tensor) -> tuple[Tensor, Tensor]:
        """Weights (batch, time, bands) in (0, 1), and the summary (batch, context)."""
        encoded = self.encode(descriptors)
        leading = descriptors[..., 6:7].square()  # falls with the index, so that the few strongest count
        pooled = torch.cat([encoded.mean(1), (encoded * leading).sum(1) / leading.sum(1)], dim=-1)
        context = self.summarise(pooled)
        logits = 6 * self.decide(encoded + context[:, None]) + 2 * (self.threshold - 5 * descriptors[..., :1])
        return torch.exp(-functional.softplus(-logits.float().clamp_min(-60))), context


def _convolve(layer: nn.Conv2d, x: Tensor) -> Tensor:
    assert layer.bias is not None
    return convolve(x, layer.weight, layer.bias)


class _Residual(nn.Module):
    """Two 3x3 convolutions around a skip, shifted between them by the window's summary."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.second = nn.Conv2d(width, width, 3, padding=1)
        self.shift = nn.Linear(_CONTEXT, width)

    def forward(self, x: Tensor, context: Tensor) -> Tensor:
        y = _convolve(self.first, x).add_(self.shift(context)[..., None, None]).relu_()
        return _convolve(self.second, y).add_(x)


def pixel_features(powers: Tensor, shares: Tensor, spectrum: Tensor) -> tuple[Tensor, Tensor]:
    """What the U-Net sees, (batch, feature, pixels); and the estimate that it corrects, (batch, pixels).

    The bands are `shares @ powers` and the `spectrum`, and the estimate is the first of them. The features are its
    log over the image's typical one, every other band's log over it, and 1. Where the estimate is 0, all are 0.
    """
    bands = torch.cat([shares @ powers, spectrum], dim=1)
    estimate = bands[:, :1]
    inside = (estimate > 0).float()
    logs = torch.log(bands + 1e-3 * (estimate + 1e-5))  # the ONNX exporter would take 1e-8 for 0
    level = logs[:, :1]
    typical = (level * inside).sum(2, keepdim=True) / (inside.sum(2, keepdim=True) + 1e-6)
    return torch.cat([level - typical, logs[:, 1:] - level, inside], dim=1) * inside, estimate[:, 0]


class RealtimeNetwork(nn.Module):
    """Everything with weights: component powers and descriptors in, power in the same units out."""

    def __init__(self, widths: Sequence[int], bands: int) -> None:
        super().__init__()
        self.filters = FilterBank(bands)
        self.lift = nn.Linear(bands + DOPPLER_BANDS + 1, 2 * widths[0])
        self.lift_shift = nn.Linear(_CONTEXT, 2 * widths[0])
        self.stem = nn.Linear(2 * widths[0], widths[0])
        self.overview = nn.Sequential(
            nn.Linear(widths[-1], _CONTEXT), nn.SiLU(), nn.Linear(_CONTEXT, _CONTEXT)
        )
        self.encoders = nn.ModuleList(_Residual(width) for width in widths)
        self.down = nn.ModuleList(nn.Conv2d(fine, coarse, 3, 2, 1) for fine, coarse in pairwise(widths))
        self.up = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in pairwise(widths))
        self.decoders = nn.ModuleList(_Residual(width) for width in widths[:-1])
        self.head = nn.Linear(widths[0], 1)
        self.offset = nn.Linear(_CONTEXT, 1)
        nn.init.normal_(self.head.weight, std=0.01)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self._fits_kernels = all(width % _KERNEL_CHANNELS == 0 for width in widths)

    def forward(self, powers: Tensor, descriptors: Tensor, spectrum: Tensor) -> Tensor:
        inferring = not (self.training or torch.is_grad_enabled() or torch.is_autocast_enabled("cpu"))
        if inferring and self._fits_kernels and loading.usable(powers):
            from varsfusi.kernels import network

            return network.forward(self, powers, descriptors, spectrum)
        with torch.autocast(powers.device.type, enabled=False):  # these sums span more than 100 dB
            weights, context = self.filters(descriptors)
            shares = (weights / (weights.sum(1, keepdim=True) + 1e-3)).mT
            features, estimate = pixel_features(powers.flatten(2), shares, spectrum.flatten(2))
        correction = self.unet(features, context, (powers.shape[2], powers.shape[3]))
        return estimate.view_as(correction) * correction.clamp(-12, 12).exp()

    def unet(self, features: Tensor, context: Tensor, shape: tuple[int, int]) -> Tensor:
        """The log (batch, z, x) of the factor that corrects the estimate."""
        x = self.stem(self.lift(features.mT).add_(self.lift_shift(context)[:, None]).relu_())
        x = x.reshape(features.shape[0], *shape, -1).permute(0, 3, 1, 2)
        skips = []
        for encoder, down in zip(self.encoders, self.down, strict=False):
            skips.append(encoder(x, context))
            x = down(skips[-1])
        x = self.encoders[-1](x, context)
        context = context + self.overview(x.mean((2, 3)))
        for up, decoder in zip(reversed(self.up), reversed(self.decoders), strict=True):
            skip = skips.pop()
            x = functional.interpolate(up(x), scale_factor=2.0)[..., : skip.shape[2], : skip.shape[3]]
            x = decoder(skip + x, context)
        return self.head(x.permute(0, 2, 3, 1))[..., 0].float() + self.offset(context).float()[..., None]


class VarsFusiRT(Network):
    """`power = scale * filtered power * exp(correction)`: never negative, and quadratic in the input's gain.

    Args:
        widths: Channels at each level of the U-Net.
        bands: Soft clutter filters whose outputs the U-Net sees.
    """

    needs_frame_rate = True
    uses_statistics = False
    min_frames = 4

    def __init__(self, widths: Sequence[int] = (16, 32, 48, 48), bands: int = 15) -> None:
        super().__init__()
        self.network = RealtimeNetwork(widths, bands)

    def power(self, window: Window) -> Tensor:
        assert window.frame_rate_hz is not None
        *inputs, scale = decompose(window.iq, window.frame_rate_hz)
        return (self.network(*inputs) * scale[:, None, None]).float()
