"""The decoding experiment's part of the report."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.experiments.benchmark.task_scores import CONTRAST_P, FDR, class_pairs
from varsfusi.experiments.benchmark.task_trials import TaskTrials
from varsfusi.reporting.courses import show_matrix
from varsfusi.reporting.figures import label_ticks, panels
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.page import Page
from varsfusi.reporting.tables import footnotes, method_caption, with_interval
from varsfusi.reporting.words import listed, significance

MEASURES = ("accuracy", "difference", "dice_reference", "dice_truth", "augmentation")


def _captioned(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(method=list(map(method_caption, table["method"], table["conditioning"])))


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """Accuracies in percent, each with its interval."""
    shown = _captioned(summary)[["case", "method"]]
    for name in (name for name in MEASURES if summary[name].notna().any()):
        factor, digits = (1, 2) if name.startswith("dice") else (100, 1)
        pairs = zip(factor * summary[name], factor * summary[f"{name}_ci"], strict=True)
        shown[name] = [with_interval(*pair, digits) for pair in pairs]
    return shown


def add_summary(page: Page, summary: pd.DataFrame) -> None:
    with page.at_top():
        for case, rows in list(summary.groupby("case", sort=False))[:4]:
            accuracies = [f"{row.method} {row.accuracy:.0%}" for row in rows.itertuples()]
            page.text(f"Trials decoded rightly in {case}: {listed(accuracies)}.")
    page.text(
        "Accuracy is in percent, for the window that ends with the event. difference is from the reference's, and "
        "augmentation is what training on slightly moved copies adds (fig. S7), both in points. Dice is the overlap "
        "of the activation map with the reference's, and with the planted truth. Intervals are 95% over animals."
    )
    page.table(readable(summary))
    page.notes(footnotes(summary, ("case", "method")))


def _overview(scores: pd.DataFrame, curves: pd.DataFrame, title: str) -> Figure:
    figure, ((accuracy, over_time, response),) = panels(1, 3, (3.3, 3.3))
    for number, (method, of_method) in enumerate(curves.groupby("method", sort=False)):
        mean, colour = (
            of_method.groupby("lag")[["time_s", "accuracy", "response_percent"]].mean(),
            f"C{number}",
        )
        recordings = scores.loc[scores["method"] == method, "accuracy"]
        accuracy.bar(number, recordings.mean(), color=colour, alpha=0.4)
        accuracy.plot(np.full(len(recordings), number), recordings, "o", markersize=3, color=colour)
        over_time.plot(mean["time_s"], mean["accuracy"], "o-", markersize=3, color=colour, label=method)
        response.plot(mean["time_s"], mean["response_percent"], color=colour)
    label_ticks(accuracy, list(curves["method"].unique()))
    for plot in (accuracy, over_time):
        plot.axhline(scores["chance"].mean(), color="k", linestyle="--", linewidth=0.8)
        plot.set(ylabel="accuracy", ylim=(0, 1.02))
    response.set(ylabel="response, %")
    for plot in (over_time, response):
        plot.axvline(0, color="k", linewidth=0.8)
        plot.set(xlabel="time from the cue, s")
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    figure.suptitle(title, fontsize=10)
    return figure


def _confusions(confusion: pd.DataFrame, title: str) -> Figure:
    methods = list(confusion.groupby("method", sort=False))
    columns = min(len(methods), 3)
    figure, axes = panels(-(-len(methods) // columns), columns, (3.3, 2.6))
    for plot, (method, of_method) in zip(axes.flat, methods, strict=False):
        counts = of_method.pivot_table("trials", "true", "predicted", "sum")
        percent = (100 * counts.div(counts.sum(axis=1), axis=0)).fillna(0).round().astype(int)
        show_matrix(plot, percent, "predicted", "true", "% of trials", counts=True, vmin=0, vmax=100)
        plot.set_title(str(method), fontsize=9)
    for unused in axes.flat[len(methods) :]:
        unused.set_axis_off()
    figure.suptitle(title, fontsize=10)
    return figure


def add_case(page: Page, label: str, tables: dict[str, pd.DataFrame]) -> None:
    """Accuracy, its course, the response and the confusions, over all of a case's recordings."""
    scores, curves, confusion = (
        _captioned(tables[name][tables[name]["case"] == label])
        for name in ("decoding", "decoding_over_time", "decoding_confusion")
    )
    title = f"{label} (simulated)" if scores["simulated"].any() else label
    page.heading(title)
    if not page.has_main_figure:
        with page.at_top():
            page.figure(_overview(scores, curves, title), "The first case's decoding.", "main result")
    page.figure(
        _overview(scores, curves, title),
        "Each dot is a recording, and the dashed line is chance. The response is that of the 5% of voxels which rise "
        "most surely in the reference, on other trials than those that chose them (figs. 4d, 5d, S8b).",
    )
    page.figure(
        _confusions(confusion, title), "Confusions in the window that ends with the event (fig. S8a)."
    )


def add_maps(page: Page, trials: TaskTrials, results: dict[str, dict[str, np.ndarray]]) -> None:
    """One recording's maps. `results` is by the methods' captions, with the reference first."""
    anatomy = next(iter(results.values()))["anatomy"]
    size = trials.source.recording.acquisition.pixel_size_mm
    where = f"in {trials.source.recording.name}"
    maps = {name: result["activation"] for name, result in results.items()}
    caption = f"Task against baseline {where}, coloured where it passes an FDR of {FDR} (fig. 5e)."
    page.figure(
        map_figure(anatomy, maps, "t", pixel_size_mm=size, threshold=significance(FDR, "fdr"), signed=False),
        caption,
    )
    for number, (one, other) in enumerate(class_pairs(trials)):
        maps = {name: result["contrasts"][number] for name, result in results.items()}
        pair = f"{trials.classes[one]} (red) against {trials.classes[other]} (blue)"
        page.figure(
            map_figure(anatomy, maps, "t", pixel_size_mm=size, threshold=significance(CONTRAST_P, "none")),
            f"{pair} {where}, at p < {CONTRAST_P}, uncorrected (fig. 4e).",
        )
