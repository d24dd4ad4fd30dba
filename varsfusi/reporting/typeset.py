"""A table of text as Markdown and as LaTeX. Whatever a cell holds is printed, and never read as markup."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from varsfusi.io.made_by import MADE_BY

_SIGNATURE = "Written by varsfusi, which replaces this file with each report."
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # at a row's start, they would be options of \\
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
    }
)


class TextTable(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    holds_sentences: bool = False


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", _one_line(text))


def _markdown_paragraph(text: str) -> str:
    """A leading `-`, `+` or `1.` would start a list."""
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", _markdown_text(text))


def markdown(table: TextTable) -> str:
    header, *rows = (f"| {' | '.join(map(_markdown_text, row))} |" for row in [table.header, *table.rows])
    grid = "\n".join([header, "|" + "---|" * len(table.header), *rows])
    notes = map(_markdown_paragraph, table.notes)
    return (
        "\n\n".join([f"<!-- {_SIGNATURE} ({MADE_BY}) -->", _markdown_paragraph(table.caption), grid, *notes])
        + "\n"
    )


def _latex_text(text: str) -> str:
    return _one_line(text).translate(_LATEX)


def _wrapped_columns(count: int) -> str:
    """Columns that share the line equally."""
    width = rf"\dimexpr\linewidth/{count}-2\tabcolsep\relax"
    return rf"*{{{count}}}{{>{{\raggedright\arraybackslash}}p{{{width}}}}}"


def latex(table: TextTable) -> str:
    """A float that shrinks to the line's width, or a table that wraps and breaks over pages if it holds sentences."""
    cells = [table.header, *table.rows]
    header, *rows = (" & ".join(map(_latex_text, row)) + r" \\" for row in cells)
    caption = rf"\caption{{{_latex_text(table.caption)}}}"
    notes = [rf"\par\noindent{{\footnotesize {_latex_text(note)}}}" for note in table.notes]
    if table.holds_sentences:
        lines = [
            r"% Needs \usepackage{array,booktabs,longtable}.",
            r"\begingroup\footnotesize",
            rf"\begin{{longtable}}{{{_wrapped_columns(len(table.header))}}}",
            caption + r" \\",
            *(r"\toprule", header, r"\midrule", r"\endfirsthead"),
            *(r"\toprule", header, r"\midrule", r"\endhead"),
            *(*rows, r"\bottomrule"),
            r"\end{longtable}\endgroup",
            *notes,
        ]
    else:
        lines = [
            r"% Needs \usepackage{booktabs,graphicx}.",
            r"\begin{table}",
            caption,
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}}",
            *notes,
            r"\end{table}",
        ]
    return "\n".join([f"% {_SIGNATURE} ({MADE_BY})", *lines, ""])


def is_typeset_table(path: Path) -> bool:
    """Whether `markdown` or `latex` wrote this file, and not the user."""
    if path.suffix not in (".md", ".tex") or not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.readline()
