"""A table of sessions as people type it, read into what `reconstruct` takes."""

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from varsfusi.errors import InputError, blame
from varsfusi.io.bids import entities, label_key, stem
from varsfusi.io.open import open_recording
from varsfusi.io.recording import Recording
from varsfusi.io.tables import MISSING, Table, column_key, read_table
from varsfusi.io.typed_settings import Setting, probably_meant, setting_named, typed_path
from varsfusi.models.configs import model_config
from varsfusi.models.weights import BUNDLED
from varsfusi.reconstruction.sessions.columns import COLUMNS, LABELS, OF_OPENING, PATH
from varsfusi.reporting.words import listed
from varsfusi.series.placing import run_path

_PATH_NAMES = ("path", "input", "source", "recording", "folder", "file", "file_path", "filename", "file_name")
"""The first of these that a table has is its column of paths."""
_EMPTY = (*MISSING, "-", "\u2013")


@dataclass
class Session:
    line: int
    study: Path
    typed_path: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    """By keyword, with the IQ's `path`."""
    run: Path | None = None
    """Its file in the study, if its labels make one."""
    problem: str | None = None
    """What is wrong with its row."""

    @property
    def name(self) -> str:
        return f"line {self.line}" if self.run is None else stem(self.run).removesuffix("_pwd")

    @property
    def title(self) -> str:
        """How a message names it."""
        place = ", ".join(filter(None, [f"line {self.line}" if self.run else "", self.typed_path]))
        return f"{self.name} ({place})" if place else self.name

    def open(self) -> Recording:
        reading = {name: value for name, value in self.settings.items() if name in OF_OPENING}
        return open_recording(self.settings["path"], **reading)


def _is_header(cells: list[str]) -> bool:
    keys = [column_key(cell) for cell in cells]
    return any(key in _PATH_NAMES for key in keys) and any(key in (*LABELS, "path") for key in keys)


def _columns(table: Table) -> dict[int, Setting]:
    """By their place. Any other column is the user's own, unless it looks like a slip."""
    keys = table.column_keys
    path_name = next(name for name in _PATH_NAMES if name in keys)
    named = [
        PATH if key == path_name else setting_named(header, COLUMNS.values())
        for key, header in zip(keys, table.header, strict=True)
    ]
    keywords = [setting.keyword for setting in named if setting]
    if twice := [keyword for keyword in keywords if keywords.count(keyword) > 1]:
        raise InputError(f"has two columns for {twice[0]}", "Keep one.")
    notes = [header for header, setting in zip(table.header, named, strict=True) if header and not setting]
    absent = [setting for setting in COLUMNS.values() if setting.keyword not in keywords]
    for header in notes:
        if (meant := probably_meant(header, absent)) or header.startswith("--"):
            advice = f"Did you mean {meant}?" if meant else "`varsfusi reconstruct --help` lists them."
            raise InputError(
                f"has the column {header!r}, which is no flag of reconstruct",
                f"{advice} If it holds your own notes, call it 'my notes on {header.lstrip('-')}'.",
            )
    return {place: setting for place, setting in enumerate(named) if setting}


def method_named(text: str, folder: Path) -> str | Path:
    """A method's name wins over a file of that name, as it does on the command line."""
    for name in (text, text.lower()):
        if name in BUNDLED or model_config(name) is not None:
            return name
    return typed_path(text, folder) if re.search(r"[./\\]", text) or (folder / text).exists() else text


def _value(setting: Setting, cell: Any, folder: Path, mark: str | None) -> Any:
    """None for an empty cell."""
    if not isinstance(cell, str):  # a workbook's number, which 40% is too
        is_share = setting.kind == "rank" and 0 < cell < 1
        return setting.value(f"{100 * cell:.10g}%" if is_share else f"{cell:.15g}", folder)
    text = cell.removeprefix("'")
    is_initials = setting.keyword == "subject" and text.isalpha()  # such as NA
    if text.casefold() in _EMPTY and not is_initials:
        return None
    if setting.keyword in LABELS:  # pandas writes 1.0 in a column that has empty cells
        return re.sub(r"^([0-9]+)\.0$", r"\1", text)
    if setting.keyword == "method":
        return method_named(text, folder)
    return setting.value(text.lower() if setting.keyword in ("filter", "device") else text, folder, mark)


