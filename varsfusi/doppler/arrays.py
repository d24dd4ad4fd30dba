"""Accept NumPy arrays and tensors alike, and check that they are IQ."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from varsfusi.errors import InputError

Array = TypeVar("Array", np.ndarray, Tensor)
_known_finite = ContextVar("known_finite", default=False)


def as_iq(iq: np.ndarray | Tensor) -> Tensor:
    """Return `iq` as a complex tensor with time first, sharing its memory where possible."""
    if hasattr(iq, "block_shape"):  # NumPy would stack its blocks, and they would pass for frames
        raise InputError(
            f"expected the frames of one block, found a recording of {len(iq)} block(s)",
            "Give recording[0], or go through them with `for block in recording`.",
        )
    if not (iq.is_complex() if isinstance(iq, Tensor) else np.iscomplexobj(iq)):
        raise InputError(
            "expected complex IQ frames, found real values",
            "Beamform and demodulate first, or join separate parts as I + 1j * Q.",
        )
    if not isinstance(iq, Tensor):
        array = np.asarray(iq)
        array = np.ascontiguousarray(array, np.complex64 if array.itemsize == 8 else np.complex128)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # read-only: we never write
            iq = torch.from_numpy(array)
    if iq.ndim < 2 or iq.numel() == 0:
        raise InputError(f"expected IQ of shape (time, z, x), found {tuple(iq.shape)}")
    return iq.resolve_conj()


@contextmanager
def known_finite() -> Iterator[None]:
    """Declare that the frames were checked as they were read.

    Within this block, `require_finite` does not wait for a GPU.
    """
    token = _known_finite.set(True)
    try:
        yield
    finally:
        _known_finite.reset(token)


def require_finite(values: Tensor | np.ndarray | float) -> None:
    """Refuse NaN and infinity. Cheap on a sum or a Gram matrix, which they contaminate."""
    if _known_finite.get():
        return
    finite = torch.isfinite(values) if isinstance(values, Tensor) else np.isfinite(values)
    if not finite.all():
        raise InputError(
            "the IQ frames hold NaN or infinite values",
            "Set pixels outside the field of view to zero, or leave the block out.",
        )


def exact_product(first: Tensor, second: Tensor) -> Tensor:
    """`first @ second` with all of float32's bits, in `second`'s type, whatever the caller has allowed torch.

    TF32 keeps 10 bits, and blood can lie 10 bits below tissue. No setting touches double precision.
    """
    cpu_setting = getattr(getattr(torch.backends.mkldnn, "matmul", None), "fp32_precision", "none")
    if second.is_cpu and cpu_setting in ("none", "ieee"):
        return first.to(second.dtype) @ second
    double = torch.complex128 if second.is_complex() else torch.float64
    return (first.to(double) @ second.to(double)).to(second.dtype)


def like(result: Tensor, given: Array) -> Array:
    """Return `result` as the kind of array that the caller gave."""
    if isinstance(given, Tensor):
        return result.to(given.device)
    return cast(Array, result.detach().cpu().numpy())
