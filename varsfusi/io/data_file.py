"""What a format is: how it recognises a file, and what it can read from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.formats.matlab import read_matlab
from varsfusi.io.formats.numpy_files import open_zip, read_npy, read_npz
from varsfusi.io.hdf5 import open_hdf5, read_hdf5
from varsfusi.io.recording import Recording
from varsfusi.io.series import Opened
from varsfusi.io.variables import Variables

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CONTAINERS: dict[str, Callable[[Path], Variables]] = {
    "MATLAB": read_matlab,
    "NumPy": read_npy,
    "NumPy archive": read_npz,
    "HDF5": read_hdf5,
}


@dataclass
class DataFile:
    """A file or folder to be opened. Whatever formats ask about it is read once."""

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        if not (self.path.is_file() or self.path.is_dir()):
            raise InputError("no such file or folder", "Check the path.", self.path)

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @cached_property
    def start(self) -> bytes:
        """A file's first bytes."""
        try:
            with self.path.open("rb") as file:
                start = file.read(520)
        except OSError as error:
            raise InputError(
                f"cannot be read ({error.strerror})", "Check its permissions.", self.path
            ) from error
        if not start:
            raise InputError("is empty", "Copy the file again from its source.", self.path)
        return start

    @cached_property
    def is_pickle_archive(self) -> bool:
        if not self.start.startswith(b"PK\x03\x04"):
            return False
        with open_zip(self.path) as archive:
            return any(name.endswith("data.pkl") for name in archive.namelist())

    @cached_property
    def container(self) -> str | None:
        """The kind of file, if it is one that holds named arrays."""
        start = self.start
        named_matlab = self.suffix == ".mat"
        marked_matlab = start[124:128] in (b"\0\1IM", b"\1\0MI") or start[512:] == _HDF5_SIGNATURE
        if start.startswith(b"MATLAB") or (named_matlab and marked_matlab):
            return "MATLAB"
        if start.startswith(b"\x93NUMPY"):
            return "NumPy"
        if _HDF5_SIGNATURE in (start[:8], start[512:]):
            return "HDF5"
        if start.startswith(b"PK\x03\x04") and not self.is_pickle_archive:
            return "NumPy archive"
        return None

    @cached_property
    def variables(self) -> Variables:
        """The named arrays; none if the file is no container."""
        return {} if self.container is None else _CONTAINERS[self.container](self.path)

    @cached_property
    def hdf5_marks(self) -> set[str]:
        """An HDF5 file's top-level names, and its `format` attribute as `format=VALUE`."""
        if self.container != "HDF5":
            return set()
        with open_hdf5(self.path) as file:
            return {*file, f"format={file.attrs.get('format')}"}


@dataclass(frozen=True)
class Format:
    """A reader that is None says that the format never holds such data."""

    recognises: Callable[[DataFile], bool]
    read_iq: Callable[[DataFile], Recording] | None = None
    read_series: Callable[[DataFile], Opened] | None = None
    iq_suffixes: tuple[str, ...] = ()
    """Files with these endings are looked at in a folder of IQ."""
    is_folder: bool = False
    """Whether one data set is a folder, and not a file."""
    read_recordings: Callable[[DataFile], Sequence[Recording]] | None = None
    """If a file holds several recordings, each with its own name."""
    part_names: str | None = None
    """If one recording is spread over files in any order: the pattern of their names, for `read_parts`."""
    read_parts: Callable[[Path, Sequence[Path]], Recording] | None = None
