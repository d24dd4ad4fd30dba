"""The fields that name a run of a study."""

from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.state import State
from varsfusi.app.widgets import TextInput, chooser
from varsfusi.errors import InputError
from varsfusi.series.placing import run_path

_LABELS = ("subject", "task", "run", "session")


class Placing:
    """What was typed stays from one source to the next, and the run's number moves on to a free one."""

    def __init__(self, state: State, command: str, source: str | None) -> None:
        self.state = state
        self.form = state.forms[f"{command}'s run"]
        if not self.form:
            self.form.update(study="study", subject="01", task="task", run="1", session="")
        if self.form.get("source", 0) != source:
            self.form.update(source=source, events=None, written=[])
            with suppress(InputError):
                self.form["run"] = next(str(run) for run in count(1) if not self._is_taken(run))

    def _path(self, run: str | int | None) -> Path:
        subject, task, _, session = (self.form[name] or None for name in _LABELS)
        return run_path(self.state.folder.path(self.form["study"]), subject, task, run, session)

    def _is_taken(self, run: int) -> bool:
        return self._path(run).exists() or str(self._path(run)) in self.state.forms["placed"]

    def fields(self, files: listing.Listing, events: bool = True) -> list[Any]:
        """Without `events`, the page asks for those elsewhere."""
        with ui.row().classes("w-full no-wrap items-end"):
            study = TextInput("study folder", autocomplete=files.names(listing.STUDY))
            controls: list[Any] = [study.bind_value(self.form, "study").props("dense").classes("w-44")]
            controls += [
                TextInput(name).bind_value(self.form, name).props("dense").classes("w-24") for name in _LABELS
            ]
            if events:
                tables = files.described(listing.EVENTS, listing.TABLE)
                label = "events, if they are not beside it"
                menu = chooser(
                    label, tables, self.form["events"], clearable=True, new_value_mode="add-unique"
                )
                controls.append(menu.bind_value_to(self.form, "events"))
        return controls

    @property
    def run(self) -> str:
        """The run's file, from the app's folder."""
        return self.state.folder.name(self._path(self.form["run"] or None))

    def flags(self) -> dict[str, Any]:
        """A run that this form has made of the same source is replaced: a second copy would count twice."""
        labels = {name: self.form[name] for name in (*_LABELS, "events")}
        return labels | {"output": self.form["study"], "overwrite": self.run in self.form["written"]}

    def note_start(self) -> None:
        if not self.state.folder.path(self.run).exists():
            self.form["written"].append(self.run)
        self.state.forms["placed"][str(self.state.folder.path(self.run))] = self.form["source"]
