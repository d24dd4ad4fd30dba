"""What `connectivity` gives."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis.connectivity import report
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.stat_map import StatMap
from varsfusi.errors import choose
from varsfusi.io.atomic import claim_results
from varsfusi.reporting.words import labelled

MEASURES = ("correlation", "partial correlation")


class Matrix(NamedTuple):
    """One measure between all regions, by one test."""

    title: str
    """The measure, and whatever sets this group of runs apart."""
    test: str
    """In words."""
    r: pd.DataFrame
    """For a comparison, the difference of Fisher's z."""
    t: np.ndarray
    p: np.ndarray
    """Corrected over the pairs. Both are given above the diagonal, and p is NaN elsewhere."""
    correction: str
    is_difference: bool = False

    def pairs(self) -> pd.DataFrame:
        first, second = np.triu_indices(len(self.r), 1)
        names, values = (
            self.r.index,
            {"r": self.r.to_numpy(), "t": np.where(np.isnan(self.p), np.nan, self.t), "p": self.p},
        )
        table = pd.DataFrame(
            {"measure": self.title, "test": self.test, "first": names[first], "second": names[second]}
        )
        return table.assign(**{name: matrix[first, second] for name, matrix in values.items()}).dropna(
            subset="r"
        )


@dataclass(repr=False, eq=False)
class ConnectivityResult:
    """How alike the slow fluctuations of regions and voxels are. For a study, these are the group's."""

    matrices: list[Matrix]
    seed_maps: dict[str, StatMap]
    """By the seed's name. For a study, `values` are the group's mean r, and comparisons are maps of t."""
    settings: Pipeline
    simulated: bool
    warnings: list[str] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)
    """Why a run, or the comparison, failed."""

    def __repr__(self) -> str:
        sizes = f"{len(self.correlation)} regions, {len(self.seed_maps)} seed maps"
        return f"<ConnectivityResult: {labelled(sizes, self.simulated)}>"

    @property
    def correlation(self) -> pd.DataFrame:
        """Region by region: Pearson's r. If a study has several tasks or places, this is the first's."""
        return next(matrix.r for matrix in self.matrices if matrix.title.rpartition(", ")[2] == MEASURES[0])

    @property
    def partial_correlation(self) -> pd.DataFrame:
        """The same for each pair's r given all other regions."""
        return next(matrix.r for matrix in self.matrices if matrix.title.rpartition(", ")[2] == MEASURES[1])

    @property
    def pairs(self) -> pd.DataFrame:
        """A row per measure and pair of regions, with r, t and the corrected p."""
        return pd.concat([matrix.pairs() for matrix in self.matrices], ignore_index=True)

    def plot(self, seed: str | None = None) -> Figure:
        """The first two matrices, with a dot on each significant pair; or one seed's significant voxels."""
        if seed is None:
            return report.matrices_figure(self, self.matrices[:2])
        choose("seed", seed, *self.seed_maps)
        return report.seed_figure(self, self.seed_maps[seed])

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the matrices, pairs.csv, the seed maps and report.html."""
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, report.OUTPUTS)
        report.write_results(self, folder)
        return folder
