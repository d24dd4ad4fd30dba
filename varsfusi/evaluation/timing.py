"""How long an image takes: to collect its frames, and to compute it."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import torch

from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import REFERENCE

_REPEATS = 7


def seconds(work: Callable[[], object], repeats: int) -> np.ndarray:
    """Each of `repeats` calls' duration, after one to warm up."""
    work()
    times = [time.perf_counter()]
    for _ in range(repeats):
        work()
        times.append(time.perf_counter())
    return np.diff(times)


def time_methods(methods: list[Method], source: Source, sampling: Sampling) -> pd.DataFrame:
    """A row per method, and one for the reference on the same device. Processing is from NumPy to NumPy."""
    block = source.frames(source.blocks[0])
    frames = sampling.select(len(block))
    total = len(block)
    device = methods[0].model.device

    def reference() -> np.ndarray:
        return source.steady_filter.power(torch.from_numpy(block).to(device), source.frame_rate_hz).numpy(
            force=True
        )

    jobs: list[tuple[str, int, int, Callable[[], object]]] = [(REFERENCE, total, total, reference)]
    for method in methods:
        if not method.refusal(sampling.frames):
            method.calibrate([source.reference(source.blocks[0], block)])
            count, step = (total, 1) if method.model.needs_block else (sampling.frames, frames.step)
            jobs.append((method.label, count, count * step, partial(method.image, source, block, frames)))
    rows = [
        (label, count, 1e3 * span / source.frame_rate_hz, 1e3 * np.median(seconds(work, _REPEATS)))
        for label, count, span, work in jobs
    ]
    table = pd.DataFrame(rows, columns=["method", "frames", "collection_ms", "processing_ms"])
    return table.assign(
        device=str(device),
        pixels=" x ".join(map(str, block.shape[1:])),
        simulated=source.recording.acquisition.simulated,
        conditioning=table["method"].map({method.label: method.model.conditioning for method in methods}),
    )
