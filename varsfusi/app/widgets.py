"""The parts that pages share. Whatever comes from a file or the user goes into labels, which show it as text."""

import base64
import inspect
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from matplotlib.figure import Figure
from nicegui import app, run, ui
from nicegui.awaitable_response import AwaitableResponse, NullResponse

from varsfusi.app.forms import Flag
from varsfusi.app.names import menu
from varsfusi.app.state import State
from varsfusi.app.warning_log import with_warnings
from varsfusi.app.wording import Wording
from varsfusi.errors import InputError
from varsfusi.flags import command_line
from varsfusi.reporting.figures import figure_bytes

MONO = "font-mono text-xs whitespace-pre-wrap [overflow-wrap:anywhere]"
ERROR = "text-red-900 bg-red-50 p-2 rounded whitespace-pre-wrap break-words"
WARNING = "text-amber-800 whitespace-pre-wrap [overflow-wrap:anywhere]"
_WITH_READING_FIELDS = ("/", "/batch", "/live")
Result = TypeVar("Result")


@cache
def _wording(has_reading_fields: bool) -> Wording:
    return Wording(app.state.varsfusi.commands, has_reading_fields)


def worded(message: str, *users_texts: str) -> str:
    """A message of the library, with the app's fields and pages in place of flags, keys and commands."""
    state: State = app.state.varsfusi
    names = [str(state.folder.root), state.source, state.recording, state.images, *state.events.values()]
    return _wording(ui.context.client.page.path in _WITH_READING_FIELDS)(
        message, [*users_texts, *filter(None, names)]
    )


def say(label: ui.label, message: str, *users_texts: str) -> None:
    """Show it `worded`, unless the page was closed while the work went on."""
    if not label.is_deleted:
        with label:
            label.set_text(worded(message, *users_texts))


def png_source(picture: Figure | bytes) -> str:
    png = picture if isinstance(picture, bytes) else figure_bytes(picture)
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


class Picture(ui.element):
    def __init__(self, name: str) -> None:
        super().__init__("img")
        self.classes("max-w-full").props(f'alt="{name}"').set_visibility(False)

    def show(self, source: str | None) -> None:
        self.props["src"] = source or ""
        self.set_visibility(bool(source))
        self.update()


class TextInput(ui.input):
    """Keeps what is typed before the page connects, which NiceGUI would reset to the first value."""

    def run_method(self, name: str, *args: Any, timeout: float = 1) -> AwaitableResponse:
        if name == "updateValue" and not self.client.has_socket_connection:
            return NullResponse()
        return super().run_method(name, *args, timeout=timeout)


class CommandLabel(ui.label):
    def __init__(self) -> None:
        super().__init__()
        self.classes(f"command {MONO} bg-slate-100 p-2 rounded select-all").bind_visibility_from(
            self, "text", bool
        )

    def show(self, *commands: list[str]) -> None:
        self.set_text("\n".join(map(command_line, commands)))


class Feedback:
    """A spinner while work goes on in a thread, and the library's error and warnings in the app's words."""

    def __init__(self) -> None:
        self._busy = ui.linear_progress(show_value=False).props("indeterminate").classes("busy invisible")
        self._error = ui.label().classes(f"error {ERROR}")
        self._error.bind_visibility_from(self._error, "text", bool)
        self._warning = ui.label().classes(f"warning {WARNING}")
        self._warning.bind_visibility_from(self._warning, "text", bool)
        self._warnings: dict[str, list[str]] = {}
        """By the name of the work. They stay until that work is done again."""
        self._working = 0

    def guarded(self, action: Callable[..., Any]) -> Callable[..., Awaitable[None]]:
        """A handler that shows a user's mistake. It calls `action` without arguments."""

        async def handler() -> None:
            self._error.set_text("")
            try:
                if inspect.isawaitable(outcome := action()):
                    await outcome
            except (InputError, OSError) as error:
                path = error.path if isinstance(error, InputError) else error.filename
                say(self._error, f"Error: {error}", str(path or ""))

        return handler

    def latest(self, action: Callable[[], Awaitable[None]]) -> Callable[..., Awaitable[None]]:
        """A handler for controls: one call at a time, and one more if they changed meanwhile."""
        asked = 0

        async def handler() -> None:
            nonlocal asked
            asked += 1
            if asked > 1:
                return
            try:
                while asked:
                    asked = 1
                    self._warnings.clear()  # they were about the old settings
                    await self.guarded(action)()
                    asked -= 1
            finally:
                asked = 0

        return handler

    async def wait_for(self, work: Callable[..., Result], *arguments: Any) -> Result:
        self._working += 1
        self._busy.classes(remove="invisible")
        try:
            result, warnings = await run.io_bound(with_warnings, work, *arguments)
        finally:
            self._working -= 1
            self._busy.classes("" if self._working else "invisible")
        self._warnings[getattr(work, "__qualname__", "")] = warnings
        say(self._warning, "\n".join(dict.fromkeys(chain(*self._warnings.values()))))
        return result


def chooser(
    label: str, options: Iterable[str] | Mapping[str, str], value: str | None = None, **settings: Any
) -> ui.select:
    """A menu of names, or of names with their words, that narrows as one types.

    Bind it one way only: on a page that is still open elsewhere, it would clear a name that it does not list.
    """
    words = dict(options) if isinstance(options, Mapping) else {name: name for name in options}
    if value:
        words.setdefault(value, value)
    select = ui.select(words, label=label, value=value or None, with_input=True, **settings)
    return select.props("dense options-dense").classes("min-w-64 grow")


def hint(text: str) -> ui.label:
    return ui.label(text).classes("text-xs text-slate-500")


def folded(title: str) -> ui.expansion:
    return ui.expansion(title).props("dense").classes("w-full border-b")


def _flag_control(flag: Flag, value: Any, files: Mapping[str, str]) -> Any:
    if flag.kind is bool:
        return ui.checkbox(flag.label, value=bool(value))
    if flag.kind in (int, float):
        return ui.number(flag.label, value=value, precision=0 if flag.kind is int else None)
    if flag.is_menu:
        return ui.select(menu(flag.words), label=flag.label, value=value, clearable=flag.default is None)
    options = menu(flag.words) | dict(files)
    if flag.repeats:
        options |= {name: name for name in value or () if name not in options}
        return ui.select(options, label=flag.label, value=value, multiple=True, new_value_mode="add-unique")
    if flag.takes_path(None):
        return chooser(flag.label, options, value, clearable=True, new_value_mode="add-unique").classes(
            remove="min-w-64"
        )
    return TextInput(flag.label, value=value or "")


def flag_form(
    state: State,
    command: str,
    values: dict[str, Any],
    names: Iterable[str],
    files: Mapping[str, Mapping[str, str]] | None = None,
) -> list[Any]:
    """A control with its help for each of these flags of `command`. `files` has the menus of those that take one."""
    controls = []
    with ui.grid().classes("w-full grid-cols-3 gap-x-6 gap-y-1 items-start"):
        for name in names:
            flag = state.commands[command][name]
            with ui.column().classes("gap-0"):
                control = _flag_control(
                    flag, values.setdefault(name, flag.default), (files or {}).get(name, {})
                )
                controls.append(control.bind_value_to(values, name).props("dense").classes("w-full"))
                hint(worded(flag.help))
    return controls


def report_link(name: str, text: str = "Open the report") -> None:
    ui.link(text, f"/files/{quote(Path(name).as_posix())}", new_tab=True)
