"""`reconstruct`: from a recording to a Doppler series."""

import logging
import os
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi import limits
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import digest, resumable_folder
from varsfusi.io.events import EventsLike
from varsfusi.io.open import open_recording
from varsfusi.io.recording import Recording
from varsfusi.reconstruction.finishing import (
    events_for,
    finished_series,
    log_plan,
    read_back,
    warn_of_late_events,
    write_series,
)
from varsfusi.reconstruction.plan import MethodLike, Plan, make_plan
from varsfusi.reconstruction.spooling import images_in_memory, images_on_disk
from varsfusi.reconstruction.velocity import VelocityPlan, velocity_path
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.placing import Label, check_run, run_path
from varsfusi.series.saving import check_output, write_output
from varsfusi.signals.masks import MaskLike

logger = logging.getLogger(__name__)

_OF_THE_NETWORK = (
    *("Conditioning", "Weights", "BundledWeights", "WeightsSha256", "WeightsTrainedOnSimulatedData"),
    *("AgreementWithSvd", "SmallResponseGain", "TunedSettings", "ClutterRankCriterion"),
)


def _opened(source: Any, frame_rate_hz: float | None, skip_bad_blocks: bool) -> Recording:
    if isinstance(source, str | os.PathLike):
        return open_recording(source, frame_rate_hz=frame_rate_hz, skip_bad_blocks=skip_bad_blocks)
    if not isinstance(source, Recording):
        return Recording.from_array(source, frame_rate_hz=frame_rate_hz)
    limits.check_frame_rate(frame_rate_hz)
    return copy(source)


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
        series = finished_series(plan, images_on_disk(plan, folder, skip_bad_blocks), events)
        if velocity is not None:
            scratch = folder / f"velocity-{digest(repr(plan.recording.acquisition))}"
            _write_velocity(velocity, series, velocity_path(output), scratch, skip_bad_blocks)
        write_series(series, output, study, folder)
        if output.suffix.lower() == ".png":
            return DopplerSeries.from_array(
                series.mean()[None], affine=series.affine, metadata=series.metadata
            )
    return read_back(series, output)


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
    """Turn a recording's IQ into a series of power Doppler images.

    Args:
        recording: A recording, its path, or a complex array as `Recording.from_array` takes it.
        output: A file that ends in .nii.gz, .nii, .h5, .mat or .npy. Memory is then constant, a stopped call goes
            on when it is made again, and the series is read from that file. For .png, the file and the series hold
            only the mean image. By default the images stay in memory.
        method: `rt`, `rt-denoised`, `vars`, `svd`, a weights file, the result of `train` or `finetune`, or a
            `Reconstructor`.
        frames: Frames per image. By default weights take the window that they were trained on, and `svd` takes a
            whole block. Without a stride, a block gives as many images as fit in it.
        stride: Take every so many frames, and make one image per block. By default frames are consecutive, unless
            `frames` is left to weights that were trained with a stride.
        clutter_rank: The strongest components to remove, of the frames that are used: a count, a share such as
            `"40%"`, or `"auto"` to estimate it. By default the filter's or the method's own, which is a tenth for
            `svd`.
        motion_compensation: Undo the tissue's motion in each window first. `rt` and `vars` always do.
        filter: A `ClutterFilter` or a preset's name. It makes the images of `svd`, and a network's images are
            compared with its own. By default the rig's or the store's filter, if there is one.
        noise_rank: The number of weakest components that the filter removes too. This and the next six arguments
            each replace one setting of `filter`, and None leaves it as it is.
        high_pass_hz: The cutoff of a Butterworth high-pass before the SVD. 0 is none.
        high_pass_order: The order of that high-pass, which is 4 unless the filter has another.
        filter_mask: An array (z, [y,] x), a NIfTI image or its path. The components are found where it is not 0,
            and removed everywhere.
        filter_frames: The number of frames that are filtered together.
        integrated_frames: The number of frames, in the middle of those, whose power makes an image.
        noise_floor: Whether to subtract the power of white noise, which is estimated at each depth.
        frame_rate_hz: IQ frames per second within a block. It wins over what the recording knows.
        center_frequency_hz: The pulse's centre frequency, which `velocity` needs. It wins over the recording's.
        events: The trials, as a table or its path. By default the recording's own, or the table beside it.
        subject: The animal's label, of letters and digits. With it and `task`, `output` is a study's folder, in
            which the run gets its fUSI-BIDS name.
        task: The task's label in the study, of letters and digits.
        run: The run's number in the study, if the subject did the task more than once.
        session: The session's label in the study, if the subject has several.
        velocity: Also write the blood's speed toward the probe in mm/s, as `*_vel` beside the output.
        device: Where to compute: `cpu`, `cuda`, `cuda:N`, or `auto` for a GPU if there is one.
        skip_bad_blocks: Leave out missing and damaged blocks. Otherwise one of them raises `InputError`.
        overwrite: Replace an output that exists. Otherwise it is refused.

    Returns:
        Images (time, z, [y,] x) in the squared units of the IQ, with the recording's times, geometry and events.
        The series' `confounds` has each image's tissue motion, and its `metadata` a network's agreement with SVD.

    Example:
        >>> import varsfusi
        >>> recording = varsfusi.simulate_recording(blocks=2, shape=(16, 24), block_frames=96)
        >>> varsfusi.reconstruct(recording).shape  # an image from every 32 frames
        (6, 16, 24)
        >>> varsfusi.reconstruct(recording, method="svd").shape  # an image from each block
        (2, 16, 24)
    """
    path = None if output is None else Path(output).expanduser()
    study = None
    is_placed = any(label is not None for label in (subject, task, run, session))
    if path is None and (is_placed or velocity):
        raise InputError("a study's run and a velocity are written to files", "Give an output.")
    if path is not None and is_placed:
        study = path
        path = run_path(study, subject, task, run, session)
    limits.CENTER_FREQUENCY_HZ.check(center_frequency_hz)
    opened = _opened(recording, frame_rate_hz, skip_bad_blocks)
    opened.acquisition = opened.acquisition.overridden(
        frame_rate_hz=frame_rate_hz, center_frequency_hz=center_frequency_hz
    )
    known = events_for(opened, events)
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
    log_plan(plan)
    warn_of_late_events(plan, known)
    with blame(opened.path):
        if path is None:
            return finished_series(plan, images_in_memory(plan, skip_bad_blocks), known)
        inputs = [opened.path, plan.weights, *(opened.block_paths or ())]
        check_output(path, overwrite, inputs)
        if velocity:
            check_output(velocity_path(path), overwrite, inputs)
        return _written(
            plan, known, path, skip_bad_blocks, study, VelocityPlan.beside(plan) if velocity else None
        )
