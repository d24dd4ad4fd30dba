"""Make each block's images when it is whole, and in the end put them in the order of the recording."""

import logging
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from varsfusi import __version__
from varsfusi.doppler.motion import tissue_motion_rad
from varsfusi.errors import BadBlockError, InputError
from varsfusi.io.atomic import digest
from varsfusi.io.confounds import TISSUE_MOTION_COLUMNS
from varsfusi.io.raw import ChosenRows
from varsfusi.io.recording import Acquisition, Recording
from varsfusi.live import wholeness
from varsfusi.live.arrivals import Arrival, NotReady, stamp_of
from varsfusi.live.doubts import Doubts, warn_of_lost_files
from varsfusi.live.journal import Entry, Header, Journal
from varsfusi.live.source import Source
from varsfusi.models.base import Reconstructor
from varsfusi.reconstruction.finishing import log_plan, tissue_motion
from varsfusi.reconstruction.plan import Plan, Read
from varsfusi.reconstruction.spooling import Imager, Images, failure_in_words
from varsfusi.reporting.progress import Ticker

logger = logging.getLogger(__name__)

_LOOK_AHEAD = 3  # blocks of one file, past one that is damaged or blank
_SETTLED_S = 0.05  # for the first file, whose header decides the plan
_SURELY_SETTLED_S = 1.0
_REHEARSED_FRAMES = 32
_REHEARSED_SHAPE = (64, 64)
_REHEARSED_RATE_HZ = 500.0


def _reads_of_a_block(plan: Plan) -> list[Read]:
    one_block = copy(plan.recording)
    one_block.block_count = 1
    return replace(plan, recording=one_block).reads()


def _header(plan: Plan) -> Header:
    recording = plan.recording
    acquisition = plan.recording.acquisition
    # Without the array's shape and its axis of blocks, which change as a file grows.
    axes = recording.details.get("axes", "").partition(" ")[0].replace("b", "")
    layout = [recording.block_shape, recording.details.get("variable"), axes]
    offsets_s = None
    period_s = acquisition.block_period_s
    if (rate_hz := acquisition.frame_rate_hz) is not None:
        from_zero = copy(recording)
        from_zero.block_onsets_s = None
        onsets_s = [replace(plan, recording=from_zero).onsets_s([read]) for read in _reads_of_a_block(plan)]
        offsets_s = [(own + (plan.image_duration_s or 0) / 2).tolist() for own in onsets_s if own is not None]
        period_s = period_s or recording.block_frames / rate_hz
    per_rad = tissue_motion(np.ones(1), acquisition).get(TISSUE_MOTION_COLUMNS[1])
    return Header(
        method=digest([__version__, layout, plan.identity()[1:]]),  # the first is the recording's own
        image_shape=list(recording.image_shape),
        offsets_s=offsets_s,
        block_period_s=period_s,
        knows_gaps=recording.knows_gaps,
        pixel_size_mm=None if acquisition.pixel_size_mm is None else list(acquisition.pixel_size_mm),
        motion_um_per_rad=None if per_rad is None else float(per_rad.iloc[0]),
        simulated=acquisition.simulated,
    )


def rehearse(model: Reconstructor) -> None:
    """Make an image of noise, so that the first block does not wait for what is loaded on first use."""
    shape = (max(_REHEARSED_FRAMES, model.min_frames), *_REHEARSED_SHAPE)
    iq = np.random.default_rng(0).random((*shape, 2), np.float32).view(np.complex64)[..., 0]
    tissue_motion(np.array([tissue_motion_rad(iq)]), Acquisition())
    with suppress(InputError, RuntimeError, ValueError):  # a user's own model may take only their shape
        model(iq, _REHEARSED_RATE_HZ)


def _last_frame(recording: Recording, block: int) -> np.ndarray:
    return recording.read(block, slice(recording.block_frames - 1, recording.block_frames))[0]


