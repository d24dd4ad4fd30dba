"""Tables that people type, and tables that they will open in a spreadsheet."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from varsfusi.errors import InputError, NoRowsError, blame
from varsfusi.io.atomic import write_text
from varsfusi.io.text import read_bytes, read_text
from varsfusi.io.workbooks import Rows, workbook_sheets

MISSING: tuple[str, ...] = ("", "n/a", "na", "nan", "#n/a")
_MAX_TITLE_ROWS = 30
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[,.][0-9]{3}")


def column_key(header: str) -> str:
    """`Trial Type`, `trial-type` and `trialType` are all `trial_type`."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", header).casefold()).strip("_")


def _clean(cell: Any) -> Any:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return re.sub("[\0\u200b\ufeff]", "", text).replace("\xa0", " ").strip()


def typed_number(typed: str, mark: str | None, where: str) -> float:
    """With a decimal point or comma. `1,500` needs the `mark` to be known. `where` begins an error's message."""
    text = typed.replace("\u2212", "-").removeprefix("'")
    if _GROUPED.fullmatch(text) and text[-4] != mark:
        raise InputError(
            f"{where}, which could be a decimal or a number of thousands",
            "Write it with a decimal point and no thousands separator.",
        )
    if not _NUMBER.fullmatch(text := text.replace(",", ".")):
        raise InputError(f"{where}, which is not a number", "Write a plain number, such as 12.5.")
    return float(text)


@dataclass
class Table:
    """Cells as text, or as numbers where a workbook says so, with each row's line in the file."""

    path: Path
    header: list[str]
    rows: Rows
    delimiter: str
    overlong_lines: set[int] = field(default_factory=set)
    """Those with more cells than the header, though the further ones are empty."""

    @property
    def column_keys(self) -> list[str]:
        return [column_key(name) for name in self.header]

    def texts(self, column: int) -> list[str]:
        cells = [row[column] for _, row in self.rows]
        return [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]

    def require_one_spelling(self, names: Iterable[str], what: str) -> None:
        """Refuse names that differ only in letter case: a slip would split a group in two."""
        spellings: dict[str, str] = {}
        for name in names:
            if (first := spellings.setdefault(name.casefold(), name)) != name:
                raise InputError(
                    f"has the {what} {first!r} and {name!r}, which differ only in letter case",
                    "Spell them alike, or give them different names.",
                    self.path,
                )

    def decimal_mark(self, columns: Iterable[int]) -> str | None:
        """The mark that the numbers prove: `1,5` does, `1,500` does not. Else the point, but not among semicolons."""
        cells = [row[column] for column in columns for _, row in self.rows if isinstance(row[column], str)]
        proving = [
            cell
            for cell in cells
            if _NUMBER.fullmatch(cell.replace(",", ".")) and not _GROUPED.fullmatch(cell)
        ]
        marks = {mark for cell in proving for mark in ",." if mark in cell}
        if len(marks) == 1:
            return marks.pop()
        return None if self.delimiter == ";" else "."

    def numbers(self, column: int, alongside: Iterable[int] = ()) -> np.ndarray:
        """A column as floats, NaN where missing. The columns `alongside` help to tell the decimal mark."""
        mark = self.decimal_mark([column, *alongside])
        values = []
        with blame(self.path):
            for line, row in self.rows:
                cell = row[column]
                if isinstance(cell, str) and cell.removeprefix("'").casefold() in MISSING:
                    cell = math.nan
                elif isinstance(cell, str):
                    cell = typed_number(cell, mark, f"line {line} has {cell!r} for {self.header[column]}")
                values.append(cell)
        return np.array(values, dtype=float)


