"""How much of a response of one pixel a network keeps, measured in the recording's own first block."""

import logging

import numpy as np

from varsfusi.doppler import squares
from varsfusi.doppler.blood import added_blood, estimate_blood, moving_with
from varsfusi.doppler.clutter import power_doppler
from varsfusi.doppler.sampling import select_frames, usual_rank
from varsfusi.errors import BadBlockError
from varsfusi.reconstruction.agreement import FEWEST_FRAMES, MOST_FRAMES
from varsfusi.reconstruction.plan import Plan

logger = logging.getLogger(__name__)

_FEWEST_SQUARES = 4
_MOST_GAIN = 3  # beyond it the images are not Doppler images, which the agreement check says


def small_response_gain(plan: Plan, block: int) -> float | None:
    """The `gain_1px` of docs/scores.md, for the block's first window. None if the block is too small to tell."""
    window = select_frames(plan.recording.block_frames, plan.frames, plan.stride or 1)
    try:
        rest = plan.recording.read(block, slice(max(MOST_FRAMES, window.stop)))
    except BadBlockError:  # in frames that no image took
        return None
    if len(rest) < FEWEST_FRAMES:
        return None
    if rest.ndim == 4:
        rest = np.ascontiguousarray(rest[:, :, rest.shape[2] // 2])
    steady = plan.prepared(rest)
    blood = estimate_blood(steady)
    labels = squares.square_labels(blood.brain, 1, np.random.default_rng(0))
    if labels.max() < _FEWEST_SQUARES:
        return None
    added = added_blood(blood.alone, squares.CHANGE * (labels > 0))
    references = [power_doppler(iq, usual_rank(len(iq))) for iq in (steady, steady + added)]
    images = [plan.image(iq[window]) for iq in (rest, moving_with(added, rest, steady))]
    planted, found = (
        squares.relative_changes(pair[0], pair[1], labels).mean() for pair in (references, images)
    )
    if not (planted > 0 and abs(found) < _MOST_GAIN * planted):
        return None
    logger.info(
        f"The images keep {found / planted:.0%} of what the block's SVD image shows of a one-pixel response."
    )
    return round(float(found / planted), 2)
