"""Which frames of a recording make which image, and by what method."""

import hashlib
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from varsfusi.data.filters import FilterChoice, rigs_filter
from varsfusi.doppler.arrays import as_iq, known_finite
from varsfusi.doppler.clutter import check_clutter_rank, power_doppler
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.doppler.motion import compensate_motion
from varsfusi.doppler.rank import estimate_rank_within
from varsfusi.doppler.sampling import select_frames, usual_rank
from varsfusi.errors import BadBlockError, InputError, blame
from varsfusi.io.atomic import file_digest
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.recording import Recording
from varsfusi.models.base import Example, Network, Reconstructor
from varsfusi.models.conditioning import WhitenedNetwork
from varsfusi.models.own_code import code_digest
from varsfusi.models.trained_window import trained_window
from varsfusi.models.weights import load_reconstructor, model_class, pick_device, weights_path
from varsfusi.reconstruction.agreement import FEWEST_FRAMES

MethodLike = Reconstructor | str | os.PathLike[str]
"""A reconstructor, or what `load_reconstructor` takes."""

_READ_BYTES = 1 << 27
_ROUNDING = 0.02  # of a typed frame rate or block period
_SAMPLED_BLOCKS = 5
_LONGEST_REFERENCE = 1000  # frames


class Read(NamedTuple):
    """Frames that are read together, and the number of images that they give."""

    block: int
    frames: slice
    images: int


