"""Pictures of results over the anatomy: maps, regions and registration overlays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from varsfusi.errors import InputError
from varsfusi.reporting.figures import SMALL_PT, add_colour_bar, add_legend, entitle, some_panels
from varsfusi.reporting.images import PLATE, PixelSize, mosaic, panel_size, show_image, turned, turned_size

USUAL_THRESHOLDS = {"t": 3.1, "z": 2.58, "p": 0.05, "q": 0.05}
UNSIGNED = ("p", "q", "variance", "F", "accuracy", "angular error, degrees")
_STRONG_IF_SMALL = ("p", "q", "angular error, degrees")
NOTHING_SHOWN = "nothing past the threshold"
"""Not every threshold is a test, so this says nothing of significance."""
_MOST_NAMED_REGIONS = 24
_MOST_NAMES_IN_MARGINS = 12
_MARGIN_IN = 1.0
_OUTLINE_COLOUR = "springgreen"
_LEADER_COLOUR = "mediumseagreen"
_HIDDEN_COLOUR = "0.35"
_PALEST = 0.35  # of the way from grey to full colour
_MAP_LAYER = 1  # above the anatomy and the lines that lead to names


class Outlines(NamedTuple):
    labels: np.ndarray
    """0 is outside, and any other value counts from 1 into `names`."""
    names: Sequence[str] = ()


def contrast(image: np.ndarray, log: bool = True) -> np.ndarray:
    """From 0 to 1 between the 1st and 99.7th percentile; of the logarithm, if the image is a power."""
    values = np.nan_to_num(np.asarray(image, float), posinf=0, neginf=0)
    if log and values.min() >= 0 and values.any():
        values = np.log(values.clip(np.quantile(values[values > 0], 0.01)))
    low, high = np.quantile(values, [0.01, 0.997])
    return ((values - low) / (high - low or 1)).clip(0, 1)


def thresholded(values: np.ndarray, statistic: str, threshold: float) -> tuple[np.ndarray, str]:
    """NaN where a value's size is not above `threshold`, or a p or an error not below it; and that rule in words."""
    if statistic in _STRONG_IF_SMALL:
        return np.where(values < threshold, values, np.nan), f"{statistic} < {threshold:g}"
    size = statistic if statistic in UNSIGNED else f"|{statistic}|"
    return np.where(
        np.abs(values) > threshold, values, np.nan
    ), f"{size} > {threshold:g}" if threshold else "all values"