class _Work:
    """A plan, and the journal of its images."""

    def __init__(self, plan: Plan, folder: Path, doubts: Doubts) -> None:
        self.plan = plan
        self.reads = _reads_of_a_block(plan)
        self.imager = Imager(plan)
        self.journal = Journal(folder, _header(plan))
        self.doubts = doubts
        self.whole_frame: np.ndarray | None = None

    def entries_of(self, name: str, block: int) -> list[Entry | None]:
        return [self.journal.entries.get((name, block, part)) for part in range(len(self.reads))]

    def make(self, entry: Entry, iq: np.ndarray) -> Entry:
        called = entry.name if entry.block == 0 else f"block {entry.block} of {entry.name}"
        return self.journal.add(entry, *self.imager(iq, called, is_first=not self.journal.entries))

    def make_if_whole(self, recording: Recording, block: int, unmade: Entry, may_keep: bool) -> None:
        """Raises BadBlockError unless it is whole.

        Args:
            block: Its number in `recording`. `unmade` names it by its file.
            may_keep: Whether earlier images stand, if the block ends as it did.
        """
        last_frame = _last_frame(recording, block)
        wholeness.check_last_frame(last_frame, self.whole_frame)
        mark = wholeness.fingerprint(last_frame)
        for part, earlier in enumerate(self.entries_of(unmade.name, unmade.block)):
            if not (may_keep and earlier is not None and earlier.fingerprint == mark):
                iq = recording.read(block, self.reads[part].frames)
                wholeness.check_frames(iq, last_frame)
                made = self.make(unmade._replace(part=part, fingerprint=mark), iq)
                if earlier is not None:
                    self.doubts.note_remade(earlier, made)
        self.whole_frame = last_frame


class Maker:
    """`take` is for the time of the scan. `finish` decides what the series holds, by the files as they then are."""

    def __init__(self, source: Source, plan_for: Callable[[Recording], Plan], folder: Path) -> None:
        self.source = source
        self.plan_for = plan_for
        self.folder = folder
        self.blocks = 0
        """How many were taken so far."""
        self._work: _Work | None = None
        self._model: Arrival | None = None
        """The file that the plan was made for, until another block bears it out."""
        self._planned_stamp = ""
        self._doubts = Doubts()
        self._said: list[str] = []
        """The assumptions that were logged."""

    def _plan(self, arrival: Arrival, recording: Recording) -> _Work:
        """A file that is still written may lack frames, or the variable with the frame rate."""
        try:
            plan = self.plan_for(recording)
        except InputError as error:
            if len(recording) == 1 and arrival.quiet_s < _SURELY_SETTLED_S:
                raise NotReady(error) from error
            raise
        if len(recording) == 1 and arrival.quiet_s < _SETTLED_S:  # planning has taken most of that time
            time.sleep(max(0.0, _SETTLED_S - arrival.quiet_s))
        if len(recording) == 1 and stamp_of(arrival.path) != arrival.stamp:
            raise NotReady(BadBlockError("is still being written"))
        if self._work is None:
            log_plan(plan)
            self._said = list(recording.assumptions)
        elif self._work.plan.recording.block_shape != recording.block_shape:
            warnings.warn(
                f"{arrival.path.name} grows as one block. If blocks are appended to it, pass --block-frames.",
                stacklevel=1,
            )
        work = _Work(plan, self.folder, self._doubts)
        if self._work is None and work.journal.image_count:
            logger.info(f"Resuming after {work.journal.image_count} image(s)")
        self._work = work
        self._model = arrival
        self._planned_stamp = arrival.stamp
        self.blocks = arrival.next_block = 0
        return work

    def _open(self, arrival: Arrival) -> tuple[_Work, Recording]:
        work = self._work
        may_replan = self._model is arrival and arrival.stamp != self._planned_stamp
        like = None if work is None or self._model is arrival else work.plan.recording
        try:
            recording = self.source.open_file(arrival.path, like)
        except InputError as error:
            raise NotReady(error) from error
        if work is None or (may_replan and len(recording) == 1):
            work = self._plan(arrival, recording)
        if recording.block_shape != (expected := work.plan.recording.block_shape):
            cause = f"expected blocks of shape {expected} like the others, found {recording.block_shape}"
            raise NotReady(BadBlockError(cause))
        return work, recording

    def _is_spent(self, arrival: Arrival) -> bool:
        """Whether it is one block of many files, and was read as it is now. That saves opening it."""
        if self._work is None or len(self._work.plan.recording) > 1:
            return False
        entries = self._work.entries_of(arrival.path.name, 0)
        is_read = all(entry is not None and entry.stamp == arrival.stamp for entry in entries)
        return is_read and self._model is None and (arrival.path.name, 1, 0) not in self._work.journal.entries

    def take(self, arrival: Arrival) -> bool:
        """Make the images of the file's next whole block, if it has one."""
        if self._is_spent(arrival):
            was_known = arrival.next_block > 0
            arrival.next_block = 1
            self.blocks += not was_known
            return not was_known
        work, recording = self._open(arrival)
        obstacles: list[BadBlockError] = []
        for block in range(arrival.next_block, len(recording)):
            if block in recording.faults:
                continue
            onset_s = None if recording.block_onsets_s is None else float(recording.block_onsets_s[block])
            unmade = Entry(arrival.path.name, block, 0, arrival.stamp, 0, onset_s)
            try:
                work.make_if_whole(recording, block, unmade, may_keep=True)
            except BadBlockError as error:
                obstacles.append(error.with_traceback(None))  # which would hold on to the frames
                if len(obstacles) < _LOOK_AHEAD:
                    continue
                break
            arrival.next_block = block + 1
            self.blocks = self.blocks + 1
            self._model = self._model if self.blocks == 1 else None
            self._doubts.note_arrival(work.journal, arrival.stamp)
            return True
        if obstacles:
            raise NotReady(obstacles[0])
        return False

    def finish(self, recording: Recording) -> tuple[Plan, Images]:
        """The images that `reconstruct` would make. Blocks that came late, or changed once read, are made now."""
        plan = self.plan_for(recording)
        work = self._work
        if work is None:
            log_plan(plan)
        else:  # the whole recording may need assumptions that its first block did not
            for assumption in recording.assumptions:
                if assumption not in self._said:
                    logger.info(f"Assumed: {assumption}")
        if work is None or work.journal.header.method != _header(plan).method:
            work = _Work(plan, self.folder, self._doubts)
        return plan, _Finishing(work, recording).images()


