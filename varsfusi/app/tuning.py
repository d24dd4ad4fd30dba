"""Adapt a model to a recording, and show its scores and images before and after."""

from pathlib import Path

import pandas as pd
from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.frame import frame, take
from varsfusi.app.jobs import Step
from varsfusi.app.names import READING_KEYS, TUNING_FIELDS, menu
from varsfusi.app.recordings import MODELS, recording_row
from varsfusi.app.state import State, output_name
from varsfusi.app.widgets import Feedback, Picture, TextInput, chooser, folded, hint, png_source
from varsfusi.errors import InputError
from varsfusi.flags import as_override
from varsfusi.reporting.names import proper_name
from varsfusi.reporting.tables import readable

_SAMPLINGS = {"reduced_time": "32 frames in a row", "reduced_sampling": "32 frames spread over a block"}
_SCALES = {"demo": "small crops, for a CPU", "paper": "whole images, for a GPU"}
_NUMBERS = {"steps": TUNING_FIELDS["trainer.max_steps"], "blocks": TUNING_FIELDS["data.split.train_blocks"]}
_METHODS = {
    "before": "The model, before",
    "after": "The model, after",
    "svd": "SVD of the same frames",
    "svd_tuned": proper_name("svd_tuned"),
}
_SCORES = {
    "method": "On later blocks",
    "psnr": "PSNR, dB",
    "ssim": "SSIM",
    "nmse": "NMSE",
    "gain_1px": "Gain, 1 pixel",
    "response_gain": "Response gain",
}


def _arguments(state: State) -> list[str]:
    form = state.forms["finetune"]
    reading = state.readings[state.recording]
    if not all(form[name] and form[name] >= 1 for name in _NUMBERS):
        raise InputError("expected at least one step, and one block to learn from")
    weights = form["weights"] if form["weights"] in MODELS else state.folder.name(form["weights"])
    root = state.folder.name(state.recording or "")
    words = ["finetune", as_override("weights", weights), as_override("data.root", root)]
    for flag, key in READING_KEYS.items():
        if value := reading.get(flag):
            is_whole = isinstance(value, float) and value.is_integer()  # a form's counts come as floats
            words.append(as_override(key, int(value) if is_whole else value))
    if form["filter"]:
        words.append(f"data.filter={form['filter']}")
    if form["rank"] is not None:
        words.append(f"data.clutter_rank={form['rank']:.0f}")
    words += [
        f"sampling={form['sampling']}",
        f"scale={form['scale']}",
        f"trainer.max_steps={form['steps']:.0f}",
    ]
    words.append(f"data.split.train_blocks={form['blocks']:.0f}")
    return [*words, as_override("output_dir", state.folder.name(form["output"]))]


def _verdict(summary: pd.DataFrame) -> str:
    scores = summary.set_index("method")
    if "kept the starting weights" in str(scores["note"]["after"]):
        return "No step did better than the starting weights, so they were kept. Try more steps or blocks."
    before, after = scores["psnr"][["before", "after"]]
    return f"On blocks that it did not learn from, the PSNR went from {before:.1f} to {after:.1f} dB."


def _show_result(folder: Path, use: Step) -> None:
    summary = pd.read_csv(folder / "summary.csv")
    with ui.row().classes("items-center"):
        simulated = " The data are simulated." if summary["simulated"].any() else ""
        ui.label(_verdict(summary) + simulated).classes("verdict font-bold")
        ui.button(use.label, on_click=lambda: take(use))
    Picture("before and after").classes("max-h-[300px]").show(
        png_source((folder / "comparison.png").read_bytes())
    )
    table = readable(summary.set_index("method").loc[list(_METHODS)].rename(_METHODS).reset_index())
    columns = [{"name": key, "field": key, "label": label} for key, label in _SCORES.items() if key in table]
    with ui.row().classes("w-full no-wrap"):
        ui.table(columns=columns, rows=table.to_dict("records")).props("dense flat").classes(
            "scores shrink-0"
        )
        hint(
            "Each is compared with the SVD of the whole block. Higher PSNR and SSIM, and lower NMSE, are closer to it. "
            "A response gain of 1 keeps a planted change of blood volume whole."
        )
    if (folder / "signal.png").exists():
        signal = png_source((folder / "signal.png").read_bytes())
        Picture("responses by their size").classes("max-h-[300px]").show(signal)


