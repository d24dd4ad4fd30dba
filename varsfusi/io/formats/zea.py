"""Beamformed data in zea's HDF5 files: float32 (frames, z, x, 2), with I and Q last."""

import math
import re

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.formats import named_arrays
from varsfusi.io.raw import whole
from varsfusi.io.recording import Recording
from varsfusi.io.variables import Interleaved, Variables, ascending, grid, lookup, under, variables_recording

_BEAMFORMED = re.compile(r"(tracks/track_\d+/)?data/beamformed_data(/values)?")
_MAX_VALUES = 1 << 26


def _beside(variables: Variables, name: str, key: str) -> np.ndarray | None:
    array = variables.get(f"{name.removesuffix('/values')}/{key}")
    return None if array is None or math.prod(array.shape) > _MAX_VALUES else np.asarray(whole(array), float)


def _frame_period_s(stamps: np.ndarray | None, waits: np.ndarray | None, frames: int) -> float:
    """0 if unknown. Each frame's transmits, and the wait after each, add up to the time to the next frame."""
    if stamps is not None and stamps.size > 1:
        return float(np.median(np.diff(stamps.ravel())))
    if waits is not None and len(waits) % frames == 0:
        return float(np.median(waits.reshape(frames, -1).sum(1)))
    if (
        waits is not None and (len(waits) + 1) % frames == 0 and frames > 1
    ):  # nothing follows the last transmit
        return float(np.median(np.append(waits, 0).reshape(frames, -1)[:-1].sum(1)))
    return 0.0


def _axes_mm(coordinates: np.ndarray | None, shape: tuple[int, ...]) -> list[np.ndarray | None]:
    """Along (z, x) or (z, y, x), from each pixel's (x, y, z) in metres. None unless they are a regular grid."""
    stored = (shape[0], shape[-1], *shape[1:-1])
    if coordinates is None or coordinates.shape[-len(shape) - 1 :] != (*stored, 3):
        return [None] * len(shape)
    points = 1e3 * coordinates.reshape(-1, shape[0], shape[-1], math.prod(shape[1:-1]), 3)[0]
    z = points[:, 0, 0, 2]
    x = points[0, :, 0, 0]
    y = points[0, 0, :, 1]
    if not (
        np.allclose(points[..., 2].T, z, atol=1e-3) and np.allclose(points[..., 0], x[:, None], atol=1e-3)
    ):
        return [None] * len(shape)  # a sector
    return [z, y, x] if len(shape) == 3 else [z, x]


def _recognises(file: DataFile) -> bool:
    variables = file.variables
    return any(_BEAMFORMED.fullmatch(name) and array.dtype.kind != "c" for name, array in variables.items())


def _read(file: DataFile) -> Recording:
    variables = file.variables
    options = file.options
    path = file.path
    tracks = {name: array for name, array in variables.items() if _BEAMFORMED.fullmatch(name)}
    iq = {name: Interleaved(array) for name, array in tracks.items() if array.shape[-1:] == (2,)}
    wanted = [name for name in tracks if options.variable is None or under(name, options.variable)]
    if wanted and not set(wanted) & set(iq):
        raise InputError(
            f"expected I and Q on the last axis, found shape {tracks[wanted[0]].shape}: real RF data",
            "Demodulate it to IQ first.",
        )
    recording = variables_recording(iq, options, path, "zea", {3: "tzx", 4: "tzxy"})
    name = recording.details["variable"]
    getattr(tracks[name], "verify", lambda: None)()
    scan = {
        key: array for key, array in variables.items() if key.startswith(name.split("data/")[0] + "scan/")
    }
    frequency, speed = (lookup(scan, key) for key in ("center_frequency", "sound_speed"))
    waits = lookup(scan, "time_to_next_transmit", limit=_MAX_VALUES)
    period = _frame_period_s(_beside(variables, name, "timestamps"), waits, iq[name].shape[0])
    axes = _axes_mm(_beside(variables, name, "coordinates"), recording.image_shape)
    recording.reader, turned = ascending(recording.reader, axes)
    recording.assumptions += turned
    recording.acquisition = recording.acquisition.overridden(
        **grid(*axes),
        frame_rate_hz=float(1 / period) if period > 0 else None,
        center_frequency_hz=float(frequency[0]) if frequency is not None and frequency[0] > 0 else None,
        sound_speed_m_s=float(speed[0]) if speed is not None and speed[0] > 0 else None,
    )
    return recording


FORMAT: Format = Format(_recognises, _read, named_arrays.read_series)