def _fill(session: Session, cells: dict[Setting, Any], folder: Path, mark: str | None) -> None:
    """A row that is wrong keeps its name if it can, so that messages and the page can use it."""
    problems = []
    for setting, cell in cells.items():
        try:
            if (value := _value(setting, cell, folder, mark)) is not None:
                session.settings[setting.keyword] = value
        except InputError as error:
            problems.append(str(error))
    if lacking := [name for name in ("path", "subject", "task") if name not in session.settings]:
        problems.append(f"the row has no {listed(lacking)}. Every row needs its own.")
    if not {"subject", "task"} & set(lacking):
        try:
            session.run = run_path(session.study, *map(session.settings.get, LABELS))
        except InputError as error:
            problems.append(str(error))
    session.problem = problems[0] if problems else None


def _split_number(table: Table, line: int, row: list[Any], numeric: list[int]) -> str | None:
    """Among commas, a decimal comma cuts a number in two, and leaves its row a cell too long."""
    if table.delimiter != "," or line not in table.overlong_lines:
        return None
    for place in numeric:
        if re.fullmatch(r"[0-9]+,[0-9]+ ?\w*", typed := ",".join(row[place : place + 2])):
            return (
                f"the row has more cells than the header, and {typed} may be one number for "
                f"{table.header[place]}. Use a decimal point, or remove the row's last comma."
            )
    return None


def _check_spelling(sessions: list[Session]) -> None:
    """A spreadsheet turns 01 into 1, and one animal would then count as two."""
    spellings: dict[tuple[str, str], tuple[str, int]] = {}
    for session in sessions:
        assert session.run is not None
        labels = entities(session.run)
        for entity, what in (("sub", "subjects"), ("task", "tasks"), ("ses", "sessions")):
            label = labels.get(entity, "")
            first, line = spellings.setdefault((entity, label_key(label)), (label, session.line))
            if first != label:
                raise InputError(
                    f"lines {line} and {session.line} have the {what} {first!r} and {label!r}, "
                    "which differ only in letter case or leading zeros",
                    "Spell them alike, or give them different names.",
                )


def _check_distinct(sessions: list[Session]) -> None:
    """Runs are never numbered for the user: a row that is added later would renumber them."""
    by_run: dict[str, Session] = {}
    by_source: dict[tuple[Path, str | None], Session] = {}
    for session in sessions:
        same_run = re.sub(r"_run-0*", "_run-", session.name.casefold())
        if (first := by_run.setdefault(same_run, session)) is not session:
            raise InputError(
                f"lines {first.line} and {session.line} would both make the run {first.name}",
                "Tell them apart in a column run or session.",
            )
        source = session.settings["path"].resolve(), session.settings.get("variable")
        if (first := by_source.setdefault(source, session)) is not session:
            warnings.warn(
                f"Lines {first.line} and {session.line} have the same IQ, {session.typed_path}.", stacklevel=1
            )
    _check_spelling(sessions)


def read_sessions(path: Path, study: Path, defaults: dict[str, Any]) -> tuple[list[Session], list[str]]:
    """The sessions, and remarks on the table. A fault of the whole table raises; that of a row is its `problem`."""
    table = read_table(path, _is_header, "the columns path, subject and task")
    with blame(path):
        columns = _columns(table)
        given = {*defaults, *(setting.keyword for setting in columns.values())}
        for label in ("subject", "task"):
            if label not in given:
                raise InputError(f"has no column {label}", f"Add it, or give every row the same --{label}.")
        numeric = [place for place, setting in columns.items() if setting.kind in ("number", "sizes")]
        mark = table.decimal_mark(numeric)
        sessions = []
        for line, row in table.rows:
            cells = {setting: row[place] for place, setting in columns.items()}
            if set(cells.values()) == {""}:  # only a note
                continue
            session = Session(line, study, str(cells[PATH]), dict(defaults))
            _fill(session, cells, path.absolute().parent, mark)
            session.problem = _split_number(table, line, row, numeric) or session.problem
            sessions.append(session)
        if not sessions:
            raise InputError("has no row with a path", "Give each session a row.")
        _check_distinct([session for session in sessions if session.problem is None])
    if notes := [header for place, header in enumerate(table.header) if header and place not in columns]:
        return sessions, [f"Columns that are taken for your own notes, and not read: {', '.join(notes)}."]
    return sessions, []
