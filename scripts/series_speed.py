"""Motion correction beside ConfUSIus's, and how the analyses of a series scale. Part of `make bench`."""

import subprocess
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import varsfusi
from scripts.measure import median_seconds, report, run_command
from varsfusi.simulation.series import Brain, SimulatedRun

_PEER = """
import sys, timeit
from confusius.io import load
from confusius.registration import register_volumewise
run = load(sys.argv[1]).compute()
fit = lambda jobs: register_volumewise(run, n_jobs=jobs, transform="rigid", show_progress=False)
print(min(timeit.timeit(lambda: fit(jobs), number=1) for jobs in (1, 2, 2)))
"""
_EVERYTHING = """
motion: {correction: rigid, confounds: true, scrub_mm: 0.1}
mask: {brain: auto}
denoise: {compcor: 3}
glm: {contrasts: {more: a - b}, f_tests: {any: "a, b"}, fir_bin_s: 2, trial_maps: true}
"""
_SHAPE, _IMAGES = (128, 128), 400


def motion(peer: str | None, folder: Path) -> None:
    rng, power = np.random.default_rng(0), Brain.draw(_SHAPE, "blocks", 0).power
    shifts = rng.normal(0, 1, (50, 2))
    images = np.array([ndimage.shift(power, shift, mode="nearest").clip(power.min()) for shift in shifts])
    series = varsfusi.DopplerSeries.from_array(
        (images * rng.lognormal(0, 0.05, images.shape)).astype(np.float32),
        image_period_s=0.5,
        pixel_size_mm=0.1,
    )
    errors = varsfusi.correct_motion(series).parameters.filter(like="shift").to_numpy() / 0.1 - shifts
    report("planted shifts", f"off by at most {np.abs(errors - np.median(errors, 0)).max():.3f} voxels")

    def corrected(kind: str) -> np.ndarray:
        return varsfusi.correct_motion(series, correction=kind).series.read()

    ours = {kind: median_seconds(partial(corrected, kind), 3) for kind in ("rigid", "nonrigid")}
    for kind, duration in ours.items():
        report(f"{kind} correction of {len(series)} images", f"{duration:.2f} s")
    if peer is not None:
        theirs = float(subprocess.check_output([peer, "-c", _PEER, series.save(folder / "run.nii")]))
        report(
            "ConfUSIus, rigid, the best of 1 and 2 jobs",
            f"{theirs:.1f} s, {theirs / ours['rigid']:.1f}x ours",
        )


def _costs(folder: Path, shape: tuple[int, int], images: int) -> tuple[dict[str, tuple[float, int]], int]:
    """Each command's seconds and peak bytes, and the run's bytes."""
    run = SimulatedRun.draw(Brain.draw(shape, "blocks", 0.1), "blocks", images // 45, 0)
    replace(run, period_s=0.5, count=images).write(path := folder / "study/sub-01/fusi/sub-01_task-a_pwd.nii")
    (folder / "all.yaml").write_text(_EVERYTHING)
    prepared = ["--motion", "rigid", "--mask", "auto"]
    commands: dict[str, list[object]] = {
        "motion": [path, "-o", folder / "still.nii"],
        "analyze": [folder / "study", "-o", folder / "analysis", "--pipeline", folder / "all.yaml"],
        "connectivity": [path, "-o", folder / "connectivity", *prepared],
        "networks": [path, "-o", folder / "networks", *prepared],
        "decode": [path, "-o", folder / "decode", *prepared, "--folds", 4],
    }
    return {name: run_command(name, *words) for name, words in commands.items()}, path.stat().st_size


def length(_: str | None, folder: Path) -> None:
    tiny, short = _costs(folder / "tiny", (24, 24), _IMAGES)[0], _costs(folder / "short", _SHAPE, _IMAGES)[0]
    long, size = _costs(folder / "long", _SHAPE, 10 * _IMAGES)
    for name, (duration, peak) in long.items():
        memory = (
            f"{(peak - tiny[name][1]) / size:.2f}x the run beyond a tiny one's {tiny[name][1] / 1e9:.2f} GB"
        )
        report(
            f"{name}, {size / 1e6:.0f} MB",
            f"{duration:.0f} s, {duration / short[name][0]:.1f}x a tenth's; {memory}",
        )
