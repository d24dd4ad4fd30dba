"""The analyses: a tab for each, with the form of its command."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from nicegui import ui

from varsfusi.app import listing
from varsfusi.app.frame import frame
from varsfusi.app.placing import Placing
from varsfusi.app.state import READING, State, output_name
from varsfusi.app.studying import study_form
from varsfusi.app.widgets import Feedback, TextInput, chooser, flag_form, folded, hint
from varsfusi.errors import InputError
from varsfusi.io.bids import find_runs
from varsfusi.io.events import find_events, read_events


class _Tab(NamedTuple):
    command: str
    purpose: str
    kinds: tuple[str, ...]
    """The kinds of input that the tab takes."""
    ending: str
    """The ending of its output's name."""
    main_flags: tuple[str, ...] = ()


_SERIES = listing.OF_SERIES
_TABS = {
    "Study": _Tab(
        "analyze",
        "Where the brain answers each kind of event, in one run or many.",
        (listing.STUDY,),
        "analysis",
    ),
    "Decoding": _Tab(
        "decode",
        "Whether single trials of different kinds can be told apart.",
        (*_SERIES, listing.TABLE),
        "decode",
        ("events", "label", "motion", "mask", "folds", "permutations"),
    ),
    "Connectivity": _Tab(
        "connectivity",
        "Which regions rise and fall together. It needs no events.",
        (listing.STUDY, *_SERIES, listing.TABLE),
        "connectivity",
        ("atlas", "seed_region", "motion", "mask", "low", "high"),
    ),
    "Networks": _Tab(
        "networks",
        "Maps that each share one time course, found without an atlas, in one slice or several.",
        (listing.SLICES, *_SERIES),
        "networks",
        ("events", "components", "motion", "mask"),
    ),
    "Motion correction": _Tab(
        "motion",
        "A copy of a series in which the brain holds still.",
        _SERIES,
        "still.nii.gz",
        ("correction", "mask"),
    ),
    "Add a run": _Tab(
        "place", "Copy a series and its events into a study, under the right names.", _SERIES, ""
    ),
}
_NOT_OFFERED = ("output", "pipeline", "motion_correction", *READING)


def _kinds_of_event(series: Path) -> int:
    table = find_events(series)
    return 0 if table is None else read_events(table)["trial_type"].nunique()


def _likely_tab(state: State) -> tuple[str, str]:
    """The analysis that the selected images allow, and why it is that one."""
    try:
        path = state.folder.path(state.images)
        if runs := find_runs(path):
            if any(map(find_events, runs)):
                return "Study", ""
            return "Connectivity", (
                "has no events, which maps of a task need. If it had a task, choose the table of trials under "
                "Reconstruct or Add a run."
            )
        if path.is_dir():
            return "Networks", "is a folder of series, and no study with subjects and tasks."
        kinds = _kinds_of_event(path)
    except (InputError, OSError):
        return "Decoding" if state.images else "Study", ""
    to_map = "For maps of a task, put it into a study with Add a run"
    if kinds == 0:
        return "Connectivity", f"has no table of trials beside it. {to_map}, and choose the table there."
    if kinds == 1:
        return "Add a run", (
            "is a single series, and maps of a task are made of a study. Add it to one here, and then press "
            "“Analyse the study”."
        )
    return "Decoding", f"has {kinds} kinds of trial. {to_map}."


def _fitting_source(state: State, tab: _Tab, names: list[str]) -> str | None:
    """The selected images if the tab takes them; else their study, or a study's latest run."""
    if not state.images or state.images in names:
        return state.images or (names[0] if len(names) == 1 else None)
    selected = Path(state.images)
    root = state.folder.root
    related = [name for name in names if Path(name).is_relative_to(selected) or selected.is_relative_to(name)]
    if runs := [name for name in related if "_pwd.nii" in name]:
        return max(runs, key=lambda name: (root / name).stat().st_mtime_ns)
    if related:
        return related[0]
    is_unlisted_file = (root / selected).is_file() and tab.kinds != (listing.STUDY,)
    return state.images if is_unlisted_file else None


