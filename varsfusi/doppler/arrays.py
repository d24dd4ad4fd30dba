"""Accept NumPy arrays and tensors alike, and check that they are IQ."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from varsfusi.errors import InputError

Array = TypeVar("Array", np.ndarray, Tensor)


def as_iq(iq: np.ndarray | Tensor) -> Tensor:
    """Return `iq` as a complex tensor with time first, sharing its memory where possible."""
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


def require_finite(values: Tensor) -> None:
    """Refuse NaN and infinity. Cheap on a sum or a Gram matrix, which they contaminate."""
    if not torch.isfinite(values).all():
        raise InputError(
            "the IQ frames hold NaN or infinite values",
            "Set pixels outside the field of view to zero, or leave the block out.",
        )


@contextmanager
def full_precision() -> Iterator[None]:
    """Float32 matrix products keep all their bits, whatever the caller has allowed.

    TF32 keeps 10, and blood can lie 10 bits below tissue. The setting is the whole process's while this lasts.
    """
    backends = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul  # type: ignore[attr-defined]
    allowed = [backend.fp32_precision for backend in backends]
    for backend in backends:
        backend.fp32_precision = "ieee"
    try:
        yield
    finally:
        for backend, precision in zip(backends, allowed, strict=True):
            backend.fp32_precision = precision


def like(result: Tensor, given: Array) -> Array:
    """Return `result` as the kind of array that the caller gave."""
    if isinstance(given, Tensor):
        return result.to(given.device)
    return cast(Array, result.detach().cpu().numpy())
