"""Panels of decoding. Each function makes a panel from its letter, title and case."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from varsfusi.experiments.benchmark.figures.layout import (
    Panel,
    Sketch,
    add_key,
    image_tiles,
    tiles,
    wrapped,
)
from varsfusi.experiments.benchmark.figures.results import Decoded, Key, Results
from varsfusi.experiments.benchmark.task_scores import CONTRAST_P, FDR, class_pairs
from varsfusi.reporting.courses import show_matrix
from varsfusi.reporting.figures import TEXT_PT, entitle, label_ticks
from varsfusi.reporting.maps import show_maps
from varsfusi.reporting.names import method_caption

_MOST_RECORDINGS = 12
_MOST_MAPS_IN_ROW = 6
_CHANCE_NOTE = "The dashed line is chance."


def _by_method(rows: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each method's key, caption and rows."""
    for method, own in rows.groupby("method", sort=False):
        yield str(method), method_caption(str(method), own["conditioning"].iloc[0]), own


def _one_plot(show: Callable[[Axes, Results], None]) -> Callable[[Results], Sketch]:
    return lambda results: tiles(1, 2.5, lambda axes: show(axes[0], results), 1)


def _label_accuracy(axes: Axes, decoded: Decoded) -> None:
    axes.axhline(100 * decoded.scores["chance"].mean(), color="k", linestyle="--", linewidth=0.8)
    axes.set(ylabel="accuracy, %", ylim=(0, 103))


def _show_bars(axes: Axes, rows: pd.DataFrame, column: str, results: Results) -> None:
    captions = []
    for number, (method, caption, own) in enumerate(_by_method(rows)):
        percent = 100 * own[column]
        colour = results.colour(method)
        axes.bar(number, percent.mean(), color=colour, alpha=0.4)
        axes.plot(np.full(len(percent), number), percent, "o", markersize=3, color=colour)
        captions.append(caption)
    label_ticks(axes, captions)


def _show_courses(axes: Axes, curves: pd.DataFrame, column: str, factor: float, results: Results) -> None:
    for method, caption, own in _by_method(curves):
        mean = own.groupby("lag")[["time_s", column]].mean()
        colour = results.colour(method)
        axes.plot(mean["time_s"], factor * mean[column], "o-", markersize=3, color=colour, label=caption)
    axes.axvline(0, color="k", linewidth=0.8)
    axes.set(xlabel="time from the cue, s")


def accuracies(letter: str, title: str, key: Key) -> Panel:
    def show(axes: Axes, results: Results) -> None:
        _show_bars(axes, results.decoding[key].scores, "accuracy", results)
        _label_accuracy(axes, results.decoding[key])

    note = f"Bars are for the window that ends with the event, with a dot for each recording. {_CHANCE_NOTE}"
    return Panel(letter, title, (key,), "accuracies", _one_plot(show), note, is_half=True)


def augmentation(letter: str, title: str, key: Key) -> Panel:
    def show(axes: Axes, results: Results) -> None:
        _show_bars(axes, results.decoding[key].scores, "augmentation", results)
        axes.axhline(0, color="k", linewidth=0.8)
        axes.set(ylabel="accuracy gained, points")

    note = "Bars give what training the decoder on slightly moved copies adds, with a dot for each recording."
    return Panel(letter, title, (key,), "augmentation", _one_plot(show), note, is_half=True)


def over_time(letter: str, title: str, key: Key) -> Panel:
    def show(axes: Axes, results: Results) -> None:
        _show_courses(axes, results.decoding[key].curves, "accuracy", 100, results)
        _label_accuracy(axes, results.decoding[key])
        add_key(axes)

    note = "Accuracy over time is the mean over recordings, and its dashed line is chance."
    return Panel(letter, title, (key,), "over time", _one_plot(show), note, is_half=True)


