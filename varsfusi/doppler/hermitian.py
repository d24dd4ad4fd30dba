"""Power Doppler of a long block on the CPU, with 3/8 of a plain Gram matrix's arithmetic.

For `Y = A + iB`, the Gram matrix is `S - M - M' + i (M - M')` with `M = B A'` and `S = (A + B)(A + B)'`: one real
product, and one symmetric rank-k product. Each thread takes its own pixels, so that the casts run in parallel too.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import torch
from scipy.linalg import eigh
from threadpoolctl import ThreadpoolController

from varsfusi.doppler.arrays import require_finite
from varsfusi.kernels import loading

_SLAB_PIXELS = 512
_RESOLVED = 1e-9  # a difference of energies keeps six digits down to this share of them
_NEGLECTED = 1e-6  # of blood's energy: what the high-pass may take unnoticed
_LEAST_SHARE = 1e-5  # a greater loss is always measured, since it may matter in a dark pixel
_libraries = cache(ThreadpoolController)
_one_at_a_time = threading.RLock()  # BLAS's thread count belongs to the whole process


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
    analysis = tissue.conj().T.copy()
    found = []
    for slab in (part.astype(complex, order="C") for part in _slabs(casorati)):
        weights = analysis @ slab
        total = _energy(slab)
        rest = total - _energy(weights)
        found.append(rest if (rest >= _RESOLVED * total).all() else _energy(slab - tissue @ weights))
    return np.concatenate(found)


@contextmanager
def _threads(casorati: np.ndarray) -> Iterator[tuple[ThreadPoolExecutor, list[np.ndarray], np.ndarray]]:
    """A pool, the pixels of each of its threads, and the Gram matrix of them all."""
    count = min(torch.get_num_threads(), -(-casorati.shape[1] // _SLAB_PIXELS))
    parts = np.array_split(casorati, count, axis=1)
    with _one_at_a_time, _libraries().limit(limits=1, user_api="blas"), ThreadPoolExecutor(count) as pool:
        if loading.usable(torch.from_numpy(casorati)):
            from varsfusi.kernels.products import gram_matrix

            gram = gram_matrix(casorati)
        else:
            gram = np.sum(list(pool.map(_gram, parts)), axis=0)
        require_finite(torch.tensor(np.abs(gram).max()))
        yield pool, parts, gram


def strongest_vectors(gram: np.ndarray, count: int) -> np.ndarray:
    """The leading `count` >= 1 eigenvectors, in columns. BLAS's threads stay asleep, or they would spin on."""
    with _one_at_a_time, _libraries().limit(limits=1, user_api="blas"):
        return eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1), check_finite=False)[1]


def filtered_power(casorati: np.ndarray, clutter_rank: int) -> np.ndarray:
    """Mean power (pixels,) of complex (time, pixels) without its leading `clutter_rank` >= 1 components."""
    frames = len(casorati)
    with _threads(casorati) as (pool, parts, gram):
        tissue = strongest_vectors(gram, clutter_rank)
        return np.concatenate(list(pool.map(partial(_energy_outside, tissue), parts))) / frames


@dataclass(eq=False)
class HighPass:
    matrix: np.ndarray
    """Real (time, time)."""

    @cached_property
    def losses(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of energy that it takes from orthonormal time courses, and those in rows. Most are near 0."""
        shares, courses = eigh(np.eye(len(self.matrix)) - self.matrix.T @ self.matrix)
        return shares, np.ascontiguousarray(courses.T)


def _high_passed_energy(
    matrix: np.ndarray, removed: np.ndarray, shares: np.ndarray, courses: np.ndarray, casorati: np.ndarray
) -> np.ndarray:
    analysis = removed.conj().T @ matrix
    found = []
    for slab in (part.astype(complex, order="C") for part in _slabs(casorati)):
        weights = analysis @ slab
        total = _energy(slab)
        slow = courses @ slab.view(float)
        lost = shares @ np.square(slow, out=slow)
        rest = total - lost[::2] - lost[1::2] - _energy(weights)
        found.append(
            rest if (rest >= _RESOLVED * total).all() else _energy(matrix @ slab - removed @ weights)
        )
    return np.concatenate(found)


def high_passed_power(
    casorati: np.ndarray, high_pass: HighPass, clutter_rank: int, noise_rank: int
) -> np.ndarray:
    """Like `filtered_power`, after a high-pass, and also without the `noise_rank` weakest components.

    Filtering the frames would double the time. A high-pass changes the energy of only the slow time courses, so
    only those are measured. The Gram matrix tells how many of them matter in these frames.
    """
    frames = len(casorati)
    matrix = high_pass.matrix
    with _threads(casorati) as (pool, parts, gram):
        passed = matrix @ gram.real.copy() @ matrix.T + 1j * (matrix @ gram.imag.copy() @ matrix.T)
        if noise_rank or not clutter_rank:
            energies, vectors = eigh(passed, check_finite=False, driver="evd")
            cut = np.r_[:noise_rank, frames - clutter_rank : frames]
            energies = energies[cut]
            removed = vectors[:, cut]
        else:
            strongest = frames - clutter_rank, frames - 1
            energies, removed = eigh(passed, subset_by_index=strongest, check_finite=False)
        shares, courses = high_pass.losses
        lost = np.abs(shares * np.sum(courses @ gram.real.copy() * courses, axis=1))
        order = np.argsort(lost)
        blood = passed.trace().real - energies.sum()
        matters = np.cumsum(lost[order]) > _NEGLECTED * blood
        measured = order[matters | (np.abs(shares[order]) > _LEAST_SHARE)]
        energy = partial(_high_passed_energy, matrix, removed, shares[measured], courses[measured])
        return np.concatenate(list(pool.map(energy, parts))) / frames
