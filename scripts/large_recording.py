"""Reconstruct more than 10 GB of raw blocks, beside the time that only reading them takes. Linux only."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import varsfusi
from scripts.measure import report, run_command

BLOCKS = 130


def _drop_from_cache(paths: list[Path]) -> None:
    for path in paths:
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def main(scratch: str | None = None) -> None:
    block = varsfusi.simulate_recording()[0]
    content = np.stack([block.real, block.imag], axis=1).transpose(2, 3, 1, 0).astype("<f8").tobytes("F")
    size_gb = BLOCKS * len(content) / 1e9
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        paths = [Path(folder, f"fUS_block_{number:03}.bin") for number in range(1, BLOCKS + 1)]
        for path in paths:
            path.write_bytes(content)
        _drop_from_cache(paths)
        started, buffer = time.perf_counter(), bytearray(len(content))
        for path in paths:
            with path.open("rb") as file:
                file.readinto(buffer)
        duration = time.perf_counter() - started
        report(f"reading {size_gb:.1f} GB", f"{duration:.1f} s, {1e3 * size_gb / duration:.0f} MB/s")
        for method in ("rt", "svd"):
            _drop_from_cache(paths)
            flags = ["--method", method, "--frame-rate", 500, "--block-frames", 300]
            duration, peak = run_command("reconstruct", folder, "-o", Path(folder, f"{method}.nii"), *flags)
            report(method, f"{duration:.1f} s, {1e3 * size_gb / duration:.0f} MB/s, {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main(*sys.argv[1:])
