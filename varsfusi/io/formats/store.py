"""The prepared store: IQ blocks and their reference images, of one or more recordings, in one HDF5 file.

docs/formats.md gives the layout, and `io/preparing.py` writes it.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import InputError, NoSingleRecordingError, blame, first_few
from varsfusi.io.atomic import check_format_version
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.hdf5 import Hdf5Array, open_hdf5, small
from varsfusi.io.recording import Acquisition, Recording

MARK = "varsfusi-store"
FORMAT_VERSION = 3
"""Version 2 adds `motion_compensation`, and 3 `clutter_filter`. A store has the lowest version that holds it."""


def lowest_version(settings: ClutterFilter, block_frames: int) -> int:
    """An earlier release must refuse references that it would take for those of a plain rank."""
    if not settings.counted(block_frames).is_plain:
        return 3
    return 2 if settings.motion_compensation else 1


def filter_attributes(settings: ClutterFilter, block_frames: int) -> dict[str, object]:
    attributes: dict[str, object] = {"clutter_rank": settings.rank(block_frames)}
    if settings.motion_compensation:
        attributes["motion_compensation"] = True
    if not settings.is_plain:
        attributes["clutter_filter"] = json.dumps(settings.to_dict())
    return attributes


@dataclass(eq=False, kw_only=True, repr=False)
class StoredRecording(Recording):
    """A recording that comes with its references."""

    clutter_rank: int
    references: Hdf5Array
    motion_compensation: bool = False
    filter: ClutterFilter
    filtered_at_hz: float | None
    """The frame rate that the references were made with. A user may override the recording's."""

    def has_references_of(self, settings: ClutterFilter) -> bool:
        same_rate = settings.high_pass_hz is None or self.acquisition.frame_rate_hz == self.filtered_at_hz
        return same_rate and settings.counted(self.block_frames) == self.filter.counted(self.block_frames)

    def reference(self, index: int) -> np.ndarray:
        return self.references[(slice(index, index + 1),)][0]


def _recording(path: Path, group: h5py.Group) -> StoredRecording:
    iq = Hdf5Array(path, group["iq"])
    blocks = small(group["blocks"])
    count = int((blocks >= 0).sum())
    onsets = small(group["onsets_s"])[blocks[:count]] if "onsets_s" in group else None
    left_out = sorted(set(range(len(blocks))) - set(blocks.tolist()))
    compensated = bool(group.attrs.get("motion_compensation", False))
    acquisition = Acquisition(**json.loads(group.attrs["acquisition"]))
    if "clutter_filter" in group.attrs:
        settings = ClutterFilter.from_dict(json.loads(group.attrs["clutter_filter"]))
    else:
        settings = ClutterFilter(int(group.attrs["clutter_rank"]), motion_compensation=compensated)
    return StoredRecording(
        reader=lambda index, frames: iq[slice(index, index + 1), frames][0],
        block_count=count,
        block_shape=iq.shape[1:],
        acquisition=acquisition,
        name=str(group.attrs["name"]),
        format="varsfusi store",
        path=path,
        details={"clutter rank": str(group.attrs["clutter_rank"])}
        | ({"references": "with motion compensation"} if compensated else {})
        | ({} if settings.is_plain else {"clutter filter": settings.describe()})
        | ({"blocks left out": ", ".join(map(str, left_out))} if left_out else {}),
        block_onsets_s=None if onsets is None else onsets.tolist(),
        clutter_rank=int(group.attrs["clutter_rank"]),
        references=Hdf5Array(path, group["reference"]),
        motion_compensation=compensated,
        filter=settings,
        filtered_at_hz=acquisition.frame_rate_hz,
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
