"""Look at an analysis: maps, time courses on a click, the barcode and the 3-D view."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from nicegui import events, ui

from varsfusi.analysis.study.map_view import ENDING, MapView
from varsfusi.app.state import State
from varsfusi.app.widgets import CommandLabel, Feedback, chooser, frame, png_source, report_link
from varsfusi.errors import InputError
from varsfusi.reporting.figures import figure_bytes
from varsfusi.reporting.images import pixel_at, voxel_of
from varsfusi.reporting.rendering import rendering

_COLOURS = ["coolwarm", "RdBu_r", "hot", "viridis", "turbo"]


class _Panel:
    """A figure, the command that draws it, and buttons that export it."""

    def __init__(self, name: str, feedback: Feedback, on_click: Callable[..., Any] | None = None) -> None:
        self.name, self.feedback, self.figure = name, feedback, Figure()
        with ui.column().classes(f"{name} gap-1") as self.column:
            self.image = ui.interactive_image(on_mouse=on_click, events=["click"] if on_click else [])
            self.image.classes("max-w-full" + " cursor-crosshair" * bool(on_click))
            with ui.row():
                for format in ("png", "svg"):
                    ui.button(format, icon="download", on_click=partial(self._export, format)).props(
                        "flat dense"
                    )
            self.command = CommandLabel().classes("max-w-xl")
        self.column.set_visibility(False)

    async def show(self, draw: Callable[[], Figure], arguments: list[str]) -> None:
        figure = await self.feedback.wait_for(draw)
        self.image.set_source(await self.feedback.wait_for(png_source, figure))
        self.figure = figure
        self.command.show([*arguments, "-o", f"{self.name}.png"])
        self.column.set_visibility(True)

    async def _export(self, format: str) -> None:
        ui.download.content(
            await self.feedback.wait_for(figure_bytes, self.figure, format), f"{self.name}.{format}"
        )


def _maps(state: State, analysis: str | None) -> list[str]:
    """The group's first, and t before the others."""
    folder = state.folder.root / (analysis or "")
    names = [path.relative_to(folder).as_posix() for path in folder.rglob(f"*{ENDING}")] if analysis else []
    return sorted(names, key=lambda name: (not name.startswith("group"), "_stat-t_" not in name, name))[:2000]


def page(state: State) -> None:
    form, listing, views = state.forms["explore"], state.folder.listing(), list[MapView]()
    if form.get("analysis") not in listing["analyses"]:
        form.update(
            analysis=next(iter(listing["analyses"]), None),
            map=None,
            threshold=3.1,
            limit=None,
            colours="coolwarm",
            run=None,
        )

    def arguments(**values: Any) -> list[str]:
        return ["plot", state.folder.name(views[0].path), *state.flags("plot", values)]

    def open_view() -> MapView:
        return MapView(state.folder.path(form["analysis"]) / form["map"])

    async def show() -> None:
        if not (names := await feedback.wait_for(_maps, state, form["analysis"])):
            raise InputError("there is no finished study analysis in this folder", "Run one under Analyse.")
        form["map"] = form["map"] if form["map"] in names else names[0]
        maps.set_options(names, value=form["map"])
        view = await feedback.wait_for(open_view)
        changed = not views or views[0].path != view.path
        if views and views[0].statistic != view.statistic:
            form.update(threshold=view.usual_threshold, limit=None)
        views[:] = [view]
        runs.set_options(
            list(view.runs), value=view.run_named(form["run"] if form["run"] in view.runs else None).name
        )
        style = {
            "threshold": float(form["threshold"] or 0),
            "limit": form["limit"] or None,
            "colours": form["colours"],
        }
        await panel.show(partial(view.map_figure, **style), arguments(**style))
        solid = await feedback.wait_for(
            lambda: rendering(view.anatomy, view.shown(style["threshold"]), view.statistic)
        )
        scene.update_figure(solid)
        scene.set_visibility(True)
        scene_command.show([*arguments(threshold=style["threshold"]), "-o", "view.html"])
        if changed:
            for own in (voxel_panel, region_panel):
                own.column.set_visibility(False)
            await barcode.show(view.barcode_figure, arguments(barcode=True))

    async def show_courses(place: tuple[float, float]) -> None:
        view, pixel = views[0], pixel_at(panel.figure, *place)
        if pixel is None or (voxel := voxel_of(pixel, view.values.shape)) is None:
            return
        region_panel.column.set_visibility(False)
        if (region := await feedback.wait_for(view.region_at, voxel)) is not None:
            await region_panel.show(partial(view.region_figure, region), arguments(region=region))
        state.folder.path(view.run_named(form["run"]).source)
        flags = arguments(voxel=",".join(map(str, np.array(voxel))), run=form["run"])
        await voxel_panel.show(partial(view.voxel_figure, voxel, form["run"]), flags)

    def clicked(event: events.MouseEventArguments) -> Any:
        return feedback.guarded(partial(show_courses, (event.image_x, event.image_y)))()

    frame(state, "Explore")
    with ui.row().classes("items-center"):
        ui.label("Reports:" * bool(listing["reports"]))
        for name in listing["reports"][:20]:
            report_link(name, name)
    with ui.row().classes("w-full"):
        controls: list[Any] = [
            chooser("analysis", listing["analyses"], form["analysis"]).bind_value_to(form, "analysis")
        ]
        controls.append(
            maps := chooser("map", [], form["map"]).bind_value_to(form, "map").classes("grow-[3]")
        )
    with ui.row().classes("w-full"):
        for name, label in {"threshold": "threshold", "limit": "end of the colour scale"}.items():
            controls.append(
                ui.number(label, min=0, step=0.5).bind_value(form, name).props("debounce=300").classes("w-44")
            )
        controls.append(ui.select(_COLOURS, label="colours").bind_value(form, "colours").classes("w-32"))
        runs = chooser("run for a voxel's time course", [], form["run"]).bind_value_to(form, "run")
    feedback = Feedback()
    ui.label("Click the map for the time courses of a voxel and its region.").classes("text-slate-500")
    with ui.grid().classes("w-full grid-cols-2 items-start"):
        panel = _Panel("map", feedback, clicked)
        with ui.column():
            voxel_panel, region_panel = _Panel("voxel", feedback), _Panel("region", feedback)
    barcode = _Panel("barcode", feedback)
    scene = ui.plotly({"data": []}).classes("w-full h-[480px]")
    scene.set_visibility(False)
    scene_command, refresh = CommandLabel(), feedback.latest(show)
    for control in controls:
        control.on_value_change(refresh)
    ui.timer(0, refresh, once=True)
