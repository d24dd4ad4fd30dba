"""SVD-fUSI at its best: the fair rival of a network.

Plain SVD-fUSI reads too dark, since the components that it removes hold blood as well as tissue, and its speckle
is not smoothed. A network gains about 2 dB from mending those two alone.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar
from torch import Tensor

from varsfusi.baselines.svd import SvdFusi, ranks_to_try
from varsfusi.doppler.clutter import power_doppler
from varsfusi.doppler.psnr import psnr
from varsfusi.errors import InputError
from varsfusi.models.base import Example, Window

_SMOOTHINGS_PX = (0.0, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.8, 1.0)
_FINALISTS = 8
_SETTINGS = ("clutter_rank", "gain", "smoothing_px")


def _smoothed(image: np.ndarray, sigma_px: float) -> np.ndarray:
    return gaussian_filter(image, sigma_px, mode="nearest")


def _typical_ratio(references: Sequence[np.ndarray], images: Sequence[np.ndarray]) -> float:
    """The median of reference over image, which is close to the best gain."""
    reference, image = (np.concatenate([own.ravel() for own in side]) for side in (references, images))
    lit = (reference > 0) & (image > 0)
    return float(np.median(reference[lit] / image[lit])) if lit.any() else 1.0


def _mean_psnr(references: Sequence[np.ndarray], images: Sequence[np.ndarray], gain: float) -> float:
    return float(
        np.mean([psnr(reference, gain * image) for reference, image in zip(references, images, strict=True)])
    )


class _Trial(NamedTuple):
    psnr: float
    clutter_rank: int
    gain: float
    smoothing_px: float
    images: list[np.ndarray]
    """Before the gain."""


def _with_best_gain(trial: _Trial, references: Sequence[np.ndarray]) -> _Trial:
    found = minimize_scalar(
        lambda factor: -_mean_psnr(references, trial.images, factor * trial.gain),
        bounds=(0.5, 2),
        options={"xatol": 1e-3},
    )
    return trial._replace(psnr=-found.fun, gain=float(f"{found.x * trial.gain:.3g}"))


class TunedSvdFusi(SvdFusi):
    """`gain * gaussian(SVD-fUSI)`. Scoring chooses on validation blocks whatever is left None.

    Args:
        clutter_rank: Components to remove. Untuned, a tenth of the frames.
        gain: Factor on the power. Untuned, `frames / (frames - rank)`, which restores white noise.
        smoothing_px: The Gaussian's standard deviation. Untuned, none.
    """

    pixelwise = False
    clutter_rank: int | None

    def __init__(
        self, clutter_rank: int | None = None, gain: float | None = None, smoothing_px: float | None = None
    ) -> None:
        super().__init__(clutter_rank)
        if (gain is not None and not 0 < gain < np.inf) or not 0 <= (smoothing_px or 0) <= 100:
            raise InputError(
                f"expected a positive gain and a smoothing of 0 to 100 pixels, found {gain} and {smoothing_px}"
            )
        self.gain, self.smoothing_px = gain, smoothing_px
        self._chosen: set[str] = set()
        """What an earlier `tune` chose, and the next may choose again."""

    def candidates(self, frames: int) -> list[dict[str, Any]]:
        return []  # `tune` searches, since a grid of all three settings would be slow

    def tune(self, examples: Iterable[Example]) -> dict[str, Any]:
        """Every rank and smoothing at a first guess of the gain; then the best gain for the best of those."""
        self._chosen |= {name for name in _SETTINGS if getattr(self, name) is None}
        windows, references = zip(*examples, strict=True)
        ranks = ranks_to_try(len(windows[0])) if "clutter_rank" in self._chosen else [self.clutter_rank or 0]
        smoothings = _SMOOTHINGS_PX if "smoothing_px" in self._chosen else [self.smoothing_px or 0]
        trials: list[_Trial] = []
        for rank in ranks:
            plain = [power_doppler(iq, rank) for iq in windows]
            for smoothing in smoothings:
                images = [_smoothed(image, smoothing) for image in plain]
                gain = _typical_ratio(references, images) if "gain" in self._chosen else self.gain or 1
                trials.append(_Trial(_mean_psnr(references, images, gain), rank, gain, smoothing, images))
            trials = sorted(trials, key=lambda trial: -trial.psnr)[:_FINALISTS]
        if "gain" in self._chosen:
            trials = [_with_best_gain(trial, references) for trial in trials]
        best = max(trials, key=lambda trial: trial.psnr)
        self.clutter_rank, self.gain, self.smoothing_px = best.clutter_rank, best.gain, best.smoothing_px
        return {name: getattr(self, name) for name in _SETTINGS}

    def power(self, window: Window) -> Tensor:
        frames, plain = window.iq.shape[1], super().power(window)
        gain = self.gain or frames / (frames - self.rank(frames))
        smooth = np.stack([_smoothed(image, self.smoothing_px or 0) for image in plain.numpy(force=True)])
        return gain * torch.from_numpy(smooth).to(plain.device)
