"""Images over time, read lazily, and what is known of them. Formats take and give this."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from varsfusi import limits
from varsfusi.errors import InputError, choose, position
from varsfusi.io.grid import Grid, grid_affine, per_axis
from varsfusi.io.quantity import QUANTITIES, is_power
from varsfusi.io.timing import Timing

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)

MAX_SERIES_BYTES = 16 << 30
"""The most that one read returns, as float32."""
_PIECE_BYTES = 1 << 24
_TIMING_REMEDY = "Mend its timing, or pass --image-period."


AnySeries = TypeVar("AnySeries", bound="PlainSeries")
"""A function that derives a series gives back the class that it was given."""

Opened = tuple["PlainSeries", Timing]
"""What a reader gives: the images without times, and the timing that the file itself states."""


@dataclass(eq=False, repr=False)
class PlainSeries:
    """Float32 images over time. It knows no format and draws nothing. `DopplerSeries` describes the fields."""

    reader: Callable[[slice], np.ndarray]
    shape: tuple[int, ...]
    onsets_s: np.ndarray | None = None
    image_duration_s: float | None = None
    affine: np.ndarray | None = None
    format: str = "memory"
    path: Path | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    details: dict[str, str] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    events: "pd.DataFrame | None" = None
    delays_s: np.ndarray | None = None
    stored_grid: Grid | None = None
    confounds: "pd.DataFrame | None" = None
    excluded: np.ndarray | None = None
    quantity: str | None = None
    origin: object = field(default_factory=object)

    def __post_init__(self) -> None:
        self.shape = tuple(int(size) for size in self.shape)
        if min(self.shape) < 1:
            raise InputError(f"holds no image (shape {self.shape})", path=self.path)
        if self.quantity is not None:
            choose("quantity", self.quantity, *QUANTITIES)
        if self.excluded is not None:
            self.excluded = np.asarray(self.excluded)
            if self.excluded.dtype != bool or self.excluded.shape != (len(self),):
                raise InputError(f"expected `excluded` as a truth value for each of {len(self)} images")
        if self.confounds is not None and len(self.confounds) != len(self):
            raise InputError(
                f"expected confounds in {len(self)} rows, one per image, found {len(self.confounds)}"
            )
        if self.onsets_s is not None:
            self.onsets_s = onsets = np.asarray(self.onsets_s, dtype=float).ravel()
            if len(onsets) != len(self):
                raise InputError(f"has {len(onsets)} times for {len(self)} images", _TIMING_REMEDY, self.path)
            if not np.isfinite(onsets).all() or (np.diff(onsets) <= 0).any():
                raise InputError("has times that do not rise from image to image", _TIMING_REMEDY, self.path)

    @classmethod
    def from_array(
        cls,
        images: np.ndarray,
        onsets_s: np.ndarray | None = None,
        *,
        image_period_s: float | None = None,
        pixel_size_mm: float | Sequence[float] | None = None,
        **known: Any,
    ) -> Self:
        """Make a series of images in memory.

        Args:
            images: Real (time, z, x) or (time, z, y, x).
            onsets_s: When each image starts, (time,). Analyses need either this or `image_period_s`.
            image_period_s: The time from one image to the next, for images from time 0 without gaps.
            pixel_size_mm: One size, or one for each image axis. By default unknown.
            **known: Other arguments of the class, such as `affine`, `events` or `quantity`.

        Returns:
            A series that reads from the array, which is not copied.
        """
        images = np.asarray(images)
        if images.ndim not in (3, 4) or images.dtype.kind not in "fiub":
            raise InputError(f"expected real images (time, z, [y,] x), found {images.dtype} {images.shape}")
        if image_period_s is not None:
            if onsets_s is not None:
                raise InputError("expected onsets_s or else image_period_s, found both")
            limits.check_period("image period", image_period_s)
            onsets_s = image_period_s * np.arange(len(images))
            known.setdefault("image_duration_s", image_period_s)
        if pixel_size_mm is not None:
            known["affine"] = grid_affine(per_axis(pixel_size_mm, images.ndim - 1))
        return cls(lambda part: images[part], images.shape, onsets_s, **known)

    def __repr__(self) -> str:
        parts = [f"{len(self)} images of {' x '.join(map(str, self.image_shape))}"]
        if self.onsets_s is not None:
            parts.append(f"{self.onsets_s[0]:.4g} to {self.ends_s()[-1]:.4g} s")
        if self.pixel_size_mm is not None:
            parts.append(" x ".join(f"{size:.3g}" for size in self.pixel_size_mm) + " mm")
        if self.simulated:
            parts.append("simulated")
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        if isinstance(index, slice):
            return self.read(index)
        if isinstance(index, int | np.integer):
            start = position(index, len(self), "image")
            return self.read(slice(start, start + 1))[0]
        if isinstance(index, tuple):
            raise TypeError(
                "a series is indexed by time alone. For voxels, index its array: series[:][:, z, x]."
            )
        return np.stack([self[number] for number in self._numbers(index)])

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[number] for number in range(len(self)))

    def _numbers(self, images: slice | Sequence[int] | np.ndarray) -> np.ndarray:
        if isinstance(images, slice):
            return np.arange(len(self))[images]
        chosen = np.asarray(images)
        if chosen.dtype == bool and chosen.shape == (len(self),):
            return np.flatnonzero(chosen)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise TypeError(
                f"expected images' numbers, a slice, or a truth value for each image, found {images!r:.60}"
            )
        return np.array([position(number, len(self), "image") for number in chosen], int)

    def select(self, images: slice | Sequence[int] | np.ndarray) -> Self:
        """Keep some of the images. Nothing is read.

        Args:
            images: A slice, the images' numbers in rising order, or a truth value for each image.

        Returns:
            A series of those, with their times and confounds.
        """
        numbers = self._numbers(images)
        if not len(numbers) or (np.diff(numbers) <= 0).any():
            raise InputError(f"expected at least one image, in their order, found {images!r:.60}")
        return self.derived(lambda part: self[numbers[part]], numbers, numbers + 1)

    def derived(self, reader: Callable[[slice], np.ndarray], starts: np.ndarray, stops: np.ndarray) -> Self:
        """Make a series whose image i comes from the images `starts[i]:stops[i]` of this one.

        Every field with an entry per image is carried over here, and nowhere else.

        Args:
            reader: A function of a slice, which returns those images of the new series.
            starts: For each new image, the number of the first image that it is made of.
            stops: For each new image, the number after the last.

        Returns:
            The new series. An image has the mean of its parts' confounds, and is excluded if one of them is.
        """
        counts = stops - starts
        groups = np.repeat(np.arange(len(starts)), counts)
        members = starts[groups] + np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]
        confounds = None if self.confounds is None else self.confounds.iloc[members].reset_index(drop=True)
        if confounds is not None and counts.max() > 1:
            confounds = confounds.groupby(groups).mean(numeric_only=True)
        duration_s = self.image_duration_s
        if self.onsets_s is not None and counts[0] > 1:
            duration_s = self.onsets_s[stops[0] - 1] - self.onsets_s[starts[0]] + (duration_s or 0.0)
        return replace(
            self,
            reader=reader,
            shape=(len(starts), *self.image_shape),
            onsets_s=None if self.onsets_s is None else self.onsets_s[starts],
            image_duration_s=duration_s,
            confounds=confounds,
            excluded=None if self.excluded is None else np.bincount(groups, self.excluded[members]) > 0,
        )

    def excluding(self, images: slice | Sequence[int] | np.ndarray) -> Self:
        """Have analyses treat some images as lost. They keep their place and their values.

        Args:
            images: A slice, the images' numbers, or a truth value for each image.

        Returns:
            A series in which these are `excluded`, beside any that were already.
        """
        excluded = np.zeros(len(self), bool) if self.excluded is None else self.excluded.copy()
        excluded[self._numbers(images)] = True
        return replace(self, excluded=excluded)

    def samples(self, images: slice = slice(None)) -> np.ndarray:
        """Read images for statistics, with NaN for every sample that does not count.

        Args:
            images: The images to read. By default all.

        Returns:
            A new float32 array (time, z, [y,] x).
        """
        values = self.read(images)
        if self.excluded is not None:
            values[self.excluded[images]] = np.nan
        return values

    def holds_power(self, values: np.ndarray) -> bool:
        """Tell power from signed values, such as percent change.

        Args:
            values: Images that were read from this series. They decide only if it states no `quantity`.

        Returns:
            True for power.
        """
        if self.quantity is not None:
            return self.quantity == "power"
        if not (guess := is_power(values)):
            logger.info("Assumed: The images are signed, and not power, since many values are negative.")
        return guess

    def between(self, start_s: float = -math.inf, stop_s: float = math.inf) -> Self:
        """Keep the images whose middle lies in a span of time.

        Args:
            start_s: The span's start. By default the series' own.
            stop_s: Its end, which is not included. By default the span lasts to the series' end.

        Returns:
            A series of those images. Their times stay as they are.
        """
        centres_s = self.centres_s()
        if not (inside := (centres_s >= start_s) & (centres_s < stop_s)).any():
            raise InputError(f"{self!r} has no image from {start_s:g} to {stop_s:g} s")
        return self.select(inside)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.read().astype(dtype or np.float32, copy=False)

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The shape of one image, (z, x) or (z, y, x)."""
        return self.shape[1:]

    @property
    def pixel_size_mm(self) -> tuple[float, ...] | None:
        """The pixels' size along the image axes, (z, x) or (z, y, x). None if it is unknown."""
        return self.grid.pixel_size_mm

    @property
    def grid(self) -> Grid:
        """The images' `shape` together with their `affine`, which say where the voxels lie."""
        return Grid(self.image_shape, self.affine, self.stored_grid)

    @property
    def timing(self) -> Timing:
        """The images' onsets, their duration and their planes' delays, as one value for `timed`."""
        return Timing(self.onsets_s, self.image_duration_s, self.delays_s)

    def timed(self, timing: Timing) -> Self:
        """Give the images other times.

        Args:
            timing: The times, such as the `timing` of another series of this length.

        Returns:
            A series of the same images.
        """
        notes = [*self.assumptions, *timing.notes, *timing.conflicts]
        return replace(
            self,
            onsets_s=timing.onsets_s,
            image_duration_s=timing.duration_s,
            delays_s=timing.delays_s,
            assumptions=notes,
        )

    def upright(self) -> Self:
        """Lay the images out in the one way that does not depend on how the file ordered or directed its axes.

        Returns:
            A series in which depth runs down the first image axis. It is this one, if that is upright already.
        """
        grid = self.grid.upright
        if self.stored_grid is not None or grid.stored is None:
            return self
        return replace(
            self,
            reader=lambda part: grid.from_stored(self.reader(part)),
            shape=(len(self), *grid.shape),
            affine=grid.affine,
            delays_s=None if self.delays_s is None else grid.from_stored(self.delays_s),
            stored_grid=grid.stored,
        )

    @property
    def simulated(self) -> bool:
        """Whether the metadata say that the images come from a simulation."""
        return self.metadata.get("Simulated") is True

    def read(self, images: slice = slice(None)) -> np.ndarray:
        """Read images. The array is filled in pieces, so that no second copy is held.

        Args:
            images: The images to read. By default all.

        Returns:
            A new float32 array (time, z, [y,] x).
        """
        wanted = range(len(self))[images]
        image_bytes = 4 * math.prod(self.image_shape)
        if len(wanted) * image_bytes > MAX_SERIES_BYTES:
            raise InputError(
                f"a series of shape {self.shape} is above the limit of 16 GiB", "Split the run.", self.path
            )
        forward = wanted[:: 1 if wanted.step > 0 else -1]
        count = max(1, _PIECE_BYTES // image_bytes)
        try:
            values = np.empty((len(wanted), *self.image_shape), np.float32)
            for start in range(0, len(wanted), count):
                part = forward[start : start + count]
                values[start : start + count] = self.reader(slice(part.start, part.stop, part.step))
        except InputError:
            raise
        except Exception as error:  # each format's library has its own errors for a cut or damaged file
            raise InputError(
                f"cannot be read ({error})", "Copy the file again from its source.", self.path
            ) from error
        return values if wanted.step > 0 else values[::-1]

    def pieces(self) -> Iterator[np.ndarray]:
        """Go through all images without holding them all.

        Returns:
            An iterator of arrays (time, z, [y,] x), each of a few megabytes.
        """
        count = max(1, _PIECE_BYTES // (4 * math.prod(self.image_shape)))
        return (self[start : start + count] for start in range(0, len(self), count))

    def mean(self) -> np.ndarray:
        """The mean over all images, also the excluded ones. NaN is taken as 0.

        Returns:
            An image (z, [y,] x).
        """
        return np.sum([np.nan_to_num(piece).sum(0, dtype=float) for piece in self.pieces()], axis=0) / len(
            self
        )

    def centres_s(self) -> np.ndarray:
        """The middle of each image's acquisition. Without times, an `InputError` asks for them.

        Returns:
            Seconds (time,).
        """
        if self.onsets_s is None:
            raise InputError(
                "the time of each image is needed, and the file does not give it",
                "Pass --image-period (image_period_s in Python), or add RepetitionTime to its sidecar.",
                self.path,
            )
        return self.onsets_s + (self.image_duration_s or 0.0) / 2

    def ends_s(self) -> np.ndarray:
        """When each image is complete. Without times, an `InputError` asks for them.

        Returns:
            Seconds (time,).
        """
        return self.centres_s() + (self.image_duration_s or 0.0) / 2
