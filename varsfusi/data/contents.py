"""Know a block by what it holds, whatever its file is called and wherever it lies."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from varsfusi.io.atomic import digest
from varsfusi.io.recording import Recording

_SAMPLED_FRAMES = 4
_LEADING_FRAMES = 8


class Content(NamedTuple):
    mark: str
    """Of the block's first frame, so a copy that keeps only a few frames has the same."""
    digest: str
    """Of the whole block if it is in memory. Of a file's block, whose time stamp is watched too, of a few frames."""


def array_digest(values: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:12]


def _is_blank(frame: np.ndarray) -> bool:
    return bool((frame == frame.flat[0]).all())


def content_of(recording: Recording, index: int) -> Content:
    if recording.format == "simulation":  # its settings decide every sample, and cost nothing to read
        simulated = digest([recording.details, recording.block_shape, int(index)])
        return Content(simulated, simulated)
    step = 1 if recording.path is None else max(1, (recording.block_frames - 1) // (_SAMPLED_FRAMES - 1))
    frames = recording.read(index, slice(0, None, step))
    first = frames[0]
    if _is_blank(first):  # some scanners begin each block with empty frames
        leading = recording.read(index, slice(_LEADING_FRAMES))
        first = next((frame for frame in leading if not _is_blank(frame)), frames)
    return Content(array_digest(first), array_digest(frames))


@dataclass
class SeenBlocks:
    """The blocks that weights were trained or chosen on."""

    marks: dict[tuple[int, ...], set[str]] = field(default_factory=dict)
    """By the blocks' shape."""

    def add(self, block_shape: Sequence[int], marks: Iterable[str]) -> None:
        self.marks.setdefault(tuple(block_shape), set()).update(marks)

    def stored(self) -> list[dict[str, Any]]:
        """For a weights file's header."""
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
            if length == recording.block_frames or recording.format == "simulation":
                seen |= {index for index in blocks if content_of(recording, index).mark in marks}
            else:
                seen |= _overlapping(recording, blocks, marks, length)
        return seen


def _overlapping(recording: Recording, blocks: Sequence[int], marks: set[str], length: int) -> set[int]:
    """The same frames may have been cut into blocks of another `length`, which can start at any frame here."""
    size, overlapping = recording.block_frames, set()
    reach = -(-length // size)
    searched = {earlier for index in blocks for earlier in range(max(0, index - reach), index + 1)}
    for index in sorted(searched):
        for place, frame in enumerate(recording[index]):
            if array_digest(frame) in marks:
                overlapping |= set(range(index, index + (place + length - 1) // size + 1))
    return overlapping & set(blocks)
