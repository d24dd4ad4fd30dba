"""What `find_networks` gives. Maps are upright: depth runs down, whatever order a file has its axes in."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis.networks import report
from varsfusi.analysis.networks.settings import Settings
from varsfusi.analysis.networks.slices import Slice
from varsfusi.errors import choose, position
from varsfusi.io.atomic import claim_results
from varsfusi.reporting.words import labelled


@dataclass(repr=False, eq=False)
class Components:
    """What one method found, the strongest first."""

    maps: np.ndarray
    """(components, slices, z, x), each of unit variance."""
    courses: list[np.ndarray]
    """For each slice, (images, components)."""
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
class NetworksResult:
    """Networks in one or several slices."""

    slices: list[Slice]
    settings: Settings
    anatomy: np.ndarray
    """(slices, z, x): the mean images."""
    components: dict[str, Components]
    """By method."""
    correlation: CorrelationImages | None
    """None without events."""
    motion: pd.DataFrame | None = None
    """A row per slice and image, if motion was corrected."""

    @property
    def simulated(self) -> bool:
        return any(item.series.simulated for item in self.slices)

    def __repr__(self) -> str:
        slices = labelled(f"{len(self.slices)} slice(s)", self.simulated)
        return f"<NetworksResult: {self.settings.components} components by {', '.join(self.components)}, {slices}>"

    def plot(self, component: int | None = None, method: str | None = None) -> Figure:
        """The main components in each slice, each in its colour; or the map of one, counted from 0.

        By default they are the last method's.
        """
        choose("method", method := method or list(self.components)[-1], *self.components)
        if component is None:
            return report.overlay_figure(self, method)
        return report.component_figure(
            self, method, position(component, self.settings.components, "component")
        )

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the maps, the tables and report.html."""
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, report.OUTPUTS, [item.series.path for item in self.slices])
        report.write_report(self, folder)
        return folder
