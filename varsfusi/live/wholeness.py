"""Tell a whole block from one whose space is reserved, and still partly zeros."""

import zlib

import numpy as np

from varsfusi.errors import BadBlockError

_SAMPLED_PIXELS = 64
_CHANCE_ZEROS = 16
BLANK = "is blank in part, as if it was not written to its end"


class BlankError(BadBlockError):
    """A block has zeros where values are to come."""


def fingerprint(last_frame: np.ndarray) -> int:
    """Whichever axis a file has first, the values that are written last belong to the last frame."""
    return zlib.crc32(np.ascontiguousarray(last_frame).data)


def _lacks_values(frame: np.ndarray, model: np.ndarray) -> bool:
    """Pixels outside the field of view are zero in both. Integer IQ has zeros by chance, as many in each."""
    is_set, should_be = frame.view(np.float32) != 0, model.view(np.float32) != 0
    return bool(np.sum(should_be & ~is_set) > 2 * np.sum(is_set & ~should_be) + _CHANCE_ZEROS)


def check_last_frame(frame: np.ndarray, earlier: np.ndarray | None) -> None:
    """The quick test. `earlier` is a frame of a whole block."""
    if not frame.imag.any() or (earlier is not None and _lacks_values(frame, earlier)):
        raise BlankError(BLANK)


def check_frames(iq: np.ndarray, last_frame: np.ndarray) -> None:
    """Refuse a block with blank frames.

    That catches frames that are written out of order, and an unfinished first block, which has no forerunner.
    """
    pixels = iq.reshape(len(iq), -1)
    suspects = np.flatnonzero(~pixels[:, :: 1 + pixels.shape[1] // _SAMPLED_PIXELS].any(1))
    if not all(pixels[frame].any() for frame in suspects) or _lacks_values(last_frame, iq[0]):
        raise BlankError(BLANK)
