"""A recording: a lazy sequence of IQ blocks, and how it was acquired."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from varsfusi import __version__, limits
from varsfusi.errors import BadBlockError, InputError, position
from varsfusi.io.atomic import digest, file_stamps
from varsfusi.io.grid import per_axis
from varsfusi.io.rig import Rig

if TYPE_CHECKING:
    import pandas as pd

MAX_BLOCK_BYTES = 4 << 30
"""The most that one read returns, as complex64."""
_HASHED_BYTES = 1 << 27

BlockReader = Callable[[int, slice], np.ndarray]


@dataclass(frozen=True)
class Acquisition:
    """What is known of how a recording was made; None is unknown.

    `pixel_size_mm` and `origin_mm` follow the image axes: (z, x), or (z, y, x) for a volume.
    `block_period_s` runs from one block's first frame to the next one's, so it includes the gap.
    """

    frame_rate_hz: float | None = None
    pixel_size_mm: tuple[float, ...] | None = None
    origin_mm: tuple[float, ...] | None = None
    center_frequency_hz: float | None = None
    sound_speed_m_s: float | None = None
    block_period_s: float | None = None
    simulated: bool = False

    def __post_init__(self) -> None:
        for name in ("pixel_size_mm", "origin_mm"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(float(value) for value in values))
        for item in fields(self):
            value = getattr(self, item.name)
            if value is None or item.name in ("origin_mm", "simulated"):
                continue
            if not all(0 < number < math.inf for number in np.atleast_1d(value)):
                raise InputError(f"expected a positive {item.name}, found {value}")

    @property
    def usual_sound_speed_m_s(self) -> float:
        """The known one, or else that of soft tissue."""
        return self.sound_speed_m_s or 1540.0

    def overridden(self, **values: Any) -> "Acquisition":
        """A copy in which every given value that is not None wins."""
        return replace(self, **{name: value for name, value in values.items() if value is not None})


@dataclass(eq=False, repr=False)
class Recording:
    """IQ blocks that are read one at a time: `len(recording)`, `recording[i]`, `for block in recording`.

    Every block is complex64 of shape `block_shape`: (time, z, x), or (time, z, y, x) for a volume.
    """

    reader: BlockReader
    block_count: int
    block_shape: tuple[int, ...]
    acquisition: Acquisition = field(default_factory=Acquisition)
    name: str = "recording"
    format: str = "memory"
    path: Path | None = None
    details: dict[str, str] = field(default_factory=dict)
    """What the reader found, such as the variable and its axes."""
    assumptions: list[str] = field(default_factory=list)
    """What the file did not say and the reader took for granted."""
    block_onsets_s: Sequence[float] | None = None
    """Each block's first frame, when the file records it."""
    block_paths: Sequence[Path] | None = None
    """Each block's file, when there are several."""
    faults: dict[int, BadBlockError] = field(default_factory=dict)
    """Blocks that are known to be missing or damaged without reading them."""
    rig: Rig | None = None
    """The settings that lie beside its files."""
    cut_into: int = 1
    """How many of its blocks `block_frames` made of each stored one."""

    def __post_init__(self) -> None:
        self.block_shape = tuple(int(size) for size in self.block_shape)
        if self.block_count < 1 or min(self.block_shape) < 1:
            raise InputError(
                f"holds no IQ data ({self.block_count} blocks of shape {self.block_shape})",
                "Check that the acquisition was saved to its end.",
                self.path,
            )

    @classmethod
    def from_array(
        cls,
        iq: np.ndarray,
        *,
        frame_rate_hz: float | None = None,
        pixel_size_mm: float | Sequence[float] | None = None,
        block_period_s: float | None = None,
        name: str = "recording",
    ) -> "Recording":
        """Complex IQ in memory: one block (time, z, x), or (blocks, time, z, x), or (blocks, time, z, y, x)."""
        iq = np.asarray(iq)
        if iq.dtype.kind != "c" or iq.ndim not in (3, 4, 5):
            raise InputError(
                f"expected complex IQ as (time, z, x) or (blocks, time, z, [y,] x), found {iq.dtype} {iq.shape}"
            )
        limits.check_frame_rate(frame_rate_hz)
        limits.check_period("block period", block_period_s)
        blocks = iq[None] if iq.ndim == 3 else iq
        content = hashlib.sha256()  # so that resumed work and caches are never another array's
        for block in blocks:
            content.update(np.ascontiguousarray(block).data)
        sizes = None if pixel_size_mm is None else per_axis(pixel_size_mm, blocks.ndim - 2)
        return cls(
            lambda index, frames: blocks[index, frames].copy(),
            len(blocks),
            blocks.shape[1:],
            Acquisition(frame_rate_hz, sizes, block_period_s=block_period_s),
            name,
            details={"content": content.hexdigest()[:16]},
        )

    def __repr__(self) -> str:
        parts = [f"{len(self)} blocks of {self.block_frames} frames", " x ".join(map(str, self.image_shape))]
        if self.acquisition.frame_rate_hz is not None:
            parts.append(f"{self.acquisition.frame_rate_hz:g} Hz")
        if self.acquisition.simulated:
            parts.append("simulated")
        return f"<Recording {self.name[-40:]!r}: {', '.join(parts)}>"

    def __len__(self) -> int:
        return self.block_count

    def __getitem__(self, index: int) -> np.ndarray:
        return self.read(index)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self.read(index) for index in range(len(self)))

    @property
    def events(self) -> "pd.DataFrame | None":
        """The trials, if the recording itself knows them."""
        return None

    @property
    def block_frames(self) -> int:
        return self.block_shape[0]

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.block_shape[1:]

    @property
    def knows_gaps(self) -> bool:
        """Whether the time between blocks is known."""
        return self.block_onsets_s is not None or self.acquisition.block_period_s is not None

    def read(self, index: int, frames: slice = slice(None)) -> np.ndarray:
        """The given frames of one block. Raises BadBlockError if they are damaged or not finite."""
        if not isinstance(index, int | np.integer):
            raise TypeError(
                f"a recording takes one block's number, found {index!r}. Frames are recording[i][a:b]."
            )
        index = position(index, len(self), "block")
        if index in self.faults:
            raise self.faults[index]
        path = self.block_paths[index] if self.block_paths else self.path
        shape = (len(range(self.block_frames)[frames]), *self.image_shape)
        if (size := 8 * math.prod(shape)) > MAX_BLOCK_BYTES:
            raise InputError(
                f"a block of shape {shape} takes {size / 2**30:.1f} GiB, above the limit of 4 GiB",
                "Cut it into blocks with --block-frames, and check --axes.",
                path,
            )
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                block = np.ascontiguousarray(self.reader(index, frames), dtype=np.complex64)
        except BadBlockError:
            raise
        except InputError as error:
            raise BadBlockError(error.cause, error.remedy, error.path or path) from error
        except (OSError, ValueError, RuntimeError, EOFError) as error:
            raise BadBlockError(
                f"block {index} cannot be read ({error})", "Copy the file again from its source.", path
            ) from error
        parts = block.view(np.float32)
        if parts.size and not np.isfinite([parts.min(), parts.max()]).all():
            raise BadBlockError(
                f"block {index} holds NaN or infinite values",
                "Set pixels outside the field of view to zero, or leave the block out.",
                path,
            )
        return block

    def identity(self, version: str = __version__) -> str:
        """A hash that changes whenever the blocks could.

        Args:
            version: Of the varsfusi that reads them, since a later one may read a file differently.

        Returns:
            Twelve hexadecimal digits.
        """
        paths: Sequence[Path | None] = self.block_paths or [self.path]
        stamps = [file_stamps(path) for path in dict.fromkeys(paths)]
        known = [version, self.name, self.block_shape, self.details, stamps]
        if self.rig is not None:
            known.append(self.rig.identity())
        if any(paths) or self.format == "simulation" or "content" in self.details:
            return digest(known)
        return digest([*known, self._content()])

    def _content(self) -> str:
        """A hash of every frame. It is never kept, since what a reader gives may be changed in place."""
        content = hashlib.sha256()
        step = max(1, _HASHED_BYTES // (8 * math.prod(self.image_shape)))
        for index, start in product(range(len(self)), range(0, self.block_frames, step)):
            try:
                content.update(self.read(index, slice(start, min(start + step, self.block_frames))).data)
            except BadBlockError:  # whoever needs the block reports it, or skips it
                content.update(f"bad block {index}".encode())
        return content.hexdigest()

    def onsets_s(self) -> np.ndarray | None:
        """When each block starts; back to back if only the frame rate is known; None without that."""
        if self.block_onsets_s is not None:
            return np.asarray(self.block_onsets_s, dtype=float)
        rate = self.acquisition.frame_rate_hz
        period = self.acquisition.block_period_s
        if period is None and rate is not None:
            period = self.block_frames / rate
        return None if period is None else np.arange(len(self)) * period

    def require_frame_rate(self, remedy: str) -> float:
        """The frame rate, or an error that asks for it."""
        if self.acquisition.frame_rate_hz is None:
            raise InputError("the frame rate is needed, and the file does not give it", remedy, self.path)
        return self.acquisition.frame_rate_hz
