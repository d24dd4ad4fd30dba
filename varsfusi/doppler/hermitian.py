"""Power Doppler of a long block on the CPU, through BLAS routines that torch does not offer.

A Hermitian rank-k product computes half of the Gram matrix, and the eigensolver only the vectors that are
removed. Slabs are handed to BLAS transposed, which is their memory order, so nothing is copied twice.
"""

from collections.abc import Iterator

import numpy as np
import torch
from scipy.linalg import blas, eigh

from varsfusi.doppler.arrays import require_finite

_SLAB_PIXELS = 1024


def _slabs(casorati: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, casorati.shape[1], _SLAB_PIXELS):
        yield casorati[:, start : start + _SLAB_PIXELS].astype(np.complex128, order="C").T


def filtered_power(casorati: np.ndarray, clutter_rank: int) -> np.ndarray:
    """Mean power (pixels,) of complex (time, pixels) without its leading `clutter_rank` >= 1 components."""
    frames = len(casorati)
    gram = np.zeros((frames, frames), np.complex128, order="F")
    for slab in _slabs(casorati):
        gram = blas.zherk(1.0, slab, 1.0, gram, trans=2, overwrite_c=True)
    require_finite(torch.from_numpy(gram))
    tissue = eigh(gram, lower=False, subset_by_index=(frames - clutter_rank, frames - 1))[1]
    sums = []
    for slab in _slabs(casorati):
        blood = blas.zgemm(
            -1.0, blas.zgemm(1.0, slab, tissue), tissue, 1.0, slab, trans_b=2, overwrite_c=True
        )
        parts = blood.T.view(np.float64)
        sums.append(np.einsum("tp,tp->p", parts, parts))
    return np.concatenate(sums).reshape(-1, 2).sum(1) / frames
