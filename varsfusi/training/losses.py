"""The shipped losses. Those that see the batch run the network themselves, and return the loss and the images."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from pytorch_msssim import ssim
from torch import Tensor, nn
from torch.nn import functional

from varsfusi.data.windows import Batch
from varsfusi.errors import InputError
from varsfusi.models.base import Network, Window

_PIXELS = (-2, -1)
_PIXEL_CHANGE = 0.15


def predict(model: Network, batch: Batch) -> Tensor:
    """The images (batch, z, x), as linear power. They are not clipped at 0."""
    window = Window(batch.iq, batch.frame_rate_hz, batch.clutter_share, whitened=batch.whitened)
    return model.power(window).float()


class Objective(nn.Module):
    """A loss of `(model, batch)` or of `(image, target)`, under the one call that training makes."""

    def __init__(self, loss: Callable[..., Any]) -> None:
        super().__init__()
        self.loss = loss
        names = list(inspect.signature(getattr(loss, "forward", loss)).parameters)
        self.sees_batch = names[:2] == ["model", "batch"] or hasattr(loss, "response_share")
        self.response_share: float = getattr(loss, "response_share", 0.0)

    def forward(self, model: Network, batch: Batch) -> tuple[Tensor, Tensor | None]:
        """The loss, and the images unless it keeps them to itself."""
        if self.sees_batch:
            result = self.loss(model, batch)
            loss, images = result if isinstance(result, tuple) else (result, None)
        else:
            images = predict(model, batch)
            peak = _peak(batch)
            loss = self.loss((images / peak)[:, None], (batch.target / peak)[:, None])
        if not isinstance(loss, Tensor):
            raise InputError(
                f"the loss gave a {type(loss).__name__}, and a tensor is needed", "See docs/extending.md."
            )
        return loss.mean(), images


def _responding(batch: Batch) -> Batch:
    """The batch with the power of its frames scaled by `1 + change`."""
    amplitude = (1 + batch.change).sqrt()[:, None]
    whitened = batch.whitened
    if whitened is not None:
        whitened = whitened._replace(
            frames=whitened.frames * amplitude, guide=whitened.guide * (1 + batch.change)
        )
    return batch._replace(iq=batch.iq * amplitude, whitened=whitened)


@dataclass
class PaperLoss:
    """`alpha * MSE + beta * MAE` of standardised images."""

    alpha: float = 0.5
    beta: float = 0.5
    response_share = 0.0

    def __call__(self, model: Network, batch: Batch) -> tuple[Tensor, Tensor]:
        images = predict(model, batch)
        error = (images - batch.target) / model.power_std
        return self.alpha * error.square().mean() + self.beta * error.abs().mean(), images


def _weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(_PIXELS) / weights.sum(_PIXELS).clamp_min(1e-12)


def _root(values: Tensor) -> Tensor:
    return (values + 1e-8).sqrt()


def _peak(batch: Batch) -> Tensor:
    return batch.target.amax(_PIXELS, keepdim=True).clamp_min(1e-30)


def _log(relative: Tensor) -> Tensor:
    """The logarithm of power over the target's peak. It levels off 45 dB down, past what `psnr` and a picture show."""
    return torch.log(relative.clamp_min(0) + 3e-5)


@dataclass
class LogLoss:
    """`alpha * RMSE + beta * MAE` of log power, so that dim vessels count like bright ones.

    The root is taken per image. A block whose reference a movement spoilt then pulls no harder than another.
    """

    alpha: float = 0.5
    beta: float = 0.5
    response_share = 0.0

    def __call__(self, model: Network, batch: Batch) -> tuple[Tensor, Tensor]:
        images = predict(model, batch)
        peak = _peak(batch)
        error = _log(images / peak) - _log(batch.target / peak)
        return self.alpha * _root(
            error.square().mean(_PIXELS)
        ).mean() + self.beta * error.abs().mean(), images


