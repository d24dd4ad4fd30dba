"""Know a block by what it holds, whatever its file is called and wherever it lies."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.atomic import digest, user_cache, write_json
from varsfusi.io.recording import Recording

_REMEMBERED_BYTES = 1 << 23  # a smaller block is hashed again sooner than looked up
_SEARCHED_BYTES = 1 << 32


class Content(NamedTuple):
    digest: str
    """A hash of the whole block."""
    marks: str
    """Hashes of its first, middle and last frame, between commas.

    A copy that has lost frames still holds one of them.
    """


def array_digest(values: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:12]


def _frame_mark(frame: np.ndarray) -> str:
    """Empty for a blank frame, which tells no blocks apart."""
    return "" if (frame == frame.flat[0]).all() else array_digest(frame)


def _marked_places(length: int) -> tuple[int, int, int]:
    return 0, length // 2, length - 1


def _read_content(recording: Recording, index: int) -> Content:
    block = recording[index]
    return Content(
        array_digest(block), ",".join(_frame_mark(block[place]) for place in _marked_places(len(block)))
    )


def _block_bytes(recording: Recording) -> int:
    return 8 * math.prod(recording.block_shape)


def content_of(recording: Recording, index: int) -> Content:
    """A large block of a file is read whole only once, and remembered for as long as the file stays the same."""
    if recording.format == "simulation":  # its settings decide every sample, and cost nothing to read
        simulated = digest([recording.details, recording.block_shape, int(index)])
        return Content(simulated, simulated)
    path = recording.block_paths[index] if recording.block_paths else recording.path
    if path is None or not path.is_file() or _block_bytes(recording) < _REMEMBERED_BYTES:
        return _read_content(recording, index)
    status = path.stat()
    first_frame = array_digest(recording.read(index, slice(1)))
    file = [path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    memo = user_cache() / "blocks" / f"{digest([file, recording.block_shape, int(index), first_frame])}.json"
    with suppress(OSError, ValueError, TypeError):
        return Content(*json.loads(memo.read_bytes()))
    content = _read_content(recording, index)
    with suppress(InputError):  # the cache cannot be written
        write_json(memo, content)
    return content


@dataclass
class SeenBlocks:
    """The blocks that weights were trained or chosen on."""

    marks: dict[tuple[int, ...], set[str]] = field(default_factory=dict)
    """By the blocks' shape."""

    def add(self, block_shape: Sequence[int], marks: Iterable[str]) -> None:
        self.marks.setdefault(tuple(block_shape), set()).update(marks)

    def stored(self) -> list[dict[str, Any]]:
        """The shapes and marks, as they are kept in a weights file's header."""
        return [
            {"shape": list(shape), "marks": " ".join(sorted(marks))} for shape, marks in self.marks.items()
        ]

    @classmethod
    def by_weights(cls, provenances: Iterable[dict[str, Any]]) -> "SeenBlocks":
        """All that these weights saw, also before they were fine-tuned."""
        seen = cls()
        for provenance in provenances:
            training = provenance.get("training")
            while training:
                for entry in training.get("seen", []):
                    seen.add(entry["shape"], entry["marks"].split())
                training = training.get("started_from")
        return seen

    def among(self, recording: Recording, blocks: Sequence[int]) -> set[int]:
        """Those of the `blocks` that hold frames which were seen."""
        seen: set[int] = set()
        for (length, *image_shape), marks in self.marks.items():
            if tuple(image_shape) != recording.image_shape:
                continue
            if recording.format == "simulation":
                seen |= {index for index in blocks if content_of(recording, index).marks in marks}
                continue
            places = {
                mark: place
                for of_block in marks
                for mark, place in zip(of_block.split(","), _marked_places(length), strict=False)
                if mark
            }
            seen |= _overlapping(recording, blocks, places, length)
        return seen


def _overlapping(
    recording: Recording, blocks: Sequence[int], places: dict[str, int], length: int
) -> set[int]:
    """The seen blocks had `length` frames, with the marks at these `places`. Here they may be cut differently."""
    size = recording.block_frames
    if size == length and len(blocks) * _block_bytes(recording) > _SEARCHED_BYTES:
        return {index for index in blocks if _frame_mark(recording.read(index, slice(1))[0]) in places}
    reach = math.ceil(length / 2 / size)  # no seen frame is further from a marked one
    near = {index + step for index in blocks for step in range(-reach, reach + 1)}
    found = [
        (index * size + place, places[mark])
        for index in sorted(near & set(range(len(recording))))
        for place, mark in enumerate(map(_frame_mark, recording[index]))
        if mark in places
    ]
    overlapping = {frame // size for frame, _ in found}
    for (start, first), (stop, second) in itertools.pairwise(found):
        if stop - start == second - first:  # two marks of one seen block, with its frames between them
            overlapping |= set(range(start // size, stop // size + 1))
    if found:  # the recording may begin or end within a seen block
        start, first = found[0]
        stop, last = found[-1]
        if 0 < start < first:
            overlapping |= set(range(start // size + 1))
        if last > 0 and len(recording) * size - stop < length - last:
            overlapping |= set(range(stop // size, len(recording)))
    return overlapping & set(blocks)
