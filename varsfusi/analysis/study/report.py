"""A study's page, and the tables of quality that it shows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis import methods_text
from varsfusi.analysis.study.group_files import Finding, course_unit
from varsfusi.analysis.study.sections import TESTS, StudySections
from varsfusi.io.tables import write_table
from varsfusi.reporting.courses import barcode_figure, course_figure
from varsfusi.reporting.figures import add_colour_bar, entitle, panels
from varsfusi.reporting.images import panel_size, show_image
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.page import Page
from varsfusi.reporting.rendering import rendering
from varsfusi.reporting.words import counted, significance
from varsfusi.signals.statistics import corrected

_MAX_RENDERINGS = 8  # a browser allows a page only so many 3-D views
_MAX_OPENING = 4
_SHOWN_REGIONS = 8
_FIXED_NOTE = "Fixed effects speak of these recordings. Only a test over subjects speaks of a population."
_REGION_HEADERS = {
    "region": "Region",
    "voxels": "Significant voxels",
    "area_mm2": "Area, mm²",
    "volume_mm3": "Volume, mm³",
    "portion_percent": "Of the region, %",
    "peak_t": "Peak t",
    "peak_depth_mm": "Peak's depth, mm",
    "peak_lateral_mm": "Peak's lateral place, mm",
    "amplitude": "Region's amplitude",
    "time_to_peak_s": "Time to peak, s",
    "width_s": "Width at half, s",
}
_INDICES = {
    "snr": "SNR",
    "cnr": "CNR",
    "d_prime": "d'",
    "inverse_noise": "1 / noise",
    "inverse_trial_deviation": "1 / trial deviation",
}
_RUN_HEADERS = {
    "run": "Run",
    "trials": "Trials",
    "accepted": "Accepted",
    "images": "Images",
    "images_used": "Used",
    "peak_s": "Response peaks at, s",
    "shape_fit_percent": "Shape's fit, %",
}
_TRIAL_HEADERS = {
    "run": "Run",
    "trial": "Trial",
    "onset": "Onset, s",
    "trial_type": "Type",
    "accepted": "Accepted",
    "reason": "Reason",
    "burst_share": "Share that burst",
    "tsnr": "tSNR",
    "cnr": "CNR",
    "common_mode": "Common mode",
}


def _significant_t(finding: Finding) -> np.ndarray:
    return np.where(finding.significant, finding.result.t, np.nan)


def _test_words(finding: Finding) -> str:
    return f"{TESTS[finding.result.test]} of {finding.result.units}"


def _extent_words(finding: Finding) -> str:
    """Such as `higher in 120 voxels and lower in 3, most strongly in V1`."""
    higher, lower = (int(np.sum(finding.significant & (sign * finding.result.t > 0))) for sign in (1, -1))
    parts = [
        f"{word} in {counted(count, 'voxel')}"
        for word, count in (("higher", higher), ("lower", lower))
        if count
    ]
    if not parts:
        return "nothing was significant"
    where = f", most strongly in {finding.regions['region'].iloc[0]}" if len(finding.regions) else ""
    return f"the signal was {' and '.join(parts)}{where}"


def _in_words(findings: list[Finding]) -> str:
    """Of one contrast's tests."""
    return " ".join(f"By {_test_words(finding)}, {_extent_words(finding)}." for finding in findings)


def _leading(findings: list[Finding]) -> Finding:
    """Of one contrast's tests: the most general that found anything."""
    return next((finding for finding in reversed(findings) if finding.significant.any()), findings[-1])


