"""Images of the brain: their decibels, a volume's planes side by side, and the scale bar."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.transforms import offset_copy

from varsfusi.errors import InputError, choose
from varsfusi.io.lengths import is_known
from varsfusi.reporting.figures import SCREEN_DPI, SMALL_PT, add_colour_bar, entitle, panels

PixelSize = tuple[float, ...] | None
"""In millimetres along an image's axes; None is unknown."""

DYNAMIC_RANGE_DB = 40.0
VIEWS = {"coronal": (0, 1, 2), "sagittal": (0, 2, 1), "axial": (1, 0, 2)}
"""Which of (z, y, x) runs down a picture, across its planes, and to the right."""
PLATE = {"facecolor": "k", "alpha": 0.55, "pad": 1, "linewidth": 0}
"""Keeps light text readable on any image. An outline would turn it into paths, which cannot be edited."""
_BAR_OFFSET_PT = 7
_MOST_COLUMNS = 7  # more would be too small on a page
_LONGEST_SIDES = 12  # beyond this ratio, an image is stretched to be seen at all


def decibels(power: np.ndarray, peak: float | None = None, range_db: float = DYNAMIC_RANGE_DB) -> np.ndarray:
    """Power relative to `peak` (its own maximum by default), clipped to [-range_db, 0] dB."""
    power = np.nan_to_num(np.asarray(power, dtype=float))
    relative = power / (peak or power.max() or 1.0)
    return 10 * np.log10(relative.clip(10 ** (-range_db / 10), 1))


def colour_image(
    power: np.ndarray, peak: float | None = None, range_db: float = DYNAMIC_RANGE_DB
) -> np.ndarray:
    """RGB bytes (z, x, 3) of a power image on the dB scale."""
    return colormaps["inferno"](1 + decibels(power, peak, range_db) / range_db, bytes=True)[..., :3]


