"""A study's page, and the tables of quality and registration that it shows."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.analysis.pipeline import Pipeline, pipeline_text
from varsfusi.analysis.study.group_files import Finding, any_simulated, course_unit
from varsfusi.analysis.study.runs import Run
from varsfusi.analysis.study.space import Space
from varsfusi.analysis.study.template import Placement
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


def _registration_row(name: str, placement: Placement) -> dict[str, object]:
    """`rotation_deg` is the whole turn, with the sign of its largest part. In a plane, positive is clockwise."""
    axes, rotation = ("depth", "elevation", "lateral"), np.array(placement.transform.rotation_deg)
    return {
        "image": name,
        "transform": placement.origin,
        "similarity": placement.similarity,
        **{f"{axis}_mm": shift for axis, shift in zip(axes, placement.transform.shift_mm, strict=True)},
        "rotation_deg": np.linalg.norm(rotation) * np.sign(rotation[np.abs(rotation).argmax()]),
        **{f"rotation_about_{axis}_deg": turn for axis, turn in zip(axes, rotation, strict=True)},
    }


@dataclass
class StudyReport:
    output: Path
    pipeline: Pipeline
    runs: list[Run]
    spaces: list[Space]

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
        page.section("Registration")
        rows = [
            _registration_row(name, own) | {"template": space.folder.relative_to(self.output).as_posix()}
            for space in self.spaces
            for name, own in space.placements.items()
        ]
        table = pd.DataFrame(rows).sort_values("image").round(3)
        write_table(self.output / "registration.csv", table)
        page.table(table.loc[:, (table != 0).any() & (table != "template").any()])
        for space in self.spaces:
            if len(self.spaces) > 1:
                page.heading(f"The place of {next(iter(space.placed))}")
            self._overlays(page, space)

    def _overlays(self, page: Page, space: Space) -> None:
        placed, template = space.placed, space.template
        runs = [run for run in self.runs if run.name in placed]
        worst = sorted(runs, key=lambda run: np.nan_to_num(placed[run.name].similarity, nan=1))[
            :_MAX_OVERLAYS
        ]
        moved = {
            run.name: placed[run.name].transform.apply(run.mean_image(), template)
            for run in runs
            if run in worst
        }
        if moved:
            page.figure(overlay_figure(template.values, moved), "Runs in magenta on the template in green.")
        if space.in_atlas is None:
            page.text("There is no atlas, so the regions are tiles of the template.")
        elif space.atlas.reference is not None:
            reference = space.to_atlas.inverse().apply(space.atlas.reference, template)
            page.figure(
                overlay_figure(template.values, {"atlas": reference}), "The atlas's reference in magenta."
            )
        page.figure(
            map_figure(template.values, {}, "", outlines=space.labels.values), "The regions on the template."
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
            map_figure(finding.space.template.values, maps, "t", outlines=finding.space.labels.values),
            "Significant voxels.",
        )
        if len(finding.regions):
            page.table(finding.regions.drop(columns=["peak_x_mm", "peak_y_mm", "peak_z_mm"]))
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
                view = rendering(finding.space.template, _significant_t(finding))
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
