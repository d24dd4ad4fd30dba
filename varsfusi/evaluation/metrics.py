"""The scores of one image, and what is noted beside them about its data."""

from collections.abc import Callable, Mapping

import numpy as np

from varsfusi.doppler.psnr import psnr
from varsfusi.doppler.quality import nmse, psnr_paper, ssim
from varsfusi.errors import InputError

__all__ = ["METRICS", "clutter_db", "image_metrics", "nmse", "psnr", "psnr_paper", "ssim"]

_SHIPPED = (psnr, psnr_paper, ssim, nmse)
METRICS = tuple(metric.__name__ for metric in _SHIPPED)

Metric = Callable[[np.ndarray, np.ndarray], float]
"""A score of (reference, image), both in linear power."""


def clutter_db(iq: np.ndarray, reference: np.ndarray) -> float:
    """How far the frames' mean power lies above the reference's: tissue over blood and noise, for a whole image."""
    total = np.mean(np.abs(iq).astype(float) ** 2)
    blood = reference.mean(dtype=float)
    return float(10 * np.log10(total / blood)) if total > 0 and blood > 0 else np.nan


def image_metrics(
    reference: np.ndarray, image: np.ndarray, own: Mapping[str, Metric] | None = None
) -> dict[str, float]:
    """Ours, and then the user's `own`."""
    scores = {metric.__name__: metric(reference, image) for metric in _SHIPPED}
    for name, metric in (own or {}).items():
        value = metric(reference.copy(), image.copy())
        try:
            scores[name] = float(value)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"the metric {name} gave a {type(value).__name__}, and one number is needed",
                "See docs/extending.md.",
            ) from error
    return scores
