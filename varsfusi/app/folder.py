"""The one folder that the app reads and writes."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from varsfusi.errors import InputError
from varsfusi.io.bids import inherited, sidecar_path
from varsfusi.io.events import find_events


@dataclass
class Folder:
    root: Path

    def __post_init__(self) -> None:
        if not self.root.expanduser().is_dir():
            raise InputError("is not a folder", "Check the path.", self.root)
        self.root = self.root.expanduser().resolve()

    def _confine(self, path: Path) -> None:
        if not Path(os.path.realpath(path)).is_relative_to(self.root):
            raise InputError(
                "leads outside the app's folder", "Start the app in a folder that holds it.", path
            )

    def path(self, name: str | Path | None) -> Path:
        """Where `name` is. It is refused if it, a link in it, or a file that is read with it leads outside."""
        if not name or "\0" in str(name):
            raise InputError("a file or folder is missing", "Choose or type one.")
        self._confine(path := Path(os.path.normpath(self.root / name)))
        if path.is_file():
            companions = [sidecar_path(path), find_events(path), *inherited(path, "pwd.json")]
            companions += [path.with_suffix(ending) for ending in (".raw", ".hraw")]
            parameters = [
                item for item in path.parent.iterdir() if re.search("(parameters|_seq).mat$", item.name, re.I)
            ]
            for item in filter(None, companions + parameters):
                self._confine(item)
        for folder, folders, files in os.walk(path):
            for item in (Path(folder, entry) for entry in folders + files):
                if item.is_symlink():
                    self._confine(item)
        return path

    def name(self, path: str | Path) -> str:
        """The path as an argument of a command that runs in the folder.

        It never reads as a flag, a home folder or a method's name.
        """
        name = self.path(path).relative_to(self.root).as_posix()
        return f"./{name}" if re.fullmatch(r"[-~].*", name, re.DOTALL) else name
