"""A finished analysis, read back for pictures."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from varsfusi.analysis.study.group_files import FORMAT_VERSION
from varsfusi.analysis.study.runs import Run
from varsfusi.errors import InputError, choose
from varsfusi.io.arrays import read_arrays
from varsfusi.io.atomic import check_format_version
from varsfusi.io.open import open_series
from varsfusi.reporting.figures import panels
from varsfusi.reporting.maps import barcode_figure, course_figure, map_figure
from varsfusi.reporting.words import labelled
from varsfusi.signals.transform import Image, Transform, read_image, read_transform
from varsfusi.signals.trials import one_image_per_block

INDEX = "group/results.json"
ENDING = "_statmap.nii.gz"


@dataclass
class MapView:
    """One `*_statmap.nii.gz` of an analysis, with the anatomy, regions and runs that belong to it."""

    path: Path

    def __post_init__(self) -> None:
        folder = next((own for own in self.path.absolute().parents[:4] if (own / INDEX).is_file()), None)
        if folder is None or not self.path.name.endswith(ENDING) or not self.path.is_file():
            raise InputError(
                "is not a map of a finished analysis", f"Give a *{ENDING} that `analyze` wrote.", self.path
            )
        self.folder, index = folder, json.loads((folder / INDEX).read_bytes())
        check_format_version(index["format_version"], FORMAT_VERSION)
        self.regions: list[str] = index["regions"]
        self.unit: str = index["unit"]
        self.simulated: bool = index["simulated"]
        self.image_period_s: float | None = index["image_period_s"]
        self.runs = {
            name: Run(folder / own["source"], None, folder / own["folder"])
            for name, own in index["runs"].items()
        }
        self.own_run = next(
            (run for run in self.runs.values() if self.path.name.startswith(f"{run.name}_")), None
        )
        self.native = self.own_run is not None and "_space-template_" not in self.path.name
        self.result = next(
            (own for own in index["results"] if self.path.name.startswith(own["base"] + "_")), None
        )
        self.statistic = self.path.name.removesuffix(ENDING).rpartition("_stat-")[2]
        about = self.result or (index["runs"][self.own_run.name] if self.own_run else {})
        self.template = folder / about.get("template", "template")
        self._contrasts = [
            own["contrast"]
            for own in index["results"]
            if folder / own.get("template", "template") == self.template
        ]
        self._neighbours = [
            name
            for name, own in index["runs"].items()
            if folder / own.get("template", "template") == self.template
        ]

    def _companion(self, of_run: str, of_template: str) -> Image:
        run = self.own_run if self.native else None
        return run.image(of_run) if run else read_image(self.template / f"template_{of_template}.nii.gz")

    @cached_property
    def values(self) -> np.ndarray:
        return read_image(self.path).values

    @cached_property
    def anatomy(self) -> Image:
        return self._companion("stat-mean_pwd", "pwd")

    @cached_property
    def labels(self) -> np.ndarray:
        return self._companion("dseg", "dseg").values.astype(int)

    def _title(self, text: str) -> str:
        return labelled(text, self.simulated)

    def shown(self, threshold: float) -> np.ndarray:
        """NaN where the size of the value is not above `threshold`; for p values, where it is not below."""
        passing = self.values < threshold if self.statistic == "p" else np.abs(self.values) > threshold
        return np.where(passing, self.values, np.nan)

    @property
    def usual_threshold(self) -> float:
        return {"t": 3.1, "p": 0.05}.get(self.statistic, 0.0)

    def map_figure(self, threshold: float, limit: float | None = None, colours: str = "coolwarm") -> Figure:
        if colours not in colormaps:
            raise InputError(f"matplotlib has no colour map {colours!r}", "Try coolwarm, hot or viridis.")
        maps = {
            self._title(
                self.result["contrast"] if self.result else self.path.name.removesuffix(ENDING)
            ): self.shown(threshold)
        }
        signed = self.statistic not in ("p", "variance")
        return map_figure(self.anatomy.values, maps, self.statistic, signed, colours, limit, self.labels)

    def _courses(self) -> pd.DataFrame:
        """The regions' group time courses. A run's map has those of its condition."""
        table = pd.DataFrame(read_arrays(self.folder / "group/region_courses.npz"))
        if self.result is not None:
            return table[
                (table["contrast"] == self.result["contrast"]) & (table["test"] == self.result["test"])
            ]
        contrasts = self.own_run.summary()["contrasts"] if self.own_run else {}
        name = next(
            (name for name, label in contrasts.items() if f"_contrast-{label}_" in self.path.name), ""
        )
        fixed = table[
            (table["test"] == "fixed")
            & (table["contrast"].eq(name) | table["contrast"].str.endswith(f", {name}"))
        ]
        here = fixed[fixed["contrast"].isin(self._contrasts)]
        fixed = here if len(here) else fixed
        return fixed[fixed["contrast"] == fixed["contrast"].iloc[0]] if len(fixed) else fixed

    def barcode_figure(self) -> Figure:
        if not len(table := self._courses()):
            raise InputError("has no regions' time courses", "Check the atlas's overlay.", self.path)
        figure = barcode_figure(table, "mean", self.unit)
        figure.suptitle(self._title(table["contrast"].iloc[0]), fontsize=10)
        return figure

    def region_figure(self, region: str) -> Figure:
        table = self._courses()
        choose("region", region, *table["region"].unique())
        own = table[table["region"] == region]
        return course_figure(own.assign(trial_type=own["contrast"].map(self._title)), self.unit)

    def region_at(self, voxel: tuple[int, ...]) -> str | None:
        name = self.regions[label - 1] if (label := self.labels[voxel]) else None
        return name if name in set(self._courses()["region"]) else None

    def run_named(self, name: str | None) -> Run:
        """By default the map's own, or the first."""
        if name is not None:
            choose("run", name, *self._neighbours)
        if name is not None and not self.native:
            return self.runs[name]
        return self.own_run or self.runs[self._neighbours[0]]

    def voxel_figure(self, voxel: tuple[int, ...], run_name: str | None = None) -> Figure:
        """The raw time course of a voxel of this map in one run, with the run's trials."""
        if len(voxel) != self.values.ndim or not all(
            0 <= at < size for at, size in zip(voxel, self.values.shape, strict=True)
        ):
            raise InputError(
                f"expected a voxel within the shape {self.values.shape}, counted from 0, found {voxel}"
            )
        run = self.run_named(run_name)
        mean = run.mean_image()
        transform = (
            Transform()
            if self.native
            else read_transform(run.path("to-template_xfm.json"), mean, self.anatomy)
        )
        numbers = mean._replace(values=np.arange(1, mean.values.size + 1).reshape(mean.values.shape))
        if not (number := transform.apply(numbers, self.anatomy, labels=True)[voxel]):
            raise InputError(f"the voxel {voxel} lies outside {run.name}", "Choose another voxel or run.")
        series = one_image_per_block(open_series(run.source, image_period_s=self.image_period_s).upright())
        course = np.concatenate(
            [piece.reshape(len(piece), -1)[:, number - 1].copy() for piece in series.pieces()]
        )
        kept, trials = read_arrays(run.path("denoising.npz"))["kept"], pd.DataFrame(run.summary()["trials"])
        figure, axes = panels(1, 1, (7, 2.4))
        plot, bars = axes[0, 0], {}
        plot.plot(series.centres_s(), np.where(kept, course, np.nan), color="k", linewidth=0.7)
        for at, (name, own) in enumerate(trials.groupby("trial_type")):
            style = {
                "color": f"C{at}",
                "alpha": 0.25,
                "linewidth": 0,
                "transform": plot.get_xaxis_transform(),
            }
            bars[str(name)] = plot.broken_barh(own[["onset", "duration"]].to_numpy(), (0, 1), **style)
        plot.set(xlabel="time, s; gaps are rejected images", ylabel="power")
        plot.set_title(self._title(f"Voxel {voxel} in {run.name}"), fontsize=9)
        figure.legend(list(bars.values()), list(bars), loc="outside right center", frameon=False, fontsize=8)
        return figure
