"""Make a plan's images one read at a time: into memory, or into a folder from which a killed run goes on."""

import json
import logging
import math
import os
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from varsfusi.doppler.motion import tissue_motion_rad
from varsfusi.errors import BadBlockError, InputError
from varsfusi.io.atomic import write_json
from varsfusi.io.checks import time_axis_doubt
from varsfusi.io.raw import LazyArray, RawArray
from varsfusi.io.recording import Recording
from varsfusi.io.series import MAX_SERIES_BYTES
from varsfusi.reconstruction.frozen_frames import warn_of_frozen_frames
from varsfusi.reconstruction.plan import Plan, Read
from varsfusi.reporting.progress import Ticker

logger = logging.getLogger(__name__)

_SAVE_INTERVAL_S = 1.0


class Images(NamedTuple):
    power: LazyArray
    """(images, z, [y,] x)."""
    motion_rad: np.ndarray
    """(images,): of the tissue, within each image's frames."""
    failures: dict[int, str]
    """By the number of the read, why it gave no images."""


class _Outcome(NamedTuple):
    """What came of one read."""

    number: int
    power: list[np.ndarray]
    motion_rad: list[float]
    failure: str | None = None


def _read_ahead(recording: Recording, reads: list[Read]) -> Iterator[np.ndarray | BadBlockError]:
    """Each read's frames, while a thread fetches the next."""

    def fetch(read: Read) -> np.ndarray | BadBlockError:
        try:
            return recording.read(read.block, read.frames)
        except BadBlockError as error:
            return error

    with ThreadPoolExecutor(1) as pool:
        coming = [pool.submit(fetch, read) for read in reads[:1]]
        for following in range(1, len(reads) + 1):
            current = coming.pop().result()
            coming += [pool.submit(fetch, read) for read in reads[following : following + 1]]
            yield current


def failure_in_words(error: InputError) -> str:
    """Why a read gave no images, as the sidecar keeps it."""
    return f"{Path(error.path or '').name}: {error.cause}"


class Imager:
    """Makes the images of one read after another, and warns once of frames that look wrong."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._has_warned = False

    def __call__(self, iq: np.ndarray, block: str, is_first: bool) -> tuple[list[np.ndarray], list[float]]:
        """Each image's power, and its tissue motion in radians. `block` names the frames in messages."""
        if is_first and self.plan.stride is None and (doubt := time_axis_doubt(iq)):
            warnings.warn(doubt, stacklevel=1)
        windows = self.plan.windows(iq)
        power = []
        motion_rad = []
        for window, image in zip(windows, self.plan.images(windows), strict=True):
            self._has_warned = self._has_warned or warn_of_frozen_frames(window, f"of {block}")
            power.append(image)
            motion_rad.append(tissue_motion_rad(window))  # while the window is still in the cache
        if not np.isfinite(power).all():
            raise InputError(f"the power of {block} overflows float32", "Scale the IQ down.")
        return power, motion_rad


def _outcomes(plan: Plan, first: int, skip_bad_blocks: bool) -> Iterator[_Outcome]:
    reads = plan.reads()
    imager = Imager(plan)
    ticker = Ticker("read", len(reads), first)
    for number, iq in enumerate(_read_ahead(plan.recording, reads[first:]), first):
        if isinstance(iq, BadBlockError):
            if not skip_bad_blocks:
                raise BadBlockError(iq.cause, f"{iq.remedy} --skip-bad-blocks goes on without it.", iq.path)
            yield _Outcome(number, [], [], failure_in_words(iq))
        else:
            yield _Outcome(number, *imager(iq, f"block {reads[number].block}", is_first=number == 0))
        ticker()


def images_in_memory(plan: Plan, skip_bad_blocks: bool) -> Images:
    shape = (sum(read.images for read in plan.reads()), *plan.recording.image_shape)
    if 4 * math.prod(shape) > MAX_SERIES_BYTES:
        raise InputError(
            f"its images of shape {shape} are above the limit of 16 GiB in memory", "Give an output."
        )
    power = np.empty(shape, np.float32)
    motion_rad = list[float]()
    failures = {}
    for outcome in _outcomes(plan, 0, skip_bad_blocks):
        if outcome.failure is None:
            power[len(motion_rad) : len(motion_rad) + len(outcome.power)] = outcome.power
            motion_rad += outcome.motion_rad
        else:
            failures[outcome.number] = outcome.failure
    return Images(power[: len(motion_rad)], np.array(motion_rad, np.float32), failures)


def images_on_disk(plan: Plan, folder: Path, skip_bad_blocks: bool) -> Images:
    """Append to `folder/spool` and `folder/motion`, of which `folder/progress` says how much is safe."""
    progress = folder / "progress"
    total = len(plan.reads())
    image_shape = plan.recording.image_shape
    state: dict[str, Any] = {"reads": 0, "images": 0, "failed": {}}
    if progress.exists():
        state = json.loads(progress.read_bytes())
        logger.info(f"Resuming after {state['reads']} of {total} reads")
    saved = time.monotonic()
    with (folder / "spool").open("ab") as spool, (folder / "motion").open("ab") as motion:
        spool.truncate(4 * math.prod(image_shape) * state["images"])
        motion.truncate(4 * state["images"])
        for outcome in _outcomes(plan, state["reads"], skip_bad_blocks):
            spool.write(np.array(outcome.power, "<f4").tobytes())
            motion.write(np.array(outcome.motion_rad, "<f4").tobytes())
            state |= {"reads": outcome.number + 1, "images": state["images"] + len(outcome.power)}
            if outcome.failure is not None:
                state["failed"][str(outcome.number)] = outcome.failure
            if time.monotonic() - saved > _SAVE_INTERVAL_S or state["reads"] == total:
                for file in (spool, motion):
                    file.flush()
                    os.fsync(file.fileno())
                write_json(progress, state)
                saved = time.monotonic()
    return Images(
        RawArray.in_file(folder / "spool", 0, (state["images"], *image_shape), np.float32),
        np.fromfile(folder / "motion", "<f4"),
        {int(number): reason for number, reason in state["failed"].items()},
    )
