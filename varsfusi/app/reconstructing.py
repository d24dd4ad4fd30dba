"""Compare methods on one block, and then run the whole recording."""

import re
from functools import partial
from typing import Any

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.frame import frame
from varsfusi.app.placing import Placing
from varsfusi.app.previewing import checks_in_words, preview
from varsfusi.app.recordings import MODELS, recording_row, require_timing
from varsfusi.app.state import State, output_name
from varsfusi.app.widgets import CommandLabel, Feedback, Picture, TextInput, chooser, flag_form, folded, hint
from varsfusi.errors import InputError
from varsfusi.io.recording import Recording
from varsfusi.reporting.names import proper_name
from varsfusi.series.opening import open_series

_NUMBERS = {"block": "block", "frames": "frames", "stride": "stride"}
_OPTIONAL_NUMBERS = {
    "rank": ("reference's clutter rank", "the filter's, or 10%"),
    "svd_rank": ("SVD's clutter rank", "auto"),
    "range": ("dynamic range, dB", "auto"),
}
"""Each with its label, and what holds if it is empty."""
_USUAL_FRAMES = 32
_FURTHER_FLAGS = ("motion_compensation", "skip_bad_blocks", "overwrite")
_METHODS = MODELS | {
    "svd_tuned": f"{proper_name('svd_tuned')}: no network, tuned on this recording",
    "rt-1": "VARS-fUSI-rt, earlier weights (rt-1)",
}
_BUTTONS = {"Model": "Run the model", "SVD": "Run SVD", "Reference": "Run the reference"}
_IN_STUDY = "as a run of a study"
_IN_FILE = "as a file"


def _number(form: dict[str, Any], name: str, label: str, **settings: Any) -> ui.number:
    field = ui.number(label, min=0, precision=0, **settings).bind_value(form, name)
    return field.props("dense debounce=300 stack-label").classes("w-40")


