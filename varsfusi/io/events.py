"""Event tables."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from varsfusi.errors import InputError, choose, first_few
from varsfusi.io.bids import inherited, stem
from varsfusi.io.late_events import late_events
from varsfusi.io.recording import Recording
from varsfusi.io.series import PlainSeries
from varsfusi.io.tables import MISSING, Table, column_key, read_table

EventsLike: TypeAlias = pd.DataFrame | str | os.PathLike[str]
"""A table of events, or the path of one."""

_TIME = re.compile(r"(onset|duration)(?:_time)?_?[(\[]?(?:in_)?(s|sec|secs|seconds|ms|msec|min)?[)\]]?")
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "min": 60.0}
_TYPE_NAMES = ("trial_type", "trialtype", "condition")


def _seconds(table: Table, columns: dict[str, tuple[int, float]], name: str) -> np.ndarray:
    column, factor = columns[name]
    values = table.numbers(column, [other for other, _ in columns.values()]) * factor
    bad = np.isinf(values) | (np.isnan(values) if name == "onset" else values < 0)
    if bad.any():
        line, cells = table.rows[int(bad.argmax())]
        raise InputError(
            f"line {line} has {cells[column]!r} for {name}",
            "Give it in seconds, or remove the row.",
            table.path,
        )
    return values


def _with_decimal_points(table: Table, column: int, times: dict[str, tuple[int, float]]) -> list[str]:
    """A column's texts. In a table with decimal commas, numbers are written as a modulator needs them."""
    texts = table.texts(column)
    time_columns = [place for place, _ in times.values()]
    has_commas = table.delimiter == ";" or any("," in "".join(table.texts(place)) for place in time_columns)
    if has_commas and "," in "".join(texts):
        with suppress(InputError):
            return [
                "" if np.isnan(number) else f"{number:.15g}" for number in table.numbers(column, time_columns)
            ]
    return texts


def _doubts(table: Table, events: pd.DataFrame, typed: bool) -> list[str]:
    """What would otherwise pool or drop trials in silence."""
    if typed:
        lines = [
            str(line)
            for (line, _), blank in zip(table.rows, events["trial_type"].isna(), strict=True)
            if blank
        ]
        listed = first_few(lines)
        return (
            [f"{len(lines)} event(s) have no trial_type, and count for no class: line {listed}."]
            if lines
            else []
        )
    others = [name for name in events if name not in ("onset", "duration", "trial_type")]
    could_be = [
        name
        for name in others
        if events[name].nunique() > 1
        and (events[name].duplicated().any() or pd.to_numeric(events[name], errors="coerce").isna().all())
    ]
    if not could_be:
        return []
    return [
        "There is no trial_type column, so all events are one class. "
        f"If {' or '.join(map(repr, could_be[:4]))} holds the classes, rename it to trial_type."
    ]


