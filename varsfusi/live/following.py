"""Follow a watch from another process, by its journal. Each block costs the same, however long the scan."""

import math
import time
from bisect import insort
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.atomic import partial_folder
from varsfusi.io.blocks import file_numbers, natural_key
from varsfusi.io.confounds import TISSUE_MOTION_COLUMNS
from varsfusi.live.activation import RunningActivation
from varsfusi.live.journal import Entry, Header, read_entries, read_header, stored_images
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import open_series

SHOWN_SAMPLES = 200
REGION_RADIUS = 2  # pixels to each side of the one that was clicked
_RECENT_FILES = 8  # enough to tell whether names count in ones
_LONGEST_UPDATE_S = 0.2


@dataclass
class Sample:
    """The images of one read, which is usually a block."""

    position: float
    """Its middle in seconds; without times, its block's number."""
    times_s: np.ndarray | None
    motion: float
    images: Callable[[tuple[slice, ...]], np.ndarray]
    """Reads this part of each."""
    region_power: float | None = None


class Facts(NamedTuple):
    """What is known of the whole scan."""

    pixel_size_mm: tuple[float, ...] | None = None
    motion_unit: str = "rad"
    assumes_no_gaps: bool = False
    simulated: bool = False


class _Places:
    """Each file's first block in the recording, as far as the names that have come tell."""

    def __init__(self) -> None:
        self.paths: list[Path] = []
        self.blocks: dict[str, int] = {}
        self.first: dict[str, int] = {}

    def _place(self, paths: list[Path]) -> None:
        """After the first of them, which has its place."""
        try:
            numbers = file_numbers(paths)
        except InputError:
            numbers = list(range(len(paths)))
        for (before, path), step in zip(pairwise(paths), np.diff(numbers).tolist(), strict=True):
            self.first[path.name] = self.first[before.name] + step * self.blocks[before.name]

    def add(self, entry: Entry) -> bool:
        """Whether that moves blocks which had their places."""
        path = Path(entry.name)
        is_new = entry.name not in self.blocks
        self.blocks[entry.name] = max(self.blocks.get(entry.name, 0), entry.block + 1)
        if is_new:
            insort(self.paths, path, key=natural_key)
        if self.paths[-1] == path and not is_new:
            return False
        if self.paths[-1] == path and len(self.paths) > _RECENT_FILES:
            self._place(self.paths[-_RECENT_FILES:])
            return False
        earlier = self.first
        self.first = {self.paths[0].name: 0}
        self._place(self.paths)
        return any(self.first[name] != place for name, place in earlier.items())


