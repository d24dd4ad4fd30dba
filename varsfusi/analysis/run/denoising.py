"""Noise that voxels share: a run's leading principal components, and those of its voxels of noise."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.utils.extmath import randomized_svd

from varsfusi.analysis.pipeline import Denoise
from varsfusi.analysis.run.ar1_glm import fit_ar1_glm
from varsfusi.errors import InputError

_TASK_P = 0.001
_TASK_SHARE = 0.05
_VARIABLE_SHARE = 0.05
_FEWEST_NOISE_VOXELS = 10
_RESPONDING_T = 3.0


class Components(NamedTuple):
    courses: np.ndarray
    """(images, components), orthonormal."""
    variance_shares: np.ndarray
    task_shares: np.ndarray
    """The share of each course's variance that the task explains, beyond the confounds."""
    carry_task: np.ndarray


def leading_components(
    values: np.ndarray, count: int, regressors: np.ndarray, confounds: np.ndarray, kept: np.ndarray
) -> Components:
    """The strongest components of centred `values` (images, voxels), whose images that are not `kept` are zero."""
    count = min(count, values.shape[1] - 1, kept.sum() // 4)
    if count < 1:
        return Components(np.zeros((len(values), 0)), np.zeros(0), np.zeros(0), np.zeros(0, bool))
    courses, sizes, _ = randomized_svd(
        values, count, n_oversamples=6, n_iter=4, transpose=False, random_state=0
    )
    courses = courses.astype(float)
    total = np.einsum("tv,tv->t", values, values).sum(dtype=float)

    if not regressors.shape[1]:
        return Components(courses, sizes**2 / total, np.zeros(count), np.zeros(count, bool))

    def unexplained(design: np.ndarray) -> np.ndarray:
        return np.sum(
            (courses[kept] - design[kept] @ np.linalg.lstsq(design[kept], courses[kept])[0]) ** 2, axis=0
        )

    shares = 1 - unexplained(np.column_stack([regressors, confounds])) / np.maximum(
        unexplained(confounds), 1e-300
    )
    found = (fit_ar1_glm(courses, regressors, confounds, kept).test.p < _TASK_P / regressors.shape[1]).any(0)
    return Components(courses, sizes**2 / total, shares, found & (shares > _TASK_SHARE))


def _leading_courses(noise: np.ndarray, count: int, drift: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """(images, count): the first components of (images, voxels) beyond the drift. All voxels weigh the same."""
    noise = noise[kept].astype(float)
    noise -= drift[kept] @ np.linalg.lstsq(drift[kept], noise)[0]
    noise /= np.maximum(noise.std(0), 1e-300)
    courses = np.zeros((len(kept), min(count, noise.shape[1], kept.sum() // 4)))
    if courses.shape[1]:
        courses[kept] = randomized_svd(noise, courses.shape[1], n_iter=7, random_state=0)[0]
    return courses


def _most_variable(values: np.ndarray, task: np.ndarray, drift: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """(images, voxels): those that vary most beyond the drift. A voxel that answers the task is no noise."""
    basis = linalg.orth(drift * kept[:, None]).astype(values.dtype)
    variance = np.einsum("tv,tv->v", values, values) - np.sum((basis.T @ values) ** 2, axis=0)
    count = max(_FEWEST_NOISE_VOXELS, round(_VARIABLE_SHARE * np.count_nonzero(variance > 0)))

    def chosen() -> np.ndarray:
        return values[:, np.argsort(-variance)[: min(count, np.count_nonzero(variance > 0))]]

    if task.shape[1]:
        shared = _leading_courses(chosen(), 1, drift, kept)  # it may hide a response
        for confounds in (drift, np.column_stack([drift, shared])):
            t = np.abs(fit_ar1_glm(values, task, confounds, kept).test.t).max(0)
            if variance.any():
                variance[t > max(_RESPONDING_T, 2 * np.median(t[variance > 0]))] = 0
    return chosen()


def compcor(
    values: np.ndarray,
    outside: np.ndarray,
    settings: Denoise,
    task: np.ndarray,
    drift: np.ndarray,
    kept: np.ndarray,
) -> np.ndarray:
    """(images, components): the leading ones of the voxels of noise, each of unit variance (Behzadi et al., 2007).

    Args:
        values: (images, voxels) of the brain, centred, and 0 in the images that are not `kept`.
        outside: (images, voxels) beyond the mask, if there is one.
    """
    if not settings.compcor:
        return np.zeros((len(values), 0))
    outside = outside[:, np.ptp(outside[kept], axis=0) > 0]
    has_outside = outside.shape[1] >= _FEWEST_NOISE_VOXELS
    if settings.compcor_voxels == "outside" and not has_outside:
        raise InputError("has almost no voxels outside its mask", "Set denoise.compcor_voxels to variable.")
    is_outside = has_outside and settings.compcor_voxels != "variable"
    noise = outside if is_outside else _most_variable(values, task, drift, kept)
    return _leading_courses(noise, settings.compcor, drift, kept)


def without_nuisance(
    courses: np.ndarray, task: np.ndarray, nuisance: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """(images, any) less what the maps leave out. The nuisance is fitted beside the task, and takes none of it."""
    nuisance = nuisance / np.maximum(np.linalg.norm(nuisance[kept], axis=0), 1e-300)
    weights = np.linalg.lstsq(np.column_stack([nuisance, task])[kept], courses[kept], rcond=1e-7)[0]
    return courses - nuisance @ weights[: nuisance.shape[1]]
