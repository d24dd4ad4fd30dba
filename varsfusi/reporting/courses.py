"""Pictures of tables: time courses, barcodes, carpets and matrices."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from varsfusi.io.lengths import as_shown
from varsfusi.reporting.figures import (
    EVENT_SHADE,
    SMALL_PT,
    TEXT_PT,
    add_colour_bar,
    add_legend,
    entitle,
    panels,
    some_panels,
)

_MAX_PANELS = 24
_MAX_NAMES = 60
_FROM_EVENT = "time from the event, s"


def round_ticks(axis: Any, count: int = 7) -> None:
    axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10]))


def mark_event(axes: Axes, duration_s: float | None) -> Any:
    """Shade the event on an axis of time from its onset, or mark only the onset if its duration is unknown."""
    round_ticks(axes.xaxis)
    if duration_s:
        return axes.axvspan(0, duration_s, color=EVENT_SHADE, zorder=0, linewidth=0)
    return axes.axvline(0, color="k", linewidth=0.8)


def mark_events(axes: Axes, events: pd.DataFrame | None) -> dict[str, Any]:
    """Shade each event on an axis of time in the run. Returns the legend's entries, by type."""
    round_ticks(axes.xaxis)
    limits = axes.get_xlim()
    entries = {}
    for number, (name, of_type) in enumerate([] if events is None else events.groupby("trial_type")):
        spans = np.column_stack(
            [of_type["onset"], of_type["duration"].fillna(0).clip(lower=np.ptp(limits) / 500)]
        )
        style: dict[str, Any] = {"color": f"C{number}", "alpha": 0.22, "linewidth": 0, "zorder": 0}
        entries[str(name)] = axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **style)  # type: ignore[arg-type]
    axes.set_xlim(limits)
    return dict(list(entries.items())[:12])


