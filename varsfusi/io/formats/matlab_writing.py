"""Write a MATLAB file with one large array, a slab at a time, and some small variables."""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

from varsfusi.io.atomic import atomic_write, reserve

MAX_V5_BYTES = 2_000_000_000
"""MATLAB reads no variable of 2 GB or more from a file before version 7.3."""
_USER_BLOCK_BYTES = 512
_V73_HEADER = b"MATLAB 7.3 MAT-file, Platform: varsfusi, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"
_INT8, _INT32, _UINT32, _SINGLE, _MATRIX = 1, 5, 6, 7, 14  # types of version 5's elements
_SINGLE_CLASS = 7

SmallVariables = dict[str, np.ndarray | str]
"""Numbers with two or more axes, as MATLAB shows them, or ASCII text."""


@dataclass
class LargeArray:
    """Single precision. `shape` is as MATLAB shows it, and `slabs` are its parts along the last axis."""

    name: str
    shape: tuple[int, ...]
    slabs: Iterable[np.ndarray]

    @property
    def nbytes(self) -> int:
        return 4 * math.prod(self.shape)


def _tag(kind: int, size: int) -> bytes:
    return struct.pack("=II", kind, size)  # in the machine's byte order, as SciPy writes the rest


def _element(kind: int, content: bytes) -> bytes:
    return _tag(kind, len(content)) + content + bytes(-len(content) % 8)


def _write_v5(path: Path, large: LargeArray, variables: SmallVariables) -> None:
    """SciPy would need the large array whole, and twice, so it is appended to what SciPy has written."""
    start = (
        _element(_UINT32, struct.pack("=II", _SINGLE_CLASS, 0))
        + _element(_INT32, np.array(large.shape, np.int32).tobytes())
        + _element(_INT8, large.name.encode())
        + _tag(_SINGLE, large.nbytes)
    )
    padding = bytes(-large.nbytes % 8)
    with path.open("wb") as file:
        savemat(file, variables)
        file.write(_tag(_MATRIX, len(start) + large.nbytes + len(padding)) + start)
        file.writelines(slab.astype(np.float32, copy=False).tobytes(order="F") for slab in large.slabs)
        file.write(padding)


def _write_v73(path: Path, large: LargeArray, variables: SmallVariables) -> None:
    """HDF5 shows MATLAB's axes reversed. MATLAB needs each class as a string of fixed length."""
    reserve(path, large.nbytes + (1 << 20))
    with h5py.File(path, "w", userblock_size=_USER_BLOCK_BYTES, locking=False) as file:
        for name, value in variables.items():
            if isinstance(value, str):
                file[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
                file[name].attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=np.int32(2))
            else:
                file[name] = value.T.astype(float)
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
        dataset = file.create_dataset(large.name, large.shape[::-1], np.float32)
        dataset.attrs["MATLAB_class"] = np.bytes_("single")
        start = 0
        for slab in large.slabs:
            dataset[start : start + slab.shape[-1]] = slab.T
            start += slab.shape[-1]
    with path.open("r+b") as stream:
        stream.write(_V73_HEADER)


def write_matlab(path: Path, large: LargeArray, variables: SmallVariables) -> None:
    """In version 5, which every program reads, unless the array needs 7.3."""
    with atomic_write(path) as temporary:
        (_write_v5 if large.nbytes < MAX_V5_BYTES else _write_v73)(temporary, large, variables)
