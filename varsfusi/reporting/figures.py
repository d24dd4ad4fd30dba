"""Pictures of Doppler images. Figures are made without pyplot, so they work in threads and without a display."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from varsfusi.errors import InputError
from varsfusi.io.atomic import atomic_write

DYNAMIC_RANGE_DB = 40.0
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_DPI = 110
rcParams["text.parse_math"] = False  # users' names stay text, dollar signs and all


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


def pixel_at(figure: Figure, right: float, down: float) -> tuple[int, int] | None:
    """The row and column of the figure's first image at this place of its PNG, if the image is there."""
    axes, (width, height) = figure.axes[0], figure.get_size_inches() * _DPI
    place = figure.transFigure.transform((right / width, 1 - down / height))
    column, row = axes.transData.inverted().transform(place).round().astype(int)
    rows, columns = axes.images[0].get_size()
    return (int(row), int(column)) if 0 <= row < rows and 0 <= column < columns else None


class NotebookFigure(Figure):
    """It shows itself as a notebook cell's value, also where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self)


def panels(
    rows: int, columns: int, size: tuple[float, float] = (3.2, 2.8), **options: object
) -> tuple[Figure, np.ndarray]:
    """A figure and its (rows, columns) axes; `size` is one panel's, in inches."""
    figure = NotebookFigure(figsize=(size[0] * columns + 0.6, size[1] * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)  # type: ignore[call-overload]


def show_image(axes: Axes, image: np.ndarray, title: str = "", **options: object) -> AxesImage:
    flat = mosaic(image)
    aspect = "equal" if max(flat.shape) <= 12 * min(flat.shape) else "auto"
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=9)
    return axes.imshow(flat, **{"aspect": aspect, "interpolation": "nearest", **options})  # type: ignore[arg-type]


def show_power(
    axes: Axes,
    power: np.ndarray,
    title: str = "",
    peak: float | None = None,
    range_db: float = DYNAMIC_RANGE_DB,
    cmap: str = "inferno",
) -> AxesImage:
    return show_image(axes, decibels(power, peak, range_db), title, cmap=cmap, vmin=-range_db, vmax=0)


def comparison(
    reference: np.ndarray,
    images: Mapping[str, np.ndarray],
    title: str,
    errors: bool = True,
    range_db: float = DYNAMIC_RANGE_DB,
    inches: float = 1.9,
) -> Figure:
    """The reference and each method on the reference's dB scale, over maps of their error in dB."""
    figure, axes = panels(
        2 if errors else 1,
        1 + len(images),
        (inches, inches * min(1.6, max(0.6, reference.shape[0] / reference.shape[-1])) + 0.3),
    )
    peak = float(reference.max())
    shown = show_power(axes[0, 0], reference, "Reference", peak, range_db)
    figure.colorbar(shown, ax=axes[0].tolist(), label="dB", shrink=0.8, pad=0.01)
    for column, (name, image) in enumerate(images.items(), 1):
        show_power(axes[0, column], image, name, peak, range_db)
        if errors:
            error = decibels(image, peak) - decibels(reference, peak)
            shown = show_image(axes[1, column], error, cmap="RdBu_r", vmin=-6, vmax=6)
    if errors:
        axes[1, 0].set_axis_off()
        figure.colorbar(shown, ax=axes[1].tolist(), label="error, dB", shrink=0.8, pad=0.01)
    figure.suptitle(title, fontsize=10)
    return figure


def figure_bytes(figure: Figure, format: str = "png") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=_DPI)
    return buffer.getvalue()


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError("has no known picture format", "End the name in .png, .svg or .pdf.", path)


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_write(path) as temporary:
        temporary.write_bytes(figure_bytes(figure, path.suffix[1:].lower()))


def label_ticks(axes: Axes, labels: Sequence[str]) -> None:
    """Names along x, slanted so that they do not run into each other."""
    axes.set_xticks(range(len(labels)), labels, rotation=35, ha="right", fontsize=8)
