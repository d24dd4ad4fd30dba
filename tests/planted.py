"""Small runs with a planted response, stored in any orientation."""

import json
from itertools import permutations, product

import nibabel
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from varsfusi.analysis.pipeline import pipeline_from
from varsfusi.analysis.study.analysing import Study
from varsfusi.signals.haemodynamics import gamma_response

ORIENTATIONS = [
    np.c_[order, signs] for order in permutations(range(3)) for signs in product((1, -1), repeat=3)
]
ONSETS = 8 + 16 * np.arange(5.0)
CENTRES = 0.25 + 0.5 * np.arange(180)
AFFINE = np.array([[0.1, 0, 0, -1], [0, 0.12, 0, 2], [0, 0, 0.4, 0.5], [0, 0, 0, 1]])
PATCH = (slice(2, 7), slice(4, 9))  # lateral, depth
PLAIN = {"glm": {"noise": "ols", "drift_s": 0}, "registration": {"kind": "none"}}


def response(times_s, duration_s=4.0, onsets=ONSETS):
    return sum(gamma_response(times_s - onset, duration_s) for onset in onsets)


def images(course, seed=0, planes=1, vessels=0, noise=0.01):
    """(lateral, depth, elevation, time), with `course` as the fractional change in PATCH."""
    field = gaussian_filter(np.random.default_rng(vessels).normal(size=(20, 16, planes)), 1)
    change = np.random.default_rng(seed + 100).normal(0, noise, (*field.shape, np.shape(course)[-1]))
    change[PATCH] += course
    return (np.exp(field / field.std())[..., None] * (1 + change)).astype(np.float32)


def save(path, values, affine=AFFINE, orientation=ORIENTATIONS[0]):
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(values, affine).as_reoriented(orientation), path)
    return path


def put_run(root, name, values, sidecar=None, events=None, **placement):
    subject, *_ = parts = name.split("_")
    folder = root / subject / (parts[1] if parts[1].startswith("ses-") else "") / "fusi"
    path = save(folder / f"{name}_pwd.nii", values, **placement)
    (folder / f"{name}_pwd.json").write_text(json.dumps(sidecar or {"RepetitionTime": 0.5}))
    table = pd.DataFrame({"onset": ONSETS, "duration": 4.0, "trial_type": "a"} | (events or {}))
    table.to_csv(folder / f"{name}_events.tsv", sep="\t", index=False)
    return path


def analysed(root, settings=PLAIN, report=False):
    study = Study(root, root / "derivatives", pipeline_from(settings, root), 1)
    study.analyse(report=report)
    return study


def in_world(path):
    """A NIfTI file's values along the world's axes."""
    return nibabel.as_closest_canonical(nibabel.load(path)).get_fdata()


def effect(root, pattern="sub-*/**/*task-a_contrast-a_stat-effect*"):
    return [in_world(path)[PATCH].mean() for path in sorted((root / "derivatives").glob(pattern))]
