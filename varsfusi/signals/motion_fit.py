"""Fit how one image has moved against a template, by Gauss-Newton steps on the logarithm of its vessels.

A response multiplies the power of a region. That is a step in the logarithm, which the band-pass filter leaves
only along the region's edge, and there the robust weights discard it. So a response is not taken for motion.

Places are in millimetres from the image's centre. A matrix takes a place in the template to where it is in the image.
"""

from functools import reduce
from itertools import combinations

import numpy as np
from scipy import fft, linalg, ndimage, sparse
from scipy.interpolate import BSpline

FEWEST_VOXELS = 8
"""Along an axis, for motion along it to be measured."""
_FINE_SIGMA, _COARSE_SIGMA = 0.8, 3.0  # voxels
_LONG_VOXELS = 24
_RIGID_POINTS = 6000
_BENDING_POINTS = 30_000
_ITERATIONS = 20
_SETTLED_VOXELS = 0.003
_OUTLIER_DEVIATIONS = 5.0
_LEAST_MISFIT = 0.05  # of the vessels' contrast: interpolation leaves this much even without noise
_SEARCH_DEG = (0, -5, 5, -10, 10)
_KNOT_VOXELS = 16
_USUAL_BEND_VOXELS = 0.4  # from one knot to the next
_VOXELS_PER_SAMPLE = 8  # smoothing makes this many share their noise


def is_moving(shape: tuple[int, ...]) -> np.ndarray:
    return np.array(shape) >= FEWEST_VOXELS


def vessels(image: np.ndarray, floor: float | None) -> np.ndarray:
    """An image without its speckle and its slow trends, which stay with the probe.

    Of power, which has a `floor`, it is the logarithm. Smoothing comes first: the logarithm of a vessel as narrow
    as a voxel changes its shape with a shift.
    """
    moving = is_moving(image.shape)
    levels = ndimage.gaussian_filter(image, _FINE_SIGMA * moving)
    if floor is not None:
        levels = np.log(levels.clip(floor))
    is_long = np.array(image.shape) >= min(_LONG_VOXELS, max(image.shape))  # else its edges reach everywhere
    return levels - ndimage.gaussian_filter(levels, _COARSE_SIGMA * is_long, truncate=2.5)


def to_places(shape: tuple[int, ...], spacing_mm: np.ndarray) -> np.ndarray:
    """The matrix from a voxel's indices to its place."""
    matrix = np.diag([*spacing_mm, 1.0])
    matrix[:-1, -1] = -spacing_mm * (np.array(shape) - 1) / 2
    return matrix


def spline_bases(shape: tuple[int, ...]) -> list[np.ndarray]:
    """For each axis, (voxels, knots): cubic B-splines. An axis along which nothing moves has one knot."""
    bases = []
    for size in shape:
        spans = max(1, round(size / _KNOT_VOXELS))
        knots = np.arange(-3, spans + 4) * size / spans
        cubic = BSpline.design_matrix(np.arange(size) + 0.5, knots, 3).toarray()
        bases.append(cubic if size >= FEWEST_VOXELS else np.ones((size, 1)))
    return bases


def _robust_weights(residuals: np.ndarray, least_deviation: float) -> tuple[np.ndarray, float]:
    """Tukey's, and the residuals' usual deviation."""
    deviation = max(1.48 * float(np.median(np.abs(residuals))), least_deviation)
    return np.clip(1 - (residuals / (_OUTLIER_DEVIATIONS * deviation)) ** 2, 0, None) ** 2, deviation


