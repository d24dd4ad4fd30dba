"""A Doppler series: power images over time, read lazily."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.grid import Grid
from varsfusi.io.timing import Timing

if TYPE_CHECKING:
    import pandas as pd

MAX_SERIES_BYTES = 16 << 30
"""The most that one read returns, as float32."""
_PIECE_BYTES = 1 << 24
_TIMING_REMEDY = "Mend its timing, or pass --image-period."


Opened = tuple["DopplerSeries", Timing]
"""What a reader gives: the images without times, and the timing that the file itself states."""


def grid_affine(
    pixel_size_mm: tuple[float, ...] | None, origin_mm: tuple[float, ...] | None = None
) -> np.ndarray | None:
    """From (lateral, depth, elevation) indices to millimetres, for sizes given as (z, x) or (z, y, x)."""
    if pixel_size_mm is None:
        return None

    def nifti_order(values: tuple[float, ...], missing: float) -> list[float]:
        return [values[-1], values[0], values[1] if len(values) == 3 else missing]

    affine = np.diag([*nifti_order(pixel_size_mm, 1.0), 1.0])
    affine[:3, 3] = nifti_order(origin_mm or (0.0, 0.0), 0.0)
    return affine


@dataclass(eq=False)
class DopplerSeries:
    """Float32 images of `shape` (time, z, x), or (time, z, y, x): `series[a:b]`, `np.asarray(series)`."""

    reader: Callable[[slice], np.ndarray] = field(repr=False)
    shape: tuple[int, ...]
    onsets_s: np.ndarray | None = field(default=None, repr=False)
    """When each image's acquisition starts."""
    image_duration_s: float | None = None
    affine: np.ndarray | None = field(default=None, repr=False)
    """4 x 4, from (lateral, depth, elevation) indices to millimetres, as in NIfTI."""
    format: str = "memory"
    path: Path | None = None
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)
    """The sidecar's keys."""
    details: dict[str, str] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    events: "pd.DataFrame | None" = field(default=None, repr=False)
    """Trials, if the file itself holds them."""
    delays_s: np.ndarray | None = field(default=None, repr=False)
    """If planes are acquired in turn: the middle of each, from that of its image. It broadcasts to an image."""
    stored_grid: Grid | None = field(default=None, repr=False)
    """For an `upright` series: the file's grid, if that is another."""

    def __post_init__(self) -> None:
        self.shape = tuple(int(size) for size in self.shape)
        if min(self.shape) < 1:
            raise InputError(f"holds no image (shape {self.shape})", path=self.path)
        if self.onsets_s is not None:
            self.onsets_s = onsets = np.asarray(self.onsets_s, dtype=float).ravel()
            if len(onsets) != len(self):
                raise InputError(f"has {len(onsets)} times for {len(self)} images", _TIMING_REMEDY, self.path)
            if not np.isfinite(onsets).all() or (np.diff(onsets) <= 0).any():
                raise InputError("has times that do not rise from image to image", _TIMING_REMEDY, self.path)

    @classmethod
    def from_array(
        cls, images: np.ndarray, onsets_s: np.ndarray | None = None, **known: Any
    ) -> "DopplerSeries":
        return cls(lambda part: images[part], images.shape, onsets_s, **known)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int | slice) -> np.ndarray:
        if isinstance(index, slice):
            return self.read(index)
        start = range(len(self))[index]
        return self.read(slice(start, start + 1))[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.read().astype(dtype or np.float32, copy=False)

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.shape[1:]

    @property
    def pixel_size_mm(self) -> tuple[float, ...] | None:
        """Along the image axes: (z, x) or (z, y, x)."""
        return self.grid.pixel_size_mm

    @property
    def grid(self) -> Grid:
        return Grid(self.image_shape, self.affine, self.stored_grid)

    @property
    def timing(self) -> Timing:
        return Timing(self.onsets_s, self.image_duration_s, self.delays_s)

    def timed(self, timing: Timing) -> "DopplerSeries":
        """The same images with this timing."""
        notes = [*self.assumptions, *timing.notes, *timing.conflicts]
        return replace(
            self,
            onsets_s=timing.onsets_s,
            image_duration_s=timing.duration_s,
            delays_s=timing.delays_s,
            assumptions=notes,
        )

    def upright(self) -> "DopplerSeries":
        """The same images in the one layout that does not depend on how the file ordered or directed its axes."""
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
        return self.metadata.get("Simulated") is True

    def read(self, images: slice = slice(None)) -> np.ndarray:
        """A new array of the given images. It is filled in pieces, so that no second copy is held."""
        wanted, image_bytes = range(len(self))[images], 4 * math.prod(self.image_shape)
        if len(wanted) * image_bytes > MAX_SERIES_BYTES:
            raise InputError(
                f"a series of shape {self.shape} is above the limit of 16 GiB", "Split the run.", self.path
            )
        forward, count = wanted[:: 1 if wanted.step > 0 else -1], max(1, _PIECE_BYTES // image_bytes)
        try:
            values = np.empty((len(wanted), *self.image_shape), np.float32)
            for at in range(0, len(wanted), count):
                part = forward[at : at + count]
                values[at : at + count] = self.reader(slice(part.start, part.stop, part.step))
        except InputError:
            raise
        except Exception as error:  # each format's library has its own errors for a cut or damaged file
            raise InputError(
                f"cannot be read ({error})", "Copy the file again from its source.", self.path
            ) from error
        return values if wanted.step > 0 else values[::-1]

    def pieces(self) -> Iterator[np.ndarray]:
        """All images, a few megabytes at a time."""
        count = max(1, _PIECE_BYTES // (4 * math.prod(self.image_shape)))
        return (self[start : start + count] for start in range(0, len(self), count))

    def mean(self) -> np.ndarray:
        """The mean image, with NaN taken as 0."""
        return np.sum([np.nan_to_num(piece).sum(0, dtype=float) for piece in self.pieces()], axis=0) / len(
            self
        )

    def centres_s(self) -> np.ndarray:
        """The middle of each image's acquisition, or an error that asks for the timing."""
        if self.onsets_s is None:
            raise InputError(
                "the time of each image is needed, and the file does not give it",
                "Pass --image-period, or add RepetitionTime to its sidecar.",
                self.path,
            )
        return self.onsets_s + (self.image_duration_s or 0.0) / 2

    def ends_s(self) -> np.ndarray:
        """When each image is complete."""
        return self.centres_s() + (self.image_duration_s or 0.0) / 2
