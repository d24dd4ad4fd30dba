"""A few named arrays in one `.npz` file, which is whole or absent."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.atomic import atomic_write
from varsfusi.io.made_by import MADE_BY


def write_npz(path: Path, arrays: dict[str, Any], compressed: bool = False) -> None:
    """The version is the archive's comment, so that readers find only these arrays."""
    save = np.savez_compressed if compressed else np.savez
    with atomic_write(path) as temporary:
        with temporary.open("wb") as file:
            save(file, **arrays)
        with zipfile.ZipFile(temporary, "a") as archive:
            archive.comment = MADE_BY.encode()


def write_arrays(path: Path, **arrays: Any) -> None:
    write_npz(path, arrays)
    if hasattr(os, "O_DIRECTORY"):  # the new name must outlast a power cut too
        folder = os.open(path.parent, os.O_DIRECTORY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read_arrays(path: Path) -> dict[str, Any]:
    """Empty if there is no such file. Single values are Python's."""
    try:
        with np.load(path) as file:
            return {name: value.item() if value.ndim == 0 else value for name, value in file.items()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"is damaged ({error})", "Restore it, or delete it.", path) from error