class _Template:
    """The template's values and slopes at some of its voxels."""

    def __init__(self, template: np.ndarray, spacing_mm: np.ndarray, voxels: np.ndarray) -> None:
        self.image = template
        self.spacing_mm = spacing_mm
        self.axes = np.flatnonzero(is_moving(template.shape))
        self.to_places = to_places(template.shape, spacing_mm)
        self.to_indices = np.linalg.inv(self.to_places)
        self.indices = np.array(np.unravel_index(voxels, template.shape))
        self.places = self.to_places @ np.vstack([self.indices, np.ones(len(voxels))])
        self.values = template.ravel()[voxels].astype(float)
        self.slopes = {
            axis: np.gradient(template, spacing_mm[axis], axis=axis).ravel()[voxels] for axis in self.axes
        }
        self.least_deviation = _LEAST_MISFIT * float(self.values.std()) + 1e-30

    def sample(
        self, image: np.ndarray, matrix: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The image at the moved places, and which of them it holds."""
        indices = (self.to_indices @ matrix)[:-1] @ places
        middle = (np.array(image.shape)[:, None] - 1) / 2
        inside = (np.abs(indices - middle) <= middle + 1e-6).all(0)
        return ndimage.map_coordinates(image, indices, float, order=1, mode="nearest"), inside


class RigidFit(_Template):
    def __init__(self, template: np.ndarray, spacing_mm: np.ndarray, usable: np.ndarray) -> None:
        steepness = ndimage.gaussian_gradient_magnitude(template, 0.5).ravel()
        candidates = np.flatnonzero(usable)
        super().__init__(
            template, spacing_mm, np.sort(candidates[np.argsort(-steepness[candidates])[:_RIGID_POINTS]])
        )
        self.planes = list(combinations(self.axes, 2))
        turns = [self.slopes[b] * self.places[a] - self.slopes[a] * self.places[b] for a, b in self.planes]
        # The last two columns take up a change of contrast and of level.
        self.design = np.array([*self.slopes.values(), *turns, self.values, np.ones(len(self.values))])
        self.spectrum = np.conj(fft.rfftn(template * usable))

    def _step_matrix(self, step: np.ndarray) -> np.ndarray:
        generator = np.zeros_like(self.to_places)
        generator[self.axes, -1] = step[: len(self.axes)]
        for (first, second), angle in zip(self.planes, step[len(self.axes) :], strict=False):
            generator[second, first] = angle
            generator[first, second] = -angle
        return linalg.expm(generator)

    def refine(self, image: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
        """The nearest best matrix, and the correlation with the template that it gives."""
        matrix = start
        contrast = np.array([1.0, 0.0])
        for _ in range(_ITERATIONS):
            values, inside = self.sample(image, matrix, self.places)
            if inside.mean() < 0.25:
                return start, 0.0
            weights = _robust_weights(values - contrast @ self.design[-2:], self.least_deviation)[0]
            weighted = self.design * (weights * inside)
            solution = np.linalg.lstsq(weighted @ self.design.T, weighted @ values)[0]
            contrast = solution[-2:]
            undo = self._step_matrix(-solution[:-2] / max(contrast[0], 0.5))
            matrix = matrix @ undo
            corner_move = np.abs(undo - np.eye(len(undo))) @ np.abs(self.to_places[:, -1])
            if (corner_move[:-1] / self.spacing_mm).max() < _SETTLED_VOXELS:
                break
        is_flat = not (values[inside].std() and self.values[inside].std())
        return matrix, 0.0 if is_flat else float(np.corrcoef(values[inside], self.values[inside])[0, 1])

    def search(self, image: np.ndarray) -> np.ndarray:
        """A start that needs no earlier image: the best whole shift at each of a few turns within the plane."""
        shape = np.array(image.shape)
        candidates = []
        for angle in np.radians(_SEARCH_DEG if {0, image.ndim - 1} <= set(self.axes) else [0]):
            turn = np.eye(image.ndim + 1)
            corners = np.ix_([0, image.ndim - 1], [0, image.ndim - 1])
            turn[corners] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            unturned = ndimage.affine_transform(image, self.to_indices @ turn @ self.to_places, order=1)
            scores = fft.irfftn(fft.rfftn(unturned) * self.spectrum, image.shape)
            lag = (np.array(np.unravel_index(scores.argmax(), image.shape)) + shape // 2) % shape - shape // 2
            shift = np.eye(image.ndim + 1)
            shift[self.axes, -1] = (lag * self.spacing_mm)[self.axes]
            candidates.append((scores.max(), turn @ shift))
        return max(candidates, key=lambda candidate: candidate[0])[1]


class BendingFit(_Template):
    """A smooth displacement of the template's places, before the rigid matrix moves them."""

    def __init__(self, template: np.ndarray, spacing_mm: np.ndarray, usable: np.ndarray) -> None:
        candidates = np.flatnonzero(usable)
        chosen = np.sort(np.random.default_rng(0).permutation(candidates)[:_BENDING_POINTS])
        super().__init__(template, spacing_mm, chosen)
        bases = spline_bases(template.shape)
        self.knots = tuple(basis.shape[1] for basis in bases)
        self.basis = sparse.csr_array(reduce(sparse.kron, map(sparse.csr_array, bases)))[chosen]
        self.design = sparse.hstack(
            [self.basis * self.slopes[axis][:, None] for axis in self.axes], format="csr"
        )
        self.curvature = (self.design.T @ self.design).toarray()
        differences = [
            np.diff(np.eye(np.prod(self.knots)).reshape(-1, *self.knots), axis=axis + 1) for axis in self.axes
        ]
        flattened = (values.reshape(len(values), -1) for values in differences)
        roughness = sum(flat @ flat.T for flat in flattened)
        prior = (roughness + 0.05 * np.eye(np.prod(self.knots))) * _VOXELS_PER_SAMPLE / _USUAL_BEND_VOXELS**2
        self.prior = linalg.block_diag(*[prior / spacing_mm[axis] ** 2 for axis in self.axes])

    def refine(self, image: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """(axes, *knots): the splines' weights in millimetres."""
        knots = np.zeros(self.design.shape[1])
        places = self.places.copy()
        solver = None
        for _ in range(_ITERATIONS):
            values, inside = self.sample(image, matrix, places)
            gain = max(float(values @ (self.values * inside) / (self.values**2 @ inside + 1e-30)), 0.5)
            residuals = values / gain - self.values
            weights, deviation = _robust_weights(residuals, self.least_deviation)
            solver = solver or linalg.cho_factor(self.curvature + deviation**2 * self.prior)
            pull = self.design.T @ (residuals * weights * inside) + deviation**2 * self.prior @ knots
            knots -= (step := linalg.cho_solve(solver, pull))
            places[self.axes] = self.places[self.axes] + (self.basis @ knots.reshape(len(self.axes), -1).T).T
            if np.abs(step).max() < 5 * _SETTLED_VOXELS * self.spacing_mm.min():
                break
        bending = np.zeros((image.ndim, *self.knots), np.float32)
        bending[self.axes] = knots.reshape(len(self.axes), *self.knots)
        return bending
