"""The cells of an xlsx workbook, as its user sees them."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import iterparse

from varsfusi.errors import InputError
from varsfusi.io.text import MAX_TEXT_BYTES

Rows = list[tuple[int, list[Any]]]
"""Each row's cells, after its line in the file."""


def _merged_and_uncalculated(source: IO[bytes]) -> tuple[list[str], dict[str, str]]:
    """What openpyxl's quick reader gives as empty: merged ranges, and by cell the formulas without a result."""
    merged = []
    formulas = {}
    for _, element in iterparse(source):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(element.attrib["ref"])
        elif tag == "c" and (formula := element.find("{*}f")) is not None:
            has_result = element.get("t") == "str" or element.findtext("{*}v")  # a text may be empty
            if not has_result and "r" in element.attrib:
                formulas[element.attrib["r"]] = f"={formula.text or ''}"
        elif tag == "row":
            element.clear()
    return merged, formulas


def _put(row: list[Any], column: int, value: Any) -> None:
    row.extend([None] * (column - len(row)))
    row[column - 1] = value


def _sheet_rows(sheet: Any) -> Rows:
    """A merged cell holds for each row that it spans. A formula that was never calculated is its own text."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    sheet.reset_dimensions()  # some writers state a wrong size
    rows = [list(values) for values in sheet.values]
    with sheet._get_source() as source:
        merged, formulas = _merged_and_uncalculated(source)
    for cell, formula in formulas.items():
        line, column = coordinate_to_tuple(cell)
        _put(rows[line - 1], column, formula)
    is_used = [any(value is not None for value in row) for row in rows]
    for cells in merged:
        column, top, _, bottom = range_boundaries(cells)
        if top > len(rows) or column > len(rows[top - 1]):
            continue
        for below in range(top, min(bottom, len(rows))):
            if is_used[below]:
                _put(rows[below], column, rows[top - 1][column - 1])
    return list(enumerate(rows, 1))


def workbook_sheets(path: Path, data: bytes) -> list[Rows]:
    import openpyxl

    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_TEXT_BYTES:
            raise ValueError("it unpacks to more than the limit of 256 MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [_sheet_rows(sheet) for sheet in book.worksheets]
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"is not a readable xlsx workbook ({error})", "Save it again as xlsx or CSV.", path
        ) from error
