"""The SVD clutter filter (Demené et al., 2015), computed from the time-by-time Gram matrix.

The temporal singular vectors of the Casorati matrix `Y` (time, pixels) are the eigenvectors of `Y Y^H`.
Forming that product squares the condition number: in single precision, blood 60 dB below tissue is lost.
It is therefore formed in double precision, a slab of pixels at a time so that memory stays flat.
"""

from collections.abc import Iterator
from itertools import pairwise
from numbers import Integral

import numpy as np
import torch
from torch import Tensor

from varsfusi.doppler.arrays import Array, as_iq, like, require_finite
from varsfusi.doppler.hermitian import filtered_power, strongest_vectors
from varsfusi.errors import InputError
from varsfusi.kernels import loading

_CPU_SLAB_SAMPLES = 1 << 18  # 4 MB in double precision: stays in cache between the cast and the product
_GPU_SLABS = 32  # a slab's copies in double precision take up to 12 times its own size
_PANEL_FRAMES = 60
_BLAS_FRAMES = 150  # below this, waking other threads beside torch's costs more than it saves


def _slabs(casorati: Tensor) -> Iterator[Tensor]:
    frames, pixels = casorati.shape[-2:]
    size = _CPU_SLAB_SAMPLES // frames if casorati.is_cpu else pixels // _GPU_SLABS
    return iter(casorati.split(max(256, size), dim=-1))


def double_slabs(casorati: Tensor) -> Iterator[Tensor]:
    return (slab.to(torch.complex128) for slab in _slabs(casorati))


def _planar(casorati: Tensor) -> Tensor:
    """Complex (..., time, pixels) as float64 (..., 2 time, pixels): the real parts, then the imaginary."""
    parts = torch.view_as_real(casorati).movedim(-1, -3)
    return parts.to(torch.float64, memory_format=torch.contiguous_format, copy=True).flatten(-3, -2)


def _short_gram_matrix(casorati: Tensor) -> Tensor:
    frames = casorati.shape[-2]
    products = casorati.new_zeros((*casorati.shape[:-2], 2 * frames, 2 * frames), dtype=torch.float64)
    for slab in _slabs(casorati):
        parts = _planar(slab)
        products = products + parts @ parts.mT
    (real, mixed), (_, imaginary) = (half.chunk(2, -1) for half in products.chunk(2, -2))
    return torch.complex(real + imaginary, mixed.mT - mixed)


