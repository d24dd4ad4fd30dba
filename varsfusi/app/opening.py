"""The first page: open a recording, a series or a study, or make an example."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from nicegui import ui

from varsfusi.app.state import State
from varsfusi.app.widgets import CommandLabel, Feedback, Picture, chooser, flag_form, frame, png_source
from varsfusi.flags import numbers
from varsfusi.io import describe
from varsfusi.io.axes import ReadOptions
from varsfusi.io.bids import find_runs
from varsfusi.io.open import open_any
from varsfusi.io.recording import Recording
from varsfusi.io.series import DopplerSeries

READING = (
    "frame_rate",
    "pixel_size",
    "block_period",
    "image_period",
    "variable",
    "axes",
    "block_frames",
    "width",
)
_EXAMPLES = {
    "IQ recording": ("examples/recording.h5", "--shape", "64", "--blocks", "12"),
    "Study": ("examples/study", "--kind", "study", "--shape", "48", "--subjects", "3", "--trials", "8"),
    "Saccade task": ("examples/saccades.nii.gz", "--task", "saccade", "--shape", "48", "--response", "0.04"),
    "Slices": ("examples/slices", "--kind", "slices", "--shape", "48", "--slices", "3"),
}


def opened(state: State) -> Sequence[Recording | DopplerSeries]:
    """The recordings or series that are open, read as the form says."""
    given: dict[str, Any] = {name: state.forms["reading"].get(name) or None for name in READING}
    block_frames, width = (int(given[name]) if given[name] else None for name in ("block_frames", "width"))
    return open_any(
        state.folder.path(state.source),
        ReadOptions(given["variable"], given["axes"], block_frames, width),
        given["image_period"],
        frame_rate_hz=given["frame_rate"],
        pixel_size_mm=numbers(given["pixel_size"], "--pixel-size") if given["pixel_size"] else None,
        block_period_s=given["block_period"],
    )


def _look(state: State) -> tuple[list[tuple[str, Any]], str, str]:
    """Facts, a picture, and the page to go on to."""
    from varsfusi.reporting import overview  # it loads torch, which the app's start does not wait for

    first, *others = opened(state)
    facts = [(name, value) for name, value in describe.facts(first).items() if name != "path"]
    facts += [("assumed", text) for text in first.assumptions]
    if others:
        facts.insert(
            0,
            (
                "runs" if find_runs(state.folder.path(state.source)) else "files",
                f"{1 + len(others)}; this is the first",
            ),
        )
    if isinstance(first, DopplerSeries):
        return facts, png_source(overview.series_figure(first)), "Analyse"
    return facts, png_source(overview.block_figure(first)), "Reconstruct"


def page(state: State) -> None:
    async def show() -> None:
        table.clear()
        picture.show(None)
        if not state.source:
            return
        command.show(
            [
                "info",
                state.folder.name(state.source),
                *state.flags("info", state.forms["reading"]),
                "--plot",
                "overview.png",
            ]
        )
        facts, source, onward = await feedback.wait_for(_look, state)
        with table:
            with ui.grid(columns="auto 1fr").classes("facts gap-x-4 gap-y-0"):
                for name, value in facts:
                    ui.label(name).classes("text-slate-500")
                    ui.label(str(value))
            ui.button(f"Go on to {onward}", on_click=lambda: ui.navigate.to(f"/{onward.lower()}"))
        picture.show(source)

    def example(name: str, *flags: str) -> None:
        if state.folder.path(name).exists():
            select.set_options([*dict.fromkeys([*select.options, name])], value=name)
        else:
            state.start(["simulate", "-o", name, *flags], lambda: setattr(state, "source", name))

    def choose() -> Any:
        if state.source != select.value:
            state.forms["reading"].update(dict.fromkeys(READING))  # they described another file
        state.source = select.value
        return refresh()

    def relist() -> None:
        select.set_options(
            [*dict.fromkeys([*state.folder.listing()["data"], *filter(None, [state.source])])],
            value=state.source,
        )

    frame(state, "Open", relist)
    with ui.row().classes("w-full items-center"):
        select = chooser(
            "A recording, series or study",
            state.folder.listing()["data"],
            state.source,
            on_change=choose,
            new_value_mode="add-unique",
        )
    with ui.row().classes("items-center"):
        ui.label("Or start from a simulated example:")
        buttons = {name: ui.button(name).props("outline no-caps") for name in _EXAMPLES}
    with ui.expansion("How to read it, where the file does not say").classes("w-full"):
        flag_form(state, "info", state.forms["reading"], READING)
        again = ui.button("Read again")
    feedback, command = Feedback(), CommandLabel()
    with ui.row().classes("w-full"):
        table, picture = ui.column().classes("max-w-sm"), Picture("overview").classes("max-h-[560px]")
    refresh = feedback.latest(show)
    again.on_click(refresh)
    for name, button in buttons.items():
        button.on_click(feedback.guarded(partial(example, *_EXAMPLES[name])))
    ui.timer(0, refresh, once=True)
