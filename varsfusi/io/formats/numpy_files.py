"""`.npy` and `.npz`. Only their headers are parsed, so a pickled array is never opened."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from varsfusi.errors import InputError
from varsfusi.io.raw import RawArray, cut_short

_MAX_DEFLATE_RATIO = 1100


def _array(opener: Callable[[], AbstractContextManager[IO[bytes]]], size: int, path: Path) -> RawArray:
    try:
        with opener() as file:
            read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, fortran, dtype = read(file)
            offset = file.tell()
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError, OSError, MemoryError) as error:
        raise InputError(
            f"has a damaged header ({error})", "Copy the file again from its source.", path
        ) from error
    if min(shape, default=0) < 0:
        raise InputError(
            f"has a damaged header (shape {shape})", "Copy the file again from its source.", path
        )
    if not dtype.hasobject and (expected := offset + math.prod(shape) * dtype.itemsize) > size:
        raise cut_short(path, expected, size)
    return RawArray(opener, offset, shape, dtype, fortran)


def read_npy(path: Path) -> dict[str, RawArray]:
    array = _array(partial(io.FileIO, path), path.stat().st_size, path)
    if array.dtype.hasobject:
        raise InputError("holds pickled objects, which are never opened", "Save a plain array.", path)
    return {"array": array}


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        NotImplementedError,
        RuntimeError,
        UnicodeError,
        OSError,
    ) as error:
        raise InputError(
            f"is cut short or damaged ({error})", "Copy the file again from its source.", path
        ) from error


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with open_zip(path) as archive, archive.open(name) as file:
        yield file


def read_npz(path: Path) -> dict[str, RawArray]:
    arrays = {}
    size = path.stat().st_size
    with open_zip(path) as archive, path.open("rb") as file:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            stored = member.compress_type == zipfile.ZIP_STORED
            held = min(member.file_size, size if stored else size * _MAX_DEFLATE_RATIO)
            array = _array(partial(_member, path, member.filename), held, path)
            if stored:  # zipfile would read everything before a block to get to it
                file.seek(member.header_offset + 26)
                lengths = [int.from_bytes(file.read(2), "little") for _ in range(2)]
                array.offset += member.header_offset + 30 + sum(lengths)
                array.opener = partial(io.FileIO, path)
            arrays[member.filename.removesuffix(".npy")] = array
    return arrays
