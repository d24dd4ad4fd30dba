"""Draw the manual's pictures from simulated data: python -m scripts.manual_pictures [NAME...]

comparison.png and duration.png are the benchmark's, and app.png is a screenshot by tests/app.
"""

import io
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import varsfusi
from scripts.measure import run_command
from varsfusi.analysis.study.map_view import MapView
from varsfusi.reporting.courses import course_figure
from varsfusi.reporting.figures import figure_bytes
from varsfusi.reporting.images import comparison
from varsfusi.reporting.overview import block_figure
from varsfusi.simulation.series import Brain, SimulatedRun

IMAGES = Path(__file__).parents[1] / "docs/images"
Pictures = Iterator[tuple[str, Figure | Path]]


def keep(name: str, picture: Figure | Path) -> None:
    png = picture.read_bytes() if isinstance(picture, Path) else figure_bytes(picture)
    Image.open(io.BytesIO(png)).convert("RGB").save(IMAGES / f"{name}.png", optimize=True)


def reconstruction(_: Path) -> Pictures:
    recording = varsfusi.simulate_recording(seed=20, blocks=1)
    block, size = recording[0], recording.acquisition.pixel_size_mm
    methods = {"Tuned SVD": "svd_tuned", "VARS-fUSI (bundled, narrow)": "vars", "rt": "rt"}
    images = {
        f"{name}\n32 frames": varsfusi.reconstruct(recording, method=method, frames=32)[0]
        for name, method in methods.items()
    }
    figure = comparison(varsfusi.power_doppler(block), images, "A simulated mouse", False, 30, 2.4, size)
    figure.axes[0].title.set_text("Reference: SVD\n300 frames")
    yield "overview", figure
    yield "info", block_figure(recording, square=False)
    working = varsfusi.simulate_recording(
        task="visual", trials=5, response=0.5, shape=(64, 64), block_frames=32, block_period_s=0.5
    )
    yield "series", varsfusi.reconstruct(working).plot()


def finetune(folder: Path) -> Pictures:
    yield "finetune", varsfusi.finetune("shifted", output_dir=folder).plot()


def study(folder: Path) -> Pictures:
    run_command("simulate", "-o", folder / "study", "--subjects", 6, "--runs", 1, "--seed", 20)
    pipeline = {"glm": {"contrasts": {"a - b": "a - b"}}, "denoise": {"compcor": 2}}
    result = varsfusi.analyze(folder / "study", folder / "out", pipeline=pipeline)
    yield "analysis", result.folder / "figures/01-main-result.png"
    yield (
        "map",
        MapView(result.folder / "group/contrast-a_desc-onesample_stat-t_statmap.nii.gz").map_figure(4),
    )
    yield "connectivity", varsfusi.connectivity(folder / "study", folder / "connected").plot()


def series(_: Path) -> Pictures:
    run = SimulatedRun.draw(Brain.draw((48, 48), "blocks", 0.1), "blocks", 24, 0)
    recorded, inside = run.series(), run.brain.maps[0] > 0
    courses = [
        pd.DataFrame({"time_s": bins.centres_s(), "mean": bins[:][:, inside].mean(1), "trial_type": name})
        for name, bins in varsfusi.fit_glm(recorded).fir(1.0).items()
    ]
    table = pd.concat(courses).assign(region="a region that answers a (simulated)", sem=0.0)
    yield "fir", course_figure(table, "change, %", 8.0)
    rng = np.random.default_rng(0)
    shifts = np.repeat(rng.normal(0, 0.5, (20, 2)) * (rng.random((20, 1)) < 0.4), 12, axis=0)
    moved = [
        ndimage.shift(image, shift, mode="nearest") for image, shift in zip(recorded, shifts, strict=False)
    ]
    moving = varsfusi.DopplerSeries.from_array(
        np.clip(moved, recorded[0].min(), None),
        image_period_s=0.5,
        pixel_size_mm=0.1,
        metadata={"Simulated": True},
    )
    yield "motion", varsfusi.correct_motion(moving).plot()


def decoding(folder: Path) -> Pictures:
    flags = ["--task", "saccade", "--shape", 48, "--response", 0.04, "--trials", 60]
    run_command("simulate", "-o", folder / "saccades.nii", *flags)
    yield "decoding", varsfusi.decode(folder / "saccades.nii").plot()
    run_command("bmi", "replay", folder / "saccades.nii", "-o", folder / "replayed")
    yield "bmi", folder / "replayed/accuracy.png"


def networks(folder: Path) -> Pictures:
    run_command("simulate", "-o", folder / "slices", "--kind", "slices", "--slices", 3, "--seed", 20)
    yield "networks", varsfusi.find_networks(folder / "slices", methods="ica", components=5).plot()


def main(*names: str) -> None:
    parts: dict[str, Callable[[Path], Pictures]] = {
        part.__name__: part for part in (reconstruction, finetune, study, series, decoding, networks)
    }
    for name in names or parts:
        with tempfile.TemporaryDirectory() as folder:
            for picture in parts[name](Path(folder)):
                keep(*picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
