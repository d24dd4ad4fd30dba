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
    """What is known of how a recording was made. None stands for unknown.

    Args:
        frame_rate_hz: IQ frames per second within a block.
        pixel_size_mm: The pixels' size along the image axes: (z, x), or (z, y, x) for a volume.
        origin_mm: The position of the first pixel, along the same axes.
        center_frequency_hz: The pulse's centre frequency. Velocities need it.
        sound_speed_m_s: The speed of sound that the beamformer assumed.
        block_period_s: The time from one block's first frame to the next one's, so with any pause.
        simulated: Whether the IQ is simulated. Figures and reports then say so.

    Example:
        >>> import varsfusi
        >>> acquisition = varsfusi.Acquisition(frame_rate_hz=500, pixel_size_mm=(0.1, 0.1))
        >>> changed = acquisition.overridden(frame_rate_hz=None, block_period_s=1.0)
        >>> changed.frame_rate_hz, changed.block_period_s
        (500, 1.0)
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
        """The speed of sound if it is known, and else 1540 m/s, that of soft tissue."""
        return self.sound_speed_m_s or 1540.0

    def overridden(self, **values: Any) -> "Acquisition":
        """Replace some of what is known.

        Args:
            **values: Fields by name. One that is None leaves the field as it is.

        Returns:
            A changed copy.
        """
        return replace(self, **{name: value for name, value in values.items() if value is not None})


@dataclass(eq=False, repr=False)
class Recording:
    """IQ blocks that are read one at a time: `len(recording)`, `recording[i]`, `for block in recording`.

    Get one from `open_recording`, `simulate_recording` or `from_array`. The constructor is for a source of your
    own, and its arguments are also the attributes.

    Args:
        reader: A function of a block's number and a slice of its frames, which returns those frames.
        block_count: The number of blocks.
        block_shape: Each block's shape: (time, z, x), or (time, z, y, x) for a volume.
        acquisition: The frame rate, the pixel size and whatever else is known. By default nothing is.
        name: What tables and messages call the recording.
        format: The name of its files' format.
        path: Its file or folder, if it has one.
        details: What the format's reader found, such as the variable and its axes.
        assumptions: What the file did not say and the reader took for granted, as sentences.
        block_onsets_s: The time of each block's first frame, if the file records it.
        block_paths: Each block's file, if there are several.
        faults: The error of each block that is known to be missing or damaged before it is read, by its number.
        rig: The settings of the `rig.yaml` that applies to its files, if there is one.
        cut_into: How many blocks were made of each stored one, by `open_recording`'s `block_frames`.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> iq = np.ones((3, 50, 16, 12), np.complex64)
        >>> recording = varsfusi.Recording.from_array(iq, frame_rate_hz=500)
        >>> len(recording), recording[0].shape
        (3, (50, 16, 12))
        >>> recording.onsets_s().tolist()
        [0.0, 0.1, 0.2]
    """

    reader: BlockReader
    block_count: int
    block_shape: tuple[int, ...]
    acquisition: Acquisition = field(default_factory=Acquisition)
    name: str = "recording"
    format: str = "memory"
    path: Path | None = None
    details: dict[str, str] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    block_onsets_s: Sequence[float] | None = None
    block_paths: Sequence[Path] | None = None
    faults: dict[int, BadBlockError] = field(default_factory=dict)
    rig: Rig | None = None
    cut_into: int = 1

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
        """Make a recording of IQ in memory.

        Args:
            iq: Complex: one block (time, z, x), or (blocks, time, z, x), or volumes (blocks, time, z, y, x).
            frame_rate_hz: IQ frames per second within a block. By default unknown.
            pixel_size_mm: One size, or one for each image axis. By default unknown.
            block_period_s: The time from one block's first frame to the next one's. By default there is no pause.
            name: What tables and messages call the recording.

        Returns:
            A recording that reads from the array, which is not copied.
        """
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
        """The table of trials if the recording itself knows them, as a simulated task does. Otherwise None."""
        return None

    @property
    def block_frames(self) -> int:
        """The number of frames in each block."""
        return self.block_shape[0]

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The shape of one frame, (z, x) or (z, y, x)."""
        return self.block_shape[1:]

    @property
    def knows_gaps(self) -> bool:
        """Whether the time between blocks is known."""
        return self.block_onsets_s is not None or self.acquisition.block_period_s is not None

    def read(self, index: int, frames: slice = slice(None)) -> np.ndarray:
        """Read frames of one block.

        Args:
            index: The block's number, from 0. A negative one counts from the end.
            frames: The frames to read. By default all.

        Returns:
            complex64 (time, z, [y,] x).

        Raises:
            InputError: If the frames are damaged or not finite.
        """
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
        """Tell this recording from others, so that caches and resumed work are never another's.

        Args:
            version: The version of varsfusi that reads the blocks, since a later one may read a file differently.
                By default this one.

        Returns:
            A hash of twelve hexadecimal digits, which changes whenever the blocks could have changed.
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
        """When each block starts. If only the frame rate is known, blocks follow each other without a pause.

        Returns:
            Seconds (blocks,), or None if nothing is known of the timing.
        """
        if self.block_onsets_s is not None:
            return np.asarray(self.block_onsets_s, dtype=float)
        rate = self.acquisition.frame_rate_hz
        period = self.acquisition.block_period_s
        if period is None and rate is not None:
            period = self.block_frames / rate
        return None if period is None else np.arange(len(self)) * period

    def require_frame_rate(self, remedy: str) -> float:
        """Get the frame rate, or raise an `InputError` that asks for it.

        Args:
            remedy: The sentence of that error which says how to give it.

        Returns:
            The frame rate in hertz.
        """
        if self.acquisition.frame_rate_hz is None:
            raise InputError("the frame rate is needed, and the file does not give it", remedy, self.path)
        return self.acquisition.frame_rate_hz


def lacks_block_period(recording: Recording) -> bool:
    """Whether its blocks' times are a guess. A single block needs no period."""
    return len(recording) > 1 and not recording.knows_gaps
