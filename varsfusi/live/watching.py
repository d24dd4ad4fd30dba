"""`watch`: from a recording that is being written to a Doppler series."""

import logging
import math
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from varsfusi import limits
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import explain_write_errors, resumable_folder
from varsfusi.io.axes import ReadOptions
from varsfusi.io.events import EventsLike, as_events
from varsfusi.io.recording import Recording
from varsfusi.kernels import loading
from varsfusi.live.arrivals import Arrivals
from varsfusi.live.making import Maker, rehearse
from varsfusi.live.source import Source
from varsfusi.models.base import Reconstructor
from varsfusi.models.weights import load_reconstructor
from varsfusi.reconstruction.finishing import (
    events_for,
    finished_series,
    read_back,
    warn_of_late_events,
    write_series,
)
from varsfusi.reconstruction.plan import MethodLike, Plan, make_plan
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.placing import Label, check_run, run_path
from varsfusi.series.saving import check_output
from varsfusi.signals.masks import MaskLike

logger = logging.getLogger(__name__)

_POLL_S = 0.02
_REPORT_S = 5.0


def _needs_whole_recording(what: str) -> InputError:
    return InputError(
        f"{what} is chosen on blocks from the whole recording, which is not there yet",
        "Use rt, or svd with a number for --clutter-rank. Or run `varsfusi reconstruct` afterwards.",
    )


def _prepare_method(method: MethodLike, clutter_rank: int | str | None, device: str) -> None:
    """Refuse now what the first block would only refuse during the scan, and load what it would wait for."""
    if clutter_rank == "auto":
        raise _needs_whole_recording("an automatic clutter rank")
    model = (
        deepcopy(method) if isinstance(method, Reconstructor) else load_reconstructor(method, device=device)
    )
    if type(model).tune is not Reconstructor.tune:
        raise _needs_whole_recording("the tuning of this method")
    if model.device.type == "cpu":
        loading.ready()
    rehearse(model)


