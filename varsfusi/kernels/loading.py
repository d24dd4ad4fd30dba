"""When the kernels are used. Compiling takes a while, once per installation, and no image waits for it.

`python -m varsfusi.kernels.loading` compiles them now.
"""

import hashlib
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module, util
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock, Timeout
from torch import Tensor

from varsfusi.errors import choose

VARIABLE = "VARSFUSI_KERNELS"
"""`auto` takes torch's path until they are compiled; `compiled` waits for them; `torch` never uses them."""
_MODULES = ("motion", "products", "convolution", "layers", "features", "descriptors")
_KEPT_BYTES = 31 << 20
_loaded = False


@cache
def _stamp() -> Path:
    """A file that exists once these sources are in Numba's cache, for this Numba on this machine."""
    numba = util.find_spec("numba")
    files = [
        *sorted(Path(__file__).parent.glob("*.py")),
        *([Path(numba.origin)] if numba and numba.origin else []),
    ]
    about = [platform.node(), sys.version, *((str(file), file.stat().st_mtime_ns) for file in files)]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "varsfusi"  # noqa: PTH111
    return folder / f"kernels-{hashlib.sha256(repr(about).encode()).hexdigest()[:16]}"


def load() -> None:
    """Take the kernels from Numba's cache, or compile them into it."""
    global _loaded
    threads = torch.get_num_threads()
    for name in _MODULES:
        import_module(f"varsfusi.kernels.{name}")
    if torch.get_num_threads() != threads:  # Numba sets the count that the two share when it starts
        torch.set_num_threads(threads)
    # glibc keeps freed blocks up to the largest that it has seen freed. After this one, every window's
    # arrays no longer go back to the system, to be mapped again page by page.
    np.empty(_KEPT_BYTES, np.uint8)
    _loaded = True
    with suppress(OSError):
        _stamp().parent.mkdir(parents=True, exist_ok=True)
        _stamp().touch()


@cache
def _compiler() -> subprocess.Popen[bytes] | None:
    """Another process that compiles the kernels. It may outlive this one, so that a short run leaves them too."""
    if util.find_spec("numba") is None:
        return None
    try:
        _stamp().parent.mkdir(parents=True, exist_ok=True)
        quiet = subprocess.DEVNULL
        own_path = {"PYTHONPATH": os.pathsep.join(sys.path)}
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, "--background"],
            stdin=quiet,
            stdout=quiet,
            stderr=quiet,
            env=os.environ | own_path,
        )
    except OSError:
        return None


def usable(values: Tensor) -> bool:
    """Whether to give these values to a kernel."""
    plain = (
        type(values) is Tensor and values.is_cpu and not values.requires_grad
    )  # not traced, and not trained
    if not plain or values.dtype not in (torch.complex64, torch.float32):
        return False
    mode = os.environ.get(VARIABLE) or "auto"
    choose(VARIABLE, mode, "auto", "compiled", "torch")
    if mode == "torch":
        return False
    if not _loaded:
        if mode == "compiled" or os.access(_stamp(), os.F_OK):
            load()
        elif (compiler := _compiler()) is not None:
            compiler.poll()
    return _loaded


def by_window(
    kernel: Callable[..., tuple[np.ndarray, np.ndarray]], *batches: Tensor
) -> tuple[Tensor, Tensor]:
    """Run a kernel on each window of the batches, and join its two results. A batch of one is not copied."""
    results = [kernel(*window) for window in zip(*(batch.numpy() for batch in batches), strict=True)]
    first, second = (
        parts[0][None] if len(parts) == 1 else np.stack(parts) for parts in zip(*results, strict=True)
    )
    return torch.from_numpy(first), torch.from_numpy(second)


def _compile_in_background() -> None:
    if hasattr(os, "nice"):
        os.nice(10)
    with suppress(Timeout), FileLock(_stamp().with_suffix(".lock"), timeout=0):
        load()


if __name__ == "__main__":
    if "--background" in sys.argv:
        _compile_in_background()
    else:
        load()
