"""Panels of image quality and its cost. Each function makes a panel from its letter, title and cases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, NullFormatter

from varsfusi.evaluation.scoring import REFERENCE, Scores
from varsfusi.experiments.benchmark.figures.layout import Panel, Sketch, add_key, image_tiles, wrapped
from varsfusi.experiments.benchmark.figures.results import Key, Results
from varsfusi.reporting.figures import add_colour_bar, entitle, label_ticks, panels, styled_axes
from varsfusi.reporting.images import show_power, suitable_range_db
from varsfusi.reporting.names import SCORE_NAMES, method_caption, proper_name

PSNRS = ("psnr_paper", "psnr")
QUALITY = ("nmse", *PSNRS, "ssim")
WITH_RESPONSE = (*QUALITY, "response_gain")
TIMING_NOTE = (
    "Processing is the median of 7 calls at this scale's image size and network widths. All methods ran on one "
    "device, the ground truth too, and the time includes copies to and from it."
)
_MOST_IMAGES_IN_ROW = 9
_MOST_SIDE_BY_SIDE = 32  # boxes in one row of axes


def summary_of(points: dict[Any, Scores], varied: str | None) -> pd.DataFrame:
    """A row per method, at each value of the varied key."""
    parts = [
        scores.summary().assign(**({varied: value} if varied else {})) for value, scores in points.items()
    ]
    return pd.concat(parts, ignore_index=True)


def _label_y(axes: Axes, label: str, log: bool) -> None:
    axes.set(ylabel=label, yscale="log" if log else "linear")
    if log:  # matplotlib's own labels are math text, which is turned off
        low, high = axes.get_ylim()
        if high < 4 * low:
            axes.set_yscale("linear")
            return
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def _label_score(axes: Axes, score: str) -> None:
    _label_y(axes, SCORE_NAMES[score], score == "nmse")
    if score == "response_gain":
        axes.axhspan(0.9, 1.1, color="0.9", zorder=0)


def _recordings(rows: pd.DataFrame, which: str) -> pd.DataFrame:
    if which == "all":
        return rows
    is_first = rows["recording"] == rows["recording"].iloc[0]
    return rows[is_first if which == "first" else ~is_first]


def _show_boxes(axes: Axes, rows: pd.DataFrame, score: str, results: Results) -> None:
    captions = []
    for number, (method, own) in enumerate(rows.groupby("method", sort=False)):
        values = own[score].dropna().to_numpy()
        colour = results.colour(str(method))
        if score == "response_gain":
            axes.plot(np.full(len(values), number), values, "o", markersize=4, color=colour, alpha=0.6)
        else:
            axes.boxplot(
                values,
                positions=[number],
                widths=0.6,
                patch_artist=True,
                manage_ticks=False,
                boxprops={"facecolor": (colour, 0.5), "edgecolor": colour},
                medianprops={"color": "k"},
                flierprops={"markersize": 2},
            )
        captions.append(method_caption(str(method), own["conditioning"].iloc[0]))
    axes.set_xlim(-0.6, len(captions) - 0.4)
    label_ticks(axes, captions)
    _label_score(axes, score)


def distributions(
    letter: str, title: str, key: Key, scores: Sequence[str] = QUALITY, recordings: str = "all"
) -> Panel:
    """Each score over images. `recordings` is `all`, the `first` that was scored, or the `later` ones."""

    def sketch(results: Results) -> Sketch:
        scored = results.imaging[key][None]
        tables = {name: scored.responses if name == "response_gain" else scored.images for name in scores}
        tables = {name: _recordings(rows, recordings) for name, rows in tables.items() if len(rows)}
        is_crowded = len(tables) * scored.images["method"].nunique() > _MOST_SIDE_BY_SIDE
        columns = 2 if is_crowded else len(tables)
        rows = -(-len(tables) // columns)

        def draw(place: SubFigure) -> None:
            axes = list(styled_axes(place, rows, columns).flat)
            for plot, (name, table) in zip(axes, tables.items(), strict=False):
                _show_boxes(plot, table, name, results)
            for unused in axes[len(tables) :]:
                unused.set_axis_off()

        return Sketch(2.7 * rows, draw)

    def lack(results: Results) -> str:
        has_rows = len(_recordings(results.imaging[key][None].images, recordings))
        return "" if has_rows else "only one recording was scored"

    note = "Boxes give the median and quartiles over images."
    if "response_gain" in scores:
        note += " A response gain has a dot for each recording."
    return Panel(letter, title, (key,), "scores", sketch, note, lack=lack)


def examples(letter: str, title: str, key: Key) -> Panel:
    """One block by each method; of a case that varies a key, at its last value."""

    def sketch(results: Results) -> Sketch:
        value, scored = list(results.imaging[key].items())[-1]
        reference = scored.example[REFERENCE]
        size = scored.pixel_size_mm
        images = [(proper_name(REFERENCE), reference), *scored.pictures().items()]
        peak = float(reference.max())
        range_db = suitable_range_db(reference)

        def draw(axes: list[Axes]) -> None:
            for plot, (name, image) in zip(axes, images, strict=True):
                shown = show_power(plot, image, wrapped(name), peak, range_db, pixel_size_mm=size)
            add_colour_bar(shown, axes, "power, dB")
            if key.varied:
                axes[0].set_ylabel(f"at {key.varied} {value}")

        return image_tiles(len(images), reference, size, draw, _MOST_IMAGES_IN_ROW)

    note = "Images are of one scored block, on the ground truth's dB scale."
    return Panel(letter, title, (key,), "examples", sketch, note)


def _show_curves(
    axes: Sequence[Axes], summary: pd.DataFrame, varied: str, scores: Sequence[str], results: Results
) -> None:
    """A method has no point where it cannot run."""
    values = list(summary[varied].unique())
    summary = summary.dropna(subset="psnr")
    has_both_recipes = (summary.groupby("method")["conditioning"].nunique() > 1).any()
    for plot, name in zip(axes, scores, strict=True):
        for (method, conditioning), own in summary.groupby(
            ["method", "conditioning"], sort=False, dropna=False
        ):
            is_set_apart = has_both_recipes and conditioning == "none"
            plot.errorbar(
                own[varied].map(values.index),
                own[name],
                None if name == "nmse" else own[f"{name}_ci"].fillna(0),
                color=results.colour(method),
                linestyle="--" if is_set_apart else "-",
                markerfacecolor="w" if is_set_apart else None,
                marker="o",
                markersize=4,
                capsize=2,
                label=method_caption(method, conditioning),
            )
        plot.set_xticks(range(len(values)), values)
        plot.set(xlabel=varied, xlim=(-0.3, len(values) - 0.7))
        _label_score(plot, name)
    add_key(axes[-1])


def _curves_sketch(summary: pd.DataFrame, varied: str, scores: Sequence[str], results: Results) -> Sketch:
    present = [name for name in scores if name in summary]

    def draw(place: SubFigure) -> None:
        _show_curves(list(styled_axes(place, 1, len(present))[0]), summary, varied, present, results)

    return Sketch(max(2.2, 0.19 * summary["method"].nunique() + 0.5), draw)


_CURVES_NOTE = (
    "Points are means over animals, with 95% intervals where there are three or more; NMSE has none."
)


def curves(letter: str, title: str, key: Key, scores: Sequence[str] = QUALITY) -> Panel:
    """Each score against the key that the case varies."""

    def sketch(results: Results) -> Sketch:
        return _curves_sketch(summary_of(results.imaging[key], key.varied), str(key.varied), scores, results)

    return Panel(letter, title, (key,), "scores", sketch, _CURVES_NOTE)


def across_cases(
    letter: str, title: str, axis: str, keys: dict[str, Key], scores: Sequence[str] = QUALITY
) -> Panel:
    """Each score from case to case. `keys` are by their labels on the `axis`."""

    def sketch(results: Results) -> Sketch:
        points = {label: results.imaging[key][None] for label, key in keys.items()}
        return _curves_sketch(summary_of(points, axis), axis, scores, results)

    return Panel(letter, title, tuple(keys.values()), "scores", sketch, _CURVES_NOTE)


def curves_figure(summary: pd.DataFrame, varied: str, title: str, results: Results) -> Figure:
    """The curves of a summary that joins several cases."""
    present = [name for name in WITH_RESPONSE if name in summary]
    figure, axes = panels(1, len(present), (2.4, 2.6))
    _show_curves(list(axes[0]), summary, varied, present, results)
    entitle(figure, title)
    return figure


def costs(letter: str, title: str, key: Key) -> Panel:
    """The frames that an image needs, and the time to collect and to process them."""
    labels = {
        "frames": "IQ frames per image",
        "collection_ms": "collection, ms",
        "processing_ms": "processing, ms",
    }

    def sketch(results: Results) -> Sketch:
        table = results.timing[key]
        colours = [results.colour(method) for method in table["method"]]

        def draw(place: SubFigure) -> None:
            for plot, (name, label) in zip(styled_axes(place, 1, 3)[0], labels.items(), strict=True):
                plot.bar(range(len(table)), table[name], color=colours, alpha=0.7)
                is_processing = name == "processing_ms"
                is_wide = table[name].max() > 20 * table[name].min()
                _label_y(plot, f"{label} ({table['device'].iloc[0]})" if is_processing else label, is_wide)
                label_ticks(plot, list(map(method_caption, table["method"], table["conditioning"])))

        return Sketch(2.7, draw)

    return Panel(letter, title, (key,), "costs", sketch, TIMING_NOTE)
