"""Voxels that lack some samples of the images that count."""

import numpy as np

from varsfusi.analysis.run.ar1_glm import design_basis

_RIDGE = 1e-6  # a voxel that has missed a whole condition gets a vast variance


def fill_gaps(
    values: np.ndarray,
    voxels: np.ndarray,
    gaps: np.ndarray,
    design: tuple[np.ndarray, np.ndarray],
    kept: np.ndarray,
    contrasts: np.ndarray | None,
) -> np.ndarray:
    """Give each gap in (images, any) the value that its voxel's other samples predict, so that it has no say.

    Args:
        gaps: (images, voxels), for these columns of `values`.
        design: The regressors and the confounds.

    Returns:
        (contrasts, voxels): by how much each variance exceeds what a fit to the filled values finds.
    """
    basis, rows = design_basis(*design, kept)
    rows = rows if contrasts is None else contrasts @ rows
    freedom = kept.sum() - basis.shape[1]
    factors = np.ones((len(rows), len(voxels)))
    alike: dict[bytes, list[int]] = {}
    for number, pattern in enumerate(np.packbits(gaps, axis=0).T):
        alike.setdefault(pattern.tobytes(), []).append(number)
    for numbers in alike.values():
        absent = np.flatnonzero(gaps[:, numbers[0]] & kept)
        columns = voxels[numbers]
        values[np.ix_(absent, columns)] = 0
        covariance = np.linalg.inv((1 + _RIDGE) * np.eye(basis.shape[1]) - basis[absent].T @ basis[absent])
        weights = covariance @ (basis.T.astype(values.dtype) @ values[:, columns])
        values[np.ix_(absent, columns)] = basis[absent] @ weights
        growth = np.sum((rows @ covariance) * rows, axis=1) / np.sum(rows**2, axis=1)
        factors[:, numbers] = growth[:, None] * freedom / max(freedom - len(absent), _RIDGE)
    return factors
