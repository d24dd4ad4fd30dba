"""Methods under comparison, and the one path by which each of them makes an image."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.interpolate import make_interp_spline

from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source, evenly_spaced
from varsfusi.data.windows import anchor_for
from varsfusi.doppler.psnr import psnr
from varsfusi.errors import InputError
from varsfusi.io.atomic import file_digest
from varsfusi.models.base import Example, Network, Reconstructor, Window
from varsfusi.models.conditioning import WhitenedNetwork
from varsfusi.models.own_code import code_digest
from varsfusi.models.trained_window import trained_window
from varsfusi.models.weights import BUNDLED, load_reconstructor, weights_path


def _blocks(
    validation: list[Source], sampling: Sampling, count: int
) -> Iterator[tuple[Source, np.ndarray, slice, np.ndarray]]:
    """`count` blocks, evenly spaced, each with its source, its window and its target."""
    for source in evenly_spaced(validation, count):
        for index in source.blocks:
            block = source.frames(index)
            frames = sampling.select(len(block))
            yield source, block, frames, source.target(index, frames, block)


def _examples(
    model: Reconstructor, validation: list[Source], sampling: Sampling, count: int
) -> Iterator[Example]:
    for _, block, frames, target in _blocks(validation, sampling, count):
        yield from Example(model.prepared(block[frames].copy()), target).planes()


def trained_sampling(provenance: dict[str, Any]) -> Sampling | None:
    """The window that weights were trained on, if they say."""
    training = provenance.get("training", {})
    if "window" not in training:
        return None
    window = training["window"]
    name = training.get("sampling")
    if name in (None, "mixed"):
        name = "reduced_time" if window["stride"] == 1 else "reduced_sampling"
    return Sampling(name, window["frames"], window["stride"])


def _resampled(iq: torch.Tensor, rate_hz: float, model: Reconstructor) -> Window:
    """The window, interpolated linearly to the model's length. Whitening comes first, on the frames that exist."""
    assert model.fixed_frames is not None
    window = model.window(iq, rate_hz, any_length=True)
    count = iq.shape[1]
    places = np.minimum(np.linspace(0, count, model.fixed_frames, endpoint=False), count - 1)

    def interpolated(frames: torch.Tensor) -> torch.Tensor:
        values = make_interp_spline(np.arange(count), frames.numpy(force=True), k=1, axis=1)(places)
        return torch.from_numpy(np.ascontiguousarray(values, np.complex64)).to(frames.device)

    if isinstance(model, WhitenedNetwork):
        whitened = model.whiten(window.iq)
        window = window._replace(whitened=whitened._replace(frames=interpolated(whitened.frames)))
    assert window.frame_rate_hz is not None
    return window._replace(
        iq=interpolated(window.iq), frame_rate_hz=window.frame_rate_hz * len(places) / count
    )