class Follower:
    """What a watch that writes `output` has made so far. It changes no file."""

    def __init__(self, output: Path, events: pd.DataFrame | None) -> None:
        self.output = output
        self.events = events
        self._folder = partial_folder(output)
        self.facts = Facts()
        self.is_final = False
        self.region: tuple[slice, ...] | None = None
        self._header: Header | None = None
        self._entries: dict[tuple[str, int, int], tuple[Entry, float]] = {}
        self._places = _Places()
        self._offset = 0
        self._clear()

    def _clear(self) -> None:
        self.samples: list[Sample] = []
        """In the order of time."""
        self.newest_image: np.ndarray | None = None
        self.activation = None if self.events is None else RunningActivation(self.events)

    def _add(self, sample: Sample) -> None:
        images = sample.images(())
        insort(self.samples, sample, key=lambda own: own.position)
        if self.samples[-1] is sample:
            self.newest_image = images[-1]
        if self.activation is not None and sample.times_s is not None:
            self.activation.add(images.mean(0, dtype=float), sample.times_s)

    def _sample(self, header: Header, entry: Entry, motion_rad: float) -> Sample:
        block = self._places.first[entry.name] + entry.block
        position = float(block)
        times_s = None
        if header.offsets_s is not None and header.block_period_s is not None:
            has_own_time = entry.onset_s is not None and len(self._places.paths) == 1
            start_s = entry.onset_s if has_own_time else block * header.block_period_s
            times_s = np.add(start_s or 0.0, header.offsets_s[entry.part])
            position = float(times_s.mean())
        stored = stored_images(self._folder, header, entry.rows.stop)
        motion = motion_rad * (header.motion_um_per_rad or 1)
        return Sample(position, times_s, motion, lambda part: stored[(entry.rows, *part)])

    def _begin(self, header: Header) -> None:
        self._header = header
        self._entries = {}
        self._places = _Places()
        self._offset = 0
        size_mm = None if header.pixel_size_mm is None else tuple(header.pixel_size_mm)
        unit = "rad" if header.motion_um_per_rad is None else "µm"
        self.facts = Facts(size_mm, unit, not header.knows_gaps, header.simulated)
        self.region = None
        self._clear()

    def _take(self, header: Header, entry: Entry, motion_rad: float) -> None:
        key = (entry.name, entry.block, entry.part)
        is_remade = key in self._entries
        self._entries[key] = (entry, motion_rad)
        if self._places.add(entry) or is_remade:  # seldom: a block has changed, or the times of others have
            self._clear()
            for earlier in self._entries.values():
                self._add(self._sample(header, *earlier))
        else:
            self._add(self._sample(header, entry, motion_rad))

    def update(self) -> bool:
        """Take in what is new, and say whether there was anything. A long backlog takes several calls."""
        if self.is_final or (header := read_header(self._folder)) is None:
            return False
        if header != self._header:
            self._begin(header)
        began = time.monotonic()
        before = self._offset
        with suppress(OSError, EOFError):  # the watch has ended, or begun anew
            for entry, motion_rad, end in read_entries(self._folder, self._offset):
                self._take(header, entry, float(np.mean(motion_rad)))
                self._offset = end
                if time.monotonic() - began > _LONGEST_UPDATE_S:
                    break
        return self._offset != before

    def _blocks_of(self, series: DopplerSeries) -> list[slice]:
        """Images that follow each other without a gap: as many as a read gave, or else those of about a second."""
        if series.onsets_s is None or not series.image_duration_s:
            starts = [0]
            most = 1
        else:
            starts = np.flatnonzero(
                np.diff(series.onsets_s, prepend=-np.inf) > 1.5 * series.image_duration_s
            ).tolist()
            most = math.ceil(1 / series.image_duration_s)
        most = max((entry.image_count for entry, _ in self._entries.values()), default=most)
        runs = pairwise([*starts, len(series)])
        return [
            slice(first, min(first + most, stop))
            for start, stop in runs
            for first in range(start, stop, most)
        ]

    def finish(self) -> None:
        """Once the watch has written its series, the journal is gone, and the series takes its place."""
        self.is_final = True
        series = open_series(self.output)
        in_rad, in_um = TISSUE_MOTION_COLUMNS
        confounds = pd.DataFrame(index=range(len(series))) if series.confounds is None else series.confounds
        column, unit = (in_um, "µm") if in_um in confounds else (in_rad, "rad")
        motion = confounds.reindex(columns=[column])[column].to_numpy(float)
        self.facts = Facts(series.pixel_size_mm, unit, self.facts.assumes_no_gaps, series.simulated)
        centres_s = None if series.onsets_s is None else series.centres_s()

        def read(images: slice, part: tuple[slice, ...]) -> np.ndarray:
            return series.read(images)[(slice(None), *part)]

        self._clear()
        for number, images in enumerate(self._blocks_of(series)):
            times_s = None if centres_s is None else centres_s[images]
            position = number if times_s is None else float(times_s.mean())
            self._add(Sample(position, times_s, float(motion[images].mean()), partial(read, images)))

    def choose_region(self, voxel: tuple[int, ...]) -> None:
        """A square around it, within its plane."""
        z, *planes, x = voxel
        depths, widths = (slice(max(0, at - REGION_RADIUS), at + REGION_RADIUS + 1) for at in (z, x))
        self.region = (depths, *(slice(y, y + 1) for y in planes), widths)
        for sample in self.samples:
            sample.region_power = None

    def region_course(self) -> np.ndarray | None:
        """The region's power over the last `SHOWN_SAMPLES`, in percent from their median."""
        if self.region is None or not (shown := self.samples[-SHOWN_SAMPLES:]):
            return None
        with suppress(OSError, EOFError):  # the journal is gone, and `finish` is to come
            for sample in shown:
                if sample.region_power is None:
                    rows = sample.images(self.region[:1])  # whole rows take one read an image
                    sample.region_power = float(
                        rows[(slice(None), slice(None), *self.region[1:])].mean(dtype=float)
                    )
        power = np.array([sample.region_power for sample in shown], float)
        usual = np.nanmedian(power) if np.isfinite(power).any() else 0
        return 100 * (power / usual - 1) if usual > 0 else None
