"""Maps and labels in NIfTI files that say what they show: to other programs by their header, and by a sidecar."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.io.atomic import write_json
from varsfusi.io.bids import sidecar_path
from varsfusi.io.formats.nifti import Intent, write_nifti
from varsfusi.io.grid import Grid

ENDING = "_statmap.nii.gz"
ANATOMY = "anatomy.nii.gz"
"""A folder's mean image, over which its maps are drawn."""

# By statistic: NIfTI's name for it, and how many degrees of freedom that takes.
_INTENTS = {
    "t": ("t test", 1),
    "F": ("f test", 2),
    "r": ("correlation", 1),
    "z": ("z score", 0),
    **dict.fromkeys(("p", "q"), ("p value", 0)),
    **dict.fromkeys(("effect", "variance", "mean", "median", "weight"), ("estimate", 0)),
    **dict.fromkeys(("accuracy", "angular error"), ("estimate", 0)),
}

Freedom = tuple[float, ...]
"""The degrees of freedom of a test: one for t and two for F. It is empty if they differ between voxels."""


def intent_of(statistic: str, freedom: Freedom = ()) -> Intent:
    """Unknown degrees of freedom are 0 in the header."""
    name = statistic.partition(",")[0]  # without a unit, since the header holds 16 characters
    code, count = _INTENTS.get(name, ("none", 0))
    return Intent(code, freedom if len(freedom) == count else (0,) * count, name if code != "none" else "")


def _about(names: Sequence[str], grid: Grid, simulated: bool, freedom: Freedom) -> dict[str, Any]:
    about: dict[str, Any] = {"Maps": list(names), "Simulated": simulated}
    if any(freedom):
        about["DegreesOfFreedom"] = [float(count) for count in freedom]
    if not grid.has_size or grid.is_placed:  # the identity may be a size, or stand for none
        about["VoxelSizeKnown"] = grid.has_size
    return about


def write_maps(
    path: Path,
    maps: np.ndarray,
    statistic: str,
    names: Sequence[str],
    grid: Grid,
    simulated: bool,
    freedom: Freedom = (),
) -> list[Path]:
    """(maps, z, [y,] x), laid out as the `grid`. A single one has no fourth axis. Returns the file and its sidecar."""
    intent = intent_of(statistic, freedom)
    write_nifti(path, maps, maps.shape, grid, None, len(maps) > 1, intent)
    about = _about(names, grid, simulated, intent.parameters)
    write_json(sidecar_path(path), {"Statistic": statistic} | about)
    return [path, sidecar_path(path)]


def write_test_maps(
    base: Path, maps: dict[str, np.ndarray], name: str, grid: Grid, simulated: bool, freedom: Freedom
) -> list[Path]:
    """One test's maps by statistic, as `<base>_stat-S_statmap.nii.gz`. Returns all files.

    They inherit one sidecar, `<base>_statmap.json`, so that a pattern such as `*_stat-t_*` finds only images.
    """
    paths = [base.with_name(f"{base.name}_stat-{statistic}{ENDING}") for statistic in maps]
    for path, (statistic, values) in zip(paths, maps.items(), strict=True):
        write_nifti(path, [values], (1, *grid.shape), grid, None, False, intent_of(statistic, freedom))
    sidecar = sidecar_path(base.with_name(f"{base.name}{ENDING}"))
    write_json(sidecar, _about([name], grid, simulated, freedom))
    return [*paths, sidecar]


def write_labels(path: Path, labels: np.ndarray, affine: np.ndarray | Grid | None) -> None:
    """A mask or a label image, in the smallest integer type that all programs read."""
    dtype = next(
        kind
        for kind in (np.uint8, np.int16, np.int32)
        if np.iinfo(kind).min <= int(labels.min()) and int(labels.max()) <= np.iinfo(kind).max
    )
    write_nifti(path, [labels], (1, *labels.shape), affine, series=False, intent=Intent("label"), dtype=dtype)
