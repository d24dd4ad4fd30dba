"""How a kernel is compiled by Numba, and shared out over threads."""

import sys
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
import torch

# NaN and infinity keep their meaning, since callers find bad frames by them.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}
_SHARES_TORCHS_THREADS = (
    sys.platform == "linux"
)  # elsewhere, a second OpenMP runtime can crash beside torch's
_own = threading.local()
_one_at_a_time = threading.Lock()  # not every threading layer of Numba's is thread-safe

step = numba.njit(**_OPTIONS)
"""For a function that kernels call."""


class Kernel:
    """A function whose `prange` loop runs on as many threads as torch has. The result is the same on any number.

    One thread gets a version with no threading at all, which is safe in a forked process.
    """

    def __init__(self, function: Any, signature: str) -> None:
        serial = FunctionType(function.__code__, function.__globals__)
        serial.__qualname__ = f"{function.__qualname__}_serial"  # Numba's cache goes by this name
        self._serial = numba.njit(signature, cache=True, **_OPTIONS)(serial)
        self._threaded = None
        if _SHARES_TORCHS_THREADS:
            self._threaded = numba.njit(signature, cache=True, parallel=True, **_OPTIONS)(function)

    def __call__(self, *arguments: Any) -> None:
        threads = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        if threads == 1 or self._threaded is None:
            self._serial(*arguments)
            return
        with _one_at_a_time:
            if (
                getattr(_own, "threads", None) != threads
            ):  # Numba's setting is each caller's own, and slow to set
                numba.set_num_threads(threads)
                _own.threads = threads
            self._threaded(*arguments)


def kernel(signature: str) -> Callable[[Callable[..., None]], Kernel]:
    """Compile a function that writes its result into an argument, or load it from Numba's cache."""
    return lambda function: Kernel(function, signature)
