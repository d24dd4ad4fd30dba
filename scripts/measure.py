"""Time and peak memory of a command. Peak memory is read from Linux's /proc."""

import re
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from operator import matmul
from pathlib import Path

# The kernel's ru_maxrss of a child starts at its parent's size, so the child reports its own peak.
_COMMAND = """
import atexit
from scripts.measure import peak_bytes
from varsfusi.cli.main import main
atexit.register(lambda: print(peak_bytes()))
main()
"""


def peak_bytes() -> int:
    """The most memory that this process has held."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def run_command(*arguments: object) -> tuple[float, int]:
    """Seconds and peak bytes of `varsfusi ARGUMENTS`, start-up included."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started, int(done.stdout.split()[-1])


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    """After one call to warm up."""
    return statistics.median(timeit.repeat(work, number=1, repeat=repeats + 1)[1:])


def product_gflops() -> float:
    """The processor's limit: the faster of NumPy's and torch's float32 matrix products. Reports both."""
    import torch  # here, since a measured command imports this module too

    matrix, rates = torch.randn(2000, 2000), {}
    for name, values in (("NumPy", matrix.numpy()), ("torch", matrix)):
        time.sleep(0.5)  # the other library's threads spin on for a while
        rates[name] = 2 * len(matrix) ** 3 / 1e9 / median_seconds(partial(matmul, values, values), 9)
    report(
        "float32 matrix product", ", ".join(f"{rate:.0f} GFLOP/s in {name}" for name, rate in rates.items())
    )
    return max(rates.values())


def report(name: str, figure: str) -> None:
    print(f"{name:<44}{figure}", flush=True)
