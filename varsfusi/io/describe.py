"""What a file holds, in words."""

import warnings
from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.checks import time_axis_doubt
from varsfusi.io.lengths import is_known
from varsfusi.io.recording import Recording
from varsfusi.io.series import PlainSeries

_CHECKED_FRAMES = 48


def _amount(value: Any, unit: str, flag: str = "") -> str:
    if value is None:
        return f"unknown ({flag} gives it)" if flag else "unknown"
    return " x ".join(f"{number:.6g}" for number in np.atleast_1d(value)) + f" {unit}"


def _period(onsets_s: np.ndarray | None) -> float | None:
    return None if onsets_s is None or len(onsets_s) < 2 else float(np.median(np.diff(onsets_s)))


def _image(shape: tuple[int, ...]) -> str:
    return f"{' x '.join(map(str, shape))} ({'z, y, x' if len(shape) == 3 else 'z, x'})"


def _series_facts(series: PlainSeries) -> dict[str, Any]:
    has_size = is_known(series.pixel_size_mm) or series.metadata.get("VoxelSizeKnown") is True
    described = {
        "content": "power Doppler, simulated" if series.simulated else "power Doppler",
        "images": len(series),
        "image": _image(series.image_shape),
        "image period": _amount(_period(series.onsets_s), "s", "--image-period"),
        "pixel size": _amount(series.pixel_size_mm if has_size else None, "mm", "--pixel-size"),
    }
    if series.events is not None:
        described["trials"] = len(series.events)
    return described


def _recording_facts(recording: Recording) -> dict[str, Any]:
    acquisition = recording.acquisition
    blocks = str(len(recording))
    if recording.faults:
        blocks += f", {len(recording.faults)} of them missing or damaged"
    period_s = acquisition.block_period_s or _period(recording.onsets_s() if recording.knows_gaps else None)
    frequency_hz = acquisition.center_frequency_hz
    return {
        "name": recording.name,
        "content": "IQ, simulated" if acquisition.simulated else "IQ",
        "blocks": blocks,
        "frames per block": recording.block_frames,
        "image": _image(recording.image_shape),
        "frame rate": _amount(acquisition.frame_rate_hz, "Hz", "--frame-rate"),
        "block period": _amount(period_s, "s", "--block-period"),
        "pixel size": _amount(acquisition.pixel_size_mm, "mm", "--pixel-size"),
        "centre frequency": _amount(frequency_hz / 1e6 if frequency_hz else None, "MHz"),
    }


def facts(item: Recording | PlainSeries) -> dict[str, Any]:
    """What `varsfusi info` prints, by name."""
    described = _series_facts(item) if isinstance(item, PlainSeries) else _recording_facts(item)
    return {"path": item.path, "format": item.format, **item.details, **described}


def check_block(recording: Recording, block: int) -> None:
    """Read the start of a block, and warn if its time axis looks wrong."""
    if block >= len(recording):
        raise InputError(
            f"has no block {block}", f"Choose one from 0 to {len(recording) - 1}.", recording.path
        )
    if doubt := time_axis_doubt(recording.read(block, slice(_CHECKED_FRAMES))):
        warnings.warn(doubt, stacklevel=1)
