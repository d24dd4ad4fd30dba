"""Reconstruct every session of a table."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.frame import frame
from varsfusi.app.state import State
from varsfusi.app.timing import lacks_block_period
from varsfusi.app.widgets import (
    WARNING,
    CommandLabel,
    Feedback,
    TextInput,
    chooser,
    flag_form,
    folded,
    hint,
    report_link,
)
from varsfusi.errors import InputError
from varsfusi.flags import numbers
from varsfusi.io.tables import write_table
from varsfusi.reporting.words import counted, listed

if TYPE_CHECKING:
    from varsfusi.reconstruction.sessions.table import Session

_FOR_ALL_ROWS = ("method", "frame_rate", "block_period", "pixel_size", "task", "skip_bad_blocks", "overwrite")
_FOLD = "Settings for the rows that leave them open"
_ASK_FOR_TIMING = (
    f"Type that under “{_FOLD}”, in a column of the table, or in rig.yaml. The block period is the time from one "
    "block's start to the next. If the scanner never pauses, it is a block's frames divided by the frame rate."
)
_HEADERS = {"line": "line", "name": "run", "path": "IQ", "status": "status", "reason": ""}


class _Look(NamedTuple):
    summary: str
    rows: list[dict[str, Any]]
    remarks: list[str]
    report: Path
    untimed: str | None
    """What the sessions that are to do lack for their images' times."""


def _lacking_timing(session: "Session") -> list[str]:
    with warnings.catch_warnings(action="ignore"):  # the session gives them when it runs
        recording = session.open()
    is_lacking = {
        "the frame rate": recording.acquisition.frame_rate_hz is None,
        "the block period": lacks_block_period(recording),
    }
    return [name for name in is_lacking if is_lacking[name]]


def _defaults(state: State, form: dict[str, Any]) -> dict[str, Any]:
    """The fields that hold for every row, as the library's keywords."""
    from varsfusi.reconstruction.sessions.columns import COLUMNS
    from varsfusi.reconstruction.sessions.table import method_named

    keywords = {setting.name: keyword for keyword, setting in COLUMNS.items()}
    defaults = {keywords[name]: form[name] for name in _FOR_ALL_ROWS if form.get(name)}
    if "pixel_size_mm" in defaults:
        defaults["pixel_size_mm"] = numbers(defaults["pixel_size_mm"], "the pixel size")
    if "method" in defaults:
        defaults["method"] = method_named(defaults["method"], state.folder.root)
    return defaults


def _look(state: State, form: dict[str, Any]) -> _Look:
    """What the batch would do now. A table that leads outside the app's folder is refused."""
    # These load torch, which the app's start does not wait for.
    from varsfusi.reconstruction.sessions.page import session_table, summary
    from varsfusi.reconstruction.sessions.records import FOLDER
    from varsfusi.reconstruction.sessions.standing import rig_remarks, standing_of
    from varsfusi.reconstruction.sessions.table import read_sessions

    if not form["table"]:
        raise InputError("no table of sessions is chosen", "Choose one above, or start one.")
    study = state.folder.path(form["output"])
    with warnings.catch_warnings(record=True, action="always") as caught:
        sessions, notes = read_sessions(state.folder.path(form["table"]), study, _defaults(state, form))
    for session in sessions:
        for value in session.settings.values():
            if isinstance(value, Path):
                state.folder.path(value)
    standings = [standing_of(session) for session in sessions]
    untimed_count = 0
    all_lacking = set()
    for standing in standings:
        if standing.status == "to do" and (lacking := _lacking_timing(standing.session)):
            standing.reason = f"It needs {listed(lacking)}."
            untimed_count += 1
            all_lacking.update(lacking)
        if standing.status == "done earlier":
            standing.status = "done"
    rows = session_table(standings)[list(_HEADERS)]
    remarks = [*notes, *rig_remarks(standings), *(str(item.message) for item in caught or ())]
    untimed = None
    if untimed_count:
        untimed = f"{listed(sorted(all_lacking))} must be given for {counted(untimed_count, 'session')}"
    report = study / FOLDER / "report.html"
    return _Look(summary(standings), rows.to_dict("records"), remarks, report, untimed)


