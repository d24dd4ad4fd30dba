"""Pictures of results: maps over the anatomy, registration overlays, matrices and time courses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from varsfusi.reporting.figures import mosaic, panels, show_image

_MAX_PANELS = 24


def contrast(image: np.ndarray, log: bool = True) -> np.ndarray:
    """From 0 to 1 between the 1st and 99.7th percentile; of the logarithm, if the image is a power."""
    values = np.nan_to_num(np.asarray(image, float), posinf=0, neginf=0)
    if log and values.min() >= 0 and values.any():
        values = np.log(values.clip(np.quantile(values[values > 0], 0.01)))
    low, high = np.quantile(values, [0.01, 0.997])
    return ((values - low) / (high - low or 1)).clip(0, 1)


def _grid(
    count: int, size: tuple[float, float], most_columns: int, **options: object
) -> tuple[Figure, list[Axes]]:
    columns = max(1, min(count, most_columns))
    figure, axes = panels(max(1, -(-count // columns)), columns, size, **options)
    for unused in axes.flat[count:]:
        unused.set_axis_off()
    return figure, list(axes.flat[:count])


def _panel_size(image: np.ndarray, width: float) -> tuple[float, float]:
    rows, columns = mosaic(image).shape
    return width, width * float(np.clip(rows / columns, 0.4, 1.6)) + 0.3


def show_outlines(axes: Axes, labels: np.ndarray) -> None:
    """Lines between pixels of different regions."""
    flat = mosaic(labels, 0)
    across, down = np.argwhere(np.diff(flat, axis=1))[:, ::-1], np.argwhere(np.diff(flat, axis=0))[:, ::-1]
    lines = np.concatenate(
        [across[:, None] + [[0.5, -0.5], [0.5, 0.5]], down[:, None] + [[-0.5, 0.5], [0.5, 0.5]]]
    )
    axes.add_collection(LineCollection(list(lines), colors="springgreen", linewidths=0.5), autolim=False)


def map_figure(
    anatomy: np.ndarray | Mapping[str, np.ndarray],
    maps: Mapping[str, np.ndarray],
    label: str,
    signed: bool = True,
    cmap: str | None = None,
    limit: float | None = None,
    outlines: np.ndarray | None = None,
) -> Figure:
    """Maps on one colour scale over the anatomy, or each over its own. NaN is clear; a volume is a mosaic."""
    maps = maps or {"": np.full(np.shape(anatomy), np.nan)}  # type: ignore[arg-type]
    values = np.concatenate([own[np.isfinite(own)] for own in maps.values()])
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    high = limit or (max(-low, high) if signed else high) or 1
    first = next(iter(maps.values()))
    wide, columns = first.ndim == 3 or len(maps) == 1, len(maps) if len(maps) <= 6 else 4
    figure, axes = _grid(
        len(maps), _panel_size(first, 5.5 if wide else min(2.7, 11 / columns)), 2 if wide else columns
    )
    colours = {
        "cmap": cmap or ("coolwarm" if signed else "autumn"),
        "vmin": -high if signed else low,
        "vmax": high,
    }
    for plot, (name, own) in zip(axes, maps.items(), strict=True):
        under = anatomy if isinstance(anatomy, np.ndarray) else anatomy[name]
        show_image(plot, contrast(under), cmap="gray", vmin=0, vmax=1)
        shown = show_image(plot, own, name, **colours)
        if outlines is not None:
            show_outlines(plot, outlines)
    if label:
        figure.colorbar(shown, ax=axes, label=label, shrink=0.8)
    return figure


def overlay_figure(fixed: np.ndarray, moved: Mapping[str, np.ndarray], log_fixed: bool = True) -> Figure:
    """Each moved image in magenta over the fixed one in green. What matches is white."""
    figure, axes = _grid(len(moved), _panel_size(fixed, 5.0 if fixed.ndim == 3 or len(moved) < 3 else 3.0), 4)
    green = mosaic(contrast(fixed, log_fixed), 0)
    for plot, (name, image) in zip(axes, moved.items(), strict=True):
        magenta = mosaic(contrast(image), 0)
        plot.imshow(np.dstack([magenta, green, magenta]), interpolation="nearest")
        plot.set(xticks=[], yticks=[])
        plot.set_title(name, fontsize=8)
    return figure


def show_matrix(
    axes: Axes, matrix: pd.DataFrame, x: str, y: str, label: str, counts: bool = False, **options: object
) -> None:
    shown = axes.imshow(matrix.to_numpy(float), **{"aspect": "auto", "interpolation": "nearest", **options})  # type: ignore[arg-type]
    for axis, names in ((axes.xaxis, matrix.columns), (axes.yaxis, matrix.index)):
        numeric = names.dtype.kind == "f"
        ticks = range(0, len(names), -(-len(names) // (8 if numeric else 60)))
        axis.set_ticks(ticks, [f"{names[at]:.3g}" if numeric else str(names[at]) for at in ticks], fontsize=8)
    axes.set(xlabel=x, ylabel=y)
    axes.figure.colorbar(shown, label=label)
    for (row, column), value in np.ndenumerate(matrix) if counts else []:
        dark = value < matrix.to_numpy().max() / 2
        axes.text(column, row, str(value), ha="center", va="center", color="w" if dark else "k", fontsize=8)


def course_figure(table: pd.DataFrame, unit: str) -> Figure:
    """A panel per `region` (the first 24), with `mean` and `sem` against `time_s` for each `trial_type`."""
    regions, kinds = (
        list(table.groupby("region", sort=False))[:_MAX_PANELS],
        list(table["trial_type"].unique()),
    )
    figure, axes = _grid(len(regions), (2.8 if len(regions) > 2 else 5.5, 2.3), 4, sharey=True)
    lines = {}
    for plot, (region, curves) in zip(axes, regions, strict=True):
        for kind, own in curves.groupby("trial_type", sort=False):
            colour, spread = f"C{kinds.index(kind)}", own["sem"].fillna(0)
            (lines[str(kind)],) = plot.plot(own["time_s"], own["mean"], color=colour)
            plot.fill_between(
                own["time_s"], own["mean"] - spread, own["mean"] + spread, color=colour, alpha=0.25
            )
        plot.axvline(0, color="k", linewidth=0.8)
        plot.set_title(str(region), fontsize=9)
        plot.xaxis.set_major_locator(MaxNLocator(5))
    figure.supxlabel("time from the event, s", fontsize=10)
    figure.supylabel(unit, fontsize=10)
    figure.legend(list(lines.values()), list(lines), loc="outside right center", frameon=False, fontsize=8)
    return figure


def barcode_figure(table: pd.DataFrame, value: str, label: str) -> Figure:
    """A row per `region` and a column per `time_s`."""
    matrix = table.pivot(index="region", columns="time_s", values=value).loc[table["region"].unique()]
    figure, axes = panels(1, 1, (6.5, 1.2 + 0.16 * min(60, len(matrix))))
    limit = float(np.nanquantile(matrix.abs(), 0.99)) or 1
    show_matrix(
        axes[0, 0], matrix, "time from the event, s", "", label, cmap="RdBu_r", vmin=-limit, vmax=limit
    )
    return figure
