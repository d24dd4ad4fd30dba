"""The page of a decoding."""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from varsfusi.decoding.accuracy_figures import accuracy_figure, over_time_figure
from varsfusi.decoding.outcomes import ERROR_LABEL, Outcomes, region_table, significant_voxels
from varsfusi.decoding.session import Session, late_events_of, run_names
from varsfusi.io.lengths import assumed_pixel_mm, length_words
from varsfusi.reporting.courses import course_figure, matrix_figure
from varsfusi.reporting.figures import entitle
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.origin import add_origins, origin_of
from varsfusi.reporting.page import FIGURE_FILES, Page
from varsfusi.reporting.words import counted, labelled, listed, significance

logger = logging.getLogger(__name__)

_TABLES = (
    "summary",
    "predictions",
    "confusion",
    "accuracy_over_time",
    "permutations",
    "learning_curve",
    "generalisation",
    "resolution",
    "deciles",
    "event_related",
    "maps",
    "regions",
)
_MAPS = ("anatomy", "weights", "weights_over_time", "t", "searchlight", "searchlight_error", "searchlight_q")
OUTPUTS = (
    *("report.html", "weights_over_time.csv", *FIGURE_FILES),
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.{ending}" for name in _MAPS for ending in ("nii.gz", "json")),
)
_SHOWN_TIMES = 6
_WEIGHT_LABEL = "weight / its map's SD"
_DECODERS = {
    "pcalda": "principal component analysis and linear discriminant analysis",
    "cpca": "classwise principal component analysis and linear discriminant analysis",
    "multicoder": "two linear discriminant analyses of principal components, for the horizontal and the vertical part "
    "(Griggs et al., 2024)",
}


def _in_words(result: Outcomes) -> str:
    summary = result.summary
    low, high = result.chance
    verdict = "which is above" if result.accuracy > high else "which is not above"
    classes = listed(result.classes) if len(result.classes) <= 4 else f"{len(result.classes)} classes"
    sentences = [
        f"The decoder told {classes} apart in {result.accuracy:.0%} of {summary['trials']} trials that it had not "
        f"seen, {verdict} the {low:.0%} to {high:.0%} that guessing reaches."
    ]
    if "p" in summary:
        sentences.append(f"Against {len(result.shuffled)} shuffles of the labels, p = {summary['p']:.2g}.")
    sentences.append(
        f"That is from images up to {summary['time_s']:g} s after the event began; before it, "
        f"{summary['pre_cue_accuracy']:.0%} were right."
    )
    if "angular_error_deg" in summary and len(result.classes) > 2:
        sentences.append(
            f"The mean error was {summary['angular_error_deg']:.0f} degrees, where guessing has 90."
        )
    return " ".join(sentences)


def _add_accuracy(page: Page, result: Outcomes, session: Session) -> None:
    title = labelled("", session.series.simulated)
    page.section("Which trials were right")
    confusion = matrix_figure(result.confusion, "predicted", "true", "trials", title, counts=True)
    page.figure(
        confusion, "Each row counts the trials of one class, by what the decoder took them for.", "confusion"
    )
    page.notes(session.notes)
    with page.folded("How much training it needs, and for how long a pattern holds"):
        curve = accuracy_figure(result.learning_curve, result.summary, "training_trials", "training trials")
        page.figure(curve, "Accuracy with fewer trials to learn from.", "learning curve")
        matrix = matrix_figure(result.generalisation, "tested at, s", "trained at, s", "accuracy", title)
        page.figure(matrix, "Single images, trained at one time and tested at every other.", "generalisation")


def _maps_figure(
    session: Session, maps: dict[str, np.ndarray], label: str, threshold: str, **options: Any
) -> Figure:
    upright = {name: session.series.grid.from_stored(values) for name, values in maps.items()}
    size = session.series.pixel_size_mm
    figure = map_figure(session.anatomy, upright, label, pixel_size_mm=size, threshold=threshold, **options)
    entitle(figure, labelled("", session.series.simulated))
    return figure