def _cell_edges(axis: Any, names: pd.Index) -> np.ndarray:
    """Along an axis: around their values if the cells are times, and else under their names."""
    if names.dtype.kind == "f" and len(names) > 1:
        round_ticks(axis)
        times = names.to_numpy()
        return np.convolve(np.pad(times, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    ticks = range(0, len(names), -(-len(names) // _MAX_NAMES))
    labels = [str(names[index])[:32] for index in ticks]
    is_crowded = axis.axis_name == "x" and sum(map(len, labels)) > 30
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(ticks, labels, fontsize=SMALL_PT if len(labels) <= 30 else 6, **slant)
    return np.arange(len(names) + 1) - 0.5


def show_matrix(
    axes: Axes, matrix: pd.DataFrame, x: str, y: str, label: str, counts: bool = False, **options: Any
) -> None:
    """With `counts`, each cell has its number written in it."""
    values = matrix.to_numpy(float)
    edges = _cell_edges(axes.xaxis, matrix.columns), _cell_edges(axes.yaxis, matrix.index)
    shown = axes.pcolormesh(*edges, values, rasterized=True, **options)
    axes.yaxis.set_inverted(True)
    axes.set(xlabel=x, ylabel=y)
    add_colour_bar(shown, axes, label)
    for (row, column), value in np.ndenumerate(values) if counts else []:
        colour = "w" if value < values.max() / 2 else "k"
        axes.text(column, row, f"{value:g}", ha="center", va="center", color=colour, fontsize=SMALL_PT)


def matrix_figure(
    matrix: pd.DataFrame, x: str, y: str, label: str, title: str = "", counts: bool = False, **options: Any
) -> Figure:
    side = float(np.clip(2.6 + 0.13 * len(matrix), 3.4, 8)) if matrix.index.dtype.kind != "f" else 3.6
    figure, axes = panels(1, 1, (side + 0.8, side))
    show_matrix(axes[0, 0], matrix, x, y, label, counts, **options)
    entitle(axes[0, 0], title)
    return figure


def symmetric_colours(values: np.ndarray | pd.DataFrame) -> dict[str, Any]:
    """Red above 0 and blue below, up to all but the largest hundredth."""
    sizes = np.abs(np.asarray(values, float))
    limit = float(np.quantile(sizes[np.isfinite(sizes)], 0.99)) if np.isfinite(sizes).any() else 0
    return {"cmap": "RdBu_r", "vmin": -(limit or 1), "vmax": limit or 1}


def course_figure(table: pd.DataFrame, unit: str, duration_s: float | None = None, title: str = "") -> Figure:
    """A panel per `region` (the first 24), with `mean` and `sem` against `time_s` for each `trial_type`."""
    regions = list(table.groupby("region", sort=False))[:_MAX_PANELS]
    kinds = list(table["trial_type"].unique())
    figure, axes = some_panels(len(regions), (2.6 if len(regions) > 2 else 4.6, 2.2), 4, sharey=True)
    entries = {}
    for plot, (region, curves) in zip(axes, regions, strict=True):
        for kind, curve in curves.groupby("trial_type", sort=False):
            colour = f"C{kinds.index(kind)}"
            spread = curve["sem"].fillna(0)
            (entries[str(kind)],) = plot.plot(curve["time_s"], curve["mean"], color=colour)
            low, high = curve["mean"] - spread, curve["mean"] + spread
            plot.fill_between(curve["time_s"], low, high, color=colour, alpha=0.25, linewidth=0)
        event = mark_event(plot, duration_s)
        round_ticks(plot.yaxis, 5)
        entitle(plot, str(region))
    figure.supxlabel(_FROM_EVENT, fontsize=TEXT_PT)
    figure.supylabel(unit, fontsize=TEXT_PT)
    add_legend(figure, entries | {"the event": event})
    entitle(figure, title)
    return figure


def barcode_figure(
    table: pd.DataFrame, value: str, label: str, duration_s: float | None = None, title: str = ""
) -> Figure:
    """A row per `region` and a column per `time_s`. A bar above marks the event."""
    matrix = table.pivot(index="region", columns="time_s", values=value).loc[table["region"].unique()]
    figure, axes = panels(1, 1, (6.5, 1.3 + 0.16 * min(_MAX_NAMES, len(matrix))))
    plot = axes[0, 0]
    show_matrix(plot, matrix, _FROM_EVENT, "", label, **symmetric_colours(matrix))
    edges_s = [0, duration_s] if duration_s else [0]
    for edge_s in edges_s:
        plot.axvline(edge_s, color="k", linewidth=0.8, linestyle="--")
    above = plot.get_xaxis_transform()
    plot.plot(
        edges_s,
        [1.01] * len(edges_s),
        "k",
        linewidth=3,
        solid_capstyle="butt",
        transform=above,
        clip_on=False,
    )
    plot.annotate(
        "event", (np.mean(edges_s), 1.01), (0, 3), above, "offset points", ha="center", fontsize=SMALL_PT
    )
    entitle(figure, title)
    return figure


def carpet_figure(
    times_s: np.ndarray,
    carpets: dict[str, np.ndarray],
    displacement_mm: np.ndarray | None,
    left_out: np.ndarray | None = None,
    title: str = "",
    assumed_mm: float | None = None,
) -> Figure:
    """Each carpet is (voxels, images) of z scores, in which a movement shows as a vertical stripe.

    With the `assumed_mm` of a pixel whose size is unknown, the displacement is drawn in pixels.
    """
    heights = [2.0] * len(carpets) if displacement_mm is None else [1.0, *[2.0] * len(carpets)]
    figure, axes = panels(len(heights), 1, (8, 0.8 * np.mean(heights)), sharex=True, height_ratios=heights)
    if displacement_mm is not None:
        displacement, unit = as_shown(displacement_mm, assumed_mm)
        axes[0, 0].plot(times_s, displacement, "k", linewidth=0.7)
        axes[0, 0].set(ylabel=f"frame\ndisplacement,\n{unit}")
    for plot, (name, carpet) in zip(axes[-len(carpets) :, 0], carpets.items(), strict=True):
        edges = np.append(times_s, 2 * times_s[-1] - times_s[-2]) - (times_s[1] - times_s[0]) / 2
        shown = plot.pcolorfast(edges, np.arange(len(carpet) + 1), carpet, cmap="gray", vmin=-2.5, vmax=2.5)
        plot.set(yticks=[], ylabel=name, ylim=(len(carpet), 0))
    if left_out is not None and left_out.any():
        above = axes[0, 0].get_xaxis_transform()
        axes[0, 0].plot(
            times_s[left_out], np.ones(left_out.sum()), "r|", transform=above, clip_on=False, label="left out"
        )
        figure.legend(loc="outside upper right", frameon=False, fontsize=SMALL_PT)
    add_colour_bar(shown, axes[:, 0].tolist(), "z score")
    axes[-1, 0].set(xlabel="time, s")
    round_ticks(axes[-1, 0].xaxis, 10)
    entitle(figure, title)
    return figure
