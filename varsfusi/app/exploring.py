"""Look at an analysis: maps, time courses on a click, the barcode and the 3-D view."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from nicegui import events, ui

from varsfusi.analysis.study.map_view import MapView, map_titles
from varsfusi.app import listing
from varsfusi.app.frame import frame
from varsfusi.app.names import menu
from varsfusi.app.state import State
from varsfusi.app.widgets import CommandLabel, Feedback, chooser, folded, hint, png_source, report_link
from varsfusi.errors import InputError
from varsfusi.reporting.figures import figure_bytes
from varsfusi.reporting.images import pixel_at, place_of, voxel_of
from varsfusi.reporting.rendering import rendering

_MOST_MAPS = 2000
_MOST_REPORTS = 20
_COLOURS = ["coolwarm", "RdBu_r", "hot", "viridis", "turbo"]


class _Panel:
    """A figure, the command that draws it, and buttons that export it."""

    def __init__(self, name: str, feedback: Feedback, on_click: Callable[..., Any] | None = None) -> None:
        self.name = name
        self.feedback = feedback
        self.figure = Figure()
        with ui.column().classes(f"{name} gap-1") as self.column:
            self.image = ui.interactive_image(on_mouse=on_click, events=["click"] if on_click else [])
            self.image.classes("max-w-full cursor-crosshair" if on_click else "max-w-full")
            with ui.row().classes("items-center gap-1"):
                for format in ("png", "svg"):
                    ui.button(format, icon="download", on_click=partial(self._export, format)).props(
                        "flat dense"
                    )
                with ui.button("command", icon="terminal").props("flat dense"), ui.menu():
                    self.command = CommandLabel().classes("max-w-xl")
        self.column.set_visibility(False)

    async def show(self, draw: Callable[[], Figure], arguments: list[str]) -> None:
        figure = await self.feedback.wait_for(draw)
        self.image.set_source(await self.feedback.wait_for(png_source, figure))
        self.figure = figure
        self.command.show([*arguments, "-o", f"{self.name}.png"])
        self.column.set_visibility(True)

    def mark(self, place: tuple[float, float] | None) -> None:
        """A ring around this place of the picture."""
        if place is None:
            self.image.set_content("")
            return
        ring = f'<circle class="mark" cx="{place[0]:.1f}" cy="{place[1]:.1f}" r="8" fill="none"'
        self.image.set_content(
            f'{ring} stroke="black" stroke-width="4"/>{ring} stroke="yellow" stroke-width="2"/>'
        )

    async def _export(self, format: str) -> None:
        ui.download.content(
            await self.feedback.wait_for(figure_bytes, self.figure, format), f"{self.name}.{format}"
        )


def _reports(files: listing.Listing) -> None:
    if names := files.names(listing.REPORT):
        with ui.row().classes("items-center gap-x-3 gap-y-0"):
            ui.label("Reports:")
            for name in names[:_MOST_REPORTS]:
                report_link(name, name.removesuffix("/report.html"))


def page(state: State) -> None:
    form = state.forms["explore"]
    files = listing.Listing(state.folder)
    views = list[MapView]()

    def follow_analysis() -> None:
        if "wanted" in form:
            ui.navigate.reload()

    frame(state, "Explore", follow_analysis)
    _reports(files)
    if not (analyses := files.names(listing.ANALYSIS)):
        with ui.row().classes("gap-1"):
            ui.label("This page shows the maps of a study's analysis, and this folder has none yet.")
            ui.link("Run one under Analyse.", "/analyse")
        return
    if (wanted := form.pop("wanted", form.get("analysis"))) not in analyses or wanted != form.get("analysis"):
        form.update(analysis=wanted if wanted in analyses else analyses[0], map=None, run=None)
        form.update(threshold=3.1, limit=None, colours="coolwarm", outlines=None)

    def arguments(**values: Any) -> list[str]:
        return ["plot", state.folder.name(views[0].path), *state.flags("plot", values)]

    def open_view() -> MapView:
        return MapView(state.folder.path(form["analysis"]) / form["map"])

    async def show() -> None:
        if not (titles := await feedback.wait_for(map_titles, state.folder.path(form["analysis"]))):
            raise InputError("has no maps", "Run it again under Analyse.", form["analysis"])
        form["map"] = form["map"] if form["map"] in titles else next(iter(titles))
        maps.set_options(dict(islice(titles.items(), _MOST_MAPS)), value=form["map"])
        view = await feedback.wait_for(open_view)
        changed = not views or views[0].path != view.path
        if views and views[0].statistic != view.statistic:
            form.update(threshold=view.usual_threshold, limit=None)
        views[:] = [view]
        runs.set_options(
            list(view.runs), value=view.run_named(form["run"] if form["run"] in view.runs else None).name
        )
        if form["outlines"] is None:  # tiles that stand in for an atlas say nothing of the anatomy
            form["outlines"] = not view.has_tiles
        style = {
            "threshold": float(form["threshold"] or 0),
            "limit": form["limit"] or None,
            "colours": form["colours"],
            "outlines": form["outlines"],
            "tiles": form["outlines"] and view.has_tiles,
        }
        await panel.show(partial(view.map_figure, **style), arguments(**style))
        if changed:
            form["pixel"] = None
        panel.mark(None if form["pixel"] is None else place_of(panel.figure, form["pixel"]))
        solid = await feedback.wait_for(
            lambda: rendering(view.anatomy, view.shown(style["threshold"]), view.statistic)
        )
        scene.update_figure(solid)
        scene.set_visibility(True)
        scene_command.show([*arguments(threshold=style["threshold"]), "-o", "view.html"])
        if changed:
            for course in (voxel_panel, region_panel):
                course.column.set_visibility(False)
            await barcode.show(view.barcode_figure, arguments(barcode=True))

    async def show_courses(place: tuple[float, float]) -> None:
        view = views[0]
        pixel = pixel_at(panel.figure, *place)
        if pixel is None or (voxel := voxel_of(pixel, view.values.shape)) is None:
            return
        form["pixel"] = pixel
        panel.mark(place_of(panel.figure, pixel))
        region_panel.column.set_visibility(False)
        if (region := await feedback.wait_for(view.region_at, voxel)) is not None:
            await region_panel.show(partial(view.region_figure, region), arguments(region=region))
        state.folder.path(view.run_named(form["run"]).source)
        flags = arguments(voxel=",".join(map(str, np.array(voxel))), run=form["run"])
        await voxel_panel.show(partial(view.voxel_figure, voxel, form["run"]), flags)

    def clicked(event: events.MouseEventArguments) -> Any:
        return feedback.guarded(partial(show_courses, (event.image_x, event.image_y)))()

    with ui.row().classes("w-full no-wrap items-end"):
        analysis = chooser("analysis", analyses, form["analysis"]).bind_value_to(form, "analysis")
        maps = chooser("map", [], form["map"]).bind_value_to(form, "map").classes("grow-[3]")
        threshold = ui.number("threshold", min=0, step=0.5).bind_value(form, "threshold")
        threshold.props("dense debounce=300").classes("w-24")
        outlines = (
            ui.checkbox("region outlines").bind_value(form, "outlines").props("dense").classes("shrink-0")
        )
    with folded("More settings"), ui.row().classes("w-full"):
        limit = ui.number("end of the colour scale", min=0, step=0.5).bind_value(form, "limit")
        limit.props("dense debounce=300").classes("w-44")
        colours = (
            ui.select(menu(_COLOURS), label="colours")
            .bind_value(form, "colours")
            .props("dense")
            .classes("w-32")
        )
        runs = chooser("run for a voxel's time course", [], form["run"]).bind_value_to(form, "run")
    feedback = Feedback()
    hint("Click the map for the time courses of a voxel and its region.")
    with ui.grid().classes("w-full grid-cols-2 items-start"):
        panel = _Panel("map", feedback, clicked)
        with ui.column():
            voxel_panel, region_panel = _Panel("voxel", feedback), _Panel("region", feedback)
    barcode = _Panel("barcode", feedback)
    scene = ui.plotly({"data": []}).classes("w-full h-[480px]")
    scene.set_visibility(False)
    scene_command = CommandLabel()
    refresh = feedback.latest(show)
    for control in (analysis, maps, threshold, outlines, limit, colours):
        control.on_value_change(refresh)
    ui.timer(0, refresh, once=True)