@dataclass
class Method:
    label: str
    model: Reconstructor
    interpolate: bool = False
    """Whether a fixed-length network may be given frames that are resampled to its length."""
    settings: dict[str, Any] = field(default_factory=dict)
    """What tuning chose."""
    remark: str = ""
    """What the tables' notes say about this method."""
    sampling: Sampling | None = None
    """Its own window, where that is not the one that the other methods get."""
    weights: Path | None = None

    @classmethod
    def load(cls, name: str | Path, device: str, label: str | None = None) -> "Method":
        model = load_reconstructor(name, device=device)
        weights = weights_path(name)
        named = weights is None or name in BUNDLED
        return cls(
            label or (str(name) if named else model.provenance["architecture"]), model, weights=weights
        )

    @property
    def best_step(self) -> int | None:
        """The training step that the weights are from; 0 if fine-tuning never beat its start."""
        return self.model.provenance.get("training", {}).get("steps")

    @property
    def is_users_own(self) -> bool:
        """Whether it is a weights file that does not come with the package."""
        return self.weights is not None and self.weights not in BUNDLED.values()

    def identity(self) -> list[Any]:
        """All that decides its images, but for the window and the data."""
        model = self.model
        code = code_digest(type(getattr(model, "bare", model)))
        weights = file_digest(self.weights) if self.weights else None
        return [self.label, weights, model.provenance.get("arguments"), code, model.motion_compensation]

    def default_window(self, source: Source) -> Sampling | None:
        """The one that `reconstruct` would take of this recording, if the weights say what they were trained on."""
        trained = trained_sampling(self.model.provenance)
        window = trained_window(self.model, source.frame_rate_hz, source.recording.block_frames)
        if trained is None or window is None:
            return None
        if window.stride is None:
            return Sampling("reduced_time", window.frames, 1)
        return replace(trained, frames=window.frames)

    @property
    def takes_any_window(self) -> bool:
        """Whether the weights were trained on many frame counts and strides."""
        return self.model.provenance.get("training", {}).get("sampling") == "mixed"

    @property
    def trained_on_simulation(self) -> bool:
        """Whether the weights were, also before they were fine-tuned."""
        training = self.model.provenance.get("training")
        while training and not training.get("simulated"):
            training = training.get("started_from")
        return bool(training)

    @property
    def is_tuned(self) -> bool:
        """Whether it chooses settings on validation blocks."""
        own = type(self.model)
        return own.tune is not Reconstructor.tune or own.candidates is not Reconstructor.candidates

    def refusal(self, frames: int) -> str | None:
        """Why the method cannot take this many frames, if it cannot."""
        try:
            resampled_to = self.model.fixed_frames if self.interpolate else None
            self.model.check_frames(resampled_to or frames)
        except InputError as error:
            return error.cause
        return None

    def resamples(self, frames: int) -> bool:
        """Whether this many frames are interpolated to the network's length."""
        return self.interpolate and self.model.fixed_frames not in (None, frames)

    def note(self, frames: int) -> str:
        """What a reader of the scores should know: tuned settings, interpolation and the remark."""
        parts = [f"{name}={value}" for name, value in self.settings.items()]
        if self.resamples(frames):
            parts.append("interpolated")
        return ", ".join(filter(None, [*parts, self.remark]))

    @torch.no_grad()
    def image(self, source: Source, block: np.ndarray, frames: slice) -> np.ndarray:
        """The image from `frames` of a block of `source`: linear power, clipped at 0 as users get it."""
        model = self.model
        if block.ndim == 4 and not model.pixelwise:
            return np.stack([self.image(source, plane, frames) for plane in np.moveaxis(block, 2, 0)], axis=1)
        iq = torch.from_numpy(np.array(block[None, frames], np.complex64))
        rate_hz = source.frame_rate_hz / (frames.step or 1)
        is_resampled = self.resamples(iq.shape[1])
        window = _resampled(iq, rate_hz, model) if is_resampled else model.window(iq, rate_hz)
        if model.needs_block:
            whole = torch.from_numpy(np.array(source.for_oracle(block)[None], np.complex64)).to(model.device)
            share = torch.full((1,), source.clutter_rank / len(block), device=model.device)
            window = window._replace(clutter_share=share, block=whole.flatten(3), frames=frames)
            if not source.filter.is_plain:
                window = window._replace(
                    block_filter=source.steady_filter, block_rate_hz=source.frame_rate_hz
                )
        power = model.power(window) if is_resampled else model.anchored_power(window)
        return power.float().clamp_min(0).cpu().numpy().reshape(block.shape[1:])

    def calibrate(self, references: list[np.ndarray]) -> None:
        self.model.calibrate([torch.from_numpy(image.reshape(len(image), -1)) for image in references])

    def tune(self, validation: list[Source], sampling: Sampling, blocks: int) -> None:
        """Keep the settings with the best mean `psnr` on `blocks` validation blocks."""
        if validation and self.model.anchor is not None and not isinstance(self.model, Network):
            self.model.anchor = anchor_for(validation)  # as training gives it to a network
        if not validation and self.is_tuned:
            self.remark = ", ".join(filter(None, ["not tuned: there are no validation blocks", self.remark]))
            return
        if not (candidates := self.model.candidates(sampling.frames)):
            self.settings = self.model.tune(_examples(self.model, validation, sampling, blocks))
            return
        scores = np.zeros(len(candidates))
        for source, block, frames, target in _blocks(validation, sampling, blocks):
            for number, candidate in enumerate(candidates):
                vars(self.model).update(candidate)
                scores[number] += psnr(target, self.image(source, block, frames))
        self.settings = candidates[int(scores.argmax())]
        vars(self.model).update(self.settings)
