"""`make bench`: the speed figures, as ratios within one run. Run it on an idle machine.

The part `short` holds the real-time figures, and takes about a minute.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # as the command does; torch reads it when it loads
# These keep NumPy from its best kernel, which would flatter every ratio. It reads them when it loads.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import numpy as np
import torch
from threadpoolctl import threadpool_info

import varsfusi
from scripts.analysis_speed import analysis
from scripts.decoding_speed import decoding
from scripts.measure import median_seconds, peak_bytes, product_gflops, report, run_command
from scripts.realtime_speed import stages
from scripts.series_speed import length, motion
from varsfusi.evaluation.timing import seconds
from varsfusi.kernels import loading
from varsfusi.models.base import Reconstructor, Window
from varsfusi.models.varsfusi import VarsFusi

RANK, FRAMES, PLANES = 30, 32, 16
NETWORK_GFLOP = 207
_PEER = """
import sys, timeit, numpy
from confusius.iq.process import compute_power_doppler_volume
block = numpy.load(sys.argv[1])[:, None]
print(numpy.median(timeit.repeat(lambda: compute_power_doppler_volume(block, low_cutoff=30), number=1, repeat=7)))
"""


def direct_power(block: np.ndarray) -> np.ndarray:
    left, values, right = np.linalg.svd(block.reshape(len(block), -1).T, full_matrices=False)
    blood = (left[:, RANK:] * values[RANK:]) @ right[RANK:]
    return np.mean(np.abs(blood) ** 2, axis=1).reshape(block.shape[1:])


def _seconds_when_settled(work: Callable[[], object], repeats: int) -> np.ndarray:
    """After half a second of the same work: the threads of the library that ran before spin on for a while."""
    settled = time.perf_counter() + 0.5
    while time.perf_counter() < settled:
        work()
    return seconds(work, repeats)


def _doppler(model: Reconstructor, block: np.ndarray) -> float:
    """Returns the seconds of `power_doppler`."""
    rounds = [  # in turns, since a shared machine's speed drifts
        (
            _seconds_when_settled(lambda: model(block[:FRAMES], 500), 60),
            _seconds_when_settled(lambda: varsfusi.power_doppler(block, RANK), 5),
            _seconds_when_settled(lambda: direct_power(block), 1),
        )
        for _ in range(4)
    ]
    times, *others = (np.concatenate(parts) for parts in zip(*rounds, strict=True))
    ours, direct = map(np.median, others)
    error = np.abs(varsfusi.power_doppler(block, RANK) / direct_power(block.astype(complex)) - 1).max()
    report("NumPy's SVD, 300 frames", f"{1e3 * direct:.0f} ms")
    for name, value in (("median", np.median(times)), ("99th percentile", np.quantile(times, 0.99))):
        report(f"rt, 32 frames, {name}", f"{1e3 * value:.1f} ms, {direct / value:.1f}x NumPy's SVD")
    report("power_doppler, 300 frames", f"{1e3 * ours:.0f} ms, {direct / ours:.1f}x, error {error:.0e}")
    return float(ours)


def _save_blocks(block: np.ndarray, count: int, path: Path) -> None:
    blocks = np.lib.format.open_memmap(path, "w+", block.dtype, (count, *block.shape))
    blocks[:] = block
    blocks.flush()


def _overhead(model: Reconstructor, block: np.ndarray, folder: Path) -> None:
    """What one more image costs: the difference of a long and a short recording leaves out a run's start."""
    few, many = 3, 18  # both have as many blocks compared with SVD
    for count in (few, many):
        _save_blocks(block, count, folder / f"{count}.npy")

    def run(count: int, output: str) -> float:
        started, source = time.perf_counter(), folder / f"{count}.npy"
        with warnings.catch_warnings(action="ignore"):  # of the unknown pixel size
            varsfusi.reconstruct(
                source, folder / output, method=model, frames=FRAMES, frame_rate_hz=500, overwrite=True
            )
        return time.perf_counter() - started

    windows = [block[start : start + FRAMES] for start in range(0, len(block) - FRAMES + 1, FRAMES)]
    alone = np.median(_seconds_when_settled(lambda: [model(iq, 500) for iq in windows], 7)) / len(windows)
    for suffix in (".nii", ".nii.gz"):
        shorter, longer = np.min([[run(count, f"out{suffix}") for count in (few, many)] for _ in range(2)], 0)
        each = (longer - shorter) / ((many - few) * len(windows))
        figure = f"{1e3 * each:.1f} ms, {each / alone - 1:+.0%} on the model's {1e3 * alone:.1f} ms"
        report(f"reconstruct to {suffix}, each further image", figure)


