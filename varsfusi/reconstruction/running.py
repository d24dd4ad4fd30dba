"""`reconstruct`: from a recording to a Doppler series."""

import logging
import math
import os
import warnings
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi import limits
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import BadBlockError, InputError, NoRowsError, blame
from varsfusi.io.atomic import digest, resumable_folder
from varsfusi.io.confounds import TISSUE_MOTION_COLUMNS
from varsfusi.io.events import EventsLike, known_events
from varsfusi.io.grid import grid_affine
from varsfusi.io.late_events import late_events_between
from varsfusi.io.open import open_recording
from varsfusi.io.raw import LazyArray
from varsfusi.io.recording import Acquisition, Recording
from varsfusi.models.base import Network
from varsfusi.reconstruction import agreement
from varsfusi.reconstruction.plan import MethodLike, Plan, Read, make_plan
from varsfusi.reconstruction.sidecar import sidecar
from varsfusi.reconstruction.small_responses import small_response_gain
from varsfusi.reconstruction.spooling import Images, images_in_memory, images_on_disk
from varsfusi.reconstruction.velocity import VelocityPlan, velocity_path
from varsfusi.reporting.words import labelled
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import open_series
from varsfusi.series.placing import Label, check_run, run_path, write_run
from varsfusi.series.saving import check_output, write_output
from varsfusi.signals.masks import MaskLike

logger = logging.getLogger(__name__)

_COMPARED_BLOCKS = 3
_LONGEST_COMPARED = 1000  # frames
_OF_THE_NETWORK = (
    *("Conditioning", "Weights", "BundledWeights", "WeightsSha256", "WeightsTrainedOnSimulatedData"),
    *("AgreementWithSvd", "SmallResponseGain", "TunedSettings", "ClutterRankCriterion"),
)


def _compared_filter(plan: Plan, frames: int) -> ClutterFilter | None:
    """The user's filter, or else the weights' own, for so many frames of a block."""
    recording, given = plan.recording, plan.compared_with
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
    recording, agreements = plan.recording, {}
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
    typical, blocks = (
        agreement.typical(list(agreements.values())),
        sorted({reads[key].block for key in agreements}),
    )
    logger.info(
        f"Agreement with the SVD of {len(blocks)} whole block(s): {typical.difference_db:.1f} dB apart. "
        "This finds only gross faults; `varsfusi check` tests the model on this recording."
    )
    if deciding is not None:
        logger.info(f"Its clutter filter: {deciding.describe()}")
    if typical.poor:
        warnings.warn(agreement.warning(typical, deciding), stacklevel=1)
    return agreement.sidecar_entry(typical, blocks, deciding)


def _tissue_motion(motion_rad: np.ndarray, acquisition: Acquisition) -> pd.DataFrame:
    in_rad, in_um = TISSUE_MOTION_COLUMNS
    table = pd.DataFrame({in_rad: motion_rad})
    if acquisition.center_frequency_hz is not None:
        wavelength_um = 1e6 * acquisition.usual_sound_speed_m_s / acquisition.center_frequency_hz
        table[in_um] = motion_rad * (wavelength_um / (4 * math.pi))
    return table


def motion_in_words(confounds: pd.DataFrame) -> str:
    """Of a reconstructed series."""
    in_rad, in_um = TISSUE_MOTION_COLUMNS
    motion, unit = (confounds[in_um], "micrometres") if in_um in confounds else (confounds[in_rad], "radians")
    return (
        f"Tissue motion within an image: usually {motion.median():.2g} {unit}, and at most {motion.max():.2g}"
    )


