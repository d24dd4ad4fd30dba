"""Notice a MATLAB 5 to 7 file that has its full size, and zeros from some point on. SciPy crashes on those."""

import struct
from pathlib import Path
from typing import IO

_HEADER_BYTES = 128
_MATRIX = 14
_COMPRESSED = 15
_MAX_DEPTH = 32


def _meets_zeros(file: IO[bytes], order: str, start: int, stop: int, depth: int) -> bool:
    """Among the elements from `start` to `stop`, each of which begins with its type and size."""
    while start + 8 <= stop and depth < _MAX_DEPTH:
        file.seek(start)
        if len(tag := file.read(8)) < 8:
            return False  # it is cut short, which the reader finds
        kind, size = struct.unpack(f"{order}II", tag)
        if kind == 0:
            return depth > 0  # zeros after the last variable are padding
        end = start + 8 if kind >> 16 else start + 8 + size  # a small element lies within its tag
        if kind == _COMPRESSED:
            file.seek(end - 4)
            if file.read(4) == bytes(4):  # zlib's checksum
                return True
        elif kind == _MATRIX and _meets_zeros(file, order, start + 8, end, depth + 1):
            return True
        start = end if kind == _COMPRESSED else end + -(end - start) % 8
    return False


def is_partly_zeros(path: Path) -> bool:
    """False for a file of any other kind."""
    with path.open("rb") as file:
        order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(file.read(_HEADER_BYTES)[124:])
        return order is not None and _meets_zeros(file, order, _HEADER_BYTES, path.stat().st_size, 0)
