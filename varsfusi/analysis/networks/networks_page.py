"""The figures and the page of networks."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import ndimage

from varsfusi.analysis.networks.found_networks import FoundNetworks, slice_table
from varsfusi.analysis.networks.networks_settings import METHODS
from varsfusi.analysis.networks.slices import Slice
from varsfusi.io.late_events import late_events
from varsfusi.io.lengths import length_words
from varsfusi.reporting.courses import matrix_figure, round_ticks, symmetric_colours
from varsfusi.reporting.figures import SMALL_PT, add_legend, entitle, panels
from varsfusi.reporting.maps import coloured_figure, map_figure
from varsfusi.reporting.origin import add_origins, origin_of
from varsfusi.reporting.page import FIGURE_FILES, Page
from varsfusi.reporting.words import counted, labelled, listed
from varsfusi.signals.provenance import provenance_warnings
from varsfusi.signals.trials import period_s

_ENDINGS = ("maps.nii.gz", "maps.json", "maps.csv", "courses.csv", "stimuli.csv")
OUTPUTS = (
    *("report.html", "slices.csv", "motion.csv", "anatomy.nii.gz", "anatomy.json", *FIGURE_FILES),
    *(f"{name}_{ending}" for name in ("correlation", *METHODS) for ending in _ENDINGS),
)
_CITED = {
    "ica": "independent component analysis (FastICA; Hyvärinen and Oja, 2000)",
    "iva-g": "independent vector analysis (IVA-G; Anderson et al., 2012)",
    "iva-l-sos": "independent vector analysis (IVA-L-SOS; Bhinge et al., 2019)",
}
_SHOWN = 8
_RELATED_R = 0.3
_HEADERS = {
    "component": "Component",
    "variance": "Variance",
    "similarity_across_slices": "Likeness across slices",
    "stimulus": "Stimulus",
    "slice": "Slice",
    "lag_s": "Lag, s",
    "stimulus_r": "r with it",
    "peak_r": "Peak r",
}


def _course_figure(slices: list[Slice], courses: list[np.ndarray], title: str) -> Figure:
    figure, axes = panels(1, 1, (10, 0.9 + 0.3 * len(slices)))
    plot = axes[0, 0]
    entries = {}
    for row, (item, course) in enumerate(zip(slices, courses, strict=True)):
        plot.plot(
            item.series.centres_s(), course / (6 * np.nanstd(course) or 1) - row, color="k", linewidth=0.7
        )
        for number, (name, events) in enumerate(
            () if item.events is None else item.events.groupby("trial_type")
        ):
            spans = events[["onset", "duration"]].to_numpy()
            entries[str(name)] = plot.broken_barh(
                spans, (-row - 0.5, 1), color=f"C{number}", alpha=0.25, linewidth=0
            )
    plot.set_yticks(-np.arange(len(slices)), [str(number) for number in range(1, len(slices) + 1)])
    span_s = slices[0].series.centres_s()[0], max(item.series.centres_s()[-1] for item in slices)
    plot.set(xlabel="time, s", ylabel="slice", xlim=span_s)
    round_ticks(plot.xaxis, 10)
    if entries:
        add_legend(figure, entries)
    entitle(figure, title)
    return figure


def _anatomy(result: FoundNetworks) -> dict[str, np.ndarray]:
    return {f"slice {number}": image for number, image in enumerate(result.anatomy, 1)}


def _slices_figure(result: FoundNetworks, maps: np.ndarray, label: str, title: str) -> Figure:
    """Draw `maps` (slices, z, x) where a pixel is beyond the threshold in deviations of its map."""
    threshold = result.settings.threshold
    size = result.slices[0].series.pixel_size_mm
    shown = np.where(np.abs(maps) > threshold * maps.std((1, 2), keepdims=True), maps, np.nan)
    rule = (
        f"|z| > {threshold:g}" if label == "z" else f"r beyond {threshold:g} standard deviations of its image"
    )
    by_name = dict(zip(_anatomy(result), shown, strict=True))
    figure = map_figure(
        _anatomy(result),
        by_name,
        label,
        pixel_size_mm=size,
        threshold=rule,
        cut=threshold if label == "z" else None,
    )
    entitle(figure, labelled(title, result.simulated))
    return figure


def component_figure(result: FoundNetworks, method: str, index: int) -> Figure:
    return _slices_figure(
        result, result.components[method].maps[index], "z", f"{METHODS[method]}, component {index + 1}"
    )


def _related(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["stimulus_r"].abs() > _RELATED_R] if "stimulus_r" in table else table.iloc[:0]


def _shown(table: pd.DataFrame) -> list[int]:
    """Those that follow a stimulus, and the strongest."""
    return sorted({*table.index[:_SHOWN], *_related(table).index})


def overlay_figure(result: FoundNetworks, method: str) -> Figure:
    """Each pixel has the colour of the component that is strongest there. Scattered pixels are left out."""
    components = result.components[method]
    threshold = result.settings.threshold
    maps = components.maps[shown := _shown(components.table)[:10]]
    is_patch = ndimage.binary_opening(maps > threshold, np.ones((1, 1, 3, 3)))
    numbers = np.where(is_patch.any(0), np.where(is_patch, maps, 0).argmax(0), np.nan)
    names = [f"component {index + 1}" for index in shown]
    figure = coloured_figure(_anatomy(result), numbers, names, result.slices[0].series.pixel_size_mm)
    figure.supxlabel(f"Shown: patches of 3 x 3 pixels or more with z > {threshold:g}", fontsize=SMALL_PT)
    entitle(figure, labelled(METHODS[method], result.simulated))
    return figure


def _add_correlation(page: Page, result: FoundNetworks) -> None:
    if result.correlation is None:
        return
    page.section("Correlation images")
    if result.settings.lag_s is None:
        page.text("For r, each half of a series has the lag that is best in the other half.")
    for name, maps in zip(
        result.correlation.table["stimulus"].unique(), result.correlation.maps, strict=True
    ):
        page.figure(
            _slices_figure(result, maps, "r", name),
            f"Each pixel's correlation with {name}.",
            f"correlation {name}",
        )
    with page.folded("Lags and peaks"):
        page.table(result.correlation.table, _HEADERS)


def _add_components(page: Page, result: FoundNetworks, method: str, with_overlay: bool) -> None:
    components = result.components[method]
    table = result.components[method].table
    title = labelled("", result.simulated)
    page.section(METHODS[method])
    page.text(_in_words(table, method))
    if with_overlay:
        page.figure(overlay_figure(result, method), "The main components.", f"{method} overlay")
    if not components.stimuli.empty:
        matrix = components.stimuli.iloc[_shown(table)]
        figure = matrix_figure(matrix, "stimulus", "component", "r", title, **symmetric_colours(matrix))
        page.figure(figure, "How each component's time courses follow each stimulus.", f"{method} stimuli")
    with page.folded("All components"):
        page.table(table, _HEADERS)
    for index in _shown(table):
        with page.folded(f"Component {index + 1}: its maps and time courses"):
            page.figure(
                component_figure(result, method, index), "Over the mean image.", f"{method} map {index + 1}"
            )
            figure = _course_figure(
                result.slices, [of_slice[:, index] for of_slice in components.courses], title
            )
            page.figure(figure, "Time courses; any events are shaded.", f"{method} course {index + 1}")


def _in_words(table: pd.DataFrame, method: str) -> str:
    text = (
        f"{METHODS[method]} split the images into {len(table)} components, each a map with its time course."
    )
    if "stimulus_r" not in table:
        return f"{text} There are no events to compare them with."
    if not len(related := _related(table)):
        return f"{text} None follows a stimulus by |r| > {_RELATED_R:g}."
    best = related.loc[related["stimulus_r"].abs().idxmax()]
    return (
        f"{text} {len(related)} of them followed a stimulus by |r| > {_RELATED_R:g}. The closest is component "
        f"{best['component']}, which followed {best['stimulus']} after {best['lag_s']:g} s "
        f"with r = {best['stimulus_r']:.2f}."
    )


def _add_methods(page: Page, result: FoundNetworks) -> None:
    settings = result.settings
    page.method(f"We analysed {counted(len(result.slices), 'slice')}.")
    add_origins(page, ((item.name, origin_of(item.series)) for item in result.slices))
    steps = [f"corrected for motion by {settings.motion} registration"] if settings.motion != "none" else []
    steps += ["masked", "standardised"] if settings.is_masked else ["standardised"]
    if settings.sigma_px:
        steps.append(f"smoothed with a Gaussian of {length_words(settings.sigma_px, 1.0)} standard deviation")
    if 0 < settings.cutoff_hz < 0.5 / max(period_s(item.series.centres_s()) for item in result.slices):
        steps.append(f"low-passed at {settings.cutoff_hz:g} Hz")
    page.method(
        f"Following Lehmann et al. (2023), each slice was {listed(steps)}. Its "
        f"{settings.components} leading principal components were unmixed by "
        f"{listed([_CITED[method] for method in result.components])}, keeping the most consistent of "
        f"{counted(settings.repeats, 'run')}. A pixel counts as part of a component from |z| > {settings.threshold:g}.",
        "networks",
        *result.components,
    )
    if result.correlation is not None:
        lag = (
            "by the lag from 0 to 6 s that was best in the other half of the series"
            if settings.lag_s is None
            else f"by {settings.lag_s:g} s"
        )
        page.method(
            "Each component's time course, and for the correlation images each pixel's, was compared by Pearson's r "
            f"with each stimulus's boxcar, delayed {lag}. A component was said to follow a stimulus from |r| > "
            f"{_RELATED_R:g}, and correlation images show r beyond {settings.threshold:g} standard deviations of "
            "the image."
        )
    page.method("These thresholds are descriptive, and were not corrected for multiple comparisons.")
    if left_out := sum(int(np.sum(~item.kept)) for item in result.slices):
        page.method(
            f"We left out {counted(left_out, 'image')} as lost, as bursts or as views of another plane."
        )


def networks_page(result: FoundNetworks) -> Page:
    page = Page("Networks", result.simulated)
    main = list(result.components)[-1]
    page.alerts += [
        f"{item.name}: {late}" for item in result.slices if (late := late_events(item.series, item.events))
    ]
    with page.at_top():
        page.text(_in_words(result.components[main].table, main))
        page.warnings(provenance_warnings(item.series for item in result.slices))
        page.figure(
            overlay_figure(result, main),
            "The strongest components, and those that follow a stimulus.",
            "main result",
        )
    for method in reversed(result.components):
        _add_components(page, result, method, with_overlay=method != main)
    _add_correlation(page, result)
    page.section("Slices and settings")
    page.table(slice_table(result.slices))
    with page.folded("Every setting"):
        page.facts(asdict(result.settings))
    _add_methods(page, result)
    return page