def _series(plan: Plan, images: Images, events: pd.DataFrame | None) -> DopplerSeries:
    recording, reads = plan.recording, plan.reads()
    kept = [read for number, read in enumerate(reads) if number not in images.failures]
    if not kept:
        raise InputError(
            f"has no sound block ({images.failures[0]})", "Check the recording with `varsfusi info`."
        )
    onsets_s = plan.onsets_s(kept)
    if onsets_s is not None and (np.diff(onsets_s) <= 0).any():
        raise InputError("its blocks would overlap in time", "Check --frame-rate and --block-period.")
    if len(recording) > 1 and onsets_s is not None and not recording.knows_gaps:
        logger.info("Assumed: Blocks follow each other without a gap; --block-period changes that.")
    skipped = {reads[number].block: reason for number, reason in images.failures.items()}
    for reason in list(skipped.values())[:10]:
        logger.info(f"Skipped: {reason}")
    metadata = sidecar(plan, skipped)
    if (compared := agreement_with_svd(plan, kept, images.power)) is not None:
        metadata["AgreementWithSvd"] = compared
    if isinstance(plan.model, Network) and (gain := small_response_gain(plan, kept[0].block)) is not None:
        metadata["SmallResponseGain"] = gain
    confounds = _tissue_motion(images.motion_rad, recording.acquisition)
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


def _log_plan(plan: Plan) -> None:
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


def _opened(source: Any, frame_rate_hz: float | None, skip_bad_blocks: bool) -> Recording:
    if isinstance(source, str | os.PathLike):
        return open_recording(source, frame_rate_hz=frame_rate_hz, skip_bad_blocks=skip_bad_blocks)
    if not isinstance(source, Recording):
        return Recording.from_array(source, frame_rate_hz=frame_rate_hz)
    limits.check_frame_rate(frame_rate_hz)
    return copy(source)


def _events(recording: Recording, given: EventsLike | None) -> pd.DataFrame | None:
    """A table that merely lies beside the recording does not stop its reconstruction."""
    try:
        return known_events(recording, given)
    except InputError as error:
        if given is not None:
            raise
        if not isinstance(error, NoRowsError):  # a run in which nothing happened has such a table
            warnings.warn(f"The series gets no events. {error}", stacklevel=1)
        return None


def _warn_of_late_events(plan: Plan, events: pd.DataFrame | None) -> None:
    """Before the images are made, since the cure is often to make them again."""
    if events is None or (onsets_s := plan.onsets_s(plan.reads())) is None:
        return
    end_s = onsets_s[-1] + (plan.image_duration_s or 0.0)
    if late := late_events_between(events, onsets_s[0], end_s, sidecar(plan, {})):
        warnings.warn(late, stacklevel=3)


def _write_velocity(plan: VelocityPlan, power: DopplerSeries, output: Path, folder: Path, skip: bool) -> None:
    folder.mkdir(exist_ok=True)
    images = images_on_disk(plan, folder, skip).power
    metadata = {key: value for key, value in power.metadata.items() if key not in _OF_THE_NETWORK}
    series = replace(
        power,
        reader=lambda part: images[(part,)],
        metadata=metadata | plan.metadata,
        events=None,
        confounds=None,
    )
    write_output(output, series, folder)
    logger.info(f"Wrote the axial velocity, in mm/s, to {output}")


def _written(
    plan: Plan,
    events: pd.DataFrame | None,
    output: Path,
    skip_bad_blocks: bool,
    study: Path | None,
    velocity: VelocityPlan | None,
) -> DopplerSeries:
    with resumable_folder(output, [*plan.identity(), skip_bad_blocks]) as folder:
        series = _series(plan, images_on_disk(plan, folder, skip_bad_blocks), events)
        if velocity is not None:
            scratch = folder / f"velocity-{digest(repr(plan.recording.acquisition))}"
            _write_velocity(velocity, series, velocity_path(output), scratch, skip_bad_blocks)
        if study is None:
            write_output(output, series, folder)
        else:
            write_run(study, output, series, folder)
        logger.info(f"Wrote {len(series)} image(s) of shape {series.image_shape} to {output}")
        if output.suffix.lower() == ".png":
            return DopplerSeries.from_array(
                series.mean()[None], affine=series.affine, metadata=series.metadata
            )
    stored = open_series(output)
    return replace(series, reader=stored.reader, format=stored.format, path=output, metadata=stored.metadata)


