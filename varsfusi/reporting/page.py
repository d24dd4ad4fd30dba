"""A self-contained HTML report. Everything given to it as text stays text."""

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from varsfusi import __version__
from varsfusi.io.atomic import explain_write_errors, write_bytes, write_text
from varsfusi.reporting.citations import PAPERS
from varsfusi.reporting.figures import PRINT_DPI, SCREEN_DPI, figure_bytes
from varsfusi.reporting.typeset import TextTable, latex, markdown
from varsfusi.reporting.words import significance

FIGURES = "figures"
TABLES = "tables"
FIGURE_FILES = (f"{FIGURES}/[0-9][0-9]*-*.png", f"{FIGURES}/[0-9][0-9]*-*.svg")
_MAX_ROWS = 300
_MOST_OPEN_WARNINGS = 2
_DPI = 150


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if isinstance(value, float):
        if pd.isna(value):
            return ""
        return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:z.3g}"
    return "" if value is None or value is pd.NA else str(value)


def remove_page(path: Path) -> None:
    """A report and its figures, which would be taken for those of newer results."""
    for stale in [path, *(file for pattern in FIGURE_FILES for file in path.parent.glob(pattern))]:
        stale.unlink(missing_ok=True)


class Page:
    """What was found and the main figure come first, then the contents, the parts in their order, and the methods."""

    def __init__(self, title: str, simulated: bool = False) -> None:
        self.title = title
        self.simulated = simulated
        self.alerts: list[str] = []
        """What puts the whole result in doubt. It stands above everything, and is never folded away whole."""
        self.opening: list[dict[str, Any]] = []
        self.parts: list[dict[str, Any]] = []
        self.methods: list[str] = []
        """Sentences on what ran, with its settings."""
        self.papers: list[str] = []
        self._target = self.parts
        self._files: dict[str, bytes] = {}
        """By their path from the page's folder."""
        self._figure_count = 0

    @property
    def has_main_figure(self) -> bool:
        return any(part["kind"] == "figure" for part in self.opening)

    def _add(self, kind: str, **content: Any) -> None:
        self._target.append({"kind": kind, **content})

    @contextmanager
    def _writing_to(self, target: list[dict[str, Any]]) -> Iterator[None]:
        outer = self._target
        self._target = target
        yield
        self._target = outer

    def at_top(self) -> AbstractContextManager[None]:
        """What is added meanwhile stands before the contents."""
        return self._writing_to(self.opening)

    def folded(self, title: str) -> AbstractContextManager[None]:
        """What is added meanwhile shows only when `title` is clicked."""
        inner: list[dict[str, Any]] = []
        self._add("fold", text=title, parts=inner)
        return self._writing_to(inner)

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

    def warnings(self, texts: Sequence[str]) -> None:
        """Many are folded, so that they do not push the result away."""
        with self.folded(f"{len(texts)} warnings") if len(texts) > _MOST_OPEN_WARNINGS else nullcontext():
            for text in texts:
                self._add("warning", text=text)

    def code(self, text: str) -> None:
        self._add("code", text=text)

    def table(self, table: pd.DataFrame, headers: Mapping[str, str] | None = None) -> None:
        """With `headers`, only those of these columns that it has, under those words."""
        if headers is not None:
            table = table[[name for name in headers if name in table]].rename(columns=headers)
        rows = [[*map(_cell, row)] for row in table.head(_MAX_ROWS).itertuples(index=False)]
        self._add("table", header=list(table), rows=rows, more=len(table) - len(rows))

    def typeset_table(
        self,
        table: pd.DataFrame,
        name: str,
        caption: str,
        notes: Sequence[str] = (),
        holds_sentences: bool = False,
    ) -> None:
        """A table over its notes. With `caption`, both are also written to TABLES as Markdown and LaTeX."""
        wanted = "-".join(re.findall(r"\w+", name.lower()))[:60] or "table"
        stem = f"{TABLES}/{wanted}"
        number = 1
        while f"{stem}.md" in self._files:
            number += 1
            stem = f"{TABLES}/{wanted}-{number}"
        rows = [[*map(_cell, row)] for row in table.itertuples(index=False)]
        text = TextTable(caption, [*map(str, table)], rows, notes, holds_sentences)
        self._files[f"{stem}.md"] = markdown(text).encode()
        self._files[f"{stem}.tex"] = latex(text).encode()
        self.table(table)
        self.notes([*notes, f"This table is also in {stem}.md and .tex."])

    def measures(self, table: pd.DataFrame, headers: Mapping[str, str]) -> None:
        """As `table`, after `with_true_units`: a length stands in millimetres or in pixels, whichever it has."""
        shown = {}
        for name, header in headers.items():
            if "_mm" not in name or (name in table and table[name].notna().any()):
                shown[name] = header
            if "_mm" in name and (twin := name.replace("_mm", "_px")) in table and table[twin].notna().any():
                shown[twin] = re.sub("mm[²³]?$", "pixels", header)
        self.table(table, shown)

    def facts(self, facts: dict[str, Any]) -> None:
        """A table of names and values."""
        self.table(pd.DataFrame({"name": list(facts), "value": [_cell(value) for value in facts.values()]}))

    def _add_figure(self, figure: Figure, caption: str, stem: str, vector: str, vector_dpi: int) -> None:
        file = f"{FIGURES}/{stem}"
        self._files[f"{file}.png"] = png = figure_bytes(figure, "png", _DPI)
        figure.set_layout_engine("none")  # the layout stands, and takes most of the time
        self._files[f"{file}.{vector}"] = figure_bytes(figure, vector, vector_dpi)
        width = round(SCREEN_DPI * figure.get_figwidth())
        self._add(
            "figure", png=base64.b64encode(png).decode(), text=caption, file=file, width=width, vector=vector
        )

    def figure(self, figure: Figure, caption: str = "", name: str = "") -> None:
        """It is also written to the folder FIGURES, under its `name` or else its caption."""
        words = re.findall(r"[a-z0-9]+", (name or caption or "figure").lower())[:6]
        self._figure_count += 1
        self._add_figure(figure, caption, f"{self._figure_count:02}-{'-'.join(words)[:60]}", "svg", _DPI)

    def print_figure(self, figure: Figure, caption: str, stem: str) -> None:
        """A figure for a manuscript: it is written to FIGURES as `stem`.png and `stem`.pdf."""
        self._add_figure(figure, caption, stem, "pdf", PRINT_DPI)

    def markup(self, html: str) -> None:
        """HTML that a library made, and that holds no user's text unescaped."""
        self._add("markup", html=html)

    def method(self, sentences: str, *papers: str) -> None:
        """Go on with the Methods paragraph. `papers` are keys of PAPERS."""
        self.methods.append(sentences)
        self.cite(*papers)

    def cite(self, *papers: str) -> None:
        self.papers = sorted({*self.papers, *(PAPERS[key] for key in papers)})

    def level(self, alpha: float, correction: str) -> str:
        """A level of significance in the words of the Methods. The correction's paper is cited."""
        if correction != "fdr":
            return significance(alpha, correction)
        self.cite("fdr")
        return f"{significance(alpha, correction)} (Benjamini and Hochberg, 1995)"

    def earlier_files(self, folder: Path) -> list[Path]:
        """What an earlier page left in `folder`, and would be taken for this one's."""
        return [file for pattern in FIGURE_FILES for file in folder.glob(pattern)]

    def write(self, path: Path) -> None:
        """The page, and its figures and tables in place of an earlier page's."""
        for stale in self.earlier_files(path.parent):
            stale.unlink()
        with explain_write_errors(path):
            (path.parent / FIGURES).mkdir(parents=True, exist_ok=True)
        for name, content in self._files.items():
            write_bytes(path.parent / name, content)
        environment = Environment(
            loader=PackageLoader("varsfusi.reporting"), autoescape=True, trim_blocks=True
        )
        write_text(path, environment.get_template("page.html").render(**vars(self), version=__version__))
