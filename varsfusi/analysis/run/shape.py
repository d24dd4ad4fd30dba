"""The shape of a run's response: when it peaks, and how well the model's kernel fits it.

Trying several kernels on the tested data would find more in noise. So the search counts only in a run whose
response is significant after correcting for every voxel, patch, term and kernel. That adds at most `_ALPHA` to the
chance of any false finding in a run without a response. In a run with one, the responding voxels decide.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse

from varsfusi.analysis.design import Response
from varsfusi.analysis.run import noise
from varsfusi.analysis.run.ar1_glm import InseparableError
from varsfusi.analysis.run.spectral_glm import whitened_fit
from varsfusi.analysis.run.terms import Terms
from varsfusi.signals.haemodynamics import USUAL_PEAK_S

PEAKS_S = (USUAL_PEAK_S, 1.0, 2.0, 2.6, 3.3, 4.1, 5.0, 6.0)
_ALPHA = 0.01
_RESPONDING_P = 0.01
_STRONGEST_VOXELS = 60
_OTHER_VOXELS = 200
_PATCH_SIDE = 4
_CHUNK_IMAGES = 64
_LEAST_GAIN = 1.01  # in explained variance, to leave the usual peak
_POOR_FIT = 0.8


class Shape(NamedTuple):
    peak_s: float
    """The time to the peak of the gamma kernel that fits the responding voxels best."""
    fit: float
    """What the model's kernel explains in them, as a share of what any mixture of the kernels explains."""
    doubt: float
    """By how much noise may have lowered that."""

    def warnings(self) -> list[str]:
        if self.fit + self.doubt >= _POOR_FIT:
            return []
        return [
            f"The assumed shape explains only {self.fit:.0%} of the response, so effects may be far off. The best "
            f"gamma kernel peaks at {self.peak_s:g} s. See glm.response, and glm.fir_bin_s for the shape itself."
        ]


class _Model(NamedTuple):
    task: np.ndarray
    nuisance: np.ndarray


def _beyond(task: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
    """Orthonormal columns for what the task adds to the nuisance."""
    task, nuisance = (part / np.maximum(np.linalg.norm(part, axis=0), 1e-300) for part in (task, nuisance))
    others = linalg.orth(nuisance, 1e-7)
    return linalg.orth(task - others @ (others.T @ task), 1e-2)


def _explained_shares(values: np.ndarray, models: list[_Model]) -> np.ndarray:
    """(models, voxels), by least squares."""
    bases = [_beyond(*model) for model in models]
    energies = np.square(np.column_stack(bases).T.astype(values.dtype) @ values)
    parts = np.split(energies, np.cumsum([basis.shape[1] for basis in bases])[:-1])
    return np.array([part.sum(0) for part in parts]) / np.maximum(
        np.einsum("tv,tv->v", values, values), 1e-30
    )


def patch_numbers(image_shape: tuple[int, ...]) -> np.ndarray:
    """(voxels,): the small patch that each lies in."""
    places = np.indices(image_shape).reshape(len(image_shape), -1) // _PATCH_SIDE
    return np.asarray(np.ravel_multi_index(tuple(places), image_shape))


def _patch_sums(values: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """(images, patches). They show a response that is too weak for any one voxel."""
    rows = np.unique(patches, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(rows), values.dtype), (rows, np.arange(len(rows)))))
    starts = range(0, len(values), _CHUNK_IMAGES)
    return np.concatenate([(members @ values[start : start + _CHUNK_IMAGES].T).T for start in starts])


def _responding(
    values: np.ndarray, models: list[_Model], shares: np.ndarray, kept: np.ndarray, voxels: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The strongest voxels' whitened spectra, and that whitening. None unless one of `voxels` surely responds."""
    live = np.flatnonzero(shares.any(0))
    order = live[np.argsort(-shares.max(0)[live])]
    strongest, others = order[:_STRONGEST_VOXELS], order[_STRONGEST_VOXELS:]
    if not len(strongest):
        return None
    sample = values[:, np.concatenate([strongest, others[:: 1 + len(others) // _OTHER_VOXELS]])]
    model = models[int(shares[:, strongest[:10]].sum(1).argmax())]
    try:
        estimates, whitening = whitened_fit(sample, model.task, model.nuisance, kept)
    except InseparableError:
        return None
    p = len(estimates.effect) * np.nan_to_num(estimates.test.p[:, : len(strongest)], nan=1).min(0)
    if p.min() * voxels * len(models) >= _ALPHA / 2:  # half for the voxels, and half for the patches
        return None
    courses = values[:, strongest[p < _RESPONDING_P]].astype(float)
    return whitening * fft.dct(courses, axis=0, norm="ortho"), whitening


def response_shape(
    planes: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]],
    terms: Terms,
    confounds: np.ndarray,
    kept: np.ndarray,
    is_free: bool,
) -> Shape | None:
    """None if no response is clear enough to tell.

    Args:
        planes: Each one's times; its centred (images, voxels), 0 where not `kept`; and its `patch_numbers`.
        is_free: Whether the model will take the best kernel, in place of that of the `terms`.
    """
    responses: list[Response] = [*PEAKS_S] if is_free else [*PEAKS_S, terms.response]
    best = None
    voxels = 0
    for times_s, values, patches in planes:
        designs = (replace(terms, response=response).at(times_s) for response in responses)
        models = [
            _Model(task * kept[:, None], np.column_stack([confounds, others]) * kept[:, None])
            for task, others in designs
        ]
        shares = _explained_shares(values, models)
        voxels += int(np.count_nonzero(shares.any(0)))
        if best is None or shares.max() > best[2].max():
            best = values, models, shares, patches
    assert best is not None
    values, models, shares, patches = best
    if (found := _responding(values, models, shares, kept, voxels)) is None:
        sums = _patch_sums(values, patches)
        count = voxels * sums.shape[1] // max(1, np.count_nonzero(shares.any(0)))  # of all planes
        found = _responding(sums, models, _explained_shares(sums, models), kept, count)
    if found is None:
        return None
    spectra, whitening = found
    models = [
        _Model(*(whitening * fft.dct(part, axis=0, norm="ortho") for part in model)) for model in models
    ]
    mixture = _beyond(np.column_stack([model.task for model in models]), models[0].nuisance)
    others = linalg.orth(np.column_stack([mixture, models[0].nuisance]), 1e-7)
    near = noise.nearness(np.sum(mixture**2, axis=1), noise.bands(len(spectra)))
    left = max(near @ (1 - np.sum(others**2, axis=1)), 1e-300)
    levels = near @ (spectra - others @ (others.T @ spectra)) ** 2 / left
    totals = np.sum((mixture.T @ spectra) ** 2, axis=0)

    def explained(basis: np.ndarray) -> float:
        """Every voxel weighs the same, and what its noise alone would explain is taken off."""
        energies = np.sum((basis.T @ spectra) ** 2, axis=0) - basis.shape[1] * levels
        return float(np.mean(energies / totals))

    scores = np.array([explained(_beyond(*model)) for model in models])
    chosen = int(scores[: len(PEAKS_S)].argmax())
    chosen = chosen if scores[chosen] > _LEAST_GAIN * scores[0] else 0
    fit = scores[chosen if is_free else -1] / max(explained(mixture), scores.max(), 1e-300)
    doubt = 2 * np.sqrt(2 * mixture.shape[1]) * np.mean(levels / totals)
    return Shape(PEAKS_S[chosen], float(max(fit, 0)), float(doubt))