@dataclass
class LogResponseLoss:
    """Root mean square error of log power, and of what a planted response does to the image.

    An image loss alone rewards smoothing, which dampens responses. So on `response_share` of the steps the
    window is reconstructed again with its power scaled by `1 + change`, and the two images must differ by that.

    Args:
        brightness: Weight of the same error with pixels weighed by their power, which is what NMSE sees.
        gain: Weight of the error in the response's size, over its region.
        leak: Weight of any change more than three pixels outside the region.
    """

    brightness: float = 0.3
    gain: float = 0.5
    leak: float = 0.5
    response_share: float = 0.3

    def __call__(self, model: Network, batch: Batch) -> tuple[Tensor, Tensor]:
        peak = _peak(batch)
        target = batch.target / peak
        images = predict(model, batch)
        rest = images / peak
        squared = (_log(rest) - _log(target)).square()
        loss = _root(squared.mean(_PIXELS)) + self.brightness * _root(_weighted_mean(squared, target))
        if batch.change.any():
            active = predict(model, _responding(batch)) / peak
            found = _log(active) - _log(rest)
            planted = _log(target * (1 + batch.change)) - _log(target)
            region = (batch.change != 0).float()
            size = _root(_weighted_mean(planted.square(), region)) + 0.01
            # Three ways in which a study may average a region: by response, by power, and evenly.
            for weights in (planted.abs(), region * target, region):
                loss = loss + self.gain / 3 * _weighted_mean(found - planted, weights).abs() / size
            outside = 1 - functional.max_pool2d(region[:, None], 7, 1, 3)[:, 0]
            loss = loss + self.leak * _root(_weighted_mean(found.square(), outside)) / size
        return loss.mean(), images


@dataclass
class SignalLoss:
    """Root mean square error of log power, and of how the image follows a change in single pixels.

    On `response_share` of the steps, every pixel's power is changed at random, and the window is reconstructed again.
    The two images must differ by just that. A network that pools over neighbours, or shrinks toward a typical
    brightness, cannot do it.

    Args:
        brightness: Weight of the error with pixels weighed by their power, which is what NMSE sees.
        locality: Weight of the error in that difference, over the difference's own size.
    """

    brightness: float = 0.3
    locality: float = 0.5
    response_share: float = 0.3

    def __call__(self, model: Network, batch: Batch) -> tuple[Tensor, Tensor]:
        peak = _peak(batch)
        images = predict(model, batch)
        target = batch.target / peak
        rest = images / peak
        squared = (_log(rest) - _log(target)).square()
        loss = _root(squared.mean(_PIXELS)) + self.brightness * _root(_weighted_mean(squared, target))
        if batch.change.any():
            draws = torch.randn(target.shape, generator=torch.Generator().manual_seed(batch.seed))
            change = batch.change + _PIXEL_CHANGE * draws.clamp(-3, 3).to(target.device)
            found = _log(predict(model, _responding(batch._replace(change=change))) / peak) - _log(rest)
            planted = _log(target * (1 + change)) - _log(target)
            error, size = ((values.square().mean(_PIXELS)) for values in (found - planted, planted))
            loss = loss + self.locality * _root(error) / _root(size)
        return loss.mean(), images


class SsimLoss(nn.Module):
    """`1 - SSIM`, and `absolute` times the mean absolute error, of images whose target peaks at 1."""

    def __init__(self, window: int = 7, absolute: float = 0.5) -> None:
        super().__init__()
        if window < 1 or window % 2 == 0:
            raise ValueError(f"the window must be odd, found {window}")
        self.window = window
        self.absolute = absolute

    def forward(self, image: Tensor, target: Tensor) -> Tensor:
        narrowest = min(image.shape[-2:])
        window = min(self.window, narrowest - 1 + narrowest % 2)
        with torch.autocast(image.device.type, enabled=False):  # its variances are differences
            similarity = ssim(image, target, data_range=1.0, win_size=window)
        return 1 - similarity + self.absolute * (image - target).abs().mean()


_OURS = (PaperLoss, LogLoss, LogResponseLoss, SignalLoss, SsimLoss)
LOSSES = (*(f"{__name__}.{loss.__name__}" for loss in _OURS), "torch.nn.L1Loss", "torch.nn.MSELoss")
"""Those that a weights file may name."""
PRESET_KEYS = ("alpha", "beta", "brightness", "gain", "leak", "locality", "response_share")
"""The loss's keys in the shipped configs. They turn null, and are left out, when `_target_` is replaced."""
