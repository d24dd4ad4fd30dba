"""Lazy access to HDF5 files, for every format that is built on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 - it adds Blosc, zea's default, and other compressions to h5py
import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.raw import LazyArray

_MAX_SMALL_VALUES = 1 << 22
_MAX_CHUNK_BYTES = 1 << 30


def _for_reading(path: Path) -> h5py.File:
    """Without a lock, which some file systems lack. A file that this process has open must be opened as it was."""
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    except OSError as error:
        if "already open for write" in str(error):  # a scanner may allow readers meanwhile
            return h5py.File(path, "r", locking=False, rdcc_nbytes=0, swmr=True)
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r", rdcc_nbytes=0)


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open for one read. No handle outlives it, so worker processes never share one."""
    try:
        with _for_reading(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"is cut short, damaged or not laid out as expected ({error})",
            "Copy the file again from its source.",
            path,
        ) from error


def datasets(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Every data set under `group` that has a shape. Links to other files are not followed."""
    found: dict[str, h5py.Dataset] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            found[name] = item

    group.visititems(visit)
    return found


def small(dataset: h5py.Dataset) -> np.ndarray:
    """The whole of a data set that holds metadata, flattened."""
    if dataset.size > _MAX_SMALL_VALUES:
        raise InputError(f"{dataset.name} claims {dataset.size} values, too many for metadata")
    return np.asarray(dataset[()]).ravel()


def text(dataset: h5py.Dataset) -> str:
    """A string, stored as such or as MATLAB's character codes."""
    values = small(dataset)
    if values.dtype.kind in "ui":
        return "" if dataset.attrs.get("MATLAB_empty") else "".join(map(chr, values))
    return values[0].decode(errors="replace") if isinstance(values[0], bytes) else str(values[0])


def _is_pair(dtype: np.dtype) -> bool:
    return [name.lower() for name in dtype.names or ()] in (
        ["real", "imag"],
        ["re", "im"],
        ["r", "i"],
        ["i", "q"],
    )


class Hdf5Array:
    """A data set that is read on indexing. A compound of two parts reads as complex.

    `reverse` shows the axes in MATLAB's order.
    """

    def __init__(self, path: Path, dataset: h5py.Dataset, reverse: bool = False) -> None:
        self.path = path
        self.name = dataset.name
        self.reverse = reverse
        self.shape: tuple[int, ...] = dataset.shape[::-1] if reverse else dataset.shape
        self.dtype = np.dtype(np.complex64) if _is_pair(dataset.dtype) else dataset.dtype

    def verify(self) -> None:
        """Refuse a data set whose values are not in this file."""
        with open_hdf5(self.path) as file:
            dataset = file[self.name]
            if dataset.external or dataset.is_virtual:
                raise InputError(
                    f"{self.name} keeps its values in other files", "Save it as a plain data set."
                )
            expected = dataset.size * dataset.dtype.itemsize
            held = dataset.id.get_storage_size()
            if dataset.chunks:
                chunk_bytes = np.prod(dataset.chunks, dtype=float) * dataset.dtype.itemsize
                if chunk_bytes > _MAX_CHUNK_BYTES:
                    raise InputError(
                        f"{self.name} has chunks above the limit of 1 GiB", "Save it in smaller chunks."
                    )
                held = dataset.id.get_num_chunks() * chunk_bytes
            if held < expected:
                raise InputError(
                    f"{self.name} claims {expected} bytes, and only {held:.0f} were ever written",
                    "Check that the acquisition was saved to its end.",
                    self.path,
                )

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        with open_hdf5(self.path) as file:
            values = file[self.name][index[::-1] if self.reverse else index]
        if values.dtype.names:
            real, imaginary = (values[name] for name in values.dtype.names)
            values = np.empty(values.shape, np.complex64)
            values.real = real
            values.imag = imaginary
        return values.T if self.reverse else values


def read_hdf5(path: Path) -> dict[str, LazyArray]:
    """A file's data sets by name. Small numeric attributes count too."""
    with open_hdf5(path) as file:
        stored = datasets(file)
        arrays: dict[str, LazyArray] = {name: Hdf5Array(path, item) for name, item in stored.items()}
        owners: list[h5py.HLObject] = [file, *(item for item in stored.values() if item.ndim > 1)]
        for owner in owners:
            numeric = [key for key in owner.attrs if owner.attrs.get_id(key).dtype.kind in "fiub"]
            for key in numeric:
                if (value := np.asarray(owner.attrs[key])).size <= 3:
                    arrays.setdefault(f"{owner.name}/{key}".lstrip("/"), value.ravel())
        return arrays
