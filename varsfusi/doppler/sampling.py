"""Which K of a block's T frames a method gets to see."""

from varsfusi.errors import InputError


def select_frames(block_frames: int, frames: int, stride: int = 1, start: int = 0) -> slice:
    """The slice of `frames` frames, `stride` apart, from `start`; it must fit in the block."""
    if frames < 1 or stride < 1 or start < 0:
        raise InputError(
            f"expected frames and stride from 1 and a start from 0, found {frames}, {stride} and {start}"
        )
    stop = start + (frames - 1) * stride + 1
    if stop > block_frames:
        raise InputError(
            f"too few frames: {frames} frames at stride {stride} need a block of {stop}, "
            f"found {block_frames}",
            "Ask for fewer frames or a smaller stride, and check which axis is time.",
        )
    return slice(start, stop, stride)


def reduced_time(block_frames: int, frames: int, start: int = 0) -> slice:
    """Choose consecutive frames of a block: a shorter acquisition at the full frame rate.

    Args:
        block_frames: The number of frames in the block.
        frames: The number of frames to take. They must fit in the block.
        start: The first frame to take, counted from 0.

    Returns:
        A slice for the block's time axis.

    Example:
        >>> import varsfusi
        >>> varsfusi.reduced_time(300, 32)
        slice(0, 32, 1)
    """
    return select_frames(block_frames, frames, 1, start)


def reduced_sampling(block_frames: int, frames: int, start: int = 0) -> slice:
    """Choose frames that are spread over a block: its full duration at a lower frame rate.

    Args:
        block_frames: The number of frames in the block.
        frames: The number of frames to take. They lie `block_frames // frames` apart.
        start: The first frame to take, counted from 0. The last must still lie in the block.

    Returns:
        A slice for the block's time axis. Divide the frame rate by its `step`.

    Example:
        >>> import varsfusi
        >>> varsfusi.reduced_sampling(300, 32)
        slice(0, 280, 9)
    """
    return select_frames(block_frames, frames, spread_stride(block_frames, frames), start)


def spread_stride(block_frames: int, frames: int) -> int:
    """`floor(T / K)`, the stride that spreads K frames over a block."""
    return max(1, block_frames // max(1, frames))


def usual_rank(frames: int) -> int:
    """The components that a reference removes if nobody says: a tenth of them."""
    return max(1, frames // 10)


def scaled_rank(clutter_share: float, frames: int) -> int:
    """`floor(th * K / T)` for `clutter_share = th / T`: the rank for K frames that matches a block's."""
    return min(int(clutter_share * frames + 1e-4), frames - 1)  # the margin absorbs rounding in th / T
