"""Time courses of regions: a table with a time column, and a column for each region."""

import re

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.bids import read_sidecars
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.tables import column_key, read_table
from varsfusi.io.timing import Timing

NAME = "region traces"
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_TIME_KEYS = ("time", "time_s", "time_(s)", "time_[s]", "t")


def _read(file: DataFile) -> Opened:
    """Images are (regions, 1), and `metadata["Regions"]` has the names."""
    path = file.path
    timed = file.options.needs_times

    def is_header(cells: list[str]) -> bool:
        return any(column_key(cell) in _TIME_KEYS for cell in cells) if timed else len(set(cells) - {""}) > 1

    table = read_table(path, is_header, "a time_s column" if timed else "the regions' names")
    named = [column for column, name in enumerate(table.header) if name]
    times = [column for column in named if column_key(table.header[column]) in _TIME_KEYS]
    words = [
        column
        for column in named
        if column not in times and not re.search("[0-9]", "".join(table.texts(column)))
    ]
    regions = [column for column in named if column not in times + words]
    names = [table.header[column] for column in regions]
    if len(times) > 1 or not regions or len(set(names)) < len(names):
        raise InputError("expected one time column, and a different name for each region", "Mend the header.")
    values = np.column_stack([table.numbers(column, named[:8]) for column in regions])
    onsets = table.numbers(times[0], named[:8]) if times else None
    if timed and onsets is not None and np.isnan(onsets).any():
        line = table.rows[int(np.isnan(onsets).argmax())][0]
        raise InputError(f"line {line} has no time", "Give it in seconds, or remove the row.", path)
    series = PlainSeries.from_array(
        values[..., None],
        format=NAME,
        path=path,
        metadata=read_sidecars(path) | {"Regions": names},
        assumptions=[
            f"The column {table.header[column]!r} holds no numbers, and is left out." for column in words
        ],
    )
    return series, Timing(onsets, is_final=onsets is not None)


FORMAT: Format = Format(lambda file: file.suffix in SUFFIXES, read_series=_read)
