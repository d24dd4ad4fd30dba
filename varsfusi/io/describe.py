"""What a file holds, in words."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.bids import find_runs
from varsfusi.io.checks import time_axis_doubt
from varsfusi.io.detect import file_groups, visible
from varsfusi.io.formats import traces
from varsfusi.io.open import open_recording, open_recordings, open_series
from varsfusi.io.recording import Recording
from varsfusi.io.series import DopplerSeries

_CHECKED_FRAMES = 48


def series_in(folder: Path) -> list[Path]:
    """A study's runs, or else the folder's own NIfTI files."""
    return find_runs(folder) or [
        path for path in visible(folder) if path.name.lower().endswith((".nii", ".nii.gz"))
    ]


def open_any(
    path: Path, options: ReadOptions, image_period_s: float | None = None, **known: Any
) -> Sequence[Recording | DopplerSeries]:
    """The IQ at `path`, with its faulty blocks; failing that, its Doppler series."""
    arguments: dict[str, Any] = {
        "variable": options.variable,
        "axes": options.axes,
        "pixel_size_mm": known.get("pixel_size_mm"),
    }
    if files := series_in(path) if path.is_dir() and not file_groups(path) else find_runs(path):
        return [open_series(file, image_period_s=image_period_s, **arguments) for file in files]
    if path.suffix.lower() in traces.SUFFIXES:
        return [open_series(path, image_period_s=image_period_s)]
    try:
        return [open_recording(path, **vars(options), **known, skip_bad_blocks=True)]
    except InputError as error:
        if re.match("holds (several (recordings|sets)|no IQ files)", error.cause):
            return open_recordings(path, options, True, **known)
        real = re.match("holds real Doppler|expected (one array of )?complex IQ", error.cause)
        if not real or "channel RF" in error.cause or (path.is_dir() and "one array" not in error.cause):
            raise
    return [open_series(path, image_period_s=image_period_s, **arguments)]


def _amount(value: Any, unit: str, flag: str = "") -> str:
    if value is None:
        return "unknown" + f" ({flag} gives it)" * bool(flag)
    return " x ".join(f"{number:.6g}" for number in np.atleast_1d(value)) + f" {unit}"


def _period(onsets_s: np.ndarray | None) -> float | None:
    return None if onsets_s is None or len(onsets_s) < 2 else float(np.median(np.diff(onsets_s)))


def facts(item: Recording | DopplerSeries) -> dict[str, Any]:
    axes = "z, y, x" if len(item.image_shape) == 3 else "z, x"
    found: dict[str, Any] = {"path": item.path, "format": item.format, **item.details}
    image = f"{' x '.join(map(str, item.image_shape))} ({axes})"
    if isinstance(item, DopplerSeries):
        return found | {
            "content": "power Doppler" + ", simulated" * item.simulated,
            "images": len(item),
            "image": image,
            "image period": _amount(_period(item.onsets_s), "s", "--image-period"),
            "pixel size": _amount(item.pixel_size_mm, "mm", "--pixel-size"),
            **({} if item.events is None else {"trials": len(item.events)}),
        }
    known = item.acquisition
    period = known.block_period_s or _period(item.onsets_s() if item.knows_gaps else None)
    return found | {
        "name": item.name,
        "content": "IQ" + ", simulated" * known.simulated,
        "blocks": f"{len(item)}" + f", {len(item.faults)} of them missing or damaged" * bool(item.faults),
        "frames per block": item.block_frames,
        "image": image,
        "frame rate": _amount(known.frame_rate_hz, "Hz", "--frame-rate"),
        "block period": _amount(period, "s", "--block-period"),
        "pixel size": _amount(known.pixel_size_mm, "mm", "--pixel-size"),
        "centre frequency": _amount(known.center_frequency_hz and known.center_frequency_hz / 1e6, "MHz"),
    }


def check_block(recording: Recording, block: int) -> None:
    """Read the start of a block, and warn if its time axis looks wrong."""
    if block >= len(recording):
        raise InputError(
            f"has no block {block}", f"Choose one from 0 to {len(recording) - 1}.", recording.path
        )
    if doubt := time_axis_doubt(recording.read(block, slice(_CHECKED_FRAMES))):
        warnings.warn(doubt, stacklevel=1)
