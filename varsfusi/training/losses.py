"""Losses. Each runs the network on a batch, and returns the loss and the images."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from varsfusi.models.base import Network, Window
from varsfusi.training.dataset import Batch

_PIXELS = (-2, -1)


def _predict(model: Network, batch: Batch, iq: Tensor) -> Tensor:
    return model.power(Window(iq, batch.frame_rate_hz, batch.clutter_share)).float()


@dataclass
class PaperLoss:
    """`alpha * MSE + beta * MAE` of standardised images."""

    alpha: float = 0.5
    beta: float = 0.5
    response_share = 0.0

    def __call__(self, model: Network, batch: Batch) -> tuple[Tensor, Tensor]:
        images = _predict(model, batch, batch.iq)
        error = (images - batch.target) / model.power_std
        return self.alpha * error.square().mean() + self.beta * error.abs().mean(), images


def _weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(_PIXELS) / weights.sum(_PIXELS).clamp_min(1e-12)


def _root(values: Tensor) -> Tensor:
    return (values + 1e-8).sqrt()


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
        peak = batch.target.amax(_PIXELS, keepdim=True).clamp_min(1e-30)
        target = batch.target / peak

        def log(relative: Tensor) -> Tensor:
            return torch.log(relative.clamp_min(0) + 3e-5)

        images = _predict(model, batch, batch.iq)
        rest = images / peak
        squared = (log(rest) - log(target)).square()
        loss = _root(squared.mean(_PIXELS)) + self.brightness * _root(_weighted_mean(squared, target))
        if batch.change.any():
            active = _predict(model, batch, batch.iq * (1 + batch.change).sqrt()[:, None]) / peak
            found, planted = log(active) - log(rest), log(target * (1 + batch.change)) - log(target)
            region = (batch.change != 0).float()
            size = _root(_weighted_mean(planted.square(), region)) + 0.01
            # Three ways in which a study may average a region: by response, by power, and evenly.
            for weights in (planted.abs(), region * target, region):
                loss = loss + self.gain / 3 * _weighted_mean(found - planted, weights).abs() / size
            outside = 1 - functional.max_pool2d(region[:, None], 7, 1, 3)[:, 0]
            loss = loss + self.leak * _root(_weighted_mean(found.square(), outside)) / size
        return loss.mean(), images


LOSSES = tuple(f"{__name__}.{loss.__name__}" for loss in (PaperLoss, LogResponseLoss))
