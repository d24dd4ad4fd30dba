"""A study's group maps, tables and page."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.analysis.groups import Result
from varsfusi.analysis.pipeline import Pipeline, pipeline_text
from varsfusi.analysis.regions import active_regions
from varsfusi.analysis.runs import Run, file_labels
from varsfusi.analysis.space import Space
from varsfusi.io.arrays import write_arrays
from varsfusi.io.atomic import relative_path, staged_results, write_json
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.tables import write_table
from varsfusi.reporting.figures import panels, show_image
from varsfusi.reporting.maps import barcode_figure, course_figure, map_figure, overlay_figure
from varsfusi.reporting.page import Page
from varsfusi.reporting.rendering import rendering

FORMAT_VERSION = 1
TESTS = {
    "fixed": "fixed effects",
    "onesample": "one-sample t",
    "twosample": "two-sample t",
    "paired": "paired t",
}
_MAX_OVERLAYS = 24
_MAX_RENDERINGS = 8  # a browser allows a page only so many 3-D views
_SHOWN_REGIONS = 8


@dataclass
class StudyReport:
    output: Path
    pipeline: Pipeline
    runs: list[Run]
    space: Space
    lags_s: np.ndarray

    def _quality(self, page: Page) -> None:
        summaries = {run.name: run.summary() for run in self.runs}
        trials = pd.DataFrame(
            [{"run": name, **row} for name, own in summaries.items() for row in own["trials"]]
        )
        rows = []
        for name, own in summaries.items():
            row = {
                "run": name,
                "trials": len(own["trials"]),
                "accepted": sum(item["accepted"] for item in own["trials"]),
            }
            row |= {key: own[key] for key in ("images", "images_used", "components_removed", "median_rho")}
            indices = own["indices"]
            rows.append(
                row
                | {f"{key}_{stage}": indices[stage][key] for key in indices["before"] for stage in indices}
            )
        write_table(self.output / "quality.csv", trials)
        write_table(self.output / "runs.csv", pd.DataFrame(rows))
        page.section("Quality control")
        page.text(
            "SNR, CNR and d' are of the most responsive voxels' time course, before and after denoising."
        )
        page.table(pd.DataFrame(rows))
        page.heading(f"{(~trials['accepted']).sum()} of {len(trials)} trials are rejected")
        if len(doubted := trials[trials["reason"] != ""]):
            page.table(doubted)
        figure, axes = panels(1, 2, (4.4, 3.2))
        for plot, (name, title) in zip(
            axes[0], {"tsnr": "tSNR", "cv": "coefficient of variation"}.items(), strict=True
        ):
            values = self.runs[0].image(f"stat-{name}_pwd").values
            figure.colorbar(show_image(plot, values, title, vmax=np.quantile(values, 0.99)), shrink=0.8)
        page.figure(
            figure, f"{self.runs[0].name}. tSNR is also high in gel and shadow, where nothing varies."
        )
        for note in dict.fromkeys(note for own in summaries.values() for note in own["notes"]):
            page.text(note)

    def _registration(self, page: Page) -> None:
        placed, atlas, template = self.space.placements, self.space.atlas, self.space.template
        page.section("Registration")
        rows = [
            (
                name,
                own.origin,
                own.similarity,
                *own.transform.shift_mm,
                np.linalg.norm(own.transform.rotation_deg),
            )
            for name, own in placed.items()
        ]
        columns = [
            "image",
            "transform",
            "similarity",
            "depth_mm",
            "elevation_mm",
            "lateral_mm",
            "rotation_deg",
        ]
        table = pd.DataFrame(rows, columns=columns).sort_values("image").round(3)
        write_table(self.output / "registration.csv", table)
        page.table(table)
        worst = sorted(self.runs, key=lambda run: np.nan_to_num(placed[run.name].similarity, nan=1))[
            :_MAX_OVERLAYS
        ]
        shown = (run for run in self.runs if run in worst)
        moved = {
            run.name: placed[run.name].transform.apply(run.image("stat-mean_pwd"), template) for run in shown
        }
        page.figure(overlay_figure(template.values, moved), "Runs in magenta on the template in green.")
        if self.space.in_atlas is None:
            page.text("There is no atlas, so the regions are tiles of the template.")
        elif atlas.reference is not None:
            reference = self.space.to_atlas.inverse().apply(atlas.reference, template)
            page.figure(
                overlay_figure(template.values, {"atlas": reference}),
                "The atlas's reference in magenta.",
            )
        page.figure(
            map_figure(template.values, {}, "", outlines=self.space.labels.values),
            "The regions on the template.",
        )

    def _courses(self, result: Result) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([self.space.atlas.names, self.lags_s], names=["region", "time_s"])
        table = pd.DataFrame(
            {name: values.ravel() for name, values in result.courses.items()}, index
        ).reset_index()
        return table.dropna(subset="mean")

    def _results(self, page: Page, results: list[Result], folder: Path) -> None:
        labels, alpha = (
            file_labels(list(dict.fromkeys(result.title for result in results))),
            self.pipeline.group.alpha,
        )
        unit, anatomy = f"change, {self.runs[0].summary()['unit']}", self.space.template.values
        tables, courses, index, renderings = [], [], [], 0
        for result in results:
            base, about = (
                f"contrast-{labels[result.title]}_desc-{result.test}",
                {"contrast": result.title, "test": result.test},
            )
            for name, values in {"t": result.t, "p": np.nan_to_num(result.p, nan=1), **result.maps}.items():
                write_map(
                    folder / f"{base}_stat-{name}_statmap.nii.gz", np.nan_to_num(values), self.space.affine
                )
            index.append(about | {"base": base, "correction": result.correction})
            significant = result.p < alpha
            shown = np.where(significant, result.t, np.nan)
            table = active_regions(
                result.t, significant, self.space.labels, self.space.atlas.names, self.space.affine
            )
            course = self._courses(result)
            tables.append(table.assign(**about)[[*about, *table]])
            courses.append(course.assign(**about)[[*about, *course]])
            page.section(f"{result.title}: {TESTS[result.test]}")
            page.text(
                f"{result.units}; {significant.sum()} voxels with p < {alpha:g} (correction: {result.correction})."
            )
            if result.test == "fixed":
                page.text(
                    "Fixed effects speak of these recordings. Only a test over subjects speaks of a population."
                )
            page.figure(
                map_figure(anatomy, {result.title: shown}, "t", outlines=self.space.labels.values),
                "Significant voxels.",
            )
            if len(table):
                page.table(table)
            if len(course):
                value, label = ("t", "t") if result.test == "onesample" else ("mean", unit)
                page.figure(
                    barcode_figure(course, value, label), "Regions over time, from each run's own grid."
                )
            if len(course) and result.test != "onesample":
                peaks = course.groupby("region", sort=False)["mean"].agg(lambda own: own.abs().max())
                strongest = course[course["region"].isin(peaks.nlargest(_SHOWN_REGIONS).index)]
                figure = course_figure(strongest.assign(trial_type=result.title), unit)
                page.figure(
                    figure, "The strongest regions: mean and standard error, over trials if there is one run."
                )
            if renderings < _MAX_RENDERINGS and (result.test != "onesample"):
                view = rendering(self.space.template, shown)
                page.markup(
                    view.to_html(
                        full_html=False, include_plotlyjs=not renderings, config={"displaylogo": False}
                    )
                )
                renderings += 1
        write_table(folder / "regions.csv", pd.concat(tables))
        write_table(folder / "region_courses.csv", pd.concat(courses))
        exact = pd.concat(courses)[["contrast", "test", "region", "time_s", "mean", "sem"]]
        write_arrays(
            folder / "region_courses.npz", **{name: np.array(own.tolist()) for name, own in exact.items()}
        )
        runs = {
            run.name: {
                "source": relative_path(run.source, self.output),
                "folder": relative_path(run.folder, self.output),
            }
            for run in self.runs
        }
        about_all = {
            "format_version": FORMAT_VERSION,
            "simulated": page.simulated,
            "unit": unit,
            "image_period_s": self.pipeline.runs.image_period_s,
        }
        write_json(
            folder / "results.json",
            about_all | {"results": index, "runs": runs, "regions": self.space.atlas.names},
        )

    def write(
        self,
        results: list[Result],
        problems: dict[str, str],
        warnings: list[str],
    ) -> None:
        page = Page("Study analysis", any(run.summary()["simulated"] for run in self.runs))
        for text in [*(f"{name} failed. {cause}" for name, cause in problems.items()), *warnings]:
            page.warning(text)
        write_table(
            self.output / "problems.csv",
            pd.DataFrame({"what": list(problems), "cause": list(problems.values())}),
        )
        self._quality(page)
        self._registration(page)
        with staged_results(self.output / "group", ["contrast-*_statmap.nii.gz"]) as staging:
            self._results(page, results, staging)
        page.section("Parameters")
        page.code(pipeline_text(self.pipeline))
        page.write(self.output / "report.html")
