"""Long work: the real command, in a process of its own. Jobs belong to the app, so a reloaded page finds them."""

import os
import re
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from varsfusi.app.names import job_title

_LOG_LINES = 400


class Step(NamedTuple):
    """What a finished job offers to do next."""

    label: str
    address: str
    """The address of the page to go to."""
    prepare: Callable[[], object] = lambda: None


class Job:
    def __init__(
        self,
        arguments: list[str],
        folder: Path,
        on_success: Callable[[], object] | None = None,
        steps: Sequence[Step] = (),
    ) -> None:
        self.steps = steps
        self.folder = folder
        self.title = job_title(arguments[0])
        self.arguments = arguments
        self.state = "running"
        self.progress = 0.0
        self.lines: deque[str] = deque(maxlen=_LOG_LINES)
        self.warnings: list[str] = []
        self.report: str | None = None
        """Its page, which a command that fails in part writes too."""
        self._cancelled = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "varsfusi", *arguments],  # -P: no file in the folder is imported
            cwd=folder,
            env=os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        threading.Thread(target=self._follow, args=(on_success,), daemon=True).start()

    def _follow(self, on_success: Callable[[], object] | None) -> None:
        with self._process as process:
            for line in process.stdout or ():
                self._read(line.rstrip())
        if process.returncode == 0 and on_success is not None:
            on_success()
        if process.returncode == 0:
            self.state = "done"
        else:
            self.state = "cancelled" if self._cancelled else "failed"

    def _read(self, line: str) -> None:
        """Warnings and the report are noted at once, since a long log loses its start."""
        self.lines.append(line)
        if match := re.match(r"[\w-]+ (\d+)/(\d+)", line):
            self.progress = int(match[1]) / max(1, int(match[2]))
        elif (match := re.match("Warning: (.*)", line)) and match[1] not in self.warnings:
            self.warnings.append(match[1])
        elif match := re.match("The report is (.*)", line):
            self.report = match[1]

    @property
    def log(self) -> str:
        """What it printed, in its own words."""
        return "\n".join(list(self.lines)).strip()

    @property
    def error(self) -> str:
        """The command's last message."""
        if self.state != "failed":
            return ""
        _, found, message = f"\n{self.log}".rpartition("\nError: ")
        return f"Error: {message}" if found else "The command stopped; see its log."

    def users_texts(self, message: str) -> list[str]:
        """The values that it was given, and the files that lines of `message` begin by naming."""
        given = [word for before, word in pairwise(self.arguments) if before != "--method"]
        values = [word.split("=", 1)[-1].strip("'") for word in given if not re.fullmatch("--?[a-z-]+", word)]
        heads = [head for line in message.splitlines() for head in line.split(": ")[:-1]]
        # Path.exists raises for a head that is too long to be a name.
        return values + [head for head in heads if os.path.lexists(self.folder / head)]

    def cancel(self) -> None:
        self._cancelled = True
        self._process.terminate()
