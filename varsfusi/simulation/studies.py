"""Simulated studies and slices on disk, with their planted truth."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from varsfusi.errors import InputError
from varsfusi.io.atomic import claim_folder, refuse_existing, write_json
from varsfusi.io.bids import sidecar_path
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.grid import grid_affine
from varsfusi.io.made_by import DATASET_ENTRY
from varsfusi.io.map_stacks import write_labels
from varsfusi.io.tables import write_table
from varsfusi.signals.transform import Transform
from varsfusi.simulation.fields import smooth_field
from varsfusi.simulation.files import companions, write_truth
from varsfusi.simulation.physiology import draw_peak_s
from varsfusi.simulation.presets import preset_scene
from varsfusi.simulation.series import Brain, SimulatedRun, slow_noise
from varsfusi.simulation.tasks import design, disk_regions, draw_task

_SLICE_RATE_HZ = 4.65
_NETWORKS = ("stimulus", "stimulus, late", "spontaneous 1", "spontaneous 2")


def write_series(run: SimulatedRun, path: Path, overwrite: bool) -> list[Path]:
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        raise InputError("is not named like NIfTI", "End the name in .nii.gz or .nii.", path)
    files = [path, sidecar_path(path), *companions(path)]
    for file in files:
        refuse_existing(file, overwrite)
    write_truth(files[-1], conditions=run.task.conditions, maps=run.brain.maps, peak_s=run.task.peak_s)
    run.write(path)
    return files


def _claim(folder: Path, overwrite: bool) -> None:
    is_taken = folder.is_dir() and any(folder.iterdir())
    claim_folder(folder, "files already" if is_taken else None, overwrite)


def _write_atlas(brain: Brain, conditions: tuple[str, ...], folder: Path) -> None:
    """A region for each condition, and the rest in quarters."""
    z, x = np.indices(brain.power.shape)[[0, -1]]
    labels = len(conditions) + 1 + 2 * (z >= len(z) / 2) + (x >= x.shape[-1] / 2)
    labels = np.where(brain.maps.max(0) > 0, brain.maps.argmax(0) + 1, labels)
    names = [f"area {name}" for name in conditions] + [
        "upper left",
        "upper right",
        "lower left",
        "lower right",
    ]
    write_table(folder / "atlas_dseg.tsv", pd.DataFrame({"index": range(1, len(names) + 1), "name": names}))
    write_labels(folder / "atlas_dseg.nii.gz", labels, grid_affine(brain.pixel_size_mm))
    write_map(folder / "atlas_pwd.nii.gz", brain.power, grid_affine(brain.pixel_size_mm))


def write_study(
    folder: Path,
    brain: Brain,
    task: str,
    subjects: int = 4,
    runs: int = 2,
    trials: int = 12,
    seed: int = 0,
    overwrite: bool = False,
    progress: Callable[[], object] = lambda: None,
) -> None:
    """fUSI-BIDS with an atlas. Subjects share their vessels, but not their brightness or the probe's place.

    One trial of each run has a burst. `derivatives/truth` has each run's maps, burst and true transform.
    """
    _claim(folder, overwrite)
    shape = brain.power.shape
    rng = np.random.default_rng([seed, 7])
    field_mm = np.multiply(shape, brain.pixel_size_mm)[[0, -1]]
    names = [f"sub-{number:02}" for number in range(1, subjects + 1)]
    about = {"Name": "A simulated study", "BIDSVersion": "1.10.0", "DatasetType": "raw"}
    write_json(folder / "dataset_description.json", {**about, **DATASET_ENTRY})
    write_table(
        folder / "participants.tsv",
        pd.DataFrame({"participant_id": names, "group": np.resize(["one", "two"], subjects)}),
    )
    _write_atlas(brain, design(task).conditions, folder / "atlas")
    for subject, name in enumerate(names):
        individual = replace(
            brain, power=brain.power * np.exp(0.2 * smooth_field(rng, shape, 3), dtype=np.float32)
        )
        individual = replace(individual, maps=brain.maps * rng.uniform(0.85, 1.15))
        if brain.physiology is not None:
            individual = replace(individual, physiology=replace(brain.physiology, peak_s=draw_peak_s(rng)))
        movement = Transform.in_plane(*rng.uniform(-1, 1, 3) * [*0.05 * field_mm, 3])
        for number in range(1, runs + 1):
            run = SimulatedRun.draw(individual.moved(movement), task, trials, seed, subject, number)
            burst = int(rng.integers(trials))
            path = folder / name / "fusi" / f"{name}_task-{task}_run-{number}_pwd.nii.gz"
            replace(run, bursts_s=(run.task.events["onset"][burst] + 2.0,)).write(path)
            write_truth(
                folder / "derivatives/truth" / companions(path)[1].name,
                conditions=run.task.conditions,
                maps=run.brain.maps,
                peak_s=run.task.peak_s,
                burst_trials=[burst],
                to_atlas=movement.inverse().matrix,
            )
            progress()


def write_slices(
    folder: Path,
    shape: tuple[int, ...],
    response: float = 0.1,
    slices: int = 6,
    trials: int = 30,
    seed: int = 0,
    overwrite: bool = False,
    progress: Callable[[], object] = lambda: None,
    preset: str = "mouse",
) -> None:
    """Neighbouring slices, recorded one after another under the same stimuli, with four networks.

    Each slice has its own vessels and spontaneous activity, and a network moves a little from slice to slice.
    """
    if len(shape) != 2:
        raise InputError(f"expected the shape (z, x) of a slice, found {shape}")
    is_awake = preset_scene(preset).physiology
    _claim(folder, overwrite)
    rng = np.random.default_rng([seed, 8])
    size = 0.08 * np.sqrt(np.prod(shape))
    centres = disk_regions(np.indices(shape)[0] > 0.2 * shape[0], len(_NETWORKS), 1.5 * size, rng)
    blobs = ndimage.gaussian_filter(
        ndimage.binary_erosion(centres, np.ones((1, 3, 3))) * 1.0, (0, size / 3, size / 3)
    )
    task = draw_task("visual", blobs, trials, rng)
    # The first network's path is fixed; each of the others wanders further, which tells them apart for IVA-G.
    steps = (
        rng.normal(size=(slices, len(_NETWORKS), 2)) * size * np.linspace(0.05, 0.3, len(_NETWORKS))[:, None]
    )
    peak_s = draw_peak_s(rng) if is_awake else task.peak_s  # the slices are of one animal
    for number, shifts in enumerate(steps, 1):
        maps = response * np.stack(
            [ndimage.shift(blob, shift, order=1) for blob, shift in zip(blobs, shifts, strict=True)]
        )
        brain = replace(Brain.draw(shape, "visual", 0, seed, number, preset), maps=maps)
        if brain.physiology is not None:
            brain = replace(brain, physiology=replace(brain.physiology, peak_s=peak_s))
        run = SimulatedRun(brain, task, (seed, number), 1 / _SLICE_RATE_HZ, global_noise=0.005).fitted()
        times = run.onsets_s + run.period_s / 2
        spontaneous = 0.4 * slow_noise(rng, 2, len(times), np.exp(-run.period_s / 4))
        courses = np.concatenate([run.task.courses(times), run.task.courses(times - 3), spontaneous])
        path = folder / f"slice-{number}.nii.gz"
        write_truth(companions(path)[1], networks=_NETWORKS, maps=maps, courses=courses, peak_s=peak_s)
        replace(run, courses=courses).write(path)
        progress()
