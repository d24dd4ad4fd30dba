"""Open a recording, an image or the plain parts of a series, whatever the format."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel

from varsfusi import limits
from varsfusi.errors import InputError, blame
from varsfusi.io.axes import ReadOptions
from varsfusi.io.data_file import DataFile
from varsfusi.io.folders import read_recording, read_recordings
from varsfusi.io.formats import named_arrays
from varsfusi.io.formats.nifti import nifti_series
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.grid import per_axis
from varsfusi.io.known_formats import format_of
from varsfusi.io.recording import Recording
from varsfusi.io.rig import find_rig
from varsfusi.io.rigged import take_rig
from varsfusi.io.series import Opened, PlainSeries


def _warn_of_cut_blocks(recording: Recording) -> None:
    """A period that was not given with the cut may be that of the stored blocks."""
    period_s = recording.acquisition.block_period_s
    parts = recording.cut_into
    rigs_frames = recording.rig.values.get("block_frames") if recording.rig else None
    if period_s is not None and 1 < parts < len(recording) and rigs_frames != recording.block_frames:
        warnings.warn(
            f"--block-frames cuts each stored block into {parts}, and these are timed {period_s:g} s apart. "
            "If that is the period of the stored blocks, the times are wrong: use --frames instead. "
            "If it is right, confirm it with --block-period.",
            stacklevel=1,
        )


def _finish(recording: Recording, skip_bad_blocks: bool, known: dict[str, Any]) -> Recording:
    if recording.faults and not skip_bad_blocks:
        error = recording.faults[min(recording.faults)]
        raise type(error)(error.cause, f"{error.remedy} --skip-bad-blocks goes on without it.", error.path)
    if (rig := find_rig(recording.path)) is not None:
        take_rig(recording, rig, {name for name, value in known.items() if value is not None})
    if (size := known.get("pixel_size_mm")) is not None:
        known = known | {"pixel_size_mm": per_axis(size, len(recording.image_shape))}
    limits.check_frame_rate(known.get("frame_rate_hz"))
    limits.check_period("block period", known.get("block_period_s"))
    recording.acquisition = recording.acquisition.overridden(**known)
    if known.get("block_period_s") is not None:
        recording.block_onsets_s = None
    return recording


def open_recording(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    block_frames: int | None = None,
    width: int | None = None,
    frame_rate_hz: float | None = None,
    pixel_size_mm: float | Sequence[float] | None = None,
    block_period_s: float | None = None,
    skip_bad_blocks: bool = False,
) -> Recording:
    """Open IQ without reading its blocks yet.

    Arguments win over the file. What both leave open is taken from a `rig.yaml` beside it, or in a folder above.

    Args:
        path: A file, or a folder of block files. Those are taken in natural order, so 2 comes before 10.
        variable: The name of the array to read, or of the recording in a store. It is needed if the file holds
            several.
        axes: A letter for each axis as it is stored: b (block), t (time), z (depth), y (elevation) and x (lateral).
            For MATLAB's files, give them as MATLAB shows them. By default the format's usual order, such as `tzx`,
            or `zxt` in MATLAB.
        block_frames: Frames per block, where the file does not say, or to cut one long block into several.
        width: The number of lateral pixels, for raw blocks without a header.
        frame_rate_hz: IQ frames per second within a block. By default what the file or the rig's settings say.
        pixel_size_mm: One size, or one for each image axis (z, [y,] x). By default the file's or the rig's.
        block_period_s: The time from one block's first frame to the next one's, with any pause. By default the
            file's or the rig's. If neither says, blocks are taken to follow each other without a pause.
        skip_bad_blocks: Open a recording with missing or damaged blocks. Reading one of those still raises.

    Returns:
        The recording, whose blocks are complex64 (time, z, [y,] x) whatever the file's order.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> np.save("depth_first.npy", np.ones((16, 12, 100), np.complex64))
        >>> varsfusi.open_recording("depth_first.npy", axes="zxt", block_frames=50, frame_rate_hz=500)
        <Recording 'depth_first': 2 blocks of 50 frames, 16 x 12, 500 Hz>
    """
    path = Path(path).expanduser()
    recording = read_recording(path, ReadOptions(variable, axes, block_frames, width, rig=find_rig(path)))
    if not isinstance(recording, StoredRecording):
        recording.name = path.resolve().stem if path.is_file() else path.resolve().name
    known = {"frame_rate_hz": frame_rate_hz, "pixel_size_mm": pixel_size_mm, "block_period_s": block_period_s}
    _finish(recording, skip_bad_blocks, known)
    if block_period_s is None:
        _warn_of_cut_blocks(recording)
    return recording


def open_recordings(
    root: Path, options: ReadOptions, skip_bad_blocks: bool = False, **known: Any
) -> list[Recording]:
    """Every recording under `root`. Numbered files of one block each are one; any other file is its own."""
    recordings = read_recordings(root, options)
    if not recordings:
        raise InputError("holds no IQ files", "docs/formats.md lists what is read.", root)
    return [_finish(recording, skip_bad_blocks, known) for recording in recordings]


def read_series(file: DataFile) -> Opened:
    if (known := format_of(file)) is None:
        raise InputError("is a folder, and a Doppler series is one file", "Give one of its files.")
    if known.read_series is None:
        raise InputError(
            "holds IQ, and a Doppler series is needed", "Run `varsfusi reconstruct` on it first."
        )
    return known.read_series(file)


def open_image(source: Path | nibabel.Nifti1Image) -> PlainSeries:
    """One image, such as a mask or a template, as a series of one. A series gives its mean."""
    if isinstance(source, nibabel.Nifti1Image):
        source.update_header()
        series, _ = nifti_series(source.header, source.dataobj, ReadOptions(), {}, None)
    else:
        file = DataFile(source)
        with blame(source):
            if (
                format_of(file) is named_arrays.FORMAT
                and (image := named_arrays.read_image(file)) is not None
            ):
                return image
            series, _ = read_series(file)  # its times do not matter, and a sidecar's may be another file's
    if len(series) == 1:
        return series
    return PlainSeries.from_array(
        series.mean()[None], affine=series.affine, path=series.path, metadata=series.metadata
    )
