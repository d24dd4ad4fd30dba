"""Images from frames as they arrive."""

import os

import numpy as np

from varsfusi import limits
from varsfusi.doppler.arrays import as_iq, require_finite
from varsfusi.doppler.motion import compensate_motion
from varsfusi.errors import InputError
from varsfusi.flags import TRAINED_OR_32
from varsfusi.kernels import loading
from varsfusi.models.base import Reconstructor
from varsfusi.models.trained_window import trained_window
from varsfusi.models.weights import load_reconstructor
from varsfusi.reconstruction.frozen_frames import warn_of_frozen_frames


class DopplerStream:
    """Make images from frames as they arrive.

    Image n is made of `frames` frames, `stride` apart, from frame `n * hop` on. It does not matter in what portions
    the frames are pushed.

    Args:
        reconstructor: A `Reconstructor`, or a name or path that `load_reconstructor` takes.
        frame_rate_hz: The rate of the frames that are pushed. Some methods do without it.
        frames: Frames per image. By default weights take the window that they were trained on, and a method without
            weights takes 32.
        stride: Take every so many frames. By default the trained window's stride, or 1 if `frames` is given or the
            frames come at the reduced rate already.
        hop: The number of pushed frames from one image to the next. By default `frames * stride`, or the trained
            block's length if the weights chose the stride.
        motion_compensation: Undo each window's tissue motion first, by `compensate_motion`. `rt` and `vars` do that
            by themselves.

    Example:
        >>> import varsfusi
        >>> iq = varsfusi.simulate_recording(shape=(16, 16), block_frames=64)[0]
        >>> stream = varsfusi.DopplerStream("rt", frame_rate_hz=500, frames=32, hop=16)
        >>> len(stream.push(iq[:20]))
        0
        >>> len(stream.push(iq[20:]))  # images are complete after 32, 48 and 64 frames
        3
    """

    def __init__(
        self,
        reconstructor: Reconstructor | str | os.PathLike[str] = "rt",
        *,
        frame_rate_hz: float | None = None,
        frames: int = TRAINED_OR_32,
        stride: int | None = None,
        hop: int | None = None,
        motion_compensation: bool = False,
    ) -> None:
        model = (
            reconstructor if isinstance(reconstructor, Reconstructor) else load_reconstructor(reconstructor)
        )
        if hop is not None and hop < 1:
            raise InputError(f"expected a hop of at least 1 frame, found {hop}")
        if stride is not None and stride < 1:
            raise InputError(f"expected a stride of at least 1 frame, found {stride}")
        if model.needs_frame_rate and frame_rate_hz is None:
            raise InputError("this method needs the frame rate", "Pass frame_rate_hz.")
        limits.check_frame_rate(frame_rate_hz)
        if frames is TRAINED_OR_32 and (window := trained_window(model, frame_rate_hz, stride=stride)):
            frames = window.frames
            stride = window.stride
            hop = hop or window.block_frames
        model.check_frames(frames)
        self.reconstructor = model
        self.frame_rate_hz = frame_rate_hz
        self.frames = int(frames)
        self.stride = stride or 1
        self.hop = hop or self.frames * self.stride
        self.motion_compensation = motion_compensation
        if model.device.type == "cpu":
            loading.ready()  # now, and not at the first image
        self._has_warned = False
        self.reset()

    def reset(self) -> None:
        """Forget the frames so far. Call it at a gap in acquisition, so that no image spans the gap."""
        self._window: np.ndarray | None = None
        self._held = 0  # below zero while a hop longer than the window skips frames

    def push(self, iq: np.ndarray) -> list[np.ndarray]:
        """Take the next frames. Bad frames raise `InputError`, and leave the stream as it was.

        Args:
            iq: One complex frame (z, x), or several (time, z, x). They are copied, so the buffer may be used again.

        Returns:
            The images (z, x) that these frames complete, oldest first. There may be none.
        """
        if np.ndim(iq) == 3 and len(iq) == 0:
            return []
        checked = as_iq(iq)
        checked = checked[None] if checked.ndim == 2 else checked
        if checked.ndim != 3 or (self._window is not None and checked.shape[1:] != self._window.shape[1:]):
            expected = "(z, x)" if self._window is None else self._window.shape[1:]
            raise InputError(f"expected frames of shape {expected}, found {tuple(iq.shape)}")
        require_finite(checked.sum())
        new = checked.cpu().numpy()
        images = []
        span = (self.frames - 1) * self.stride + 1
        if self._window is None:
            self._window = np.empty((span, *new.shape[1:]), new.dtype)
        while len(new):
            count = min(len(new), -self._held if self._held < 0 else span - self._held)
            if self._held >= 0:
                self._window[self._held : self._held + count] = new[:count]
            self._held = self._held + count
            new = new[count:]
            if self._held == span:
                images.append(self._image(np.ascontiguousarray(self._window[:: self.stride])))
                self._held -= self.hop
                self._window[: max(0, self._held)] = self._window[self.hop :]
        return images

    def _image(self, window: np.ndarray) -> np.ndarray:
        self._has_warned = self._has_warned or warn_of_frozen_frames(window, "of the stream")
        if self.motion_compensation and not self.reconstructor.motion_compensation:
            window = compensate_motion(window)
        rate = None if self.frame_rate_hz is None else self.frame_rate_hz / self.stride
        return self.reconstructor(window, rate)