def _use(state: State, folder: str) -> Step:
    recording = state.recording

    def select() -> None:
        state.recording = recording
        state.forms["reconstruct"]["proposed"] = {"model": f"{folder}/weights.safetensors"}

    return Step("Reconstruct with these weights", "/reconstruct", select)


def _settings(state: State, files: listing.Listing) -> None:
    form = state.forms["finetune"]
    with ui.row().classes("w-full no-wrap items-end"):
        weights = MODELS | files.described(listing.WEIGHTS)
        chooser(TUNING_FIELDS["weights"], weights, form["weights"]).bind_value_to(form, "weights")
        for name, label in _NUMBERS.items():
            ui.number(label, min=1, precision=0).bind_value(form, name).props("dense").classes("w-36")
        TextInput(TUNING_FIELDS["output_dir"]).bind_value(form, "output").props("dense").classes("grow")
    with folded("More settings"), ui.row():
        ui.select(_SAMPLINGS, label=TUNING_FIELDS["sampling"]).bind_value(form, "sampling").props("dense")
        ui.select(_SCALES, label=TUNING_FIELDS["scale"]).bind_value(form, "scale").props("dense")
        rank = ui.number(
            TUNING_FIELDS["data.clutter_rank"], min=0, precision=0, placeholder="the rig's, or a tenth"
        )
        rank.bind_value(form, "rank").props("dense stack-label")
        presets = menu(state.commands["reconstruct"]["filter"].words)
        preset = ui.select(presets, label=TUNING_FIELDS["data.filter"], clearable=True)
        preset.bind_value(form, "filter").props("dense").classes("w-48")


def page(state: State) -> None:
    form = state.forms["finetune"]
    files = listing.Listing(state.folder)
    if form.get("source", 0) != state.recording:
        form.update(source=state.recording, weights="rt", steps=600, blocks=None, rank=None, made=None)
        form.update(
            sampling="reduced_time", scale="demo", filter=None, output=output_name(state.recording, "tuned")
        )

    async def look() -> None:
        if state.recording:
            recording = await feedback.wait_for(state.opened_recording)
            form["blocks"] = form["blocks"] or max(1, min(16, len(recording) // 2))

    async def start() -> None:
        (await feedback.wait_for(state.opened_recording)).require_frame_rate("Type it above.")
        if (state.folder.path(form["output"]) / "last.ckpt").exists() and form.get("stopped") == _arguments(
            state
        ):
            output = form["output"]  # it goes on
        else:
            output = form["output"] = state.free_name(form["output"])
        steps = [Step("Show the scores", "/finetune", lambda: form.update(made=output)), _use(state, output)]
        state.start(_arguments(state), lambda: form.update(made=output, stopped=None), steps)
        form["stopped"] = _arguments(state)

    @ui.refreshable
    def result() -> None:
        if form["made"] and (folder := state.folder.path(form["made"])).joinpath("summary.csv").exists():
            _show_result(folder, _use(state, form["made"]))

    frame(state, "Fine-tune", result.refresh)
    recording_row(state, files, timed=False)
    _settings(state, files)
    with ui.row().classes("items-center no-wrap"):
        button = ui.button("Fine-tune").props("no-wrap")
        hint(
            "The model learns from the first blocks, and is scored on later ones. 600 steps take about a minute."
        )
    feedback = Feedback()
    button.on_click(feedback.guarded(start))
    result()
    ui.timer(0, feedback.guarded(look), once=True)
