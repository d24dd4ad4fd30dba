"""Iconeus IQ: complex64 blocks in a `.raw`, which an HDF5 `.hraw` of the same name describes.

The header states no units. Each is told by the size of its number, and shown as assumed.
"""

import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import BadBlockError, InputError, NoIqError, blame
from varsfusi.io.axes import array_recording
from varsfusi.io.blocks import MAX_BLOCKS
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.hdf5 import open_hdf5, small
from varsfusi.io.raw import RawArray, cut_short
from varsfusi.io.recording import Acquisition, Recording

_FIELDS = {
    "transmit frequency": 1,
    "speed of sound": 3,
    "frame rate": 4,
    "depths": 6,
    "voxel size": 8,
    "block shape": 9,
    "compounded flag": 10,
    "number of blocks": 11,
    "prefix flag": 12,
}
"""The number in the name of each one's data set, from F1."""
_PREFIX_BYTES = 117
_MAX_ANGLES = 1000
_LENGTHS = {"m": 1e3, "mm": 1.0, "µm": 1e-3}

_Header = dict[str, np.ndarray]


@dataclass(frozen=True)
class _Quantity:
    """Each unit with its factor to ours, in which the range is. It is too narrow for two units to fit."""

    name: str
    units: dict[str, float]
    low: float
    high: float

    def factor(self, values: np.ndarray, notes: list[str]) -> float | None:
        """That of the unit which brings all `values` into the range. What was decided is added to `notes`."""
        shown = " x ".join(f"{value:.6g}" for value in values)
        for unit, factor in self.units.items():
            if len(values) and all(self.low <= value * factor <= self.high for value in values.tolist()):
                notes.append(
                    f"The header gives no unit for the {self.name}, which is taken as {shown} {unit}."
                )
                return factor
        notes.append(f"The header's {self.name} ({shown or 'none'}) fits no usual unit, and is left out.")
        return None


_SCALARS = {
    # A rate of a few hertz may be that of the blocks, so it is not taken for kilohertz.
    "frame_rate_hz": _Quantity("frame rate", {"Hz": 1}, 10, 1e5),
    "center_frequency_hz": _Quantity("transmit frequency", {"MHz": 1e6, "kHz": 1e3, "Hz": 1}, 5e5, 1e8),
    "sound_speed_m_s": _Quantity("speed of sound", {"m/s": 1, "mm/µs": 1e3, "mm/s": 1e-3}, 300, 1e4),
}
_VOXEL = _Quantity("voxel size", _LENGTHS, 0.005, 3)
_DEPTH = _Quantity("farthest depth", _LENGTHS, 0.5, 400)


