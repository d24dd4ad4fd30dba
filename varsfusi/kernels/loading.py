"""Whether the kernels are used. A process decides that once, so no image waits for them and no stream stalls.

`python -m varsfusi.kernels.loading` compiles them now.
"""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock, Timeout
from torch import Tensor

from varsfusi.errors import choose

VARIABLE = "VARSFUSI_KERNELS"
"""`auto` takes them if they are compiled already; `compiled` waits for the compiler; `torch` never uses them."""
_MODULES = ("motion", "products", "convolution", "layers", "features", "descriptors")
_KEPT_BYTES = 31 << 20
_decided: dict[bool, bool] = {}  # whether they are used, by whether the compiler may be waited for
_compilers: list[subprocess.Popen[bytes]] = []  # Python warns of one that is dropped while it runs


def load(may_compile: bool = True) -> bool:
    """Take the kernels from Numba's cache. Returns False if one is missing there, and may not be compiled."""
    from varsfusi.kernels.compiling import KERNELS

    threads = torch.get_num_threads()
    try:
        for name in _MODULES:
            import_module(f"varsfusi.kernels.{name}")
        if not all(kernel.load(may_compile) for kernel in KERNELS):
            return False
    finally:
        if torch.get_num_threads() != threads:  # Numba sets the count that the two share when it starts
            torch.set_num_threads(threads)
    # glibc keeps freed blocks up to the largest that it has seen freed. After this one, every window's
    # arrays no longer go back to the system, to be mapped again page by page.
    np.empty(_KEPT_BYTES, np.uint8)
    return True


def _start_compiler() -> None:
    """In another process, which may outlive this one, so that a short run leaves the kernels too."""
    quiet, own_path = subprocess.DEVNULL, {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__, "--background"]
    _compilers.append(
        subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=os.environ | own_path)
    )


def _obstacle(may_compile: bool) -> str | None:
    """Load the kernels, or say why not."""
    try:
        if load(may_compile):
            return None
        _start_compiler()
    except Exception as error:  # whatever it is, torch can make the image
        return f"cannot be loaded ({type(error).__name__}: {error})"
    return "are not compiled yet, which now happens in the background for later runs"


def _loaded(may_compile: bool) -> bool:
    if may_compile not in _decided:
        obstacle = _obstacle(may_compile)
        _decided[may_compile] = obstacle is None
        if obstacle is not None:
            warnings.warn(
                f"The fast CPU kernels {obstacle}. This run makes the same images without them, more slowly. "
                f"`python -m {__name__}` compiles them, and {VARIABLE}=torch does without them.",
                stacklevel=1,
            )
    return _decided[may_compile]


def ready() -> bool:
    """Whether this process uses the kernels. The first call loads them, or warns of why it cannot."""
    mode = os.environ.get(VARIABLE) or "auto"
    choose(VARIABLE, mode, "auto", "compiled", "torch")
    return mode != "torch" and _loaded(mode == "compiled")


def usable(values: Tensor) -> bool:
    """Whether to give these values to a kernel: not if they are traced, or trained."""
    plain = type(values) is Tensor and values.is_cpu and not values.requires_grad
    return plain and values.dtype in (torch.complex64, torch.float32) and ready()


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
    from varsfusi.kernels.compiling import cache_folder

    if hasattr(os, "nice"):
        os.nice(10)
    with suppress(Timeout), FileLock(Path(cache_folder(), "compiling.lock"), timeout=0):
        load()


if __name__ == "__main__":
    if "--background" in sys.argv:
        _compile_in_background()
    else:
        load()
