"""Methods under comparison, and the one path by which each of them makes an image."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.interpolate import make_interp_spline

from varsfusi.doppler.psnr import psnr
from varsfusi.doppler.whitening import whiten
from varsfusi.errors import InputError
from varsfusi.models.base import Example, Reconstructor, Window
from varsfusi.models.weights import BUNDLED, load_reconstructor, weights_path
from varsfusi.training.dataset import spread
from varsfusi.training.settings import Sampling
from varsfusi.training.sources import Source


def _blocks(validation: list[Source], count: int) -> Iterator[tuple[Source, np.ndarray, np.ndarray]]:
    """`count` blocks, evenly spaced, each with its source and its reference."""
    places = [(source, index) for source in validation for index in source.blocks]
    for source, index in (places[number] for number in spread(len(places), count)):
        block = source.frames(index)
        yield source, block, source.reference(index, block)


def _examples(
    model: Reconstructor, validation: list[Source], sampling: Sampling, count: int
) -> Iterator[Example]:
    for _, block, reference in _blocks(validation, count):
        yield from Example(model.prepared(block[sampling.select(len(block))].copy()), reference).planes()


def _resampled(window: Window, model: Reconstructor) -> Window:
    """The window, interpolated linearly to the model's length. Whitening comes first, on the frames that exist."""
    assert model.fixed_frames is not None
    count = window.iq.shape[1]
    places = np.minimum(np.linspace(0, count, model.fixed_frames, endpoint=False), count - 1)

    def interpolated(frames: torch.Tensor) -> torch.Tensor:
        values = make_interp_spline(np.arange(count), frames.numpy(force=True), k=1, axis=1)(places)
        return torch.from_numpy(np.ascontiguousarray(values, np.complex64)).to(frames.device)

    if model.conditioning == "whitened":
        whitened = whiten(window.iq)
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
    """For the tables' notes."""

    @classmethod
    def load(cls, name: str | Path, device: str, label: str | None = None) -> "Method":
        model = load_reconstructor(name, device=device)
        named = weights_path(name) is None or name in BUNDLED
        return cls(label or (str(name) if named else model.provenance["architecture"]), model)

    @property
    def best_step(self) -> int | None:
        """The training step that the weights are from; 0 if fine-tuning never beat its start."""
        return self.model.provenance.get("training", {}).get("steps")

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
        model, shape = self.model, block.shape[1:]
        if block.ndim == 4 and not model.pixelwise:
            return np.stack([self.image(source, plane, frames) for plane in np.moveaxis(block, 2, 0)], axis=1)

        def batch(values: Any, dtype: type) -> torch.Tensor:
            return torch.from_numpy(np.array([values], dtype)).to(model.device)

        iq, rate = (
            model.prepared(batch(block[frames], np.complex64)[0]),
            source.frame_rate_hz / (frames.step or 1),
        )
        rank = source.clutter_rank if model.needs_block else source.guidance_rank
        window = Window(
            iq.flatten(2)[None],
            batch(rate, np.float32),
            batch(rank / len(block), np.float32),
            batch(block, np.complex64).flatten(3) if model.needs_block else None,
            frames,
        )
        if self.resamples(len(iq)):
            window = _resampled(window, model)
        return model.power(window).float().clamp_min(0).cpu().numpy().reshape(shape)

    def calibrate(self, references: list[np.ndarray]) -> None:
        self.model.calibrate([torch.from_numpy(image.reshape(len(image), -1)) for image in references])

    def tune(self, validation: list[Source], sampling: Sampling, blocks: int) -> None:
        """Keep the settings with the best mean `psnr` on `blocks` validation blocks."""
        if not (candidates := self.model.candidates(sampling.frames)):
            self.settings = self.model.tune(_examples(self.model, validation, sampling, blocks))
            return
        scores = np.zeros(len(candidates))
        for source, block, reference in _blocks(validation, blocks):
            for number, candidate in enumerate(candidates):
                vars(self.model).update(candidate)
                scores[number] += psnr(reference, self.image(source, block, sampling.select(len(block))))
        self.settings = candidates[int(scores.argmax())]
        vars(self.model).update(self.settings)