@contextmanager
def _stopped_by_signals(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C and SIGTERM set `stop`. A second Ctrl-C interrupts, and the work is kept for the next run."""

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT and stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    is_main = threading.current_thread() is threading.main_thread()  # no other may handle signals
    earlier = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def _sole_writer(output: Path) -> Iterator[None]:
    """A watch that was forgotten in another terminal would write to the same journal."""
    path = output.with_name(f".{output.name}.lock")
    with explain_write_errors(output):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(path, timeout=0).acquire()
        except Timeout:
            raise InputError(
                "another watch is writing it", "Stop that, or choose another output.", output
            ) from None
    try:
        with held:
            yield
    finally:
        with suppress(OSError):
            path.unlink()


def _follow(arrivals: Arrivals, maker: Maker, idle_s: float | None, stop: threading.Event) -> None:
    ending = (
        "Ctrl-C ends it" if idle_s is None else f"Ctrl-C ends it, and so do {idle_s:g} s without new data"
    )
    logger.info(f"Watching {arrivals.source}. {ending}.")
    reported_at = -math.inf
    reported_blocks = 0
    while not stop.is_set():
        was_taken = arrivals.take_one()
        now = time.monotonic()
        if maker.blocks != reported_blocks and now - reported_at >= _REPORT_S:
            reported_at = now
            reported_blocks = maker.blocks
            logger.info(f"{maker.blocks} block(s) so far")
        if not was_taken:
            if idle_s is not None and now - arrivals.active_at > idle_s:
                return
            time.sleep(_POLL_S)  # waiting on `stop` would hold the lock that the signal's handler needs


def _whole_recording(source: Source, arrivals: Arrivals) -> Recording:
    if not source.path.exists() or (source.path.is_dir() and not any(source.path.glob("[!.]*"))):
        raise InputError("no block has arrived", "Check where the scanner writes.", source.path)
    return source.open_all(None if arrivals.newest is None else arrivals.newest.path)


def _warn_of_skipped(series: DopplerSeries) -> None:
    if reasons := series.metadata.get("SkippedBlockReasons"):
        warnings.warn(
            f"{len(reasons)} block(s) are missing, damaged or unfinished ({reasons[0]}). The series leaves them "
            "out, the others keep their times, and the sidecar lists them.",
            stacklevel=1,
        )


def watch(
    folder: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    idle_s: float | None = None,
    stop: threading.Event | None = None,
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
    variable: str | None = None,
    axes: str | None = None,
    block_frames: int | None = None,
    width: int | None = None,
    frame_rate_hz: float | None = None,
    pixel_size_mm: float | Sequence[float] | None = None,
    block_period_s: float | None = None,
    center_frequency_hz: float | None = None,
    events: EventsLike | None = None,
    subject: Label | None = None,
    task: str | None = None,
    run: Label | None = None,
    session: Label | None = None,
    device: str = "auto",
    skip_bad_blocks: bool = False,
    overwrite: bool = False,
) -> DopplerSeries:
    """Reconstruct blocks as a scanner writes them, and in the end write the series that `reconstruct` would.

    It ends on Ctrl-C, SIGTERM, `stop` or `idle_s`. After a kill, the same call goes on.

    Args:
        folder: Where the block files arrive, or the one file that grows. It need not be there yet.
        output: The series' file, which ends in .nii.gz, .nii, .h5, .mat or .npy. It may lie in the folder.
        idle_s: End when nothing has been written for so long, counted at first from the call. By default it waits
            for ever.
        stop: An event that another thread sets to end it.
        method: `rt`, `rt-denoised`, `vars`, `svd`, a weights file, the result of `train` or `finetune`, or a
            `Reconstructor`.
        frames: Frames per image. By default weights take the window that they were trained on, and `svd` takes a
            whole block. Without a stride, a block gives as many images as fit in it.
        stride: Take every so many frames, and make one image per block. By default frames are consecutive, unless
            `frames` is left to weights that were trained with a stride.
        clutter_rank: The strongest components to remove: a count, or a share such as `"40%"`. By default the
            filter's or the method's own. `"auto"` needs the whole recording, as the method `svd_tuned` does, and
            both are refused.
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
        variable: The name of the array to read, or of the recording in a store. It is needed if the file holds
            several.
        axes: A letter for each axis as it is stored: b (block), t (time), z (depth), y (elevation) and x (lateral).
            For MATLAB's files, give them as MATLAB shows them. By default the format's usual order, such as `tzx`,
            or `zxt` in MATLAB.
        block_frames: Frames per block, where the file does not say, or to cut one long block into several.
        width: The number of lateral pixels, for raw blocks without a header.
        frame_rate_hz: IQ frames per second within a block. By default what the file or the rig's settings say.
        pixel_size_mm: One size, or one for each image axis (z, [y,] x). By default the file's or the rig's.
        block_period_s: The time from one block's first frame to the next one's, with any pause. By default the
            file's or the rig's. If neither says, blocks are taken to follow each other without a pause.
        center_frequency_hz: The pulse's centre frequency, for the sidecar. By default the file's or the rig's.
        events: The trials, as a table or its path. A file is read again at the end, so it may still grow. By
            default the table beside the recording, if there is one.
        subject: The animal's label, of letters and digits. With it and `task`, `output` is a study's folder, in
            which the run gets its fUSI-BIDS name.
        task: The task's label in the study, of letters and digits.
        run: The run's number in the study, if the subject did the task more than once.
        session: The session's label in the study, if the subject has several.
        device: Where to compute: `cpu`, `cuda`, `cuda:N`, or `auto` for a GPU if there is one.
        skip_bad_blocks: Missing and damaged blocks are always left out and listed. With this, no warning says so.
        overwrite: Replace an output that exists. Otherwise it is refused.

    Returns:
        Power Doppler images (time, z, [y,] x) of all blocks that arrived, which are read from `output`.

    Example:
        >>> from pathlib import Path
        >>> import numpy as np
        >>> import varsfusi
        >>> Path("scan").mkdir()
        >>> for number, block in enumerate(varsfusi.simulate_recording(blocks=3, shape=(8, 8), block_frames=40)):
        ...     np.save(f"scan/block_{number}.npy", block)  # as a scanner would
        >>> series = varsfusi.watch("scan", "live.h5", idle_s=0.2, method="svd", frame_rate_hz=500, block_period_s=1)
        >>> series.onsets_s.tolist()
        [0.0, 1.0, 2.0]
    """
    source_path = Path(folder).expanduser()
    path = Path(output).expanduser()
    study = None
    if any(label is not None for label in (subject, task, run, session)):
        study = path
        path = run_path(study, subject, task, run, session)
    if idle_s is not None and not 0 < idle_s < math.inf:
        raise InputError(f"expected a positive number of seconds for --idle, found {idle_s}")
    if path.suffix.lower() == ".png":
        raise InputError("is a picture, and a series is written here", "End the name in .nii.gz.", path)
    if not source_path.parent.is_dir():
        raise InputError("no such file or folder", "Check the path.", source_path.parent)
    layout: dict[str, Any] = {
        "variable": variable,
        "axes": axes,
        "block_frames": block_frames,
        "width": width,
    }
    ReadOptions(**layout)
    limits.check_frame_rate(frame_rate_hz)
    limits.check_period("block period", block_period_s)
    limits.CENTER_FREQUENCY_HZ.check(center_frequency_hz)
    given_events = None if events is None else as_events(events)
    if study is not None:
        check_run(path, given_events, overwrite)
    check_output(path, overwrite, [source_path] if source_path.exists() else [])
    _prepare_method(method, clutter_rank, device)

    def plan_for(recording: Recording) -> Plan:
        if study is not None:
            recording.require_frame_rate("Pass --frame-rate HZ: a study's runs need their times.")
        plan = make_plan(
            recording,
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
        if plan.rank_estimated:
            raise _needs_whole_recording("an automatic clutter rank")
        return plan

    known = {"frame_rate_hz": frame_rate_hz, "pixel_size_mm": pixel_size_mm, "block_period_s": block_period_s}
    source = Source(source_path, layout | known, center_frequency_hz)
    stop = stop or threading.Event()
    with (
        _stopped_by_signals(stop),
        _sole_writer(path),
        resumable_folder(path, ["watch", source_path.resolve()]) as scratch,
        blame(source_path),
    ):
        maker = Maker(source, plan_for, scratch)
        arrivals = Arrivals(source_path, maker.take, ignored=path)
        _follow(arrivals, maker, idle_s, stop)
        logger.info("Finishing the series")
        recording = _whole_recording(source, arrivals)
        plan, images = maker.finish(recording)
        # The trials' table is read again, since the program that runs the task may still have been writing it.
        trials = events_for(recording, events)
        warn_of_late_events(plan, trials)
        series = finished_series(plan, images, trials)
        if not skip_bad_blocks:
            _warn_of_skipped(series)
        check_output(path, overwrite, [recording.path, plan.weights, *(recording.block_paths or ())])
        write_series(series, path, study, scratch)
    return read_back(series, path)
