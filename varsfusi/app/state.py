"""What the app remembers from page to page. It has one user, so there is one state."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from varsfusi.analysis.pipeline import Pipeline
from varsfusi.app.folder import Folder
from varsfusi.app.forms import Flag
from varsfusi.app.jobs import Job
from varsfusi.errors import InputError

_MAX_RUNNING = 4


@dataclass
class State:
    folder: Folder
    commands: Mapping[str, dict[str, Flag]]
    source: str | None = None
    forms: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    pipeline: dict[str, Any] = field(default_factory=lambda: asdict(Pipeline()))
    jobs: list[Job] = field(default_factory=list)

    def start(self, arguments: list[str], on_success: Callable[[], object] | None = None) -> None:
        running = [job.arguments for job in self.jobs if job.state == "running"]
        if arguments in running or len(running) >= _MAX_RUNNING:
            raise InputError(
                "this is running already" if arguments in running else f"{_MAX_RUNNING} jobs are running",
                "Wait, or cancel.",
            )
        self.jobs.append(Job(arguments, self.folder.root, on_success))

    def cancel_all(self) -> None:
        for job in self.jobs:
            job.cancel()

    def flags(self, command: str, values: Mapping[str, Any]) -> list[str]:
        """The command's flags for the `values` that differ from their defaults. Paths are confined to the folder."""
        words = []
        for name, flag in self.commands[command].items():
            if (value := values.get(name)) is None or value in ("", flag.default):
                continue
            if flag.kind is bool:
                words.append(flag.text if value else f"--no-{flag.text[2:]}")
                continue
            value = self.folder.name(value) if flag.kind is Path else value
            text = f"{value:.10g}" if isinstance(value, float) else str(value)
            words += [f"{flag.text}={text}"] if text.startswith("-") else [flag.text, text]
        return words

    def output_name(self, ending: str) -> str:
        """A suggestion, named after what is open."""
        return f"results/{Path(self.source or 'new').name.split('.')[0] or 'study'}_{ending}"
