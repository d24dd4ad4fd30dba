"""A recording's blocks together with their reference images."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from varsfusi.doppler.clutter import check_clutter_rank, power_doppler
from varsfusi.errors import blame
from varsfusi.io.atomic import atomic_write
from varsfusi.io.recording import Recording
from varsfusi.io.store import StoredRecording


@dataclass(eq=False)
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

    def _kept(self, name: str, make: Callable[[], np.ndarray]) -> np.ndarray:
        if self.cache is None:
            return make()
        self._folder = self._folder or self.cache / self.recording.identity()
        if not (path := self._folder / f"{name}.npy").exists():
            with atomic_write(path, shared=True) as temporary, temporary.open("wb") as file:
                np.save(file, make())
        return np.load(path, mmap_mode="r")

    def frames(self, index: int, frames: slice = slice(None)) -> np.ndarray:
        """IQ of one block."""
        if self.recording.format != "simulation":
            return self.recording.read(index, frames)
        return np.array(self._kept(f"iq-{index}", lambda: self.recording[index])[frames])

    def _power(self, name: str, block: Callable[[], np.ndarray]) -> np.ndarray:
        return np.array(
            self._kept(f"{name}-rank-{self.clutter_rank}", lambda: power_doppler(block(), self.clutter_rank))
        )

    def reference(self, index: int, block: np.ndarray | None = None) -> np.ndarray:
        """Power Doppler of the whole block; pass the `block` if it is at hand."""
        if isinstance(self.recording, StoredRecording) and self.recording.clutter_rank == self.clutter_rank:
            return self.recording.reference(index)
        return self._power(f"reference-{index}", lambda: self.frames(index) if block is None else block)

    def variant(self, name: str, make: Callable[[], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A simulated block that is cached under `name`, and its reference."""
        block = np.array(self._kept(name, make))
        return block, self._power(name.replace("iq-", "reference-"), lambda: block)
