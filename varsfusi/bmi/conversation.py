"""What each message of one connection means."""

import hmac
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from varsfusi.bmi.decoder import MAX_PIXELS, OnlineDecoder
from varsfusi.bmi.protocol import VERSION, FramingError, Message
from varsfusi.decoding.directions import ANGLES_DEG, NAMES, required_label
from varsfusi.errors import InputError, choose

if TYPE_CHECKING:
    from varsfusi.reconstruction.stream import DopplerStream

STATES = ("fixation", "cue", "memory", "go", "rest")
_KEYS: dict[str, dict[str, Any]] = {
    "image": {"shape": list, "order": str},
    "iq": {"shape": list, "order": str, "frame_rate_hz": int | float, "end": bool},
    "state": {"state": str, "trial": int},
    "result": {"trial": int, "label": str | int | float, "train": bool},
    "status": {"wait": bool},
}
_MAX_TRIAL = 999_999

StreamMaker = Callable[[float | None], "DopplerStream"]
"""From the frame rate that a message gives, if it does."""


def greet(message: Message, token: str | None) -> None:
    if message.get("type") != "hello" or message.get("version") != VERSION:
        raise FramingError(f'expected {{"type": "hello", "version": {VERSION}}} first')
    given = str(message.get("token")).encode(errors="replace")
    if token is not None and not hmac.compare_digest(given, token.encode()):
        raise FramingError("the token is wrong or missing")


def _check(message: Message) -> str:
    choose("message type", kind := str(message.get("type"))[:40], *_KEYS)
    for key, value in message.items():
        if key == "label" and kind != "result":
            raise InputError("a label comes only in a result, after the trial's prediction")
        choose(f"key of {kind}", key[:40], "type", *_KEYS[kind])
        if not isinstance(value, expected := _KEYS[kind].get(key, str)) or isinstance(value, bool) != (
            expected is bool
        ):
            raise InputError(f"{key} has the wrong type: {str(value)[:40]}")
    return kind


def _trial(message: Message) -> int:
    if not 0 <= message.get("trial", -1) <= _MAX_TRIAL:
        raise InputError(f"expected a trial number from 0 to {_MAX_TRIAL}")
    return int(message["trial"])


class Conversation:
    """Frames that have not made an image yet belong to the connection, and go when it does."""

    def __init__(self, decoder: OnlineDecoder, make_stream: StreamMaker) -> None:
        self.decoder = decoder
        self.make_stream = make_stream
        self._forget_frames()

    def _forget_frames(self) -> None:
        self._stream: DopplerStream | None = None
        self._total: Any = 0.0
        self._windows = 0

    def answer(self, message: Message, array: np.ndarray | None) -> Message:
        kind = _check(message)
        if array is not None and kind == "image":
            self.decoder.add_image(array)
        elif array is not None:
            return self._frames(message, array)
        elif kind == "state":
            choose("state", message.get("state", "")[:40], *STATES)
            if message["state"] == "go":
                trial = self.decoder.predict(_trial(message))
                direction = {
                    "direction": NAMES.get(trial.prediction),
                    "angle_deg": ANGLES_DEG.get(trial.prediction),
                }
                return {"trial": trial.number, **direction, "trained_on": trial.trained_on}
        elif kind == "result":
            label = required_label(message.get("label"))
            trial = self.decoder.finish(_trial(message), label, message.get("train", True))
            return {"trial": trial.number, "correct": trial.prediction == label if trial.prediction else None}
        elif kind == "status":
            return self.decoder.status(message.get("wait", False))
        return {}

    def _frames(self, message: Message, iq: np.ndarray) -> Message:
        if math.prod(iq.shape[-2:]) > MAX_PIXELS or not 0 < message.get("frame_rate_hz", 1) < 1e9:
            raise InputError(f"expected frames of at most {MAX_PIXELS} pixels, and a positive frame_rate_hz")
        ended = message.get("end", True)
        try:
            stream = self._stream = self._stream or self.make_stream(message.get("frame_rate_hz"))
            for image in stream.push(iq):
                self._total = self._total + image
                self._windows = self._windows + 1
            if ended and not self._windows:
                raise InputError(
                    f"an image needs {stream.frames} frames", 'Send "end": false until they are there.'
                )
            if ended:
                self.decoder.add_image(self._total / self._windows)
            return {"windows": self._windows}
        finally:
            if ended:
                self._forget_frames()