def _deepest(inside: np.ndarray) -> tuple[int, int]:
    """The row and column that lie furthest within."""
    depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
    deepest = np.argwhere(depth == depth.max())
    row, column = deepest[len(deepest) // 2]
    return int(row), int(column)


def _by_importance(labels: np.ndarray, count: int, active: np.ndarray | bool = False) -> list[int]:
    """The regions that are present: the active ones first, and then the large ones."""
    sizes, activity = (
        np.bincount(values.ravel(), minlength=count + 1) for values in (labels, labels * active)
    )
    present = [label for label in range(1, count + 1) if sizes[label]]
    return sorted(present, key=lambda label: (-activity[label], -sizes[label]))


def _name_regions_within(axes: Axes, outlines: Outlines) -> None:
    labels = mosaic(outlines.labels, 0).astype(int)
    style: dict[str, Any] = {
        "color": _OUTLINE_COLOUR,
        "fontsize": SMALL_PT - 2,
        "bbox": PLATE,
        "clip_on": True,
    }
    for label in _by_importance(labels, len(outlines.names))[:_MOST_NAMED_REGIONS]:
        row, column = _deepest(labels == label)
        name = outlines.names[label - 1][:28]
        axes.text(column, row, name, ha="center", va="center", **style).set_in_layout(False)


def _spread(heights: Sequence[float], gap: float) -> np.ndarray:
    """Rising heights from 0 to 1, moved until neighbours are `gap` apart."""
    steps = gap * np.arange(len(heights))
    return np.maximum.accumulate(np.subtract(heights, steps)).clip(gap / 2, 1 - gap / 2 - steps[-1]) + steps


def _name_regions_in_margins(axes: Sequence[Axes], outlines: Outlines, active: np.ndarray) -> None:
    """Left and right of the first row of maps. A line leads to each region, and passes under the map."""
    labels = mosaic(outlines.labels, 0).astype(int)
    active = mosaic(active, 0) > 0
    named = _by_importance(labels, len(outlines.names), active)[:_MOST_NAMES_IN_MARGINS]
    places = {}
    for label in named:
        inside = labels == label
        places[label] = _deepest(inside & ~active if (inside & ~active).any() else inside)
    rows, columns = labels.shape
    first_row = [plot for plot in axes if (cell := plot.get_subplotspec()) is None or cell.is_first_row()]
    for plot, is_right in ((first_row[0], False), (first_row[-1], True)):
        on_side = [label for label in named if (places[label][1] >= columns / 2) == is_right]
        if not (on_side := sorted(on_side, key=lambda label: -places[label][0])):
            continue
        heights = _spread(
            [1 - (places[label][0] + 0.5) / rows for label in on_side], 1 / _MOST_NAMES_IN_MARGINS
        )
        line = {"arrowstyle": "-", "color": _LEADER_COLOUR, "linewidth": 0.6, "relpos": (1 - is_right, 0.5)}
        for label, height in zip(on_side, heights, strict=True):
            plot.annotate(
                outlines.names[label - 1][:28], places[label][::-1], (1.03 if is_right else -0.03, height),
                "data", "axes fraction", line | {"shrinkA": 0, "shrinkB": 0},
                ha="left" if is_right else "right", va="center", fontsize=SMALL_PT - 1, zorder=_MAP_LAYER / 2,
            )  # fmt: skip


def show_outlines(axes: Axes, outlines: Outlines) -> None:
    """Lines between pixels of different regions."""
    flat = mosaic(outlines.labels, 0).astype(int)
    across, down = np.argwhere(np.diff(flat, axis=1))[:, ::-1], np.argwhere(np.diff(flat, axis=0))[:, ::-1]
    lines = np.concatenate(
        [across[:, None] + [[0.5, -0.5], [0.5, 0.5]], down[:, None] + [[-0.5, 0.5], [0.5, 0.5]]]
    )
    axes.add_collection(LineCollection(list(lines), colors=_OUTLINE_COLOUR, linewidths=0.5), autolim=False)


def _weakest(values: np.ndarray, label: str, signed: bool) -> float:
    if not len(values):
        return 0.0
    return float(values.max() if label in _STRONG_IF_SMALL else (np.abs(values) if signed else values).min())


def _colour_scale(
    values: np.ndarray, label: str, signed: bool, limit: float | None, cut: float
) -> tuple[float, float]:
    """A few outliers do not set it, and it reaches a little past the threshold `cut`."""
    if not len(values):
        return 0, 1
    high = float(np.quantile(np.abs(values) if signed else values, 0.99, method="higher"))
    if signed:
        high = limit or max(high, 1.2 * cut) or 1
        return -high, high
    high = limit or high or 1
    low = min(float(values.min()), 0.999 * high)
    if not cut:
        return low, high
    if label in _STRONG_IF_SMALL:
        return low, limit or cut + 0.15 * (cut - low or cut)
    return min(low, cut - 0.15 * (high - cut or cut)), high


def _coolwarm_beyond(hidden_share: float) -> Colormap:
    """Red and blue from the threshold on. In coolwarm's grey middle, a weak voxel would look like anatomy."""
    values = np.linspace(-1, 1, 256)
    strength = np.interp(np.abs(values), [hidden_share, 1], [_PALEST, 1])
    return ListedColormap(colormaps["coolwarm"](0.5 + 0.5 * np.sign(values) * strength))


def _mark_threshold(bar: Colorbar, label: str, signed: bool, cut: float) -> None:
    """The values that the map hides are grey, and the threshold has a tick of its own."""
    low, high = bar.ax.get_ylim()
    if signed:
        hidden = (-cut, cut)
    elif label in _STRONG_IF_SMALL:
        hidden = (cut, high)
    else:
        hidden = (low, cut)
    bar.ax.axhspan(*hidden, facecolor=_HIDDEN_COLOUR, linewidth=0, zorder=3, gid="threshold")
    room = 0.08 * (high - low)
    marks = {cut: f"{cut:.3g}"}
    if signed:
        marks = {0.0: f"±{cut:.3g}"} if 2 * cut < room else marks | {-cut: f"{-cut:.3g}"}
    for tick in bar.get_ticks():
        if low <= tick <= high and not hidden[0] - room < tick < hidden[1] + room:
            marks[tick] = f"{tick:g}"
    bar.set_ticks(list(marks), labels=[text.replace("-", "\N{MINUS SIGN}") for text in marks.values()])
    bar.ax.set_ylim(low, high)


def _map_panels(first: np.ndarray, count: int, pixel_size_mm: PixelSize) -> tuple[Figure, list[Axes]]:
    if first.ndim == 3 or count == 1:
        return some_panels(count, panel_size(first, pixel_size_mm, 5.5 if first.ndim == 3 else 4.2), 2)
    columns = count if count <= 6 else 4
    return some_panels(count, panel_size(first, pixel_size_mm, min(3.0, 11 / columns)), columns)


def map_figure(
    anatomy: np.ndarray | Mapping[str, np.ndarray],
    maps: Mapping[str, np.ndarray],
    label: str,
    *,
    pixel_size_mm: PixelSize = None,
    threshold: str = "",
    signed: bool = True,
    cmap: str | None = None,
    limit: float | None = None,
    outlines: Outlines | None = None,
    view: str = "coronal",
    cut: float | None = None,
) -> Figure:
    """Maps on one colour scale over the anatomy, or each over its own. NaN is clear; a volume is a mosaic.

    Args:
        label: Of the colour bar.
        threshold: Which voxels are shown, in words such as `|t| > 3.1`.
        cut: That threshold as a value, which the colour bar marks. By default it is the weakest value shown.
    """
    if cmap is not None and cmap not in colormaps:
        raise InputError(f"matplotlib has no colour map {cmap!r}", "Try coolwarm, hot or viridis.")
    maps = {name: turned(values, view) for name, values in maps.items()}
    size = turned_size(pixel_size_mm, view)
    figure, axes = _map_panels(next(iter(maps.values())), len(maps), size)
    unders = {
        name: turned(anatomy if isinstance(anatomy, np.ndarray) else anatomy[name], view) for name in maps
    }
    if outlines is not None:
        outlines = outlines._replace(labels=turned(outlines.labels, view))
        if outlines.names:
            figure.set_figwidth(figure.get_figwidth() + 2 * _MARGIN_IN)
    cut = cut if threshold else cut or 0.0
    show_maps(
        axes, unders, maps, label, size, signed=signed, cmap=cmap, limit=limit, outlines=outlines, cut=cut
    )
    if threshold:
        figure.supxlabel(f"Shown: {threshold}", fontsize=SMALL_PT)
    return figure


def show_maps(
    axes: Sequence[Axes],
    anatomy: Mapping[str, np.ndarray],
    maps: Mapping[str, np.ndarray],
    label: str,
    size: PixelSize,
    *,
    signed: bool = True,
    cmap: str | None = None,
    limit: float | None = None,
    outlines: Outlines | None = None,
    cut: float | None = None,
) -> None:
    """Each map over its anatomy in one of `axes`, with one colour bar."""
    all_shown = np.concatenate([values[np.isfinite(values)] for values in maps.values()])
    cut = _weakest(all_shown, label, signed) if cut is None else cut
    low, high = _colour_scale(all_shown, label, signed, limit, cut)
    colours: dict[str, Any] = {
        "cmap": cmap or ("coolwarm" if signed else "autumn"),
        "vmin": low,
        "vmax": high,
    }
    if signed and colours["cmap"] == "coolwarm" and 0 < cut < high:
        colours["cmap"] = _coolwarm_beyond(cut / high)
    for plot, (name, values) in zip(axes, maps.items(), strict=True):
        show_image(plot, contrast(anatomy[name]), "", size, cmap="gray", vmin=0, vmax=1)
        title = name if np.isfinite(values).any() else f"{name}\n{NOTHING_SHOWN}"
        shown = show_image(plot, values, title, size, zorder=_MAP_LAYER, **colours)
        if outlines is not None:
            show_outlines(plot, outlines)
    if outlines is not None and outlines.names:
        _name_regions_in_margins(
            axes, outlines, np.any([np.isfinite(values) for values in maps.values()], axis=0)
        )
    if len(all_shown):
        bar = add_colour_bar(shown, axes, label)
        if cut:
            _mark_threshold(bar, label, signed, cut)


def regions_figure(
    anatomy: np.ndarray, outlines: Outlines, pixel_size_mm: PixelSize, title: str = ""
) -> Figure:
    """Regions, or a mask, on the anatomy."""
    figure, (plot,) = _map_panels(anatomy, 1, pixel_size_mm)
    show_image(plot, contrast(anatomy), title, pixel_size_mm, cmap="gray", vmin=0, vmax=1)
    show_outlines(plot, outlines)
    if outlines.names:
        _name_regions_within(plot, outlines)
    return figure


def coloured_figure(
    anatomy: Mapping[str, np.ndarray], numbers: np.ndarray, names: Sequence[str], pixel_size_mm: PixelSize
) -> Figure:
    """A colour for each of `names` over each anatomy. `numbers` (panels, z, x) count into them, and NaN is clear."""
    figure, axes = _map_panels(numbers[0], len(anatomy), pixel_size_mm)
    for plot, (title, under), values in zip(axes, anatomy.items(), numbers, strict=True):
        show_image(plot, contrast(under), "", pixel_size_mm, cmap="gray", vmin=0, vmax=1)
        show_image(plot, values % 10, title, pixel_size_mm, cmap="tab10", vmin=-0.5, vmax=9.5, alpha=0.85)
    add_legend(
        figure, {name: Patch(color=colormaps["tab10"](index % 10)) for index, name in enumerate(names)}
    )
    return figure


def overlay_figure(
    fixed: np.ndarray, moved: Mapping[str, np.ndarray], pixel_size_mm: PixelSize = None, title: str = ""
) -> Figure:
    """Each moved image in magenta over the fixed one in green. What matches is white."""
    width = 4.6 if fixed.ndim == 3 or len(moved) < 3 else 2.8
    figure, axes = some_panels(len(moved), panel_size(fixed, pixel_size_mm, width), 4)
    green = mosaic(contrast(fixed), 0)
    for plot, (name, image) in zip(axes, moved.items(), strict=True):
        magenta = mosaic(contrast(image), 0)
        show_image(plot, np.dstack([magenta, green, magenta]), name, pixel_size_mm, rgb=True)
    entitle(figure, title)
    return figure
