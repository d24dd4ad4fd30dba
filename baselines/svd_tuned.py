"""SVD-fUSI at its best: the fair rival of a network.

Plain SVD-fUSI reads too dark, since the components that it removes hold blood as well as tissue, and its speckle
is not smoothed. A network gains about 2 dB from mending those two alone.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar
from torch import Tensor

from varsfusi.baselines.svd import SvdFusi, ranks_to_try
from varsfusi.doppler.clutter import power_doppler
from varsfusi.errors import InputError
from varsfusi.models.base import Example, Window

_SMOOTHINGS_PX = (0.0, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.8, 1.0)
_FINALISTS = 8


def _smoothed(image: np.ndarray, sigma_px: float) -> np.ndarray:
    return gaussian_filter(image, sigma_px, mode="nearest")


def _typical_ratio(references: Sequence[np.ndarray], images: Sequence[np.ndarray]) -> float:
    """The median of reference over image, which is close to the best gain."""
    reference, image = (np.concatenate([own.ravel() for own in side]) for side in (references, images))
    lit = (reference > 0) & (image > 0)
    return float(np.median(reference[lit] / image[lit])) if lit.any() else 1.0


class TunedSvdFusi(SvdFusi):
    """`gain * gaussian(SVD-fUSI)`. Scoring chooses on validation blocks whatever is left None.

    Args:
        clutter_rank: Components to remove. Untuned, a tenth of the frames.
        gain: Factor on the power. Untuned, `frames / (frames - rank)`, which restores white noise.
        smoothing_px: The Gaussian's standard deviation. Untuned, none.
    """

    pixelwise = False

    def __init__(
        self, clutter_rank: int | None = None, gain: float | None = None, smoothing_px: float | None = None
    ) -> None:
        super().__init__(clutter_rank)
        if (gain is not None and not 0 < gain < np.inf) or not 0 <= (smoothing_px or 0) <= 100:
            raise InputError(
                f"expected a positive gain and a smoothing of 0 to 100 pixels, found {gain} and {smoothing_px}"
            )
        self.gain, self.smoothing_px = gain, smoothing_px
        self._given = clutter_rank, gain, smoothing_px

    def candidates(self, frames: int) -> list[dict[str, Any]]:
        return []  # `tune` searches, since a grid of all three settings would be slow

    def tune(
        self, examples: Iterable[Example], quality: Callable[[np.ndarray, np.ndarray], float]
    ) -> dict[str, Any]:
        """Every rank and smoothing at a first guess of the gain; then the best gain for the best of those."""
        given_rank, given_gain, given_smoothing = self._given
        windows, references = zip(*examples, strict=True)
        ranks = ranks_to_try(len(windows[0])) if given_rank is None else [given_rank]
        smoothings = _SMOOTHINGS_PX if given_smoothing is None else [given_smoothing]

        def mean_quality(images: list[np.ndarray], gain: float) -> float:
            pairs = zip(references, images, strict=True)
            return float(np.mean([quality(reference, gain * image) for reference, image in pairs]))

        trials: list[tuple[float, int, float, float, list[np.ndarray]]] = []
        for rank in ranks:
            plain = [power_doppler(iq, rank) for iq in windows]
            for smoothing in smoothings:
                images = [_smoothed(image, smoothing) for image in plain]
                gain = given_gain or _typical_ratio(references, images)
                trials.append((mean_quality(images, gain), rank, smoothing, gain, images))
            trials = sorted(trials, key=lambda trial: -trial[0])[:_FINALISTS]

        def with_best_gain(images: list[np.ndarray], guess: float) -> tuple[float, float]:
            if given_gain is not None:
                return mean_quality(images, guess), guess
            found = minimize_scalar(
                lambda factor: -mean_quality(images, factor * guess), bounds=(0.5, 2), options={"xatol": 1e-3}
            )
            return -found.fun, float(f"{found.x * guess:.3g}")

        finals = [(*with_best_gain(images, guess), rank, sigma) for _, rank, sigma, guess, images in trials]
        _, self.gain, self.clutter_rank, self.smoothing_px = max(finals)
        return {"clutter_rank": self.clutter_rank, "gain": self.gain, "smoothing_px": self.smoothing_px}

    def power(self, window: Window) -> Tensor:
        frames, plain = window.iq.shape[1], super().power(window)
        gain = self.gain or frames / (frames - self.rank(frames))
        smooth = np.stack([_smoothed(image, self.smoothing_px or 0) for image in plain.numpy(force=True)])
        return gain * torch.from_numpy(smooth).to(plain.device)
