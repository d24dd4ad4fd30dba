"""The GLM's speed and `analyze`'s memory, on a run of 150 x 256 x 2530. Part of `make bench`."""

import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

from scripts.measure import median_seconds, report, run_command
from varsfusi.analysis.design import drift_regressors, task_regressors
from varsfusi.analysis.run.ar1_glm import fit_ar1_glm
from varsfusi.series.opening import open_series
from varsfusi.simulation.series import Brain, SimulatedRun

_PEER = """
import sys, timeit, numpy, pandas
from confusius.glm import FirstLevelModel
from confusius.io import load
run, design = load(sys.argv[1]).compute(), pandas.DataFrame(numpy.load(sys.argv[2])).add_prefix("x")
design.index = run["time"].values
for noise in ("ols", "ar1"):
    fit = lambda: FirstLevelModel(noise_model=noise).fit(run, design_matrices=design).compute_contrast("x0")
    print(numpy.median(timeit.repeat(fit, number=1, repeat=3)))
"""


def _study(run: SimulatedRun, root: Path) -> Path:
    run.write(path := root / "sub-01/fusi/sub-01_task-visual_pwd.nii")
    return path


def _glm(path: Path, run: SimulatedRun, peer: str | None) -> None:
    series = open_series(path)
    values, times_s = series.read().reshape(len(series), -1), series.centres_s()
    task, drifts = (
        task_regressors(run.task.events, times_s, "gamma").to_numpy(),
        drift_regressors(times_s, 128),
    )
    np.save(design := path.with_name("design.npy"), np.column_stack([task, drifts]))
    theirs = subprocess.check_output([peer, "-c", _PEER, path, design]).split() if peer else []
    for ar1 in (False, True):
        ours = median_seconds(lambda ar1=ar1: fit_ar1_glm(values, task, drifts, ar1=ar1).test, 3)  # type: ignore[misc]
        beside = (
            f"; ConfUSIus takes {float(theirs[ar1]):.2f} s, {float(theirs[ar1]) / ours:.1f}x that"
            if theirs
            else ""
        )
        report(f"GLM, {'AR(1)' if ar1 else 'least squares'}", f"{ours:.2f} s{beside}")


def analysis(peer: str | None, folder: Path) -> None:
    _study(SimulatedRun.draw(Brain.draw((16, 16), "visual", 0.1), "visual", 4, 0), folder / "tiny")
    start_up = run_command("analyze", folder / "tiny", "-o", folder / "tiny-out")[1]
    run = SimulatedRun.draw(Brain.draw((150, 256), "visual", 0.1), "visual", 42, 0)
    first = _study(run := replace(run, period_s=1 / 4.65, count=2530), folder / "study")
    _glm(first, run, peer)
    size, files = first.stat().st_size, list(first.parent.glob("sub-*"))
    for count in (1, 10):
        for name in (f"sub-{number:02}" for number in range(2, count + 1)):
            (copy := folder / "study" / name / "fusi").mkdir(parents=True)
            for file in files:
                os.link(file, copy / file.name.replace("sub-01", name))
        duration, peak = run_command("analyze", folder / "study", "-o", folder / f"out-{count}")
        beyond = f"{(peak - start_up) / size:.2f}x a run beyond a tiny study's {start_up / 1e9:.2f} GB"
        report(
            f"analyze, {count} run(s) of {size / 1e6:.0f} MB",
            f"{duration:.0f} s, {peak / 1e9:.2f} GB: {beyond}",
        )
