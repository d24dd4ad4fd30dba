"""What `reconstruct` and `watch` say before the images are made, and how both make a series of them."""

import logging
import math
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import BadBlockError, InputError, NoRowsError
from varsfusi.io.confounds import TISSUE_MOTION_COLUMNS
from varsfusi.io.events import EventsLike, known_events
from varsfusi.io.grid import grid_affine
from varsfusi.io.late_events import late_events_between
from varsfusi.io.raw import LazyArray
from varsfusi.io.recording import Acquisition, Recording, lacks_block_period
from varsfusi.models.base import Network
from varsfusi.reconstruction import agreement
from varsfusi.reconstruction.plan import Plan, Read
from varsfusi.reconstruction.sidecar import sidecar
from varsfusi.reconstruction.small_responses import small_response_gain
from varsfusi.reconstruction.spooling import Images
from varsfusi.reporting.words import labelled
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import open_series
from varsfusi.series.placing import write_run
from varsfusi.series.saving import write_output

logger = logging.getLogger(__name__)

_COMPARED_BLOCKS = 3
_LONGEST_COMPARED = 1000  # frames


def _compared_filter(plan: Plan, frames: int) -> ClutterFilter | None:
    """The user's filter, or else the weights' own, for so many frames of a block."""
    recording = plan.recording
    given = plan.compared_with
    if given is not None:
        is_cut = frames < given.window(recording.block_frames)
        return given.scaled(recording.block_frames, frames) if is_cut else given
    try:
        if (own := agreement.trained_filter(plan.model.provenance, frames)) is not None:
            own.check((frames, *recording.image_shape), recording.acquisition.frame_rate_hz)
    except InputError as error:
        logger.info(f"Not compared with the weights' own clutter filter: {error.cause}.")
        return None
    return own


