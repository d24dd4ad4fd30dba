"""From an array with axes in any order to a recording."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from varsfusi.errors import BadBlockError, InputError
from varsfusi.io.raw import LazyArray
from varsfusi.io.recording import Recording
from varsfusi.io.rig import Rig

_LETTERS = "b (block), t (time), z (depth), y (elevation) and x (lateral)"
GENERIC: dict[int, str] = {3: "tzx", 4: "btzx", 5: "btzyx"}
MATLAB: dict[int, str] = {3: "zxt", 4: "zxtb", 5: "zxytb"}


@dataclass(frozen=True)
class ReadOptions:
    """What a user can say about a file that does not describe itself."""

    variable: str | None = None
    axes: str | None = None
    block_frames: int | None = None
    width: int | None = None
    sibling_frames: int | None = None
    """Frames per block, as another file of the same recording has shown them."""
    needs_times: bool = True
    """False if the user gives a series' timing, so that its file need not."""
    rig: Rig | None = None
    """It says what the user leaves open."""

    def __post_init__(self) -> None:
        for flag, value in (("--block-frames", self.block_frames), ("--width", self.width)):
            if value is not None and value < 1:
                raise InputError(f"expected {flag} of at least 1, found {value}")


def place_axes(
    shape: tuple[int, ...], axes: str | None, defaults: dict[int, str], trailing: bool
) -> dict[str, int]:
    """Each axis letter's position in `shape`. Axes of length 1 need no letter.

    `trailing` lets the last letter go without an axis: MATLAB drops a last axis of length 1.
    """
    long = [position for position, size in enumerate(shape) if size != 1]
    if axes is None:
        axes = defaults.get(len(long)) or (defaults[3] if len(shape) == 3 and len(long) == 2 else None)
        if axes is None:
            raise InputError(
                f"the axes of an array of shape {shape} cannot be guessed",
                f"Name them with --axes, from {_LETTERS}: tz is time by depth of a single beam.",
            )
    axes = axes.lower().replace(",", "").replace(" ", "")
    if len(set(axes)) != len(axes) or not {"t", "z"} <= set(axes) <= set("btzyx"):
        raise InputError(
            f"expected --axes with t and z, and each letter once, found {axes!r}", f"Use {_LETTERS}."
        )
    if len(axes) < len(long) or len(axes) > len(shape) + trailing:
        raise InputError(
            f"--axes {axes} names {len(axes)} axes, and the array has shape {shape}",
            "Give one letter for each axis longer than 1.",
        )
    spare = [position for position in range(len(shape)) if position not in long][: len(axes) - len(long)]
    return dict(zip(axes, sorted(long + spare), strict=False))


class Arranged:
    """An array seen through axis letters."""

    def __init__(self, array: LazyArray, positions: dict[str, int]) -> None:
        self.array = array
        self.positions = positions
        self.sizes = dict.fromkeys("btzyx", 1) | {
            letter: array.shape[axis] for letter, axis in positions.items()
        }
        self.image_shape = tuple(self.sizes[letter] for letter in ("zyx" if self.sizes["y"] > 1 else "zx"))
        self.described = f"{''.join(positions)} of {array.shape}"

    def read(self, frames: slice, block: int = 0) -> np.ndarray:
        """(time, z, x) or (time, z, y, x), for a `frames` slice that runs forward."""
        index = [slice(None)] * len(self.array.shape)
        for letter, part in (("t", frames), ("b", slice(block, block + 1))):
            if letter in self.positions:
                index[self.positions[letter]] = part
        order = [self.positions[letter] for letter in "btzyx" if letter in self.positions]
        values = np.moveaxis(self.array[tuple(index)], order, range(len(order)))
        return values.reshape(-1, *self.image_shape)


def within(frames: slice, start: int, length: int) -> slice:
    """`frames` of the `length` frames from `start`, as a slice of all frames."""
    chosen = range(start, start + length)[frames]
    return slice(chosen.start, chosen.stop, chosen.step)


def array_recording(
    array: LazyArray, options: ReadOptions, path: Path | None, format: str, defaults: dict[int, str] = GENERIC
) -> Recording:
    """The blocks of a complex array. `options.block_frames` cuts its time axis into blocks."""
    arranged = Arranged(array, place_axes(array.shape, options.axes, defaults, defaults[3] == MATLAB[3]))
    total = arranged.sizes["t"]
    length = options.block_frames or total
    parts, rest = divmod(total, max(1, length))
    if rest and (parts == 0 or arranged.sizes["b"] > 1):
        raise InputError(
            f"--block-frames {length} does not divide the {total} frames found (axes {arranged.described})",
            "Check --block-frames and --axes.",
        )

    def read(index: int, frames: slice) -> np.ndarray:
        block, part = divmod(index, parts)
        return arranged.read(within(frames, part * length, length), block)

    count = arranged.sizes["b"] * parts + bool(rest)
    recording = Recording(read, count, (length, *arranged.image_shape), format=format, path=path)
    recording.cut_into = parts + bool(rest)
    recording.details["axes"] = arranged.described
    if options.axes is None:
        recording.assumptions.append(f"The axes are {arranged.described}; --axes changes that.")
    if rest:
        recording.faults[parts] = BadBlockError(
            f"--block-frames {length} does not divide its {total} frames: the last block has {rest}",
            "Check --block-frames and --axes.",
            path,
        )
    return recording
