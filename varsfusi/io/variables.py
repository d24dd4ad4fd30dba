"""Find the IQ, and what is known about it, among a file's named arrays."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.axes import GENERIC, ReadOptions, array_recording
from varsfusi.io.blocks import join_recordings
from varsfusi.io.raw import LazyArray, whole
from varsfusi.io.recording import Acquisition, Recording

Variables = Mapping[str, LazyArray]

# Only names that carry their unit or meaning. A bare `PRF` may count plane waves, not frames.
_SCALARS = {
    "frame_rate_hz": ("frame_rate_hz", "frame_rate", "framerate", "compound_sampling_frequency", "prf_hz"),
    "center_frequency_hz": ("center_frequency_hz", "fc_hz"),
    "sound_speed_m_s": ("sound_speed_m_s", "c_m_s"),
    "block_period_s": ("block_period_s",),
}
_MAX_LISTED = 8


@dataclass
class _Pair:
    """Verasonics' two real arrays as one."""

    real: LazyArray
    imaginary: LazyArray
    dtype = np.dtype(np.complex64)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        values = self.real[index].astype(np.complex64)
        values.imag = self.imaginary[index]
        return values


def listing(variables: Variables) -> str:
    largest = sorted(variables.items(), key=lambda item: -math.prod(item[1].shape))[:_MAX_LISTED]
    names = [f"{name} {array.dtype.name} {array.shape}" for name, array in largest]
    return ", ".join(names + ["..."] * (len(variables) > _MAX_LISTED)) or "no array"


def under(name: str, wanted: str) -> bool:
    """Whether `name` is the variable `wanted` or lies inside it."""
    return re.match(re.escape(wanted.strip("/")) + r"($|[./{(])", name) is not None


def _complex_arrays(variables: Variables) -> dict[str, LazyArray]:
    found = {name: array for name, array in variables.items() if array.dtype.kind == "c"}
    by_lower = {name.lower(): array for name, array in variables.items() if array.dtype.kind in "fiu"}
    for name, array in variables.items():
        other = by_lower.get(name.lower().replace("idata", "qdata"))
        if "idata" in name.lower() and name not in found and other is not None and other.shape == array.shape:
            found[name] = _Pair(array, other)
    return found


def most_axes(variables: Variables) -> dict[str, LazyArray]:
    """Those that could be images over time; failing that, those with the most axes."""
    axes = {name: min(3, sum(size > 1 for size in array.shape)) for name, array in variables.items()}
    return {name: array for name, array in variables.items() if axes[name] == max(axes.values())}


def _choose(variables: Variables, wanted: str | None) -> dict[str, LazyArray]:
    offered = {name: array for name, array in variables.items() if wanted is None or under(name, wanted)}
    if wanted is not None and not offered:
        raise InputError(f"has no variable {wanted!r}; it holds {listing(variables)}", "Check --variable.")
    found = most_axes({name: array for name, array in _complex_arrays(variables).items() if name in offered})
    if not found:
        channel = any(re.search(r"(^|[./_])(rf|rcvdata|raw_data)", name, re.IGNORECASE) for name in offered)
        raise InputError(
            f"expected complex IQ, found only real values: {listing(offered)}"
            + ". That is channel RF data, which is not beamformed" * channel,
            "Beamform and demodulate first, and save complex IQ, or its parts as IData and QData.",
        )
    cells = wanted is not None and all(re.fullmatch(re.escape(wanted) + r"\{\d+\}", name) for name in found)
    if len(found) > 1 and not cells:
        raise InputError(
            f"holds several complex arrays: {listing(found)}",
            "Choose one with --variable; the name of a cell array takes its cells as blocks.",
        )
    return found


def lookup(variables: Variables, *names: str, limit: int = 1 << 20) -> np.ndarray | None:
    """The flattened real values of the variable with one of these names, the least nested first."""
    for wanted in names:
        for name in sorted(variables, key=len):
            array = variables[name]
            named = re.split(r"[./]", name)[-1].lower() == wanted.lower()
            if named and array.dtype.kind in "fiub" and 0 < math.prod(array.shape) <= limit:
                return np.asarray(whole(array), dtype=float).ravel()
    return None


def grid(*axes_mm: np.ndarray | None) -> dict[str, Any]:
    """Pixel size and origin from each axis's coordinates, if they are all there."""
    axes = [axis for axis in axes_mm if axis is not None and len(axis) and np.isfinite(axis).all()]
    steps = [abs(axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else 1.0 for axis in axes]
    if len(axes) < len(axes_mm) or not all(steps):
        return {}
    return {"pixel_size_mm": tuple(steps), "origin_mm": tuple(axis[0] for axis in axes)}


def acquisition_in(variables: Variables, image_shape: tuple[int, ...]) -> Acquisition:
    def coordinates(letter: str, size: int) -> np.ndarray | None:
        for unit, factor in (("mm", 1), ("m", 1e3)):
            if (values := lookup(variables, f"{letter}_{unit}")) is not None and len(values) == size:
                return values * factor
        return None

    known = grid(*map(coordinates, "zyx" if len(image_shape) == 3 else "zx", image_shape))
    size = lookup(variables, "pixel_size_mm", limit=3)
    if size is not None and len(size) in (1, len(image_shape)) and (size > 0).all():
        known["pixel_size_mm"] = tuple(np.broadcast_to(size, len(image_shape)))
    for key, names in _SCALARS.items():
        if (value := lookup(variables, *names, limit=1)) is not None and 0 < value[0] < math.inf:
            known[key] = float(value[0])
    simulated = lookup(variables, "simulated", limit=1)
    return Acquisition(**known, simulated=simulated is not None and bool(simulated[0]))


def variables_recording(
    variables: Variables, options: ReadOptions, path: Path, format: str, defaults: dict[int, str] = GENERIC
) -> Recording:
    """The recording in the one complex array, or in the variable that the options name."""
    chosen = _choose(variables, options.variable)
    parts = [array_recording(array, options, path, format, defaults) for array in chosen.values()]
    for array in chosen.values():
        getattr(array, "verify", lambda: None)()
    recording = join_recordings(parts)
    recording.details["variable"] = next(iter(chosen)) if len(chosen) == 1 else str(options.variable)
    recording.acquisition = acquisition_in(variables, recording.image_shape)
    return recording
