"""The frames that weights take unless the user says otherwise: those that they were trained on."""

import math
from typing import Any, NamedTuple

from varsfusi.doppler.sampling import spread_stride
from varsfusi.errors import InputError
from varsfusi.models.base import Reconstructor


class TrainedWindow(NamedTuple):
    frames: int
    stride: int | None
    """None takes window after window of consecutive frames; a stride takes one window of each block."""
    block_frames: int | None = None
    """With a stride that the weights chose: the frames from one window to the next, if that is known."""


def trained_window(
    model: Reconstructor,
    frame_rate_hz: float | None,
    block_frames: int | None = None,
    stride: int | None = None,
) -> TrainedWindow | None:
    """The default window for frames that come at this rate; None for a method that was not trained.

    Args:
        block_frames: Of the recording. A stream has none, and is taken to have the training data's.
        stride: The user's own, which wins.
    """
    training = model.provenance.get("training", {})
    if not (window := training.get("window")):
        return None
    frames = model.fixed_frames or min(window["frames"], block_frames or window["frames"])
    if stride is not None or window["stride"] == 1:
        return TrainedWindow(frames, stride)
    block_frames = block_frames or window.get("block_frames")
    if window["stride"]:
        stride = int(window["stride"])
    elif block_frames:
        stride = spread_stride(block_frames, frames)
    else:
        stride = _stride_to_trained_rate(training, frame_rate_hz)
    if _is_trained_rate(training, frame_rate_hz, 1) and not _is_trained_rate(training, frame_rate_hz, stride):
        return TrainedWindow(frames, None)  # the scanner has left the frames out already
    return TrainedWindow(frames, stride, block_frames)


def _is_trained_rate(training: dict[str, Any], frame_rate_hz: float | None, stride: int) -> bool:
    low, high = training.get("frame_rate_hz", (0, math.inf))
    return frame_rate_hz is not None and 0.99 * low <= frame_rate_hz / stride <= 1.01 * high


def _stride_to_trained_rate(training: dict[str, Any], frame_rate_hz: float | None) -> int:
    """The stride that comes closest to the frame rate of training.

    It serves weights that do not record the length of the blocks that their frames were spread over.
    """
    if frame_rate_hz is None or "frame_rate_hz" not in training:
        raise InputError(
            "these weights were trained on frames spread over a block, at a stride that they do not record",
            "Pass frame_rate_hz or stride.",
        )
    low, high = training["frame_rate_hz"]
    return max(1, round(frame_rate_hz / math.sqrt(low * high)))
