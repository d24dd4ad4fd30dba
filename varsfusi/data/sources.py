"""A recording's blocks together with their target images."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from varsfusi.data.contents import Content, array_digest, content_of
from varsfusi.data.given import GivenImages
from varsfusi.doppler.clutter import power_doppler
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.doppler.motion import compensate_motion
from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import atomic_write, digest
from varsfusi.io.formats.numpy_files import read_npy
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.recording import Recording
from varsfusi.simulation.twins import TwinnedRecording, Twins


@lru_cache(maxsize=1)
def _latest_twins(recording: TwinnedRecording, index: int) -> Twins:
    """A block and its reference are mostly asked for in a row, and one simulation gives both."""
    assert recording.twins is not None
    return recording.twins(index)


def spread(count: int, limit: int) -> list[int]:
    """At most `limit` indices, evenly spaced over `count`."""
    return sorted(set(np.linspace(0, count - 1, min(count, limit)).round().astype(int).tolist()))


@dataclass(eq=False)
class Source:
    """Some blocks of one recording.

    With a `cache` folder, a reference is computed once, when it is first asked for. So is a simulated
    block; measured IQ is never copied.
    """

    recording: Recording
    blocks: Sequence[int]
    animal: str
    clutter_rank: int
    guidance_rank: int
    """Components per block that the SVD guidance removes in training, before scaling to the window."""
    cache: Path | None = None
    seen: bool = False
    """Whether other blocks of this recording are trained on."""
    motion_compensation: bool = False
    """Whether tissue's motion is undone before the references' clutter filter."""
    given: GivenImages | None = None
    """The user's own images, if those are the targets."""
    oracle: bool = False
    """Whether a window's target is the power of its own frames, after the whole block's filter."""
    known: dict[int, tuple[Content, str | None]] = field(default_factory=dict, repr=False)
    """The content of each block that has been looked at, and of its given image."""
    lab_filter: ClutterFilter | None = None
    """The references' filter, if a rank does not say all of it. `clutter_rank` is then its count."""

    def __post_init__(self) -> None:
        with blame(self.recording.path):
            self.filter.check(self.recording.block_shape, self._rate_hz)
        self._folder: str | None = None

    @property
    def filter(self) -> ClutterFilter:
        """What makes the references."""
        settings = self.lab_filter or ClutterFilter(self.clutter_rank)
        return replace(settings, motion_compensation=self.motion_compensation)

    @property
    def steady_filter(self) -> ClutterFilter:
        """The same, for a block that is `steadied` already."""
        return replace(self.filter, motion_compensation=False)

    @property
    def _rate_hz(self) -> float | None:
        return self.recording.acquisition.frame_rate_hz

    @property
    def frame_rate_hz(self) -> float:
        return self.recording.require_frame_rate("Set data.frame_rate_hz.")

    @property
    def target_kind(self) -> str:
        if self.given is not None:
            return "given"
        return "oracle" if self.oracle else "reference"

    def only(self, blocks: Sequence[int], seen: bool | None = None) -> "Source":
        return replace(self, blocks=blocks, seen=self.seen if seen is None else seen)

    def _known(self, index: int) -> tuple[Content, str | None]:
        if index not in self.known:
            content = content_of(self.recording, index)
            self.known[index] = content, None if self.given is None else array_digest(self.given.read(index))
        return self.known[index]

    def content(self, index: int) -> Content:
        return self._known(index)[0]

    def identity(self) -> list[object]:
        """All that decides these blocks and their targets."""
        targets = [self.target_kind]
        if self.given is None:
            targets.append(f"rank {self.clutter_rank}, compensated {self.motion_compensation}")
            if not self.filter.is_plain:
                targets.append(digest(self.filter.to_dict()))
        return [self.frame_rate_hz, targets, [self._known(index) for index in self.blocks]]

    def _kept(self, name: str, make: Callable[[], np.ndarray], rows: slice = slice(None)) -> np.ndarray:
        """These `rows` of what `make` gives, from the cache. A file that is missing or cut short is made again."""
        if self.cache is None:
            return make()[rows]
        if self._folder is None:
            in_memory = self.recording.path is None and self.recording.format != "simulation"
            self._folder = "memory" if in_memory else self.recording.identity()
        path = self.cache / self._folder / f"{name}.npy"
        with suppress(FileNotFoundError, EOFError, InputError):
            return read_npy(path)["array"][(rows,)]
        values = make()
        with atomic_write(path, shared=True) as temporary, temporary.open("wb") as file:
            np.save(file, values)
        return values[rows]

    def _simulated_twins(self, index: int) -> Twins | None:
        recording = self.recording
        twinned = isinstance(recording, TwinnedRecording) and recording.twins is not None
        return _latest_twins(recording, index) if twinned else None

    def _twins(self, index: int, block: np.ndarray | None) -> Twins:
        if (simulated := self._simulated_twins(index)) is not None:
            return simulated
        iq = self.frames(index) if block is None else block
        return Twins(iq, iq)

    def frames(self, index: int, frames: slice = slice(None)) -> np.ndarray:
        """IQ of one block."""
        if self.recording.format != "simulation":
            return self.recording.read(index, frames)

        def simulate() -> np.ndarray:
            twins = self._simulated_twins(index)
            return self.recording[index] if twins is None else twins.iq

        return np.array(self._kept(f"iq-{index}", simulate, frames))

    def steadied(self, block: np.ndarray) -> np.ndarray:
        """A whole block as the references' filter gets it."""
        return compensate_motion(block) if self.motion_compensation else block

    def for_oracle(self, block: np.ndarray) -> np.ndarray:
        """The same. Where the reference is a calm twin's, Oracle undoes the motion, or it would be no yardstick."""
        is_awake = getattr(self.recording, "movement", None) is not None
        return compensate_motion(block) if is_awake else self.steadied(block)

    def filtered_power(self, block: np.ndarray) -> np.ndarray:
        """The image that the recording's own settings make of a whole block."""
        return self.filter.power(block, self._rate_hz)

    def _filtered_name(self, name: str) -> str:
        if not self.filter.is_plain:
            return f"{name}-filter-{digest([self.filter.to_dict(), self._rate_hz])}"
        return f"{name}-rank-{self.clutter_rank}{'-compensated' if self.motion_compensation else ''}"

    def _to_filter(self, twins: Twins) -> np.ndarray | None:
        """None if the twin is blood alone, and so what a plain rank aims at. A lab's filter also removes blood."""
        if twins.calm_has_tissue:
            return twins.calm
        return None if self.filter.is_plain else twins.iq

    def _reference(self, name: str, make: Callable[[], Twins]) -> np.ndarray:
        def compute() -> np.ndarray:
            block = self._to_filter(twins := make())
            return power_doppler(twins.calm, 0) if block is None else self.filtered_power(block)

        return np.array(self._kept(self._filtered_name(name), compute))

    def reference(self, index: int, block: np.ndarray | None = None) -> np.ndarray:
        """Power Doppler of the whole block, or of its calm twin if it has one. Pass the `block` if it is at hand."""
        recording = self.recording
        if isinstance(recording, StoredRecording) and recording.has_references_of(self.filter):
            return recording.reference(index)
        return self._reference(f"reference-{self.content(index).digest}", lambda: self._twins(index, block))

    def target(self, index: int, frames: slice = slice(None), block: np.ndarray | None = None) -> np.ndarray:
        """The image that a method should make of these `frames` of a block."""
        if self.given is not None:
            return self.given.read(index)
        if not self.oracle:
            return self.reference(index, block)

        def power_of_each_frame() -> np.ndarray:
            twins = self._twins(index, block)
            if (whole := self._to_filter(twins)) is None:
                return twins.calm.real**2 + twins.calm.imag**2
            return self.steady_filter.frame_power(self.steadied(whole), self._rate_hz)

        name = self._filtered_name(f"oracle-{self.content(index).digest}")
        return np.asarray(self._kept(name, power_of_each_frame, frames).mean(0)).clip(0)

    def variant(self, name: str, make: Callable[[], Twins]) -> tuple[np.ndarray, np.ndarray]:
        """A simulated block that is cached under `name`, and its reference."""
        make = lru_cache(maxsize=1)(make)
        block = np.array(self._kept(name, lambda: make().iq))
        return block, self._reference(f"reference-of-{name}", make)


def evenly_spaced(sources: Sequence[Source], limit: int) -> list[Source]:
    """At most `limit` of all the sources' blocks."""
    places = [(source, index) for source in sources for index in source.blocks]
    chosen: dict[Source, list[int]] = {}
    for source, index in (places[number] for number in spread(len(places), limit)):
        chosen.setdefault(source, []).append(index)
    return [source.only(blocks) for source, blocks in chosen.items()]
