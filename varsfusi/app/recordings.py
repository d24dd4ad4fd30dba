"""The head of the pages that work on IQ."""

from typing import Any

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.state import State
from varsfusi.app.timing import Timing, require_timing, show_rate
from varsfusi.app.widgets import chooser, hint, say

__all__ = ["MODELS", "recording_row", "require_timing", "show_rate"]

MODELS = {
    "rt": "VARS-fUSI-rt (rt): fast, keeps small responses",
    "rt-denoised": "VARS-fUSI-rt, denoised (rt-denoised): for pictures",
    "vars": "VARS-fUSI (vars): the paper's network",
}


def recording_row(
    state: State, files: listing.Listing, *, timed: bool = True, events: bool = False
) -> ui.number:
    """A menu of the recordings, their timing, and what was assumed in reading the chosen one.

    Args:
        timed: Ask for the block period. Call `require_timing` before making timed images.
        events: Offer a table of trials, whose name is kept in `state.events`.

    Returns:
        The field of the frame rate. Its `on_value_change` covers the whole timing.
    """

    def choose(event: Any) -> None:
        state.recording = event.value
        ui.navigate.reload()

    async def update() -> None:
        recording = await timing.update()
        assumptions = " ".join(recording.assumptions) if recording is not None else ""
        say(assumed, assumptions and f"Assumed: {assumptions}")

    with ui.row().classes("w-full no-wrap items-center"):
        options = files.described(*listing.OF_IQ)
        chooser("recording", options, state.recording, on_change=choose, new_value_mode="add-unique")
        timing = Timing(state, state.recording, timed, files if events else None)
    timing.add_note()
    assumed = hint("").classes("assumed")
    assumed.bind_visibility_from(assumed, "text", bool)
    if not state.recording:
        with ui.row().classes("gap-1"):
            ui.label("This page works on IQ. Choose a recording above. If you have none,")
            ui.link("Open makes a simulated one.", "/")
    ui.timer(0, update, once=True)
    return timing.rate.on_value_change(update)
