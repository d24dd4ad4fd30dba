"""The one style of all figures, and their files. They are made without pyplot, so they work in threads and headless."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine, PlaceHolderLayoutEngine
from matplotlib.text import Text

from varsfusi.errors import InputError
from varsfusi.io.atomic import write_bytes
from varsfusi.io.made_by import MADE_BY

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
SCREEN_DPI = 110
PRINT_DPI = 300
TEXT_PT = 9
SMALL_PT = 8
EVENT_SHADE = "0.88"
_MAX_PIXELS = 200e6
_EDITABLE_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "varsfusi"}
_NO_DEFAULT_LAYOUT: Any = {"figure.autolayout": False, "figure.constrained_layout.use": False}


class StyledFigure(Figure):
    """Its text stays text, and it shows itself in a notebook. The user's own matplotlib settings are not touched."""

    def draw(self, renderer: Any) -> None:
        self._keep_text_literal()
        super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context(_EDITABLE_TEXT | _NO_DEFAULT_LAYOUT), self._laid_out(options.get("dpi")):
            super().savefig(*arguments, **options)

    def _keep_text_literal(self) -> None:
        for text in self.findobj(Text):  # users' names may hold dollar signs
            text.set_parse_math(False)

    @contextmanager
    def _laid_out(self, dpi: float | str | None) -> Iterator[None]:
        """Arrange the panels, and put the layout engine aside: with any, matplotlib draws a figure twice to save it."""
        engine, canvas, own_dpi = self.get_layout_engine(), self.canvas, self.dpi
        if isinstance(engine, ConstrainedLayoutEngine) and self.axes:
            self._keep_text_literal()
            try:
                FigureCanvasAgg(self)  # it measures the texts
                self.dpi = dpi if isinstance(dpi, int | float) else own_dpi
                engine.execute(self)
            finally:
                self.dpi = own_dpi
                self.set_canvas(canvas)
        elif not isinstance(engine, PlaceHolderLayoutEngine):  # nothing to arrange, or the user's own
            yield
            return
        self.set_layout_engine(None)
        try:
            yield
        finally:
            self.set_layout_engine(engine)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self)


def _style(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL_PT, length=3)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set_fontsize(TEXT_PT)


def panels(
    rows: int, columns: int, size: tuple[float, float] = (3.2, 2.8), **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its (rows, columns) axes; `size` is one panel's, in inches."""
    figure = StyledFigure(figsize=(size[0] * columns + 0.6, size[1] * rows + 0.3), layout="constrained")
    return figure, styled_axes(figure, rows, columns, **options)


def styled_axes(figure: Figure | SubFigure, rows: int, columns: int, **options: Any) -> np.ndarray:
    """Fill a figure, or a part of one, with (rows, columns) axes."""
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        _style(axes)
    return grid


def some_panels(
    count: int, size: tuple[float, float], most_columns: int, **options: Any
) -> tuple[Figure, list[Axes]]:
    """`count` panels, in as many rows as they need."""
    columns = max(1, min(count, most_columns))
    figure, grid = panels(max(1, -(-count // columns)), columns, size, **options)
    for unused in grid.flat[count:]:
        unused.set_axis_off()
    return figure, list(grid.flat[:count])


def entitle(target: Figure | Axes, title: str) -> None:
    if isinstance(target, Axes):
        target.set_title(title, fontsize=TEXT_PT)
    elif title:
        target.suptitle(title, fontsize=TEXT_PT + 1)


def add_colour_bar(
    shown: ScalarMappable, axes: Axes | Sequence[Axes], label: str, **options: Any
) -> Colorbar:
    beside = [axes] if isinstance(axes, Axes) else list(axes)
    bar = beside[0].figure.colorbar(shown, ax=beside, shrink=0.8, pad=0.02, **options)
    bar.set_label(label, fontsize=TEXT_PT)
    bar.ax.tick_params(labelsize=SMALL_PT)
    return bar


def add_legend(figure: Figure, handles: dict[str, Any] | None = None) -> None:
    """Beside the panels: of these artists by name, or of all that have a label."""
    entries = () if handles is None else (list(handles.values()), list(handles))
    figure.legend(*entries, loc="outside right center", frameon=False, fontsize=SMALL_PT)


def label_ticks(axes: Axes, labels: Sequence[str]) -> None:
    """Names along x, slanted so that they do not run into each other."""
    axes.set_xticks(range(len(labels)), labels, rotation=35, ha="right", fontsize=SMALL_PT)


def figure_bytes(figure: Figure, format: str = "png", dpi: float = SCREEN_DPI) -> bytes:
    """In SVG and PDF, `dpi` is only that of the images within."""
    if np.prod(figure.get_size_inches() * dpi) > _MAX_PIXELS:
        raise InputError(
            f"at {dpi:g} dpi the picture is above the limit of 200 million pixels", "Lower --dpi."
        )
    buffer = io.BytesIO()
    maker_key = "Software" if format == "png" else "Creator"
    figure.savefig(buffer, format=format, dpi=dpi, metadata={maker_key: MADE_BY})
    return buffer.getvalue()


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError("has no known picture format", "End the name in .png, .svg or .pdf.", path)


def save_figure(figure: Figure, path: Path, dpi: float = SCREEN_DPI) -> None:
    write_bytes(path, figure_bytes(figure, path.suffix[1:].lower(), dpi))