class StudyReport(StudySections):
    def _runs_table(self) -> pd.DataFrame:
        rows = []
        for run in self.runs:
            summary = run.summary()
            row: dict[str, Any] = {"run": run.name, "trials": len(summary["trials"])}
            row["accepted"] = sum(trial["accepted"] for trial in summary["trials"])
            row |= {
                key: summary[key] for key in ("images", "images_used", "components_removed", "median_rho")
            }
            shape = summary.get("shape") or {"peak_s": np.nan, "fit": np.nan}
            row |= {"peak_s": shape["peak_s"], "shape_fit_percent": np.round(100 * shape["fit"])}
            rows.append(
                row
                | {
                    f"{key}_{stage}": indices[key]
                    for key in _INDICES
                    for stage, indices in summary["indices"].items()
                }
            )
        return pd.DataFrame(rows)

    def _noise_figure(self) -> Figure:
        mean = self.runs[0].mean_image()
        figure, axes = panels(1, 2, panel_size(mean.values, mean.pixel_size_mm, 4.2))
        for plot, (name, title) in zip(
            axes[0], {"tsnr": "tSNR", "cv": "coefficient of variation"}.items(), strict=True
        ):
            values = np.where(self.runs[0].mask(), self.runs[0].image(f"stat-{name}_pwd").values, np.nan)
            low, high = np.nanquantile(values, [0.01, 0.99])
            add_colour_bar(show_image(plot, values, title, mean.pixel_size_mm, vmin=low, vmax=high), plot, "")
        entitle(figure, self.title(self.runs[0].name))
        return figure

    def _quality(self, page: Page) -> None:
        rows = [{"run": run.name, **trial} for run in self.runs for trial in run.summary()["trials"]]
        trials, runs = pd.DataFrame(rows, columns=None if rows else list(_TRIAL_HEADERS)), self._runs_table()
        write_table(self.output / "quality.csv", trials)
        write_table(self.output / "runs.csv", runs)
        page.section("Quality control")
        page.text(f"{len(trials) - runs['accepted'].sum()} of {len(trials)} trials are rejected.")
        page.table(runs, _RUN_HEADERS)
        page.text(
            "The peak is that of the gamma kernel that suits a run best. The fit is the share of its response that "
            "the model's kernel explains. A run has neither if its response is too weak to tell."
        )
        if len(doubted := trials[trials["reason"] != ""]):
            with page.folded("The rejected and doubtful trials"):
                page.table(doubted, _TRIAL_HEADERS)
        with page.folded("Signal and noise"):
            page.text(
                "These indices are of the most responsive voxels' time course, before and after denoising."
            )
            stages = {
                f"{key}_{stage}": f"{name} {stage}"
                for key, name in _INDICES.items()
                for stage in ("before", "after")
            }
            page.table(runs, {"run": "Run"} | stages)
            caption = "tSNR is a voxel's mean over its deviation. It is also high in gel and shadow."
            page.figure(self._noise_figure(), caption, "noise")
        page.notes(list(dict.fromkeys(note for run in self.runs for note in run.summary()["notes"])))

    def _maps(self, findings: list[Finding], view: str = "coronal") -> Figure:
        """Of findings in one space."""
        space, corrections = (
            findings[0].space,
            dict.fromkeys(finding.result.correction for finding in findings),
        )
        maps = {
            self.title(f"{item.result.title}\n{_test_words(item)}"): _significant_t(item) for item in findings
        }
        threshold = "; ".join(significance(self.pipeline.group.alpha, name) for name in corrections)
        outlines = space.outlines if space.in_atlas is not None else None
        size = space.template.pixel_size_mm
        return map_figure(
            space.template.values,
            maps,
            "t",
            pixel_size_mm=size,
            threshold=threshold,
            outlines=outlines,
            view=view,
        )

    def _add_courses(self, page: Page, finding: Finding) -> None:
        courses, title, unit = finding.courses, finding.result.title, course_unit(self.runs)
        peaks = courses.groupby("region", sort=False)["mean"].agg(lambda course: course.abs().max())
        strongest = courses[courses["region"].isin(peaks.nlargest(_SHOWN_REGIONS).index)].assign(
            trial_type=title
        )
        page.figure(
            course_figure(strongest, unit, finding.duration_s, self.title()),
            "The regions that change most: mean and standard error, over trials if there is one run.",
            f"{title} courses",
        )
        with page.folded("All regions over time"):
            figure = barcode_figure(courses, "mean", unit, finding.duration_s, self.title(title))
            page.figure(figure, "A barcode: each row is a region's mean change.", f"{title} barcode")

    def _add_contrast(self, page: Page, findings: list[Finding], renderings: int) -> None:
        leading, title = _leading(findings), findings[0].result.title
        page.section(title)
        page.text(_in_words(findings))
        page.figure(self._maps(findings), "Significant voxels over the template.", f"{title} maps")
        if len(leading.regions):
            regions = leading.regions.merge(findings[0].responses, "left", on="region")
            if leading.result.t.ndim == 2:
                regions = regions.drop(columns="volume_mm3")
            page.table(regions, _REGION_HEADERS)
            page.notes(
                [f"By {_test_words(leading)}. The amplitude is the whole region's {course_unit(self.runs)}."]
            )
        if len(findings[0].courses):
            self._add_courses(page, findings[0])
        if leading.result.t.ndim == 3:
            with page.folded("From the side"):
                page.figure(self._maps([leading], "sagittal"), "Sagittal planes.", f"{title} sagittal")
        if renderings < _MAX_RENDERINGS:
            view = rendering(leading.space.template, _significant_t(leading))
            with page.folded("In three dimensions"):
                options = {"displaylogo": False, "responsive": True}
                page.markup(view.to_html(full_html=False, include_plotlyjs=not renderings, config=options))

    def _findings(self, page: Page, findings: list[Finding]) -> None:
        by_title: dict[str, list[Finding]] = {}
        for finding in findings:
            by_title.setdefault(finding.result.title, []).append(finding)
        opening = list(by_title.values())[:_MAX_OPENING]
        with page.at_top():
            for leading in map(_leading, opening):
                page.text(f"For {leading.result.title}, {_extent_words(leading)} ({_test_words(leading)}).")
            alike = [_leading(tests) for tests in opening if tests[0].space is opening[0][0].space]
            is_volume = alike[0].result.t.ndim == 3
            page.figure(self._maps(alike[:2] if is_volume else alike), _FIXED_NOTE, "main result")
        for number, tests in enumerate(by_title.values()):
            self._add_contrast(page, tests, number)

    def _add_f_tests(self, page: Page) -> None:
        if not self.pipeline.glm.f_tests:
            return
        page.section("F tests")
        page.text(
            "Each asks whether any of several contrasts differs from zero. They are made in each run by itself."
        )
        group, rows = self.pipeline.group, []
        for run in self.runs:
            for name, label in run.summary()["f_tests"].items():
                f, p = (run.image(f"contrast-{label}_stat-{stat}_statmap").values for stat in ("F", "p"))
                significant = corrected(np.where(f > 0, p, np.nan), "fdr") < group.alpha
                rows.append((name, run.name, int(significant.sum()), float(f.max())))
        page.table(
            pd.DataFrame(
                rows, columns=["Test", "Run", f"Voxels with {significance(group.alpha, 'fdr')}", "Peak F"]
            )
        )

    def write(self, findings: list[Finding], problems: dict[str, str], warnings: list[str]) -> None:
        page = Page("Study analysis", self.simulated)
        self._findings(page, findings)
        with page.at_top():
            self.add_problems(page, problems, warnings)
        self._add_f_tests(page)
        self._quality(page)
        self.add_preparation(page)
        self.add_registration(page)
        self.add_settings(page)
        subjects = {run.entities["sub"] for run in self.runs}
        page.method(f"We analysed {counted(len(self.runs), 'run')} of {counted(len(subjects), 'subject')}.")
        for add in (methods_text.add_preparation, methods_text.add_model, methods_text.add_group):
            add(page, self.pipeline)
        page.write(self.output / "report.html")
