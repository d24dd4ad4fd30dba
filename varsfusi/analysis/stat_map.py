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
    """A statistic at every voxel, as `GlmResult.contrast`, `StudyResult.contrast` and seed maps give it.

    Every array is (z, x) or (z, y, x), laid out as the images were. An untested voxel has 0, and NaN for p.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import varsfusi
        >>> images = np.random.default_rng(0).normal(100, 1, (200, 8, 8))  # one a second
        >>> events = pd.DataFrame({"onset": range(10, 190, 20), "duration": 5, "trial_type": "light"})
        >>> for onset in events["onset"]:
        ...     images[onset : onset + 5, 2, 3] += 10  # one voxel responds by 10%
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> light = varsfusi.fit_glm(series, events, response="boxcar").contrast("light")
        >>> np.argwhere(light.significant(alpha=0.001)).tolist()
        [[2, 3]]
    """

    name: str
    """The contrast or the seed that is mapped."""
    statistic: str
    """Whether the `values` are `t`, `F` or `r`."""
    values: np.ndarray
    """The statistic at each voxel."""
    p: np.ndarray
    """Each voxel's p value. It is two-sided for t and r, and adjusted as `correction` says."""
    anatomy: np.ndarray
    """The mean image."""
    grid: Grid
    """The arrays' `shape` together with their `affine`, which say where the voxels lie."""
    effect: np.ndarray | None = None
    """The contrast's size in percent of each voxel's mean, or in signed images' units. None for F and r."""
    variance: np.ndarray | None = None
    """The variance of the estimate in `effect`, if there is one."""
    correction: str = "none"
    """The correction for many voxels that `p` has had already, or `none`."""
    simulated: bool = False
    """Whether the images come from a simulation."""
    freedom: Freedom = ()
    """The degrees of freedom of a t or an F, if all voxels have the same."""

    def __repr__(self) -> str:
        peak = self.values.flat[np.abs(self.values).argmax()]
        shape = " x ".join(map(str, self.values.shape))
        return f"<StatMap {labelled(repr(self.name), self.simulated)}: {shape}, peak {self.statistic} {peak:.3g}>"

    @property
    def t(self) -> np.ndarray:
        """The `values` of a map of t. Any other map raises `AttributeError`."""
        if self.statistic != "t":
            raise AttributeError(f"this is a map of {self.statistic}; see its values")
        return self.values

    def significant(self, alpha: float = 0.05, correction: str = "fdr") -> np.ndarray:
        """Find the voxels whose corrected p is below a level.

        Args:
            alpha: The level of significance.
            correction: `fdr`, `bonferroni` or `none`. It is not used if `p` has been corrected already.

        Returns:
            Booleans (z, [y,] x).
        """
        return (corrected(self.p, correction) if self.correction == "none" else self.p) < alpha

    def plot(
        self,
        threshold: float | None = None,
        alpha: float = 0.05,
        correction: str = "fdr",
        view: str = "coronal",
    ) -> Figure:
        """Draw the significant voxels over the mean image.

        Args:
            threshold: Draw the voxels whose value's size is above this instead.
            alpha: The level of significance, if there is no threshold.
            correction: `fdr`, `bonferroni` or `none`. It is not used if `p` has been corrected already.
            view: The planes in which a volume is shown: `coronal`, `sagittal` or `axial`.

        Returns:
            A matplotlib figure.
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
        """Convert one of the arrays, for nibabel or nilearn.

        Args:
            name: `p`, `effect` or `variance`. By default the statistic. An untested voxel's p becomes 1.

        Returns:
            A NIfTI image (lateral, depth, elevation).
        """
        image = nifti_image(self._array(name), self.grid)
        image.header.set_intent(*intent_of(name or self.statistic, self.freedom))
        return image

    def save(self, path: str | os.PathLike[str], name: str | None = None, overwrite: bool = False) -> Path:
        """Write one of the arrays with a sidecar, or the plot.

        Args:
            path: A name that ends in .nii.gz or .nii; or in .png, .svg or .pdf for the plot.
            name: The array for a NIfTI file: `p`, `effect` or `variance`. By default the statistic.
            overwrite: Replace a file of that name. Otherwise it is refused.

        Returns:
            The file's path.
        """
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
