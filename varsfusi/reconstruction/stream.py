"""Images from frames as they arrive."""

import os

import numpy as np

from varsfusi.doppler.arrays import as_iq, require_finite
from varsfusi.doppler.motion import compensate_motion
from varsfusi.errors import InputError
from varsfusi.models.base import Reconstructor
from varsfusi.models.weights import load_reconstructor


class DopplerStream:
    """Image n is the reconstruction of frames `n * hop` to `n * hop + frames`, however they were pushed.

    Args:
        reconstructor: A reconstructor, or what `load_reconstructor` takes.
        frames: Frames per image.
        hop: Frames from one image to the next; `frames` by default.
        motion_compensation: Undo each window's tissue motion first, by `compensate_motion`. `rt` and `vars`
            do that by themselves.
    """

    def __init__(
        self,
        reconstructor: Reconstructor | str | os.PathLike[str] = "rt",
        *,
        frame_rate_hz: float | None = None,
        frames: int = 32,
        hop: int | None = None,
        motion_compensation: bool = False,
    ) -> None:
        model = (
            reconstructor if isinstance(reconstructor, Reconstructor) else load_reconstructor(reconstructor)
        )
        model.check_frames(frames)
        if hop is not None and hop < 1:
            raise InputError(f"expected a hop of at least 1 frame, found {hop}")
        if model.needs_frame_rate and frame_rate_hz is None:
            raise InputError("this method needs the frame rate", "Pass frame_rate_hz.")
        self.reconstructor, self.frame_rate_hz, self.frames, self.hop = (
            model,
            frame_rate_hz,
            frames,
            hop or frames,
        )
        self.motion_compensation = motion_compensation
        self.reset()

    def reset(self) -> None:
        """Forget the frames so far. Call it at a gap in acquisition, so that no image spans the gap."""
        self._window: np.ndarray | None = None
        self._held = 0  # below zero while a hop longer than the window skips frames

    def push(self, iq: np.ndarray) -> list[np.ndarray]:
        """Take one frame (z, x) or several (time, z, x); return the images that they complete.

        The frames are copied. Bad frames raise and leave the stream as it was.
        """
        if np.ndim(iq) == 3 and len(iq) == 0:
            return []
        checked = as_iq(iq)
        checked = checked[None] if checked.ndim == 2 else checked
        if checked.ndim != 3 or (self._window is not None and checked.shape[1:] != self._window.shape[1:]):
            expected = "(z, x)" if self._window is None else self._window.shape[1:]
            raise InputError(f"expected frames of shape {expected}, found {tuple(iq.shape)}")
        require_finite(checked.sum())
        new, images = checked.cpu().numpy(), []
        if self._window is None:
            self._window = np.empty((self.frames, *new.shape[1:]), new.dtype)
        while len(new):
            count = min(len(new), -self._held if self._held < 0 else self.frames - self._held)
            if self._held >= 0:
                self._window[self._held : self._held + count] = new[:count]
            self._held, new = self._held + count, new[count:]
            if self._held == self.frames:
                wanted = self.motion_compensation and not self.reconstructor.motion_compensation
                window = compensate_motion(self._window) if wanted else self._window
                images.append(self.reconstructor(window, self.frame_rate_hz))
                self._held -= self.hop
                self._window[: max(0, self._held)] = self._window[self.hop :]
        return images
