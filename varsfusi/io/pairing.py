"""Find the Doppler files that belong to a recording's files, by their names and numbers."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from varsfusi.errors import InputError, NoIqError, first_few
from varsfusi.io.axes import ReadOptions
from varsfusi.io.bids import stem
from varsfusi.io.doppler_images import is_reconstruction
from varsfusi.io.doppler_names import (
    Label,
    is_doppler_folder,
    label,
    label_of,
    says_doppler,
    says_iq,
    says_other_image,
)
from varsfusi.io.folders import file_groups, read_recording, visible
from varsfusi.io.recording import Recording

_ENDINGS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".pt", ".nii", ".nii.gz")
_MIRRORED_LEVELS = 4  # iq/animal/session/run

Pairs = dict[Path, list[int]]
"""For each file, the blocks whose data it holds, in its own order."""


def blocks_by_file(recording: Recording) -> Pairs:
    """The recording's own files, without those that are missing or wholly damaged."""
    files = defaultdict(list)
    for block, path in enumerate(recording.block_paths or [recording.path] * len(recording)):
        if path is not None:
            files[path.absolute()].append(block)
    return {path: blocks for path, blocks in files.items() if not recording.faults.keys() >= set(blocks)}


def _listed(folder: Path) -> list[Path]:
    """A folder above the data need not be readable."""
    try:
        return visible(folder)
    except OSError:
        return []


def _data_files(folder: Path) -> list[Path]:
    return [path for path in _listed(folder) if path.name.lower().endswith(_ENDINGS) and path.is_file()]


def _holds_iq(path: Path, if_unreadable: bool = False) -> bool:
    """A file that cannot be read may be IQ that needs the user's options, or a damaged Doppler file."""
    try:
        read_recording(path, ReadOptions())
    except InputError as error:
        return if_unreadable and not isinstance(error, NoIqError)
    return True


def _without(parts: Label, place: int) -> Label:
    return parts[:place] + parts[place + 1 :]


def _names(paths: Sequence[Path]) -> str:
    return first_few([path.name for path in paths], 3)


def _only(paths: list[Path]) -> Path:
    if len(paths) > 1:
        raise InputError(
            f"{_names(paths)} could each be the Doppler images of the same IQ",
            "Keep one of them there, or choose with data.doppler=PATH.",
            paths[0].parent,
        )
    return paths[0]


