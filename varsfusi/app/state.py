"""What the app remembers from page to page. It has one user, so there is one state."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain, count
from pathlib import Path
from typing import Any

from varsfusi.analysis.pipeline import Pipeline
from varsfusi.app.folder import Folder
from varsfusi.app.forms import Flag
from varsfusi.app.jobs import Job, Step
from varsfusi.errors import InputError
from varsfusi.flags import numbers
from varsfusi.io.axes import ReadOptions
from varsfusi.io.bids import stem
from varsfusi.io.recording import Recording
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import open_any

READING = (
    "frame_rate",
    "pixel_size",
    "block_period",
    "image_period",
    "variable",
    "axes",
    "block_frames",
    "width",
)
"""The flags that say how to read a file."""
_MAX_RUNNING = 4


@dataclass
class State:
    folder: Folder
    commands: Mapping[str, dict[str, Flag]]
    source: str | None = None
    """What the first page shows."""
    recording: str | None = None
    """The IQ that is reconstructed and tuned on."""
    images: str | None = None
    """The series, slices or study that is analysed."""
    readings: dict[str | None, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    """By a file's name, what the user has said about reading it."""
    events: dict[str | None, str | None] = field(default_factory=dict)
    """By a recording's name, the table of trials that the user has chosen."""
    forms: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    pipeline: dict[str, Any] = field(default_factory=lambda: asdict(Pipeline()))
    jobs: list[Job] = field(default_factory=list)

    def opened(self, name: str | None) -> Sequence[Recording | DopplerSeries]:
        """The recordings or series at `name`, read as the user has said."""
        given: dict[str, Any] = {key: self.readings[name].get(key) or None for key in READING}
        block_frames, width = (int(given[key]) if given[key] else None for key in ("block_frames", "width"))
        return open_any(
            self.folder.path(name),
            ReadOptions(given["variable"], given["axes"], block_frames, width),
            given["image_period"],
            frame_rate_hz=given["frame_rate"],
            pixel_size_mm=numbers(given["pixel_size"], "--pixel-size") if given["pixel_size"] else None,
            block_period_s=given["block_period"],
        )

    def opened_recording(self, name: str | None = None) -> Recording:
        """By default the chosen one."""
        name = name or self.recording
        first, *others = self.opened(name)
        if others or not isinstance(first, Recording):
            raise InputError("is not one recording of IQ", "Choose another.", name)
        return first

    def step(self, label: str, address: str, **selection: str) -> Step:
        """One that first sets `source`, `recording` or `images`."""
        return Step(label, address, lambda: vars(self).update(selection))

    def start(
        self, arguments: list[str], on_success: Callable[[], object] | None = None, steps: Sequence[Step] = ()
    ) -> None:
        running = [job.arguments for job in self.jobs if job.state == "running"]
        if arguments in running:
            raise InputError("this is running already", "Wait, or cancel.")
        if len(running) >= _MAX_RUNNING:
            raise InputError(f"{_MAX_RUNNING} jobs are running", "Wait, or cancel.")
        self.jobs.append(Job(arguments, self.folder.root, on_success, steps))

    def cancel_all(self) -> None:
        for job in self.jobs:
            job.cancel()

    def _words(self, flag: Flag, value: Any) -> list[str]:
        if flag.kind is bool:
            return [flag.text if value else f"--no-{flag.text[2:]}"]
        if flag.takes_path(value):
            value = self.folder.name(value)
        text = f"{value:.10g}" if isinstance(value, float) else str(value)
        return [f"{flag.text}={text}"] if text.startswith("-") else [flag.text, text]

    def flags(self, command: str, values: Mapping[str, Any]) -> list[str]:
        """The command's flags for the `values` that differ from their defaults. Paths are confined to the folder."""
        words = []
        for name, flag in self.commands[command].items():
            if (value := values.get(name)) is None or value in ("", flag.default):
                continue
            for item in value if isinstance(value, list) else [value]:
                words += self._words(flag, item)
        return words

    def filter_flags(self, command: str) -> dict[str, Flag]:
        """Those that choose a lab's clutter filter."""
        flags = self.commands[command]
        return {name: flag for name, flag in flags.items() if flag.panel == flags["filter"].panel}

    def is_being_written(self, name: str) -> bool:
        running = [word for job in self.jobs if job.state == "running" for word in job.arguments]
        return self.folder.name(name) in running

    def free_name(self, name: str) -> str:
        """`name`, or if it is taken, the same with the next number before its ending."""
        path = Path(self.folder.name(name))
        ending = "".join(path.suffixes[-2:] if path.suffix == ".gz" else path.suffixes[-1:])
        base = re.sub(r"_\d{1,3}$", "", path.name.removesuffix(ending))
        numbered = (path.with_name(f"{base}_{number}{ending}").as_posix() for number in count(2))
        return next(
            candidate
            for candidate in chain([name], numbered)
            if not self.folder.path(candidate).exists() and not self.is_being_written(candidate)
        )


def output_name(source: str | None, ending: str) -> str:
    """A suggestion, named after the source."""
    return f"results/{stem(Path(source or 'new')).removesuffix('_pwd') or 'study'}_{ending}"
