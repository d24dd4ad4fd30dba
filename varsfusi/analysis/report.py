"""A study's page, and the tables of quality and registration that it shows."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.analysis.group_files import Finding, any_simulated, course_unit
from varsfusi.analysis.pipeline import Pipeline, pipeline_text
from varsfusi.analysis.runs import Run
from varsfusi.analysis.space import Space
from varsfusi.io.tables import write_table
from varsfusi.reporting.figures import panels, show_image
from varsfusi.reporting.maps import barcode_figure, course_figure, map_figure, overlay_figure
from varsfusi.reporting.page import Page
from varsfusi.reporting.rendering import rendering

TESTS = {
    "fixed": "fixed effects",
    "onesample": "one-sample t",
    "twosample": "two-sample t",
    "paired": "paired t",
}
_MAX_OVERLAYS = 24
_MAX_RENDERINGS = 8  # a browser allows a page only so many 3-D views
_SHOWN_REGIONS = 8


def _significant_t(finding: Finding) -> np.ndarray:
    return np.where(finding.significant, finding.result.t, np.nan)


@dataclass
class StudyReport:
    output: Path
    pipeline: Pipeline
    runs: list[Run]
    space: Space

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

    def _finding(self, page: Page, finding: Finding, unit: str) -> None:
        result, course = finding.result, finding.courses
        page.section(f"{result.title}: {TESTS[result.test]}")
        page.text(
            f"{result.units}; {finding.significant.sum()} voxels with p < {self.pipeline.group.alpha:g} "
            f"(correction: {result.correction})."
        )
        if result.test == "fixed":
            page.text(
                "Fixed effects speak of these recordings. Only a test over subjects speaks of a population."
            )
        maps = {result.title: _significant_t(finding)}
        page.figure(
            map_figure(self.space.template.values, maps, "t", outlines=self.space.labels.values),
            "Significant voxels.",
        )
        if len(finding.regions):
            page.table(finding.regions)
        if len(course):
            value, label = ("t", "t") if result.test == "onesample" else ("mean", unit)
            page.figure(barcode_figure(course, value, label), "Regions over time, from each run's own grid.")
        if len(course) and result.test != "onesample":
            peaks = course.groupby("region", sort=False)["mean"].agg(lambda own: own.abs().max())
            strongest = course[course["region"].isin(peaks.nlargest(_SHOWN_REGIONS).index)]
            figure = course_figure(strongest.assign(trial_type=result.title), unit)
            page.figure(
                figure, "The strongest regions: mean and standard error, over trials if there is one run."
            )

    def _findings(self, page: Page, findings: list[Finding]) -> None:
        unit, renderings = course_unit(self.runs), 0
        for finding in findings:
            self._finding(page, finding, unit)
            if renderings < _MAX_RENDERINGS and finding.result.test != "onesample":
                view = rendering(self.space.template, _significant_t(finding))
                page.markup(
                    view.to_html(
                        full_html=False, include_plotlyjs=not renderings, config={"displaylogo": False}
                    )
                )
                renderings += 1

    def write(self, findings: list[Finding], problems: dict[str, str], warnings: list[str]) -> None:
        page = Page("Study analysis", any_simulated(self.runs))
        for text in [*(f"{name} failed. {cause}" for name, cause in problems.items()), *warnings]:
            page.warning(text)
        write_table(
            self.output / "problems.csv",
            pd.DataFrame({"what": list(problems), "cause": list(problems.values())}),
        )
        self._quality(page)
        self._registration(page)
        self._findings(page, findings)
        page.section("Parameters")
        page.code(pipeline_text(self.pipeline))
        page.write(self.output / "report.html")
