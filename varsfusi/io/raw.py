"""Arrays that lie in a file as plain bytes, read a part at a time.

Nothing is memory-mapped: mapped pages count as the process's memory, and a file cut under them kills it.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

import numpy as np

from varsfusi.errors import InputError


class LazyArray(Protocol):
    """What the readers need of an array; NumPy's own will do."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: tuple[slice, ...], /) -> np.ndarray: ...


def whole(array: LazyArray) -> np.ndarray:
    return array[(slice(None),) * len(array.shape)]


def cut_short(path: Path | None, expected: int, found: int) -> InputError:
    return InputError(
        f"is cut short: its header claims {expected} bytes, and it holds {found}",
        "Copy the file again from its source.",
        path,
    )


def read_into(file: IO[bytes], offset: int, values: np.ndarray) -> None:
    """Fill the contiguous array `values` from `offset`."""
    view = values.reshape(-1).view(np.uint8).data
    file.seek(offset)
    while len(view):
        count = file.readinto(view[: 1 << 24])  # type: ignore[attr-defined]
        if not count:
            raise EOFError("the file ends too early")
        view = view[count:]


@dataclass
class RawArray:
    opener: Callable[[], AbstractContextManager[IO[bytes]]]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    fortran: bool = False

    @classmethod
    def in_file(cls, path: Path, offset: int, shape: tuple[int, ...], dtype: type) -> "RawArray":
        return cls(lambda: path.open("rb", buffering=0), offset, shape, np.dtype(dtype).newbyteorder("<"))

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        order = slice(None, None, -1 if self.fortran else 1)
        shape = self.shape[order] or (1,)
        index = (index + (slice(None),) * (len(shape) - len(index)))[order]
        wanted = [range(size)[part] for size, part in zip(shape, index, strict=True)]
        if not all(wanted):
            return np.empty([len(part) for part in wanted][order], self.dtype)
        # Everything from the last partly read axis inward is one run of bytes.
        axis = max((axis for axis, part in enumerate(wanted) if part != range(shape[axis])), default=0)
        first, last = sorted((wanted[axis][0], wanted[axis][-1]))
        steps = [math.prod(shape[inner + 1 :]) * self.dtype.itemsize for inner in range(axis + 1)]
        values = np.empty((*map(len, wanted[:axis]), last - first + 1, *shape[axis + 1 :]), self.dtype)
        with self.opener() as file:
            for place in np.ndindex(values.shape[:axis]):
                starts = [*(part[number] for part, number in zip(wanted, place, strict=False)), first]
                read_into(file, self.offset + sum(map(int.__mul__, starts, steps)), values[place])
        values = values[(slice(None),) * axis + (slice(None, None, wanted[axis].step),)]
        return values.T if self.fortran else values


@dataclass
class ChosenRows:
    """These entries of another array's first axis, in this order."""

    array: LazyArray
    rows: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.rows), *self.array.shape[1:])

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        rows = self.rows[index[0]]
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        parts = [slice(int(run[0]), int(run[-1]) + 1) for run in runs] if len(rows) else [slice(0)]
        return np.concatenate([self.array[(part, *index[1:])] for part in parts])
