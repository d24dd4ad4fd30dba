"""The first page: open a recording, a series or a study, or make an example."""

from functools import partial
from typing import Any, NamedTuple

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.frame import frame
from varsfusi.app.state import State
from varsfusi.app.timing import Timing
from varsfusi.app.widgets import (
    CommandLabel,
    Feedback,
    Picture,
    chooser,
    flag_form,
    folded,
    png_source,
    worded,
)
from varsfusi.app.wording import ONLY_ON_OPEN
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
_LATER_STEPS = (
    (
        "State its timing",
        None,
        "Here: the frame rate and the block period, if the files lack them, and your trials.",
    ),
    ("Check", "/check", "Find out whether the models can be trusted on it, and how few frames they need."),
    ("Reconstruct", "/reconstruct", "Turn all of it into power Doppler images, as a run of a study."),
    ("Analyse", "/analyse", "Map the response to your trials, and get a report."),
)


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


def _first_step(state: State, has_data: bool) -> None:
    with ui.column().classes("first-step gap-0").bind_visibility_from(state, "source", lambda name: not name):
        ui.label("1. Choose a recording").classes("text-lg font-bold")
        if has_data:
            ui.label(
                "A file of IQ, or a folder of its blocks. Doppler images that you have already go straight to step 5."
            )
        else:
            ui.label(
                f"None was found in {state.folder.root}, where the app looks. Copy one there and "
                "reload this page, or start the app in your data's folder. To look around, make an example below."
            )


def _later_steps(state: State) -> None:
    with ui.grid(columns="auto 1fr").classes("later-steps gap-x-6 gap-y-2 mt-2") as grid:
        for number, (title, address, purpose) in enumerate(_LATER_STEPS, 2):
            text = f"{number}. {title}"
            (ui.link(text, address) if address else ui.label(text)).classes("font-bold")
            ui.label(purpose)
    grid.bind_visibility_from(state, "source", lambda name: not name)


def _onward(is_iq: bool) -> None:
    """The buttons to the next pages, and what those are for."""
    if is_iq:
        pages = ["Check", "Reconstruct"]
        why = "This is IQ. Check tells whether the models suit it, and Reconstruct makes its images."
    else:
        pages = ["Analyse"]
        why = "These are Doppler images already, so they need no reconstruction."
    for name in pages:
        button = ui.button(f"Go on to {name}", on_click=partial(ui.navigate.to, f"/{name.lower()}"))
        button.props("dense no-wrap" if name == pages[0] else "dense no-wrap outline").classes("px-3")
    ui.label(why)


def page(state: State) -> None:
    timing: Timing | None = None

    async def show() -> None:
        table.clear()
        onward.clear()
        picture.show(None)
        if not (name := state.source):
            return
        if timing is not None:
            await timing.update()
        flags = state.flags("info", state.readings[name])
        command.show(["info", state.folder.name(name), *flags, "--plot", "overview.png"])
        try:
            look = await feedback.wait_for(_look, state, name)
        except InputError:
            settings.open()  # the remedy is often one of them
            timing_fields.set_visibility(True)
            raise
        vars(state)["recording" if look.is_iq else "images"] = name
        timing_fields.set_visibility(look.is_iq)
        with table:
            for key, value in look.facts.items():
                ui.label(key).classes("text-slate-500")
                ui.label(value if key == "name" else worded(value)).classes("[overflow-wrap:anywhere]")
        with onward:
            _onward(look.is_iq)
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
        timing_fields.set_visibility(False)
        ask_for_timing()
        reading_form.refresh()
        return refresh()

    @ui.refreshable
    def reading_form() -> None:
        flag_form(state, "info", state.readings[state.source], ONLY_ON_OPEN)

    def ask_for_timing() -> None:
        nonlocal timing
        timing_fields.clear()
        with timing_fields:
            with ui.row().classes("w-full no-wrap items-center"):
                ui.label("Its timing").classes("font-bold shrink-0")
                timing = Timing(state, state.source, True, listing.Listing(state.folder))
            timing.add_note()
        timing.rate.on_value_change(refresh)

    frame(state, "Open", relist)
    options = listing.Listing(state.folder).described(*_OPENED)
    _first_step(state, bool(options))
    label = "A recording, series or study"
    select = chooser(label, options, state.source, on_change=choose, new_value_mode="add-unique")
    select.classes("w-full", remove="grow")
    with ui.row().classes("items-center gap-2"):
        ui.label("Or start from a simulated example:")
        buttons = {name: ui.button(name).props("outline dense no-caps").classes("px-2") for name in _EXAMPLES}
    _later_steps(state)
    timing_fields = ui.column().classes("w-full gap-1")
    timing_fields.set_visibility(False)
    onward = ui.row().classes("items-center no-wrap gap-2")
    with folded("Pixel size and axes, if the file lacks them") as settings:
        reading_form()
        again = ui.button("Read again")
    settings.bind_visibility_from(state, "source", bool)
    feedback = Feedback()
    picture = Picture("overview").classes("max-h-[270px]")
    table = ui.grid(columns="auto 1fr auto 1fr").classes("facts w-full gap-x-4 gap-y-0")
    command = CommandLabel()
    refresh = feedback.latest(show)
    again.on_click(refresh)
    ask_for_timing()
    for name, button in buttons.items():
        button.on_click(feedback.guarded(partial(example, *_EXAMPLES[name].split())))
    ui.timer(0, refresh, once=True)
