"""Long work: the real command, in a process of its own. Jobs belong to the app, so a reloaded page finds them."""

import os
import re
import shlex
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

_LOG_LINES = 400
_ERROR = re.compile(r"^Error: .*", re.DOTALL | re.MULTILINE)


def command_line(arguments: list[str]) -> str:
    """As it would be typed in the app's folder."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["varsfusi", *arguments])


class Step(NamedTuple):
    """What a finished job offers to do next."""

    label: str
    address: str
    """Of the page to go to."""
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
        self.arguments, self.state, self.progress = arguments, "running", 0.0
        self.lines: deque[str] = deque(maxlen=_LOG_LINES)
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
                self.lines.append(line.rstrip())
                if match := re.match(r"[\w-]+ (\d+)/(\d+)", line):
                    self.progress = int(match[1]) / max(1, int(match[2]))
        if process.returncode == 0 and on_success is not None:
            on_success()
        self.state = "done" if process.returncode == 0 else "cancelled" if self._cancelled else "failed"

    @property
    def _printed(self) -> str:
        return "\n".join(list(self.lines))

    @property
    def log(self) -> str:
        """What it printed, up to its error."""
        return _ERROR.sub("", self._printed).strip()

    @property
    def error(self) -> str:
        """The command's own message."""
        if self.state != "failed":
            return ""
        message = _ERROR.search(self._printed)
        return message[0] if message else "The command stopped; see its log."

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(re.findall(r"^Warning: (.*)", self.log, re.MULTILINE)))

    @property
    def report(self) -> str | None:
        found = re.search(r"^The report is (.*)", self.log, re.MULTILINE)
        return found[1] if found else None

    def cancel(self) -> None:
        self._cancelled = True
        self._process.terminate()