def read_events(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table of events.

    Args:
        path: A CSV, TSV or xlsx file with a column `onset`, and perhaps `duration` and `trial_type` (or
            `condition`). Times are seconds, unless the header names another unit, as `onset_ms` does.

    Returns:
        A row per event, in order of onset. `onset` and `duration` are in seconds, and a duration that is not given
        is NaN. `trial_type` is text: `event` if there is no such column, and missing where a cell is empty. Any
        other columns are text.

    Example:
        >>> from pathlib import Path
        >>> import varsfusi
        >>> _ = Path("trials.csv").write_text("onset_ms,duration,condition\\n9000,2,right\\n1500,2,left\\n")
        >>> varsfusi.read_events("trials.csv")
           onset  duration trial_type
        0    1.5       2.0       left
        1    9.0       2.0      right
    """
    return _with_warnings(events_in(path))


def _with_warnings(events: pd.DataFrame) -> pd.DataFrame:
    for doubt in events.attrs.get("doubts", []):
        warnings.warn(doubt, stacklevel=3)
    return events


def events_in(path: str | os.PathLike[str]) -> pd.DataFrame:
    """As `read_events`, for events that may never be used: doubts wait in `attrs`."""
    table = read_table(
        Path(path),
        lambda cells: any(
            (match := _TIME.fullmatch(column_key(cell))) and match[1] == "onset" for cell in cells
        ),
        "an onset column",
    )
    keys = table.column_keys
    times = {}
    for column, key in enumerate(keys):
        if match := _TIME.fullmatch(key):
            keys[column] = match[1]
            times[match[1]] = (column, _SECONDS.get(match[2], 1.0))
    if label := next((name for name in _TYPE_NAMES if name in keys), None):
        keys = ["trial_type" if key == label else key for key in keys]
    if twice := [key for key in ("onset", "duration", "trial_type") if keys.count(key) > 1]:
        raise InputError(f"has two columns for {twice[0]}", "Keep one.", table.path)
    events = pd.DataFrame(
        {"onset": _seconds(table, times, "onset"), "duration": np.nan, "trial_type": "event"}
    )
    if "duration" in times:
        events["duration"] = _seconds(table, times, "duration")
    for column, key in enumerate(keys):
        if key and key not in times:
            texts = table.texts(column) if key == "trial_type" else _with_decimal_points(table, column, times)
            texts = [re.sub(r"^'(?=[=+@-])", "", text) for text in texts]
            events[key] = [None if text.casefold() in MISSING[:2] else text for text in texts]
    table.require_one_spelling(events["trial_type"].dropna(), "trial types")
    events.attrs["doubts"] = [
        f"{table.path.name}: {text}" for text in _doubts(table, events, "trial_type" in keys)
    ]
    return events.sort_values("onset", kind="stable", ignore_index=True)


def events_path(source: Path) -> Path:
    """Where the events of this file alone are kept."""
    return source.with_name(f"{stem(source).removesuffix('_pwd')}_events.tsv")


def find_events(source: Path) -> Path | None:
    """The table that belongs to a series or recording: `<name>_events.tsv`, or by the BIDS rules."""
    if (beside := events_path(source)).is_file():
        return beside
    return next(reversed(inherited(source, "events.tsv")), None) if stem(source).startswith("sub-") else None


def holds_events(table: Path, events: pd.DataFrame) -> bool:
    """Whether the file has these events. It may have further columns, which a user added."""
    try:
        found = read_events(table)
    except InputError:
        return False
    if len(found) != len(events) or not {column_key(str(name)) for name in events} <= set(found):
        return False
    times = ["onset", "duration"]
    return np.allclose(found[times], events[times], rtol=0, atol=1e-4, equal_nan=True) and all(
        as_labels(values).fillna("").tolist() == found[column_key(str(name))].fillna("").tolist()
        for name, values in events.drop(columns=times).items()
    )


def as_events(events: EventsLike) -> pd.DataFrame:
    """A table at a path, or a data frame brought to the form that `read_events` gives."""
    if isinstance(events, str | os.PathLike):
        return read_events(events)
    if not isinstance(events, pd.DataFrame) or "onset" not in events or events.empty:
        raise InputError(
            "expected events as a path, or as a data frame with rows and a column `onset` in seconds"
        )
    table = events.assign(
        duration=events.get("duration", np.nan), trial_type=events.get("trial_type", "event")
    )
    try:
        table = table.astype({"onset": float, "duration": float})
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the events' onset and duration are not all numbers ({error})", "Give seconds."
        ) from error
    if (
        not np.isfinite(table["onset"]).all()
        or (table["duration"] < 0).any()
        or np.isinf(table["duration"]).any()
    ):
        raise InputError("expected a finite onset for every event, and no negative or endless duration")
    table["trial_type"] = as_labels(table["trial_type"])
    return table.sort_values("onset", kind="stable", ignore_index=True)


def column_named(events: pd.DataFrame, name: str) -> str:
    """The column that a user means by `name`, whatever its letter case."""
    by_key = {column_key(str(column)): column for column in events}
    if name not in events:
        choose("column of the events", column_key(name), *by_key)
    return name if name in events else by_key[column_key(name)]


def as_labels(values: pd.Series) -> pd.Series:
    """Names as text, as a file would give them: 45.0 is "45". What is missing stays missing."""
    return values.astype(object).map(
        lambda value: f"{value:.15g}" if isinstance(value, float) else str(value), na_action="ignore"
    )


def _found_events(source: PlainSeries | Recording, given: EventsLike | None) -> pd.DataFrame | None:
    if given is not None:
        return as_events(given)
    if source.events is not None:
        return _with_warnings(as_events(source.events))
    beside = None if source.path is None else find_events(source.path)
    return None if beside is None else read_events(beside)


def known_events(source: PlainSeries | Recording, given: EventsLike | None = None) -> pd.DataFrame | None:
    """The `given` events, or else those that the source holds, or else the table beside its file, if any.

    There is a warning if they run past a series' last image.
    """
    events = _found_events(source, given)
    if isinstance(source, PlainSeries) and (late := late_events(source, events)):
        warnings.warn(late if source.path is None else f"{source.path.name}: {late}", stacklevel=3)
    return events


def events_for(source: PlainSeries | Recording, given: EventsLike | None = None) -> pd.DataFrame:
    """As `known_events`, where they are needed."""
    if (events := known_events(source, given)) is None:
        raise InputError(
            "has no events in it or beside it", "Pass --events TABLE (events= in Python).", source.path
        )
    return events