def short(peer: str | None, folder: Path) -> None:
    block, model = varsfusi.simulate_recording()[0], varsfusi.load_reconstructor("rt")
    ours = _doppler(model, block)
    volume = np.repeat(block[:FRAMES, :, None], PLANES, axis=2)
    volume_s = np.median(_seconds_when_settled(lambda: model.volume(volume, 500), 5))
    report(f"rt, a volume of {PLANES} planes", f"{1e3 * volume_s:.0f} ms")
    _overhead(model, block, folder)
    if peer is None:
        report("ConfUSIus", "not timed; give --peer PYTHON")
        return
    np.save(folder / "block.npy", block)
    theirs = float(subprocess.check_output([peer, "-c", _PEER, folder / "block.npy"]))
    report("ConfUSIus, 300 frames", f"{1e3 * theirs:.0f} ms; power_doppler is {theirs / ours:.1f}x faster")


def _processor_seconds(work: Callable[[], object], repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        work()
    return time.process_time() - start


def high_pass(*_: object) -> None:
    """What it adds to an SVD image, in processor time."""
    block = varsfusi.simulate_recording()[0]
    cases = [(300, varsfusi.ClutterFilter(RANK, high_pass_hz=cutoff_hz)) for cutoff_hz in (15, 25)]
    cases += [(200, varsfusi.ClutterFilter.preset("nunez-elizalde"))]
    cases += [(32, varsfusi.ClutterFilter(3, high_pass_hz=15))]
    for frames, settings in cases:
        works = [
            partial(own.power, block[:frames], 500) for own in (settings, replace(settings, high_pass_hz=0))
        ]
        rounds = np.array([[_processor_seconds(work, 300 // frames) for work in works] for _ in range(8)])
        ratio = np.median(rounds[1:, 0] / rounds[1:, 1])  # the first round warms up
        report(
            f"{settings.high_pass_hz:g} Hz high-pass, {frames} frames", f"{ratio:.2f}x the time without it"
        )


def _full_width(frames: np.ndarray) -> tuple[float, float, int]:
    model = VarsFusi().eval()
    frames = frames / np.abs(frames).mean()
    forward = median_seconds(lambda: model(frames, 500), 5)
    optimizer = torch.optim.Adam(model.train().parameters(), 1e-4, weight_decay=1e-5)

    def step() -> None:
        optimizer.zero_grad()
        image = model.power(Window(torch.from_numpy(frames[None]), torch.tensor([500.0])))
        (image.square().mean() + image.abs().mean()).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 5.0)
        optimizer.step()

    return forward, median_seconds(step, 3), peak_bytes()


def network(*_: object) -> None:
    block = varsfusi.simulate_recording()[0]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:  # for a peak of its own
        forward, step, peak = pool.submit(_full_width, block[:32]).result()
    rate = product_gflops()
    report("VARS-fUSI forward", f"{forward:.2f} s, {NETWORK_GFLOP / forward / rate:.0%} of that rate")
    report("VARS-fUSI training step", f"{step:.1f} s, {step / forward:.2f}x forward, {peak / 1e9:.2f} GB")


def scaling(_: str | None, folder: Path) -> None:
    block, results = varsfusi.simulate_recording()[0], []
    for count in (10, 100):
        _save_blocks(block, count, folder / "iq.npy")
        flags = ["-o", folder / f"{count}.nii.gz", "--frame-rate", 500, "--pixel-size", 0.1]
        results.append(run_command("reconstruct", folder / "iq.npy", *flags))
        report(f"reconstruct, {count} blocks", f"{results[-1][0]:.1f} s, {results[-1][1] / 1e6:.0f} MB")
    duration, memory = np.divide(results[1], results[0])
    report("ten times the blocks", f"{duration:.1f}x the time, {memory - 1:+.1%} memory")


def main() -> None:
    parts = {
        part.__name__: part
        for part in (short, high_pass, stages, network, scaling, decoding, analysis, motion, length)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--peer", metavar="PYTHON", help="the interpreter of an environment with ConfUSIus")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}")
    loading.load()
    blas = {pool["architecture"] for pool in threadpool_info() if "architecture" in pool} or {"unknown"}
    print(f"Simulated data, {torch.get_num_threads()} CPU threads, BLAS kernel {', '.join(sorted(blas))}")
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](arguments.peer, Path(folder))


if __name__ == "__main__":
    main()
