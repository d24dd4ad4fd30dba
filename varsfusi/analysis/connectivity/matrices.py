"""What connectivity found, and its files."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.stat_map import StatMap
from varsfusi.io.bids import file_labels
from varsfusi.io.map_stacks import ANATOMY, write_maps
from varsfusi.io.tables import write_table
from varsfusi.reporting.origin import Origin
from varsfusi.reporting.page import Page
from varsfusi.reporting.words import labelled

CORRELATION, PARTIAL = MEASURES = ("correlation", "partial correlation")


class Matrix(NamedTuple):
    """One measure between all regions, by one test."""

    measure: str
    """One of `MEASURES`."""
    title: str
    """The measure, and whatever sets this group of runs apart."""
    test: str
    """In words."""
    r: pd.DataFrame
    """The correlations. A comparison holds the difference of Fisher's z."""
    t: np.ndarray
    p: np.ndarray
    """Corrected over the pairs. Both are given above the diagonal, and p is NaN elsewhere."""
    correction: str
    is_difference: bool = False

    def pairs(self) -> pd.DataFrame:
        first, second = np.triu_indices(len(self.r), 1)
        names = self.r.index
        values = {"r": self.r.to_numpy(), "t": np.where(np.isnan(self.p), np.nan, self.t), "p": self.p}
        table = pd.DataFrame(
            {"measure": self.title, "test": self.test, "first": names[first], "second": names[second]}
        )
        return table.assign(**{name: matrix[first, second] for name, matrix in values.items()}).dropna(
            subset="r"
        )


class Source(NamedTuple):
    """What the Methods say of a single series."""

    origin: Origin
    assumed_mm: float | None
    atlas_placement: str | None
    holds_traces: bool


@dataclass(repr=False, eq=False)
class Connectivity:
    """How alike the slow fluctuations of regions and voxels are. For a study, these are the group's."""

    matrices: list[Matrix]
    """One for each measure and test. Each has a `title`, and `r`, `t` and the corrected `p` by pair of regions."""
    seed_maps: dict[str, StatMap]
    """A `StatMap` by each seed's name. For a study, `values` are the mean r, and comparisons are maps of t."""
    settings: Pipeline
    """The pipeline that was used, with the call's arguments in it."""
    simulated: bool
    """Whether the images come from a simulation."""
    warnings: list[str] = field(default_factory=list)
    """What deserves a look, as sentences."""
    problems: dict[str, str] = field(default_factory=dict)
    """Why a study's run, or the comparison, failed, by its name."""
    source: Source | None = None
    """What the report's Methods say of a single series. None for a study."""
    add_study: "Callable[[Page, Connectivity], None] | None" = None
    """The function that adds a study's runs and Methods to the report. None for a single series."""

    def __repr__(self) -> str:
        sizes = f"{len(self.correlation)} regions, {len(self.seed_maps)} seed maps"
        return f"<ConnectivityResult: {labelled(sizes, self.simulated)}>"

    def _first(self, measure: str) -> pd.DataFrame:
        return next(
            matrix.r for matrix in self.matrices if matrix.measure == measure and not matrix.is_difference
        )

    @property
    def correlation(self) -> pd.DataFrame:
        """Pearson's r, with a row and a column per region. Of several tasks or places, this is the first's."""
        return self._first(CORRELATION)

    @property
    def partial_correlation(self) -> pd.DataFrame:
        """Each pair's r given all other regions, laid out as `correlation` is."""
        return self._first(PARTIAL)

    @property
    def pairs(self) -> pd.DataFrame:
        """A row per measure and pair of regions, with r, t and the corrected p."""
        return pd.concat([matrix.pairs() for matrix in self.matrices], ignore_index=True)


def write_tables(result: Connectivity, folder: Path) -> None:
    """The pairs, the matrices and the seed maps."""
    write_table(folder / "pairs.csv", result.pairs)
    labels = file_labels([matrix.title for matrix in result.matrices])
    for matrix in result.matrices:
        write_table(
            folder / f"matrix-{labels[matrix.title]}.csv",
            matrix.r.reset_index(names="region", allow_duplicates=True),
        )
    for name, label in file_labels(list(result.seed_maps)).items():
        for statistic in (result.seed_maps[name].statistic, "p"):
            result.seed_maps[name].save(folder / f"seed-{label}_stat-{statistic}_statmap.nii.gz", statistic)
    if first := next(iter(result.seed_maps.values()), None):
        write_maps(folder / ANATOMY, first.anatomy[None], "power", ["mean"], first.grid, result.simulated)
