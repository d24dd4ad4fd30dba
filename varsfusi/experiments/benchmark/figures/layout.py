"""Put lettered panels together into one figure."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from varsfusi.experiments.benchmark.figures.results import Key, Results
from varsfusi.experiments.benchmark.origin import marked
from varsfusi.reporting.figures import SMALL_PT, TEXT_PT, StyledFigure, styled_axes
from varsfusi.reporting.images import PixelSize, panel_size

WIDTH_IN = 11.0
_TITLE_IN = 0.35
_LETTER_IN = 0.3
_TITLE_CHARACTERS = 15
_LARGEST_IMAGE_IN = 1.9


@dataclass(frozen=True)
class Sketch:
    """A panel that knows its size, and waits for its place."""

    height_in: float
    draw: Callable[[SubFigure], None]


@dataclass(frozen=True)
class Panel:
    letter: str
    """As in the paper. Panels that follow each other under one letter are its parts."""
    title: str
    keys: tuple[Key, ...]
    kind: str
    """What it shows of those cases."""
    sketch: Callable[[Results], Sketch]
    note: str
    """What the figure's caption says about this panel."""
    is_half: bool = False
    """It may share a row with its neighbour."""
    lack: Callable[[Results], str] = lambda _: ""
    """Why it cannot be drawn although its cases ran, if so."""
    detail: Callable[[Results], str] = lambda _: ""
    """What the caption can say only once the cases have run."""

    def marked_title(self, results: Results) -> str:
        return marked(self.title, *(table for key in self.keys for table in results.rows(key)))

    def why_not(self, results: Results) -> str:
        if missing := [key for key in self.keys if not results.rows(key)]:
            return f"no result of experiment={missing[0].experiment}, case '{missing[0].case}'"
        return self.lack(results)

    def has_data(self, results: Results) -> bool:
        return not self.why_not(results)


def notes(panels: Sequence[Panel], results: Results) -> str:
    """How to read these panels, with nothing said twice."""
    sentences = (sentence for panel in panels for sentence in (panel.note, panel.detail(results)))
    return " ".join(dict.fromkeys(filter(None, sentences)))


def _in_rows(panels: list[Panel]) -> list[list[Panel]]:
    rows: list[list[Panel]] = []
    for panel in panels:
        if rows and len(rows[-1]) == 1 and rows[-1][0].is_half and panel.is_half:
            rows[-1].append(panel)
        else:
            rows.append([panel])
    return rows


def compose(panels: Sequence[Panel], results: Results) -> Figure | None:
    """A figure of the panels that have data, if any has. Each title says whether those are simulated."""
    rows = _in_rows([panel for panel in panels if panel.has_data(results)])
    if not rows:
        return None
    sketches = [[panel.sketch(results) for panel in row] for row in rows]
    heights = [max(sketch.height_in for sketch in row) + _TITLE_IN for row in sketches]
    figure = StyledFigure(figsize=(WIDTH_IN, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(rows), 2, height_ratios=heights)
    last_letter = ""
    for number, row in enumerate(rows):
        for column, (panel, sketch) in enumerate(zip(row, sketches[number], strict=True)):
            place = figure.add_subfigure(grid[number, column] if len(row) == 2 else grid[number, :])
            indent = _LETTER_IN * len(row) / WIDTH_IN
            place.suptitle(panel.marked_title(results), x=indent, ha="left", fontsize=TEXT_PT + 1)
            if panel.letter != last_letter:
                place.text(indent / 5, 0.995, panel.letter, va="top", fontsize=TEXT_PT + 4, fontweight="bold")
            last_letter = panel.letter
            sketch.draw(place)
    return figure


def tiles(count: int, tile_height_in: float, draw: Callable[[list[Axes]], None], most_columns: int) -> Sketch:
    """`count` axes of one size, in as many rows as they need."""
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)

    def fill(place: SubFigure) -> None:
        axes = list(styled_axes(place, rows, columns).flat)
        for unused in axes[count:]:
            unused.set_axis_off()
        draw(axes[:count])

    return Sketch(rows * tile_height_in, fill)


def image_tiles(
    count: int,
    like: np.ndarray,
    pixel_size_mm: PixelSize,
    draw: Callable[[list[Axes]], None],
    most_columns: int,
) -> Sketch:
    """Tiles for images of the shape of `like`, under titles of two lines."""
    columns = math.ceil(count / math.ceil(count / most_columns))
    width_in = min((WIDTH_IN - 1.5) / columns, _LARGEST_IMAGE_IN)
    return tiles(count, panel_size(like, pixel_size_mm, width_in)[1] + 0.15, draw, most_columns)


def wrapped(caption: str) -> str:
    """A method's caption in lines that fit over a small image."""
    return textwrap.fill(caption, _TITLE_CHARACTERS, break_on_hyphens=False, break_long_words=False)


def add_key(axes: Axes) -> None:
    """A legend to the right of `axes`."""
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=SMALL_PT)
