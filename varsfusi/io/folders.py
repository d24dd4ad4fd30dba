"""The recordings in a folder: which files belong together, and which are passed over."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from varsfusi.errors import InputError, NoIqError, NoSingleRecordingError, RealValuesError, blame, first_few
from varsfusi.io.axes import ReadOptions
from varsfusi.io.blocks import join_files, natural_key
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.doppler_names import is_doppler_folder, says_doppler
from varsfusi.io.formats import appended_raw, caltech, named_arrays, store
from varsfusi.io.known_formats import IQ_SUFFIXES, format_of, format_of_parts
from varsfusi.io.recording import Recording
from varsfusi.io.rig import LAYOUT, find_rig, in_words

_MAX_FOLDER_DEPTH = 6
_SMALL_SHARE = 0.05  # of the IQ's size, below which an unreadable file is taken for notes
_BARE_ARRAYS = (named_arrays.FORMAT, caltech.TORCH_FORMAT, appended_raw.FORMAT)
"""The formats that take a rig's layout. The others state their own."""


class _Group(NamedTuple):
    """Files whose names differ only in their numbers."""

    paths: list[Path]
    recording: Recording

    @property
    def is_one_recording(self) -> bool:
        """Parts are, and so are files of one block each. Longer files are each a recording."""
        sound_blocks = len(self.recording) - len(self.recording.faults)
        are_blocks = len(self.paths) > 1 and sound_blocks <= len(self.paths)
        return are_blocks or format_of_parts(self.paths) is not None


def visible(folder: Path) -> list[Path]:
    """A folder's entries in natural order, without hidden ones and Excel's locks."""
    return sorted(
        (item for item in folder.iterdir() if not item.name.startswith((".", "~$"))), key=natural_key
    )


def file_groups(folder: Path) -> list[list[Path]]:
    """A folder's data files, grouped by their names without the numbers; the largest group first."""
    groups = defaultdict(list)
    entries = visible(folder)
    has_headers = any(path.suffix.lower() == ".hraw" for path in entries)
    suffixes = set(IQ_SUFFIXES) - (set() if has_headers else {".raw"})  # cameras write .raw files too
    for path in entries:
        if path.suffix.lower() in suffixes and path.is_file():
            # In the Caltech cache, the other numbers of a name tell mice and runs apart.
            is_cached = re.match(r"Mouse_.*fUS_block_[0-9]", path.name)
            counter = r"(?<=fus_block_)[0-9]+" if is_cached else r"[0-9]+"
            groups[re.sub(counter, "#", path.name.casefold())].append(path)
    return sorted(groups.values(), key=lambda group: -len(group))


def _rigs_layout(file: DataFile, known: Format) -> dict[str, Any]:
    """What the rig says of this file's layout, and the user does not."""
    if file.options.rig is None or known not in _BARE_ARRAYS:
        return {}
    layout = file.options.rig.of(LAYOUT)
    if file.container == "NumPy":  # its one array has no name
        layout.pop("variable", None)
    return {name: value for name, value in layout.items() if getattr(file.options, name) is None}


def _refuse_without_iq(file: DataFile, read: Callable[[DataFile], Recording]) -> None:
    """Doppler images and parameters are told apart as they are without a rig."""
    try:
        read(file)
    except InputError as error:
        if isinstance(error, NoIqError):
            raise


def _read_laid_out(
    file: DataFile, read: Callable[[DataFile], Recording], layout: dict[str, Any]
) -> Recording:
    assert file.options.rig is not None
    origin = f"The layout is that in {file.options.rig.path}: {in_words(layout)}."
    try:
        recording = read(DataFile(file.path, replace(file.options, **layout)))
    except InputError as error:
        if isinstance(error, NoIqError):
            _refuse_without_iq(file, read)
        raise type(error)(error.cause, f"{error.remedy} {origin}".lstrip(), error.path) from error
    recording.assumptions.append(origin)
    return recording


def read_recording(path: Path, options: ReadOptions) -> Recording:
    """The one recording in a file or a folder."""
    file = DataFile(path, options)
    with blame(path):
        if (known := format_of(file)) is None:
            return _read_folder(path, options)
        if known.read_iq is None:
            raise RealValuesError(
                "holds real Doppler images, and complex IQ is needed", "Give the IQ they were made from."
            )
        layout = _rigs_layout(file, known)
        return _read_laid_out(file, known.read_iq, layout) if layout else known.read_iq(file)


def _read_group(folder: Path, paths: list[Path], options: ReadOptions) -> Recording:
    if (known := format_of_parts(paths)) is not None and known.read_parts is not None:
        return known.read_parts(folder, paths)
    if len(paths) == 1:
        return read_recording(paths[0], options)

    def read_part(path: Path) -> Recording:
        nonlocal options
        part = read_recording(path, options)
        options = replace(options, sibling_frames=options.sibling_frames or part.block_frames)
        return part

    return join_files(folder, paths, read_part)


