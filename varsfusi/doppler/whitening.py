"""Take tissue out of a short window with no rank to choose, so that a network is given blood.

Raw IQ is almost all tissue, and a small network never gets past that. The steps here have no weights. They rest on
one fact: whatever tissue adds to a singular component, it adds where tissue is bright and in step with its speckle,
and the strongest component shows both. Energy alone cannot tell weak tissue from a wide vessel.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from varsfusi.doppler.blur import blur
from varsfusi.doppler.clutter import squared_magnitude, temporal_components
from varsfusi.doppler.sampling import scaled_rank

# Stored weights depend on every number here: to change one, add a conditioning of another name.
# Energies are in units of the median component's.
_SUSPECT_ENERGY = 1.7  # above this, a component may hold tissue
_SAFE_ENERGY = 2.0  # below this, it goes into the first estimate of blood
_STRONG_ENERGY = 5.0  # above this, it counts towards `_CALM_COMPONENTS`
_CAPILLARY_ENERGY = 18.0  # below this, it may be slow capillary blood
_TISSUE_ENERGY = 100.0  # above this, it is tissue wherever it lies
_LEAST_SHARE = 0.1  # of the components: what a usual reference removes, blood or not
_MOTION_SCALE_PX = 2.5
_SPECKLE_SCALE_PX = 3.0
_CALM_COMPONENTS = 6.5
_TOLERATED_LEAK = 0.08  # tissue over blood, in one component at one pixel, at which its weight is a half
_PRECISION = 1e-13  # energy, relative to the strongest component, below which complex64 holds only rounding
_TINY = 1e-12


class Whitened(NamedTuple):
    """Windows without their tissue, in units of their own mean power. Pixels that were zero stay zero."""

    frames: Tensor
    """complex64 (batch, time, z, x)."""
    guide: Tensor
    """(batch, z, x): the mean power of `frames`."""
    scale: Tensor
    """(batch,) float64: `scale * guide` is a power Doppler image in the input's squared units."""


class _Components(NamedTuple):
    vectors: Tensor
    """complex128 (batch, time, component), strongest first."""
    maps: Tensor
    """complex64 (batch, component, z, x), in which the median component has a mean power of 1."""
    energies: Tensor
    """(batch, component, 1, 1), over the median one."""
    unit: Tensor
    """(batch,) float64: the mean power that `maps` were divided by."""


def _combine(matrix: Tensor, maps: Tensor) -> Tensor:
    """`matrix @ maps` in double precision, which no TF32 setting of the caller can round."""
    return (matrix @ maps.flatten(2).to(torch.complex128)).to(torch.complex64).view(maps.shape)


