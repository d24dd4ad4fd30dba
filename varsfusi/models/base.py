"""The one contract that every method, learned or not, keeps."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from varsfusi.doppler.anchor import Anchor
from varsfusi.doppler.arrays import Array, as_iq, like, require_finite
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.doppler.motion import compensate_motion
from varsfusi.doppler.whitening import Whitened
from varsfusi.errors import InputError, OutOfRangeWarning

_USUAL_CLUTTER_SHARE = 0.1


class Window(NamedTuple):
    """A batch of frames, and what is known about them."""

    iq: Tensor
    """complex64 (batch, time, z, x)."""
    frame_rate_hz: Tensor | None = None
    """(batch,) rate of the frames in `iq`, after any stride."""
    clutter_share: Tensor | None = None
    """(batch,) share of the components that are tissue: the weights' own, or with `block` the recording's."""
    block: Tensor | None = None
    """The whole blocks (batch, T, z, x), for a method that declares `needs_block`."""
    frames: slice | None = None
    """Where `iq` lies in `block`."""
    whitened: Whitened | None = None
    """If `iq` is a crop: the same pixels of the whole image's whitening."""
    guide: Tensor | None = None
    """(batch, z, x): the conditioning's own estimate of the image, on the scale of the network's output."""
    block_filter: ClutterFilter | None = None
    """With `block`: the references' filter, where `clutter_share` does not say all of it."""
    block_rate_hz: float | None = None
    recorded: Tensor | None = None
    """If `iq` has its motion undone: the frames as they were, for an anchor."""


class Example(NamedTuple):
    """A validation window (time, z, x), and the reference (z, x) of its block."""

    iq: np.ndarray
    reference: np.ndarray

    def planes(self) -> list["Example"]:
        """Itself, or one for each plane if it holds a volume."""
        if self.iq.ndim == 3:
            return [self]
        return list(map(Example, np.moveaxis(self.iq, 2, 0), np.moveaxis(self.reference, 1, 0)))


