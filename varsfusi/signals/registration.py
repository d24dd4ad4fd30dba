"""Automatic registration: a coarse search by cross-correlation, refined by SimpleITK."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal

from varsfusi.errors import import_extra
from varsfusi.signals.statistics import correlations
from varsfusi.signals.transform import Image, Transform

TRUSTED_SIMILARITY = 0.4
"""Below this correlation, two Doppler images do not show the same vessels."""
_ANGLES_DEG = (0, -4, 4, -8, 8, -12, 12)
_REACH = 0.25  # of the field
_FEWEST_VOXELS = 8  # along an axis, to estimate motion out of the others' plane
_FINE_VOXELS = 2
_SAMPLES = 100_000
_PLANES_TRIED = 24


class Fit(NamedTuple):
    transform: Transform
    similarity: float
    """Correlation of the vessels; across modalities, normalised mutual information."""


def _vessels(image: Image, fine: bool = False) -> Image:
    """Log power without its slow trends, which stay with the probe when the brain moves."""
    values = np.nan_to_num(image.values.astype(float), posinf=0, neginf=0)
    known = values != 0
    if known.any() and (values >= 0).all():
        values = np.log(values.clip(np.quantile(values[known], 0.01)))
    sigma = np.minimum(np.array(values.shape) / 10, _FINE_VOXELS if fine else np.inf)
    trend = ndimage.gaussian_filter(values * known, sigma) / ndimage.gaussian_filter(known + 1e-9, sigma)
    return image._replace(values=((values - trend) * known).astype(np.float32))


def _similarity(moving: Image, fixed: Image, transform: Transform, alike: bool) -> float:
    moved = transform.apply(moving, fixed)
    both = np.isfinite(moved)
    if both.mean() < 0.25:
        return 0.0
    if alike:
        return float(correlations(moved[both][None], fixed.values[both][None])[0, 0])
    joint = np.histogram2d(moved[both], fixed.values[both], 24)[0] / both.sum()
    one, other, shared = (-np.sum(p[p > 0] * np.log(p[p > 0])) for p in (joint.sum(0), joint.sum(1), joint))
    return float((one + other - shared) / (shared or 1))


def _search(moving: Image, fixed: Image) -> Transform:
    shape = np.array(fixed.volume.shape)
    found = []
    reach = np.ceil(_REACH * (shape - 1)).astype(int)
    near = tuple(slice(size - 1 - far, size + far) for size, far in zip(shape, reach, strict=True))
    for degrees in _ANGLES_DEG:
        turned = Transform.in_plane(degrees=degrees)
        scores = signal.correlate(
            fixed.volume, turned.apply(moving, fixed, fill=0).reshape(shape), method="fft"
        )
        lag = np.array(np.unravel_index(scores[near].argmax(), 2 * reach + 1)) - reach
        found.append((scores[near].max(), replace(turned, shift_mm=tuple(lag * fixed.spacing_mm))))
    return max(found, key=lambda item: item[0])[1]


def _itk_image(itk: Any, image: Image, axes: list[int]) -> Any:
    converted = itk.GetImageFromArray(np.ascontiguousarray(image.values.T, np.float32))
    converted.SetSpacing(image.spacing_mm[axes].tolist())
    converted.SetOrigin(image.to_mm[axes, 3].tolist())
    return converted


def _interior(itk: Any, image: Image, axes: list[int]) -> Any:
    """Away from the edges of the field, which do not move with the brain and would hold the fit back."""
    sizes = [2 * min(3, size // 6) + 1 for size in image.values.shape]
    inside = ndimage.minimum_filter(image.values != 0, sizes, mode="constant")
    return itk.Cast(_itk_image(itk, image._replace(values=inside), axes), itk.sitkUInt8)


def _refine(
    moving: Image, fixed: Image, start: Transform, affine: bool, alike: bool, levels: tuple[int, ...]
) -> Transform:
    itk = import_extra("SimpleITK", "analysis")
    itk.ProcessObject.SetGlobalWarningDisplay(False)
    axes = [0, 2] if fixed.values.ndim == 2 else [0, 1, 2]
    matrix = np.linalg.inv(start.matrix)
    voxel_mm = float(fixed.spacing_mm[axes].min())
    rigid = itk.Euler2DTransform if len(axes) == 2 else itk.Euler3DTransform
    moves = itk.AffineTransform(len(axes)) if affine else rigid()
    moves.SetMatrix(matrix[np.ix_(axes, axes)].ravel().tolist())
    moves.SetTranslation(matrix[axes, 3].tolist())
    method = itk.ImageRegistrationMethod()
    method.SetNumberOfWorkUnits(1)  # sums in one order, so that a fit repeats
    if alike:
        method.SetMetricAsCorrelation()
        method.SetMetricFixedMask(_interior(itk, fixed, axes))
        method.SetMetricMovingMask(_interior(itk, moving, axes))
    else:
        method.SetMetricAsMattesMutualInformation(24)
    if fixed.values.size > _SAMPLES:
        method.SetMetricSamplingStrategy(method.RANDOM)
        method.SetMetricSamplingPercentage(_SAMPLES / fixed.values.size, seed=1)
    method.SetInterpolator(itk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(voxel_mm / 2, voxel_mm / 200, 200, 0.6, 1e-12)
    # One unit of each parameter then moves a typical voxel equally far.
    lever = float(np.sum((fixed.to_mm[axes, 3] / 2) ** 2))
    method.SetOptimizerScales([lever] * (len(moves.GetParameters()) - len(axes)) + [1.0] * len(axes))
    levels = tuple(level for level in levels if min(fixed.values.shape) >= _FEWEST_VOXELS * level)
    method.SetShrinkFactorsPerLevel(levels)
    method.SetSmoothingSigmasPerLevel([0.7 * level * voxel_mm for level in levels])
    method.SetInitialTransform(moves, inPlace=True)
    try:
        method.Execute(_itk_image(itk, fixed, axes), _itk_image(itk, moving, axes))
    except RuntimeError:  # the images have drifted apart, or one is flat; the similarity will say so
        return start
    matrix[np.ix_(axes, axes)] = np.reshape(moves.GetMatrix(), (len(axes), -1))
    matrix[axes, 3] = moves.GetTranslation()
    return Transform.from_matrix(np.linalg.inv(matrix))


def _flat(image: Image) -> Image:
    return Image(image.volume.mean(1), tuple(image.spacing_mm[[0, 2]]))


def _is_thin(image: Image) -> bool:
    return image.volume.shape[1] < _FEWEST_VOXELS


def _fit(moving: Image, fixed: Image, affine: bool, alike: bool) -> Fit:
    if _is_thin(moving) or _is_thin(fixed):
        moving, fixed = _flat(moving), _flat(fixed)
    transform = Transform()
    if min(*moving.values.shape, *fixed.values.shape) >= _FEWEST_VOXELS:
        start = _search(moving, fixed) if alike else transform
        transform = _refine(moving, fixed, start, False, alike, (2, 1) if alike else (4, 2, 1))
        transform = _refine(moving, fixed, transform, True, alike, (2, 1)) if affine else transform
        if alike:
            transform = _refine(_vessels(moving, True), _vessels(fixed, True), transform, affine, True, (1,))
    return Fit(transform, _similarity(moving, fixed, transform, alike))


def _fit_into_volume(moving: Image, fixed: Image, affine: bool, alike: bool) -> Fit:
    """The plane of `fixed` that `moving` fits best: first among a few, then around the best of those."""
    count = fixed.volume.shape[1]
    spacing = fixed.spacing_mm
    fits: dict[int, Fit] = {}
    step = -(-count // _PLANES_TRIED)
    low = 0
    high = count
    while step:
        for plane in sorted(set(range(max(low, 0), min(high, count), step)) - set(fits)):
            fits[plane] = _fit(moving, Image(fixed.volume[:, plane], tuple(spacing[[0, 2]])), affine, alike)
        best = max(sorted(fits), key=lambda plane: fits[plane].similarity)
        low = best - step
        high = best + step + 1
        step = step // 2
    elevation = Transform((0.0, (best - (count - 1) / 2) * spacing[1], 0.0))
    return Fit(fits[best].transform.then(elevation), fits[best].similarity)


def register(moving: Image, fixed: Image, affine: bool = False, same_modality: bool = True) -> Fit:
    """The transform that moves `moving`, a power Doppler image, onto `fixed`.

    It reaches a quarter of the field and about 15 degrees. A plane is placed in a volume parallel to its planes.

    Args:
        same_modality: False takes `fixed` as any other picture of the anatomy, and uses mutual information.
    """
    if same_modality:
        moving, fixed = _vessels(moving), _vessels(fixed)
    else:
        power = np.nan_to_num(moving.values)
        moving = moving._replace(values=np.log(power.clip(1e-4 * power.max() + 1e-30)))
        fixed = fixed._replace(values=np.nan_to_num(fixed.values.astype(np.float32)))
    if not _is_thin(moving) and _is_thin(fixed):
        fit = _fit_into_volume(fixed, moving, affine, same_modality)
        return Fit(fit.transform.inverse(), fit.similarity)
    fitting = _fit_into_volume if _is_thin(moving) and not _is_thin(fixed) else _fit
    return fitting(moving, fixed, affine, same_modality)
