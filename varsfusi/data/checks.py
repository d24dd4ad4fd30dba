"""Warn of data that a run cannot learn from, before it has spent hours on them."""

import warnings

import numpy as np

from varsfusi.data.given import check_fit
from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source, spread
from varsfusi.data.splits import Splits
from varsfusi.errors import first_few

_GAIN_SPREAD_DB = 10.0
_CHECKED_RECORDINGS = 40


def _some(sources: list[Source]) -> list[Source]:
    """One source of each recording, or of enough of them."""
    distinct = list({id(source.recording): source for source in sources}.values())
    return [distinct[number] for number in spread(len(distinct), _CHECKED_RECORDINGS)]


def check_given_images(sources: list[Source]) -> None:
    for source in _some(sources):
        if source.given is not None:
            check_fit(source.recording, source.given, source.blocks)


def warn_of_short_blocks(sources: list[Source], sampling: Sampling, share: float = 0.75) -> None:
    """Warn of blocks of which the window takes at least this `share`."""
    short = [
        source.recording
        for source in sources
        if source.given is None and sampling.frames >= share * source.recording.block_frames
    ]
    if short:
        warnings.warn(
            f"The window has {sampling.frames} of the {short[0].block_frames} frames of a block of {short[0].name}. "
            "So the reference is all but the SVD of the input itself: a network can only learn to copy that, and "
            "SVD wins every score. Use longer blocks or fewer sampling.frames, or give Doppler images of longer "
            "blocks as targets.",
            stacklevel=1,
        )


def warn_of_unlike_gains(sources: list[Source]) -> None:
    """Warn if recordings differ in gain: the literal recipe standardises all by the same constants."""
    levels_db = {}
    for source in _some([source for source in sources if source.recording.format != "simulation"]):
        frames = source.frames(source.blocks[0], slice(4))
        if (power := np.mean(np.abs(frames).astype(float) ** 2)) > 0:
            levels_db[source.recording.name] = 10 * np.log10(power)
    ranked = sorted(levels_db, key=levels_db.__getitem__)
    if ranked and (apart_db := levels_db[ranked[-1]] - levels_db[ranked[0]]) > _GAIN_SPREAD_DB:
        warnings.warn(
            f"The recordings differ in gain: {ranked[-1]} is {apart_db:.0f} dB stronger than {ranked[0]}. The "
            "paper's literal recipe scales them all alike, so it learns from the strongest alone. Bring them to "
            "one gain, or train with conditioning=anchored, which gain does not affect.",
            stacklevel=1,
        )


def warn_of_copies(splits: Splits) -> None:
    trained = {source.content(index).digest for source in splits.train for index in source.blocks}
    copies = [
        source.recording.name
        for source in splits.validation
        if any(source.content(index).digest in trained for index in source.blocks)
    ]
    if copies:
        warnings.warn(
            f"Validation blocks of {first_few(copies)} are copies of training blocks, so the validation scores "
            "flatter. Remove the copies.",
            stacklevel=1,
        )
