"""A recording's blocks together with their reference images."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from varsfusi.doppler.clutter import check_clutter_rank, power_doppler
from varsfusi.errors import blame
from varsfusi.io.atomic import atomic_write
from varsfusi.io.recording import Recording
from varsfusi.io.store import StoredRecording


def _save(path: Path, array: np.ndarray) -> None:
    with atomic_write(path, shared=True) as temporary, temporary.open("wb") as file:
        np.save(file, array)


@dataclass
class Source:
    """Some blocks of one recording.

    With a `cache` folder, a reference is computed once, when it is first asked for. So is a simulated
    block; measured IQ is never copied.
    """

    recording: Recording
    blocks: range
    animal: str
    clutter_rank: int
    guidance_rank: int
    """Components per block that the SVD guidance removes, before scaling to the window."""
    cache: Path | None = None
    seen: bool = False
    """Whether other blocks of this recording are trained on."""

    def __post_init__(self) -> None:
        with blame(self.recording.path):
            check_clutter_rank(self.clutter_rank, self.recording.block_frames)
        self._folder: Path | None = None

    @property
    def frame_rate_hz(self) -> float:
        return self.recording.require_frame_rate("Set data.frame_rate_hz.")

    def only(self, blocks: range, seen: bool = False) -> "Source":
        return replace(self, blocks=blocks, seen=seen)

    def _cached(self, name: str) -> Path | None:
        if self._folder is None and self.cache is not None:
            self._folder = self.cache / self.recording.identity()
        return self._folder and self._folder / name

    def frames(self, index: int, frames: slice = slice(None)) -> np.ndarray:
        """IQ of one block."""
        path = self._cached(f"iq-{index}.npy") if self.recording.format == "simulation" else None
        if path is None:
            return self.recording.read(index, frames)
        if not path.exists():
            _save(path, self.recording[index])
        return np.array(np.load(path, mmap_mode="r")[frames])

    def reference(self, index: int, block: np.ndarray | None = None) -> np.ndarray:
        """Power Doppler of the whole block; pass the `block` if it is at hand."""
        if isinstance(self.recording, StoredRecording) and self.recording.clutter_rank == self.clutter_rank:
            return self.recording.reference(index)
        path = self._cached(f"reference-{index}-rank-{self.clutter_rank}.npy")
        if path is not None and path.exists():
            return np.load(path)
        image = power_doppler(self.frames(index) if block is None else block, self.clutter_rank)
        if path is not None:
            _save(path, image)
        return image
