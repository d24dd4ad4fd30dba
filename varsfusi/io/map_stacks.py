"""Maps in a NIfTI file, with a sidecar that says what they show, so that `varsfusi plot` can draw them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from varsfusi.io.atomic import write_json
from varsfusi.io.bids import sidecar_path
from varsfusi.io.formats.nifti import write_nifti
from varsfusi.io.grid import Grid

ANATOMY = "anatomy.nii.gz"
"""A folder's mean image, over which its maps are drawn."""


def describe_maps(path: Path, statistic: str, names: Sequence[str], grid: Grid, simulated: bool) -> None:
    about = {"Statistic": statistic, "Maps": list(names), "VoxelSizeKnown": grid.affine is not None}
    write_json(sidecar_path(path), about | {"Simulated": simulated})


def write_maps(
    path: Path, maps: np.ndarray, statistic: str, names: Sequence[str], grid: Grid, simulated: bool
) -> None:
    """(maps, z, [y,] x), laid out as the `grid`. A single one has no fourth axis."""
    write_nifti(path, maps, maps.shape, grid, None, len(maps) > 1)
    describe_maps(path, statistic, names, grid, simulated)
