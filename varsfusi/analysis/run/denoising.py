"""The leading principal components of a run, and whether they carry the task."""

from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from varsfusi.analysis.run.ar1_glm import fit_ar1_glm

_TASK_P = 0.001
_TASK_SHARE = 0.05


class Components(NamedTuple):
    courses: np.ndarray
    """(images, components), orthonormal."""
    variance_shares: np.ndarray
    task_shares: np.ndarray
    """Of each course's variance, beyond the confounds."""
    carry_task: np.ndarray


def leading_components(
    values: np.ndarray, count: int, regressors: np.ndarray, confounds: np.ndarray, kept: np.ndarray
) -> Components:
    """Of centred (images, voxels), in which the images that are not `kept` are zero."""
    count = min(count, values.shape[1] - 1, kept.sum() // 4)
    if count < 1:
        return Components(np.zeros((len(values), 0)), np.zeros(0), np.zeros(0), np.zeros(0, bool))
    courses, sizes, _ = randomized_svd(
        values, count, n_oversamples=6, n_iter=4, transpose=False, random_state=0
    )
    courses, total = courses.astype(float), np.einsum("tv,tv->t", values, values).sum(dtype=float)

    def unexplained(design: np.ndarray) -> np.ndarray:
        return np.sum(
            (courses[kept] - design[kept] @ np.linalg.lstsq(design[kept], courses[kept])[0]) ** 2, axis=0
        )

    shares = 1 - unexplained(np.column_stack([regressors, confounds])) / np.maximum(
        unexplained(confounds), 1e-300
    )
    found = (fit_ar1_glm(courses, regressors, confounds, kept).test.p < _TASK_P / regressors.shape[1]).any(0)
    return Components(courses, sizes**2 / total, shares, found & (shares > _TASK_SHARE))


def without_nuisance(
    courses: np.ndarray, task: np.ndarray, nuisance: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """(images, any) less what the maps leave out. The nuisance is fitted beside the task, and takes none of it."""
    nuisance = nuisance / np.maximum(np.linalg.norm(nuisance[kept], axis=0), 1e-300)
    weights = np.linalg.lstsq(np.column_stack([nuisance, task])[kept], courses[kept], rcond=1e-7)[0]
    return courses - nuisance @ weights[: nuisance.shape[1]]
