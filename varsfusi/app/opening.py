"""The first page: open a recording, a series or a study, or make an example."""

from functools import partial
from typing import Any, NamedTuple

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.frame import frame
from varsfusi.app.state import READING, State
from varsfusi.app.widgets import CommandLabel, Feedback, Picture, chooser, flag_form, folded, png_source
from varsfusi.errors import InputError
from varsfusi.io import describe
from varsfusi.io.bids import is_study
from varsfusi.io.events import known_events
from varsfusi.series.doppler_series import DopplerSeries

_OPENED = (*listing.OF_IQ, listing.SERIES, listing.STUDY, listing.SLICES)
_EXAMPLES = {
    "IQ recording": "examples/recording.h5 --shape 40 --block-frames 96 --trials 8 --response 0.5",
    "Study": "examples/study --kind study --shape 48 --subjects 3 --trials 8",
    "Saccade task": "examples/saccades.nii.gz --task saccade --shape 48 --response 0.04",
    "Slices": "examples/slices --kind slices --shape 48 --slices 3",
}


class _Look(NamedTuple):
    facts: dict[str, str]
    picture: str
    is_iq: bool


def _look(state: State, name: str) -> _Look:
    from varsfusi.reporting import overview  # it loads torch, which the app's start does not wait for

    first, *others = state.opened(name)
    facts = {}
    if others:
        facts["runs" if is_study(state.folder.path(name)) else "files"] = (
            f"{1 + len(others)}; this is the first"
        )
    facts |= {key: str(value) for key, value in describe.facts(first).items() if key != "path"}
    if first.assumptions:
        facts["assumed"] = " ".join(first.assumptions)
    if not isinstance(first, DopplerSeries):
        return _Look(facts, png_source(overview.block_figure(first, square=False)), True)
    try:
        events = known_events(first)
    except InputError as error:
        events, facts["events"] = None, str(error)
    return _Look(facts, png_source(overview.series_figure(first, events)), False)


def page(state: State) -> None:
    async def show() -> None:
        table.clear()
        onward.clear()
        picture.show(None)
        if not (name := state.source):
            return
        flags = state.flags("info", state.readings[name])
        command.show(["info", state.folder.name(name), *flags, "--plot", "overview.png"])
        try:
            look = await feedback.wait_for(_look, state, name)
        except InputError:
            settings.open()  # the remedy is often one of them
            raise
        vars(state)["recording" if look.is_iq else "images"] = name
        with table:
            for key, value in look.facts.items():
                ui.label(key).classes("text-slate-500")
                ui.label(value).classes("[overflow-wrap:anywhere]")
        with onward:
            following = "Reconstruct" if look.is_iq else "Analyse"
            ui.button(f"Go on to {following}", on_click=lambda: ui.navigate.to(f"/{following.lower()}"))
        picture.show(look.picture)

    def relist() -> None:
        options = listing.Listing(state.folder).described(*_OPENED)
        if state.source:
            options.setdefault(state.source, state.source)
        select.set_options(options, value=state.source)

    def example(name: str, *flags: str) -> None:
        if state.folder.path(name).exists():
            state.source = name
            relist()
        else:
            steps = [state.step("Show it", "/", source=name)]
            state.start(["simulate", "-o", name, *flags], lambda: setattr(state, "source", name), steps)

    def choose() -> Any:
        state.source = select.value
        reading_form.refresh()
        return refresh()

    @ui.refreshable
    def reading_form() -> None:
        flag_form(state, "info", state.readings[state.source], READING)

    frame(state, "Open", relist)
    with ui.row().classes("w-full items-center no-wrap"):
        options = listing.Listing(state.folder).described(*_OPENED)
        label = "A recording, series or study"
        select = chooser(label, options, state.source, on_change=choose, new_value_mode="add-unique")
        onward = ui.row()
    with ui.row().classes("items-center gap-2"):
        ui.label("Or start from a simulated example:")
        buttons = {name: ui.button(name).props("outline dense no-caps").classes("px-2") for name in _EXAMPLES}
    with folded("Frame rate, pixel size and axes, if the file lacks them") as settings:
        reading_form()
        again = ui.button("Read again")
    feedback, picture = Feedback(), Picture("overview").classes("max-h-[330px]")
    table = ui.grid(columns="auto 1fr auto 1fr").classes("facts w-full gap-x-4 gap-y-0")
    command, refresh = CommandLabel(), feedback.latest(show)
    again.on_click(refresh)
    for name, button in buttons.items():
        button.on_click(feedback.guarded(partial(example, *_EXAMPLES[name].split())))
    ui.timer(0, refresh, once=True)
