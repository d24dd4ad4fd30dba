"""Watch a scan as it runs: the newest image, tissue motion, a region's course and a provisional map."""

from typing import Any, NamedTuple

from nicegui import events, run, ui

from varsfusi.app import listing
from varsfusi.app.frame import frame
from varsfusi.app.jobs import Job
from varsfusi.app.live_views import T_LIMIT, T_THRESHOLD, Monitor, View, rehearsed_chart, scale_gradient
from varsfusi.app.recordings import MODELS
from varsfusi.app.state import READING, State, output_name
from varsfusi.app.widgets import ERROR, Feedback, TextInput, chooser, flag_form, folded, hint, worded
from varsfusi.errors import InputError
from varsfusi.io.events import find_events, read_events
from varsfusi.io.folders import visible
from varsfusi.io.recording import Recording
from varsfusi.io.rig import find_rig
from varsfusi.reporting.words import counted

_POLL_S = 0.04
_PICTURE_PX = 300
_METHODS = MODELS | {"svd": "SVD"}
_FURTHER = (
    *("frames", "stride", "clutter_rank", "motion_compensation", "filter", "idle"),
    *("pixel_size", "center_frequency", "variable", "axes", "block_frames", "width"),
)
_ASK_FOR_PERIOD = (
    'Type it under "block period, s": from one block\'s start to the next, gap included. '
    "Without a gap, that is a block's frames divided by the frame rate."
)


class _Scan(NamedTuple):
    job: Job
    monitor: Monitor


def require_block_period(state: State, name: str, has_trials: bool) -> None:
    """Files that are yet to come may state it, so without trials it is asked for only once they do not."""
    source = state.folder.path(name)
    rig = find_rig(source if source.exists() else source.parent)
    if state.readings[name].get("block_period") or (rig is not None and "block_period_s" in rig.values):
        return
    try:
        recording = state.opened(name)[0]
    except (InputError, OSError):
        recording = None
    if isinstance(recording, Recording) and recording.knows_gaps:
        return
    if has_trials:
        raise InputError("the block period is needed to line the images up with the events", _ASK_FOR_PERIOD)
    if isinstance(recording, Recording):
        raise InputError("the block period is needed, or the images would get wrong times", _ASK_FOR_PERIOD)