def agreement_with_svd(plan: Plan, reads: list[Read], images: LazyArray) -> dict[str, Any] | None:
    """Compare a few of the reads, and warn if they agree poorly. Returns what the sidecar keeps of it."""
    if not (isinstance(plan.model, Network) or plan.tuned):
        return None
    recording = plan.recording
    agreements = {}
    firsts = np.cumsum([0, *(read.images for read in reads)]).tolist()
    span = max(agreement.MOST_FRAMES, plan.frames * (plan.stride or 1))
    settings = _compared_filter(plan, min(recording.block_frames, max(span, _LONGEST_COMPARED)))
    if settings is not None:
        span = max(span, settings.window(_LONGEST_COMPARED))
    # A bare rank belongs to the animal that the weights were trained on, so it is only one more to try.
    deciding = None if settings is None or (settings.is_plain and plan.compared_with is None) else settings
    for number in np.unique(np.linspace(0, len(reads) - 1, _COMPARED_BLOCKS).astype(int)):
        read = reads[number]
        start = max(0, min(read.frames.start, recording.block_frames - span))
        with suppress(BadBlockError):  # in frames that no image took
            block = recording.read(read.block, slice(start, start + span))
            if len(block) >= agreement.FEWEST_FRAMES:
                of_block = slice(firsts[number], firsts[number] + min(read.images, span // plan.frames))
                mean = images[(of_block,)].mean(0, dtype=float)
                references = agreement.yardsticks(block) if deciding is None else []
                if settings is not None:
                    references.append(settings.power(block, recording.acquisition.frame_rate_hz))
                agreements[number] = agreement.best(mean, references)
    if not agreements:
        logger.info(
            f"Not compared with SVD, which needs blocks of {agreement.FEWEST_FRAMES} frames. Check the images yourself."
        )
        return None
    typical = agreement.typical(list(agreements.values()))
    blocks = sorted({reads[key].block for key in agreements})
    logger.info(
        f"Agreement with the SVD of {len(blocks)} whole block(s): {typical.difference_db:.1f} dB apart. "
        "This finds only gross faults; `varsfusi check` tests the model on this recording."
    )
    if deciding is not None:
        logger.info(f"Its clutter filter: {deciding.describe()}")
    if typical.poor:
        warnings.warn(agreement.warning(typical, deciding), stacklevel=1)
    return agreement.sidecar_entry(typical, blocks, deciding)


def tissue_motion(motion_rad: np.ndarray, acquisition: Acquisition) -> pd.DataFrame:
    in_rad, in_um = TISSUE_MOTION_COLUMNS
    table = pd.DataFrame({in_rad: motion_rad})
    if acquisition.center_frequency_hz is not None:
        wavelength_um = 1e6 * acquisition.usual_sound_speed_m_s / acquisition.center_frequency_hz
        table[in_um] = motion_rad * (wavelength_um / (4 * math.pi))
    return table


def motion_in_words(confounds: pd.DataFrame) -> str:
    """Say how much the tissue moved, from the confounds of a reconstructed series."""
    in_rad, in_um = TISSUE_MOTION_COLUMNS
    motion, unit = (confounds[in_um], "micrometres") if in_um in confounds else (confounds[in_rad], "radians")
    return (
        f"Tissue motion within an image: usually {motion.median():.2g} {unit}, and at most {motion.max():.2g}"
    )


def finished_series(plan: Plan, images: Images, events: pd.DataFrame | None) -> DopplerSeries:
    recording = plan.recording
    reads = plan.reads()
    kept = [read for number, read in enumerate(reads) if number not in images.failures]
    if not kept:
        raise InputError(
            f"has no sound block ({images.failures[0]})", "Check the recording with `varsfusi info`."
        )
    onsets_s = plan.onsets_s(kept)
    if onsets_s is not None and (np.diff(onsets_s) <= 0).any():
        raise InputError("its blocks would overlap in time", "Check --frame-rate and --block-period.")
    if onsets_s is not None and lacks_block_period(recording):
        logger.info("Assumed: Blocks follow each other without a gap; --block-period changes that.")
    skipped = {reads[number].block: reason for number, reason in images.failures.items()}
    for reason in list(skipped.values())[:10]:
        logger.info(f"Skipped: {reason}")
    metadata = sidecar(plan, skipped)
    if (compared := agreement_with_svd(plan, kept, images.power)) is not None:
        metadata["AgreementWithSvd"] = compared
    if isinstance(plan.model, Network) and (gain := small_response_gain(plan, kept[0].block)) is not None:
        metadata["SmallResponseGain"] = gain
    confounds = tissue_motion(images.motion_rad, recording.acquisition)
    logger.info(motion_in_words(confounds))
    return DopplerSeries(
        lambda part: images.power[(part,)],
        images.power.shape,
        onsets_s,
        plan.image_duration_s,
        grid_affine(recording.acquisition.pixel_size_mm, recording.acquisition.origin_mm),
        metadata=metadata,
        events=events,
        confounds=confounds,
    )


def log_plan(plan: Plan) -> None:
    recording = plan.recording
    kind = labelled(recording.format, recording.acquisition.simulated)
    logger.info(f"{kind}: {len(recording)} block(s) of shape {recording.block_shape}")
    for assumption in recording.assumptions:
        logger.info(f"Assumed: {assumption}")
    if plan.clutter_rank is not None:
        reason = ", at the turning point of the singular values" if plan.rank_estimated else ""
        logger.info(f"Clutter rank {plan.clutter_rank} of {plan.span} frames{reason}")
    if plan.filter is not None and not plan.filter.is_plain:
        logger.info(f"Clutter filter: {plan.filter.describe()}")
    for name, value in plan.tuned.items():
        logger.info(f"Tuned against the images of a few whole blocks: {name} {value}")


def events_for(recording: Recording, given: EventsLike | None) -> pd.DataFrame | None:
    """A table that merely lies beside the recording does not stop its reconstruction."""
    try:
        return known_events(recording, given)
    except InputError as error:
        if given is not None:
            raise
        if not isinstance(error, NoRowsError):  # a run in which nothing happened has such a table
            warnings.warn(f"The series gets no events. {error}", stacklevel=1)
        return None


def warn_of_late_events(plan: Plan, events: pd.DataFrame | None) -> None:
    """Before the images are made, since the cure is often to make them again."""
    if events is None or (onsets_s := plan.onsets_s(plan.reads())) is None:
        return
    end_s = onsets_s[-1] + (plan.image_duration_s or 0.0)
    if late := late_events_between(events, onsets_s[0], end_s, sidecar(plan, {})):
        warnings.warn(late, stacklevel=3)


def write_series(series: DopplerSeries, output: Path, study: Path | None, scratch: Path) -> None:
    """Write it as a file of its own, or as a run of the `study`."""
    if study is None:
        write_output(output, series, scratch)
    else:
        write_run(study, output, series, scratch)
    logger.info(f"Wrote {len(series)} image(s) of shape {series.image_shape} to {output}")


def read_back(series: DopplerSeries, output: Path) -> DopplerSeries:
    """The series with its images in `output`, since those that it was made of go with the scratch folder."""
    stored = open_series(output)
    return replace(series, reader=stored.reader, format=stored.format, path=output, metadata=stored.metadata)