def _beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this ending, in any letter case."""
    if (usual := path.with_suffix(suffix)).is_file():
        return usual
    wanted = usual.name.casefold()
    return next((item for item in path.parent.iterdir() if item.name.casefold() == wanted), None)


def _read_header(path: Path) -> _Header:
    """A field that is missing is empty. The numbers are stored scaled, except in arrays of three or more axes."""
    header = dict.fromkeys(_FIELDS, np.empty(0))
    with open_hdf5(path) as file:
        for name, number in _FIELDS.items():
            if (dataset := file.get(f"F{number}")) is None or not getattr(dataset, "size", 0):
                continue
            stored = small(dataset).astype(float)
            is_scaled = dataset.ndim < 3 or dataset.size == 1
            header[name] = (stored - 72) / (1005 * number) if is_scaled else stored
    return header


def _whole_numbers(header: _Header, name: str, count: int, least: int) -> list[int]:
    values = header[name]
    is_sound = len(values) == count and np.isfinite(values).all()
    if not is_sound or np.abs(values - values.round()).max() > 0.1 or values.round().min() < least:
        raise InputError(
            f"expected the {name} in F{_FIELDS[name]} as {count} whole number(s) from {least}, "
            f"found {values[:8].tolist()}",
            "Check that it is the header that the scanner wrote.",
        )
    return [round(value) for value in values.tolist()]


def _geometry(header: _Header, width: int, rows: int, notes: list[str]) -> dict[str, Any]:
    sizes, depths = header["voxel size"], header["depths"]
    to_mm = _VOXEL.factor(sizes[[0, 2]] if len(sizes) == 3 else np.empty(0), notes)
    if to_mm is None:
        return {}
    dx, dy, dz = (float(f"{size * to_mm:.7g}") for size in sizes.tolist())  # scaling left a rounding error
    depth_to_mm = _DEPTH.factor(depths[1:2], notes)
    has_depth = depth_to_mm is not None and abs(depths[0]) <= depths[1]
    top_mm = depths[0] * depth_to_mm if has_depth else 0.0
    left_mm = -dx * (width - 1) / 2
    if rows == 1:
        return {"pixel_size_mm": (dz, dx), "origin_mm": (top_mm, left_mm)}
    if not 0 < dy < 1e3:
        notes.append(f"The header's planes are {dy:g} mm apart, so the voxel size is left out.")
        return {}
    return {"pixel_size_mm": (dz, dy, dx), "origin_mm": (top_mm, -dy * (rows - 1) / 2, left_mm)}


def _acquisition(header: _Header, width: int, rows: int, notes: list[str]) -> Acquisition:
    known = {}
    for key, quantity in _SCALARS.items():
        value = header[quantity.name][:1]
        if (factor := quantity.factor(value, notes)) is not None:
            known[key] = float(f"{value[0] * factor:.10g}")
    return Acquisition(**known, **_geometry(header, width, rows, notes))  # type: ignore[arg-type]


def _chosen_angles(variable: str | None, count: int) -> range:
    if variable is None:
        return range(count)
    if not (match := re.fullmatch(r"angle-([0-9]{1,9})", variable)) or not 1 <= int(match[1]) <= count:
        raise InputError(f"has no {variable!r}", f"Leave out --variable, or give angle-1 to angle-{count}.")
    return range(int(match[1]) - 1, int(match[1]))


@dataclass
class _Compounded:
    """(blocks, time, x, y, z): the sum over some angles, of which one is in memory at a time."""

    stored: RawArray
    """(blocks, time, angles, x, y, z)."""
    angles: range
    dtype = np.dtype(np.complex64)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[:2] + self.stored.shape[3:]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        images = (self.stored[(*index[:2], slice(angle, angle + 1), *index[2:])] for angle in self.angles)
        total = next(images)
        for image in images:
            total += image
        return total[:, :, 0]


def _read(file: DataFile) -> Recording:
    options = file.options
    path = file.path if file.suffix == ".raw" else _beside(file.path, ".raw")
    header_path = file.path if file.suffix == ".hraw" else _beside(file.path, ".hraw")
    if path is None:
        raise InputError("is an Iconeus header without its IQ", f"Put {file.path.stem}.raw beside it.")
    if header_path is None:
        raise NoIqError(
            "has no header, and is in no other known format",
            f"If it is Iconeus IQ, put {path.stem}.hraw beside it. Caltech's raw blocks end in .bin.",
        )
    if options.axes is not None or options.width is not None:
        raise InputError("has a header that states its axes and sizes", "Leave out --axes and --width.")
    with blame(header_path):
        header = _read_header(header_path)
        width, rows, depth, angles, frames = _whole_numbers(header, "block shape", 5, least=1)
        (blocks,) = _whole_numbers(header, "number of blocks", 1, least=1)
        (has_prefix,) = _whole_numbers(header, "prefix flag", 1, least=0)
        if blocks * max(1, frames // (options.block_frames or frames)) > MAX_BLOCKS or angles > _MAX_ANGLES:
            raise InputError(
                f"claims {blocks} blocks of {frames} frames with {angles} angles, above the limit of "
                f"{MAX_BLOCKS:,} blocks or {_MAX_ANGLES} angles",
                "Check that it is the header that the scanner wrote.",
            )

    shape = (blocks, frames, angles, width, rows, depth)
    offset = _PREFIX_BYTES if has_prefix else 0
    block_bytes = 8 * math.prod(shape[1:])
    size = path.stat().st_size
    expected = offset + blocks * block_bytes
    whole_blocks = (size - offset) // block_bytes
    cut = cut_short(path, expected, size)
    if whole_blocks < 1:
        raise cut
    chosen = _chosen_angles(options.variable, angles)
    iq = _Compounded(RawArray.in_file(path, offset, shape, np.complex64), chosen)
    recording = array_recording(iq, replace(options, axes="btxyz"), path, "Iconeus")
    first_lost = whole_blocks * (len(recording) // blocks)
    lost = BadBlockError(cut.cause, cut.remedy, path)
    recording.faults |= dict.fromkeys(range(first_lost, len(recording)), lost)

    recording.details = {"header": header_path.name}
    recording.acquisition = _acquisition(header, width, rows, notes := recording.assumptions)
    if len(chosen) > 1:
        is_compounded = bool((np.abs(header["compounded flag"]) > 0.5).any())
        doubt = ", though the header calls them compounded" if is_compounded else ""
        notes.append(
            f"A frame's {angles} images are single angles{doubt}, and are summed; --variable angle-1 takes one."
        )
    elif angles > 1:
        recording.details["variable"] = str(options.variable)
    if whole_blocks > blocks:
        warnings.warn(
            f"{path.name} is long enough for {whole_blocks} blocks, and only the {blocks} that "
            f"{header_path.name} states are read. Check that the header is this recording's.",
            stacklevel=1,
        )
    elif size > expected:
        notes.append(f"The {size - expected} bytes after the header's {blocks} block(s) are no IQ.")
    return recording


FORMAT: Format = Format(
    lambda file: (
        file.suffix == ".hraw" or (file.suffix == ".raw" and _beside(file.path, ".hraw") is not None)
    ),
    _read,
    iq_suffixes=(".raw",),
)
WITHOUT_HEADER: Format = Format(lambda file: file.suffix == ".raw", _read)
"""This takes a `.raw` that no format knows by its content: it names what is missing."""
