"""`check`: from a recording to a verdict."""

import logging
import os
import warnings
from collections.abc import Sequence
from copy import copy
from pathlib import Path

import numpy as np

from varsfusi.data.contents import SeenBlocks
from varsfusi.data.filters import FilterChoice
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.doppler.sampling import select_frames
from varsfusi.errors import InputError, blame
from varsfusi.evaluation.checking import judging, measuring
from varsfusi.evaluation.checking.check_result import OUTPUTS, CheckResult
from varsfusi.evaluation.checking.excerpt import in_pieces, piece_frames, take_excerpt
from varsfusi.evaluation.checking.measuring import Case, Frames
from varsfusi.evaluation.checking.next_steps import NextSteps, typed
from varsfusi.evaluation.checking.soundness import why_not_judged
from varsfusi.evaluation.methods import Method
from varsfusi.io.atomic import claim_results, file_digest
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.open import open_recording
from varsfusi.io.recording import Recording, lacks_block_period
from varsfusi.models.base import Network
from varsfusi.models.trained_window import trained_window
from varsfusi.models.weights import bundled_name
from varsfusi.reconstruction.agreement import FEWEST_FRAMES
from varsfusi.reconstruction.plan import block_filter, or_the_stores
from varsfusi.reporting.origin import weights_in_words
from varsfusi.reporting.progress import Ticker
from varsfusi.reporting.words import counted
from varsfusi.signals.masks import MaskLike

logger = logging.getLogger(__name__)

_BUNDLED = ("rt", "rt-denoised", "vars")
_NO_FILTER = (
    "No clutter filter was named, so the reference removes a tenth of the components. The verdict holds for that "
    "filter; name your lab's with --clutter-rank or --filter."
)
_NOISE_FLOOR = (
    "Your filter subtracts the noise floor and these methods do not, which alone makes a response smaller in "
    "percent and the picture different. Check without the noise floor to see whether that is all."
)
_ENOUGH_RESPONSES = 20  # the rates of its errors were counted with more
_OF_FILES = ("variable", "axes", "block_frames", "width", "pixel_size_mm", "block_period_s")


def _opened(source: Recording | np.ndarray | str | os.PathLike[str], reading: dict) -> Recording:
    if isinstance(source, str | os.PathLike):
        return open_recording(source, **reading)
    if unused := [name for name in _OF_FILES if name in reading]:
        raise InputError(
            f"{unused[0]} is for reading a path", "Give it to `open_recording`, or give the path."
        )
    recording = copy(source) if isinstance(source, Recording) else Recording.from_array(source)
    recording.acquisition = recording.acquisition.overridden(frame_rate_hz=reading.get("frame_rate_hz"))
    return recording


def _methods(asked: str, device: str) -> list[Method]:
    """The one that is asked about comes first."""
    first = Method.load(asked, device)
    if not isinstance(first.model, Network):
        raise InputError(f"{asked} is no trained model", "Check rt, rt-denoised, vars or your own weights.")
    if first.is_users_own:
        first.label = asked
    others = [name for name in (*_BUNDLED, *measuring.TUNED_SVDS) if name != first.label]
    return [first, *(Method.load(name, device) for name in others)]


