"""The gain and the smoothing that make an SVD filter a fair rival, and the search that chooses them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar
from torch import Tensor

from varsfusi.doppler.psnr import psnr
from varsfusi.errors import InputError
from varsfusi.models.base import Example, Reconstructor

_SMOOTHINGS_PX = (0.0, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.8, 1.0)
_FINALISTS = 8


class Filtered(NamedTuple):
    """The validation windows' images under one choice of a filter's own settings."""

    settings: dict[str, Any]
    images: list[np.ndarray]


class _Trial(NamedTuple):
    psnr: float
    settings: dict[str, Any]
    gain: float
    smoothing_px: float
    images: list[np.ndarray]
    """Before the gain."""


def _smoothed(image: np.ndarray, sigma_px: float) -> np.ndarray:
    return gaussian_filter(image, sigma_px, mode="nearest")


def _typical_ratio(references: Sequence[np.ndarray], images: Sequence[np.ndarray]) -> float:
    """The median of reference over image, which is close to the best gain."""
    reference = np.concatenate([own.ravel() for own in references])
    image = np.concatenate([own.ravel() for own in images])
    lit = (reference > 0) & (image > 0)
    return float(np.median(reference[lit] / image[lit])) if lit.any() else 1.0


def _mean_psnr(references: Sequence[np.ndarray], images: Sequence[np.ndarray], gain: float) -> float:
    return float(
        np.mean([psnr(reference, gain * image) for reference, image in zip(references, images, strict=True)])
    )


def _with_best_gain(trial: _Trial, references: Sequence[np.ndarray]) -> _Trial:
    found = minimize_scalar(
        lambda factor: -_mean_psnr(references, trial.images, factor * trial.gain),
        bounds=(0.5, 2),
        options={"xatol": 1e-3},
    )
    return trial._replace(psnr=-found.fun, gain=float(f"{found.x * trial.gain:.3g}"))


class ScaledSvd(Reconstructor):
    """`gain * gaussian(a filter's power)`. Tuning chooses whichever settings are left None."""

    filter_settings: tuple[str, ...] = ()
    """The attributes that `filtered` varies."""

    def __init__(self, gain: float | None = None, smoothing_px: float | None = None) -> None:
        super().__init__()
        if (gain is not None and not 0 < gain < np.inf) or not 0 <= (smoothing_px or 0) <= 100:
            raise InputError(
                f"expected a positive gain and a smoothing of 0 to 100 pixels, found {gain} and {smoothing_px}"
            )
        self.gain = gain
        self.smoothing_px = smoothing_px
        self._chosen: set[str] = set()
        """What an earlier `tune` chose, and the next may choose again."""

    def filtered(self, windows: Sequence[np.ndarray]) -> Iterator[Filtered]:
        """The windows' images before gain and smoothing, for each choice of `filter_settings` to try."""
        raise NotImplementedError

    def to_try(self, name: str, values: Sequence[Any]) -> Sequence[Any]:
        """`values` for a setting that is left to tuning, else the one that was given."""
        return values if name in self._chosen else [getattr(self, name)]

    def candidates(self, frames: int) -> list[dict[str, Any]]:
        return []  # `tune` searches, since a grid of all settings would be slow

    def tune(self, examples: Iterable[Example]) -> dict[str, Any]:
        """Every filter and smoothing at a first guess of the gain; then the best gain for the best of those."""
        names = (*self.filter_settings, "gain", "smoothing_px")
        self._chosen |= {name for name in names if getattr(self, name) is None}
        windows, references = zip(*examples, strict=True)
        trials: list[_Trial] = []
        for settings, plain in self.filtered(windows):
            for smoothing in self.to_try("smoothing_px", _SMOOTHINGS_PX):
                images = [_smoothed(image, smoothing) for image in plain]
                gain = _typical_ratio(references, images) if "gain" in self._chosen else self.gain or 1
                trials.append(_Trial(_mean_psnr(references, images, gain), settings, gain, smoothing, images))
            trials = sorted(trials, key=lambda trial: -trial.psnr)[:_FINALISTS]
        if "gain" in self._chosen:
            trials = [_with_best_gain(trial, references) for trial in trials]
        best = max(trials, key=lambda trial: trial.psnr)
        found = best.settings | {"gain": best.gain, "smoothing_px": best.smoothing_px}
        vars(self).update(found)
        return found

    def scaled(self, plain: Tensor, untuned_gain: float = 1.0) -> Tensor:
        """Images (batch, z, x) with the gain and the smoothing."""
        smooth = np.stack([_smoothed(image, self.smoothing_px or 0) for image in plain.numpy(force=True)])
        return (self.gain or untuned_gain) * torch.from_numpy(smooth).to(plain.device)
