"""The prepared store: IQ blocks and their reference images, of one or more recordings, in one HDF5 file.

docs/formats.md gives the layout, and `io/preparing.py` writes it.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from varsfusi.errors import InputError, NoSingleRecordingError, blame, first_few
from varsfusi.io.atomic import check_format_version
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.hdf5 import Hdf5Array, open_hdf5, small
from varsfusi.io.recording import Acquisition, Recording

MARK = "varsfusi-store"
FORMAT_VERSION = 2
"""Version 2 adds `motion_compensation`. A store without it is written as version 1, which every release opens."""


@dataclass(eq=False, kw_only=True, repr=False)
class StoredRecording(Recording):
    """A recording that comes with its references."""

    clutter_rank: int
    references: Hdf5Array
    motion_compensation: bool = False

    def reference(self, index: int) -> np.ndarray:
        return self.references[(slice(index, index + 1),)][0]


def _recording(path: Path, group: h5py.Group) -> StoredRecording:
    iq, blocks = Hdf5Array(path, group["iq"]), small(group["blocks"])
    count = int((blocks >= 0).sum())
    onsets = small(group["onsets_s"])[blocks[:count]] if "onsets_s" in group else None
    left_out = sorted(set(range(len(blocks))) - set(blocks.tolist()))
    compensated = bool(group.attrs.get("motion_compensation", False))
    return StoredRecording(
        reader=lambda index, frames: iq[slice(index, index + 1), frames][0],
        block_count=count,
        block_shape=iq.shape[1:],
        acquisition=Acquisition(**json.loads(group.attrs["acquisition"])),
        name=str(group.attrs["name"]),
        format="varsfusi store",
        path=path,
        details={"clutter rank": str(group.attrs["clutter_rank"])}
        | ({"references": "with motion compensation"} if compensated else {})
        | ({"blocks left out": ", ".join(map(str, left_out))} if left_out else {}),
        block_onsets_s=None if onsets is None else onsets.tolist(),
        clutter_rank=int(group.attrs["clutter_rank"]),
        references=Hdf5Array(path, group["reference"]),
        motion_compensation=compensated,
    )


def _read_all(file: DataFile) -> list[StoredRecording]:
    """Those that the options choose."""
    with blame(file.path), open_hdf5(file.path) as content:
        check_format_version(int(content.attrs["format_version"]), FORMAT_VERSION)
        groups = content["recordings"]
        recordings = [_recording(file.path, groups[str(index)]) for index in range(len(groups))]
    chosen = [recording for recording in recordings if file.options.variable in (None, recording.name)]
    if not chosen:
        raise InputError(
            f"has no recording {file.options.variable!r}; it holds {_names(recordings)}",
            "Check --variable.",
            file.path,
        )
    if file.options.block_frames not in (None, *(recording.block_frames for recording in chosen)):
        raise InputError(
            f"has blocks of {chosen[0].block_frames} frames", "Leave out --block-frames.", file.path
        )
    return chosen


def _names(recordings: Sequence[Recording]) -> str:
    return first_few([recording.name for recording in recordings])


def _read_one(file: DataFile) -> Recording:
    if len(recordings := _read_all(file)) > 1:
        raise NoSingleRecordingError(
            f"holds several recordings: {_names(recordings)}", "Choose one with --variable."
        )
    return recordings[0]


FORMAT: Format = Format(
    lambda file: f"format={MARK}" in file.hdf5_marks, _read_one, read_recordings=_read_all
)
