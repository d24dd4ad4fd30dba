"""Linear decoders for few trials of many features."""

from typing import Any, Self

import numpy as np
from scipy.linalg import orth
from scipy.special import log_softmax, logsumexp, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from varsfusi.decoding.basis import TrialBasis, leading, principal_axes
from varsfusi.errors import InputError

_RIDGE = 0.05
_Linear = tuple[np.ndarray, np.ndarray]
"""Weights (classes, components) and offsets (classes,)."""


def _lda(scores: np.ndarray, labels: np.ndarray) -> _Linear:
    """A linear score for each label that occurs."""
    _, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    means = np.stack([scores[codes == code].mean(0) for code in range(len(counts))])
    spread = np.sum((scores - means[codes]) ** 2)
    if len(counts) == 1 or scores.shape[1] > len(scores) - len(counts) or spread <= 1e-12 * np.sum(means**2):
        # The scatter within classes is singular, and its pseudo-inverse would drop just the directions
        # that separate them. A small ridge keeps those.
        within = (scores - means[codes]).T @ (scores - means[codes])
        ridge = max(_RIDGE * spread, 1e-6 * np.sum(scores**2), 1e-300) / max(1, scores.shape[1])
        weights = len(scores) * np.linalg.solve(within + ridge * np.eye(len(within)), means.T).T
        return weights, np.log(counts) - np.sum(weights * means, axis=1) / 2
    with np.errstate(invalid="ignore"):  # equal class means
        model = LinearDiscriminantAnalysis().fit(scores, codes)
    if len(counts) == 2:
        return np.array([[-0.5], [0.5]]) * model.coef_, np.array([-0.5, 0.5]) * model.intercept_
    return model.coef_, model.intercept_


