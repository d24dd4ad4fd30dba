"""Headerless raw blocks in Caltech's layout, appended to one `.bin` file.

The size of such a file says nothing of an image's depth. Tissue makes frames nearly equal, so the distance at
which the values repeat does.
"""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from varsfusi.errors import BadBlockError
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.formats import caltech
from varsfusi.io.raw import RawArray
from varsfusi.io.recording import Recording

_WIDTH = 128
_DEPTHS = range(4, 1025)
_COMPARED_VALUES = 1 << 15
_LIKE_FRAMES = 0.6


@lru_cache(maxsize=1)  # a growing file is opened again for each block
def _depth_of(start: bytes, width: int) -> int | None:
    values = np.nan_to_num(np.frombuffer(start, "<f8", len(start) // 8), posinf=0, neginf=0).clip(
        -1e100, 1e100
    )
    first = values[: min(_COMPARED_VALUES, len(values) // 2)]
    likeness = {}
    for depth in _DEPTHS:
        later = values[2 * width * depth :][: len(first)]
        if len(later) == len(first) and (norm := np.linalg.norm(first) * np.linalg.norm(later)):
            likeness[depth] = first @ later / norm
    best = max(likeness, key=likeness.__getitem__, default=None)
    # Values that are alike at any distance, as in an even field, tell nothing.
    if best is None or likeness[best] - np.quantile(list(likeness.values()), 0.25) < _LIKE_FRAMES:
        return None
    # Frames that are several apart are alike too.
    return min(depth for depth in likeness if best % depth == 0 and likeness[depth] > 0.9 * likeness[best])


def _depth(path: Path, width: int) -> int | None:
    with path.open("rb") as file:
        return _depth_of(file.read(8 * (2 * width * _DEPTHS[-1] + _COMPARED_VALUES)), width)


def _is_one_of_many(path: Path) -> bool:
    """Numbered files are one block each."""
    pattern = re.sub(r"[0-9]+", "#", path.name)
    if pattern.casefold().endswith("block_#.bin"):
        return True
    return sum(re.sub(r"[0-9]+", "#", item.name) == pattern for item in path.parent.iterdir()) > 1


def _read(file: DataFile) -> Recording:
    """A file that holds no more than one block is Caltech's own."""
    path = file.path
    frames = file.options.block_frames
    width = file.options.width or _WIDTH
    if frames is not None and not file.options.sibling_frames and not _is_one_of_many(path):
        depth = _depth(path, width)
        if depth is not None and path.stat().st_size > 16 * width * depth * frames:
            return _read_appended(file, frames, depth, width)
    assert caltech.RAW_FORMAT.read_iq is not None
    return caltech.RAW_FORMAT.read_iq(file)


def _read_appended(file: DataFile, frames: int, depth: int, width: int) -> Recording:
    path = file.path
    block_bytes = 16 * width * depth * frames
    blocks, rest = divmod(path.stat().st_size, block_bytes)
    caltech.warn_of_another_layout(path, depth, width)

    def read(index: int, chosen: slice) -> np.ndarray:
        stored = RawArray.in_file(path, index * block_bytes, (frames, 2, width, depth), np.float64)
        parts = stored[(chosen,)].transpose(1, 0, 3, 2)
        block = np.empty(parts.shape[1:], np.complex64)
        block.real, block.imag = parts
        return block

    recording = Recording(
        read, blocks + bool(rest), (frames, depth, width), format="Appended raw blocks", path=path
    )
    recording.assumptions.append(
        f"An image is {depth} pixels deep, since its values repeat at that distance."
    )
    if file.options.width is None:
        recording.assumptions.append(f"An image is {width} pixels wide; --width changes that.")
    if rest:
        recording.faults[blocks] = BadBlockError(
            f"its last block has {rest} of {block_bytes} bytes",
            "Check --block-frames and --width; if they are right, the file is cut short.",
            path,
        )
    return recording


FORMAT: Format = replace(caltech.RAW_FORMAT, read_iq=_read)
