"""Which frames of a recording make which image, and by what method."""

import hashlib
import math
import os
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from varsfusi.doppler.clutter import check_clutter_rank, power_doppler
from varsfusi.doppler.motion import compensate_motion
from varsfusi.doppler.rank import estimate_clutter_rank
from varsfusi.doppler.sampling import select_frames, usual_rank
from varsfusi.errors import BadBlockError, InputError, blame
from varsfusi.io.atomic import file_digest
from varsfusi.io.recording import Recording
from varsfusi.models.base import Example, Network, Reconstructor
from varsfusi.models.conditioning import WhitenedNetwork
from varsfusi.models.own_code import code_digest
from varsfusi.models.trained_window import trained_window
from varsfusi.models.weights import load_reconstructor, pick_device, weights_path

MethodLike = Reconstructor | str | os.PathLike[str]
"""A reconstructor, or what `load_reconstructor` takes."""

_READ_BYTES = 1 << 27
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

    @property
    def frame_rate_hz(self) -> float | None:
        """Of the frames that the method sees."""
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
        return [self.recording.identity(), method, *settings, *([] if code is None else [code])]

    def reads(self) -> list[Read]:
        """A block at a time, or several windows at a time of a very long one."""
        total = self.recording.block_frames
        if self.stride is not None:
            parts = [(select_frames(total, self.frames, self.stride), 1)]
        else:
            step = self.frames * max(
                1, _READ_BYTES // (8 * self.frames * math.prod(self.recording.image_shape))
            )
            starts = range(0, total - self.frames + 1, step)
            parts = [
                (slice(start, start + step), min(step, total - start) // self.frames) for start in starts
            ]
        return [Read(block, *part) for block in range(len(self.recording)) for part in parts]

    def windows(self, iq: np.ndarray) -> list[np.ndarray]:
        """The frames of one read, image by image."""
        return [iq[start : start + self.frames] for start in range(0, len(iq) - self.frames + 1, self.frames)]

    def prepared(self, iq: np.ndarray) -> np.ndarray:
        return compensate_motion(iq) if self.motion_compensation else iq

    def image(self, window: np.ndarray) -> np.ndarray:
        call = self.model.volume if window.ndim == 4 else self.model
        return call(window if self.model.motion_compensation else self.prepared(window), self.frame_rate_hz)

    def first_image(self, block: int) -> np.ndarray:
        """The first that a block gives."""
        frames = select_frames(self.recording.block_frames, self.frames, self.stride or 1)
        return self.image(self.recording.read(block, frames))

    def onsets_s(self, reads: list[Read]) -> np.ndarray | None:
        starts, rate = self.recording.onsets_s(), self.recording.acquisition.frame_rate_hz
        offsets = [read.frames.start + image * self.frames for read in reads for image in range(read.images)]
        if starts is None or (rate is None and any(offsets)):
            return None
        return np.repeat(starts[[read.block for read in reads]], [read.images for read in reads]) + np.divide(
            offsets, rate or 1
        )


def _sound_blocks(recording: Recording, frames: slice) -> Iterator[np.ndarray]:
    """These frames of a few evenly spaced blocks. Damaged ones are passed over, unless all are."""
    indices, errors = np.unique(np.linspace(0, len(recording) - 1, _SAMPLED_BLOCKS).astype(int)), []
    for index in indices:
        try:
            yield recording.read(index, frames)
        except BadBlockError as error:
            errors.append(error)
    if len(errors) == len(indices):
        raise errors[0]


def automatic_rank(
    recording: Recording, frames: slice = slice(None), motion_compensation: bool = False
) -> int:
    """The median estimate over a few blocks. One rank serves them all, or it would itself move the signal."""
    blocks = _sound_blocks(recording, frames)
    if motion_compensation:
        blocks = map(compensate_motion, blocks)
    return int(np.median([estimate_clutter_rank(iq) for iq in blocks]))


def _examples(plan: Plan) -> Iterator[Example]:
    """The first window of a few blocks, against the block's usual image: without a tenth of its components."""
    window = select_frames(plan.recording.block_frames, plan.frames, plan.stride or 1)
    for block in _sound_blocks(plan.recording, slice(max(window.stop, _LONGEST_REFERENCE))):
        reference = power_doppler(plan.prepared(block), usual_rank(len(block)))
        yield from Example(plan.prepared(block[window].copy()), reference).planes()


def _set_rank(plan: Plan, rank: int | Literal["auto"] | None) -> None:
    model, guided = plan.model, getattr(plan.model, "guide", None) is not None
    if rank is not None and not (guided or hasattr(model, "clutter_rank")):
        raise InputError(
            "this method takes no clutter rank", "Leave out --clutter-rank, or add --method svd."
        )
    if rank == "auto":
        first = select_frames(plan.recording.block_frames, plan.frames, plan.stride or 1)
        rank, plan.rank_estimated = automatic_rank(plan.recording, first, plan.motion_compensation), True
    if guided and isinstance(model, Network) and isinstance(rank, int):
        check_clutter_rank(rank, plan.frames)
        model.clutter_share.fill_(rank / plan.frames)
    elif isinstance(model, WhitenedNetwork):
        model.clutter_rank = rank
    elif hasattr(model, "clutter_rank"):
        vars(model)["clutter_rank"] = rank
        rank = model.rank(plan.frames)  # type: ignore[operator]
    plan.clutter_rank = rank if isinstance(rank, int) else None


def make_plan(
    recording: Recording,
    method: MethodLike = "rt",
    frames: int | None = None,
    stride: int | None = None,
    clutter_rank: int | Literal["auto"] | None = None,
    device: str = "auto",
    motion_compensation: bool = False,
) -> Plan:
    """Check the request against the recording. Weights default to the window that they were trained on."""
    total = recording.block_frames
    if isinstance(method, Reconstructor):
        model, weights = deepcopy(method), None  # a copy, since a rank or tuned settings are set on it
        model.provenance = {"architecture": type(model).__name__} | model.provenance
        if device != "auto":
            model.to(pick_device(device))
    else:
        model, weights = load_reconstructor(method, device=device), weights_path(method)
    with blame(recording.path):
        if model.needs_block:
            raise InputError(
                f"{model.provenance['architecture']} is only a yardstick",
                "Score it with `varsfusi evaluate`.",
            )
        rate = recording.acquisition.frame_rate_hz
        if frames is None and (window := trained_window(model, rate, total, stride)):
            frames, stride = window.frames, window.stride
        elif frames is None:
            frames = -(-total // max(1, stride or 1))
        select_frames(total, frames, 1 if stride is None else stride)
        plan = Plan(recording, model, weights, frames, stride)
        plan.motion_compensation = motion_compensation or model.motion_compensation
        if frames < model.min_frames:
            model.check_frames(frames)
        _set_rank(plan, clutter_rank)
        model.check_frames(frames)
        plan.tuned = model.tune(_examples(plan))
        plan.clutter_rank = plan.tuned.pop("clutter_rank", plan.clutter_rank)
        if model.needs_frame_rate:
            recording.require_frame_rate("Pass --frame-rate HZ.")
    return plan
