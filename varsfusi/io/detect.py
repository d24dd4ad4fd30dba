"""Tell formats apart by their first bytes, and find the data files of a folder."""

import re
from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.blocks import natural_key
from varsfusi.io.formats.autc import is_autc
from varsfusi.io.formats.confusius_zarr import is_zarr
from varsfusi.io.formats.echoframe import is_echoframe
from varsfusi.io.formats.matlab import read_matlab
from varsfusi.io.formats.numpy_files import open_zip, read_npy, read_npz
from varsfusi.io.hdf5 import Hdf5Array, datasets, open_hdf5
from varsfusi.io.raw import LazyArray

SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".bin", ".dat", ".pt")
NAMED_ARRAYS = {"matlab": "MATLAB", "npy": "NumPy", "npz": "NumPy archive", "hdf5": "HDF5"}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def _hdf5_kind(path: Path) -> str:
    with open_hdf5(path) as file:
        if "acqMetaData" in file and "Data" in file:
            return "iconeus"
        return {"varsfusi-store": "store", "varsfusi-series": "series"}.get(
            str(file.attrs.get("format")), "hdf5"
        )


def kind_of(path: Path) -> str:
    """A short name for the format of a file or folder."""
    if path.is_dir():
        return "zarr" if is_zarr(path) else "folder"
    if not path.is_file():
        raise InputError("no such file or folder", "Check the path.", path)
    try:
        with path.open("rb") as file:
            start = file.read(520)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", "Check its permissions.", path) from error
    suffix = path.suffix.lower()
    if not start:
        raise InputError("is empty", "Copy the file again from its source.", path)
    if start.startswith(b"MATLAB") or (suffix == ".mat" and start[124:128] in (b"\0\1IM", b"\1\0MI")):
        return "matlab"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if _HDF5 in (start[:8], start[512:]):
        return "matlab" if suffix == ".mat" and start[:8] != _HDF5 else _hdf5_kind(path)
    if start.startswith(b"PK\x03\x04"):
        with open_zip(path) as archive:
            return "torch" if any(name.endswith("data.pkl") for name in archive.namelist()) else "npz"
    if (
        start[344:348] == b"n+1\0"
        or start[4:8] == b"n+2\0"
        or (start[:3] == b"\x1f\x8b\x08" and suffix != ".bin")
    ):
        return "nifti"
    if start.startswith(b"scan"):
        raise InputError("is an Iconeus scan of version 2, which is not read", "Export it as NIfTI.", path)
    if suffix == ".pt":
        return "torch"
    if is_echoframe(start):
        return "echoframe"
    if suffix == ".bin":
        return "raw"
    if is_autc(start) and suffix == ".dat":
        return "autc"
    raise InputError(
        f"is in no known format, or its start is damaged (it begins {start[:8]!r})",
        "docs/formats.md lists what is read.",
        path,
    )


def named_arrays(path: Path, kind: str) -> dict[str, LazyArray]:
    """The variables of a file whose kind is in NAMED_ARRAYS. Small numeric HDF5 attributes count too."""
    if kind != "hdf5":
        return dict(
            read_matlab(path) if kind == "matlab" else read_npy(path) if kind == "npy" else read_npz(path)
        )
    with open_hdf5(path) as file:
        found = datasets(file)
        arrays: dict[str, LazyArray] = {name: Hdf5Array(path, item) for name, item in found.items()}
        owners: list[h5py.HLObject] = [file, *(item for item in found.values() if item.ndim > 1)]
        for owner in owners:
            for key in owner.attrs:
                if (
                    owner.attrs.get_id(key).dtype.kind in "fiub"
                    and (value := np.asarray(owner.attrs[key])).size <= 3
                ):
                    arrays.setdefault(f"{owner.name}/{key}".lstrip("/"), value.ravel())
        return arrays


def visible(folder: Path) -> list[Path]:
    return sorted(
        (item for item in folder.iterdir() if not item.name.startswith((".", "~$"))), key=natural_key
    )


def file_groups(folder: Path) -> list[list[Path]]:
    """A folder's data files, grouped by their names without the numbers; the largest group first."""
    groups = defaultdict(list)
    for path in visible(folder):
        if path.suffix.lower() in SUFFIXES and path.is_file():
            # In the Caltech cache, the other numbers of a name tell mice and runs apart.
            counter = (
                r"(?<=fus_block_)[0-9]+" if re.match(r"Mouse_.*fUS_block_[0-9]", path.name) else r"[0-9]+"
            )
            groups[re.sub(counter, "#", path.name.casefold())].append(path)
    return sorted(groups.values(), key=lambda group: -len(group))