def over_time_by_recording(letter: str, title: str, key: Key) -> Panel:
    def sketch(results: Results) -> Sketch:
        decoded = results.decoding[key]
        recordings = list(decoded.curves.groupby("recording", sort=False))[:_MOST_RECORDINGS]

        def draw(axes: list[Axes]) -> None:
            for plot, (name, curves) in zip(axes, recordings, strict=True):
                _show_courses(plot, curves, "accuracy", 100, results)
                _label_accuracy(plot, decoded)
                entitle(plot, str(name))
            add_key(axes[-1])

        return tiles(len(recordings), 2.4, draw, 4)

    note = f"Each plot is one recording, of the first {_MOST_RECORDINGS} at most. {_CHANCE_NOTE}"
    return Panel(letter, title, (key,), "over time by recording", sketch, note)


def responses(letter: str, title: str, key: Key) -> Panel:
    def show(axes: Axes, results: Results) -> None:
        _show_courses(axes, results.decoding[key].curves, "response_percent", 1, results)
        axes.set(ylabel="response, %")
        add_key(axes)

    note = (
        "The response is that of the 5% of voxels which rise most surely in the ground truth, on other trials than "
        "those that chose them."
    )
    return Panel(letter, title, (key,), "responses", _one_plot(show), note, is_half=True)


def confusions(letter: str, title: str, key: Key) -> Panel:
    def sketch(results: Results) -> Sketch:
        methods = list(_by_method(results.decoding[key].confusion))

        def draw(axes: list[Axes]) -> None:
            for plot, (_, caption, own) in zip(axes, methods, strict=True):
                counts = own.pivot_table("trials", "true", "predicted", "sum")
                percent = (100 * counts.div(counts.sum(axis=1), axis=0)).fillna(0).round().astype(int)
                show_matrix(plot, percent, "predicted", "true", "% of trials", counts=True, vmin=0, vmax=100)
                entitle(plot, caption)

        return tiles(len(methods), 2.2, draw, 3)

    note = "Confusions are of all recordings, in the window that ends with the event."
    return Panel(letter, title, (key,), "confusions", sketch, note)


def _maps_sketch(decoded: Decoded, maps: dict[str, np.ndarray], signed: bool) -> Sketch:
    anatomy = next(iter(decoded.maps.values()))["anatomy"]
    size = decoded.trials.source.recording.acquisition.pixel_size_mm
    maps = {wrapped(name): values for name, values in maps.items()}

    def draw(axes: list[Axes]) -> None:
        show_maps(axes, dict.fromkeys(maps, anatomy), maps, "t", size, signed=signed)

    return image_tiles(len(maps), anatomy, size, draw, _MOST_MAPS_IN_ROW)


def activation(letter: str, title: str, key: Key) -> Panel:
    def sketch(results: Results) -> Sketch:
        decoded = results.decoding[key]
        return _maps_sketch(decoded, {name: own["activation"] for name, own in decoded.maps.items()}, False)

    note = f"Maps of task against baseline are of the first recording, at a false discovery rate of {FDR}."
    return Panel(letter, title, (key,), "activation", sketch, note)


def _pair_names(decoded: Decoded) -> list[str]:
    classes = decoded.trials.classes
    return [
        f"{classes[one]} (red) against {classes[other]} (blue)" for one, other in class_pairs(decoded.trials)
    ]


def contrasts(letter: str, title: str, key: Key) -> Panel:
    """A row of maps for each pair of classes."""

    def sketch(results: Results) -> Sketch:
        decoded = results.decoding[key]
        names = _pair_names(decoded)
        rows = []
        for number in range(len(names)):
            contrasts = {name: own["contrasts"][number] for name, own in decoded.maps.items()}
            rows.append(_maps_sketch(decoded, contrasts, True))

        def draw(place: SubFigure) -> None:
            parts = place.subfigures(len(rows), 1, squeeze=False)[:, 0]
            for part, row, name in zip(parts, rows, names, strict=True):
                row.draw(part)
                part.suptitle(name, fontsize=TEXT_PT, fontstyle="italic")

        return Sketch(sum(row.height_in + 0.35 for row in rows), draw)

    def detail(results: Results) -> str:
        return f"The maps show {'; '.join(_pair_names(results.decoding[key]))}."

    note = f"Maps of class against class are of the first recording, at p < {CONTRAST_P}, uncorrected."
    return Panel(letter, title, (key,), "contrasts", sketch, note, detail=detail)
