"""The images so far, in the order in which they were made. A killed run goes on from it, and a page follows it.

`images` holds the values, `entries` a line of JSON for each read, and `header` what they have in common.
An entry is written after its images, so whoever sees it can read them.
"""

import json
import math
import secrets
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from varsfusi.io.atomic import write_json
from varsfusi.io.raw import RawArray


class Header(NamedTuple):
    method: str
    """A hash of all that decides the images, but for the blocks."""
    image_shape: list[int]
    offsets_s: list[list[float]] | None
    """For each read of a block, the middle of each of its images, from the block's start."""
    block_period_s: float | None
    knows_gaps: bool
    pixel_size_mm: list[float] | None
    motion_um_per_rad: float | None
    simulated: bool
    session: str = ""
    """New at each start, so that a follower knows to read from the top."""


class Entry(NamedTuple):
    """One read of one block."""

    name: str
    """The name of the block's file."""
    block: int
    """Within that file."""
    part: int
    """The read's number within the block."""
    stamp: str
    """The file's stamp, taken before it was read."""
    fingerprint: int
    onset_s: float | None
    """When the block began, if its file records that."""
    first: int = 0
    """The place of its first image in `images`."""
    image_count: int = 0
    checksum: int = 0

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.image_count)


def read_header(folder: Path) -> Header | None:
    with suppress(OSError, ValueError, TypeError):
        return Header(**json.loads((folder / "header").read_bytes()))
    return None


def read_entries(folder: Path, offset: int = 0) -> Iterator[tuple[Entry, list[float], int]]:
    """Each whole entry from this byte on, its images' tissue motion in radians, and the byte after it."""
    with suppress(FileNotFoundError, ValueError, TypeError), (folder / "entries").open("rb") as file:
        file.seek(offset)
        for line in file:
            if not line.endswith(b"\n"):
                return
            *fields, motion_rad = json.loads(line)
            offset += len(line)
            yield Entry(*fields), motion_rad, offset


def stored_images(folder: Path, header: Header, count: int) -> RawArray:
    return RawArray.in_file(folder / "images", 0, (count, *header.image_shape), np.float32)


class Journal:
    """Keeps what an earlier run made by the same method, as far as it reached the disk."""

    def __init__(self, folder: Path, header: Header) -> None:
        self.folder = folder
        self.header = header
        self.image_count = 0
        self.entries: dict[tuple[str, int, int], Entry] = {}
        """The latest of each read, by file, block and part."""
        earlier = read_header(folder)
        (folder / "header").unlink(missing_ok=True)
        sound_bytes = self._load() if earlier is not None and earlier.method == header.method else 0
        image_bytes = 4 * math.prod(header.image_shape) * self.image_count
        for name, size in (("entries", sound_bytes), ("images", image_bytes)):
            with (folder / name).open("ab") as file:
                file.truncate(size)
        write_json(folder / "header", header._replace(session=secrets.token_hex(8))._asdict())

    def _load(self) -> int:
        """Nothing waits for the disk while blocks arrive, so after a power cut the checksums tell what is there."""
        sound_bytes = 0
        with suppress(EOFError, FileNotFoundError):
            for entry, _, end in read_entries(self.folder):
                images = stored_images(self.folder, self.header, entry.rows.stop)[(entry.rows,)]
                if zlib.crc32(images.data) != entry.checksum:
                    break
                self._note(entry)
                sound_bytes = end
        return sound_bytes

    def _note(self, entry: Entry) -> None:
        self.entries[entry.name, entry.block, entry.part] = entry
        self.image_count = entry.rows.stop

    def add(self, entry: Entry, power: list[np.ndarray], motion_rad: list[float]) -> Entry:
        values = np.array(power, "<f4")
        entry = entry._replace(
            first=self.image_count, image_count=len(values), checksum=zlib.crc32(values.data)
        )
        with (self.folder / "images").open("ab") as file:
            file.write(values.data)
        with (self.folder / "entries").open("ab") as file:
            file.write(json.dumps([*entry, list(map(float, motion_rad))]).encode() + b"\n")
        self._note(entry)
        return entry

    def images(self) -> RawArray:
        return stored_images(self.folder, self.header, self.image_count)

    def motion_rad(self) -> np.ndarray:
        return np.fromiter(
            (value for _, values, _ in read_entries(self.folder) for value in values), np.float32
        )