def _asked_case(method: Method, pieces: Recording, frames: int | None, stride: int | None) -> Case:
    """By default the window that `reconstruct` takes, but no more than half of a block."""
    total = pieces.block_frames
    if frames is None:
        trained = trained_window(method.model, pieces.acquisition.frame_rate_hz, total, stride)
        frames, stride = (trained.frames, trained.stride) if trained else (FEWEST_FRAMES, stride)
        frames = method.model.fixed_frames or min(frames, total // 2)
    stride = 1 if stride is None else stride
    select_frames(total, frames, stride)
    method.model.check_frames(frames)
    return Case(method.label, frames, stride)


def _warnings(recording: Recording, method: Method, case: Case, responses: int) -> list[str]:
    texts = []
    if responses < _ENOUGH_RESPONSES:
        texts.append(
            f"There was room to plant only {counted(responses, 'response')}, so the verdict is uncertain. "
            "Check a larger field, or three blocks or more."
        )
    rate_hz = (recording.acquisition.frame_rate_hz or 0) / case.stride
    training = method.model.provenance.get("training", {})
    for value, name, unit in ((rate_hz, "frame_rate_hz", "Hz"), (case.frames, "frames", "frames")):
        low, high = training.get(name, (value, value))
        if not 0.99 * low <= value <= 1.01 * high:
            texts.append(f"{value:g} {unit} is outside the model's trained range, {low:.4g} to {high:.4g}.")
    if lacks_block_period(recording):
        texts.append(
            "The time from one block to the next is not known. If the scanner pauses between blocks, add "
            "--block-period S when you reconstruct, or the images' times will be wrong."
        )
    return texts


def _weights(method: Method) -> str:
    if method.weights is None:
        return ""
    about = {
        "Weights": method.weights.name,
        "BundledWeights": bundled_name(method.weights),
        "WeightsSha256": file_digest(method.weights),
        "WeightsTrainedOnSimulatedData": method.model.provenance.get("training", {}).get("simulated"),
    }
    return weights_in_words(about)


def check(
    recording: Recording | np.ndarray | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    method: str | os.PathLike[str] = "rt",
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
    pixel_size_mm: float | Sequence[float] | None = None,
    block_period_s: float | None = None,
    variable: str | None = None,
    axes: str | None = None,
    block_frames: int | None = None,
    width: int | None = None,
    device: str = "auto",
    skip_bad_blocks: bool = False,
    overwrite: bool = False,
) -> CheckResult:
    """Find out whether a model can be trusted on a recording, and how few frames it needs.

    A few whole blocks are read. The bundled models and the tuned SVD are scored over frame counts and strides,
    against the reference: the image that the lab's own clutter filter makes of each whole block.

    The arguments from `pixel_size_mm` to `width` are for reading a path, and are refused with a recording or an
    array. The command that the verdict names repeats them.

    Args:
        recording: A recording, its path, or a complex array as `Recording.from_array` takes it. Its blocks need 32
            frames or more.
        output: A folder for check.csv, verdict.json and report.html. By default nothing is written.
        method: The model that the verdict is about: a bundled one, or a weights file.
        frames: The frames per image that the verdict is about. By default the window that the model was trained on,
            but no more than half a block.
        stride: The step between those frames. By default the trained window's, or 1 if `frames` is given.
        clutter_rank: The strongest components that the reference removes: a count, a share such as `"40%"`, or
            `"auto"` to estimate it. By default the filter's.
        motion_compensation: Undo the tissue's motion before the reference's filter. Where motion spoils the
            reference, that is done anyway, and noted.
        filter: The lab's `ClutterFilter`, or a preset's name. By default the rig's or the store's, or else one that
            removes a tenth of the components.
        noise_rank: The number of weakest components that the filter removes too. This and the next six arguments
            each replace one setting of `filter`, and None leaves it as it is.
        high_pass_hz: The cutoff of a Butterworth high-pass before the SVD. 0 is none.
        high_pass_order: The order of that high-pass, which is 4 unless the filter has another.
        filter_mask: An array (z, [y,] x), a NIfTI image or its path. The components are found where it is not 0,
            and removed everywhere.
        filter_frames: The number of frames that are filtered together.
        integrated_frames: The number of frames, in the middle of those, whose power makes an image.
        noise_floor: Whether to subtract the power of white noise, which is estimated at each depth.
        frame_rate_hz: IQ frames per second within a block. By default what the file or the rig's settings say.
        pixel_size_mm: One size, or one for each image axis (z, [y,] x). By default the file's or the rig's.
        block_period_s: The time from one block's first frame to the next one's, with any pause. By default the
            file's or the rig's. If neither says, blocks are taken to follow each other without a pause.
        variable: The name of the array to read, or of the recording in a store. It is needed if the file holds
            several.
        axes: A letter for each axis as it is stored: b (block), t (time), z (depth), y (elevation) and x (lateral).
            For MATLAB's files, give them as MATLAB shows them. By default the format's usual order, such as `tzx`,
            or `zxt` in MATLAB.
        block_frames: Frames per block, where the file does not say, or to cut one long block into several.
        width: The number of lateral pixels, for raw blocks without a header.
        device: Where to compute: `cpu`, `cuda`, `cuda:N`, or `auto` for a GPU if there is one.
        skip_bad_blocks: Open a recording with missing or damaged blocks. The check passes over those.
        overwrite: Replace earlier results in `output`. Otherwise they are refused before any work is done.

    Returns:
        The verdict, the command to run next, and the scores.

    Example:
        >>> import varsfusi
        >>> recording = varsfusi.simulate_recording(blocks=1, shape=(24, 24), block_frames=100)
        >>> varsfusi.check(recording, clutter_rank=10)
        <CheckResult: Use it: rt passes on this recording, from 32 frames in a row. (simulated)>
    """
    folder = None if output is None else Path(output).expanduser()
    if folder is not None:
        claim_results(folder, overwrite, OUTPUTS)
    reading = typed(
        {
            "frame_rate_hz": frame_rate_hz,
            "pixel_size_mm": pixel_size_mm,
            "block_period_s": block_period_s,
            "variable": variable,
            "axes": axes,
            "block_frames": block_frames,
            "width": width,
            "skip_bad_blocks": skip_bad_blocks,
        }
    )
    choice = FilterChoice(
        filter,
        noise_rank,
        high_pass_hz,
        high_pass_order,
        filter_mask,
        filter_frames,
        integrated_frames,
        noise_floor,
    )
    opened = _opened(recording, reading)
    methods = _methods(os.fspath(method), device)
    opened.require_frame_rate("Pass --frame-rate HZ.")
    for assumption in opened.assumptions:
        logger.info(f"Assumed: {assumption}")
    with blame(opened.path):
        if opened.block_frames < FEWEST_FRAMES:
            raise InputError(
                f"its blocks have {opened.block_frames} frames, and a reference needs {FEWEST_FRAMES} or more",
                "Record a few whole blocks for the check, and see that --axes is right.",
            )
        lab_choice = or_the_stores(choice, opened)
        of_store = {}
        if isinstance(opened, StoredRecording) and not lab_choice.is_given:
            lab_choice = FilterChoice(opened.filter)  # its references' rank is the lab's too
            of_store = typed({"filter": opened.filter}) if opened.filter.is_plain else {}
        length = piece_frames(opened, lab_choice.on_top_of(ClutterFilter(), opened).filter_frames)
        pieces = in_pieces(opened, length)
        settings = block_filter(pieces, lab_choice, clutter_rank, motion_compensation)
        case = _asked_case(methods[0], pieces, frames, stride)
        seen = SeenBlocks.by_weights([methods[0].model.provenance] if methods[0].is_users_own else [])
        excerpt = take_excerpt(opened, length, settings, seen)
        windows = sorted({*measuring.usual_windows(length), Frames(case.frames, case.stride)})
        cases = measuring.cases_of(methods, windows, case)
        ticker = Ticker("step", measuring.step_count(cases, len(excerpt.scored.blocks)))
        measured = measuring.measure(methods, cases, excerpt.scored, excerpt.tuning, ticker)
        table = judging.judged(measured.table)
        verdict, reason = judging.verdict_on(table, case, len(pieces), excerpt.was_learnt_from)
        if verdict != "use" and excerpt.motion_undone_by_us:
            reason += " The animal moves so much that the reference may be at fault too: look at its picture."
        if verdict != "use" and settings.noise_floor:
            reason += f" {_NOISE_FLOOR}"
        first = excerpt.scored.blocks[0]
        if doubt := why_not_judged(excerpt.scored.frames(first), excerpt.scored.reference(first)):
            verdict = "svd"
            reason = f"No model can be judged here. {doubt}"
            table = table.assign(passes=False, faults="the recording cannot be judged")

    filtering = typed(
        vars(choice)
        | {
            "clutter_rank": settings.clutter_rank if clutter_rank == "auto" else clutter_rank,
            "motion_compensation": motion_compensation or excerpt.motion_undone_by_us,
        }
    )
    has_filter = lab_choice.is_given or clutter_rank is not None
    steps = NextSteps(opened, case, os.fspath(method), reading, filtering, length, of_store)
    result = CheckResult(
        verdict=verdict,
        reason=reason,
        commands=steps.commands(verdict),
        table=table,
        case=case,
        recording=opened,
        reference_filter=excerpt.scored.filter.counted(length),
        blocks=excerpt.places,
        examples=measured.examples,
        notes=excerpt.notes if has_filter else [_NO_FILTER, *excerpt.notes],
        warnings=_warnings(opened, methods[0], case, measured.responses),
        weights=_weights(methods[0]),
    )
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    if folder is not None:
        result.save(folder, overwrite)
    return result