def gram_matrix(casorati: Tensor) -> Tensor:
    """`Y Y^H` in complex128, for `Y` of shape (..., time, pixels).

    The result is Hermitian, so only the panels on and below the diagonal are multiplied.
    """
    frames = casorati.shape[-2]
    if loading.usable(casorati):
        from varsfusi.kernels import products

        grams = [
            products.gram_matrix(matrix) for matrix in casorati.reshape(-1, *casorati.shape[-2:]).numpy()
        ]
        require_finite(stacked := np.stack(grams).reshape(*casorati.shape[:-1], frames))
        return torch.from_numpy(stacked)
    if (panels := frames // _PANEL_FRAMES) < 2:
        require_finite(gram := _short_gram_matrix(casorati))
        return gram
    edges = [frames * index // panels for index in range(panels + 1)]
    gram = casorati.new_zeros((*casorati.shape[:-1], frames), dtype=torch.complex128)
    for slab in double_slabs(casorati):
        for start, stop in pairwise(edges):
            gram[..., start:stop, :stop] += slab[..., start:stop, :] @ slab[..., :stop, :].mH
    require_finite(gram)
    return gram.tril() + gram.tril(-1).mH


def temporal_components(casorati: Tensor) -> tuple[Tensor, Tensor]:
    """Squared singular values (..., time) and temporal singular vectors in columns, strongest first."""
    energies, vectors = torch.linalg.eigh(gram_matrix(casorati))
    return energies.flip(-1).clamp_min(0), vectors.flip(-1)


def check_clutter_rank(clutter_rank: int, frames: int) -> None:
    """Refuse a rank that would leave nothing of `frames` frames."""
    if not isinstance(clutter_rank, Integral) or clutter_rank < 0:
        raise InputError(f"expected a clutter rank that is a whole number from 0, found {clutter_rank!r}")
    if clutter_rank >= frames:
        raise InputError(
            f"a clutter rank of {clutter_rank} leaves nothing of {frames} frames",
            f"Choose a rank below {frames} (a tenth of the frames is usual), or use more frames.",
        )


def _filtered_slabs(iq: Tensor, clutter_rank: int) -> Iterator[Tensor]:
    casorati = iq.flatten(1)
    tissue = temporal_components(casorati)[1][:, :clutter_rank].contiguous()
    for slab in double_slabs(casorati):
        yield torch.addmm(slab, tissue, tissue.mH @ slab, alpha=-1)


def squared_magnitude(values: Tensor) -> Tensor:
    """`|values|^2`, without the square root that `abs` takes."""
    return torch.addcmul(values.real.square(), values.imag, values.imag)


def clutter_filter(iq: Array, clutter_rank: int = 30) -> Array:
    """Remove tissue from IQ by SVD: `Y - V V^H Y`, where `V` holds the leading temporal singular vectors.

    Args:
        iq: Complex frames (time, z, x), or (time, z, y, x) for a volume, as a NumPy array or a tensor. No mean is
            subtracted first.
        clutter_rank: The number of strongest components to remove. It must be below the number of frames, and a
            tenth of them is usual.

    Returns:
        The filtered frames as complex64, of the same shape and kind of array.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> iq = np.full((50, 8, 8), 100, complex)  # still tissue
        >>> iq[:, 2, 3] += 3 * np.exp(2j * np.pi * 0.2 * np.arange(50))  # a vessel of amplitude 3
        >>> blood = varsfusi.clutter_filter(iq, clutter_rank=1)
        >>> print(f"vessel {abs(blood[0, 2, 3]):.0f}, tissue {abs(blood[0, 0, 0]):.0f}")
        vessel 3, tissue 0
    """
    frames = as_iq(iq)
    check_clutter_rank(clutter_rank, len(frames))
    filtered = frames.new_empty(frames.flatten(1).shape, dtype=torch.complex64)
    done = 0
    for slab in _filtered_slabs(frames, clutter_rank):
        filtered[:, done : done + slab.shape[1]] = slab
        done += slab.shape[1]
    return like(filtered.view(frames.shape), iq)


def power_doppler(iq: Array, clutter_rank: int = 30) -> Array:
    """The SVD power Doppler image: `mean_t |clutter_filter(iq)|^2`.

    Args:
        iq: Complex frames (time, z, x), or (time, z, y, x) for a volume, as a NumPy array or a tensor.
        clutter_rank: The number of strongest components to remove. It must be below the number of frames, and a
            tenth of them is usual.

    Returns:
        float32 (z, x) or (z, y, x), in the squared units of the input. NumPy in gives NumPy out, and a tensor stays
        on its device.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> iq = np.full((50, 8, 8), 100, complex)  # still tissue
        >>> iq[:, 2, 3] += 3 * np.exp(2j * np.pi * 0.2 * np.arange(50))  # a vessel of amplitude 3
        >>> power = varsfusi.power_doppler(iq, clutter_rank=1)
        >>> print(f"vessel {power[2, 3]:.0f}, tissue {power[0, 0]:.0f}")
        vessel 9, tissue 0
    """
    frames = as_iq(iq)
    check_clutter_rank(clutter_rank, len(frames))
    casorati = frames.flatten(1)
    is_long = len(frames) >= _BLAS_FRAMES and clutter_rank > 0
    if loading.usable(casorati):
        from varsfusi.kernels import products

        if is_long:
            tissue = strongest_vectors(gram_matrix(casorati).numpy(), clutter_rank)
        else:
            tissue = temporal_components(casorati)[1][:, :clutter_rank].numpy()
        power = torch.from_numpy(products.power_outside(casorati.numpy(), tissue))
    elif is_long and frames.is_cpu and not frames.requires_grad:
        power = torch.from_numpy(filtered_power(casorati.numpy(), clutter_rank))
    else:
        parts = [torch.view_as_real(slab).square().sum(0) for slab in _filtered_slabs(frames, clutter_rank)]
        power = torch.cat(parts).sum(-1) / len(frames)
    return like(power.float().reshape(frames.shape[1:]), iq)
