"""Edit, save and run a study's pipeline."""

import os
from dataclasses import Field, asdict, fields
from typing import Any

from nicegui import ui

from varsfusi.analysis.pipeline import (
    TEMPLATES,
    Pipeline,
    pipeline_from,
    pipeline_paths,
    read_pipeline,
    write_pipeline,
)
from varsfusi.app import listing
from varsfusi.app.jobs import Step
from varsfusi.app.names import SECTIONS, menu, setting_label
from varsfusi.app.state import State
from varsfusi.app.widgets import Feedback, TextInput, folded, hint
from varsfusi.errors import InputError


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {item}" for key, item in value.items())
    return "; ".join(value) if isinstance(value, list) else value or ""


def _from_text(text: str, usual: Any) -> Any:
    parts = [part.strip() for part in text.split(";") if part.strip()]
    if isinstance(usual, dict):
        pairs = [part.partition(":") for part in parts]
        return {key.strip(): value.strip() for key, _, value in pairs}
    return parts if isinstance(usual, list) else text.strip() or None


def _whole_if_it_can_be(number: float | None) -> float | None:
    return int(number) if number is not None and number == int(number) else number


def _control(item: Field, values: dict[str, Any]) -> None:
    value = values[item.name]
    label = setting_label(item.name)
    kind = str(item.type)
    help = item.metadata["help"]
    choices = menu(item.metadata["choices"])

    def keep(new: Any) -> None:
        values[item.name] = new

    with ui.column().classes("gap-0"):
        control: Any
        if choices:
            control = ui.select(choices, label=label, value=value, on_change=lambda event: keep(event.value))
        elif "bool" in kind:
            control = ui.checkbox(label, value=value, on_change=lambda event: keep(event.value))
        elif "str" in kind:
            control = TextInput(label, value=_as_text(value))
            control.on_value_change(lambda event: keep(_from_text(event.value, value)))
        else:
            control = ui.number(
                label, value=value, on_change=lambda event: keep(_whole_if_it_can_be(event.value))
            )
        control.props("dense").classes("w-full")
        hint(f"{help} Separate several with ;" if isinstance(value, list | dict) else help)


def _checked(state: State, pipeline: Pipeline) -> Pipeline:
    for path in pipeline_paths(pipeline):
        state.folder.path(path)
    if pipeline.atlas.brainglobe and not pipeline.atlas.brainglobe_dir:
        raise InputError(
            "BrainGlobe keeps its atlases outside the app's folder",
            "Set atlas.brainglobe_dir to a folder in it.",
        )
    return pipeline


def study_form(state: State, files: listing.Listing, feedback: Feedback) -> None:
    form = state.forms["analyze"]
    form.setdefault("file", "pipeline.yaml")

    def take(pipeline: Pipeline) -> None:
        state.pipeline = asdict(
            _checked(state, pipeline).with_paths(lambda path: os.path.relpath(path, state.folder.root))
        )
        sections.refresh()

    def save() -> None:
        path = state.folder.path(form["file"])
        pipeline = _checked(state, pipeline_from(state.pipeline, state.folder.root))
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError("is not named like YAML", "End the name in .yaml.", form["file"])
        if path.exists() and read_pipeline(path) == pipeline:
            return ui.notify(f"{form['file']} has these settings")
        if path.exists() and path != form.get("saved_at"):
            raise InputError("holds another pipeline", "Load it first, or choose another name.", form["file"])
        write_pipeline(path, pipeline)
        form["saved_at"] = path
        ui.notify(f"Saved {form['file']}")

    def load() -> None:
        take(read_pipeline(path := state.folder.path(form["file"])))
        form["saved_at"] = path

    def start() -> None:
        flags = state.flags("analyze", state.readings[form["source"]] | {"output": form["output"]})
        words = ["analyze", state.folder.name(form["source"]), *flags]
        save()
        output = state.folder.name(form["output"])
        explore = Step("Explore the maps", "/explore", lambda: state.forms["explore"].update(wanted=output))
        state.start([*words, "--pipeline", state.folder.name(form["file"])], explore.prepare, [explore])

    @ui.refreshable
    def sections() -> None:
        for name, title in SECTIONS.items():
            with folded(title), ui.grid().classes("w-full grid-cols-3 gap-x-6 items-start"):
                for item in fields(getattr(Pipeline(), name)):
                    _control(item, state.pipeline[name])

    with ui.row().classes("w-full items-center"):
        template = ui.select(menu(TEMPLATES), label="start from a template").props("dense").classes("w-48")
        template.on_value_change(feedback.guarded(lambda: take(read_pipeline(template.value))))
        TextInput("pipeline file", autocomplete=files.names(listing.PIPELINE)).bind_value(form, "file").props(
            "dense"
        ).classes("grow")
        ui.button("Save", on_click=feedback.guarded(save)).props("outline")
        ui.button("Load", on_click=feedback.guarded(load)).props("outline")
        ui.button("Save and run", on_click=feedback.guarded(start))
    hint("The defaults suit most studies. Running again redoes only what a changed setting affects.")
    with ui.column().classes("w-full gap-0"):
        sections()
