"""The settings of a clutter filter, as one value that is checked, compared and stored."""

import base64
import math
import re
import zlib
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from varsfusi.doppler.sampling import usual_rank
from varsfusi.errors import InputError

_HIGHEST_ORDER = 16
_LEAST_NOISE_FRAMES = 16  # fewer cannot tell noise from tissue by frequency


def parse_rank(rank: object) -> int | str:
    """A count, or a share such as `40%`, in one spelling."""
    text = str(rank).strip()
    if text.isdecimal():
        return int(text)
    if (share := re.fullmatch(r"(\d+\.?\d*)\s*%", text)) and float(share[1]) < 100:
        return f"{float(share[1]):f}".rstrip("0").rstrip(".") + "%"
    raise InputError(
        f"expected a clutter rank that is a whole number from 0, or a share below 100% such as 40%, found {rank!r}"
    )


@dataclass(frozen=True)
class PackedMask:
    """A mask as text, so that a filter can be compared and stored with its content."""

    shape: tuple[int, ...]
    bits: str

    @classmethod
    def of(cls, mask: np.ndarray) -> "PackedMask":
        values = np.asarray(mask)
        if values.ndim not in (2, 3) or values.dtype.kind not in "biuf":
            raise InputError("expected a filter's mask as an array (z, x) or (z, y, x)")
        inside = np.nan_to_num(values) != 0
        return cls(inside.shape, base64.b64encode(zlib.compress(np.packbits(inside).tobytes())).decode())

    def unpacked(self) -> np.ndarray:
        size = math.prod(self.shape)
        packed = zlib.decompressobj().decompress(base64.b64decode(self.bits), size // 8 + 1)
        return np.unpackbits(np.frombuffer(packed, np.uint8))[:size].reshape(self.shape).astype(bool)


@dataclass(frozen=True)
class FilterSettings:
    """`ClutterFilter` describes the fields."""

    clutter_rank: int | str | None = None
    noise_rank: int = 0
    high_pass_hz: float | None = None
    high_pass_order: int = 4
    mask: PackedMask | np.ndarray | None = None
    filter_frames: int | None = None
    integrated_frames: int | None = None
    noise_floor: bool = False
    motion_compensation: bool = False

    def __post_init__(self) -> None:
        settled: dict[str, Any] = {}
        if self.clutter_rank is not None:
            settled["clutter_rank"] = parse_rank(self.clutter_rank)
        counts = {"noise_rank": 0, "high_pass_order": 1, "filter_frames": 2, "integrated_frames": 1}
        for name, least in counts.items():
            if (count := getattr(self, name)) is None and name.endswith("frames"):
                continue
            if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
                raise InputError(f"expected {name} as a whole number from {least}, found {count!r}")
            settled[name] = int(count)
        for name in ("noise_floor", "motion_compensation"):
            if (switch := getattr(self, name)) not in (True, False):
                raise InputError(f"expected {name} as true or false, found {switch!r}")
            settled[name] = bool(switch)
        if self.high_pass_order > _HIGHEST_ORDER:
            raise InputError(
                f"expected a high-pass order of at most {_HIGHEST_ORDER}, found {self.high_pass_order}"
            )
        cutoff_hz: Any = self.high_pass_hz or 0
        if not isinstance(cutoff_hz, Real) or not 0 <= float(cutoff_hz) < math.inf:
            raise InputError(f"expected a high-pass in hertz, or 0 for none, found {cutoff_hz!r}")
        settled["high_pass_hz"] = float(cutoff_hz) or None
        if not cutoff_hz:
            settled["high_pass_order"] = FilterSettings.high_pass_order
        if self.mask is not None and not isinstance(self.mask, PackedMask):
            settled["mask"] = PackedMask.of(self.mask)
        if self.filter_frames and (self.integrated_frames or 0) > self.filter_frames:
            raise InputError(
                f"{self.integrated_frames} integrated frames do not fit in a filter window of {self.filter_frames}",
                "Integrate fewer frames, or set --filter-frames (data.filter_frames) to at least as many.",
            )
        vars(self).update(settled)

    def to_dict(self) -> dict[str, Any]:
        """The filter in a form that JSON can hold.

        Returns:
            The settings that are not at their defaults, by name.
        """
        stored = {item.name: getattr(self, item.name) for item in fields(self)}
        if isinstance(self.mask, PackedMask):
            stored["mask"] = {"shape": list(self.mask.shape), "bits": self.mask.bits}
        return {item.name: stored[item.name] for item in fields(self) if stored[item.name] != item.default}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Rebuild a filter that a sidecar, a store or a weights file holds.

        Args:
            stored: What `to_dict` gave.

        Returns:
            The filter.
        """
        try:
            settings = dict(stored)
            if (mask := settings.get("mask")) is not None:
                settings["mask"] = PackedMask(tuple(mask["shape"]), mask["bits"]).unpacked()
            return cls(**settings)
        except (TypeError, KeyError, ValueError, OverflowError, zlib.error) as error:
            raise InputError(
                f"the stored clutter filter cannot be read ({error})",
                "Update varsfusi, or make the file again.",
            ) from error

    @property
    def is_plain(self) -> bool:
        """Whether a count of components and the choice of motion compensation say all of it."""
        plain = type(self)(self.clutter_rank, motion_compensation=self.motion_compensation)
        return self == plain and not isinstance(self.clutter_rank, str)

    @property
    def inside(self) -> np.ndarray | None:
        """The mask as booleans (z, [y,] x), or None without one."""
        return self.mask.unpacked() if isinstance(self.mask, PackedMask) else None

    def window(self, frames: int) -> int:
        """The length of the filter's window.

        Args:
            frames: The number of frames that the filter is given.

        Returns:
            The number of frames that are filtered together.
        """
        return self.filter_frames or self.integrated_frames or frames

    def integrated(self, frames: int) -> slice:
        """The frames of a window whose power makes its image.

        Args:
            frames: The number of frames that the filter is given.

        Returns:
            A slice that counts from the window's first frame.
        """
        count = self.integrated_frames or self.window(frames)
        margin = (self.window(frames) - count) // 2
        return slice(margin, margin + count)

    def window_starts(self, frames: int) -> range:
        """Where the windows begin. They overlap, so that their integrated frames follow each other.

        Args:
            frames: The number of frames that the filter is given.

        Returns:
            The first frame of each window that fits.
        """
        return range(0, frames - self.window(frames) + 1, self.integrated_frames or self.window(frames))

    def rank(self, frames: int) -> int:
        """The clutter rank as a count. A share is rounded to the nearest.

        Args:
            frames: The number of frames that the filter is given.

        Returns:
            The number of strongest components that are removed from each window.
        """
        if isinstance(self.clutter_rank, str):
            return int(Fraction(self.clutter_rank[:-1]) * self.window(frames) / 100 + Fraction(1, 2))
        return usual_rank(self.window(frames)) if self.clutter_rank is None else self.clutter_rank

    def counted(self, frames: int) -> Self:
        """Turn a rank that is a share, or left open, into a count.

        Args:
            frames: The number of frames that the filter is given.

        Returns:
            A filter that does the same to so many frames.
        """
        return replace(self, clutter_rank=self.rank(frames))

    def scaled(self, frames: int, to_frames: int) -> Self:
        """Carry the filter over to a window of another length.

        Args:
            frames: The number of frames that this filter is meant for.
            to_frames: The length of the new window.

        Returns:
            A filter that takes its frames as one window, and removes the same shares of their components.
        """
        ratio = to_frames / self.window(frames)
        clutter = math.ceil(self.rank(frames) * ratio - 1e-9)
        noise = int(self.noise_rank * ratio + 1e-9)
        return replace(
            self, clutter_rank=clutter, noise_rank=noise, filter_frames=None, integrated_frames=None
        )

    def check(self, shape: tuple[int, ...], frame_rate_hz: float | None) -> None:
        """Raise `InputError` if the filter cannot take such frames.

        Args:
            shape: The frames' shape, (time, z, [y,] x).
            frame_rate_hz: Their rate, or None if it is unknown.
        """
        window = self.window(shape[0])
        rank = self.rank(shape[0])
        if window > shape[0]:
            raise InputError(
                f"the clutter filter takes {window} frames, found {shape[0]}",
                "Lower --filter-frames and --integrated-frames, or the data keys of those names.",
            )
        if rank + self.noise_rank >= window:
            noise = f" with a noise rank of {self.noise_rank}" if self.noise_rank else ""
            raise InputError(
                f"a clutter rank of {rank}{noise} leaves nothing of {window} frames",
                f"Choose a rank below {window - self.noise_rank} (a tenth of the frames is usual), or use more frames.",
            )
        if self.noise_floor and window < _LEAST_NOISE_FRAMES:
            raise InputError(f"a noise floor needs at least {_LEAST_NOISE_FRAMES} frames, found {window}")
        self._check_pixels(tuple(shape[1:]), window, rank)
        self._check_high_pass(window, frame_rate_hz)

    def _check_pixels(self, shape: tuple[int, ...], window: int, rank: int) -> None:
        pixels = math.prod(shape)
        if (inside := self.inside) is not None:
            if shape not in (inside.shape, (len(inside), inside[0].size)):  # a volume may come flattened
                raise InputError(
                    f"the filter's mask has the shape {inside.shape}, and the images {shape}",
                    "Draw it on them.",
                )
            if (pixels := int(inside.sum())) <= rank:
                raise InputError(
                    f"the filter's mask has {pixels} pixels, too few for {rank} components",
                    "Draw a larger one.",
                )
        if self.noise_rank and pixels < window:
            raise InputError(
                f"{pixels} pixels do not determine the weakest components of {window} frames",
                "Leave out the noise rank, or use more pixels.",
            )

    def _check_high_pass(self, window: int, frame_rate_hz: float | None) -> None:
        if self.high_pass_hz is None:
            return
        if frame_rate_hz is None:
            raise InputError("a high-pass needs the frame rate", "Pass --frame-rate HZ, or frame_rate_hz.")
        if not self.high_pass_hz < frame_rate_hz / 2 < math.inf:
            raise InputError(
                f"a high-pass of {self.high_pass_hz:g} Hz leaves nothing of frames at {frame_rate_hz:g} Hz",
                f"Choose one below {frame_rate_hz / 2:g} Hz. A stride divides the frame rate.",
            )
        if window <= (padding := 3 * (self.high_pass_order + 1)):  # as sosfiltfilt pads
            raise InputError(
                f"a high-pass of order {self.high_pass_order} needs more than {padding} frames, found {window}",
                "Use more frames, or a lower order.",
            )

    def describe(self) -> str:
        """The filter in words.

        Returns:
            Its steps, such as "motion undone, 30 components removed".
        """
        rank = "a tenth of the" if self.clutter_rank is None else self.clutter_rank
        parts = [
            self.motion_compensation and "motion undone",
            self.high_pass_hz and f"a {self.high_pass_hz:g} Hz high-pass of order {self.high_pass_order}",
            f"{rank}{' of the' if isinstance(self.clutter_rank, str) else ''} components removed",
            self.noise_rank and f"the {self.noise_rank} weakest too",
            self.mask is not None and "found within a mask",
            self.filter_frames and f"windows of {self.filter_frames} frames",
            self.integrated_frames and f"{self.integrated_frames} frames integrated",
            self.noise_floor and "the noise floor subtracted",
        ]
        return ", ".join(str(part) for part in parts if part)
