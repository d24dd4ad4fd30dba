"""The networks that were found, and their files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.analysis.networks.networks_settings import Settings
from varsfusi.analysis.networks.slices import Slice
from varsfusi.io.grid import Grid
from varsfusi.io.lengths import assumed_pixel_mm, with_true_units
from varsfusi.io.map_stacks import ANATOMY, write_maps
from varsfusi.io.tables import write_table
from varsfusi.reporting.words import labelled


@dataclass(repr=False, eq=False)
class Components:
    """What one method found, the strongest first."""

    maps: np.ndarray
    """(components, slices, z, x), each of unit variance."""
    courses: list[np.ndarray]
    """Each slice's time courses, (images, components). NaN in an image that does not count."""
    table: pd.DataFrame
    """A row per component, numbered from 1, with the stimulus that it follows best."""
    stimuli: pd.DataFrame
    """Component by stimulus: the r of its time courses with each, at the best lag. Empty without events."""


@dataclass(repr=False, eq=False)
class CorrelationImages:
    maps: np.ndarray
    """(stimuli, slices, z, x): each pixel's r with the delayed stimulus."""
    table: pd.DataFrame
    """A row per stimulus and slice."""


@dataclass(repr=False, eq=False)
class FoundNetworks:
    """Networks in one or several slices."""

    slices: list[Slice]
    """The slices in order, each with its `name`, its `series` and its `events`."""
    settings: Settings
    """The arguments that `find_networks` used."""
    anatomy: np.ndarray
    """The mean images, (slices, z, x)."""
    components: dict[str, Components]
    """What each method found, by its name, with the strongest component first.

    Each has `maps` (components, slices, z, x), `courses` with an array (images, components) for each slice, a
    `table` with a row per component, and `stimuli` with each component's r with each stimulus.
    """
    correlation: CorrelationImages | None
    """Each pixel's r with the delayed stimuli, as `maps` (stimuli, slices, z, x) and a `table`; or None."""
    motion: pd.DataFrame | None = None
    """The shifts and turns, with a row per slice and image. None unless motion was corrected."""

    @property
    def simulated(self) -> bool:
        """Whether any slice comes from a simulation."""
        return any(item.series.simulated for item in self.slices)

    def __repr__(self) -> str:
        slices = labelled(f"{len(self.slices)} slice(s)", self.simulated)
        return f"<NetworksResult: {self.settings.components} components by {', '.join(self.components)}, {slices}>"


def slice_table(slices: list[Slice]) -> pd.DataFrame:
    rows = [(number, item.name, len(item.series)) for number, item in enumerate(slices, 1)]
    return pd.DataFrame(rows, columns=["slice", "source", "images"])


def _courses(slices: list[Slice], components: Components) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"slice": number, "time_s": item.series.centres_s()}).join(
            pd.DataFrame(courses, columns=components.table["component"])
        )
        for number, (item, courses) in enumerate(zip(slices, components.courses, strict=True), 1)
    ]
    return pd.concat(tables).round(5)


def write_tables(result: FoundNetworks, folder: Path) -> None:
    """The maps, their time courses and their tables."""
    anatomy = result.anatomy.swapaxes(0, 1)
    grid = Grid(anatomy.shape, result.slices[0].series.affine)
    write_table(folder / "slices.csv", slice_table(result.slices))
    for name, mapped in {"correlation": result.correlation, **result.components}.items():
        if mapped is not None:
            is_r = name == "correlation"
            names = (
                mapped.table["stimulus"].unique()
                if is_r
                else [f"component {n}" for n in mapped.table["component"]]
            )
            volumes = mapped.maps.swapaxes(1, 2)  # the slices are each map's planes
            write_maps(
                folder / f"{name}_maps.nii.gz",
                volumes,
                "r" if is_r else "z",
                names,
                grid,
                result.simulated,
            )
            write_table(folder / f"{name}_maps.csv", mapped.table)
    for method, components in result.components.items():
        write_table(folder / f"{method}_courses.csv", _courses(result.slices, components))
        if not components.stimuli.empty:
            write_table(
                folder / f"{method}_stimuli.csv", components.stimuli.reset_index(allow_duplicates=True)
            )
    write_maps(folder / ANATOMY, anatomy[None], "power", ["mean"], grid, result.simulated)
    if result.motion is not None:
        assumed_mm = assumed_pixel_mm(result.slices[0].series.pixel_size_mm)
        write_table(folder / "motion.csv", with_true_units(result.motion, assumed_mm))
