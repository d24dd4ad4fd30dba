"""Adjust a transform over its overlay, starting from the automatic fit."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.frame import frame
from varsfusi.app.state import State
from varsfusi.app.widgets import CommandLabel, Feedback, Picture, TextInput, chooser, png_source
from varsfusi.errors import InputError
from varsfusi.io.bids import stem
from varsfusi.io.formats.iconeus_bps import read_brain_position
from varsfusi.reporting.maps import overlay_figure
from varsfusi.signals.registration import TRUSTED_SIMILARITY, register
from varsfusi.signals.transform import Image, Transform, read_pair, read_transform, transform_from

_CONTROLS = {
    "shift_mm": (("shift in depth, mm", "shift in elevation, mm", "lateral shift, mm"), 0.05),
    "rotation_deg": (
        ("rotation about depth, °", "rotation in the plane, °", "rotation about lateral, °"),
        0.5,
    ),
    "scale": (("scale in depth", "scale in elevation", "lateral scale"), 0.01),
}


def _overlay(pair: tuple[Image, Image], transform: Transform) -> str:
    return png_source(
        overlay_figure(
            pair[1].values,
            {"moving in magenta, fixed in green": transform.apply(*pair)},
            pair[1].pixel_size_mm,
        )
    )


def _start(pair: tuple[Image, Image], form: dict[str, Any], bps: Path | None) -> tuple[Transform, str]:
    """The transform to adjust, and where it is from."""
    if bps is not None:
        return read_transform(bps, *pair), f"Assumed: {' '.join(read_brain_position(bps).assumptions)}"
    fit = register(*pair, form["affine"], not form["other_modality"])
    is_doubtful = fit.similarity < TRUSTED_SIMILARITY and not form["other_modality"]
    doubt = " Do not trust it." if is_doubtful else ""
    return fit.transform, f"The automatic fit's similarity is {fit.similarity:.2f}.{doubt}"


def _usual_pair(state: State, names: list[str]) -> dict[str, str | None]:
    """The newest analysis's last run, and its template."""
    templates = [name for name in names if name.endswith("template_pwd.nii.gz")]
    if not templates:
        return {"moving": None, "fixed": None}
    fixed = max(templates, key=lambda name: (state.folder.root / name).stat().st_mtime_ns)
    means = [name for name in names if name.endswith("stat-mean_pwd.nii.gz")]
    beside = [name for name in means if Path(name).is_relative_to(Path(fixed).parent.parent)]
    return {"moving": beside[-1] if beside else None, "fixed": fixed}


