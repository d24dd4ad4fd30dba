"""A split as a table: what a run saves as splits.csv, and what a user may give in its place."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.data.animals import SPLIT_NAMES, same_animal_key
from varsfusi.data.sources import Source
from varsfusi.errors import InputError, blame, first_few
from varsfusi.io.known_formats import IQ_SUFFIXES
from varsfusi.io.tables import MISSING, Table, column_key, read_table

_COLUMNS = ("recording", "animal", "split", "first_block", "last_block")
_OTHER_NAMES = {
    "path": "recording",
    "file": "recording",
    "subject": "animal",
    "mouse": "animal",
    "set": "split",
}
_LEFT_OUT = ("unused", "none", "skip", "exclude")


class Parts(NamedTuple):
    train: list[Source]
    validation: list[Source]
    test: list[Source]


class _Row(NamedTuple):
    line: int
    recording: str
    animal: str
    split: str
    first_block: float
    last_block: float
    """NaN where the cell is empty, as `first_block` is."""


def as_table(parts: Parts) -> pd.DataFrame:
    rows = []
    for name, sources in parts._asdict().items():
        for source in sources:
            blocks = np.asarray(source.blocks)
            for stretch in np.split(blocks, np.flatnonzero(np.diff(blocks) != 1) + 1):
                rows.append((source.recording.name, source.animal, name, stretch[0], stretch[-1]))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _column(header: str) -> str:
    return _OTHER_NAMES.get(column_key(header), column_key(header))


def _is_header(cells: list[str]) -> bool:
    names = set(map(_column, cells))
    return "split" in names and bool(names & {"recording", "animal"})


def _rows(table: Table) -> Iterator[_Row]:
    names = list(map(_column, table.header))
    for name in names:
        if name in (*_COLUMNS, "block") and names.count(name) > 1:
            raise InputError(f"has two columns for the {name}", "Keep one.")
        if name not in (*_COLUMNS, "block") and any(word in name for word in ("block", "first", "last")):
            raise InputError(f"has the column {name}", "Give blocks as first_block and last_block, from 0.")

    def texts(name: str) -> list[str]:
        cells = table.texts(names.index(name)) if name in names else [""] * len(table.rows)
        return ["" if cell.casefold() in MISSING else cell.removeprefix("'") for cell in cells]

    def blocks(name: str) -> Sequence[float]:
        found = next((names.index(own) for own in (name, "block") if own in names), None)
        return [math.nan] * len(table.rows) if found is None else table.numbers(found).tolist()

    lines = [line for line, _ in table.rows]
    return map(_Row, lines, *map(texts, _COLUMNS[:3]), *map(blocks, _COLUMNS[3:]))


def _plain_path(name: str) -> str:
    name = name.replace("\\", "/").removeprefix("./").strip("/")
    suffix = Path(name).suffix
    return name.removesuffix(suffix) if suffix.lower() in IQ_SUFFIXES else name


def _named_by(row: _Row, sources: list[Source]) -> list[Source]:
    """A row's recording, or all in the folder that it names, or else all of its animal's."""
    if not row.recording:
        key = same_animal_key(row.animal)
        found = [source for source in sources if same_animal_key(source.animal) == key]
        known = [source.animal for source in sources]
    else:
        known = [source.recording.name for source in sources]
        path = _plain_path(row.recording)
        found = [source for source in sources if source.recording.name in (row.recording, path)]
        found = found or [
            source
            for source in sources
            if f"{source.recording.name}/".casefold().startswith(f"{path}/".casefold())
        ]
    if not found:
        raise InputError(
            f"line {row.line} names {row.recording or row.animal!r}, which is not in the data",
            f"There are {first_few(list(dict.fromkeys(known)))}.",
        )
    return found


def _blocks(row: _Row, source: Source) -> list[int]:
    count = len(source.recording)
    first = 0 if math.isnan(row.first_block) else row.first_block
    last = count - 1 if math.isnan(row.last_block) else row.last_block
    if not (0 <= first <= last < count and first % 1 == last % 1 == 0):
        raise InputError(
            f"line {row.line} has the blocks {first:g} to {last:g}, and {source.recording.name} has 0 to {count - 1}",
            "Blocks count from 0, and last_block is included.",
        )
    return [index for index in source.blocks if first <= index <= last]


def read_split(path: Path, sources: list[Source], notes: list[str]) -> Parts:
    """The parts that the table gives. What it does not list is left out, which joins the `notes`."""
    table = read_table(path, _is_header, "the column split, and recording or animal")
    lines: dict[tuple[Source, int], int] = {}
    chosen: dict[tuple[str, Source, str], list[int]] = {}
    with blame(path):
        for row in _rows(table):
            part = SPLIT_NAMES.get(row.split.casefold())
            if part is None and row.split.casefold() not in _LEFT_OUT:
                raise InputError(
                    f"line {row.line} has the split {row.split!r}", "Write train, validation, test or unused."
                )
            for source in _named_by(row, sources):
                animal = row.animal if row.recording and row.animal else source.animal
                for index in _blocks(row, source):
                    if lines.setdefault((source, index), row.line) != row.line:
                        raise InputError(
                            f"lines {lines[source, index]} and {row.line} both have block {index} of "
                            f"{source.recording.name}",
                            "List each block once.",
                        )
                    if part is not None:
                        chosen.setdefault((part, source, animal), []).append(index)
        table.require_one_spelling((animal for _, _, animal in chosen), "animals")
    listed = {source for source, _ in lines}
    if unlisted := [source.recording.name for source in sources if source not in listed]:
        notes.append(f"{path.name} does not list {first_few(unlisted)}, so they are left out.")
    parts = Parts([], [], [])
    for (part, source, animal), blocks in sorted(chosen.items(), key=lambda item: sources.index(item[0][1])):
        getattr(parts, part).append(replace(source, blocks=sorted(blocks), animal=animal))
    return parts
