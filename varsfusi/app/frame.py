"""What surrounds every page: the navigation, and the jobs at the side."""

import inspect
from collections.abc import Callable
from functools import partial

from nicegui import ui

from varsfusi.app.jobs import Job, Step
from varsfusi.app.state import State
from varsfusi.app.widgets import ERROR, MONO, WARNING, folded, hint, report_link, worded
from varsfusi.flags import command_line
from varsfusi.reporting.words import counted

PAGES = {
    "Open": "/",
    "Check": "/check",
    "Reconstruct": "/reconstruct",
    "Batch": "/batch",
    "Live": "/live",
    "Fine-tune": "/finetune",
    "Analyse": "/analyse",
    "Register": "/register",
    "Explore": "/explore",
}
_MOST_WARNINGS = 3


def take(step: Step) -> None:
    step.prepare()
    ui.navigate.to(step.address)


class _JobCard:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.has_ended = False
        with ui.card().classes("job w-full gap-1 p-2") as card:
            with ui.row().classes("w-full items-center gap-2"):
                ui.label(job.title).classes("font-bold")
                self.status = ui.label().classes("status")
                self.cancel = ui.button("Cancel", on_click=job.cancel).props("flat dense").classes("ml-auto")
            self.bar = ui.linear_progress(show_value=False).props("instant-feedback")
            self.last_line = hint("").classes("[overflow-wrap:anywhere]")
            self.outcome = ui.column().classes("w-full gap-1")
            with folded("Command and log").classes("text-xs", remove="border-b"):
                ui.label(command_line(job.arguments)).classes(f"typed {MONO} select-all")
                with ui.element().classes("max-h-60 w-full overflow-auto flex flex-col-reverse flex-nowrap"):
                    self.log = ui.label().classes(f"log {MONO}")
        card.move(target_index=0)

    def _worded(self, message: str) -> str:
        return worded(message, *self.job.users_texts(message))

    def _show_outcome(self) -> None:
        job = self.job
        if job.error:
            ui.label(self._worded(job.error)).classes(f"failure {ERROR} text-xs [overflow-wrap:anywhere]")
        for warning in job.warnings[:_MOST_WARNINGS]:
            ui.label(self._worded(warning)).classes(f"text-xs {WARNING}")
        if (unshown := len(job.warnings) - _MOST_WARNINGS) > 0:
            ui.label(f"The log has {counted(unshown, 'more warning')}.").classes(f"text-xs {WARNING}")
        with ui.row().classes("items-center gap-2"):
            if job.report:
                report_link(job.report)
            for step in job.steps if job.state == "done" else ():
                ui.button(step.label, on_click=partial(take, step)).props("dense outline no-caps").classes(
                    "px-2"
                )

    def update(self) -> None:
        job = self.job
        state = self.job.state
        if self.has_ended:
            return
        self.status.set_text(state)
        self.log.set_text(job.log)
        self.bar.set_value(job.progress)
        self.last_line.set_text(self._worded(job.log.rpartition("\n")[2]))
        if state != "running":
            self.has_ended = True
            for part in (self.cancel, self.bar):
                part.set_visibility(False)
            self.last_line.set_visibility(state == "done" and not self.last_line.text.startswith("Warning"))
            with self.outcome:
                self._show_outcome()


def frame(state: State, current: str, on_job_done: Callable[[], object] | None = None) -> None:
    ui.colors(primary="#1f4e79")
    ui.query(".nicegui-content").classes("gap-2")
    with ui.header().classes("items-center gap-5 py-2 no-wrap"):
        ui.label("varsfusi").classes("text-lg font-bold")
        for name, address in PAGES.items():
            emphasis = "font-bold" if name == current else "no-underline"
            ui.link(name, address).classes(f"text-white whitespace-nowrap {emphasis}")
        ui.label(f"Folder: {state.folder.root.name}").classes("ml-auto text-xs opacity-80 truncate").tooltip(
            str(state.folder.root)
        )
    with (
        ui.right_drawer(value=True).props("width=320 bordered behavior=desktop").classes("bg-slate-50 gap-1")
    ):
        ui.label("Jobs").classes("font-bold")
        hint("Each is a command that does the same in a terminal, in this folder.")
        column = ui.column().classes("w-full gap-2")
    cards: list[_JobCard] = []

    def show() -> int:
        """Returns how many jobs are done."""
        with column:
            cards.extend(_JobCard(job) for job in state.jobs[len(cards) :])
        for card in cards:
            card.update()
        return sum(card.status.text == "done" for card in cards)

    done = show()

    async def follow() -> None:
        nonlocal done
        before = done
        done = show()
        if done > before and on_job_done is not None and inspect.isawaitable(outcome := on_job_done()):
            await outcome

    ui.timer(0.4, follow)