@dataclass
class Plan:
    recording: Recording
    model: Reconstructor
    weights: Path | None
    frames: int
    stride: int | None
    """None takes window after window of a block; a stride takes one window of it."""
    clutter_rank: int | None = None
    rank_estimated: bool = False
    motion_compensation: bool = False
    tuned: dict[str, Any] = field(default_factory=dict)
    """What the method chose on a few of the recording's blocks."""
    filter: ClutterFilter | None = None
    """What makes the images, if they are plain SVD's."""
    compared_with: ClutterFilter | None = None
    """For a network: the user's filter, whose images its own should agree with."""

    @property
    def span(self) -> int:
        """The frames that one image needs: its own, and those around them that its filter sees."""
        return self.frames if self.filter is None else self.filter.window(self.frames)

    @property
    def first_window(self) -> slice:
        return select_frames(self.recording.block_frames, self.span, self.stride or 1)

    @property
    def _is_plain(self) -> bool:
        return self.filter is None or self.filter.is_plain

    @property
    def frame_rate_hz(self) -> float | None:
        """The rate of the frames that the method sees."""
        rate = self.recording.acquisition.frame_rate_hz
        return None if rate is None else rate / (self.stride or 1)

    @property
    def image_duration_s(self) -> float | None:
        return None if self.frame_rate_hz is None else self.frames / self.frame_rate_hz

    def identity(self) -> list[Any]:
        """All that decides the images."""
        if self.weights is not None:
            method: Any = file_digest(self.weights)
        else:
            tensors = [tensor.numpy(force=True).tobytes() for tensor in self.model.state_dict().values()]
            method = [self.model.provenance, self.tuned, hashlib.sha256(b"".join(tensors)).hexdigest()]
        settings = self.frames, self.stride, self.clutter_rank, self.frame_rate_hz, self.motion_compensation
        code = code_digest(type(self.model.bare if isinstance(self.model, Network) else self.model))
        filters = [None if self._is_plain else self.filter, self.compared_with]
        further = [*([] if code is None else [code]), *(own.to_dict() for own in filters if own is not None)]
        return [self.recording.identity(), method, *settings, *further]

    def reads(self) -> list[Read]:
        """A block at a time, or several windows at a time of a very long one."""
        total = self.recording.block_frames
        if self.stride is not None:
            parts = [(self.first_window, 1)]
        else:
            step = self.frames * max(
                1, _READ_BYTES // (8 * self.frames * math.prod(self.recording.image_shape))
            )
            around = self.span - self.frames
            parts = [
                (slice(start, start + step + around), min(step, total - around - start) // self.frames)
                for start in range(0, total - self.span + 1, step)
            ]
        return [Read(block, *part) for block in range(len(self.recording)) for part in parts]

    def windows(self, iq: np.ndarray) -> list[np.ndarray]:
        """The frames of one read, image by image."""
        return [iq[start : start + self.span] for start in range(0, len(iq) - self.span + 1, self.frames)]

    def prepared(self, iq: np.ndarray) -> np.ndarray:
        return compensate_motion(iq) if self.motion_compensation else iq

    def image(self, window: np.ndarray) -> np.ndarray:
        if self.filter is not None and not self._is_plain:
            return self.filter.power(as_iq(window).to(self.model.device), self.frame_rate_hz).numpy(
                force=True
            )
        call = self.model.volume if window.ndim == 4 else self.model
        return call(window if self.model.motion_compensation else self.prepared(window), self.frame_rate_hz)

    def images(self, windows: list[np.ndarray]) -> Iterator[np.ndarray]:
        """The images of one read's windows.

        A GPU gets them as one batch, if it has the room. A CPU is faster without.
        """
        if self.model.device.type != "cpu" and isinstance(self.model, Network) and not self.model.pixelwise:
            with suppress(torch.OutOfMemoryError), known_finite():
                return iter(self._batch_images(windows))
        return map(self.image, windows)

    def _batch_images(self, windows: list[np.ndarray]) -> np.ndarray:
        batch = torch.from_numpy(np.stack(windows)).to(self.model.device)
        if self.motion_compensation and not self.model.motion_compensation:
            batch = torch.stack([compensate_motion(window) for window in batch])
        with torch.no_grad():
            if batch.ndim == 4:
                return self.model(batch, self.frame_rate_hz).numpy(force=True)
            planes = self.model(batch.movedim(3, 1).flatten(0, 1), self.frame_rate_hz)
        return planes.unflatten(0, (len(batch), -1)).movedim(1, 2).numpy(force=True)

    def first_image(self, block: int) -> np.ndarray:
        """The first that a block gives."""
        return self.image(self.recording.read(block, self.first_window))

    def onsets_s(self, reads: list[Read]) -> np.ndarray | None:
        starts = self.recording.onsets_s()
        rate = self.recording.acquisition.frame_rate_hz
        margin = (self.span - self.frames) // 2 * (self.stride or 1)
        offsets = [
            read.frames.start + margin + image * self.frames for read in reads for image in range(read.images)
        ]
        if starts is None or (rate is None and any(offsets)):
            return None
        return np.repeat(starts[[read.block for read in reads]], [read.images for read in reads]) + np.divide(
            offsets, rate or 1
        )


def _sound_blocks(recording: Recording, frames: slice) -> Iterator[np.ndarray]:
    """These frames of a few evenly spaced blocks. Damaged ones are passed over, unless all are."""
    indices = np.unique(np.linspace(0, len(recording) - 1, _SAMPLED_BLOCKS).astype(int))
    errors = []
    for index in indices:
        try:
            yield recording.read(index, frames)
        except BadBlockError as error:
            errors.append(error)
    if len(errors) == len(indices):
        raise errors[0]


def automatic_rank(recording: Recording, frames: slice, settings: ClutterFilter) -> int:
    """The median estimate over a few blocks. One rank serves them all, or it would itself move the signal."""
    rate = recording.acquisition.frame_rate_hz
    rate = None if rate is None else rate / (frames.step or 1)
    # Once a high-pass has taken the tissue, the turning point is the one between blood and noise.
    both = (
        [settings]
        if settings.high_pass_hz is None
        else [settings, ClutterFilter(motion_compensation=settings.motion_compensation)]
    )
    ranks = [
        min(estimate_rank_within(own, iq, rate) for own in both) for iq in _sound_blocks(recording, frames)
    ]
    return int(np.median(ranks))


def or_the_stores(choice: FilterChoice, recording: Recording) -> FilterChoice:
    """Unless the user chose one, the filter is the rig's, or the lab's that a store was prepared with.

    Single settings go on top of the rig's filter, as they do on a preset.
    """
    if choice.filter is None and (of_rig := rigs_filter(recording)) is not None:
        return replace(choice, filter=of_rig)
    if choice.is_given or not isinstance(recording, StoredRecording) or recording.filter.is_plain:
        return choice
    return FilterChoice(filter=recording.filter)


@contextmanager
def _naming_the_rig(recording: Recording, choice: FilterChoice) -> Iterator[None]:
    """An error about a filter that the user did not type says where it is from."""
    try:
        yield
    except InputError as error:
        if recording.rig is None or choice.filter is None or choice.filter != rigs_filter(recording):
            raise
        remedy = f"{error.remedy} The filter is that in {recording.rig.path}.".lstrip()
        raise type(error)(error.cause, remedy, error.path) from error


def block_filter(
    recording: Recording, choice: FilterChoice, rank: int | str | None, motion_compensation: bool
) -> ClutterFilter:
    """The filter that a command's flags ask for, checked against the recording's whole blocks."""
    chosen = choice.for_recording(recording, rank, motion_compensation)
    with _naming_the_rig(recording, choice):
        chosen.check(recording.block_shape, recording.acquisition.frame_rate_hz)
    if rank == "auto":
        first = slice(chosen.window(recording.block_frames))
        chosen = replace(chosen, clutter_rank=automatic_rank(recording, first, chosen))
        chosen.check(recording.block_shape, recording.acquisition.frame_rate_hz)
    return chosen


def _examples(plan: Plan) -> Iterator[Example]:
    """The first window of a few blocks, against the block's usual image: without a tenth of its components."""
    window = select_frames(plan.recording.block_frames, plan.frames, plan.stride or 1)
    for block in _sound_blocks(plan.recording, slice(max(window.stop, _LONGEST_REFERENCE))):
        reference = power_doppler(plan.prepared(block), usual_rank(len(block)))
        yield from Example(plan.prepared(block[window].copy()), reference).planes()


def _set_rank(plan: Plan, rank: int | str | None) -> None:
    model = plan.model
    guided = getattr(plan.model, "guide", None) is not None
    if rank is not None and not (guided or hasattr(model, "clutter_rank")):
        raise InputError(
            "this method takes no clutter rank", "Leave out --clutter-rank, or add --method svd."
        )
    if rank == "auto":
        settings = plan.filter or ClutterFilter(motion_compensation=plan.motion_compensation)
        rank = automatic_rank(plan.recording, plan.first_window, settings)
        plan.rank_estimated = True
    elif isinstance(rank, str):
        rank = ClutterFilter(rank).rank(plan.span)
    if guided and isinstance(model, Network) and isinstance(rank, int):
        check_clutter_rank(rank, plan.frames)
        model.clutter_share.fill_(rank / plan.frames)
    elif isinstance(model, WhitenedNetwork):
        model.clutter_rank = rank
    elif hasattr(model, "clutter_rank"):
        vars(model)["clutter_rank"] = rank
        rank = model.rank(plan.span)  # type: ignore[operator]
    plan.clutter_rank = rank if isinstance(rank, int) else None


def _integrating(choice: FilterChoice, frames: int | None) -> FilterChoice:
    """The filter of `svd`, which integrates an image's `frames`. They win over a preset's."""
    if frames is None or not choice.is_given:
        return choice
    if choice.integrated_frames not in (None, frames):
        raise InputError("for svd, --frames are the integrated frames", "Give only one of the two.")
    return replace(choice, integrated_frames=frames)


def _svd_filter(chosen: ClutterFilter, frames: int | None, available: int) -> tuple[ClutterFilter, int]:
    """The filter of each image, and its integrated frames."""
    frames = (chosen.integrated_frames or chosen.window(available)) if frames is None else frames
    if chosen.filter_frames in (None, frames):
        return replace(chosen, filter_frames=None, integrated_frames=None), frames
    return replace(chosen, integrated_frames=frames), frames


def _set_filter(plan: Plan, chosen: ClutterFilter, rank: int | str | None) -> None:
    plan.filter = chosen
    plan.motion_compensation = chosen.motion_compensation
    shape = (plan.span, *plan.recording.image_shape)
    select_frames(plan.recording.block_frames, plan.span, plan.stride or 1)
    if rank == "auto":
        chosen.check(shape, plan.frame_rate_hz)
    _set_rank(plan, "auto" if rank == "auto" else chosen.clutter_rank)
    if not isinstance(chosen.clutter_rank, str):
        plan.filter = replace(chosen, clutter_rank=plan.clutter_rank)
    plan.filter.check(shape, plan.frame_rate_hz)


def _warn_of_rigs_rank(plan: Plan) -> None:
    """A count that suits a whole block leaves no blood in a few frames, and nobody typed it for those."""
    own = rigs_filter(plan.recording)
    if own is None or not isinstance(own.clutter_rank, int):
        return
    if plan.span != (meant := own.window(plan.recording.block_frames)):
        like = own.scaled(meant, plan.span).clutter_rank
        warnings.warn(
            f"The rig's clutter rank of {own.clutter_rank} is meant for {meant} frames, and is used on {plan.span}. "
            f"--clutter-rank {like} removes the same share.",
            stacklevel=1,
        )


def _set_comparison(plan: Plan, choice: FilterChoice, rank: int | str | None, compensated: bool) -> None:
    if not isinstance(plan.model, Network):
        raise InputError(
            f"{plan.model.provenance['architecture']} takes no clutter filter",
            "Use --method svd, or leave out the filter's flags.",
        )
    if plan.recording.block_frames < FEWEST_FRAMES:
        raise InputError(
            f"a network is only compared with a clutter filter on blocks of {FEWEST_FRAMES} frames or more",
            "Use --method svd, or leave out the filter's flags.",
        )
    plan.compared_with = block_filter(plan.recording, choice, rank, compensated)


def _check_blocks_fit(recording: Recording) -> None:
    """One probe records one block at a time, so one of the two numbers is wrong, and with it every time."""
    rate = recording.acquisition.frame_rate_hz
    period = recording.acquisition.block_period_s
    if len(recording) == 1 or rate is None or period is None:
        return
    if (duration := recording.block_frames / rate) > period * (1 + _ROUNDING):
        raise InputError(
            f"its blocks would overlap in time: {recording.block_frames} frames at {rate:g} Hz take "
            f"{duration:g} s, and the block period is {period:g} s",
            "Check --frame-rate and --block-period.",
        )


def make_plan(
    recording: Recording,
    method: MethodLike = "rt",
    frames: int | None = None,
    stride: int | None = None,
    clutter_rank: int | str | None = None,
    device: str = "auto",
    motion_compensation: bool = False,
    **filter_settings: Any,
) -> Plan:
    """Check the request against the recording. Weights default to the window that they were trained on.

    `filter_settings` are those of `FilterChoice`.
    """
    total = recording.block_frames
    choice = FilterChoice(**filter_settings)
    if isinstance(method, Reconstructor):
        model, weights = deepcopy(method), None  # a copy, since a rank or tuned settings are set on it
        model.provenance = {"architecture": type(model).__name__} | model.provenance
        if device != "auto":
            model.to(pick_device(device))
    else:
        model = load_reconstructor(method, device=device)
        weights = weights_path(method)
    with blame(recording.path):
        if model.needs_block:
            raise InputError(
                f"{model.provenance['architecture']} is only a yardstick",
                "Score it with `varsfusi evaluate`.",
            )
        _check_blocks_fit(recording)
        rate = recording.acquisition.frame_rate_hz
        chosen = None
        compensated = motion_compensation or model.motion_compensation
        is_svd = type(model) is model_class("svd")
        is_comparable = isinstance(model, Network) and total >= FEWEST_FRAMES
        if is_svd or (is_comparable and (clutter_rank is None or choice.is_given)):
            choice = or_the_stores(choice, recording)
        if is_svd:
            chosen = _integrating(choice, frames).for_recording(recording, clutter_rank, compensated)
            chosen, frames = _svd_filter(chosen, frames, -(-total // max(1, stride or 1)))
        elif frames is None and (window := trained_window(model, rate, total, stride)):
            frames = window.frames
            stride = window.stride
        elif frames is None:
            frames = -(-total // max(1, stride or 1))
        select_frames(total, frames, 1 if stride is None else stride)
        plan = Plan(recording, model, weights, frames, stride)
        plan.motion_compensation = compensated
        if frames < model.min_frames:
            model.check_frames(frames)
        if chosen is not None:
            with _naming_the_rig(recording, choice):
                _set_filter(plan, chosen, clutter_rank)
            if clutter_rank is None and filter_settings.get("filter") is None:
                _warn_of_rigs_rank(plan)
        elif choice.is_given:
            _set_comparison(plan, choice, clutter_rank, motion_compensation)
            _set_rank(plan, None)
        else:
            _set_rank(plan, clutter_rank)
        model.check_frames(plan.span)
        plan.tuned = model.tune(_examples(plan))
        plan.clutter_rank = plan.tuned.pop("clutter_rank", plan.clutter_rank)
        if model.needs_frame_rate:
            recording.require_frame_rate("Pass --frame-rate HZ.")
    return plan
