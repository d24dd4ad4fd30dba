"""The maps, tables and page of networks."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis.networks.settings import METHODS
from varsfusi.analysis.networks.slices import Slice
from varsfusi.io.atomic import staged_results
from varsfusi.io.formats.nifti import write_nifti
from varsfusi.io.tables import write_table
from varsfusi.reporting.figures import panels
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.page import Page
from varsfusi.signals.trials import period_s

if TYPE_CHECKING:
    from varsfusi.analysis.networks.result import Components, NetworksResult

OUTPUTS = (
    "report.html",
    "slices.csv",
    *(
        f"{name}_{end}"
        for name in ("correlation", *METHODS)
        for end in ("maps.nii.gz", "maps.csv", "courses.csv")
    ),
)
_SHOWN = 8


def _course_figure(slices: list[Slice], courses: list[np.ndarray]) -> Figure:
    figure, axes = panels(1, 1, (11, 0.8 + 0.3 * len(slices)))
    plot = axes[0, 0]
    for row, (item, course) in enumerate(zip(slices, courses, strict=True)):
        plot.plot(item.series.centres_s(), course / (6 * course.std() or 1) - row, color="k", linewidth=0.7)
        for at, (_, own) in enumerate(() if item.events is None else item.events.groupby("trial_type")):
            spans = own[["onset", "duration"]].to_numpy()
            plot.broken_barh(spans, (-row - 0.5, 1), color=f"C{at}", alpha=0.25, linewidth=0)
    plot.set_yticks(
        -np.arange(len(slices)), [str(number) for number in range(1, len(slices) + 1)], fontsize=7
    )
    times_s = slices[0].series.centres_s()
    plot.set(
        xlabel="time, s",
        ylabel="slice",
        xlim=(times_s[0], max(item.series.centres_s()[-1] for item in slices)),
    )
    return figure


def _slices_figure(result: "NetworksResult", maps: np.ndarray, label: str) -> Figure:
    """Of (slices, z, x), where a pixel is beyond the threshold in deviations of its map."""
    names = [f"slice {number}" for number in range(1, len(maps) + 1)]
    shown = np.where(np.abs(maps) > result.settings.threshold * maps.std((1, 2), keepdims=True), maps, np.nan)
    return map_figure(
        dict(zip(names, result.anatomy, strict=True)), dict(zip(names, shown, strict=True)), label
    )


def component_figure(result: "NetworksResult", method: str, index: int) -> Figure:
    return _slices_figure(result, result.components[method].maps[index], "z")


def _listing(slices: list[Slice]) -> pd.DataFrame:
    rows = [(number, item.name, len(item.series)) for number, item in enumerate(slices, 1)]
    return pd.DataFrame(rows, columns=["slice", "source", "images"])


def _courses(slices: list[Slice], components: "Components") -> pd.DataFrame:
    tables = [
        pd.DataFrame({"slice": number, "time_s": item.series.centres_s()}).join(
            pd.DataFrame(courses, columns=components.table["component"])
        )
        for number, (item, courses) in enumerate(zip(slices, components.courses, strict=True), 1)
    ]
    return pd.concat(tables).round(5)


def _add_correlation(page: Page, result: "NetworksResult") -> None:
    if result.correlation is None:
        return page.text("No events fall into the series, so there are no correlation images.")
    page.section("Correlation images")
    if result.settings.lag_s is None:
        page.text("For r, each half of a series has the lag that is best in the other half.")
    for name, maps in zip(
        result.correlation.table["stimulus"].unique(), result.correlation.maps, strict=True
    ):
        caption = f"{name}: where r is beyond {result.settings.threshold:g} deviations of its image."
        page.figure(_slices_figure(result, maps, "r"), caption)
    page.table(result.correlation.table.drop(columns="index"))


def _add_components(page: Page, result: "NetworksResult", method: str) -> None:
    components, table = result.components[method], result.components[method].table
    page.section(METHODS[method])
    page.table(table)
    related = table.index[table["stimulus_r"].abs() > 0.3] if "stimulus_r" in table else []
    for index in sorted({*table.index[:_SHOWN], *related}):
        page.heading(f"Component {index + 1}")
        page.figure(
            component_figure(result, method, index),
            f"|z| > {result.settings.threshold:g}, over the log mean image.",
        )
        courses = [of_slice[:, index] for of_slice in components.courses]
        page.figure(_course_figure(result.slices, courses), "Time courses; events are shaded.")


def _page(result: "NetworksResult") -> Page:
    page = Page("Networks", result.simulated)
    page.table(_listing(result.slices))
    if any(result.settings.cutoff_hz >= 0.5 / period_s(item.series.centres_s()) for item in result.slices):
        page.text("The images are too slow for the low-pass filter to do anything, and it is left out.")
    _add_correlation(page, result)
    for method in result.components:
        _add_components(page, result, method)
    page.section("Settings")
    page.facts(asdict(result.settings))
    return page


def write_report(result: "NetworksResult", folder: Path) -> None:
    """Replace the folder's earlier results."""
    with staged_results(folder, OUTPUTS) as staging:
        write_table(staging / "slices.csv", _listing(result.slices))
        for name, mapped in {"correlation": result.correlation, **result.components}.items():
            if mapped is not None:
                volumes = mapped.maps.swapaxes(1, 2)  # the slices are each map's planes
                write_nifti(
                    staging / f"{name}_maps.nii.gz", volumes, volumes.shape, result.slices[0].series.affine
                )
                write_table(staging / f"{name}_maps.csv", mapped.table)
        for method, components in result.components.items():
            write_table(staging / f"{method}_courses.csv", _courses(result.slices, components))
        _page(result).write(staging / "report.html")