@dataclass
class _Matcher:
    """Matches Doppler files to one recording."""

    recording: Recording
    files: Pairs

    def __post_init__(self) -> None:
        self.folder = next(iter(self.files)).parent
        self.labels = {path: label_of(path) for path in self.files}
        self.counter = self._counter()

    def _counter(self) -> int | None:
        """Where the block's number stands in the labels, if they differ in nothing else."""
        labels = list(self.labels.values())
        if len({len(parts) for parts in labels}) != 1:
            return None
        varying = [place for place, column in enumerate(zip(*labels, strict=True)) if len(set(column)) > 1]
        is_number = len(varying) == 1 and all(isinstance(parts[varying[0]], int) for parts in labels)
        return varying[0] if is_number else None

    @property
    def own_label(self) -> Label:
        """What the files' labels share."""
        first = next(iter(self.labels.values()))
        if self.counter is not None:
            return _without(first, self.counter)
        return first if len(self.files) == 1 else label_of(self.folder)

    def other_iq(self) -> list[Path]:
        """The files of other recordings in the same folder."""
        others = []
        for group in file_groups(self.folder):
            paths = [path for path in group if path not in self.files]
            if paths and _holds_iq(paths[0], if_unreadable=not says_doppler(stem(paths[0]))):
                others += paths
        return others

    def _numbered(self, candidates: list[Path], owner: Label) -> dict[int, Path]:
        """The files whose label is `owner` and a number."""
        is_like_iq = self.counter is not None and owner == self.own_label
        place = self.counter if is_like_iq and self.counter is not None else len(owner)
        found = defaultdict(list)
        for path in candidates:
            parts = label_of(path)
            if (
                len(parts) > place
                and _without(parts, place) == owner
                and isinstance(number := parts[place], int)
            ):
                found[number].append(path)
        return {number: _only(found[number]) for number in sorted(found)}

    def _by_number(self, numbered: dict[int, Path]) -> Pairs:
        paths = list(numbered.values())
        if self.counter is None and (len(self.files) > 1 or len(self.recording) == 1):
            raise InputError(
                f"the numbers of {_names(paths)} are not those of {_names(list(self.files))}",
                "Name each Doppler file after its block's, as block_001_dop.npy for block_001.npy.",
                paths[0].parent,
            )
        if self.counter is None:  # the blocks of one file count from 0 or 1
            wanted = {min(*numbered, 1) + block: [block] for block in range(len(self.recording))}
        else:
            wanted = {int(self.labels[path][self.counter]): blocks for path, blocks in self.files.items()}
        spare = numbered.keys() - wanted.keys()
        if not wanted.keys() <= numbered.keys() or len(spare) > len(self.recording.faults):
            missing = [str(number) for number in wanted if number not in numbered]
            causes = [f"there is no image for number {first_few(missing)}"] if missing else []
            causes += (
                [f"there is no block for {_names([numbered[n] for n in sorted(spare)])}"] if spare else []
            )
            raise InputError(
                f"{len(paths)} Doppler file(s), {paths[0].name} to {paths[-1].name}, do not fit the "
                f"{len(self.recording)} block(s) of {self.recording.name}: {', and '.join(causes)}",
                "Give each block one image with the block's number.",
                paths[0].parent,
            )
        return {numbered[number]: blocks for number, blocks in wanted.items()}

    def _by_name(self, candidates: list[Path]) -> Pairs:
        """Pair files by their names, when no single number tells them apart."""
        by_label = defaultdict(list)
        for path in candidates:
            by_label[label_of(path)].append(path)
        unpaired = [path for path in self.files if self.labels[path] not in by_label]
        if len(unpaired) == len(self.files) or len(set(self.labels.values())) < len(self.files):
            return {}
        if unpaired:
            raise InputError(
                f"only some blocks have a Doppler file: there is none for {_names(unpaired)}",
                "Give each block its image.",
                self.folder,
            )
        return {_only(by_label[self.labels[path]]): blocks for path, blocks in self.files.items()}

    def series(self, candidates: list[Path], owner: Label) -> Pairs:
        paths = [path for path in candidates if label_of(path) == owner]
        return {_only(paths): list(range(len(self.recording)))} if paths else {}

    def match(self, candidates: list[Path], is_shared: bool = True) -> Pairs:
        """`is_shared` says that the candidates may belong to any recording in this one's folder."""
        candidates = [path for path in candidates if path not in self.files]
        if not candidates:
            return {}
        others = self.other_iq()
        taken = {label_of(path) for path in others} - set(self.labels.values()) if is_shared else set()
        candidates = [path for path in candidates if label_of(path) not in taken]
        if self.counter is None and (pairs := self._by_name(candidates)):
            return pairs
        for owner in dict.fromkeys([self.own_label, label_of(self.folder), ()]):
            numbered = self._numbered(candidates, owner)
            series = self.series(candidates, owner)
            if (numbered or series) and owner != self.own_label and others and is_shared:
                raise InputError(
                    f"could belong to {next(iter(self.files)).name} or to {others[0].name}",
                    "Name Doppler files after their IQ, as run1_dop.npy for run1.npy.",
                    next(iter(series or numbered.values())),
                )
            if numbered or series:
                return self._by_number(numbered) if numbered else series
        return {}


def _doppler_folders(folder: Path) -> list[Path]:
    """`run/dop` and `run_dop` for `run`; `dop` for `iq`; `dop/mouse1` for `iq/mouse1`."""
    found = [item for item in _listed(folder) if is_doppler_folder(item.name) and not label(item.name)]
    for level in [folder, *folder.parents][:_MIRRORED_LEVELS]:
        if level == folder or says_iq(level.name):
            found += [
                sibling / folder.relative_to(level)
                for sibling in _listed(level.parent)
                if sibling != level
                and is_doppler_folder(sibling.name)
                and label(sibling.name) == label(level.name)
            ]
    return [item for item in found if item.is_dir()]


