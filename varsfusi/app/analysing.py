"""Set up and start a study's analysis, decoding, or network mapping."""

import os
from dataclasses import Field, asdict, fields
from pathlib import Path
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
from varsfusi.app.state import State
from varsfusi.app.widgets import Feedback, TextInput, chooser, flag_form, frame
from varsfusi.errors import InputError
from varsfusi.io.bids import find_runs

_ABOUT_FILES = ("output", "events", "image_period", "pixel_size", "variable", "axes")


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {own}" for key, own in value.items())
    return "; ".join(value) if isinstance(value, list) else value or ""


def _from_text(text: str, usual: Any) -> Any:
    parts = [part.strip() for part in text.split(";") if part.strip()]
    if isinstance(usual, dict):
        return {key.strip(): value.strip() for key, _, value in (part.partition(":") for part in parts)}
    return parts if isinstance(usual, list) else text.strip() or None


def _control(item: Field, values: dict[str, Any]) -> None:
    value, label = values[item.name], item.name.replace("_", " ")
    kind, help = str(item.type), item.metadata["help"]

    def keep(new: Any) -> None:
        values[item.name] = new

    with ui.column().classes("gap-0"):
        if item.metadata["choices"]:
            control: Any = ui.select(
                list(item.metadata["choices"]), label=label, value=value, on_change=lambda e: keep(e.value)
            )
        elif "bool" in kind:
            control = ui.checkbox(label, value=value, on_change=lambda event: keep(event.value))
        elif "str" in kind:
            control = TextInput(
                label, value=_as_text(value), on_change=lambda event: keep(_from_text(event.value, value))
            )
            help += " Separate several with ;" * isinstance(value, list | dict)
        else:
            control = ui.number(
                label,
                value=value,
                on_change=lambda e: keep(
                    int(e.value) if e.value is not None and e.value == int(e.value) else e.value
                ),
            )
        control.props("dense").classes("w-full")
        ui.label(help).classes("text-xs text-slate-500")


def _checked(state: State, pipeline: Pipeline) -> Pipeline:
    for path in pipeline_paths(pipeline):
        state.folder.path(path)
    if pipeline.atlas.brainglobe and not pipeline.atlas.brainglobe_dir:
        raise InputError(
            "BrainGlobe keeps its atlases outside the app's folder", "Set brainglobe dir to a folder in it."
        )
    return pipeline


def _study(state: State, listing: dict[str, list[str]], feedback: Feedback) -> None:
    form = state.forms["analyze"]
    form.setdefault("file", "pipeline.yaml")

    def take(pipeline: Pipeline) -> None:
        state.pipeline = asdict(
            _checked(state, pipeline).with_paths(lambda path: os.path.relpath(path, state.folder.root))
        )
        sections.refresh()

    def save() -> None:
        path, pipeline = (
            state.folder.path(form["file"]),
            _checked(state, pipeline_from(state.pipeline, state.folder.root)),
        )
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError("is not named like YAML", "End the name in .yaml.", form["file"])
        if path.exists() and read_pipeline(path) == pipeline:
            return ui.notify(f"{form['file']} has these settings")
        if path.exists() and path != form.get("own"):
            raise InputError("holds another pipeline", "Load it first, or choose another name.", form["file"])
        write_pipeline(path, pipeline)
        form["own"] = path
        ui.notify(f"Saved {form['file']}")

    def load() -> None:
        take(read_pipeline(path := state.folder.path(form["file"])))
        form["own"] = path

    def start() -> None:
        words = [
            "analyze",
            state.folder.name(form["source"]),
            *state.flags("analyze", {"output": form["output"]}),
        ]
        save()
        state.start([*words, "--pipeline", state.folder.name(form["file"])])

    @ui.refreshable
    def sections() -> None:
        for name, section in vars(Pipeline()).items():
            with (
                ui.expansion(name.upper() if name == "glm" else name.capitalize())
                .props("dense")
                .classes("w-full border-b"),
                ui.grid().classes("w-full grid-cols-3 gap-x-6 items-start"),
            ):
                for item in fields(section):
                    _control(item, state.pipeline[name])

    _files(state, form, "study", listing["data"], "analysis")
    with ui.row().classes("w-full items-center"):
        template = ui.select(list(TEMPLATES), label="start from a template").classes("w-48")
        template.on_value_change(feedback.guarded(lambda: take(read_pipeline(template.value))))
        TextInput("pipeline file", autocomplete=listing["pipelines"]).bind_value(form, "file").classes("grow")
        ui.button("Save", on_click=feedback.guarded(save)).props("outline")
        ui.button("Load", on_click=feedback.guarded(load)).props("outline")
        ui.button("Save and run", on_click=feedback.guarded(start))
    sections()


def _files(state: State, form: dict[str, Any], label: str, names: list[str], ending: str) -> None:
    if form.get("opened", 0) != state.source:
        form.update(opened=state.source, source=state.source, output=state.output_name(ending))
    with ui.row().classes("w-full"):
        chooser(label, names, form["source"], new_value_mode="add-unique").bind_value_to(form, "source")
        TextInput("output folder").bind_value(form, "output").classes("grow")


def _command(state: State, name: str, listing: dict[str, list[str]], feedback: Feedback) -> None:
    form = state.forms[name]

    def start() -> None:
        state.start(
            [name, state.folder.name(form["source"]), *state.flags(name, state.forms["reading"] | form)]
        )

    _files(state, form, "series", listing["data"] + listing["tables"] * (name == "decode"), name)
    with ui.row().classes("w-full items-center"):
        label = "events, if they are not beside the series"
        chooser(label, listing["tables"], form.get("events"), clearable=True).bind_value_to(form, "events")
        ui.button("Run", on_click=feedback.guarded(start))
    flag_form(
        state,
        name,
        form,
        [key for key in state.commands[name] if key not in _ABOUT_FILES],
    )


def page(state: State) -> None:
    frame(state, "Analyse")
    listing, source = state.folder.listing(), state.folder.root / Path(state.source or "")
    likely = (
        "Study" if not state.source or find_runs(source) else "Networks" if source.is_dir() else "Decoding"
    )
    with ui.tabs() as tabs:
        for name in ("Study", "Decoding", "Networks"):
            ui.tab(name)
    feedback = Feedback()
    with ui.tab_panels(tabs, value=likely, animated=False).classes("w-full"):
        with ui.tab_panel("Study"):
            _study(state, listing, feedback)
        for title, name in {"Decoding": "decode", "Networks": "networks"}.items():
            with ui.tab_panel(title):
                _command(state, name, listing, feedback)