class _Finishing:
    def __init__(self, work: _Work, recording: Recording) -> None:
        self.work = work
        self.recording = recording
        self.paths = list(recording.block_paths or [recording.path or Path()] * len(recording))
        self.first_of: dict[Path, int] = {}
        self.last_of: dict[Path, int] = {}
        for block, path in enumerate(self.paths):
            self.first_of.setdefault(path, block)
            self.last_of[path] = block
        self.stamps = {path: stamp_of(path) or "" for path in self.first_of}

    def _unmade_entry(self, block: int) -> Entry:
        path = self.paths[block]
        onsets_s = self.recording.block_onsets_s
        onset_s = None if onsets_s is None else float(onsets_s[block])
        return Entry(path.name, block - self.first_of[path], 0, self.stamps[path], 0, onset_s)

    def _whole(self, block: int) -> list[Entry] | Literal["blank", "damaged"]:
        if block in self.recording.faults:
            return "damaged"
        unmade = self._unmade_entry(block)
        path = self.paths[block]
        is_shared = (
            self.first_of[path] != self.last_of[path]
        )  # then the file's stamp says little of this block
        earlier = self.work.entries_of(unmade.name, unmade.block)
        if is_shared or not all(entry and entry.stamp == unmade.stamp for entry in earlier):
            try:
                self.work.make_if_whole(self.recording, block, unmade, may_keep=is_shared)
            except wholeness.BlankError:
                return "blank"
            except BadBlockError:
                return "damaged"
        return [entry for entry in self.work.entries_of(unmade.name, unmade.block) if entry is not None]

    def _as_it_is(self, block: int, part: int) -> Entry | str:
        """As `reconstruct` takes it: blank frames count, and damage costs only the read that meets it."""
        try:
            iq = self.recording.read(block, self.work.reads[part].frames)
        except BadBlockError as error:
            return failure_in_words(error)
        return self.work.make(self._unmade_entry(block)._replace(part=part, stamp=""), iq)

    def images(self) -> Images:
        ticker = Ticker("block", len(self.recording))
        found = []
        for block in range(len(self.recording)):
            found.append(self._whole(block))
            ticker()
        last_whole = max((block for block, own in enumerate(found) if isinstance(own, list)), default=-1)
        outcomes: list[Entry | str] = []
        blank_blocks = []
        for block, own in enumerate(found):
            if isinstance(own, list):
                outcomes += own
            elif own == "blank" and block > last_whole:  # the scanner stopped before it
                outcomes += [f"{self.paths[block].name}: block {block} {wholeness.BLANK}"] * len(
                    self.work.reads
                )
            else:
                outcomes += [self._as_it_is(block, part) for part in range(len(self.work.reads))]
                blank_blocks += [block] if own == "blank" else []
        if blank_blocks:
            warnings.warn(
                f"{len(blank_blocks)} block(s), from block {blank_blocks[0]} on, are blank in part. Whole ones follow, "
                "so they are kept, as by reconstruct. Check their images.",
                stacklevel=1,
            )
        warn_of_lost_files(self.work.journal, self.stamps)
        kept = [own for own in outcomes if isinstance(own, Entry)]
        rows = np.fromiter((row for entry in kept for row in range(entry.first, entry.rows.stop)), int)
        journal = self.work.journal
        failures = {number: own for number, own in enumerate(outcomes) if isinstance(own, str)}
        return Images(ChosenRows(journal.images(), rows), journal.motion_rad()[rows], failures)
