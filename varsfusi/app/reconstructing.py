"""Compare methods on one block, and then run the whole recording."""

import warnings
from functools import partial
from typing import Any

from nicegui import ui

from varsfusi.app.opening import opened
from varsfusi.app.state import State
from varsfusi.app.widgets import CommandLabel, Feedback, Picture, TextInput, chooser, frame, png_source
from varsfusi.doppler.sampling import usual_rank
from varsfusi.errors import InputError
from varsfusi.io.recording import Recording
from varsfusi.reporting.images import comparison
from varsfusi.reporting.tables import method_caption

_NUMBERS = {
    "block": "block",
    "frames": "frames",
    "stride": "stride",
    "rank": "reference's clutter rank",
    "range": "dynamic range, dB",
}
_BY_NAME = ("rt", "vars", "svd_tuned", "rt-1")


def _recording(state: State) -> Recording:
    first, *others = opened(state)
    if others or not isinstance(first, Recording):
        raise InputError("is not one recording of IQ", "Open one on the first page.", state.source)
    return first


def _requests(state: State, recording: Recording) -> dict[str, dict[str, Any]]:
    """The flags of each panel."""
    form = state.forms["reconstruct"]
    if (
        None in (form[name] for name in _NUMBERS)
        or form["range"] <= 0
        or not 0 <= form["block"] < len(recording)
    ):
        raise InputError(
            f"expected a number in each field, a positive range, and a block from 0 to {len(recording) - 1}"
        )
    frames, stride, rank = (int(form[name]) for name in ("frames", "stride", "rank"))
    window = {"frames": frames, "stride": None if stride == 1 else stride}
    model = form["model"] if form["model"] in _BY_NAME else state.folder.name(form["model"])
    return {
        "Reference": {"method": "svd", "clutter_rank": rank},
        "SVD": {
            "method": "svd",
            **window,
            "clutter_rank": "auto" if form["svd_rank"] is None else int(form["svd_rank"]),
        },
        "Model": {"method": model, **window},
    }


def _preview(state: State, recording: Recording) -> tuple[str, str]:
    from varsfusi.reconstruction.plan import (
        make_plan,
    )  # it loads torch, which the app's start does not wait for

    form, images = state.forms["reconstruct"], {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for name, request in _requests(state, recording).items():
            if request["method"] not in ("svd", *_BY_NAME):
                request["method"] = str(state.folder.path(request["method"]))
            plan = make_plan(recording, **request)
            images[method_caption(name, plan.model.conditioning)] = plan.first_image(int(form["block"]))
    title = f"Block {form['block']:g}" + " (simulated)" * recording.acquisition.simulated
    figure = comparison(images.pop("Reference"), images, title, False, form["range"], 3.0)
    return png_source(figure), " ".join(dict.fromkeys(str(item.message) for item in caught or ()))


def page(state: State) -> None:
    form, recording = state.forms["reconstruct"], list[Recording]()

    def arguments(panel: str) -> list[str]:
        output = {
            "output": form["output"],
            "overwrite": form["overwrite"],
            "skip_bad_blocks": form["skip_bad_blocks"],
        }
        values = state.forms["reading"] | _requests(state, recording[0])[panel] | output
        return ["reconstruct", state.folder.name(state.source or ""), *state.flags("reconstruct", values)]

    def show_commands() -> None:
        if recording:
            command.show(*(arguments(panel) for panel in ("Reference", "SVD", "Model")))

    async def show() -> None:
        if not state.source:
            raise InputError("nothing is open", "Open a recording on the first page.")
        if not recording:
            recording.append(await feedback.wait_for(_recording, state))
            if form["rank"] is None:
                form.update(
                    rank=usual_rank(recording[0].block_frames), frames=min(32, recording[0].block_frames)
                )
        show_commands()
        source, warned = await feedback.wait_for(_preview, state, recording[0])
        picture.show(source)
        warning.set_text(warned)

    def start(panel: str) -> None:
        if not recording:
            raise InputError("no recording is open", "Open one on the first page.")
        state.start(arguments(panel))

    if form.get("source", 0) != state.source:
        form.update(
            source=state.source, block=0, frames=32, stride=1, rank=None, svd_rank=None, range=40, model="rt"
        )
        form.update(output=state.output_name("pwd.nii.gz"), overwrite=False, skip_bad_blocks=False)
    frame(state, "Reconstruct")
    ui.label(state.source or "").classes("text-lg")
    with ui.row().classes("w-full"):
        controls: list[Any] = [
            ui.number(label, min=0, precision=0).bind_value(form, name).props("debounce=300").classes("w-36")
            for name, label in _NUMBERS.items()
        ]
        controls.append(
            ui.number("SVD's clutter rank", placeholder="auto", min=0, precision=0)
            .bind_value(form, "svd_rank")
            .props("debounce=300 stack-label")
            .classes("w-36")
        )
        controls.append(
            chooser("model", [*_BY_NAME, *state.folder.listing()["weights"]], form["model"]).bind_value_to(
                form, "model"
            )
        )
    feedback, picture, warning = Feedback(), Picture("comparison"), ui.label().classes("text-amber-800")
    ui.label("The whole recording").classes("font-bold")
    with ui.row().classes("w-full items-center"):
        outputs: list[Any] = [
            TextInput("output").bind_value(form, "output").classes("grow"),
            ui.checkbox("overwrite").bind_value(form, "overwrite"),
            ui.checkbox("skip bad blocks").bind_value(form, "skip_bad_blocks"),
        ]
    with ui.row():
        for panel, text in {
            "Reference": "Run the reference",
            "SVD": "Run SVD",
            "Model": "Run the model",
        }.items():
            ui.button(text, on_click=feedback.guarded(partial(start, panel))).props(
                "" if panel == "Model" else "outline"
            )
    command, refresh = CommandLabel(), feedback.latest(show)
    for control in controls:
        control.on_value_change(refresh)
    for control in outputs:
        control.on_value_change(feedback.guarded(show_commands))
    ui.timer(0, refresh, once=True)
