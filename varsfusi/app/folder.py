"""The one folder that the app reads and writes."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from varsfusi.analysis.study.map_view import INDEX
from varsfusi.errors import InputError
from varsfusi.io.bids import inherited, sidecar_path
from varsfusi.io.blocks import natural_key
from varsfusi.io.events import find_events
from varsfusi.io.known_formats import IQ_SUFFIXES as SUFFIXES

_MAX_ENTRIES = 50_000
_MAX_CHOICES = 2000
_MANY_FILES = 8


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
            own = [sidecar_path(path), find_events(path), *inherited(path, "pwd.json")]
            parameters = [
                item for item in path.parent.iterdir() if re.search("(parameters|_seq).mat$", item.name, re.I)
            ]
            for item in filter(None, own + parameters):
                self._confine(item)
        for folder, folders, files in os.walk(path):
            for item in (Path(folder, entry) for entry in folders + files):
                if item.is_symlink():
                    self._confine(item)
        return path

    def name(self, path: str | Path) -> str:
        """For a command that runs in the folder. It never reads as a flag, a home folder or a method's name."""
        name = self.path(path).relative_to(self.root).as_posix()
        return f"./{name}" if re.fullmatch(r"[-~].*", name, re.DOTALL) else name

    def listing(self) -> dict[str, list[str]]:
        """What it holds, by use: `data`, `images`, `tables`, `weights`, `pipelines`, `analyses` and `reports`."""
        found: dict[str, list[str]] = defaultdict(list)
        seen = 0
        for place, folders, files in os.walk(self.root):
            here = Path(place).relative_to(self.root)
            folders[:] = [
                name for name in folders if not name.startswith((".", "__")) and seen < _MAX_ENTRIES
            ]
            files = [
                name for name in files if not name.startswith(".") and not Path(place, name).is_symlink()
            ]
            seen += len(folders) + len(files)
            if "zarr.json" in files or "pyvenv.cfg" in files:
                found["data"] += [here.as_posix()] * ("zarr.json" in files)
                folders.clear()
                continue
            if Path(place, INDEX).is_file():
                found["analyses"].append(here.as_posix())
            made = any(here.is_relative_to(own) for own in found["analyses"]) or "report.html" in files
            files = [name for name in files if not name.endswith("_truth.npz")]
            arrays = [name for name in files if Path(name).suffix.lower() in SUFFIXES]
            series = [name for name in files if name.lower().endswith((".nii", ".nii.gz", ".scan"))]
            study = any(name.startswith("sub-") for name in folders)
            blocks = len(arrays) > 1 or sum("slice" in name.lower() for name in series) > 1
            own = {
                "data": []
                if made
                else [""] * (study or blocks)
                + series
                + arrays * (len(arrays) <= _MANY_FILES or not here.parts),
                "images": [name for name in series if "_statmap" not in name]
                + [n for n in files if n == "anatomy.npz"],
                "tables": [name for name in files if name.lower().endswith((".tsv", ".csv", ".xlsx"))],
                "weights": [name for name in files if name.lower().endswith(".safetensors")],
                "pipelines": [name for name in files if name.lower().endswith((".yaml", ".yml"))],
                "reports": [name for name in files if name == "report.html"],
            }
            for use, names in own.items():
                found[use] += [(here / name).as_posix() for name in names]
        ordered = {
            use: sorted(names, key=lambda name: [natural_key(Path(part)) for part in name.split("/")])
            for use, names in found.items()
        }
        return defaultdict(list, {use: names[:_MAX_CHOICES] for use, names in ordered.items()})
