"""How well the commands recover what the simulator planted: python -m scripts.planted_truth [PART...]"""

import sys
import tempfile
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd

from scripts.measure import report, run_command
from varsfusi.analysis.study.template import displacement_voxels
from varsfusi.bmi.replay import trials_to_significance
from varsfusi.signals.registration import register
from varsfusi.signals.statistics import correlations, dice
from varsfusi.signals.transform import Image, Transform, read_image
from varsfusi.simulation.series import Brain

SEED = 20  # no test or default uses it


def _t_maps(results: Path, truth: Path) -> np.ndarray:
    name = truth.name.removesuffix("_truth.npz")
    return np.array(
        [
            read_image(next(results.rglob(f"{name}_contrast-{condition}_stat-t_*"))).values
            for condition in "ab"
        ]
    )


def study(folder: Path) -> None:
    run_command("simulate", "-o", folder / "study", "--seed", SEED)
    run_command("analyze", folder / "study", "-o", folder / "study-out")
    truths = sorted(folder.glob("study/derivatives/truth/*.npz"))
    overlaps = [
        dice(_t_maps(folder / "study-out", path) > 3.1, np.load(path)["maps"] > 0.05) for path in truths
    ]
    report("Dice at t > 3.1, 8 runs", f"{np.mean(overlaps):.2f}, at least {min(overlaps):.2f}")
    quality = pd.read_csv(folder / "study-out/quality.csv")
    planted = np.concatenate([np.isin(range(12), np.load(path)["burst_trials"]) for path in truths])
    report("bursts rejected", f"{np.sum(~quality['accepted'][planted])} of {planted.sum()}")
    report("clean trials kept", f"{quality['accepted'][~planted].sum()} of {np.sum(~planted)}")


def registration(_: Path) -> None:
    rng = np.random.default_rng(SEED)
    for shape in ((64, 64), (48, 16, 48)):
        errors = []
        for animal in range(8):
            brain = Brain.draw(shape, "blocks", 0, SEED, animal)
            movement = Transform.in_plane(*rng.choice([-1, 1], 3) * [shape[0] / 100, shape[-1] / 100, 5])
            moving, fixed = (
                Image(placed.power * rng.lognormal(0, 0.05, shape), placed.pixel_size_mm)
                for placed in (brain.moved(movement), brain)
            )
            errors.append(displacement_voxels(register(moving, fixed).transform, movement.inverse(), fixed))
        report(
            f"10% and 5 degrees, {shape}", f"the worst corner of 8 brains is off by {max(errors):.2f} voxels"
        )


def recovery(slices: Path, maps: Path) -> np.ndarray:
    """(networks, slices): each planted network's correlation with the one component that fits it best overall."""
    found = np.asarray(nibabel.Nifti1Image.from_filename(maps).dataobj).transpose(2, 3, 1, 0)
    planted = [np.load(path)["maps"] for path in sorted(slices.glob("*_truth.npz"))]
    pairs = zip(planted, found, strict=False)
    scores = np.stack(
        [correlations(one.reshape(len(one), -1), other.reshape(len(other), -1)) for one, other in pairs], -1
    )
    return scores[np.arange(len(scores)), scores.mean(-1).argmax(1)]


def networks(folder: Path) -> None:
    run_command("simulate", "-o", folder / "slices", "--kind", "slices", "--seed", SEED)
    duration, _ = run_command("networks", folder / "slices", "-o", folder / "out")
    for method in ("ica", "iva-g"):
        scores = recovery(folder / "slices", folder / f"out/{method}_maps.nii.gz")
        report(f"{method}, 4 networks in 6 slices", f"r = {scores.mean():.3f}, at least {scores.min():.3f}")
    report("networks", f"{duration:.0f} s")


def pretraining(folder: Path) -> None:
    for animal in range(4):
        common = [
            "--task",
            "saccade",
            "--response",
            0.03,
            "--trials",
            60,
            "--seed",
            SEED,
            "--animal",
            animal,
            "--overwrite",
        ]
        run_command("simulate", "-o", folder / "one.nii", *common)
        run_command("simulate", "-o", folder / "two.nii", *common, "--session", 1, "--shift", "0.5,-0.4,4")
        reached = []
        for flags in ([], ["--pretrain", folder / "one.nii"]):
            run_command("bmi", "replay", folder / "two.nii", "-o", folder / "out", "--overwrite", *flags)
            reached.append(trials_to_significance(pd.read_csv(folder / "out/replay.csv")))
        report(
            f"trials to significance, animal {animal}", f"{reached[0]} alone, {reached[1]} with pretraining"
        )


def main(*names: str) -> None:
    parts = {part.__name__: part for part in (study, registration, networks, pretraining)}
    print("All data are simulated.")
    for name in names or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