def _usable(paths: list[Path]) -> list[Path]:
    return [path for path in paths if not is_reconstruction(path)]


def _doppler_named(folder: Path) -> list[Path]:
    return [path for path in _data_files(folder) if says_doppler(stem(path))]


def _without_iq(paths: list[Path]) -> list[Path]:
    """A folder or a file that is called Doppler may well hold IQ. One file speaks for those named like it."""
    kinds = defaultdict(list)
    for path in paths:
        kinds[path.parent, "".join(letter for letter in path.name if not letter.isdigit())].append(path)
    return [path for kind in kinds.values() if not _holds_iq(kind[0]) for path in kind]


def files_beside(recording: Recording) -> Pairs:
    """The Doppler files that lie with a recording; none if there are none."""
    if not (files := blocks_by_file(recording)):
        return {}
    matcher = _Matcher(recording, files)
    folder = matcher.folder
    folders = _doppler_folders(matcher.folder)
    nearby = _doppler_named(folder) + [path for item in folders for path in _data_files(item)]
    candidates = _usable(_without_iq([path for path in nearby if path not in files]))
    if pairs := matcher.match(candidates):
        return pairs
    # A series that is named after the folder lies beside that folder, or beside its mirror image.
    above = _doppler_named(folder.parent)
    above += [path for item in _doppler_folders(folder.parent) for path in _data_files(item)]
    above = _usable(_without_iq([path for path in above if label_of(path) == label_of(folder)]))
    unpaired = [path for path in candidates if not says_other_image(stem(path))]
    if not (above or unpaired) or matcher.other_iq():
        return {}
    if not above:
        warnings.warn(
            f"{recording.name}: {_names(unpaired)} may hold Doppler images, and cannot be paired with its blocks "
            "by name. To train on them, name them after the IQ, or set data.doppler=PATH.",
            stacklevel=2,
        )
    return matcher.series(above, label_of(folder))


def _refuse_shared_folder(matcher: _Matcher, doppler: Path) -> None:
    """Recordings in sibling folders often have the same file names, and would all get the same images."""
    folder = matcher.folder
    first = next(iter(matcher.files))
    if label_of(doppler) == label_of(folder) or doppler.is_relative_to(folder):
        return
    for sibling in _listed(folder.parent):
        if (
            sibling not in (folder, doppler)
            and (sibling / first.name).is_file()
            and _holds_iq(sibling / first.name, if_unreadable=True)
        ):
            raise InputError(
                f"its images could belong to {folder.name} or to {sibling.name}",
                f"Put them in {doppler / matcher.recording.name}.",
                doppler,
            )


def files_under(doppler: Path, recording: Recording) -> Pairs:
    """The recording's Doppler files in a folder that mirrors the recordings' names; none if there are none."""
    doppler = doppler.absolute()
    matcher = _Matcher(
        recording, blocks_by_file(recording) or {Path(recording.name): list(range(len(recording)))}
    )
    parts = Path(recording.name).parts
    without_iq_folder = tuple(part for part in parts if label(part) or not says_iq(part))
    for name in dict.fromkeys([parts, without_iq_folder]):
        mirror = doppler.joinpath(*name)
        if pairs := matcher.match(_without_iq(_data_files(mirror)), is_shared=False):
            return pairs
        candidates = _without_iq(_data_files(mirror.parent)) if name else []
        is_folder = bool(name) and name[-1] == matcher.folder.name
        if is_folder and (pairs := matcher.series(candidates, label(name[-1]))):
            return pairs
        if (len(name) == 1 or not is_folder) and (pairs := matcher.match(candidates)):
            if is_folder:
                _refuse_shared_folder(matcher, doppler)
            return pairs
    return {}
