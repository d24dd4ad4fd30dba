"""A statistic at every voxel."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from varsfusi.errors import InputError, choose
from varsfusi.io.atomic import refuse_existing
from varsfusi.io.bids import sidecar_path
from varsfusi.io.formats.nifti import nifti_image
from varsfusi.io.grid import Grid
from varsfusi.io.map_stacks import Freedom, intent_of, write_maps
from varsfusi.reporting.figures import PICTURE_SUFFIXES, PRINT_DPI, save_figure
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.words import labelled, significance
from varsfusi.signals.statistics import corrected

if TYPE_CHECKING:
    import nibabel


@dataclass(repr=False, eq=False)
class StatMap:
    """Every array is (z, x) or (z, y, x), laid out as the images were. An untested voxel has 0, and NaN for p."""

    name: str
    statistic: str
    """`t`, `F` or `r`."""
    values: np.ndarray
    p: np.ndarray
    """Two-sided for t and r, and adjusted by `correction`."""
    anatomy: np.ndarray
    """The mean image."""
    grid: Grid
    effect: np.ndarray | None = None
    """In percent of each voxel's mean; for signed images, in their units."""
    variance: np.ndarray | None = None
    correction: str = "none"
    simulated: bool = False
    freedom: Freedom = ()
    """The degrees of freedom of a t or an F, if all voxels have the same."""

    def __repr__(self) -> str:
        peak = self.values.flat[np.abs(self.values).argmax()]
        shape = " x ".join(map(str, self.values.shape))
        return f"<StatMap {labelled(repr(self.name), self.simulated)}: {shape}, peak {self.statistic} {peak:.3g}>"

    @property
    def t(self) -> np.ndarray:
        """The `values` of a t map."""
        if self.statistic != "t":
            raise AttributeError(f"this is a map of {self.statistic}; see its values")
        return self.values

    def significant(self, alpha: float = 0.05, correction: str = "fdr") -> np.ndarray:
        """Where p is below `alpha`, after `fdr`, `bonferroni` or `none`. A p that is adjusted already stays so."""
        return (corrected(self.p, correction) if self.correction == "none" else self.p) < alpha

    def plot(
        self,
        threshold: float | None = None,
        alpha: float = 0.05,
        correction: str = "fdr",
        view: str = "coronal",
    ) -> Figure:
        """Over the mean image: where the value's size is above `threshold`, or else the significant voxels.

        A volume's planes are `coronal`, `sagittal` or `axial`.
        """
        shown = self.significant(alpha, correction) if threshold is None else np.abs(self.values) > threshold
        upright = self.grid.upright.from_stored
        maps = {labelled(self.name, self.simulated): upright(np.where(shown, self.values, np.nan))}
        size = self.statistic if self.statistic == "F" else f"|{self.statistic}|"
        applied = correction if self.correction == "none" else self.correction
        return map_figure(
            upright(self.anatomy),
            maps,
            self.statistic,
            pixel_size_mm=self.grid.upright.pixel_size_mm,
            threshold=significance(alpha, applied) if threshold is None else f"{size} > {threshold:g}",
            signed=self.statistic != "F",
            view=view,
            cut=threshold,
        )

    def _array(self, name: str | None) -> np.ndarray:
        arrays = {self.statistic: self.values, "p": np.nan_to_num(self.p, nan=1)}
        arrays |= {key: value for key in ("effect", "variance") if (value := getattr(self, key)) is not None}
        choose("map", name or self.statistic, *arrays)
        return arrays[name or self.statistic].astype(np.float32)

    def to_nifti(self, name: str | None = None) -> "nibabel.Nifti1Image":
        """The statistic, or else `p`, `effect` or `variance`, as (lateral, depth, elevation)."""
        image = nifti_image(self._array(name), self.grid)
        image.header.set_intent(*intent_of(name or self.statistic, self.freedom))
        return image

    def save(self, path: str | os.PathLike[str], name: str | None = None, overwrite: bool = False) -> Path:
        """The same as .nii.gz or .nii, with a sidecar; or the plot as .png, .svg or .pdf."""
        path = Path(path).expanduser()
        refuse_existing(path, overwrite)
        if path.suffix.lower() in PICTURE_SUFFIXES:
            save_figure(self.plot(), path, PRINT_DPI)
        elif path.name.lower().endswith((".nii", ".nii.gz")):
            refuse_existing(sidecar_path(path), overwrite)
            maps = self._array(name)[None]
            statistic = name or self.statistic
            write_maps(path, maps, statistic, [self.name], self.grid, self.simulated, self.freedom)
        else:
            raise InputError(
                "has no known format", "End the name in .nii.gz, .nii, .png, .svg or .pdf.", path
            )
        return path