def _decompose(frames: Tensor) -> _Components:
    pixels = frames[0, 0].numel()
    energies, vectors = temporal_components(frames.flatten(2))
    resolved = (energies > _PRECISION * energies[:, :1]).sum(1, keepdim=True)  # fewer, if frames repeat
    median = energies.gather(1, resolved.clamp_min(2) // 2)[:, 0].maximum(_PRECISION * energies[:, 0])
    unit = torch.where(median > 0, median / pixels, 1)
    maps = _combine(vectors.mH / unit.sqrt()[:, None, None], frames)
    return _Components(vectors, maps, (energies / (pixels * unit[:, None])).float()[..., None, None], unit)


def _below(values: Tensor, knee: float, steepness: int = 4) -> Tensor:
    """A soft step from 1 to 0 at `knee`."""
    return 1 / (1 + (values / knee).clamp_max(1e4) ** steepness)


def _image_mean(maps: Tensor, weights: Tensor) -> Tensor:
    return (maps * weights).sum((-2, -1), keepdim=True) / (weights.sum((-2, -1), keepdim=True) + _TINY)


def _without_moving_tissue(components: _Components) -> Tensor:
    """The maps, less what tissue's motion put there: the strongest map times a smooth field.

    The slow blood in those components then no longer has to be removed with the tissue. But the field takes up
    a little of each vessel and spreads it, so a window with many strong components is left as it is.
    """
    maps = components.maps.clone()
    suspects = slice(1, components.maps.shape[1] // 2)
    speckle = maps[:, :1] / components.energies[:, :1].sqrt().clamp_min(1)
    local_power = blur(squared_magnitude(speckle), _MOTION_SCALE_PX) + _TINY
    field = blur(maps[:, suspects] * speckle.conj(), _MOTION_SCALE_PX) / local_power
    strong = (1 - _below(components.energies, _STRONG_ENERGY)).sum(1, keepdim=True)
    suspicion = 1 - _below(components.energies[:, suspects], _SUSPECT_ENERGY, 8)
    maps[:, suspects] -= _below(strong, _CALM_COMPONENTS, 8) * suspicion * speckle * field
    return maps


def _slopes(relative_powers: Tensor, exposure: Tensor, inside: Tensor) -> Tensor:
    """Each component's leak: the slope of its relative power against the exposure."""
    trust = inside / (1 + exposure)  # exposed pixels scatter most
    centred = exposure - _image_mean(exposure, trust)
    return _image_mean(relative_powers * centred, trust) / (_image_mean(centred.square(), trust) + 1e-6)


def _slopes_by_speckle(relative_powers: Tensor, exposure: Tensor, tissue: Tensor, inside: Tensor) -> Tensor:
    """The same slopes, from only that part of the exposure which is the tissue's speckle.

    The exposure is also high wherever there is no vessel, and so is the share of slow capillary blood, which
    `_slopes` therefore takes for a leak. No blood follows the speckle, so it serves as an instrumental variable.
    """
    speckle = tissue * blur(inside, _SPECKLE_SCALE_PX) / (blur(tissue * inside, _SPECKLE_SCALE_PX) + _TINY)
    smooth_exposure = exposure / (speckle + _TINY)
    trust = inside / (1 + smooth_exposure / (_image_mean(smooth_exposure, inside) + _TINY))
    centred = speckle - _image_mean(speckle, trust)
    covariance = _image_mean(exposure * centred, trust).clamp_min(0)
    return _image_mean(relative_powers * centred, trust) / (covariance + 1e-6)


def _blood_weights(
    powers: Tensor, energies: Tensor, inside: Tensor, least_rank: int, by_speckle: bool
) -> Tensor:
    """How much each component counts at each pixel; the weights of a pixel sum to 1."""
    safe = _below(energies, _SAFE_ENERGY)
    blood = blur((safe * powers).sum(1, keepdim=True) / safe.sum(1, keepdim=True), 0.5) + _TINY
    tissue = blur(powers[:, :1], 0.6)
    tissue_over_blood = tissue / blood
    exposure = tissue_over_blood / (_image_mean(tissue_over_blood, inside) + _TINY)

    slopes = _slopes(powers / blood, exposure, inside)
    if (
        by_speckle
    ):  # a wall that moves by more than its speckle leaks too, and far more strongly than capillaries
        of_speckle = _slopes_by_speckle(powers / blood, exposure, tissue, inside)
        slopes = torch.lerp(slopes.maximum(of_speckle), of_speckle, _below(energies, _CAPILLARY_ENERGY, 8))
    leak = (slopes.clamp_min(0) * exposure / _TOLERATED_LEAK).clamp_max(1e8)

    weights = _below(energies, _TISSUE_ENERGY) / (1 + leak.square())
    weights[:, :least_rank] = 0
    return weights / weights.sum(1, keepdim=True).clamp_min(1e-30)


@torch.no_grad()
def whiten(iq: Tensor, least_rank: int | None = None, *, by_speckle: bool = False) -> Whitened:
    """Whiten complex (batch, time, z, x). A gain on the input moves `scale` alone.

    Args:
        least_rank: Leading components that are removed whatever they hold; a tenth of them by default.
        by_speckle: Take for tissue only what follows its speckle, which keeps slow capillary blood.
    """
    frames = iq.shape[1]
    if least_rank is None:
        least_rank = max(1, scaled_rank(_LEAST_SHARE, frames))
    with torch.autocast(iq.device.type, enabled=False):
        inside = (iq != 0).any(1, keepdim=True).float()
        first = _decompose(iq)
        second = _decompose(_without_moving_tissue(first))
        powers = squared_magnitude(second.maps)
        weights = _blood_weights(powers, second.energies, inside, least_rank, by_speckle)
        power = (weights * powers).sum(1, keepdim=True)
        mean = _image_mean(power, inside).clamp_min(_TINY)
        whitened = _combine(first.vectors @ second.vectors, second.maps * (frames * weights / mean).sqrt())
        return Whitened(whitened, (power / mean)[:, 0], first.unit * second.unit * mean.flatten())