def _total_bytes(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths)


def _iq_groups(folder: Path, options: ReadOptions) -> list[_Group]:
    """The groups of files that hold IQ. Others, such as parameters, are passed over."""
    groups, failures = [], []
    for paths in file_groups(folder):
        try:
            with blame(folder):
                groups.append(_Group(paths, _read_group(folder, paths, options)))
        except InputError as error:
            failures.append((paths, error))
    for paths, failure in sorted(failures, key=lambda failed: -_total_bytes(failed[0])):
        if not groups:
            raise failure
        # Damaged IQ must not pass for a parameter file: only what is sound and not IQ, or small, is left out.
        is_small = 0 < _total_bytes(paths) < _SMALL_SHARE * min(_total_bytes(group.paths) for group in groups)
        if not (is_small or isinstance(failure, NoIqError)):
            raise failure
        for group in groups:
            group.recording.assumptions.append(f"{paths[0].name} holds no IQ, and is left out.")
    return groups


def _join_unnumbered(folder: Path, groups: list[_Group], options: ReadOptions) -> Recording:
    """Files such as baseline and stimulus may well be two recordings, and the alphabet is not their order."""
    paths = sorted((group.paths[0] for group in groups), key=natural_key)
    if any(len(group.recording) > 1 for group in groups):
        warnings.warn(
            f"{first_few([path.name for path in paths])} are joined into one recording, in this order and with "
            "no pause. If each is a recording, give one file at a time.",
            stacklevel=1,
        )
    return join_files(folder, paths, partial(read_recording, options=options))


def _read_folder(folder: Path, options: ReadOptions) -> Recording:
    groups = _iq_groups(folder, options)
    if not groups:
        inner = [item.name for item in visible(folder) if item.is_dir()]
        remedy = (
            f"Give one of its folders, such as {inner[0]}."
            if inner
            else "docs/formats.md lists what is read."
        )
        raise NoSingleRecordingError("holds no IQ files", remedy, folder)
    if len(groups) == 1:
        return groups[0].recording
    firsts = [group.paths[0] for group in groups]
    if all(len(group.paths) == 1 for group in groups):
        return _join_unnumbered(folder, groups, options)
    raise NoSingleRecordingError(
        f"holds several sets of IQ files, starting with {first_few([path.name for path in firsts])}",
        "Give each its own folder.",
        folder,
    )


def _is_store(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5") and store.FORMAT.recognises(DataFile(path))


def _holds_doppler(folder: Path, name: str) -> bool:
    """Whether a folder of real arrays under the root says that they are images. Others may be IQ saved wrongly."""
    are_named = all(says_doppler(paths[0].stem) for paths in file_groups(folder))
    return bool(name) and (is_doppler_folder(name) or are_named)


def _recordings_in_folder(folder: Path, name: str, options: ReadOptions) -> list[Recording]:
    may_descend = name.count("/") < _MAX_FOLDER_DEPTH
    inner = [item for item in visible(folder) if may_descend and item.is_dir()]
    stores = [path for paths in file_groups(folder) for path in paths if _is_store(path)]
    try:
        groups = [] if stores else _iq_groups(folder, options)
    except NoIqError as error:
        if not inner and not (isinstance(error, RealValuesError) and _holds_doppler(folder, name)):
            raise
        groups = []
    recordings = []
    for group in groups:
        if group.is_one_recording:
            group_name = name if len(groups) == 1 else f"{name}/{group.paths[0].stem}".lstrip("/")
            recordings.append(replace(group.recording, name=group_name or folder.resolve().name))
        else:
            inner += group.paths
    for item in sorted(inner + stores, key=natural_key):
        item_name = item.name if item.is_dir() else item.stem
        recordings += read_recordings(item, options, f"{name}/{item_name}".lstrip("/"))
    return recordings


def read_recordings(path: Path, options: ReadOptions, name: str = "") -> list[Recording]:
    """All recordings at or under `path`, named by their place under the root, in which `path` is `name`."""
    options = replace(options, rig=find_rig(path))
    file = DataFile(path, options)
    with blame(path):
        known = format_of(file)
        if known is None:
            return _recordings_in_folder(path, name, options)
        if known.read_recordings is None:
            return [replace(read_recording(path, options), name=name or path.stem)]
        stored = known.read_recordings(file)
    if not name:
        return list(stored)
    return [replace(item, name=name if len(stored) == 1 else f"{name}/{item.name}") for item in stored]
