"""MATLAB files as flat names for their arrays: `IQ`, `data.IQ`, `IQData{1}`, `trial(2).cue`.

Axes are in MATLAB's order, and text is an array of one string. Sparse matrices and objects are left out.
Version 7.3 is read lazily. Earlier versions cannot be: one variable, at most 2 GB, is loaded at a time.
"""

import math
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from varsfusi.errors import BadBlockError, InputError
from varsfusi.io.formats.matlab_tags import is_partly_zeros
from varsfusi.io.hdf5 import Hdf5Array, open_hdf5, small, text
from varsfusi.io.raw import LazyArray, cut_short

_HEADER_BYTES = 128
_MAX_DEPTH = 8
_MAX_ARRAYS = 200_000
_KEPT_VALUES = 4096
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _element(name: str, index: int, count: int) -> str:
    return name if count == 1 else f"{name}({index + 1})"


def _flatten_v5(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    opaque = isinstance(value, MatlabOpaque | MatlabObject | MatlabFunction)
    if opaque or not isinstance(value, np.ndarray) or value.size == 0 or depth > _MAX_DEPTH:
        return
    if value.dtype.names or value.dtype.hasobject:
        for index, item in enumerate(value.ravel(order="F")):
            for field in value.dtype.names or ():
                yield from _flatten_v5(f"{_element(name, index, value.size)}.{field}", item[field], depth + 1)
            if not value.dtype.names:
                yield from _flatten_v5(f"{name}{{{index + 1}}}", item, depth + 1)
    else:
        yield name, value


class _OneVariable:
    """A file that shows its header and one of its variables, so that SciPy parses no other."""

    def __init__(self, file: Any, start: int, stop: int) -> None:
        self.file = file
        self.shift = start - _HEADER_BYTES
        self.size = _HEADER_BYTES + stop - start
        self.position = 0

    def tell(self) -> int:
        return self.position

    def seek(self, offset: int, whence: int = 0) -> None:
        self.position = offset + (0, self.position, self.size)[whence]

    def read(self, count: int) -> bytes:
        self.file.seek(self.position + self.shift * (self.position >= _HEADER_BYTES))
        data: bytes = self.file.read(max(0, min(count, self.size - self.position)))
        self.position += len(data)
        return data


@lru_cache(maxsize=2)
def _load_v5(path: Path, start: int, stop: int, _stamp: tuple[int, int]) -> dict[str, np.ndarray]:
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            content = loadmat(_OneVariable(file, start, stop))
        except Exception as error:  # SciPy raises anything from TypeError to MemoryError on bad bytes
            raise InputError(f"is damaged ({error})", "Copy the file again from its source.", path) from error
    named = [(name, value) for name, value in content.items() if not name.startswith("__")]
    return {name: array for pair in named for name, array in _flatten_v5(*pair)}


@dataclass
class _Reloaded:
    """A large array that is let go when other files are read."""

    key: tuple[Path, int, int, tuple[int, int]]
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return _load_v5(*self.key)[self.name][index].copy(order="K")


def _read_v5(path: Path) -> dict[str, LazyArray]:
    if is_partly_zeros(path):
        raise BadBlockError(
            "is blank in part, as if it was not written to its end",
            "Copy the file again from its source.",
            path,
        )
    status = path.stat()
    spans = []
    start = _HEADER_BYTES
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
        while start != status.st_size:
            file.seek(start)
            stop = start + 8 + struct.unpack(f"{order}II", file.read(8).ljust(8, b"\0"))[1]
            if stop > status.st_size:
                raise cut_short(path, stop, status.st_size)
            if stop == start + 8:
                break  # padding
            spans.append((start, stop))
            start = stop
    found: dict[str, LazyArray] = {}
    for span in sorted(
        spans, key=lambda span: span[1] - span[0]
    ):  # the largest last, so that it stays loaded
        key = (path, *span, (status.st_mtime_ns, status.st_ino))
        for name, array in _load_v5(*key).items():
            found[name] = (
                array if array.size <= _KEPT_VALUES else _Reloaded(key, name, array.shape, array.dtype)
            )
    return found


def _flatten_v73(path: Path, name: str, item: Any, depth: int = 0) -> Iterator[tuple[str, LazyArray]]:
    if item is None or depth > _MAX_DEPTH or item.attrs.get("MATLAB_empty") or "MATLAB_sparse" in item.attrs:
        return
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else kind
    if isinstance(item, h5py.Group):
        for field in item if kind in ("struct", "") else ():
            member = item[field] if isinstance(item.get(field, getlink=True), h5py.HardLink) else None
            if (
                isinstance(member, h5py.Dataset)
                and h5py.check_ref_dtype(member.dtype)
                and "MATLAB_class" not in member.attrs
            ):
                for index, reference in enumerate(small(member)):  # a struct array: one reference per element
                    inner = f"{_element(name, index, member.size)}.{field}"
                    yield from _flatten_v73(
                        path, inner, item.file[reference] if reference else None, depth + 1
                    )
            elif not field.startswith("#"):
                yield from _flatten_v73(path, f"{name}.{field}".lstrip("."), member, depth + 1)
    elif not isinstance(item, h5py.Dataset) or item.shape is None:
        return
    elif h5py.check_ref_dtype(item.dtype):
        for index, reference in enumerate(small(item)):
            yield from _flatten_v73(
                path, f"{name}{{{index + 1}}}", item.file[reference] if reference else None, depth + 1
            )
    elif kind == "char" and math.prod(item.shape) <= _KEPT_VALUES:
        yield name, np.array([text(item)])
    elif kind in _NUMERIC or not kind:
        yield name, Hdf5Array(path, item, reverse=True)


def read_matlab(path: Path) -> dict[str, LazyArray]:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if not header.startswith(b"MATLAB 7.3") and not h5py.is_hdf5(path):
        if len(header) < _HEADER_BYTES:
            raise cut_short(path, _HEADER_BYTES, len(header))
        return _read_v5(path)
    with open_hdf5(path) as file:
        found = {}
        for name, array in _flatten_v73(path, "", file):
            found[name] = array
            if len(found) > _MAX_ARRAYS:
                raise InputError(
                    f"holds more than the limit of {_MAX_ARRAYS} arrays", "Save the IQ by itself.", path
                )
        return found