def _source_row(state: State, tab: _Tab, files: listing.Listing) -> None:
    form = state.forms[tab.command]
    options = files.described(*tab.kinds)
    if form.get("selected", 0) != state.images or not form["source"]:
        source = _fitting_source(state, tab, list(options))
        form.update(selected=state.images, source=source, output=output_name(source, tab.ending), events=None)

    def choose(name: str | None) -> None:
        form.update(source=name, output=output_name(name, tab.ending))

    with ui.row().classes("w-full no-wrap"):
        label = "study" if tab.command == "analyze" else "series"
        menu = chooser(label, options, form["source"], new_value_mode="add-unique")
        menu.on_value_change(lambda event: choose(event.value))
        if tab.ending:
            output = TextInput("output" if tab.command == "motion" else "output folder")
            output.bind_value(form, "output").props("dense").classes("grow")
    if not options and tab.command == "analyze":
        hint(
            "Maps are made of a study, and this folder has none yet. Make one under Reconstruct, "
            "or from a series with Add a run."
        )


def _start(state: State, command: str) -> None:
    form = state.forms[command]
    source = state.folder.name(form["source"])
    if not form.get("overwrite"):
        form["output"] = state.free_name(form["output"])
    arguments = [command, source, *state.flags(command, state.readings[form["source"]] | form)]
    if command == "motion":
        show = state.step("Show the images", "/", source=form["output"])
        onward = state.step("Analyse it", "/analyse", images=form["output"])
        state.start(arguments, onward.prepare, [show, onward])
    else:
        state.start(arguments)


def _command_form(state: State, tab: _Tab, files: listing.Listing, feedback: Feedback) -> None:
    form = state.forms[tab.command]
    menus = {
        **dict.fromkeys(("events", "test_events"), files.described(listing.EVENTS, listing.TABLE)),
        **dict.fromkeys(("mask", "seed_mask", "atlas"), files.described(listing.MASK)),
        "test": files.described(*_SERIES),
    }
    flag_form(state, tab.command, form, tab.main_flags, menus)
    ui.button("Run", on_click=feedback.guarded(partial(_start, state, tab.command)))
    further = [name for name in state.commands[tab.command] if name not in (*tab.main_flags, *_NOT_OFFERED)]
    with folded("More settings"):
        flag_form(state, tab.command, form, further, menus)


def _placing_form(state: State, files: listing.Listing, feedback: Feedback) -> None:
    form = state.forms["place"]
    placing = Placing(state, "place", form["source"])

    def start() -> None:
        if form["source"] != placing.form["source"]:
            placing.form.update(source=form["source"], written=[])
        flags = state.flags("place", state.readings[form["source"]] | placing.flags())
        onward = state.step("Analyse the study", "/analyse", images=placing.form["study"])
        state.start(["place", state.folder.name(form["source"]), *flags], onward.prepare, [onward])
        placing.note_start()

    placing.fields(files)
    ui.button("Run", on_click=feedback.guarded(start))


def page(state: State) -> None:
    files = listing.Listing(state.folder)
    selected = state.images

    def follow_reconstruction() -> None:
        latest = next(job for job in reversed(state.jobs) if job.state == "done")
        if state.images != selected and latest.arguments[0] == "reconstruct":
            ui.navigate.reload()

    frame(state, "Analyse", follow_reconstruction)
    with ui.tabs().props("dense no-caps align=left").classes("w-full") as tabs:
        for title in _TABS:
            ui.tab(title)
    feedback = Feedback()
    first_tab, reason = _likely_tab(state)
    with ui.tab_panels(tabs, value=first_tab, animated=False).classes("w-full"):
        for title, tab in _TABS.items():
            with ui.tab_panel(title).classes("p-0 gap-3"):
                if title == first_tab and reason:
                    ui.label(f"This tab is open because {state.images} {reason}").classes(
                        "reason bg-blue-50 p-2 rounded [overflow-wrap:anywhere]"
                    )
                ui.label(tab.purpose)
                _source_row(state, tab, files)
                if tab.command == "analyze":
                    study_form(state, files, feedback)
                elif tab.command == "place":
                    _placing_form(state, files, feedback)
                else:
                    _command_form(state, tab, files, feedback)
