"""When a recording's blocks were taken: the fields that say so, and how long that makes the recording."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import pandas as pd
from nicegui import run, ui

from varsfusi.app import listing
from varsfusi.app.state import State
from varsfusi.app.warning_log import with_warnings
from varsfusi.app.widgets import WARNING, chooser, say
from varsfusi.errors import InputError
from varsfusi.io.events import known_events
from varsfusi.io.recording import Recording, lacks_block_period
from varsfusi.reporting.words import counted

EVENTS_LABEL = "events (a table of trials)"
_ROUNDING = 1e-6


class Summary(NamedTuple):
    text: str
    needs_attention: bool


def timing_summary(recording: Recording, events: pd.DataFrame | None) -> Summary:
    """The recording's length beside the last trial's onset, or else what must be typed to know it."""
    rate_hz = recording.acquisition.frame_rate_hz
    onsets_s = recording.onsets_s()
    if rate_hz is None or onsets_s is None:
        wanted = "Type the frame rate, which is that of the compounded IQ frames"
        if lacks_block_period(recording):
            wanted += ", and the block period: the time from one block's start to the next, with any pause"
        return Summary(f"The recording does not state its timing. {wanted}.", True)
    block_s = recording.block_frames / rate_hz
    end_s = onsets_s[-1] + block_s
    length = f"{counted(len(recording), 'block')} of {block_s:.3g} s"
    last_onset_s = None if events is None else events["onset"].max()
    trials = "" if last_onset_s is None else f" The last trial starts at {last_onset_s:,.1f} s."
    if lacks_block_period(recording):
        return Summary(
            "Type the block period: the time from one block's start to the next, with any pause in which the "
            f"scanner saves. If it never pauses, tick “no gaps”, and the {length} last {end_s:,.1f} s.{trials}",
            True,
        )
    text = f"The recording lasts {end_s:,.1f} s ({length}).{trials}"
    if len(recording) > 1 and onsets_s[1] - onsets_s[0] < block_s * (1 - _ROUNDING):
        return Summary(f"{text} The blocks would overlap: check the block period and the frame rate.", True)
    if last_onset_s is not None and last_onset_s >= end_s:
        return Summary(
            f"{text} That is after its end: check the block period, and that the onsets are in seconds.", True
        )
    return Summary(text, False)


def _opened(state: State, name: str | None) -> Recording:
    """With "no gaps", a block period of one block's length is kept among the readings, so commands get it too."""
    recording = state.opened_recording(name)
    reading = state.readings[name]
    if reading.get("no_gaps"):
        rate_hz = recording.acquisition.frame_rate_hz
        period_s = rate_hz and recording.block_frames / rate_hz
        if period_s != reading.get("block_period"):
            reading["block_period"] = period_s
            return state.opened_recording(name)
    return recording


def require_timing(state: State, name: str | None = None) -> None:
    """Refuse to make timed images of a recording, by default the chosen one, on a guess. It opens the recording."""
    recording = _opened(state, name or state.recording)
    recording.require_frame_rate("Type it above.")
    if lacks_block_period(recording):
        raise InputError(
            "the block period is needed, or the images would get wrong times",
            "Type it above, or tick “no gaps” if the scanner never pauses between blocks.",
        )


def _summary(state: State, name: str, recording: Recording) -> Summary:
    table = state.events.get(name)
    try:
        events, doubts = with_warnings(known_events, recording, state.folder.path(table) if table else None)
    except (InputError, OSError) as error:
        events = None
        doubts = [f"The events cannot be read. {error}"]
    text, needs_attention = timing_summary(recording, events)
    return Summary(" ".join([text, *doubts]), needs_attention or bool(doubts))


def show_rate(field: ui.number, rate_hz: float | None) -> None:
    """The file's own, for as long as nothing is typed."""
    _show_placeholder(field, "not in the file" if rate_hz is None else f"{rate_hz:g}")


def _show_placeholder(field: ui.number, text: str) -> None:
    field.props["placeholder"] = text
    field.update()


class RateField(ui.number):
    """The frame rate. Whoever follows its changes hears of those of the other timing fields too."""

    def __init__(self) -> None:
        super().__init__("frame rate, Hz", min=0)
        self.companions: list[Any] = []

    def on_value_change(self, callback: Callable[..., Any]) -> Self:
        for field in self.companions:
            field.on_value_change(callback)
        return super().on_value_change(callback)


class Timing:
    """The fields of the recording `name`, in the current row. Call `add_note` below that row."""

    def __init__(self, state: State, name: str | None, timed: bool, files: listing.Listing | None) -> None:
        """Only `timed` images need the block period. With `files`, a table of trials can be chosen from them."""
        self.state = state
        self.name = name
        self.timed = timed
        self._updates = 0
        reading = state.readings[name]
        for key, blank in {"frame_rate": None, "block_period": None, "no_gaps": False}.items():
            reading.setdefault(key, blank)
        self.rate = RateField().bind_value(reading, "frame_rate")
        self.period = ui.number("block period, s", min=0).bind_value(reading, "block_period")
        for field in (self.rate, self.period):
            field.props("dense stack-label debounce=500").classes("w-32 shrink-0")
        self.period.bind_enabled_from(reading, "no_gaps", lambda no_gaps: not no_gaps)
        no_gaps = ui.checkbox("no gaps").bind_value(reading, "no_gaps").props("dense").classes("shrink-0")
        no_gaps.on_value_change(lambda: self.period.set_value(None))
        self.rate.companions += [self.period, no_gaps]
        for companion in self.rate.companions:
            companion.set_visibility(timed)
        if files is not None:
            tables = files.described(listing.EVENTS, listing.TABLE)
            events = chooser(
                EVENTS_LABEL, tables, state.events.get(name), clearable=True, new_value_mode="add-unique"
            )
            events.on_value_change(lambda event: state.events.update({name: event.value}))
            self.rate.companions.append(events)

    def add_note(self) -> None:
        self.note = ui.label().classes("timing")
        self.note.bind_visibility_from(self.note, "text", bool)

    async def update(self) -> Recording | None:
        """Open the recording, and say what its timing comes to. If it does not open, the page says why."""
        self._updates += 1
        number = self._updates
        if not self.name:
            return None
        try:
            recording, _ = await run.io_bound(with_warnings, _opened, self.state, self.name)
        except (InputError, OSError):
            self.note.set_text("")
            return None
        summary = await run.io_bound(_summary, self.state, self.name, recording)
        if number != self._updates or self.note.is_deleted:  # a field or the recording has changed meanwhile
            return recording
        show_rate(self.rate, recording.acquisition.frame_rate_hz)
        period_s = recording.acquisition.block_period_s
        unstated = "not in the file" if lacks_block_period(recording) else "not needed"
        _show_placeholder(self.period, f"{period_s:g}" if period_s else unstated)
        if self.timed:
            say(self.note, summary.text)
            self.note.classes(replace=f"timing {WARNING}" if summary.needs_attention else "timing")
        return recording
