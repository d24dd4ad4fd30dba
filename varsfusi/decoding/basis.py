"""Principal components from the smaller Gram matrix: trials are hundreds, and features are tens of thousands."""

import numpy as np


def principal_axes(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Left singular vectors (rows, rank) and singular values, without those that are only rounding."""
    wide = centred.shape[0] <= centred.shape[1]
    energies, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    kept = np.flatnonzero(energies > 1e-12 * max(energies[-1], 0))[::-1]
    values = np.sqrt(energies[kept])
    return (vectors[:, kept] if wide else centred @ vectors[:, kept] / values), values


def leading(values: np.ndarray, variance: float) -> int:
    """How many of these singular values it takes to hold more than this share of the variance."""
    shares = np.cumsum(values**2) / (np.sum(values**2) or 1)
    return min(len(values), int(np.searchsorted(shares, variance, "right")) + 1)


class TrialBasis:
    """The training trials, z-scored, in the coordinates of all their principal components."""

    def __init__(self, features: np.ndarray, standardize: bool = True) -> None:
        self.mean = features.mean(0, dtype=float)
        self.centred = features - self.mean
        self.scale = np.ones_like(self.mean)
        if standardize:
            spread = np.sqrt(np.einsum("ij,ij->j", self.centred, self.centred) / len(features))
            self.scale = np.where(spread > 1e-12 * np.abs(self.mean), spread, np.inf)
            self.centred /= self.scale
        self.left, self.values = principal_axes(self.centred)
        self.scores = self.left * self.values

    def project(self, features: np.ndarray) -> np.ndarray:
        """Scores of other trials."""
        return ((features - self.mean) / self.scale) @ self.centred.T @ (self.left / self.values)

    def to_features(self, weights: np.ndarray) -> np.ndarray:
        """Weights (outputs, components) on the scores, as weights on the features less their mean."""
        return weights @ (self.left / self.values).T @ self.centred / self.scale