class _Page:
    def __init__(self, state: State) -> None:
        self.state = state
        self.form = state.forms["batch"]
        self.files = listing.Listing(state.folder)
        likely = [name for name in self.files.names(listing.TABLE) if "session" in name.lower()]
        self.form["table"] = self.form.get("table") or next(iter(likely), None)
        self.form.setdefault("output", "study")
        self.form.setdefault("jobs", 1)
        self.seen: list[tuple[str, float]] | None = None

    def _arguments(self) -> list[str]:
        values = self.form | {"jobs": int(self.form["jobs"]) if (self.form["jobs"] or 1) > 1 else None}
        return ["batch", self.state.folder.name(self.form["table"]), *self.state.flags("batch", values)]

    async def show(self) -> None:
        self.outcome.clear()
        self.command.show()
        if not self.form["table"]:
            return
        self._show_look(await self.feedback.wait_for(_look, self.state, self.form))

    def _show_look(self, look: _Look) -> None:
        self.command.show(self._arguments())
        columns = [
            {"name": name, "field": name, "label": label, "align": "left"} for name, label in _HEADERS.items()
        ]
        self.outcome.clear()
        with self.outcome:
            with ui.row():
                ui.label(look.summary).classes("summary font-bold")
                if look.report.is_file():
                    report_link(self.state.folder.name(look.report), "Open the mean images and warnings")
            if look.untimed:
                ui.label(f"For the images' times, {look.untimed}. {_ASK_FOR_TIMING}").classes(
                    f"timing {WARNING}"
                )
                self.settings.open()
            for remark in look.remarks:
                hint(remark)
            table = ui.table(columns=columns, rows=look.rows, row_key="line")
            table.props("dense flat wrap-cells").classes("sessions w-full")

    async def start(self) -> None:
        look = await self.feedback.wait_for(_look, self.state, self.form)
        if look.untimed:
            self._show_look(look)
            raise InputError(f"{look.untimed}, or the images would get wrong times")
        study = self.state.folder.name(self.form["output"])
        analyse = self.state.step("Analyse it", "/analyse", images=study)
        self.state.start(self._arguments(), analyse.prepare, [analyse])

    def start_table(self) -> None:
        """The folder's recordings, with the columns that the user fills in."""
        folders = self.files.names(listing.BLOCKS)
        files = [
            name
            for name in self.files.names(listing.RECORDING, listing.UNKNOWN)
            if Path(name).parent.as_posix() not in set(folders) - {"."}
        ]
        if not (paths := [name for name in folders if name != "."] + files):
            raise InputError("this folder holds no IQ", "Start the app in the folder of your recordings.")
        name = self.state.free_name("sessions.csv")
        table = pd.DataFrame({"path": paths}).assign(subject="", task="", session="", run="", events="")
        write_table(self.state.folder.path(name), table)
        self.form["table"] = name
        ui.navigate.reload()

    def _follow_jobs(self) -> Any:
        """A batch that fails in part, or is still running, has finished sessions too."""
        seen = [(job.state, job.progress) for job in self.state.jobs if job.arguments[0] == "batch"]
        has_changed = seen != self.seen
        self.seen = seen
        return self.refresh() if has_changed else None

    def build(self) -> None:
        frame(self.state, "Batch")
        form = self.form
        with ui.row().classes("w-full no-wrap items-end"):
            tables = self.files.names(listing.TABLE)
            controls: list[Any] = [
                chooser("table of sessions", tables, form["table"]).bind_value_to(form, "table"),
                TextInput("study").bind_value(form, "output").props("dense debounce=500"),
            ]
            jobs = ui.number("sessions at a time", min=1, precision=0).bind_value(form, "jobs")
            controls.append(jobs.props("dense").classes("w-32"))
        hint(
            "Fill in the table in a spreadsheet: a row for each recording, with its path, subject and task. "
            "Further columns may give its session, run, events or any setting, such as frame rate. "
            "What all recordings share can stand in a file rig.yaml beside them."
        )
        with folded(_FOLD) as self.settings:
            controls += [
                item.props("debounce=500") for item in flag_form(self.state, "batch", form, _FOR_ALL_ROWS)
            ]
        buttons = ui.row().classes("items-center")
        self.feedback = Feedback()
        self.outcome = ui.column().classes("w-full gap-1")
        self.command = CommandLabel()
        self.refresh = self.feedback.latest(self.show)
        with buttons:
            ui.button("Run the sessions", on_click=self.feedback.guarded(self.start))
            ui.button("Read the table again", on_click=self.refresh).props("outline")
            ui.button("Start a table", on_click=self.feedback.guarded(self.start_table)).props("outline")
        for control in controls:
            control.on_value_change(self.refresh)
        ui.timer(1, self._follow_jobs)


def page(state: State) -> None:
    _Page(state).build()
