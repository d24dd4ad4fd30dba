"""A finished analysis, read back for pictures."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis.run.map_files import ENDING
from varsfusi.analysis.study.atlas import tile_names
from varsfusi.analysis.study.group_files import FORMAT_VERSION
from varsfusi.analysis.study.groups import TESTS
from varsfusi.analysis.study.regions import accepted_durations_s
from varsfusi.analysis.study.runs import Run
from varsfusi.errors import InputError, choose
from varsfusi.io.arrays import read_arrays
from varsfusi.io.atomic import check_format_version
from varsfusi.reporting.courses import barcode_figure, course_figure
from varsfusi.reporting.figures import entitle, panels
from varsfusi.reporting.maps import UNSIGNED, USUAL_THRESHOLDS, Outlines, map_figure, thresholded
from varsfusi.reporting.overview import show_course
from varsfusi.reporting.words import labelled
from varsfusi.signals.transform import Image, Transform, read_image, read_transform

INDEX = "group/results.json"
_STATISTICS = {"effect": "size of the effect", "mean": "mean change", "median": "median change"}


def analysis_folder(path: Path) -> Path | None:
    """The finished analysis that a file belongs to."""
    return next((folder for folder in path.absolute().parents[:4] if (folder / INDEX).is_file()), None)


@dataclass
class MapView:
    """One `*_statmap.nii.gz` of an analysis, with the anatomy, regions and runs that belong to it."""

    path: Path

    def __post_init__(self) -> None:
        folder = analysis_folder(self.path)
        if folder is None or not self.path.name.endswith(ENDING) or not self.path.is_file():
            raise InputError(
                "is not a map of a finished analysis", f"Give a *{ENDING} that `analyze` wrote.", self.path
            )
        self.folder = folder
        index = json.loads((folder / INDEX).read_bytes())
        check_format_version(index["format_version"], FORMAT_VERSION)
        self.regions: list[str] = index["regions"]
        self.unit: str = index["unit"]
        self.simulated: bool = index["simulated"]
        self.image_period_s: float | None = index["image_period_s"]
        self.runs = {
            name: Run(folder / entry["source"], None, folder / entry["folder"])
            for name, entry in index["runs"].items()
        }
        self.own_run = next(
            (run for run in self.runs.values() if self.path.name.startswith(f"{run.name}_")), None
        )
        self.native = self.own_run is not None and "_space-template_" not in self.path.name
        self.result = next(
            (entry for entry in index["results"] if self.path.name.startswith(entry["base"] + "_")), None
        )
        self.statistic = self.path.name.removesuffix(ENDING).rpartition("_stat-")[2]
        about = self.result or (index["runs"][self.own_run.name] if self.own_run else {})
        self.template = folder / about.get("template", "template")
        self._contrasts = [
            entry["contrast"]
            for entry in index["results"]
            if folder / entry.get("template", "template") == self.template
        ]
        self._durations_s = {result["contrast"]: result.get("duration_s") for result in index["results"]}
        self._neighbours = [
            name
            for name, entry in index["runs"].items()
            if folder / entry.get("template", "template") == self.template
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

    @property
    def has_tiles(self) -> bool:
        return set(self.regions) <= set(tile_names())

    def _title(self, text: str) -> str:
        return labelled(text, self.simulated)

    def shown(self, threshold: float) -> np.ndarray:
        """NaN where the size of the value is not above `threshold`; for p values, where it is not below."""
        return thresholded(self.values, self.statistic, threshold)[0]

    @property
    def usual_threshold(self) -> float:
        """The threshold at which this statistic is usually drawn. For F it is the value at which p is 0.001."""
        if self.statistic == "F":
            p = read_image(self.path.with_name(self.path.name.replace("_stat-F_", "_stat-p_"))).values
            return float(f"{self.values[p >= 0.001].max(initial=0):.3g}")
        return USUAL_THRESHOLDS.get(self.statistic, 0.0)

    def map_figure(
        self,
        threshold: float,
        limit: float | None = None,
        colours: str = "coolwarm",
        outlines: bool = True,
        view: str = "coronal",
        tiles: bool = False,
    ) -> Figure:
        """Tiles that stand in for an atlas say nothing of the anatomy, so their `outlines` also need `tiles`."""
        shown, rule = thresholded(self.values, self.statistic, threshold)
        is_signed = self.statistic not in UNSIGNED
        return map_figure(
            self.anatomy.values,
            {self._title(self.name): shown},
            self.unit if self.statistic in ("effect", "mean", "median") else self.statistic,
            pixel_size_mm=self.anatomy.pixel_size_mm,
            threshold=rule,
            signed=is_signed,
            cmap=colours if is_signed or colours != "coolwarm" else None,
            limit=limit,
            outlines=Outlines(self.labels, self.regions)
            if outlines and (tiles or not self.has_tiles)
            else None,
            view=view,
            cut=threshold,
        )

    @property
    def name(self) -> str:
        if self.result:
            return f"{self.result['contrast']}, {TESTS[self.result['test']]}"
        run, _, contrast = self.path.name.rpartition("_stat-")[0].partition("_contrast-")
        return f"{contrast} in {run.removesuffix('_space-template')}"

    def _duration_s(self, contrast: str) -> float | None:
        """How long the contrast's events last. Earlier releases did not keep it, and then a run's trials say."""
        if (kept := self._durations_s.get(contrast)) is not None:
            return kept
        durations_s = accepted_durations_s([self.run_named(None)])
        return float(np.median(durations_s)) if durations_s else None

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
        contrast = table["contrast"].iloc[0]
        return barcode_figure(table, "mean", self.unit, self._duration_s(contrast), self._title(contrast))

    def region_figure(self, region: str) -> Figure:
        table = self._courses()
        choose("region", region, *table["region"].unique())
        course = table[table["region"] == region].rename(columns={"contrast": "trial_type"})
        return course_figure(
            course, self.unit, self._duration_s(course["trial_type"].iloc[0]), self._title("")
        )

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
            0 <= index < size for index, size in zip(voxel, self.values.shape, strict=True)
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
        series = run.corrected(self.image_period_s)
        course = np.concatenate(
            [piece.reshape(len(piece), -1)[:, number - 1].copy() for piece in series.pieces()]
        )
        kept = read_arrays(run.path("denoising.npz"))["kept"]
        trials = pd.DataFrame(run.summary()["trials"])
        figure, axes = panels(1, 1, (7, 2.4))
        show_course(axes[0, 0], series, np.where(kept, course, np.nan), trials if len(trials) else None)
        axes[0, 0].set(xlabel="time, s; gaps are rejected images", ylabel="power")
        entitle(axes[0, 0], self._title(f"Voxel {voxel} in {run.name}"))
        return figure


def map_titles(folder: Path) -> dict[str, str]:
    """An analysis's single maps in words, by their paths within it. The group's come first, and t before the others."""
    results = {result["base"]: result for result in json.loads((folder / INDEX).read_bytes())["results"]}
    titles = {}
    for path in folder.rglob(f"*{ENDING}"):
        base, _, statistic = path.name.removesuffix(ENDING).rpartition("_stat-")
        if base.endswith(("_desc-fir", "desc-trials")):
            continue
        if base in results:
            words = f"{results[base]['contrast']}, {TESTS[results[base]['test']]}"
        else:
            run, _, contrast = base.partition("_contrast-")
            words = f"{contrast} in {run.replace('_space-template', ', on the template')}"
        titles[path.relative_to(folder).as_posix()] = f"{words}: {_STATISTICS.get(statistic, statistic)}"
    order = sorted(titles, key=lambda name: (not name.startswith("group"), "_stat-t_" not in name, name))
    return {name: titles[name] for name in order}
