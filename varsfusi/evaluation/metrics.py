"""Image quality against a reference. Every function takes linear power images of one shape."""

import numpy as np
import torch
from pytorch_msssim import ssim as _ssim

_RANGE_DB = 40.0
_WINDOW = 7
_MAX_DB = 100.0  # for equal images, so that a mean stays finite

METRICS = ("psnr", "psnr_paper", "ssim", "nmse")


def _log_scale(relative: np.ndarray) -> np.ndarray:
    return 1 + 10 * np.log10(relative.clip(10 ** (-_RANGE_DB / 10), 1)) / _RANGE_DB


def _joint_range(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    both = np.stack([reference, image]).astype(float)
    return (both - both.min()) / (np.ptp(both) or 1.0)


def _peak_ratio_db(peak: float, first: np.ndarray, second: np.ndarray) -> float:
    return float(
        10 * np.log10(max(peak, 1e-5) ** 2 / max(np.mean((first - second) ** 2), 10 ** (-_MAX_DB / 10)))
    )


def psnr(reference: np.ndarray, image: np.ndarray) -> float:
    """PSNR in dB after dividing both by the reference's maximum and mapping [-40, 0] dB to [0, 1]."""
    return _peak_ratio_db(
        1.0, *_log_scale(np.stack([reference, image]).astype(float) / (reference.max() or 1.0))
    )


def psnr_paper(reference: np.ndarray, image: np.ndarray) -> float:
    """The paper's PSNR (eqs. 14 and 16). Its range comes from both images, so one low pixel can raise it."""
    first, second = _log_scale(_joint_range(reference, image))
    return _peak_ratio_db(first.max(), first, second)


def ssim(reference: np.ndarray, image: np.ndarray) -> float:
    """SSIM with a Gaussian window of 7 on the two images' joint linear range; a volume's planes are averaged."""
    both = _joint_range(reference, image)
    planes = both[:, None] if reference.ndim == 2 else both.swapaxes(1, 2)
    padding = [(0, 0), (0, 0), *((0, max(0, _WINDOW - size)) for size in planes.shape[2:])]
    first, second = torch.from_numpy(np.pad(planes, padding, mode="symmetric"))[:, :, None]
    return float(_ssim(first, second, data_range=1.0, win_size=_WINDOW))


def nmse(reference: np.ndarray, image: np.ndarray) -> float:
    """`|reference - image|^2 / |reference|^2`."""
    reference = reference.astype(float)
    return float(np.sum((reference - image) ** 2) / (np.sum(reference**2) or 1.0))


def clutter_db(iq: np.ndarray, reference: np.ndarray) -> float:
    """How far the frames' mean power lies above the reference's: tissue over blood and noise, for a whole image."""
    total, blood = np.mean(np.abs(iq).astype(float) ** 2), reference.mean(dtype=float)
    return float(10 * np.log10(total / blood)) if total > 0 and blood > 0 else np.nan


def image_metrics(reference: np.ndarray, image: np.ndarray) -> dict[str, float]:
    return {metric.__name__: metric(reference, image) for metric in (psnr, psnr_paper, ssim, nmse)}
