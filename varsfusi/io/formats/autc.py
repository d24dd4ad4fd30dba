"""AUTC `bf*part*.dat` files: numbered records, spread over parts in any order."""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from varsfusi.errors import BadBlockError, InputError
from varsfusi.io.blocks import MAX_BLOCKS
from varsfusi.io.data_file import Format
from varsfusi.io.raw import RawArray, cut_short, whole
from varsfusi.io.recording import Recording

_HEADER = struct.Struct("<10i")


class _Record(NamedTuple):
    number: int
    path: Path
    offset: int
    shape: tuple[int, int, int]
    """(nx, nz, frames), as on disk."""
    error: InputError | None


def _is_header(start: bytes) -> bool:
    number, items, depth, width, frames, *_ = _HEADER.unpack(start[: _HEADER.size].ljust(_HEADER.size, b"\0"))
    return min(number, items, depth, width, frames) >= 1 and number <= MAX_BLOCKS


def _records(path: Path) -> Iterator[_Record]:
    size = path.stat().st_size
    offset = 0
    with path.open("rb") as file:
        while offset < size:
            file.seek(offset)
            header = file.read(_HEADER.size)
            if len(header) < _HEADER.size or not _is_header(header):
                cause = f"has a cut or damaged record header at byte {offset}"
                yield _Record(0, path, offset, (0, 0, 0), InputError(cause, "Copy the file again.", path))
                return
            number, _, depth, width, frames, *_ = _HEADER.unpack(header)
            start = offset + _HEADER.size
            offset = offset + _HEADER.size + 8 * depth * width * frames
            error = cut_short(path, offset, size) if offset > size else None
            yield _Record(number, path, start, (width, depth, frames), error)


def _read(path: Path, parts: Sequence[Path]) -> Recording:
    records = [record for part in parts for record in _records(part)]
    sound = [record for record in records if record.error is None]
    if not sound:
        errors = [record.error for record in records if record.error]
        raise (
            errors[0]
            if errors
            else InputError("holds no block: every part is empty", "Copy the parts again.")
        )
    shape = Counter(record.shape for record in sound).most_common(1)[0][0]
    by_number: dict[int, _Record] = {}
    for record in records:
        number = record.number or max(other.number for other in records) + 1
        if number in by_number and record.number:
            cause = f"block {number} is also in {by_number[number].path.name}"
            raise InputError(cause, "Keep one recording in a folder.", record.path)
        by_number[number] = record
    first, last = min(by_number), max(by_number)
    faults = {}
    for number in range(first, last + 1):
        if (found := by_number.get(number)) is None:
            error = BadBlockError(
                f"block {number} is missing", "Check that all parts are in the folder.", path
            )
        elif found.error is not None:
            error = BadBlockError(found.error.cause, found.error.remedy, found.path)
        elif found.shape != shape:
            cause = f"block {number} has shape {found.shape}, and the others {shape}"
            error = BadBlockError(cause, "Keep one recording in a folder.", found.path)
        else:
            continue
        faults[number - first] = error
        if len(faults) > 10 * len(records) + 1000:
            raise next(iter(faults.values()))

    def read(index: int, frames: slice) -> np.ndarray:
        record = by_number[first + index]
        return whole(RawArray.in_file(record.path, record.offset, shape, np.complex64)).T[frames]

    return Recording(
        read,
        last - first + 1,
        shape[::-1],
        format="AUTC",
        path=path,
        details={"files": str(len(parts))},
        assumptions=[f"It starts at block {first}: the parts with earlier blocks are not here."]
        if first > 1
        else [],
        block_paths=[by_number[n].path if n in by_number else path for n in range(first, last + 1)],
        faults=faults,
    )


FORMAT: Format = Format(
    lambda file: file.suffix == ".dat" and _is_header(file.start),
    lambda file: _read(file.path, [file.path]),
    iq_suffixes=(".dat",),
    part_names=r"bf.*part.*\.dat",
    read_parts=_read,
)
