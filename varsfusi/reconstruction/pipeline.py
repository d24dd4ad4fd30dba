"""Reconstruct a whole recording in constant memory, so that a killed run goes on where it stopped."""

import json
import math
import os
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.doppler.motion import tissue_motion_rad
from varsfusi.errors import BadBlockError, InputError, blame
from varsfusi.io.atomic import file_digest, resumable_folder, write_json
from varsfusi.io.checks import time_axis_doubt
from varsfusi.io.raw import RawArray
from varsfusi.io.recording import Recording
from varsfusi.io.series import DopplerSeries, grid_affine
from varsfusi.models.base import Network
from varsfusi.reconstruction import agreement
from varsfusi.reconstruction.confounds import write_motion
from varsfusi.reconstruction.outputs import check_output, write_output
from varsfusi.reconstruction.plan import Plan, Read
from varsfusi.reconstruction.sidecar import sidecar
from varsfusi.reporting.progress import Ticker

_SAVE_INTERVAL_S = 1.0
_COMPARED_BLOCKS = 3


def _read_ahead(recording: Recording, reads: list[Read]) -> Iterator[np.ndarray | BadBlockError]:
    """Each read's frames, while a thread fetches the next."""

    def fetch(read: Read) -> np.ndarray | BadBlockError:
        try:
            return recording.read(read.block, read.frames)
        except BadBlockError as error:
            return error

    with ThreadPoolExecutor(1) as pool:
        coming = [pool.submit(fetch, read) for read in reads[:1]]
        for at in range(1, len(reads) + 1):
            current = coming.pop().result()
            coming += [pool.submit(fetch, read) for read in reads[at : at + 1]]
            yield current


def _spool(plan: Plan, reads: list[Read], folder: Path, skip_bad_blocks: bool) -> dict[int, str]:
    """Append each image to `folder/spool`, and its tissue's motion to `folder/motion`. Returns the failed reads.

    `folder/progress` says how much of them is safe.
    """
    progress = folder / "progress"
    state: dict[str, Any] = (
        json.loads(progress.read_bytes()) if progress.exists() else {"reads": 0, "images": 0, "failed": {}}
    )
    first, saved = state["reads"], time.monotonic()
    if first:
        print(f"Resuming after {first} of {len(reads)} reads", flush=True)
    ticker = Ticker("read", len(reads), first)
    with (folder / "spool").open("ab") as spool, (folder / "motion").open("ab") as motion:
        spool.truncate(4 * math.prod(plan.recording.image_shape) * state["images"])
        motion.truncate(4 * state["images"])
        for at, iq in enumerate(_read_ahead(plan.recording, reads[first:]), first):
            if isinstance(iq, BadBlockError):
                if not skip_bad_blocks:
                    raise BadBlockError(
                        iq.cause, f"{iq.remedy} --skip-bad-blocks goes on without it.", iq.path
                    )
                state["failed"][str(at)] = f"{Path(iq.path or '').name}: {iq.cause}"
            else:
                if at == 0 and plan.stride is None and (doubt := time_axis_doubt(iq)):
                    warnings.warn(doubt, stacklevel=1)
                for window in plan.windows(iq):
                    if not np.isfinite(image := plan.image(window)).all():
                        raise InputError(
                            f"the power of block {reads[at].block} overflows float32", "Scale the IQ down."
                        )
                    spool.write(image.astype("<f4", copy=False).tobytes())
                    motion.write(np.array(tissue_motion_rad(window), "<f4").tobytes())
                    state["images"] += 1
            ticker()
            if time.monotonic() - saved > _SAVE_INTERVAL_S or at + 1 == len(reads):
                for file in (spool, motion):
                    file.flush()
                    os.fsync(file.fileno())
                write_json(progress, state | {"reads": at + 1})
                saved = time.monotonic()
    return {int(at): reason for at, reason in state["failed"].items()}


def _agreement_with_svd(plan: Plan, reads: list[Read], images: RawArray) -> dict[str, Any]:
    """Compare a few of the reads, and warn if they agree poorly. Returns what the sidecar keeps of it."""
    recording, found = plan.recording, {}
    if not isinstance(plan.model, Network):
        return {}
    firsts = np.cumsum([0, *(read.images for read in reads)])
    for at in np.unique(np.linspace(0, len(reads) - 1, _COMPARED_BLOCKS).astype(int)):
        read, span = reads[at], max(agreement.MOST_FRAMES, plan.frames * (plan.stride or 1))
        start = max(0, min(read.frames.start, recording.block_frames - span))
        with suppress(BadBlockError):  # in frames that no image took
            block = recording.read(read.block, slice(start, start + span))
            if len(block) >= agreement.FEWEST_FRAMES:
                own = slice(int(firsts[at]), int(firsts[at]) + min(read.images, span // plan.frames))
                found[at] = agreement.best(images[(own,)].mean(0, dtype=float), agreement.yardsticks(block))
    if not found:
        return {}
    typical = agreement.typical(list(found.values()))
    if typical.poor:
        warnings.warn(agreement.warning(typical), stacklevel=1)
    return {"AgreementWithSvd": agreement.sidecar_entry(typical, sorted({reads[at].block for at in found}))}


def reconstruct(
    plan: Plan, output: Path, overwrite: bool = False, skip_bad_blocks: bool = False
) -> DopplerSeries:
    """Write the series that `plan` describes. The result has its shape and metadata; the images are in `output`."""
    recording, reads = plan.recording, plan.reads()
    check_output(output, overwrite, [recording.path, plan.weights, *(recording.block_paths or ())])
    method = (plan.weights and file_digest(plan.weights)) or plan.model.provenance["architecture"]
    job = [
        recording.identity(),
        method,
        plan.frames,
        plan.stride,
        plan.clutter_rank,
        plan.frame_rate_hz,
        plan.motion_compensation,
        skip_bad_blocks,
    ]
    with resumable_folder(output, job) as folder, blame(recording.path):
        failed = _spool(plan, reads, folder, skip_bad_blocks)
        kept = [read for at, read in enumerate(reads) if at not in failed]
        if not kept:
            raise InputError(f"has no sound block ({failed[0]})", "Check the recording with `varsfusi info`.")
        shape, onsets = (sum(read.images for read in kept), *recording.image_shape), plan.onsets_s(kept)
        if onsets is not None and (np.diff(onsets) <= 0).any():
            raise InputError("its blocks would overlap in time", "Check --frame-rate and --block-period.")
        assert (folder / "spool").stat().st_size == 4 * math.prod(shape)
        images = RawArray.in_file(folder / "spool", 0, shape, np.float32)
        series = DopplerSeries(
            lambda part: images[(part,)],
            shape,
            onsets,
            plan.frame_rate_hz and plan.frames / plan.frame_rate_hz,
            grid_affine(recording.acquisition.pixel_size_mm, recording.acquisition.origin_mm),
            metadata=sidecar(
                plan, output, onsets, {reads[at].block: reason for at, reason in failed.items()}
            ),
        )
        series.metadata |= _agreement_with_svd(plan, kept, images)
        write_output(output, series, folder)
        write_motion(output, np.fromfile(folder / "motion", "<f4"), recording.acquisition)
    return series