class _Page:
    def __init__(self, state: State) -> None:
        self.state = state
        self.form = state.forms["live"]
        self.files = listing.Listing(state.folder)
        defaults = {"source": None, "events": None, "method": "rt", "output": "", "scan": None}
        for name, value in (defaults | {"frame_rate": None, "block_period": None}).items():
            self.form.setdefault(name, value)
        self.reading_fields: dict[str, Any] = {}
        self.shown_scan: _Scan | None = None
        self.shown_view: View | None = None

    def _recall_readings(self) -> None:
        """Show what was typed for these files on any page, since the command gets what the fields hold."""
        reading = self.state.readings[self.form["source"]]
        for name, field in self.reading_fields.items():
            if reading.get(name):
                field.set_value(reading[name])

    def _keep_readings(self) -> None:
        reading = self.state.readings[self.form["source"]]
        if reading.get("block_period") != self.form["block_period"]:
            reading["no_gaps"] = False
        reading.update({name: self.form[name] for name in self.reading_fields})

    async def start(self) -> None:
        state = self.state
        form = self.form
        if not form["source"]:
            raise InputError(
                "no folder is chosen", 'Choose or type one under "folder or file that the scanner writes".'
            )
        source = state.folder.path(form["source"])
        self._keep_readings()
        table = form["events"] or find_events(source)
        trials = (
            None if table is None else await self.feedback.wait_for(read_events, state.folder.path(table))
        )
        await self.feedback.wait_for(require_block_period, state, form["source"], trials is not None)
        output = state.free_name(form["output"] or output_name(form["source"], "pwd.nii.gz"))
        method = form["method"] if form["method"] in _METHODS else state.folder.name(form["method"])
        steps = [
            state.step("Show the images", "/", source=output),
            state.step("Analyse it", "/analyse", images=output),
        ]
        flags = state.flags("watch", form | {"method": method, "output": output})
        state.start(["watch", state.folder.name(form["source"]), *flags], steps=steps)
        form["scan"] = _Scan(state.jobs[-1], Monitor(state.folder.path(output), trials))

    def stop(self) -> None:
        self.form["scan"].job.cancel()

    async def _clicked(self, event: events.MouseEventArguments) -> None:
        if self.shown_scan is not None:
            await run.io_bound(self.shown_scan.monitor.choose_pixel, event.image_y, event.image_x)

    async def _condition_chosen(self) -> None:
        if self.shown_scan is not None and self.condition.value in self.shown_scan.monitor.conditions:
            await run.io_bound(self.shown_scan.monitor.choose_condition, self.condition.value)

    def _show_empty_panels(self) -> None:
        self.caption.set_text("The first image will appear here.")
        self.no_map.set_text("")
        for part in (self.image, self.map, self.course, self.no_gaps):
            part.set_visibility(False)
        self.motion.options.clear()
        self.motion.options.update(rehearsed_chart())
        self.motion.update()

    def _show_job(self, scan: _Scan) -> None:
        job = scan.job
        monitor = scan.monitor
        is_running = scan.job.state == "running"
        if scan is not self.shown_scan:
            self.shown_scan = scan
            self.shown_view = None
            self._show_empty_panels()
            self.condition.set_options(monitor.conditions, value=monitor.condition)
            self.map_panel.set_visibility(bool(monitor.conditions))
        self.panels.set_visibility(is_running or self.shown_view is not None)
        if self.stop_button.visible != is_running:
            self.settings.set_value(not is_running and job.state != "done")
        self.start_button.set_visibility(not is_running)
        self.stop_button.set_visibility(is_running)
        last_line = next(
            (line for line in reversed(list(job.lines)) if not line.startswith("Warning")), "Starting"
        )
        if last_line.endswith("so far") and self.shown_view is not None:  # the log counts only now and then
            last_line = f"Watching: {counted(self.shown_view.samples, 'block')} so far"
        status = {"running": last_line, "done": last_line, "cancelled": "Stopped before any block."}.get(
            job.state, ""
        )
        self.status.set_text(worded(status))
        self.job_error.set_text(worded(job.error))
        self.warning.set_text(worded("\n".join(job.warnings[:2])))

    def _show_view(self, view: View) -> None:
        self.shown_view = view
        self.panels.set_visibility(True)
        size = (
            f"width: {min(1.4, view.aspect) * _PICTURE_PX:.0f}px; aspect-ratio: {view.aspect:.4f} !important"
        )
        for picture, source in ((self.image, view.image), (self.map, view.activation)):
            picture.set_visibility(source is not None)
            picture.set_source(source or "")
            picture.set_content(view.mark)
            picture.style(size)
        self.image.props(f"data-samples={view.samples}")
        self.caption.set_text(view.caption)
        self.no_map.set_visibility(view.activation is None)
        self.no_map.set_text(
            "It appears once there are enough blocks, of rest and of this condition."
            if view.has_times
            else 'It needs times. Stop, type the "frame rate, Hz", and start again.'
        )
        self.no_gaps.set_visibility(view.has_times and view.facts.assumes_no_gaps)
        for chart, options in ((self.motion, view.motion), (self.course, view.course)):
            chart.set_visibility(options is not None)
            chart.options.clear()
            chart.options.update(options or {})
            chart.update()

    async def follow(self) -> None:
        if (scan := self.form["scan"]) is None:
            return
        self._show_job(scan)
        try:
            view = await run.io_bound(scan.monitor.view, scan.job.state == "done")
        except InputError as error:  # the series was moved before it was shown
            ui.notify(str(error))
            return
        if view is not None and view is not self.shown_view and scan is self.form["scan"]:
            self._show_view(view)

    def _sources(self) -> dict[str, str]:
        """A folder that the scanner has yet to write to is of no kind."""
        folders = {item.name: item.name for item in visible(self.state.folder.root) if item.is_dir()}
        return folders | self.files.described(*listing.OF_IQ)

    def _settings(self) -> None:
        form = self.form
        typed = dict[str, Any](new_value_mode="add-unique")
        with ui.row().classes("w-full no-wrap items-end"):
            source = chooser(
                "folder or file that the scanner writes", self._sources(), form["source"], **typed
            )
            source.bind_value_to(form, "source")
            for name in ("frame_rate", "block_period"):
                field = ui.number(
                    self.state.commands["watch"][name].label, min=0, placeholder="from the files"
                )
                field.bind_value(form, name).props("dense stack-label").classes("w-36")
                self.reading_fields[name] = field
        with ui.row().classes("w-full no-wrap items-end"):
            methods = _METHODS | self.files.described(listing.WEIGHTS)
            chooser("model", methods, form["method"]).bind_value_to(form, "method")
            tables = self.files.described(listing.EVENTS, listing.TABLE)
            chooser("events", tables, form["events"], clearable=True, **typed).bind_value_to(form, "events")
            output = TextInput("output", placeholder="named after the folder").bind_value(form, "output")
            output.props("dense stack-label").classes("grow")
        with folded("More settings"):
            further = zip(_FURTHER, flag_form(self.state, "watch", form, _FURTHER), strict=True)
        self.reading_fields |= {name: field for name, field in further if name in READING}
        source.on_value_change(self._recall_readings)
        self._recall_readings()

    def _picture(self, name: str) -> ui.interactive_image:
        picture = ui.interactive_image(on_mouse=self._clicked, events=["click"])
        return picture.classes(f"{name} max-w-full cursor-crosshair [image-rendering:pixelated]")

    def _colour_bar(self) -> None:
        with ui.row().classes("items-center gap-1 text-xs no-wrap"):
            for is_rise, ends in ((False, (-T_LIMIT, -T_THRESHOLD)), (True, (T_THRESHOLD, T_LIMIT))):
                ui.label(f"{'' if is_rise else 't: '}{ends[0]:g}").classes("ml-3" if is_rise else "")
                ui.element().classes("w-16 h-2").style(scale_gradient(is_rise))
                ui.label(f"{ends[1]:g}")

    def _panels(self) -> None:
        with ui.column().classes("gap-1"):
            self.caption = ui.label().classes("caption h-10 flex items-center")
            self.image = self._picture("newest")
            hint("Click a picture for the course of a region. Any events are shaded.")
        with ui.column().classes("gap-1"), ui.column().classes("gap-1") as self.map_panel:
            with ui.row().classes("items-center gap-2 no-wrap h-10"):
                ui.label("Provisional activation map").classes("font-bold text-amber-800")
                self.condition = ui.select([], on_change=self._condition_chosen).props("dense options-dense")
            self.map = self._picture("activation")
            self.no_map = ui.label()
            self._colour_bar()
            hint(
                "Not corrected for motion, slow noise or the number of pixels. Analyse the series to report it."
            )
        self.course = ui.echart({}).classes("course h-44")
        self.motion = ui.echart({}).classes("motion h-44 col-start-2")

    def build(self) -> None:
        frame(self.state, "Live")
        with folded("Settings").classes("font-normal") as self.settings:
            self._settings()
        self.settings.set_value(
            self.form["scan"] is None or self.form["scan"].job.state not in ("running", "done")
        )
        with ui.row().classes("w-full items-center no-wrap"):
            self.start_button = ui.button("Start watching").props("no-wrap")
            self.stop_button = ui.button("Stop and save", on_click=self.stop).props("no-wrap")
            self.status = ui.label("Start before the scan, or during it.").classes("live-status")
        self.stop_button.set_visibility(False)
        self.feedback = Feedback()
        self.start_button.on_click(self.feedback.guarded(self.start))
        self.job_error = ui.label().classes(f"live-error {ERROR}")
        self.warning = ui.label().classes("live-warning text-xs text-amber-800 whitespace-pre-wrap")
        for label in (self.job_error, self.warning):
            label.bind_visibility_from(label, "text", bool)
        self.no_gaps = ui.label(
            "The times assume no gap between blocks. If there is one, "
            'stop, type the "block period, s", and start again.'
        ).classes("text-amber-800")
        self.no_gaps.set_visibility(False)
        with ui.grid().classes("w-full grid-cols-2 gap-y-2 items-start") as self.panels:
            self._panels()
        self.panels.set_visibility(False)
        ui.timer(_POLL_S, self.follow)


def page(state: State) -> None:
    _Page(state).build()
