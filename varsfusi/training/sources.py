"""A recording's blocks together with their reference images."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from varsfusi.doppler.clutter import check_clutter_rank, power_doppler
from varsfusi.doppler.motion import compensate_motion
from varsfusi.errors import blame
from varsfusi.io.atomic import atomic_write
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.recording import Recording
from varsfusi.simulation.twins import TwinnedRecording, Twins


@lru_cache(maxsize=1)
def _latest_twins(recording: TwinnedRecording, index: int) -> Twins:
    """A block and its reference are mostly asked for in a row, and one simulation gives both."""
    assert recording.twins is not None
    return recording.twins(index)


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
    motion_compensation: bool = False
    """Whether tissue's motion is undone before the references' clutter filter."""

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

    def _twins(self, index: int) -> Twins | None:
        recording = self.recording
        twinned = isinstance(recording, TwinnedRecording) and recording.twins is not None
        return _latest_twins(recording, index) if twinned else None

    def frames(self, index: int, frames: slice = slice(None)) -> np.ndarray:
        """IQ of one block."""
        if self.recording.format != "simulation":
            return self.recording.read(index, frames)

        def simulate() -> np.ndarray:
            twins = self._twins(index)
            return self.recording[index] if twins is None else twins.iq

        return np.array(self._kept(f"iq-{index}", simulate)[frames])

    def filtered_power(self, block: np.ndarray) -> np.ndarray:
        """The image that the recording's own settings make of a whole block."""
        return power_doppler(
            compensate_motion(block) if self.motion_compensation else block, self.clutter_rank
        )

    def _reference(self, name: str, make: Callable[[], Twins]) -> np.ndarray:
        def compute() -> np.ndarray:
            twins = make()
            return self.filtered_power(twins.calm) if twins.calm_has_tissue else power_doppler(twins.calm, 0)

        compensated = "-compensated" if self.motion_compensation else ""
        return np.array(self._kept(f"{name}-rank-{self.clutter_rank}{compensated}", compute))

    def reference(self, index: int, block: np.ndarray | None = None) -> np.ndarray:
        """Power Doppler of the whole block, or of its calm twin if it has one. Pass the `block` if it is at hand."""
        recording = self.recording
        if isinstance(recording, StoredRecording):
            stored = recording.clutter_rank, recording.motion_compensation
            if stored == (self.clutter_rank, self.motion_compensation):
                return recording.reference(index)

        def twins() -> Twins:
            if (simulated := self._twins(index)) is not None:
                return simulated
            iq = self.frames(index) if block is None else block
            return Twins(iq, iq)

        return self._reference(f"reference-{index}", twins)

    def variant(self, name: str, make: Callable[[], Twins]) -> tuple[np.ndarray, np.ndarray]:
        """A simulated block that is cached under `name`, and its reference."""
        make = lru_cache(maxsize=1)(make)
        block = np.array(self._kept(name, lambda: make().iq))
        return block, self._reference(name.replace("iq-", "reference-"), make)