def mosaic(image: np.ndarray, fill: float = np.nan) -> np.ndarray:
    """A volume's (z, y, x) planes side by side; a plane as it is."""
    if image.ndim == 2:
        return image
    depth, planes, width = image.shape
    columns = int(np.ceil(np.sqrt(planes * 1.5 * depth / width)).clip(1, planes))
    rows = -(-planes // columns)
    padded = np.pad(image.astype(float), ((0, 0), (0, rows * columns - planes), (0, 0)), constant_values=fill)
    return padded.reshape(depth, rows, columns, width).swapaxes(0, 1).reshape(rows * depth, -1)


def voxel_of(pixel: tuple[int, int], shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """The voxel that a pixel of the mosaic shows, if any."""
    number = int(mosaic(np.arange(np.prod(shape)).reshape(shape), -1)[pixel])
    return None if number < 0 else tuple(map(int, np.unravel_index(number, shape)))


def suitable_range_db(power: np.ndarray) -> float:
    """From the peak down to the darkest few pixels, in steps of 5 dB from 10 to 60."""
    if not len(lit := power[np.nan_to_num(power) > 0]):
        return DYNAMIC_RANGE_DB
    return float(np.clip(5 * np.ceil(2 * np.log10(lit.max() / np.quantile(lit, 0.02))), 10, 60))


def turned(values: np.ndarray, view: str) -> np.ndarray:
    """A volume with its planes in one of the VIEWS."""
    choose("view", view, *VIEWS)
    if values.ndim == 2 and view != "coronal":
        raise InputError(f"a single plane has no {view} view", "Leave out --view.")
    return values.transpose(VIEWS[view]) if values.ndim == 3 else values


def turned_size(pixel_size_mm: PixelSize, view: str) -> PixelSize:
    if pixel_size_mm is None or len(pixel_size_mm) == 2:
        return pixel_size_mm
    return tuple(pixel_size_mm[axis] for axis in VIEWS[view])


def panel_size(image: np.ndarray, pixel_size_mm: PixelSize, width: float) -> tuple[float, float]:
    """In inches, with room for a title and any scale bar."""
    rows, columns = mosaic(image).shape
    margins = 0.45 if is_known(pixel_size_mm) else 0.3
    return width, width * float(np.clip(rows * _aspect(pixel_size_mm) / columns, 0.3, 1.5)) + margins


def pixel_at(figure: Figure, right: float, down: float) -> tuple[int, int] | None:
    """The row and column of the figure's first image at this place of its PNG, if the image is there."""
    axes = figure.axes[0]
    width, height = figure.get_size_inches() * SCREEN_DPI
    place = figure.transFigure.transform((right / width, 1 - down / height))
    column, row = axes.transData.inverted().transform(place).round().astype(int)
    rows, columns = axes.images[0].get_size()
    return (int(row), int(column)) if 0 <= row < rows and 0 <= column < columns else None


def place_of(figure: Figure, pixel: tuple[int, int]) -> tuple[float, float]:
    """The reverse of `pixel_at`: how far right and down in the PNG that row and column have their middle."""
    across, up = figure.transFigure.inverted().transform(figure.axes[0].transData.transform(pixel[::-1]))
    width, height = figure.get_size_inches() * SCREEN_DPI
    return float(across * width), float((1 - up) * height)


def _aspect(pixel_size_mm: PixelSize) -> float:
    return 1.0 if pixel_size_mm is None else pixel_size_mm[0] / pixel_size_mm[-1]


def _add_scale_bar(axes: Axes, width_mm: float) -> None:
    """A round length of up to a quarter of the picture's width, below its right corner, where it hides nothing."""
    decade = 10 ** np.floor(np.log10(width_mm / 4))
    length_mm = max(step * decade for step in (1, 2, 5) if step * decade <= width_mm / 4 * (1 + 1e-6))
    left = 1 - length_mm / width_mm
    below = offset_copy(axes.transAxes, axes.figure.figure, y=-_BAR_OFFSET_PT, units="points")
    style: dict[str, Any] = {"linewidth": 2.5, "solid_capstyle": "butt", "clip_on": False, "gid": "scale bar"}
    axes.plot([left, 1], [0, 0], "k", transform=below, **style)
    axes.annotate(
        f"{length_mm:g} mm", (left, 0), (-3, -_BAR_OFFSET_PT), axes.transAxes, "offset points",
        ha="right", va="center", fontsize=SMALL_PT,
    )  # fmt: skip


def show_image(
    axes: Axes,
    image: np.ndarray,
    title: str = "",
    pixel_size_mm: PixelSize = None,
    rgb: bool = False,
    **options: Any,
) -> AxesImage:
    """A plane or a volume in its true proportions, with a scale bar if its size is known. `rgb` has flat colours."""
    flat = image if rgb else mosaic(image)
    aspect = _aspect(pixel_size_mm)
    is_drawable = 1 / _LONGEST_SIDES <= flat.shape[0] * aspect / flat.shape[1] <= _LONGEST_SIDES
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    entitle(axes, title)
    shown = axes.imshow(flat, aspect=aspect if is_drawable else "auto", interpolation="none", **options)
    if pixel_size_mm and is_known(pixel_size_mm) and len(axes.images) == 1 and flat.shape[1] > 1:
        _add_scale_bar(axes, flat.shape[1] * pixel_size_mm[-1])
    return shown


def show_power(
    axes: Axes,
    power: np.ndarray,
    title: str = "",
    peak: float | None = None,
    range_db: float | None = None,
    cmap: str = "inferno",
    pixel_size_mm: PixelSize = None,
) -> AxesImage:
    """In dB below `peak`. By default the range suits the image."""
    range_db = range_db or suitable_range_db(power)
    return show_image(
        axes, decibels(power, peak, range_db), title, pixel_size_mm, cmap=cmap, vmin=-range_db, vmax=0
    )


def comparison(
    reference: np.ndarray,
    images: Mapping[str, np.ndarray],
    title: str,
    errors: bool = True,
    range_db: float | None = None,
    inches: float = 1.9,
    pixel_size_mm: PixelSize = None,
    reference_name: str = "Reference",
) -> Figure:
    """The reference and each method on the reference's dB scale, over maps of their error in dB."""
    named = [(reference_name, reference), *images.items()]
    bands = math.ceil(len(named) / _MOST_COLUMNS)
    rows_per_band = 2 if errors else 1
    columns = math.ceil(len(named) / bands)
    figure, axes = panels(bands * rows_per_band, columns, panel_size(reference, pixel_size_mm, inches))
    peak = float(reference.max())
    range_db = range_db or suitable_range_db(reference)
    for number, (name, image) in enumerate(named):
        row = number // columns * rows_per_band
        column = number % columns
        show_power(axes[row, column], image, name, peak, range_db, pixel_size_mm=pixel_size_mm)
        if errors and number > 0:
            error = decibels(image, peak) - decibels(reference, peak)
            show_image(axes[row + 1, column], error, "", pixel_size_mm, cmap="RdBu_r", vmin=-6, vmax=6)
    for row, plots in enumerate(axes):
        for plot in plots:
            if not plot.images:
                plot.set_axis_off()
        if shown := [image for plot in plots for image in plot.images]:
            add_colour_bar(shown[0], plots.tolist(), "error, dB" if row % rows_per_band else "power, dB")
    entitle(figure, title)
    return figure
