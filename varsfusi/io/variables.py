"""Find the IQ, and what is known about it, among a file's named arrays."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import BadBlockError, InputError, NoIqError, RealValuesError, first_few
from varsfusi.io.axes import GENERIC, MATLAB, ReadOptions, array_recording
from varsfusi.io.blocks import MAX_BLOCKS, join_recordings
from varsfusi.io.checks import coherence
from varsfusi.io.doppler_names import is_doppler_variable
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
_PAIRED_NAMES = (("idata", "qdata"), ("ibuffer", "qbuffer"))
_CHANNEL_DATA = r"(^|[./_])(rf|rcvdata|raw_data)"
_INDEX = re.compile(r"[({]([0-9]+)[)}]")
_VERASONICS_VOLUME = MATLAB | {4: "zxyt"}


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


@dataclass
class Interleaved:
    """A real array with I and Q along its last axis, as a complex one."""

    parts: LazyArray
    dtype = np.dtype(np.complex64)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts.shape[:-1]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        every_axis = (*index, *[slice(None)] * (len(self.parts.shape) - len(index)))
        return np.ascontiguousarray(self.parts[every_axis], np.float32).view(np.complex64)[..., 0]


def _looks_interleaved(array: LazyArray) -> bool:
    """Unlike two images of power, I and Q are as often negative as positive."""
    if array.dtype.kind not in "fi" or array.shape[-1:] != (2,) or sum(size > 1 for size in array.shape) < 4:
        return False
    values = array[
        (*(slice(size // 2 - min(size // 2, 6), size // 2 + 6) for size in array.shape[:-1]), slice(None))
    ]
    return bool(np.sum(values < 0) > 0.2 * np.count_nonzero(values))


def listing(variables: Variables) -> str:
    largest = sorted(variables.items(), key=lambda item: -math.prod(item[1].shape))
    names = [f"{name} {array.dtype.name} {array.shape}" for name, array in largest]
    return first_few(names, _MAX_LISTED) or "no array"


def under(name: str, wanted: str) -> bool:
    """Whether `name` is the variable `wanted` or lies inside it."""
    start = re.escape(wanted.strip("/")) + r"($|[./{(])"
    return any(
        re.match(start, spelling) for spelling in (name, re.sub(r"\([0-9]+\)", "", name))
    )  # blk.IQ is blk(2).IQ too


def _complex_arrays(variables: Variables) -> dict[str, LazyArray]:
    found = {name: array for name, array in variables.items() if array.dtype.kind == "c"}
    by_lower = {name.lower(): array for name, array in variables.items() if array.dtype.kind in "fiu"}
    for name, array in variables.items():
        lower = name.lower()
        partners = [lower.replace(*pair) for pair in _PAIRED_NAMES if pair[0] in lower]
        partners += [lower[:-1] + "q"] if re.search(r"(^|[./])i$", lower) else []
        other = next((by_lower[spelling] for spelling in partners if spelling in by_lower), None)
        if lower in by_lower and other is not None and other.shape == array.shape:
            found[name] = _Pair(array, other)
    channel = re.compile(_CHANNEL_DATA, re.IGNORECASE)
    return found or {
        name: Interleaved(array)
        for name, array in variables.items()
        if not channel.search(name) and _looks_interleaved(array)
    }


def _block_numbers(names: Sequence[str]) -> list[int] | None:
    """Each one's place from 0, if they are the cells of one array, or one field of a struct array."""
    if len({_INDEX.sub("#", name) for name in names}) != 1:
        return None
    indices_by_name = []
    for name in names:
        indices_by_name.append([int(number) - 1 for number in _INDEX.findall(name)])
    columns = zip(*indices_by_name, strict=True)
    varying = [list(column) for column in columns if len(set(column)) > 1]
    return varying[0] if len(varying) == 1 and max(varying[0]) < MAX_BLOCKS else None


def most_axes(variables: Variables) -> dict[str, LazyArray]:
    """Those that could be images over time; failing that, those with the most axes."""
    axes = {name: min(3, sum(size > 1 for size in array.shape)) for name, array in variables.items()}
    return {name: array for name, array in variables.items() if axes[name] == max(axes.values())}


def _choose(variables: Variables, wanted: str | None) -> dict[str, LazyArray]:
    offered = {name: array for name, array in variables.items() if wanted is None or under(name, wanted)}
    if wanted is not None and not offered:
        raise NoIqError(f"has no variable {wanted!r}; it holds {listing(variables)}", "Check --variable.")
    found = most_axes({name: array for name, array in _complex_arrays(variables).items() if name in offered})
    if not found:
        cause = f"expected complex IQ, found only real values: {listing(offered)}"
        remedy = "Beamform and demodulate first, and save complex IQ, or its parts as IData and QData."
        if any(re.search(_CHANNEL_DATA, name, re.IGNORECASE) for name in offered):
            raise NoIqError(f"{cause}. That is channel RF data, which is not beamformed", remedy)
        raise RealValuesError(cause, remedy)
    # Unnamed cells may be buffers of different things, as Verasonics' are. A struct array is a list of the same.
    listed = wanted is not None or all("(" in name for name in found)
    if len(found) > 1 and not (listed and _block_numbers(list(found))):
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
    return {"pixel_size_mm": tuple(steps), "origin_mm": tuple(axis.min() for axis in axes)}