def page(state: State) -> None:
    form = state.forms["register"]
    files = listing.Listing(state.folder)
    names = files.names(listing.IMAGE, listing.SERIES)
    positions = files.names(listing.BRAIN_POSITION)
    if form.get("bps") not in positions:
        form["bps"] = None
    controls: dict[str, list[ui.number]] = {}
    pair: list[tuple[Image, Image]] = []
    if not form.get("moving") or not form.get("fixed"):
        form.update(_usual_pair(state, names), affine=False, other_modality=False)
        form.update(output="transform.json", overwrite=False, fitted=None, transform=asdict(Transform()))

    def arguments() -> list[str]:
        flags: dict[str, Any] = {
            key.split("_")[0]: ",".join(f"{value:z.6g}" for value in values)
            for key, values in form["transform"].items()
            if key != "shear" or any(values)
        }
        flags |= {"output": form["output"], "overwrite": form["overwrite"]}
        return [
            "register",
            *(state.folder.name(form[name]) for name in ("moving", "fixed")),
            *state.flags("register", flags),
        ]

    async def show() -> None:
        if not form["moving"] or not form["fixed"]:
            note.set_text("Choose two images. A study's analysis makes each run's mean, and a template.")
            return
        request = [form[name] for name in ("moving", "fixed", "affine", "other_modality", "bps")]
        if not pair or form["fitted"] != request:
            pair[:] = [await feedback.wait_for(read_pair, *map(state.folder.path, request[:2]))]
        if form["fitted"] != request:
            bps = state.folder.path(form["bps"]) if form["bps"] else None
            start, origin = await feedback.wait_for(_start, pair[0], dict(form), bps)
            note.set_text(origin)
            form.update(
                fitted=request,
                transform={
                    key: [round(value, 4) for value in values] for key, values in asdict(start).items()
                },
            )
        for key, row in controls.items():
            for axis, (control, value) in enumerate(zip(row, list(form["transform"][key]), strict=True)):
                control.set_value(value)
                in_plane = (axis == 1) == (key == "rotation_deg")
                control.set_visibility(in_plane or any(image.values.ndim == 3 for image in pair[0]))
        command.show(arguments())
        picture.show(await feedback.wait_for(_overlay, pair[0], transform_from(form["transform"])))

    def adjust(key: str, axis: int, event: Any) -> Any:
        if event.value is None or event.value == form["transform"][key][axis]:
            return None
        form["transform"][key] = list(form["transform"][key])
        form["transform"][key][axis] = event.value
        return refresh()

    def save() -> None:
        if not form["overwrite"]:
            form["output"] = state.free_name(form["output"])
        state.start(arguments())

    def fit_again() -> Any:
        form["fitted"] = None
        position.set_value(None)
        return refresh()

    def use() -> None:
        """In the pipeline's form, for the run or the template that moves."""
        if not state.folder.path(form["output"]).is_file():
            raise InputError("is not saved yet", "Save it first.", form["output"])
        name = stem(Path(form["moving"] or "")).removesuffix("_pwd").removesuffix("_stat-mean")
        if name == "template":
            state.pipeline["atlas"]["transform"] = form["output"]
        elif name.startswith("sub-"):
            state.pipeline["registration"]["transforms"][name] = form["output"]
        else:
            raise InputError(
                "is neither a study's run nor its template",
                "Give the file to `bmi --transform`.",
                form["moving"],
            )
        ui.notify(f"The pipeline now takes {form['output']} for {name}. Run it again under Analyse.")

    frame(state, "Register")
    with ui.row().classes("w-full items-center"):
        choices: list[Any] = [
            chooser(name, names, form[name]).bind_value_to(form, name) for name in ("moving", "fixed")
        ]
        position = chooser("start from a brain position", positions, form["bps"], clearable=True)
        position.set_visibility(bool(positions))
        choices.append(position.bind_value_to(form, "bps"))
    with ui.row().classes("items-center"):
        choices += [
            ui.checkbox(text).bind_value(form, name)
            for name, text in {"affine": "affine", "other_modality": "fixed does not show vessels"}.items()
        ]
        ui.button("Back to the automatic fit", on_click=fit_again).props("outline")
        note = ui.label()
    feedback = Feedback()
    with ui.row().classes("w-full no-wrap"):
        with ui.column().classes("gap-0"):
            for key, (labels, step) in _CONTROLS.items():
                controls[key] = [
                    ui.number(
                        label,
                        value=form["transform"][key][axis],
                        step=step,
                        on_change=partial(adjust, key, axis),
                    ).classes("w-48")
                    for axis, label in enumerate(labels)
                ]
        picture = Picture("overlay").classes("min-w-0 max-h-[460px]")
    with ui.row().classes("w-full items-center"):
        choices += [
            TextInput("transform file").bind_value(form, "output").classes("grow"),
            ui.checkbox("overwrite").bind_value(form, "overwrite"),
        ]
        ui.button("Save", on_click=feedback.guarded(save))
        ui.button("Use in the pipeline", on_click=feedback.guarded(use)).props("outline")
    command = CommandLabel()
    refresh = feedback.latest(show)
    for choice in choices:
        choice.on_value_change(refresh)
    ui.timer(0, refresh, once=True)
