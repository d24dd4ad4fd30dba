"""Power Doppler of a long block on the CPU, with 3/8 of a plain Gram matrix's arithmetic.

For `Y = A + iB`, the Gram matrix is `S - M - M' + i (M - M')` with `M = B A'` and `S = (A + B)(A + B)'`: one real
product, and one symmetric rank-k product. Each thread takes its own pixels, so that the casts run in parallel too.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import torch
from scipy.linalg import eigh
from threadpoolctl import ThreadpoolController

from varsfusi.doppler.arrays import require_finite

_SLAB_PIXELS = 512
_RESOLVED = 1e-9  # a difference of energies keeps six digits down to this share of them
_libraries = cache(ThreadpoolController)
_one_at_a_time = threading.Lock()  # BLAS's thread count belongs to the whole process


def _slabs(casorati: np.ndarray) -> Iterator[np.ndarray]:
    return (casorati[:, start : start + _SLAB_PIXELS] for start in range(0, casorati.shape[1], _SLAB_PIXELS))


def _gram(casorati: np.ndarray) -> np.ndarray:
    summed, mixed = np.zeros((2, len(casorati), len(casorati)))
    with np.errstate(all="ignore"):  # the caller refuses what is not finite
        for slab in _slabs(casorati):
            real, imaginary = slab.real.astype(float), slab.imag.astype(float)
            mixed += imaginary @ real.T
            real += imaginary
            summed += real @ real.T
        return summed - mixed - mixed.T + 1j * (mixed - mixed.T)


def _energy(values: np.ndarray) -> np.ndarray:
    parts = values.view(float)
    sums = np.einsum("tp,tp->p", parts, parts)
    return sums[::2] + sums[1::2]


def _energy_outside(tissue: np.ndarray, casorati: np.ndarray) -> np.ndarray:
    analysis, found = tissue.conj().T.copy(), []
    for slab in (part.astype(complex, order="C") for part in _slabs(casorati)):
        weights, total = analysis @ slab, _energy(slab)
        rest = total - _energy(weights)
        found.append(rest if (rest >= _RESOLVED * total).all() else _energy(slab - tissue @ weights))
    return np.concatenate(found)


def filtered_power(casorati: np.ndarray, clutter_rank: int) -> np.ndarray:
    """Mean power (pixels,) of complex (time, pixels) without its leading `clutter_rank` >= 1 components."""
    frames, pixels = casorati.shape
    parts = np.array_split(casorati, min(torch.get_num_threads(), -(-pixels // _SLAB_PIXELS)), axis=1)
    with (
        _one_at_a_time,
        _libraries().limit(limits=1, user_api="blas"),
        ThreadPoolExecutor(len(parts)) as pool,
    ):
        gram = np.sum(list(pool.map(_gram, parts)), axis=0)
        require_finite(torch.tensor(np.abs(gram).max()))
        tissue = eigh(gram, subset_by_index=(frames - clutter_rank, frames - 1), check_finite=False)[1]
        return np.concatenate(list(pool.map(partial(_energy_outside, tissue), parts))) / frames
