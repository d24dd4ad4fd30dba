"""The parts that pages share. Whatever comes from a file or the user goes into labels, which show it as text."""

import base64
import inspect
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar
from urllib.parse import quote

from matplotlib.figure import Figure
from nicegui import run, ui
from nicegui.awaitable_response import AwaitableResponse, NullResponse

from varsfusi.app.jobs import Job, command_line
from varsfusi.app.state import State
from varsfusi.errors import InputError
from varsfusi.reporting.figures import figure_bytes

PAGES = {
    "Open": "/",
    "Reconstruct": "/reconstruct",
    "Analyse": "/analyse",
    "Register": "/register",
    "Explore": "/explore",
}
MONO = "font-mono text-xs whitespace-pre-wrap [overflow-wrap:anywhere]"
_ERROR = "text-red-900 bg-red-50 p-2 rounded whitespace-pre-wrap break-words"
Result = TypeVar("Result")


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
    """A spinner while work goes on in a thread, and the library's error as the command line would print it."""

    def __init__(self) -> None:
        self._busy = ui.linear_progress(show_value=False).props("indeterminate").classes("busy invisible")
        self._error = ui.label().classes(f"error {_ERROR}")
        self._error.bind_visibility_from(self._error, "text", bool)
        self._working = 0

    def guarded(self, action: Callable[..., Any]) -> Callable[..., Awaitable[None]]:
        """A handler that shows a user's mistake. It calls `action` without arguments."""

        async def handler() -> None:
            self._error.set_text("")
            try:
                if inspect.isawaitable(outcome := action()):
                    await outcome
            except (InputError, OSError) as error:
                self._error.set_text(f"Error: {error}")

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
                    await self.guarded(action)()
                    asked -= 1
            finally:
                asked = 0

        return handler

    async def wait_for(self, work: Callable[..., Result], *arguments: Any) -> Result:
        self._working += 1
        self._busy.classes(remove="invisible")
        try:
            return await run.io_bound(work, *arguments)
        finally:
            self._working -= 1
            self._busy.classes("" if self._working else "invisible")


def chooser(label: str, names: Iterable[str], value: str | None = None, **options: Any) -> ui.select:
    """Bind it one way only: on a page that is still open elsewhere, it would clear a name that it does not list."""
    names = list(dict.fromkeys([*names, *[value] * bool(value)]))  # type: ignore[list-item]
    return ui.select(names, label=label, value=value or None, with_input=True, **options).classes(
        "min-w-72 grow"
    )


def flag_form(state: State, command: str, values: dict[str, Any], names: Iterable[str]) -> None:
    """A control for each of these flags of `command`, with its help, bound to `values`."""
    with ui.grid().classes("w-full grid-cols-3 gap-x-6 gap-y-1 items-start"):
        for name in names:
            flag = state.commands[command][name]
            label = flag.text.lstrip("-").replace("-", " ") + f", {flag.unit}" * bool(flag.unit)
            values.setdefault(name, flag.default)
            with ui.column().classes("gap-0"):
                control: Any
                if flag.kind is bool:
                    control = ui.checkbox(label)
                elif flag.kind in (int, float):
                    control = ui.number(label, precision=0 if flag.kind is int else None)
                else:
                    control = TextInput(label)
                control.bind_value(values, name).props("dense").classes("w-full")
                ui.label(flag.help).classes("text-xs text-slate-500")


def report_link(name: str, text: str = "Open the report") -> None:
    ui.link(text, f"/report?path={quote(name)}", new_tab=True)


def _job_card(job: Job) -> Callable[[], None]:
    with ui.card().classes("job w-full gap-1 p-2") as card:
        ui.label(command_line(job.arguments)).classes(f"{MONO} select-all")
        bar = ui.linear_progress(show_value=False).props("instant-feedback")
        with ui.row().classes("items-center"):
            status = ui.label().classes("status font-bold")
            cancel = ui.button("Cancel", on_click=job.cancel).props("flat dense")
            links = ui.row()
        error = ui.label().classes(_ERROR)
        with ui.element().classes("max-h-40 w-full overflow-auto flex flex-col-reverse flex-nowrap"):
            log = ui.label().classes(f"log {MONO}")
    card.move(target_index=0)

    def update() -> None:
        running = job.state == "running"
        bar.set_value(job.progress if job.state != "done" else 1)
        status.set_text(job.state)
        log.set_text(job.log)
        error.set_text(job.error)
        error.set_visibility(bool(job.error))
        cancel.set_visibility(running)
        if not running and job.report and not links.default_slot.children:
            with links:
                report_link(job.report)

    return update


def frame(state: State, current: str, on_job_done: Callable[[], object] | None = None) -> None:
    """The navigation, and the jobs at the side."""
    ui.colors(primary="#1f4e79")
    with ui.header().classes("items-center gap-6 py-2"):
        ui.label("varsfusi").classes("text-lg font-bold")
        for name, address in PAGES.items():
            ui.link(name, address).classes(
                "text-white " + ("font-bold" if name == current else "no-underline")
            )
        ui.label(str(state.folder.root)).classes("ml-auto text-xs opacity-80")
    with ui.right_drawer(value=True).props("width=360 bordered behavior=desktop").classes("bg-slate-50"):
        ui.label("Jobs").classes("font-bold")
        ui.label("Each is a command that does the same in a terminal, in this folder.").classes("text-xs")
        column = ui.column().classes("w-full")
    updates: list[Callable[[], None]] = []
    done = sum(job.state == "done" for job in state.jobs)

    def show() -> None:
        with column:
            updates.extend(_job_card(job) for job in state.jobs[len(updates) :])
        for update in updates:
            update()

    async def follow() -> None:
        nonlocal done
        show()
        before, done = done, sum(job.state == "done" for job in state.jobs)
        if done > before and on_job_done is not None and inspect.isawaitable(outcome := on_job_done()):
            await outcome

    show()
    ui.timer(0.4, follow)