class _Decoder(ClassifierMixin, BaseEstimator):
    """z-scores, finds discriminants among the principal components, and keeps them as weights on the features."""

    def __init__(self, variance: float = 0.95, standardize: bool = True) -> None:
        self.variance = variance
        self.standardize = standardize

    def _discriminants(self, basis: TrialBasis, y: np.ndarray) -> list[_Linear]:
        """One or more sets of class scores. It may widen `classes_`."""
        raise NotImplementedError

    def _reduced(self, basis: TrialBasis) -> np.ndarray:
        return basis.scores[:, : leading(basis.values, self.variance)]

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from labelled trials.

        Args:
            X: The trials' features, (trials, features).
            y: Their labels, (trials,), of at least two classes.

        Returns:
            The estimator itself, which now has `classes_`, `coef_`, `mean_` and `n_components_`.
        """
        X, y = validate_data(self, X, y, dtype=[np.float64, np.float32], ensure_min_samples=2)
        check_classification_targets(y)
        if not 0 < self.variance <= 1:
            raise InputError(f"expected a share of variance above 0 and up to 1, found {self.variance}")
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError("a decoder needs trials of two classes, found 1 class")
        basis = TrialBasis(X, self.standardize)
        weights, offsets = map(np.stack, zip(*self._discriminants(basis, y), strict=True))
        self.n_components_ = weights.shape[-1]
        self.mean_ = basis.mean
        self._offsets = offsets
        padded = np.pad(np.concatenate(weights), ((0, 0), (0, len(basis.values) - self.n_components_)))
        self._weights = basis.to_features(padded)
        return self

    @property
    def coef_(self) -> np.ndarray:
        """Each class's weights (classes, features) on `X - mean_`, averaged over subspaces if there are several."""
        return self._weights.reshape(*self._offsets.shape, -1).mean(0)

    def _scores(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=[np.float64, np.float32], reset=False)
        scores = ((X - self.mean_) @ self._weights.T).reshape(len(X), *self._offsets.shape) + self._offsets
        # The most certain subspace decides. Odds against its best class tell that where posteriors round to 1.
        ordered = np.sort(scores, axis=-1)
        doubt = logsumexp(ordered[..., :-1], axis=-1) - ordered[..., -1]
        return scores[np.arange(len(X)), doubt.argmin(1)]

    def predict(self, X: Any) -> np.ndarray:
        """Name each trial's most probable class.

        Args:
            X: The trials' features, (trials, features).

        Returns:
            Labels (trials,).
        """
        best = self._scores(X).argmax(1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give the probability of each class.

        Args:
            X: The trials' features, (trials, features).

        Returns:
            Posteriors (trials, classes), in the order of `classes_`.
        """
        return softmax(self._scores(X), axis=1)

    def decision_function(self, X: Any) -> np.ndarray:
        """Give the evidence for each class.

        Args:
            X: The trials' features, (trials, features).

        Returns:
            Log posteriors (trials, classes). For two classes, the log odds (trials,) of the second.
        """
        scores = log_softmax(self._scores(X), axis=1)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores


class PCALDA(_Decoder):
    """z-score, PCA, then LDA: the predictions of that scikit-learn pipeline, at a fraction of its cost.

    With more components than the trials can estimate a covariance for, LDA gets a small ridge.

    Args:
        variance: The share of the variance that the principal components keep, above 0 and up to 1.
        standardize: Scale each feature to unit variance first.

    Example:
        >>> import numpy as np
        >>> from varsfusi.decoding import PCALDA
        >>> labels = np.tile(["left", "right"], 30)
        >>> trials = np.random.default_rng(0).normal(size=(60, 200))
        >>> trials[labels == "left", :40] += 2
        >>> PCALDA().fit(trials[:40], labels[:40]).score(trials[40:], labels[40:])
        1.0
    """

    def _discriminants(self, basis: TrialBasis, y: np.ndarray) -> list[_Linear]:
        return [_lda(self._reduced(basis), y)]


class ClasswisePCALDA(_Decoder):
    """LDA in a subspace for each class, of its principal components and the directions between the class means.

    For each trial, the subspace with the highest posterior decides.

    Args:
        variance: The share of the variance that the principal components keep, above 0 and up to 1.
        standardize: Scale each feature to unit variance first.

    Example:
        >>> import numpy as np
        >>> from varsfusi.decoding import ClasswisePCALDA
        >>> labels = np.tile(["left", "right"], 30)
        >>> trials = np.random.default_rng(0).normal(size=(60, 200))
        >>> trials[labels == "left", :40] += 2
        >>> ClasswisePCALDA().fit(trials[:40], labels[:40]).score(trials[40:], labels[40:])
        1.0
    """

    def _discriminants(self, basis: TrialBasis, y: np.ndarray) -> list[_Linear]:
        groups = [basis.scores[y == label] for label in self.classes_]
        between = np.stack([group.mean(0) for group in groups])
        found = []
        if between.shape[1] == 0:
            return [_lda(basis.scores, y)]
        for group in groups:
            centred = group - group.mean(0)
            left, values = principal_axes(centred)
            components = (centred.T @ left / values)[:, : leading(values, self.variance)]
            subspace = orth(np.column_stack([components, between.T / (np.linalg.norm(between) or 1)]), 1e-8)
            weights, offsets = _lda(basis.scores @ subspace, y)
            found.append((weights @ subspace.T, offsets))
        return found


class Multicoder(_Decoder):
    """Eight directions from two `PCALDA` models, one for the horizontal and one for the vertical part.

    A label is `h + 3 (v - 1)`, with 1 for negative, 2 for centre and 3 for positive: a numeric keypad. Label 5, the
    centre, can be predicted though no trial has it.

    Args:
        variance: The share of the variance that the principal components keep, above 0 and up to 1.
        standardize: Scale each feature to unit variance first.

    Example:
        >>> import numpy as np
        >>> from varsfusi.decoding import Multicoder
        >>> labels = np.tile([1, 2, 3, 4, 6, 7, 8, 9], 5)
        >>> right, up = (labels - 1) % 3 - 1, (labels - 1) // 3 - 1
        >>> trials = np.column_stack([right, up]) + np.random.default_rng(0).normal(0, 0.1, (40, 2))
        >>> Multicoder().fit(trials, labels).predict([[1, 0], [-1, 1], [0, 0]]).tolist()
        [6, 7, 5]
    """

    def _discriminants(self, basis: TrialBasis, y: np.ndarray) -> list[_Linear]:
        if y.dtype.kind not in "iuf" or not np.isin(y, range(1, 10)).all():
            raise InputError(
                f"expected labels from 1 to 9, found {self.classes_[:10].tolist()}",
                "Use h + 3 (v - 1): 1 is down-left, 6 right and 8 up.",
            )
        rows, columns = np.divmod(y.astype(int) - 1, 3)
        self.classes_ = (1 + 3 * np.unique(rows)[:, None] + np.unique(columns)).ravel()
        (down, down_offsets), (across, across_offsets) = (
            _lda(self._reduced(basis), part) for part in (rows, columns)
        )
        return [(np.concatenate(down[:, None] + across), (down_offsets[:, None] + across_offsets).ravel())]


DECODERS = {"pcalda": PCALDA, "cpca": ClasswisePCALDA, "multicoder": Multicoder}
