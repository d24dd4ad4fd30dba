"""The head of the pages that work on IQ."""

from typing import Any

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.state import State
from varsfusi.app.widgets import chooser

MODELS = {
    "rt": "rt: fast, keeps small responses",
    "rt-denoised": "rt-denoised: for pictures",
    "vars": "vars: VARS-fUSI",
}


def recording_row(state: State, files: listing.Listing) -> ui.number:
    """A menu of the recordings, and the field of the frame rate, which is returned."""

    def choose(event: Any) -> None:
        state.recording = event.value
        ui.navigate.reload()

    with ui.row().classes("w-full no-wrap items-end"):
        options = files.described(*listing.OF_IQ)
        chooser("recording", options, state.recording, on_change=choose, new_value_mode="add-unique")
        rate = ui.number("frame rate, Hz", min=0).props("dense stack-label debounce=500").classes("w-36")
    if not state.recording:
        with ui.row().classes("gap-1"):
            ui.label("Choose a recording of IQ above, or")
            ui.link("make a simulated one.", "/")
    state.readings[state.recording].setdefault("frame_rate", None)
    return rate.bind_value(state.readings[state.recording], "frame_rate")


def show_rate(field: ui.number, rate_hz: float | None) -> None:
    """The file's own, for as long as nothing is typed."""
    field.props["placeholder"] = "not in the file" if rate_hz is None else f"{rate_hz:g}"
    field.update()
