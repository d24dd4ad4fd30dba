"""The figures and the page of connectivity."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from varsfusi.analysis import methods_text
from varsfusi.analysis.connectivity.matrices import Connectivity, Matrix
from varsfusi.analysis.stat_map import StatMap
from varsfusi.reporting.courses import show_matrix, symmetric_colours
from varsfusi.reporting.figures import SMALL_PT, entitle, some_panels
from varsfusi.reporting.origin import add_origins
from varsfusi.reporting.page import FIGURE_FILES, Page
from varsfusi.reporting.words import counted, labelled, significance

OUTPUTS = (
    "report.html",
    "pairs.csv",
    "matrix-*.csv",
    "seed-*_statmap.*",
    "anatomy.nii.gz",
    "anatomy.json",
    *FIGURE_FILES,
)
_SHOWN_PAIRS = 10
_PAIR_HEADERS = {"first": "Region", "second": "With", "r": "r", "t": "t", "p": "Corrected p"}


def matrices_figure(result: Connectivity, matrices: list[Matrix]) -> Figure:
    side = float(np.clip(3 + 0.08 * len(matrices[0].r), 3.8, 7))
    alpha = result.settings.group.alpha
    figure, axes = some_panels(len(matrices), (side + 1, side), 2)
    for plot, matrix in zip(axes, matrices, strict=True):
        shown = matrix.r.mask(np.eye(len(matrix.r), dtype=bool))
        show_matrix(
            plot,
            shown,
            "",
            "",
            "difference of z" if matrix.is_difference else "r",
            **symmetric_colours(shown),
        )
        rows, columns = np.nonzero(matrix.p < alpha)
        size_pt = min(4, 60 / len(shown))
        plot.plot([*columns, *rows], [*rows, *columns], "ko", markersize=size_pt, mec="w", mew=size_pt / 6)
        entitle(plot, labelled(f"{matrix.title}\n{matrix.test}", result.simulated))
    figure.supxlabel(f"Dots: {significance(alpha, matrices[0].correction)}", fontsize=SMALL_PT)
    return figure


def seed_figure(result: Connectivity, seed_map: StatMap) -> Figure:
    return seed_map.plot(None, result.settings.group.alpha, seed_map.correction)


def _in_words(matrix: Matrix, alpha: float) -> str:
    pairs = matrix.pairs()
    if pairs["p"].isna().all():
        return f"{matrix.title}: no pair could be tested, since there are too few regions, or too many for these runs."
    significant = pairs[pairs["p"] < alpha]
    share = f"{len(significant)} of {counted(len(pairs), 'pair')}"
    text = f"{matrix.title} ({matrix.test}): {share} of regions are significant."
    if not len(significant):
        return text
    best = significant.loc[significant["r"].abs().idxmax()]
    size = "a difference in z of" if matrix.is_difference else "r ="
    return f"{text} The strongest is {best['first']} with {best['second']}, at {size} {best['r']:.2f}."


def _page(result: Connectivity) -> Page:
    page = Page("Connectivity", result.simulated)
    alpha = result.settings.group.alpha
    with page.at_top():
        for matrix in result.matrices[:4]:
            page.text(_in_words(matrix, alpha))
        caption = "A partial correlation is what remains between two regions when all others are allowed for."
        page.figure(matrices_figure(result, result.matrices[:2]), caption, "main result")
    for number, matrix in enumerate(result.matrices):
        page.section(matrix.title[0].upper() + matrix.title[1:])
        page.text(_in_words(matrix, alpha))
        if number >= 2:
            page.figure(matrices_figure(result, [matrix]), name=matrix.title)
        with page.folded("The strongest pairs"):
            page.table(
                matrix.pairs().sort_values("r", key=abs, ascending=False).head(_SHOWN_PAIRS), _PAIR_HEADERS
            )
    if result.seed_maps:
        page.section("Seed maps")
    for name, seed_map in result.seed_maps.items():
        page.figure(
            seed_figure(result, seed_map),
            "Each voxel's correlation with the mean of the seed's voxels.",
            f"seed {name}",
        )
    return page


def add_measures_methods(page: Page, result: Connectivity) -> None:
    band = result.settings.connectivity
    components = result.settings.denoise.components
    leading = f" and the first {counted(components, 'principal component')}" if components else ""
    page.method(
        f"Each voxel's percent change was band-passed from {band.low_hz:g} to {band.high_hz:g} Hz in the cosine basis, "
        f"together with any confounds{leading}, which were removed. Lost and rejected images did not count. "
        "Regions' means were compared by Pearson's and by partial correlation."
    )
    if result.seed_maps:
        page.method("For a seed map, the mean of the seed's voxels was correlated with every voxel.")
    page.method("A run's degrees of freedom followed the signals' spectra.")


def _add_series_parts(page: Page, result: Connectivity) -> None:
    assert result.source is not None
    source = result.source
    settings = result.settings
    with page.at_top():
        page.warnings(result.warnings)
    page.method("We analysed one series.")
    add_origins(page, [("the series", source.origin)])
    methods_text.add_preparation(page, settings, [source.assumed_mm])
    if not source.holds_traces:
        methods_text.add_regions(page, settings, source.atlas_placement)
    add_measures_methods(page, result)
    level = page.level(settings.group.alpha, result.matrices[0].correction)
    page.method(f"Each correlation was tested against zero by a two-sided t test, at {level}.")


def write_page(result: Connectivity, path: Path) -> None:
    page = _page(result)
    if result.add_study is None:
        _add_series_parts(page, result)
    else:
        result.add_study(page, result)
    page.write(path)
