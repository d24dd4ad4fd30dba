"""The command to run after a verdict, with all that the user said about reading and filtering the recording."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from varsfusi.doppler.filters import ClutterFilter
from varsfusi.evaluation.checking.judging import Verdict
from varsfusi.evaluation.checking.measuring import Case
from varsfusi.flags import as_override
from varsfusi.io.recording import Recording

_FLAGS = {
    "frame_rate_hz": "--frame-rate",
    "pixel_size_mm": "--pixel-size",
    "block_period_s": "--block-period",
    "high_pass_hz": "--high-pass",
}
"""The keywords whose flags are not simply their names."""
_NO_KEYS_OF_TRAINING = ("pixel_size_mm", "block_period_s", "skip_bad_blocks")
_MOST_BLOCKS_TO_LEARN_FROM = 8
_TUNED = "tuned"


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _as_flags(settings: dict[str, Any]) -> list[str]:
    words = []
    for name, value in settings.items():
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        words += [flag] if value is True else [flag, _text(value)]
    return words


def typed(settings: dict[str, Any]) -> dict[str, Any]:
    """Those of a call's keywords that were given, as a command can take them. A filter becomes its settings."""
    given = {name: value for name, value in settings.items() if value is not None and value is not False}
    if isinstance(given.get("filter"), ClutterFilter):
        given = given.pop("filter").to_dict() | given
    if "mask" in given or not isinstance(given.get("filter_mask", ""), str | Path):
        given.pop("mask", None)
        given["filter_mask"] = "MASK_FILE"  # an array cannot be typed
    return given


@dataclass(frozen=True)
class NextSteps:
    """Each command is the words after `varsfusi`."""

    recording: Recording
    case: Case
    method: str
    """As it is typed: a name, or the path of weights."""
    reading: dict[str, Any]
    filtering: dict[str, Any]
    piece_frames: int
    """The length of the blocks that were checked."""
    of_store: dict[str, Any] = field(default_factory=dict)
    """A store's plain filter, if that made the references. `reconstruct` does not take it unasked."""

    @property
    def _source(self) -> str:
        return "RECORDING" if self.recording.path is None else str(self.recording.path)

    @property
    def _in_pieces(self) -> dict[str, Any]:
        """The reading settings that give the blocks which were checked."""
        if self.piece_frames == self.recording.block_frames:
            return self.reading
        return self.reading | {"block_frames": self.piece_frames}

    @property
    def _window(self) -> list[str]:
        """A stride of 1 would make only one image of each block."""
        stride = {} if self.case.stride == 1 else {"stride": self.case.stride}
        return _as_flags({"frames": self.case.frames} | stride)

    def _reconstruct(self, method: str, flags: list[str]) -> list[str]:
        return ["reconstruct", self._source, "-o", "images.nii.gz", "--method", method, *flags]

    def _finetune(self) -> list[str]:
        pieces = len(self.recording) * (self.recording.block_frames // self.piece_frames)
        data = {"root": self._source} | self._in_pieces | self.filtering
        overrides = {"weights": self.method}
        overrides |= {
            f"data.{name}": value for name, value in data.items() if name not in _NO_KEYS_OF_TRAINING
        }
        further = {
            "data.finetune.blocks": min(_MOST_BLOCKS_TO_LEARN_FROM, pieces // 2),
            "sampling": "reduced_time" if self.case.stride == 1 else "reduced_sampling",
            "sampling.frames": self.case.frames,
            "sampling.stride": self.case.stride,
            "trainer.max_steps": 600,
            "optimizer.lr": 1e-3,
            "output_dir": _TUNED,
        }
        return ["finetune", *(as_override(key, value) for key, value in (overrides | further).items())]

    def _check_again(self) -> list[str]:
        flags = [*self._window, *_as_flags(self._in_pieces | self.filtering)]
        return ["check", self._source, "-o", f"{_TUNED}/check", "--method", _TUNED, *flags]

    def commands(self, verdict: Verdict) -> list[list[str]]:
        if verdict == "use":
            reading = self.reading if self.case.stride == 1 else self._in_pieces
            return [self._reconstruct(self.method, [*self._window, *_as_flags(reading)])]
        if verdict == "finetune":
            return [self._finetune(), self._check_again()]
        return [self._reconstruct("svd", _as_flags(self._in_pieces | self.of_store | self.filtering))]
