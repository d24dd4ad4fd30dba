"""What the app's folder holds, sorted by what each thing is good for."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from varsfusi.analysis.study.map_view import INDEX
from varsfusi.app.folder import Folder
from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.blocks import natural_key
from varsfusi.io.known_formats import IQ_SUFFIXES
from varsfusi.io.recording import Recording
from varsfusi.series.opening import open_any

RECORDING = "IQ recording"
BLOCKS = "folder of IQ"
SERIES = "Doppler series"
STUDY = "study"
SLICES = "slices"
UNKNOWN = "IQ or series"
EVENTS = "events"
TABLE = "table"
MASK = "mask or labels"
IMAGE = "image"
WEIGHTS = "weights"
PIPELINE = "pipeline"
ANALYSIS = "analysis"
REPORT = "report"
BRAIN_POSITION = "brain position"
OF_IQ = (RECORDING, BLOCKS, UNKNOWN)
OF_SERIES = (SERIES, UNKNOWN)

_MAX_ENTRIES = 50_000
_MAX_CHOICES = 2000
_MANY_FILES = 8  # more arrays than this in a folder are its blocks
_MOST_OPENED = 40
_LARGEST_OPENED_BYTES = 1 << 26
_BY_ENDING = {
    (
        "_truth.npz",
        "_timeseries.tsv",
        "participants.tsv",
        "_dseg.tsv",
        "_statmap.nii.gz",
        "_vel.nii.gz",
        "rig.yaml",
        "rig.yml",
    ): None,
    (
        "anatomy.npz",
        "_stat-mean_pwd.nii.gz",
        "template_pwd.nii.gz",
        "_reference.nii.gz",
        "_angio.nii.gz",
    ): IMAGE,
    ("mask.nii", "mask.nii.gz", "_dseg.nii", "_dseg.nii.gz"): MASK,
    (".nii", ".nii.gz", ".scan"): SERIES,
    ("events.tsv",): EVENTS,
    (".tsv", ".csv", ".xlsx"): TABLE,
    (".safetensors", ".ckpt"): WEIGHTS,
    (".yaml", ".yml"): PIPELINE,
    (".bps",): BRAIN_POSITION,
    ("report.html",): REPORT,
    IQ_SUFFIXES: UNKNOWN,
}
"""The first ending that fits decides."""
_AMONG_RESULTS = (IMAGE, WEIGHTS, REPORT)
_SIGNS_OF_RESULTS = {"report.html", "identity.json"}


def _file_kind(name: str) -> str | None:
    return next((kind for endings, kind in _BY_ENDING.items() if name.lower().endswith(endings)), None)


def _folder_kind(folders: list[str], kinds: dict[str, str | None]) -> str | None:
    if any(name.startswith("sub-") for name in folders):
        return STUDY
    if sum(kind == SERIES and "slice" in name.lower() for name, kind in kinds.items()) > 1:
        return SLICES
    return BLOCKS if list(kinds.values()).count(UNKNOWN) > 1 else None


def _walk(root: Path) -> Iterator[tuple[Path, str]]:
    seen = 0
    results = list[Path]()
    for place, folders, files in os.walk(root):
        here = Path(place).relative_to(root)
        folders[:] = [name for name in folders if not name.startswith((".", "__")) and seen < _MAX_ENTRIES]
        files = [name for name in files if not name.startswith(".") and not Path(place, name).is_symlink()]
        seen += len(folders) + len(files)
        if "zarr.json" in files:
            yield here, UNKNOWN
        if "zarr.json" in files or "pyvenv.cfg" in files:
            folders.clear()
            continue
        if is_analysis := Path(place, INDEX).is_file():
            yield here, ANALYSIS
        if here.parts and (is_analysis or _SIGNS_OF_RESULTS & set(files)):
            results.append(here)
        is_result = any(here.is_relative_to(folder) for folder in results)
        kinds = {name: _file_kind(name) for name in files}
        if not is_result and (whole := _folder_kind(folders, kinds)):
            yield here, whole
        has_many_blocks = bool(here.parts) and list(kinds.values()).count(UNKNOWN) > _MANY_FILES
        for name, kind in kinds.items():
            is_hidden = (is_result and kind not in _AMONG_RESULTS) or (has_many_blocks and kind == UNKNOWN)
            if kind is not None and not is_hidden:
                yield here / name, kind


@lru_cache(maxsize=1000)
def _content_kind(path: Path, changed_ns: int) -> str:
    try:
        with warnings.catch_warnings(action="ignore"):
            first = open_any(path, ReadOptions())[0]
    except (InputError, OSError):
        return UNKNOWN
    return RECORDING if isinstance(first, Recording) else SERIES


class Listing:
    def __init__(self, folder: Folder) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)
        opened = 0
        for path, kind in sorted(_walk(folder.root), key=lambda entry: natural_key(entry[0])):
            if kind == UNKNOWN and opened < _MOST_OPENED:
                kind = self._looked_into(folder, path)
                opened = opened + 1
            self._names[kind].append(path.as_posix())

    @staticmethod
    def _looked_into(folder: Folder, name: Path) -> str:
        """An array's ending does not tell IQ from images. Opening tells, and is quick for lazy or small files."""
        try:
            status = (path := folder.path(name)).stat()
        except (InputError, OSError):
            return UNKNOWN
        is_quick = status.st_size <= _LARGEST_OPENED_BYTES or path.suffix.lower() in (".h5", ".hdf5", ".raw")
        return _content_kind(path, status.st_mtime_ns) if is_quick else UNKNOWN

    def names(self, *kinds: str) -> list[str]:
        names = [name for kind in kinds for name in self._names[kind]]
        return sorted(names, key=lambda name: [natural_key(Path(part)) for part in name.split("/")])[
            :_MAX_CHOICES
        ]

    def described(self, *kinds: str) -> dict[str, str]:
        """The entries of a menu: each name, labelled with what it is."""
        what = {name: kind for kind in kinds for name in self._names[kind]}
        return {
            name: f"{'this folder' if name == '.' else name} ({what[name]})" for name in self.names(*kinds)
        }