class _Page:
    def __init__(self, state: State) -> None:
        self.state = state
        self.form = state.forms["reconstruct"]
        self.files = listing.Listing(state.folder)
        self.recording: Recording | None = None
        self.filter_flags = state.filter_flags("reconstruct")
        if self.form.get("source", 0) != state.recording:
            self.form.update(
                source=state.recording, block=0, frames=_USUAL_FRAMES, stride=1, rank=None, svd_rank=None
            )
            self.form.update(range=None, output=output_name(state.recording, "pwd.nii.gz"), made=None)
            self.form.update(dict.fromkeys(_FURTHER_FLAGS), velocity=False, center_frequency=None, model="rt")
            self.form.update(dict.fromkeys(self.filter_flags))
        self.form.update(self.form.pop("proposed", {}))  # by Check or Fine-tune
        self.form.setdefault("where", _IN_STUDY)
        self.placing = Placing(state, "reconstruct", state.recording)

    def _filter_settings(self) -> dict[str, Any]:
        """Those that are set. They make the reference, and say what a network is compared with."""
        given = {}
        for name, flag in self.filter_flags.items():
            if (value := self.form[name]) is None or value is False or value == "":
                continue
            given[name] = self.state.folder.path(value) if flag.takes_path(value) else flag.kind(value)
        return given

    def _requests(self) -> dict[str, dict[str, Any]]:
        """The flags of each panel."""
        form = self.form
        if self.recording is None:
            raise InputError("no recording is open", "Choose one above.")
        is_filled = None not in (form[name] for name in _NUMBERS)
        if not is_filled or not 0 <= form["block"] < len(self.recording):
            last = len(self.recording) - 1
            raise InputError(f"expected a number in each field, and a block from 0 to {last}")
        frames = int(form["frames"])
        stride = int(form["stride"])
        flags = self._filter_settings()
        reference = flags | {"clutter_rank": None if form["rank"] is None else int(form["rank"])}
        compared = reference if flags and form["model"] != "svd_tuned" else {}
        window = {"frames": frames, "stride": None if stride == 1 else stride}
        model = form["model"] if form["model"] in _METHODS else self.state.folder.name(form["model"])
        svd = {"method": "svd", "motion_compensation": bool(form["motion_compensation"])}
        svd_rank = "auto" if form["svd_rank"] is None else int(form["svd_rank"])
        return {
            "Reference": {**svd, **reference},
            "SVD": {**svd, **window, "clutter_rank": svd_rank},
            "Model": {"method": model, **window, **compared},
        }

    def _arguments(self, panel: str) -> list[str]:
        state = self.state
        form = self.form
        values = {name: form[name] for name in ("output", "velocity", "center_frequency", *_FURTHER_FLAGS)}
        if form["where"] == _IN_STUDY:
            values |= self.placing.flags()
            values["overwrite"] = values["overwrite"] or form["overwrite"]
        values["events"] = state.events.get(state.recording)
        values |= state.readings[state.recording] | self._requests()[panel]
        return ["reconstruct", state.folder.name(state.recording or ""), *state.flags("reconstruct", values)]

    def show_commands(self) -> None:
        """A field that is half typed leaves none. Its mistake is named when a button is pressed."""
        try:
            self.command.show(*map(self._arguments, reversed(_BUTTONS)))
        except (InputError, OSError):
            self.command.show()

    async def show(self) -> None:
        if not self.state.recording:
            return
        recording = await self.feedback.wait_for(self.state.opened_recording)
        if self.recording is None and self.form["frames"] == _USUAL_FRAMES:
            self.form["frames"] = min(_USUAL_FRAMES, recording.block_frames)
        self.recording = recording
        self.show_commands()
        if recording.acquisition.frame_rate_hz is None:  # the row above asks for it
            return
        requests = self._requests()
        if requests["Model"]["method"] not in _METHODS:
            requests["Model"]["method"] = str(self.state.folder.path(requests["Model"]["method"]))
        block = int(self.form["block"])
        shown = await self.feedback.wait_for(preview, recording, block, requests, self.form["range"])
        self.picture.show(shown.picture)
        self.checks.set_text(shown.checks)

    async def show_result(self) -> None:
        """The checks of the series that was made last."""
        if (
            (made := self.form["made"])
            and (path := self.state.folder.path(made)).suffix != ".png"
            and path.exists()
        ):
            checks = await self.feedback.wait_for(lambda: checks_in_words(open_series(path)))
            self.result.set_text(f"Made {made}. {checks}")

    async def start(self, panel: str) -> None:
        state = self.state
        form = self.form
        is_placed = self.form["where"] == _IN_STUDY
        if state.recording and (is_placed or not form["output"].lower().endswith(".png")):
            await self.feedback.wait_for(require_timing, state)
        if not is_placed and not form["overwrite"]:
            form["output"] = state.free_name(form["output"])
        arguments = self._arguments(panel)
        made = self.placing.run if is_placed else form["output"]
        analysed = self.placing.form["study"] if is_placed else made

        def select() -> None:
            state.images = analysed
            form["made"] = made

        steps = [
            state.step("Show the images", "/", source=made),
            state.step("Analyse it", "/analyse", images=analysed),
        ]
        state.start(arguments, select, steps)
        if is_placed:
            self.placing.note_start()

    def _method_controls(self) -> list[Any]:
        with ui.row().classes("w-full no-wrap"):
            methods = _METHODS | self.files.described(listing.WEIGHTS)
            controls: list[Any] = [
                chooser("model", methods, self.form["model"]).bind_value_to(self.form, "model")
            ]
            return controls + [_number(self.form, name, label) for name, label in _NUMBERS.items()]

    def _output_controls(self) -> list[Any]:
        form = self.form
        with ui.row().classes("items-center"):
            ui.label("Save the whole recording").classes("font-bold")
            controls: list[Any] = [
                ui.radio([_IN_STUDY, _IN_FILE]).bind_value(form, "where").props("inline dense")
            ]
            controls.append(ui.checkbox("also axial velocity").bind_value(form, "velocity").props("dense"))
            frequency = _number(form, "center_frequency", "centre frequency, Hz", placeholder="from the file")
            controls.append(frequency.bind_visibility_from(form, "velocity"))
        with ui.element().classes("w-full").bind_visibility_from(form, "where", value=_IN_STUDY):
            controls += self.placing.fields(self.files, events=False)
        with ui.row().classes("w-full no-wrap items-end").bind_visibility_from(form, "where", value=_IN_FILE):
            controls.append(TextInput("output").bind_value(form, "output").props("dense").classes("grow"))
            endings = re.findall(r"(?<!\S)\.[\w.]*\w", self.state.commands["reconstruct"]["output"].help)
            hint(f"Its ending gives the format: {', '.join(endings)}")
        return controls

    def _further_controls(self) -> list[Any]:
        with folded("More settings, and the commands"):
            with ui.row():
                controls = [
                    _number(self.form, name, label, placeholder=usual)
                    for name, (label, usual) in _OPTIONAL_NUMBERS.items()
                ]
            controls += flag_form(self.state, "reconstruct", self.form, _FURTHER_FLAGS)
            ui.label("The reference's clutter filter").classes("font-bold")
            masks = {"filter_mask": self.files.described(listing.MASK)}
            controls += flag_form(self.state, "reconstruct", self.form, self.filter_flags, masks)
            self.command = CommandLabel()
        return controls

    def build(self) -> None:
        frame(self.state, "Reconstruct", lambda: self.feedback.guarded(self.show_result)())
        controls = [recording_row(self.state, self.files, events=True), *self._method_controls()]
        self.feedback = Feedback()
        self.picture = Picture("comparison").classes("max-h-[290px]")
        with ui.column().classes("gap-0"):
            self.checks = ui.label().classes("checks")
            with ui.row().classes("gap-1").bind_visibility_from(self.checks, "text", bool):
                ui.label("This short comparison misses over half of the faults.")
                ui.link("Check tests whether the model keeps this recording's responses.", "/check")
        outputs = self._output_controls()
        with ui.row().classes("w-full items-center no-wrap"):
            for panel, text in _BUTTONS.items():
                button = ui.button(text, on_click=self.feedback.guarded(partial(self.start, panel)))
                button.props("no-wrap" if panel == "Model" else "no-wrap outline")
        self.result = ui.label().classes("result")
        refresh = self.feedback.latest(self.show)
        for control in controls + self._further_controls():
            control.on_value_change(refresh)
        for control in outputs:
            control.on_value_change(self.show_commands)
        ui.timer(0, refresh, once=True)
        ui.timer(0, self.feedback.guarded(self.show_result), once=True)


def page(state: State) -> None:
    _Page(state).build()
