"""Test a model on a recording, and offer the step that the verdict names."""

import json
from pathlib import Path
from typing import Any

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.frame import frame, take
from varsfusi.app.jobs import Step
from varsfusi.app.recordings import MODELS, recording_row
from varsfusi.app.state import State, output_name
from varsfusi.app.widgets import (
    Feedback,
    Picture,
    chooser,
    flag_form,
    folded,
    hint,
    png_source,
    report_link,
    worded,
)
from varsfusi.flags import as_override

_WINDOW = {"frames": "the model's own", "stride": "1, in a row"}
"""Each with what holds if it is empty."""
_USUAL_FILTER_FLAGS = ("filter", "clutter_rank", "motion_compensation")


class _Page:
    def __init__(self, state: State) -> None:
        self.state = state
        self.form = state.forms["check"]
        self.files = listing.Listing(state.folder)
        self.filter_flags = state.filter_flags("check")
        if self.form.get("source", 0) != state.recording:
            self.form.clear()
            self.form.update(source=state.recording, method="rt", frames=None, stride=None, result=None)

    async def start(self) -> None:
        state = self.state
        form = self.form
        (await self.feedback.wait_for(state.opened_recording)).require_frame_rate("Type it above.")
        output = state.free_name(output_name(state.recording, "check"))
        method = form["method"] if form["method"] in MODELS else state.folder.name(form["method"])
        asked = form | {"method": method}
        source = state.recording

        def keep() -> None:
            verdict = json.loads(state.folder.path(f"{output}/verdict.json").read_text(encoding="utf-8"))
            if form["source"] == source:
                form["result"] = verdict | {"folder": output, "asked": asked}

        flags = state.flags("check", asked | state.readings[source] | {"output": output})
        steps = [state.step("Show the verdict", "/check", recording=source or "")]
        state.start(["check", state.folder.name(source or ""), *flags], keep, steps)

    def _reconstructing(self, result: dict[str, Any]) -> Step:
        asked = result["asked"]
        chosen = {name: asked.get(name) for name in self.filter_flags}
        chosen["rank"] = result["clutter_filter"]["clutter_rank"] if asked["clutter_rank"] else None
        chosen["motion_compensation"] = result["clutter_filter"].get("motion_compensation", False)
        label = "Reconstruct, with “Run the reference”"
        if result["verdict"] == "use":
            chosen |= {"model": asked["method"], "frames": result["frames"], "stride": result["stride"]}
            label = "Reconstruct with this model"
        return Step(label, "/reconstruct", lambda: self.state.forms["reconstruct"].update(proposed=chosen))

    def _finetune(self, result: dict[str, Any]) -> None:
        """The check's own command, since it holds every setting of the filter."""
        state = self.state
        source = self.state.recording
        folder = state.free_name(output_name(source, "tuned"))
        arguments = [word for word in result["commands"][0] if not word.startswith("output_dir=")]

        def choose() -> None:
            state.recording = source
            self.form.update(method=f"{folder}/weights.safetensors", result=None)

        state.start(
            [*arguments, as_override("output_dir", folder)],
            steps=[Step("Check these weights", "/check", choose)],
        )

    def _show_result(self) -> None:
        if (result := self.form["result"]) is None:
            return
        ui.label(result["headline"]).classes("verdict text-base font-bold")
        ui.label(worded(" ".join([result["reason"], *result["notes"]])))
        with ui.row().classes("items-center"):
            if result["verdict"] == "finetune":
                ui.button(
                    "Fine-tune against this filter",
                    on_click=self.feedback.guarded(lambda: self._finetune(result)),
                )
            else:
                step = self._reconstructing(result)
                ui.button(step.label, on_click=lambda: take(step))
            report_link(f"{result['folder']}/report.html")
        for figure in Path(self.state.folder.path(result["folder"])).glob("figures/*sensitivity.png"):
            Picture("sensitivity by frames").classes("max-h-[240px]").show(png_source(figure.read_bytes()))

    def build(self) -> None:
        state = self.state
        form = self.form
        result = ui.refreshable(self._show_result)
        frame(state, "Check", result.refresh)
        recording_row(state, self.files, timed=False)
        with ui.row().classes("w-full no-wrap items-end"):
            models = MODELS | self.files.described(listing.WEIGHTS)
            chooser("model", models, form["method"]).bind_value_to(form, "method")
            for name, usual in _WINDOW.items():
                field = ui.number(name, min=1, precision=0, placeholder=usual).bind_value(form, name)
                field.props("dense stack-label").classes("w-36")
        ui.label("Your lab's clutter filter, whose images are the reference").classes("font-bold")
        flag_form(state, "check", form, _USUAL_FILTER_FLAGS)
        with folded("More settings of the filter"):
            further = [name for name in self.filter_flags if name not in _USUAL_FILTER_FLAGS]
            flag_form(state, "check", form, further, {"filter_mask": self.files.described(listing.MASK)})
        with ui.row().classes("items-center no-wrap"):
            button = ui.button("Check the model").props("no-wrap")
            hint("It reads eight blocks, and takes about a minute at 128 x 128 pixels.")
        self.feedback = Feedback()
        button.on_click(self.feedback.guarded(self.start))
        result()


def page(state: State) -> None:
    _Page(state).build()
