"""A self-contained HTML report. Everything given to it as text stays text."""

import base64
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from varsfusi import __version__
from varsfusi.io.atomic import write_text
from varsfusi.reporting.figures import figure_bytes

_MAX_ROWS = 300


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
    return "" if value is None or value is pd.NA else str(value)


class Page:
    """Add parts in order, then `write`."""

    def __init__(self, title: str, simulated: bool = False) -> None:
        self.title, self.simulated = title, simulated
        self.parts: list[dict[str, Any]] = []

    def _add(self, kind: str, **content: Any) -> None:
        self.parts.append({"kind": kind, **content})

    def section(self, title: str) -> None:
        """A heading that the table of contents lists."""
        self._add("section", text=title)

    def heading(self, title: str) -> None:
        self._add("heading", text=title)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def notes(self, lines: list[str]) -> None:
        """Small print under a table."""
        for line in lines:
            self._add("note", text=line)

    def warning(self, text: str) -> None:
        self._add("warning", text=text)

    def code(self, text: str) -> None:
        self._add("code", text=text)

    def table(self, table: pd.DataFrame) -> None:
        rows = [[*map(_cell, row)] for row in table.head(_MAX_ROWS).itertuples(index=False)]
        self._add("table", header=list(table), rows=rows, more=len(table) - len(rows))

    def facts(self, facts: dict[str, Any]) -> None:
        """A table of names and values."""
        self.table(pd.DataFrame({"name": list(facts), "value": [_cell(value) for value in facts.values()]}))

    def figure(self, figure: Figure | bytes, caption: str = "") -> None:
        """A figure, or a PNG."""
        png = figure if isinstance(figure, bytes) else figure_bytes(figure)
        self._add("figure", png=base64.b64encode(png).decode(), text=caption)

    def markup(self, html: str) -> None:
        """HTML that a library made, and that holds no user's text unescaped."""
        self._add("markup", html=html)

    def write(self, path: Path) -> None:
        environment = Environment(
            loader=PackageLoader("varsfusi.reporting"), autoescape=True, trim_blocks=True
        )
        write_text(path, environment.get_template("page.html").render(**vars(self), version=__version__))
