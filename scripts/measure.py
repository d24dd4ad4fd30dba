"""Time and peak memory of a command. Peak memory is read from Linux's /proc."""

import re
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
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


def report(name: str, figure: str) -> None:
    print(f"{name:<44}{figure}", flush=True)
