"""Where `rt`'s time goes, what the compiled kernels gain, and how soon the first image comes."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

import varsfusi
from scripts.measure import product_gflops, report
from varsfusi.doppler.clutter import gram_matrix
from varsfusi.evaluation.timing import seconds
from varsfusi.kernels import loading
from varsfusi.models.components import decompose

FRAMES, PIXELS = 32, 128 * 128
# Of the plain algorithms. The kernels do with fewer multiplications, and may pass 100%.
_GFLOP = {
    "motion compensation": 232 * FRAMES * PIXELS / 1e9,
    "Gram matrix, in double precision": 4 * FRAMES * (FRAMES + 1) * PIXELS / 1e9,
    "decompose, with that": (4 * (FRAMES + 1) + 16 * FRAMES + 24) * FRAMES * PIXELS / 1e9,
}
_FIRST_IMAGE = (
    "import numpy, varsfusi; varsfusi.load_reconstructor('rt')(numpy.ones((32, 128, 128), 'c8'), 500)"
)


@contextmanager
def _path(name: str) -> Iterator[None]:
    os.environ[loading.VARIABLE] = name
    try:
        yield
    finally:
        del os.environ[loading.VARIABLE]


def _median_ms(jobs: dict[Any, Callable[[], object]], path: str) -> dict[Any, float]:
    with _path(path), torch.no_grad():
        rounds = [{name: seconds(job, 8) for name, job in jobs.items()} for _ in range(5)]
    return {name: 1e3 * float(np.median([timings[name] for timings in rounds])) for name in jobs}


def stages(*_: object) -> None:
    window = torch.from_numpy(varsfusi.simulate_recording()[0][:FRAMES].copy())
    model: Any = varsfusi.load_reconstructor("rt")
    rate = torch.tensor([500.0])
    inputs = decompose(window[None], rate)[:3]
    with FlopCounterMode(display=False) as counter, _path("torch"):
        model.network(*inputs)
    gflop = _GFLOP | {"network": counter.get_total_flops() / 1e9}
    calls: list[Callable[[], object]] = [
        partial(varsfusi.compensate_motion, window),
        partial(gram_matrix, window.flatten(1)),
        partial(decompose, window[None], rate),
        partial(model.network, *inputs),
    ]
    jobs = dict(zip(gflop, calls, strict=True))
    jobs |= {"SVD, 32 frames": partial(varsfusi.power_doppler, window, 3)}
    compiled, plain = _median_ms(jobs, "compiled"), _median_ms(jobs, "torch")
    gflop_ms = product_gflops() / 1e3
    for name, time_ms in compiled.items():
        share = f", {gflop[name] / time_ms / gflop_ms:.0%} of that rate" if name in gflop else ""
        report(name, f"{time_ms:.1f} ms, {plain[name] / time_ms:.1f}x torch's path{share}")
    for path in ("compiled", "torch"):
        with _path(path):
            started = time.perf_counter()
            subprocess.run([sys.executable, "-c", _FIRST_IMAGE], check=True)
        report(f"start to first image, {path}", f"{time.perf_counter() - started:.1f} s")
