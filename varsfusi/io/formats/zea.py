"""Beamformed data in zea's HDF5 files: float32 (frames, z, x, 2), with I and Q last."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.raw import LazyArray
from varsfusi.io.recording import Recording
from varsfusi.io.variables import Variables, lookup, under, variables_recording

_BEAMFORMED = re.compile(r"(tracks/track_\d+/)?data/beamformed_data(/values)?")


@dataclass
class _Joined:
    parts: LazyArray
    dtype = np.dtype(np.complex64)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts.shape[:-1]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return np.ascontiguousarray(self.parts[index], np.float32).view(np.complex64)[..., 0]


def is_zea(variables: Variables) -> bool:
    return any(_BEAMFORMED.fullmatch(name) and array.dtype.kind != "c" for name, array in variables.items())


def read_zea(variables: Variables, options: ReadOptions, path: Path) -> Recording:
    tracks = {name: array for name, array in variables.items() if _BEAMFORMED.fullmatch(name)}
    iq = {name: _Joined(array) for name, array in tracks.items() if array.shape[-1:] == (2,)}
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
    # Each frame's transmits, and the wait after each, add up to the time from one frame to the next.
    waits, frames = lookup(scan, "time_to_next_transmit", limit=1 << 26), iq[name].shape[0]
    period = (
        np.median(waits.reshape(frames, -1).sum(1)) if waits is not None and len(waits) % frames == 0 else 0
    )
    recording.acquisition = recording.acquisition.overridden(
        frame_rate_hz=float(1 / period) if period > 0 else None,
        center_frequency_hz=float(frequency[0]) if frequency is not None and frequency[0] > 0 else None,
        sound_speed_m_s=float(speed[0]) if speed is not None and speed[0] > 0 else None,
    )
    return recording