class Reconstructor(nn.Module):
    """IQ frames and their rate in, power Doppler out. A subclass implements `power`."""

    needs_frame_rate = False
    needs_block = False
    pixelwise = False
    """True if the method ignores where pixels lie, so that it can take a volume whole."""
    min_frames = 2
    fixed_frames: int | None = None
    """The only frame count that the method can take, if there is one."""
    motion_compensation = False
    """True if tissue's motion is undone in each window before `power` sees it."""
    anchor: Anchor | None = None
    """If set, the image of a long window is drawn towards the window's own SVD image."""

    def __init__(self) -> None:
        super().__init__()
        self.provenance: dict[str, Any] = {}
        """For loaded weights: the architecture, its arguments and what it was trained on."""
        self._warned_of: set[tuple[str, float]] = set()
        self._placed: Tensor
        self.register_buffer("_placed", torch.empty(0), persistent=False)

    @property
    def device(self) -> torch.device:
        return self._placed.device

    @property
    def conditioning(self) -> str | None:
        """What stands around a network: `anchored`, `whitened`, `none` as in its paper, or its `own` steps."""
        return None

    def power(self, window: Window) -> Tensor:
        """Power (batch, z, x) in the squared units of the input. A loss sees it before it is clipped at 0."""
        raise NotImplementedError

    def is_anchored_at(self, frames: int) -> bool:
        """Whether an anchor changes the image of a window of this length."""
        return self.anchor is not None and self.anchor.pulls(frames)

    def anchored_power(self, window: Window) -> Tensor:
        """`power`, drawn towards the anchor if there is one: the image in use. Training sees `power` alone."""
        count, frames = window.iq.shape[:2]
        if self.anchor is None or not self.anchor.pulls(frames):
            return self.power(window)
        rates = [None] * count if window.frame_rate_hz is None else window.frame_rate_hz.tolist()
        recorded = window.iq if window.recorded is None else window.recorded
        compensated = [None] * count if window.recorded is None else list(window.iq)
        rank = getattr(self, "clutter_rank", None)
        svd_images = [
            self.anchor.image(*member, rank) for member in zip(recorded, compensated, rates, strict=True)
        ]
        if frames >= self.anchor.block_frames:  # the method's own image would have no weight
            return torch.stack(svd_images)
        members = zip(self.power(window), svd_images, rates, strict=True)
        return torch.stack([self.anchor.blend(own, image, frames, rate) for own, image, rate in members])

    def candidates(self, frames: int) -> list[dict[str, Any]]:
        """Attribute values to try on validation data; scoring keeps the best."""
        return []

    def tune(self, examples: Iterable[Example]) -> dict[str, Any]:
        """For a search that `candidates` cannot hold: take the settings with the best `psnr`, and return them."""
        return {}

    def calibrate(self, references: Sequence[Tensor]) -> None:
        """Receive the references of a recording's first blocks, before its later blocks are scored."""

    def check_frames(self, frames: int) -> None:
        """Refuse a frame count that the method cannot take."""
        if self.fixed_frames not in (None, frames):
            raise InputError(
                f"this method takes exactly {self.fixed_frames} frames, found {frames}",
                f"Give it {self.fixed_frames} frames, or use a model that takes any number.",
            )
        if frames < self.min_frames:
            raise InputError(
                f"too few frames: this method needs at least {self.min_frames}, found {frames}",
                "Give it more frames, and check which axis is time.",
            )

    def forward(self, iq: Array, frame_rate_hz: float | None = None) -> Array:
        """Reconstruct complex (time, z, x) or (batch, time, z, x) as float32 (z, x) or (batch, z, x).

        NumPy in gives NumPy out. `frame_rate_hz` is the rate of the frames given, after any stride.
        """
        frames = as_iq(iq)
        if frames.ndim not in (3, 4):
            raise InputError(f"expected IQ (time, z, x) or (batch, time, z, x), found {tuple(frames.shape)}")
        window = self.window(frames if frames.ndim == 4 else frames[None], frame_rate_hz)
        power = self._image(window, frame_rate_hz, isinstance(iq, Tensor))
        return like(power if frames.ndim == 4 else power[0], iq)

    def window(self, iq: Tensor, frame_rate_hz: float | None, any_length: bool = False) -> Window:
        """What `power` is given for recorded frames (batch, time, z, x), or for a pixelwise method's volumes.

        Validation, scoring, `reconstruct` and the stream all come through here, so they make the same image.
        `any_length` is for a caller that goes on to resample the frames.
        """
        if not any_length:
            self.check_frames(iq.shape[1])
        batch = iq.to(self.device)
        windows = [self.prepared(window) for window in batch]
        recorded = None
        if self.motion_compensation:
            recorded = batch if self.is_anchored_at(iq.shape[1]) else None
            batch = windows[0][None] if len(windows) == 1 else torch.stack(windows)
        rate = None
        if frame_rate_hz is not None:
            if not 0 < frame_rate_hz < math.inf:
                raise InputError(f"expected a positive frame rate, found {frame_rate_hz}")
            rate = torch.full((len(batch),), float(frame_rate_hz), device=self.device)
        elif self.needs_frame_rate:
            raise InputError("this method needs the frame rate", "Pass frame_rate_hz.")
        batch = batch.flatten(3) if self.pixelwise else batch.to(torch.complex64)
        return Window(batch, rate, self._own_clutter_share().expand(len(batch)), recorded=recorded)

    def _own_clutter_share(self) -> Tensor:
        return torch.full((), getattr(self, "clutter_share", _USUAL_CLUTTER_SHARE), device=self.device)

    def prepared(self, window: Array) -> Array:
        """One window, (time, z, x) or (time, z, y, x), as `power` should get it. Refuses NaN and infinity."""
        if self.motion_compensation:
            return compensate_motion(window)
        require_finite(torch.stack(torch.view_as_real(as_iq(window)).detach().aminmax()))
        return window

    def _image(self, window: Window, frame_rate_hz: float | None, differentiable: bool) -> Tensor:
        self._warn_outside_training(frames=window.iq.shape[1], frame_rate_hz=frame_rate_hz)
        with torch.set_grad_enabled(self.training and differentiable and torch.is_grad_enabled()):
            power = self.anchored_power(window)
        return power.clamp_min(0)

    def volume(self, iq: Array, frame_rate_hz: float | None = None) -> Array:
        """Reconstruct (time, z, y, x) as (z, y, x): whole if the method can, else plane by plane."""
        frames = as_iq(iq)
        if frames.ndim != 4:
            raise InputError(f"expected a volume of IQ (time, z, y, x), found {tuple(frames.shape)}")
        if self.pixelwise:
            power = self._image(
                self.window(frames[None], frame_rate_hz), frame_rate_hz, isinstance(iq, Tensor)
            )
            return like(power.reshape(frames.shape[1:]), iq)
        return like(torch.stack([self(plane, frame_rate_hz) for plane in frames.unbind(2)], dim=1), iq)

    def _warn_outside_training(self, **values: float | None) -> None:
        for name, value in values.items():
            low, high = self.provenance.get("training", {}).get(name, (0, math.inf))
            if name == "frames" and value is not None and value > high and self.is_anchored_at(int(value)):
                continue
            if (
                value is not None
                and not 0.99 * low <= value <= 1.01 * high
                and (name, value) not in self._warned_of
            ):
                self._warned_of.add((name, value))
                unit = "frames" if name == "frames" else "Hz"
                trained = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
                warnings.warn(
                    f"{value:.5g} {unit} is outside the trained range ({trained} {unit}). "
                    "Check the images against SVD, or fine-tune.",
                    OutOfRangeWarning,
                    stacklevel=6,
                )


@dataclass(frozen=True)
class TrainingStatistics:
    """Constants of a training set. The IQ pairs are (real, imaginary)."""

    iq_mean: tuple[float, float]
    iq_std: tuple[float, float]
    power_mean: float
    power_std: float
    window_duration_s: float
    clutter_share: float


class Network(Reconstructor):
    """A reconstructor with weights. It keeps its training set's constants, so it works on raw IQ."""

    uses_statistics = True
    """False for a network that normalises each input by itself."""
    iq_mean: Tensor
    iq_std: Tensor
    power_mean: Tensor
    power_std: Tensor
    window_duration_s: Tensor
    clutter_share: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name, value in vars(TrainingStatistics((0.0, 0.0), (1.0, 1.0), 0.0, 1.0, 0.064, 0.1)).items():
            self.register_buffer(name, torch.tensor(value))

    @property
    def conditioning(self) -> str:
        return "none" if self.uses_statistics else "own"

    @property
    def bare(self) -> "Network":
        """The network without its conditioning: what a weights file stores."""
        return self

    def _own_clutter_share(self) -> Tensor:
        return self.bare.clutter_share

    def set_statistics(self, statistics: TrainingStatistics) -> None:
        for name, value in vars(statistics).items():
            self.get_buffer(name).copy_(torch.tensor(value))

    def standardise(self, iq: Tensor) -> Tensor:
        """Real (batch, time, z, x, 2), each part with zero mean and unit variance over the training set."""
        return (torch.view_as_real(iq) - self.iq_mean) / self.iq_std

    def to_power(self, standardised: Tensor) -> Tensor:
        """Undo the standardisation of an output image."""
        return standardised.float() * self.power_std + self.power_mean