def reconstruct(
    recording: Recording | np.ndarray | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    method: MethodLike = "rt",
    frames: int | None = None,
    stride: int | None = None,
    clutter_rank: int | str | None = None,
    motion_compensation: bool = False,
    filter: ClutterFilter | str | None = None,
    noise_rank: int | None = None,
    high_pass_hz: float | None = None,
    high_pass_order: int | None = None,
    filter_mask: MaskLike | None = None,
    filter_frames: int | None = None,
    integrated_frames: int | None = None,
    noise_floor: bool | None = None,
    frame_rate_hz: float | None = None,
    center_frequency_hz: float | None = None,
    events: EventsLike | None = None,
    subject: Label | None = None,
    task: str | None = None,
    run: Label | None = None,
    session: Label | None = None,
    velocity: bool = False,
    device: str = "auto",
    skip_bad_blocks: bool = False,
    overwrite: bool = False,
) -> DopplerSeries:
    """Power Doppler images (time, z, [y,] x), with the recording's times, geometry and events.

    The series' `confounds` has each image's tissue motion, and its `metadata` the agreement with SVD.

    Args:
        recording: A recording, its path, or an array as `Recording.from_array` takes it.
        output: .nii.gz, .nii, .h5 or .npy. Memory is then constant, a stopped call goes on when it is made again,
            and the series is read from that file. For .png, the file and the series hold only the mean image.
        method: `rt`, `vars`, `svd`, a weights file, the result of `train` or `finetune`, or a `Reconstructor`.
        frames: Per image. By default what the weights were trained on, and a whole block for `svd`.
        stride: Take every so many frames, and make one image per block.
        clutter_rank: Leading singular components to remove, of the frames that are used: a count, a share such
            as `"40%"`, or `"auto"`.
        motion_compensation: Undo the tissue's motion first. `rt` and `vars` always do.
        filter: A `ClutterFilter` or a preset's name. It makes `svd`'s images. A network's are compared with it.
        noise_rank, high_pass_hz, high_pass_order, filter_mask, filter_frames, integrated_frames, noise_floor: Single
            settings of that filter, which win over it, as `clutter_rank` does. The mask may be an image's path.
        frame_rate_hz, center_frequency_hz, events: These win over what the recording knows.
        subject, task, run, session: With these, `output` is a study's folder, in which the run is named as by `place`.
        velocity: Also write the blood's speed toward the probe in mm/s, as `*_vel` beside the output.
    """
    path, study = None if output is None else Path(output).expanduser(), None
    is_placed = any(label is not None for label in (subject, task, run, session))
    if path is None and (is_placed or velocity):
        raise InputError("a study's run and a velocity are written to files", "Give an output.")
    if path is not None and is_placed:
        path, study = run_path(path, subject, task, run, session), path
    limits.CENTER_FREQUENCY_HZ.check(center_frequency_hz)
    opened = _opened(recording, frame_rate_hz, skip_bad_blocks)
    opened.acquisition = opened.acquisition.overridden(
        frame_rate_hz=frame_rate_hz, center_frequency_hz=center_frequency_hz
    )
    known = _events(opened, events)
    if path is not None and study is not None:
        opened.require_frame_rate("Pass --frame-rate HZ: a study's runs need their times.")
        check_run(path, known, overwrite)
    plan = make_plan(
        opened,
        method,
        frames,
        stride,
        clutter_rank,
        device,
        motion_compensation,
        filter=filter,
        noise_rank=noise_rank,
        high_pass_hz=high_pass_hz,
        high_pass_order=high_pass_order,
        filter_mask=filter_mask,
        filter_frames=filter_frames,
        integrated_frames=integrated_frames,
        noise_floor=noise_floor,
    )
    _log_plan(plan)
    _warn_of_late_events(plan, known)
    with blame(opened.path):
        if path is None:
            return _series(plan, images_in_memory(plan, skip_bad_blocks), known)
        inputs = [opened.path, plan.weights, *(opened.block_paths or ())]
        check_output(path, overwrite, inputs)
        if velocity:
            check_output(velocity_path(path), overwrite, inputs)
        return _written(
            plan, known, path, skip_bad_blocks, study, VelocityPlan.beside(plan) if velocity else None
        )
