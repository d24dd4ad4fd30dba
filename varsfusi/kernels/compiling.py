"""How a kernel is compiled by Numba, and shared out over threads."""

import hashlib
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import torch
from numba.core import event

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set")

# NaN and infinity keep their meaning, since callers find bad frames by them.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}
_SHARES_TORCHS_THREADS = (
    sys.platform == "linux"
)  # elsewhere, a second OpenMP runtime can crash beside torch's
_FIRST_PROCESS = os.getpid()
_own = threading.local()
_one_at_a_time = threading.Lock()  # not every threading layer of Numba's is thread-safe

step = numba.njit(**_OPTIONS)
"""For a function that kernels call."""


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:12]


def _dispatcher(function: Any, parallel: bool) -> Any:
    """Numba's cache goes by a function's name and its own file. So the name tells of the other files."""
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{'threaded' if parallel else 'serial'}_{_sources_digest()}"
    return numba.njit(cache=True, parallel=parallel, **_OPTIONS)(named)


def cache_folder() -> str:
    """Where Numba keeps the kernels."""
    return str(_dispatcher(cache_folder, parallel=False).stats.cache_path)


class _Refusal(event.Listener):
    """Stops the compiler before it starts on one function."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            raise LookupError("not in the cache")

    def on_end(self, _: Any) -> None:
        """Nothing is left to do then."""


def _from_cache(dispatcher: Any, signature: str) -> bool:
    try:
        with event.install_listener("numba:compile", _Refusal(dispatcher)):
            dispatcher.compile(signature)
    except Exception:  # a damaged file can raise anything, and is as good as a missing one
        return False
    return True


class Kernel:
    """A function whose `prange` loop runs on as many threads as torch has.

    One thread, and a forked process, get a version with no threading at all.
    """

    def __init__(self, function: Any, signature: str) -> None:
        self._function, self._signature = function, signature
        self._versions: dict[bool, Any] = {}  # by whether they are threaded

    def _load(self, threaded: bool, may_compile: bool) -> bool:
        if threaded not in self._versions:
            dispatcher = _dispatcher(self._function, threaded)
            if not _from_cache(dispatcher, self._signature):
                if not may_compile:
                    return False
                dispatcher.recompile()  # forgets what the cache holds of it
                dispatcher.compile(self._signature)
            dispatcher.disable_compile()
            self._versions[threaded] = dispatcher
        return True

    def load(self, may_compile: bool) -> bool:
        """Whether it can now run without the compiler."""
        return all(self._load(threaded, may_compile) for threaded in {False, _SHARES_TORCHS_THREADS})

    def __call__(self, *arguments: Any) -> None:
        threads = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        threaded = threads > 1 and _SHARES_TORCHS_THREADS and os.getpid() == _FIRST_PROCESS
        self._load(threaded, may_compile=True)
        if not threaded:
            self._versions[False](*arguments)
            return
        with _one_at_a_time:
            if getattr(_own, "threads", None) != threads:  # each caller has its own, and it is slow to set
                numba.set_num_threads(threads)
                _own.threads = threads
            self._versions[True](*arguments)


KERNELS: list[Kernel] = []
"""Of the modules imported so far."""


def kernel(signature: str) -> Callable[[Callable[..., None]], Kernel]:
    """For a function that writes its result into an argument."""

    def register(function: Callable[..., None]) -> Kernel:
        KERNELS.append(Kernel(function, signature))
        return KERNELS[-1]

    return register