def _strongest(weights: np.ndarray) -> np.ndarray:
    """A map's strongest tenth, in its standard deviations: the size of weights says nothing of the accuracy."""
    scaled = weights / (weights.std() or 1)
    return np.where(np.abs(scaled) > np.quantile(np.abs(scaled), 0.9), scaled, np.nan)


def _radius(session: Session) -> str:
    return length_words(
        session.settings.searchlight_radius_mm, assumed_pixel_mm(session.series.pixel_size_mm)
    )


def _add_searchlight(page: Page, result: Outcomes, session: Session) -> None:
    if result.searchlight is None or result.searchlight_q is None:
        return
    settings = session.settings
    error = result.searchlight_error if len(result.classes) > 2 else None
    shown = np.where(
        result.searchlight_q < settings.alpha, result.searchlight if error is None else error, np.nan
    )
    label, colours = ("accuracy", "autumn") if error is None else (ERROR_LABEL, "autumn_r")
    figure = _maps_figure(
        session, {"searchlight": shown}, label, f"q < {settings.alpha:g}", signed=False, cmap=colours
    )
    caption = f"The searchlight decodes from a disc of {_radius(session)} radius around each voxel."
    page.figure(figure, f"{caption} q is the false discovery rate at which it beats guessing.", "searchlight")


def _add_maps(page: Page, result: Outcomes, session: Session) -> None:
    settings = session.settings
    significant = significant_voxels(result, session)
    shown = {name: np.where(significant[name], test.t, np.nan) for name, test in result.t_maps.items()}
    figure = _maps_figure(session, shown, "t", significance(settings.alpha, settings.correction))
    page.figure(figure, "Where the change in the decoded window differs.", "t maps")
    page.section("Where the information is")
    _add_searchlight(page, result, session)
    with page.folded("The decoder's weights"):
        weights = dict(zip(result.classes, map(_strongest, result.weights), strict=True))
        rule = "the strongest tenth of each map, untested"
        page.figure(
            _maps_figure(session, weights, _WEIGHT_LABEL, rule),
            "A red voxel speaks for its class.",
            "weights",
        )
        times_s, over_time = result.weights_over_time
        places = np.unique(np.linspace(0, len(times_s) - 1, _SHOWN_TIMES).astype(int))
        timed = {f"{times_s[place]:g} s": _strongest(over_time[place, 0]) for place in places}
        caption = f"The weights for {result.classes[0]}, of a decoder of each single image."
        page.figure(_maps_figure(session, timed, _WEIGHT_LABEL, rule), caption, "weights over time")
    with page.folded("With coarser images, and by the brightness of the voxels"):
        merged = accuracy_figure(
            result.by_resolution, result.summary, "voxels_merged", "voxels merged along an axis", "axis"
        )
        page.figure(merged, "Accuracy by resolution.")
        deciles = accuracy_figure(
            result.by_decile, result.summary, "decile", "tenth of the voxels, from dark to bright"
        )
        page.figure(deciles, "Accuracy by the voxels' mean power.")


def _validation_words(session: Session) -> str:
    runs = len(session.sources)
    tests = sum(source.is_test for source in session.sources)
    if tests:
        return f"trained on {counted(runs - tests, 'run')} and tested on {counted(tests, 'other run')}"
    folds = f"cross-validated in {len(session.validator.folds)} folds"
    return folds if runs == 1 else f"{folds} that each left whole runs of the {runs} out"


