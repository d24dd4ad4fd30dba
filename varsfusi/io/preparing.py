"""Write a prepared store, computing each block's reference.

The whole layout is allocated first. Filling it then changes no HDF5 structure, so a kill cannot damage it,
and `blocks`, which is written last, tells where to go on.
"""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import BadBlockError, InputError, blame
from varsfusi.io.atomic import refuse_existing, reserve, resumable_folder, sync
from varsfusi.io.formats.store import MARK, filter_attributes, lowest_version
from varsfusi.io.made_by import VERSION_ENTRY
from varsfusi.io.recording import Recording


def _allocate(group: h5py.Group, name: str, shape: tuple[int, ...], whole_axes: int, dtype: type) -> None:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    chunks = (1,) * (len(shape) - whole_axes) + shape[-whole_axes:]
    group.create_dataset(name, shape, dtype, chunks=chunks, dcpl=properties, fill_time="never")


def _lay_out(path: Path, recordings: Sequence[Recording], filters: Sequence[ClutterFilter]) -> None:
    frames = [(len(item) * (item.block_frames + 1), int(np.prod(item.image_shape))) for item in recordings]
    reserve(
        path, sum(count * (8 * pixels + 100) + 65536 for count, pixels in frames)
    )  # fails early, and cleanly
    with h5py.File(path, "w", locking=False) as file:
        version = max(map(lowest_version, filters, (item.block_frames for item in recordings)), default=1)
        file.attrs.update(format=MARK, format_version=version, **VERSION_ENTRY)
        for index, (recording, settings) in enumerate(zip(recordings, filters, strict=True)):
            group = file.create_group(f"recordings/{index}")
            acquisition = json.dumps(asdict(recording.acquisition))
            group.attrs.update(name=recording.name, acquisition=acquisition)
            group.attrs.update(filter_attributes(settings, recording.block_frames))
            axes = len(recording.image_shape)
            _allocate(group, "iq", (len(recording), *recording.block_shape), axes, np.complex64)
            _allocate(group, "reference", (len(recording), *recording.image_shape), axes, np.float32)
            group["blocks"] = np.full(len(recording), -1)
            if recording.knows_gaps:
                group["onsets_s"] = recording.onsets_s()
    reserve(path, path.stat().st_size)


def _fill(
    group: h5py.Group,
    recording: Recording,
    settings: ClutterFilter,
    skip_bad_blocks: bool,
    progress: Callable[[], object],
) -> list[BadBlockError]:
    blocks = group["blocks"][()]
    skipped = []
    slot = int((blocks >= 0).sum())
    for index in range(len(recording)):
        if index > blocks.max():
            try:
                block = recording[index]
            except BadBlockError as error:
                if not skip_bad_blocks:
                    raise
                skipped.append(error)
                continue
            group["iq"][slot] = block
            group["reference"][slot] = settings.power(block, recording.acquisition.frame_rate_hz)
            group.file.flush()
            os.fsync(group.file.id.get_vfd_handle())
            group["blocks"][slot] = index
            group.file.flush()
            slot += 1
        progress()
    if slot == 0:
        raise InputError("has no sound block", "Check the recording with `varsfusi info`.", recording.path)
    return skipped


def write_store(
    path: Path,
    recordings: Sequence[Recording],
    filters: Sequence[ClutterFilter | int],
    *,
    overwrite: bool = False,
    skip_bad_blocks: bool = False,
    progress: Callable[[], object] = lambda: None,
) -> list[BadBlockError]:
    """Write a store, going on with an unfinished one of the same recordings. Returns what was skipped.

    Each recording has a filter, or a plain clutter rank, for its references. The IQ is stored as it is.
    """
    refuse_existing(path, overwrite, [recording.path for recording in recordings])
    chosen = [own if isinstance(own, ClutterFilter) else ClutterFilter(own) for own in filters]
    for recording, settings in zip(recordings, chosen, strict=True):
        with blame(recording.path):
            settings.check(recording.block_shape, recording.acquisition.frame_rate_hz)
    ranks = [settings.rank(item.block_frames) for item, settings in zip(recordings, chosen, strict=True)]
    job = [[(item.identity(), item.acquisition) for item in recordings], ranks, skip_bad_blocks]
    if any(settings.motion_compensation for settings in chosen):
        job.append("motion compensation")
    if not all(settings.is_plain for settings in chosen):
        job.append([settings.to_dict() for settings in chosen])
    with resumable_folder(path, job) as folder:
        unfinished = folder / "unfinished"
        if not unfinished.exists():
            _lay_out(folder / "layout", recordings, chosen)
            (folder / "layout").replace(unfinished)
        skipped = []
        with h5py.File(unfinished, "r+", locking=False, rdcc_nbytes=0) as file:
            for index, recording in enumerate(recordings):
                skipped += _fill(
                    file[f"recordings/{index}"], recording, chosen[index], skip_bad_blocks, progress
                )
        sync(unfinished)
        unfinished.replace(path)
    return skipped