def _split(text: str, delimiter: str) -> Rows | csv.Error:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.splitlines())
    spaced = delimiter != "\t"
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=spaced)
    try:
        rows = [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        return error
    return rows


def _is_comment(cells: list[Any]) -> bool:
    """`#REF!` and `#1` beside other cells are values."""
    first = str(cells[0])
    alone = set(cells[1:]) <= {""}
    return first.split(" ")[0] == "#" or (
        first.startswith("#") and alone and not re.fullmatch(r"#[A-Z/0]+[!?]?", first)
    )


class _Reading(NamedTuple):
    """A file as one delimiter splits it, or one sheet of a workbook, whose delimiter is empty."""

    named_columns: int
    delimiter: str
    header: list[str]
    body: list[tuple[int, list[Any]]]


def _plausibility(reading: _Reading) -> tuple[bool, bool, int]:
    """The highest wins. Each entry only decides between readings that tie on those before it."""
    has_columns = reading.named_columns > 1
    # Spaces also stand within names, so they are the delimiter only if nothing else gives columns.
    is_split_by_a_mark = has_columns and reading.delimiter != " "
    # In a single column, a comma may be a decimal comma.
    keeps_numbers_whole = has_columns or reading.delimiter != ","
    return is_split_by_a_mark, keeps_numbers_whole, reading.named_columns


def read_table(path: Path, is_header: Callable[[list[str]], bool], expected: str) -> Table:
    """CSV, TSV or xlsx, from the first row that `is_header` accepts. Empty rows and comments are dropped."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old Excel workbook", "Save it as xlsx or CSV.", path)
    if data.startswith(b"PK\x03\x04"):
        readings = [("", rows) for rows in workbook_sheets(path, data)]
    else:
        text = read_text(path)
        readings = [(mark, rows) for mark in "\t;,| " if isinstance(rows := _split(text, mark), list)]
    found = []
    for delimiter, rows in readings:
        cleaned = [(line, cells) for line, row in rows if set(cells := [*map(_clean, row)]) - {""}]
        for number, (_, cells) in enumerate(cleaned[:_MAX_TITLE_ROWS]):
            if is_header(header := [str(cell) for cell in cells]):
                found.append(_Reading(sum(map(bool, header)), delimiter, header, cleaned[number + 1 :]))
                break
    if not found:
        raise InputError(
            f"has no header row with {expected}", "Name the columns in the table's first row.", path
        )
    if len(found) > 1 and not found[0].delimiter:
        raise InputError(f"has {len(found)} sheets with {expected}", "Keep one, or save it as CSV.", path)
    _, delimiter, header, body = max(found, key=_plausibility)
    table = Table(path, header, [], delimiter)
    named = max(index for index, name in enumerate(header) if name) + 1
    for line, cells in body:
        if _is_comment(cells) or cells == header:
            continue
        if any(
            "\n" in str(cell) and delimiter and str(cell).count(delimiter) >= named - 1 > 0 for cell in cells
        ):
            raise InputError(
                f"a quotation mark before line {line} is never closed", "Close or remove it.", path
            )
        if delimiter and any(cell != "" for cell in cells[len(header) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells, and the header {len(header)}",
                "Quote cells that hold the separator, and use a decimal point.",
                path,
            )
        if delimiter == " " and len(cells) < named:
            raise InputError(
                f"line {line} has fewer cells than the header", "Separate them with commas.", path
            )
        if len(cells) > len(header):
            table.overlong_lines.add(line)
        table.rows.append((line, (cells + [""] * len(header))[: len(header)]))
    if not table.rows:
        raise NoRowsError("has a header and no rows", "Check that it was saved whole.", path)
    return table


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell[:1] in tuple("=+-@\t\r") and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def table_text(path: Path, table: pd.DataFrame) -> str:
    """CSV, or TSV with BIDS's `n/a` if the name says so."""
    tabs = path.suffix.lower() == ".tsv"
    safe = table.map(_as_text).rename(columns=_as_text)
    return safe.to_csv(
        index=False, sep="\t" if tabs else ",", na_rep="n/a" if tabs else "", lineterminator="\n"
    )


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_text(path, table_text(path, table))
