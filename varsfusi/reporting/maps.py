"""Pictures of results over the anatomy: maps, regions and registration overlays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from varsfusi.errors import InputError
from varsfusi.reporting.figures import SMALL_PT, TEXT_PT, add_colour_bar, add_legend, entitle, some_panels
from varsfusi.reporting.images import PLATE, PixelSize, mosaic, panel_size, show_image, turned, turned_size

USUAL_THRESHOLDS = {"t": 3.1, "z": 2.58, "p": 0.05, "q": 0.05}
UNSIGNED = ("p", "q", "variance", "F", "accuracy", "angular error, degrees")
NOTHING_SIGNIFICANT = "Nothing was significant"
_MOST_NAMED_REGIONS = 24
_OUTLINE_COLOUR = "springgreen"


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
    if statistic in ("p", "q", "angular error, degrees"):
        return np.where(values < threshold, values, np.nan), f"{statistic} < {threshold:g}"
    size = statistic if statistic in UNSIGNED else f"|{statistic}|"
    return np.where(
        np.abs(values) > threshold, values, np.nan
    ), f"{size} > {threshold:g}" if threshold else "all values"


def _name_regions(axes: Axes, labels: np.ndarray, names: Sequence[str], active: np.ndarray) -> None:
    """Each name stands deep within its region. If there are many, the active and then the large ones get theirs."""
    sizes, activity = (
        np.bincount(values.ravel(), minlength=len(names) + 1) for values in (labels, labels * active)
    )
    present = [label for label in range(1, len(names) + 1) if sizes[label]]
    for label in sorted(present, key=lambda label: (-activity[label], -sizes[label]))[:_MOST_NAMED_REGIONS]:
        depth = ndimage.distance_transform_edt(np.pad(labels == label, 1))[1:-1, 1:-1]
        deepest = np.argwhere(depth == depth.max())
        row, column = deepest[len(deepest) // 2]
        style: dict[str, Any] = {
            "color": _OUTLINE_COLOUR,
            "fontsize": SMALL_PT - 2,
            "bbox": PLATE,
            "clip_on": True,
        }
        axes.text(column, row, names[label - 1][:28], ha="center", va="center", **style).set_in_layout(False)


def show_outlines(axes: Axes, outlines: Outlines, active: np.ndarray | None = None) -> None:
    """Lines between pixels of different regions, and their names."""
    flat = mosaic(outlines.labels, 0).astype(int)
    across, down = np.argwhere(np.diff(flat, axis=1))[:, ::-1], np.argwhere(np.diff(flat, axis=0))[:, ::-1]
    lines = np.concatenate(
        [across[:, None] + [[0.5, -0.5], [0.5, 0.5]], down[:, None] + [[-0.5, 0.5], [0.5, 0.5]]]
    )
    axes.add_collection(LineCollection(list(lines), colors=_OUTLINE_COLOUR, linewidths=0.5), autolim=False)
    if outlines.names:
        _name_regions(
            axes, flat, outlines.names, np.zeros_like(flat) if active is None else mosaic(active, 0) > 0
        )


def _colour_scale(maps: Mapping[str, np.ndarray], signed: bool, limit: float | None) -> dict[str, float]:
    """A few outliers do not set it."""
    values = np.concatenate([image[np.isfinite(image)] for image in maps.values()])
    if not len(values):
        return {"vmin": 0, "vmax": 1}
    high = limit or float(np.quantile(np.abs(values) if signed else values, 0.99, method="higher")) or 1
    return {"vmin": -high if signed else min(float(values.min()), 0.999 * high), "vmax": high}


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
) -> Figure:
    """Maps on one colour scale over the anatomy, or each over its own. NaN is clear; a volume is a mosaic.

    Args:
        label: Of the colour bar.
        threshold: Which voxels are shown, in words such as `|t| > 3.1`.
    """
    if cmap is not None and cmap not in colormaps:
        raise InputError(f"matplotlib has no colour map {cmap!r}", "Try coolwarm, hot or viridis.")
    maps, size = (
        {name: turned(values, view) for name, values in maps.items()},
        turned_size(pixel_size_mm, view),
    )
    figure, axes = _map_panels(next(iter(maps.values())), len(maps), size)
    unders = {
        name: turned(anatomy if isinstance(anatomy, np.ndarray) else anatomy[name], view) for name in maps
    }
    if outlines is not None:
        outlines = outlines._replace(labels=turned(outlines.labels, view))
    show_maps(axes, unders, maps, label, size, signed=signed, cmap=cmap, limit=limit, outlines=outlines)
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
) -> None:
    """Each map over its anatomy in one of `axes`, with one colour bar."""
    colours: dict[str, Any] = {
        "cmap": cmap or ("coolwarm" if signed else "autumn"),
        **_colour_scale(maps, signed, limit),
    }
    for plot, (name, values) in zip(axes, maps.items(), strict=True):
        show_image(plot, contrast(anatomy[name]), "", size, cmap="gray", vmin=0, vmax=1)
        shown = show_image(plot, values, name, size, **colours)
        if outlines is not None:
            show_outlines(plot, outlines, np.isfinite(values))
        if not np.isfinite(values).any():
            style: dict[str, Any] = {
                "color": "w",
                "fontsize": TEXT_PT,
                "bbox": PLATE | {"pad": 3, "alpha": 0.8},
            }
            plot.text(
                0.5, 0.96, NOTHING_SIGNIFICANT, transform=plot.transAxes, ha="center", va="top", **style
            )
    if any(np.isfinite(values).any() for values in maps.values()):
        add_colour_bar(shown, axes, label)


def regions_figure(
    anatomy: np.ndarray, outlines: Outlines, pixel_size_mm: PixelSize, title: str = ""
) -> Figure:
    """Regions, or a mask, on the anatomy."""
    figure, (plot,) = _map_panels(anatomy, 1, pixel_size_mm)
    show_image(plot, contrast(anatomy), title, pixel_size_mm, cmap="gray", vmin=0, vmax=1)
    show_outlines(plot, outlines)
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