def _add_methods(page: Page, result: Outcomes, session: Session) -> None:
    settings = session.settings
    decoder = session.validator.decoder
    page.method(
        f"We analysed {counted(len(session.trials.events), 'trial')} of {counted(len(session.sources), 'run')}."
    )
    origins = (origin_of(source.series) for source in session.sources)
    add_origins(page, zip(run_names(session.sources), origins, strict=True))
    if settings.motion != "none":
        page.method(f"The brain's motion was undone by {settings.motion} registration.")
    if len(session.sources) > 1:
        aligned = "registered rigidly and " if settings.align and session.spatial else ""
        page.method(f"Runs were {aligned}scaled to the first one's mean image before the events.")
    window = "from the event's onset" if settings.cumulative else f"of the last {settings.window_s:g} s"
    end = "each event's end" if settings.at_s is None else f"{settings.at_s:g} s after the onset"
    page.method(
        f"Following Norman et al. (2021), each trial's {settings.label or 'type'} was decoded from the images "
        f"{window} up to {end}, by {_DECODERS[decoder]}. The decoder was {_validation_words(session)}.",
        "decoding",
        *(["bmi"] if decoder == "multicoder" else []),
    )
    extras = {
        "the classes were balanced": settings.balance,
        "only a mask's voxels were used": settings.mask is not None,
        "each trial's baseline was subtracted": settings.subtract_baseline,
        "voxels were chosen within each fold": settings.select_voxels,
        "slightly moved copies were added to the training": settings.augment,
    }
    if used := [words for words, is_used in extras.items() if is_used]:
        page.method(f"{listed(used).capitalize()}.")
    shuffles = (
        f" and from {counted(settings.permutations, 'shuffle')} of the labels"
        if settings.permutations
        else ""
    )
    if session.validator.blocks is not None:
        page.method("The classes came in blocks, each of which was shuffled whole and counted as one guess.")
    page.method(
        f"Chance was taken from the binomial distribution{shuffles}, at a level of {settings.alpha:g}."
    )


def _add_further_methods(page: Page, result: Outcomes, session: Session) -> None:
    """Add to the Methods all that the page shows beside the accuracy."""
    settings = session.settings
    page.method(
        "The same validation was repeated with the window ending at other times, with fewer training trials, and "
        "with single images, trained at one time and tested at every other. The change from the baseline before "
        "the event was tested in each "
        f"{'voxel' if session.spatial else 'region'}: over all trials by a one-sample t test, and for each class "
        f"against the others by Welch's t test, two-sided at {page.level(settings.alpha, settings.correction)}. "
        "The weights are those of a decoder of all trials, and were not tested."
    )
    if not session.spatial:
        return
    page.method(
        "Accuracy was also measured with merged voxels, and in each tenth of the voxels by mean power."
    )
    if result.searchlight is not None:
        score = "angular error" if session.directional else "accuracy"
        page.method(
            f"A searchlight decoded from a disc of {_radius(session)} radius around each voxel, by linear "
            f"discriminant analysis with shrinkage. Each disc's {score} "
            f"was tested against that of shuffled labels, one-sided at {page.level(settings.alpha, 'fdr')}."
        )


def decoding_page(result: Outcomes, session: Session) -> Page:
    source = session.series.path
    others = len(session.sources) - 1
    name = source.name if source else "a series"
    page = Page(
        f"Decoding {name} and {counted(others, 'other run')}" if others else f"Decoding {name}",
        session.series.simulated,
    )
    page.alerts += late_events_of(session.sources)
    with page.at_top():
        page.text(_in_words(result))
        page.warnings(result.warnings)
        page.figure(
            over_time_figure(result.over_time, result.summary, session.duration_s),
            "Accuracy as the decoded window moves through the trial.",
            "accuracy over time",
        )
    _add_accuracy(page, result, session)
    page.section("Responses")
    figure = course_figure(
        result.event_related, session.unit, session.duration_s, labelled("", session.series.simulated)
    )
    page.figure(
        figure,
        "Means and standard errors. The voxels that prefer a class are chosen on other trials.",
        "responses",
    )
    if session.spatial:
        _add_maps(page, result, session)
    else:
        page.table(region_table(result, session))
    page.section("Numbers and settings")
    with page.folded("The numbers, as in summary.csv"):
        page.facts(result.summary)
    with page.folded("Every setting"):
        page.facts(asdict(session.settings))
    _add_methods(page, result, session)
    _add_further_methods(page, result, session)
    return page
