"""Write a simulated recording with its events and its truth."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from varsfusi.doppler.sampling import usual_rank
from varsfusi.errors import InputError
from varsfusi.io.arrays import write_npz
from varsfusi.io.atomic import atomic_write, refuse_existing
from varsfusi.io.bids import stem
from varsfusi.io.made_by import VERSION_ENTRY
from varsfusi.io.preparing import write_store
from varsfusi.io.tables import write_table
from varsfusi.simulation.recording import SimulatedRecording

_MAX_ARRAY_BYTES = 2_000_000_000  # what a MATLAB v5 variable holds


def _write_array(recording: SimulatedRecording, path: Path, progress: Callable[[], object]) -> None:
    if 8 * len(recording) * math.prod(recording.block_shape) > _MAX_ARRAY_BYTES:
        raise InputError("would be above the limit of 2 GB for this format", "End the name in .h5.", path)
    iq = np.empty((len(recording), *recording.block_shape), np.complex64)
    for index in range(len(recording)):
        iq[index] = recording[index]
        progress()
    known: dict[str, Any] = {
        key: value for key, value in vars(recording.acquisition).items() if value is not None
    }
    if path.suffix.lower() == ".mat":
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            savemat(file, {"IQ": iq.transpose(2, 3, 1, 0), **known, **VERSION_ENTRY})
    else:
        write_npz(path, {"iq": iq, **known})


def companions(path: Path) -> tuple[Path, Path]:
    """The events and the truth that go with a simulated file."""
    name = stem(path).removesuffix("_pwd")
    return path.with_name(f"{name}_events.tsv"), path.with_name(f"{name}_truth.npz")


def write_truth(path: Path, **arrays: Any) -> None:
    write_npz(path, arrays, compressed=True)


def write_simulation(
    recording: SimulatedRecording,
    path: Path,
    overwrite: bool = False,
    progress: Callable[[], object] = lambda: None,
) -> list[Path]:
    """Returns the files: `path`, and for a task `<stem>_events.tsv` and `<stem>_truth.npz`."""
    if path.suffix.lower() not in (".h5", ".hdf5", ".mat", ".npz"):
        raise InputError("has no known output format", "End the name in .h5, .mat or .npz.", path)
    events, truth = companions(path)
    for file in (path, events, truth):
        refuse_existing(file, overwrite)
    if path.suffix.lower() in (".mat", ".npz"):
        _write_array(recording, path, progress)
    else:
        rank = usual_rank(recording.block_frames)
        write_store(path, [recording], [rank], overwrite=overwrite, progress=progress)
    if (task := recording.task) is None:
        for stale in (events, truth):
            stale.unlink(missing_ok=True)
        return [path]
    write_table(events, task.events)
    write_truth(
        truth,
        conditions=task.conditions,
        maps=task.maps,
        speed_maps=task.speed_per_volume * task.maps,
        peak_s=task.peak_s,
        brain=recording.animal.brain,
    )
    return [path, events, truth]
