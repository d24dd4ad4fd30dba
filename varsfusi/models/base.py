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
    """A batch of frames and what is known about them, as a `Reconstructor`'s `power` is given it.

    `Reconstructor.window` makes one. Every field but `iq` is None where it does not apply.

    Example:
        >>> import torch
        >>> import varsfusi
        >>> iq = torch.ones(2, 32, 8, 8, dtype=torch.complex64)
        >>> window = varsfusi.Reconstructor().window(iq, frame_rate_hz=500)
        >>> window.iq.shape, window.frame_rate_hz
        (torch.Size([2, 32, 8, 8]), tensor([500., 500.]))
    """

    iq: Tensor
    """The frames, complex64 (batch, time, z, x)."""
    frame_rate_hz: Tensor | None = None
    """The rate (batch,) of the frames in `iq`, after any stride."""
    clutter_share: Tensor | None = None
    """The share (batch,) of components that are tissue. It is the weights' own, or with `block` the recording's."""
    block: Tensor | None = None
    """The whole blocks (batch, T, z, x), for a method that declares `needs_block`."""
    frames: slice | None = None
    """The slice of `block`'s time axis that `iq` is."""
    whitened: Whitened | None = None
    """If `iq` is a crop, the same pixels of the whole image's whitening."""
    guide: Tensor | None = None
    """The conditioning's own estimate (batch, z, x) of the image, on the scale of the network's output."""
    block_filter: ClutterFilter | None = None
    """The filter that makes the reference of `block`, where `clutter_share` does not say all of it."""
    block_rate_hz: float | None = None
    """The rate of the frames in `block`."""
    recorded: Tensor | None = None
    """If `iq` has its motion undone, the frames as they were. An anchor needs them."""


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
    """A method that turns IQ frames into power Doppler. It is a torch module, called as
    `method(iq, frame_rate_hz)`.

    `load_reconstructor` gives the bundled ones. For your own, implement `power` in a subclass, and set those class
    attributes that differ. The constructor takes no arguments.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> class Variance(varsfusi.Reconstructor):
        ...     def power(self, window):
        ...         return window.iq.var(dim=1, correction=0)
        >>> iq = np.full((50, 8, 8), 100, complex)  # still tissue
        >>> iq[:, 2, 3] += 3 * np.exp(2j * np.pi * 0.2 * np.arange(50))  # a vessel of amplitude 3
        >>> print(f"{Variance()(iq)[2, 3]:.0f}")
        9
    """

    needs_frame_rate = False
    """True if a call without the frame rate is refused."""
    needs_block = False
    """True for a yardstick that reads the whole block from `Window.block`. It can only be scored."""
    pixelwise = False
    """True if the method ignores where pixels lie, so that it can take a volume whole."""
    min_frames = 2
    """The fewest frames that the method can take."""
    fixed_frames: int | None = None
    """The only frame count that the method can take, if there is one."""
    motion_compensation = False
    """True if tissue's motion is undone in each window before `power` sees it."""
    anchor: Anchor | None = None
    """If set, the image of a long window is drawn towards the window's own SVD image."""

    def __init__(self) -> None:
        super().__init__()
        self.provenance: dict[str, Any] = {}
        """The architecture and its arguments, and for weights what they were trained on."""
        self._warned_of: set[tuple[str, float]] = set()
        self._placed: Tensor
        self.register_buffer("_placed", torch.empty(0), persistent=False)

    @property
    def device(self) -> torch.device:
        """The device that the method computes on. Frames are moved there."""
        return self._placed.device

    @property
    def conditioning(self) -> str | None:
        """What stands around a network (`anchored`, `whitened`, `none` or its `own` steps). None for other methods."""
        return None

    def power(self, window: Window) -> Tensor:
        """Compute the images. This is the one method that a subclass must implement.

        Args:
            window: The frames (batch, time, z, x), and what is known about them.

        Returns:
            Power (batch, z, x) in the squared units of the input. A loss sees it before it is clipped at 0.
        """
        raise NotImplementedError

    def is_anchored_at(self, frames: int) -> bool:
        """Ask whether the anchor acts on a window.

        Args:
            frames: The window's length.

        Returns:
            True if there is an anchor, and it changes the image of so many frames.
        """
        return self.anchor is not None and self.anchor.pulls(frames)

    def anchored_power(self, window: Window) -> Tensor:
        """Compute `power`, drawn towards the anchor if there is one. This is the image in use; training sees
        `power`.

        Args:
            window: The frames (batch, time, z, x), and what is known about them.

        Returns:
            Power (batch, z, x), not yet clipped at 0.
        """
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
        """Offer settings to try on validation data. Scoring keeps the best.

        Args:
            frames: The length of the windows that will be scored.

        Returns:
            A dictionary of attribute values for each try. By default there are none.
        """
        return []

    def tune(self, examples: Iterable[Example]) -> dict[str, Any]:
        """Search for settings in a way that `candidates` cannot hold, and take those with the best `psnr`.

        Args:
            examples: Validation windows, each with its `iq` (time, z, x) and the `reference` (z, x) of its block.

        Returns:
            The settings that were taken, by name. By default there are none.
        """
        return {}

    def calibrate(self, references: Sequence[Tensor]) -> None:
        """Learn from a recording's first blocks, before its later blocks are scored. By default nothing is done.

        Args:
            references: The reference image of each of those first blocks.
        """

    def check_frames(self, frames: int) -> None:
        """Raise `InputError` if the method cannot take a window.

        Args:
            frames: The window's length.
        """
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
        """Reconstruct frames. Calling the reconstructor does this.

        Args:
            iq: Complex (time, z, x) or (batch, time, z, x). For a volume, use `volume`.
            frame_rate_hz: The rate of the frames given, after any stride. Some methods do without it.

        Returns:
            float32 power (z, x) or (batch, z, x), never negative. NumPy in gives NumPy out.
        """
        frames = as_iq(iq)
        if frames.ndim not in (3, 4):
            raise InputError(f"expected IQ (time, z, x) or (batch, time, z, x), found {tuple(frames.shape)}")
        window = self.window(frames if frames.ndim == 4 else frames[None], frame_rate_hz)
        power = self._image(window, frame_rate_hz, isinstance(iq, Tensor))
        return like(power if frames.ndim == 4 else power[0], iq)

    def window(self, iq: Tensor, frame_rate_hz: float | None, any_length: bool = False) -> Window:
        """Check and prepare recorded frames for `power`.

        Validation, scoring, `reconstruct` and the stream all come through here, so they make the same image.

        Args:
            iq: A complex tensor (batch, time, z, x). A pixelwise method also takes (batch, time, z, y, x).
            frame_rate_hz: The rate of the frames given, or None if it is unknown.
            any_length: Do not check the number of frames, for a caller that goes on to resample them.

        Returns:
            The window on the method's device, with the motion undone if the method asks for that.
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
        """Prepare a single window for `power`. NaN and infinity are refused.

        Args:
            window: Complex (time, z, x) or (time, z, y, x).

        Returns:
            The frames, with the tissue's motion undone if `motion_compensation` is set.
        """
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
        """Reconstruct a volume: whole if the method is `pixelwise`, and else plane by plane.

        Args:
            iq: Complex (time, z, y, x).
            frame_rate_hz: The rate of the frames given, after any stride. Some methods do without it.

        Returns:
            float32 power (z, y, x). NumPy in gives NumPy out.
        """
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
    """A `Reconstructor` with weights to train. It keeps its training set's constants, so it works on raw IQ.

    Implement `power` in a subclass, usually between `standardise` and `to_power`. The constructor takes no
    arguments, and leaves the constants neutral until training sets them.

    Example:
        >>> import torch
        >>> import varsfusi
        >>> class Tiny(varsfusi.Network):
        ...     def __init__(self):
        ...         super().__init__()
        ...         self.layer = torch.nn.Conv2d(2, 1, 3, padding=1)
        ...
        ...     def power(self, window):
        ...         spread = self.standardise(window.iq).var(dim=1)  # (batch, z, x, 2)
        ...         return self.to_power(self.layer(spread.movedim(-1, 1))[:, 0])
        >>> image = Tiny()(torch.randn(32, 16, 12, dtype=torch.complex64))
        >>> image.shape, image.requires_grad
        (torch.Size([16, 12]), True)
    """

    uses_statistics = True
    """False for a network that normalises each input by itself."""
    iq_mean: Tensor
    """The training set's mean of the real and of the imaginary part, (2,)."""
    iq_std: Tensor
    """The standard deviation of each of the two parts, (2,)."""
    power_mean: Tensor
    """The mean of the training set's target images."""
    power_std: Tensor
    """The standard deviation of those images."""
    window_duration_s: Tensor
    """How long a training window lasted."""
    clutter_share: Tensor
    """The share of a block's components that counted as tissue in the training set."""

    def __init__(self) -> None:
        super().__init__()
        for name, value in vars(TrainingStatistics((0.0, 0.0), (1.0, 1.0), 0.0, 1.0, 0.064, 0.1)).items():
            self.register_buffer(name, torch.tensor(value))

    @property
    def conditioning(self) -> str:
        """What stands around the network. It is `anchored`, `whitened`, `none` as in its paper, or its `own` steps."""
        return "none" if self.uses_statistics else "own"

    @property
    def bare(self) -> "Network":
        """The network without its conditioning, which is what a weights file stores."""
        return self

    def _own_clutter_share(self) -> Tensor:
        return self.bare.clutter_share

    def set_statistics(self, statistics: TrainingStatistics) -> None:
        """Take over a training set's constants. Training calls this before its first step.

        Args:
            statistics: A value for each of the six constants, from `iq_mean` to `clutter_share`.
        """
        for name, value in vars(statistics).items():
            self.get_buffer(name).copy_(torch.tensor(value))

    def standardise(self, iq: Tensor) -> Tensor:
        """Scale the real and imaginary parts to zero mean and unit variance over the training set.

        Args:
            iq: Complex (batch, time, z, x).

        Returns:
            Real (batch, time, z, x, 2).
        """
        return (torch.view_as_real(iq) - self.iq_mean) / self.iq_std

    def to_power(self, standardised: Tensor) -> Tensor:
        """Undo the standardisation of an output image.

        Args:
            standardised: Images (batch, z, x), on the scale on which the targets have zero mean and unit variance.

        Returns:
            float32 power of the same shape, in the squared units of the IQ.
        """
        return standardised.float() * self.power_std + self.power_mean