def ascending(
    reader: Callable[..., np.ndarray], axes_mm: Sequence[np.ndarray | None]
) -> tuple[Callable[..., np.ndarray], list[str]]:
    """A reader that reverses each image axis whose coordinates fall, and a note if there is one."""
    falling = tuple(
        number
        for number, axis in enumerate(axes_mm, 1)
        if axis is not None and len(axis) and axis[-1] < axis[0]
    )
    if not falling:
        return reader, []
    letters = " and ".join(("zyx" if len(axes_mm) == 3 else "zx")[number - 1] for number in falling)
    return lambda *part: np.flip(reader(*part), falling), [
        f"The coordinates along {letters} fall, so it is reversed."
    ]


def coordinates_in(variables: Variables, image_shape: tuple[int, ...]) -> list[np.ndarray | None]:
    """Along each image axis, in millimetres."""

    def coordinates(letter: str, size: int) -> np.ndarray | None:
        for unit, factor in (("mm", 1), ("m", 1e3)):
            if (values := lookup(variables, f"{letter}_{unit}")) is not None and len(values) == size:
                return values * factor
        return None

    return list(map(coordinates, "zyx" if len(image_shape) == 3 else "zx", image_shape))


def acquisition_in(variables: Variables, image_shape: tuple[int, ...]) -> Acquisition:
    known = grid(*coordinates_in(variables, image_shape))
    size = lookup(variables, "pixel_size_mm", limit=3)
    if size is not None and len(size) in (1, len(image_shape)) and (size > 0).all():
        known["pixel_size_mm"] = tuple(np.broadcast_to(size, len(image_shape)))
    for key, names in _SCALARS.items():
        if (value := lookup(variables, *names, limit=1)) is not None and 0 < value[0] < math.inf:
            known[key] = float(value[0])
    simulated = lookup(variables, "simulated", limit=1)
    return Acquisition(**known, simulated=simulated is not None and bool(simulated[0]))


def _has_sections(name: str, array: LazyArray) -> bool:
    """Whether the third of four axes is elevation, as in Verasonics' (row, column, section, page), and not time.

    Tissue makes frames more alike than planes are. Where it shows none, the name and the sizes decide.
    """
    long = [size for size in array.shape if size > 1]
    if len(long) != 4 or min(array.shape[:3]) == 1:
        return False
    middle = [slice(max(0, size // 2 - 16), size // 2 + 16) for size in array.shape[:2]]
    sample = np.nan_to_num(array[(*middle, *[slice(4)] * (len(array.shape) - 2))]).squeeze()
    third = coherence(sample[:, :, 1:], sample[:, :, :-1])
    fourth = coherence(sample[..., 1:], sample[..., :-1])
    if max(third, fourth) > 0.5:
        return fourth > third + 0.05
    return bool(re.search("idata|ibuffer|iqbuffer", name, re.IGNORECASE)) and long[2] < long[3]


def _axes_of_pair(name: str, array: LazyArray, variables: Variables) -> dict[int, str] | None:
    """A block's Doppler image shows by its shape where time is. In a cube, the Caltech cache's name does."""
    shapes = {image.shape for other, image in variables.items() if is_doppler_variable(other)}
    if len(array.shape) != 3:
        return None
    time_is_first, time_is_last = array.shape[1:] in shapes, array.shape[:2] in shapes
    if time_is_first and time_is_last:
        return MATLAB if name == "iq_signal" else None
    if time_is_first:
        return GENERIC
    return MATLAB if time_is_last else None


def _usual_axes(
    name: str, array: LazyArray, variables: Variables, options: ReadOptions, defaults: dict[int, str]
) -> dict[int, str]:
    if options.axes is not None:
        return defaults
    if defaults is MATLAB and _has_sections(name, array):
        return _VERASONICS_VOLUME
    return _axes_of_pair(name, array, variables) or defaults


def _in_their_places(parts: list[Recording], names: list[str], path: Path) -> list[Recording]:
    """With a faulty stand-in for each element that is empty, so that the later ones keep their times."""
    numbers = _block_numbers(names)
    if numbers is None:
        return parts
    present = dict(zip(numbers, parts, strict=True))
    placed = []
    for number in range(max(numbers) + 1):
        error = BadBlockError(
            f"element {number + 1} of its blocks is empty, or holds no IQ", "Restore it.", path
        )
        placed.append(
            present.get(number) or replace(parts[0], faults=dict.fromkeys(range(len(parts[0])), error))
        )
    return placed


def variables_recording(
    variables: Variables, options: ReadOptions, path: Path, format: str, defaults: dict[int, str] = GENERIC
) -> Recording:
    """The recording in the one complex array, or in the variable that the options name."""
    chosen = _choose(variables, options.variable)
    for name in chosen:
        getattr(variables[name], "verify", lambda: None)()
    defaults = _usual_axes(*next(iter(chosen.items())), variables, options, defaults)
    parts = [array_recording(array, options, path, format, defaults) for array in chosen.values()]
    recording = join_recordings(_in_their_places(parts, list(chosen), path))
    first = next(iter(chosen))
    recording.details["variable"] = first if len(chosen) == 1 else options.variable or _INDEX.sub("", first)
    recording.acquisition = acquisition_in(variables, recording.image_shape)
    recording.reader, turned = ascending(recording.reader, coordinates_in(variables, recording.image_shape))
    recording.assumptions += turned
    if isinstance(chosen[first], Interleaved) and variables[first] is not chosen[first]:
        recording.assumptions.append("The last axis holds I and Q.")
    return recording
