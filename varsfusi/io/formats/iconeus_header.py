"""The header of Iconeus' binary `.scan`. Its fields follow each other without padding, and are little-endian."""

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.raw import cut_short

# The voxels' offset; then lateral, elevation and depth voxels, times, poses, and kinds of image.
_START = struct.Struct("<32xQ52x6Q")
_MAX_TIME_STAMPS = 1 << 24
_MAX_POSES = 10_000
_MAX_KINDS = 1000
_MAX_TOGGLES = 1_000_000
_KIND_RECORD_BYTES = 20
_MODES = ("plane over time", "angiography", "volume over time", "custom volume over time")


def damaged(cause: str) -> InputError:
    return InputError(f"has a damaged header: {cause}", "Copy the file again from its source.")


@dataclass(frozen=True, eq=False)
class ScanHeader:
    voxels_offset: int
    shape: tuple[int, ...]
    """The shape of the stored voxels: (kinds, poses, times, z, y, x)."""
    kind_codes: list[int]
    voxel_size_m: np.ndarray
    """(x, y, z)."""
    ends_s: np.ndarray
    """(times, poses, y)."""
    translations_m: np.ndarray
    angles_rad: np.ndarray
    """Both are (poses, 3), along x, y and z."""
    mode: str
    nearest_mm: float
    trigger_delay_s: float
    integration_s: float
    toggles_s: np.ndarray | None
    """When the stimulus was switched. None if that part of the header cannot be read."""


class _Fields:
    """Reads on through a file, and never past `end`, whatever a count claims."""

    def __init__(self, file: IO[bytes], end: int) -> None:
        self.file = file
        self.end = end

    def _claim(self, size: int) -> int:
        if self.file.tell() + size > self.end:
            raise damaged(f"a field of {size} bytes at byte {self.file.tell()} runs into the voxels")
        return size

    def skip(self, size: int) -> None:
        self.file.seek(self._claim(size), 1)

    def take(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{layout}", self.file.read(self._claim(struct.calcsize(f"<{layout}"))))

    def array(self, dtype: str, *shape: int) -> np.ndarray:
        content = self.file.read(self._claim(math.prod(shape) * np.dtype(dtype).itemsize))
        return np.frombuffer(content, dtype).reshape(shape)

    def skip_list(self, item_bytes: int, count_layout: str = "I") -> None:
        self.skip(item_bytes * self.take(count_layout)[0])

    def skip_texts(self, count: int, length_layout: str = "I") -> None:
        for _ in range(count):
            self.skip_list(1, length_layout)


def _toggles_s(fields: _Fields) -> np.ndarray | None:
    """The images need nothing from here on, so a fault costs only the events."""
    try:
        fields.skip_texts(6)  # from the sequence to the species
        fields.skip(20)  # sex, date of transfer and age
        fields.skip_texts(1)  # the subject's description
        fields.skip(8)  # its weight
        fields.skip_texts(8)  # from the treatment to the hardware
        count = fields.take("12xI")[0]  # after the date, and whether the scan is processed
        return fields.array("<f4", count) if count <= _MAX_TOGGLES else None
    except InputError:
        return None


def read_header(path: Path) -> ScanHeader:
    size = path.stat().st_size
    if size < _START.size:
        raise cut_short(path, _START.size, size)
    with path.open("rb") as file:
        offset, width, rows, depth, times, poses, kinds = _START.unpack(file.read(_START.size))
        shape = (kinds, poses, times, depth, rows, width)
        if (expected := offset + 8 * math.prod(shape)) > size:
            raise cut_short(path, expected, size)
        if (
            not min(shape)
            or kinds > _MAX_KINDS
            or poses > _MAX_POSES
            or times * poses * rows > _MAX_TIME_STAMPS
        ):
            raise damaged(
                f"it claims {kinds} kinds of image, {poses} poses and {times} times of {depth} x {rows} x {width}"
            )
        fields = _Fields(file, offset)
        kind_codes = fields.array("<u4", kinds).tolist()
        fields.skip(kinds * _KIND_RECORD_BYTES)
        voxel_size_m = fields.array("<f8", 6)[:3]
        ends_s = fields.array("<f8", times, poses, rows)
        fields.skip(4 * ends_s.size)  # each image's number on the ideal clock
        translations_m, angles_rad = fields.array("<f8", 2, poses, 3)
        mode = fields.take("4xI4x")[0]
        fields.skip(46)  # the probe's numbers
        fields.skip_texts(2, "H")  # and its names
        nearest_mm = fields.take("d40x")[0]  # before the farthest depth and the frequencies
        fields.skip_list(8)  # the plane waves' angles
        fields.skip_list(24)  # of unknown meaning
        trigger_delay_s = fields.take("20xd")[0]
        fields.skip_list(8)  # of unknown meaning
        integration_s = fields.take("2xd")[0]
        return ScanHeader(
            voxels_offset=offset,
            shape=shape,
            kind_codes=kind_codes,
            voxel_size_m=voxel_size_m,
            ends_s=ends_s,
            translations_m=translations_m,
            angles_rad=angles_rad,
            mode=_MODES[mode] if mode < len(_MODES) else f"number {mode}",
            nearest_mm=nearest_mm,
            trigger_delay_s=trigger_delay_s,
            integration_s=integration_s,
            toggles_s=_toggles_s(fields),
        )
