"""Image quality against a reference. Every function takes linear power images of one shape."""

import numpy as np
import torch
from pytorch_msssim import ssim as _ssim

from varsfusi.doppler.psnr import log_scale, peak_ratio_db

_WINDOW = 7


def _joint_range(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    both = np.stack([reference, image]).astype(float)
    return (both - both.min()) / (np.ptp(both) or 1.0)


def psnr_paper(reference: np.ndarray, image: np.ndarray) -> float:
    """The paper's PSNR (eqs. 14 and 16). Its range comes from both images, so one low pixel can raise it."""
    first, second = log_scale(_joint_range(reference, image))
    return peak_ratio_db(first.max(), first, second)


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
