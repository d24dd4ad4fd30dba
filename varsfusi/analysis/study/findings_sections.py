"""The parts of a study's page that tell what was found. The claim is always that of the most general test."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis.study.group_files import Finding, course_unit
from varsfusi.analysis.study.shared_sections import StudySections
from varsfusi.analysis.study.space import Space
from varsfusi.reporting.courses import barcode_figure, course_figure
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.page import Page
from varsfusi.reporting.rendering import rendering
from varsfusi.reporting.words import counted, significance
from varsfusi.signals.statistics import corrected

_MAX_RENDERINGS = 8  # a browser allows a page only so many 3-D views
_MAX_OPENING = 4
_SHOWN_REGIONS = 8
_AMPLE_UNITS = 6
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


def _shows_regions(space: Space) -> bool:
    return space.in_atlas is not None or space.pipeline.atlas.tiles


def _significant_t(finding: Finding) -> np.ndarray:
    return np.where(finding.significant, finding.result.t, np.nan)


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
    has_place = len(finding.regions) and _shows_regions(finding.space)
    where = f", most strongly in {finding.regions['region'].iloc[0]}" if has_place else ""
    return f"the signal was {' and '.join(parts)}{where}"


def _leading(findings: list[Finding]) -> Finding:
    """The most general of one contrast's tests, whatever it found.

    Fixed effects find a response in a single animal of many, so they lead only where there is one run.
    """
    return next((finding for finding in findings if finding.result.test != "fixed"), findings[0])


def _claim(finding: Finding) -> str:
    result = finding.result
    claim = f"For {result.title}, {_extent_words(finding)} ({result.test_words})."
    if 0 < result.fewest < _AMPLE_UNITS and not finding.significant.any():
        claim += " With so few, only a large effect could be found."
    if result.kind == "subject":
        return claim
    return f"{claim} This speaks of one animal alone: there are no others to test it over."


def _in_words(findings: list[Finding]) -> str:
    """What one contrast's tests found, in sentences."""
    leading = _leading(findings)
    asides = [
        f"In these recordings alone, by {finding.result.test_words}, {_extent_words(finding)}."
        for finding in findings
        if finding is not leading
    ]
    return " ".join([_claim(leading), *asides])


def _maps(study: StudySections, findings: list[Finding], view: str = "coronal") -> Figure:
    """Draw the maps of findings that lie in one space."""
    space = findings[0].space
    corrections = dict.fromkeys(finding.result.correction for finding in findings)
    maps = {
        study.title(f"{item.result.title}\n{item.result.test_words}"): _significant_t(item)
        for item in findings
    }
    threshold = "; ".join(significance(study.pipeline.group.alpha, name) for name in corrections)
    outlines = space.outlines if _shows_regions(space) else None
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


def _caption(finding: Finding) -> str:
    caption = "Significant voxels over the template."
    return f"{caption} {_FIXED_NOTE}" if finding.result.test == "fixed" else caption


def _add_courses(study: StudySections, page: Page, finding: Finding) -> None:
    courses = finding.courses
    title = finding.result.title
    unit = course_unit(study.runs)
    peaks = courses.groupby("region", sort=False)["mean"].agg(lambda course: course.abs().max())
    strongest = courses[courses["region"].isin(peaks.nlargest(_SHOWN_REGIONS).index)].assign(trial_type=title)
    page.figure(
        course_figure(strongest, unit, finding.duration_s, study.title()),
        "The regions that change most: mean and standard error, over trials if there is one run.",
        f"{title} courses",
    )
    with page.folded("All regions over time"):
        figure = barcode_figure(courses, "mean", unit, finding.duration_s, study.title(title))
        page.figure(figure, "A barcode: each row is a region's mean change.", f"{title} barcode")


def _add_contrast(study: StudySections, page: Page, findings: list[Finding], renderings: int) -> None:
    leading = _leading(findings)
    title = findings[0].result.title
    page.section(title)
    page.text(_in_words(findings))
    # Each test has its own threshold and range of t, so they cannot share a colour bar.
    page.figure(_maps(study, [leading]), _caption(leading), f"{title} maps")
    for other in (finding for finding in findings if finding is not leading):
        page.figure(_maps(study, [other]), _caption(other), f"{title} {other.result.test}")
    if len(leading.regions):
        regions = leading.regions.merge(findings[0].responses, "left", on="region")
        if leading.result.t.ndim == 2:
            regions = regions.drop(columns=["volume_mm3", "volume_px3"], errors="ignore")
        page.measures(regions, _REGION_HEADERS)
        page.notes(
            [
                f"By {leading.result.test_words}. The amplitude is the whole region's {course_unit(study.runs)}."
            ]
        )
    if len(findings[0].courses):
        _add_courses(study, page, findings[0])
    if leading.result.t.ndim == 3:
        with page.folded("From the side"):
            page.figure(_maps(study, [leading], "sagittal"), "Sagittal planes.", f"{title} sagittal")
    if renderings < _MAX_RENDERINGS:
        view = rendering(leading.space.template, _significant_t(leading))
        with page.folded("In three dimensions"):
            options = {"displaylogo": False, "responsive": True}
            page.markup(view.to_html(full_html=False, include_plotlyjs=not renderings, config=options))


def add_findings(study: StudySections, page: Page, findings: list[Finding]) -> None:
    by_title: dict[str, list[Finding]] = {}
    for finding in findings:
        by_title.setdefault(finding.result.title, []).append(finding)
    comparisons_first = sorted(by_title.values(), key=lambda tests: tests[0].result.test == "fixed")
    opening = comparisons_first[:_MAX_OPENING]
    with page.at_top():
        for leading in map(_leading, opening):
            page.text(_claim(leading))
        alike = [_leading(tests) for tests in opening if tests[0].space is opening[0][0].space]
        is_volume = alike[0].result.t.ndim == 3
        page.figure(
            _maps(study, alike[:2] if is_volume else alike),
            "Significant voxels over the template.",
            "main result",
        )
    for number, tests in enumerate(by_title.values()):
        _add_contrast(study, page, tests, number)


def add_f_tests(study: StudySections, page: Page) -> None:
    if not study.pipeline.glm.f_tests:
        return
    page.section("F tests")
    page.text(
        "Each asks whether any of several contrasts differs from zero. They are made in each run by itself."
    )
    group = study.pipeline.group
    rows = []
    for run in study.runs:
        for name, label in run.summary()["f_tests"].items():
            f, p = (run.image(f"contrast-{label}_stat-{stat}_statmap").values for stat in ("F", "p"))
            significant = corrected(np.where(f > 0, p, np.nan), "fdr") < group.alpha
            rows.append((name, run.name, int(significant.sum()), float(f.max())))
    page.table(
        pd.DataFrame(
            rows, columns=["Test", "Run", f"Voxels with {significance(group.alpha, 'fdr')}", "Peak F"]
        )
    )
