"""`varsfusi prepare`: choose each recording's clutter rank, and store it with its reference images."""

import logging
import warnings
from pathlib import Path

from varsfusi.data.filters import FilterChoice
from varsfusi.data.given import given_images
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import InputError, blame, first_few
from varsfusi.io.preparing import write_store
from varsfusi.io.recording import Recording
from varsfusi.reconstruction.plan import block_filter, or_the_stores
from varsfusi.reporting.progress import Ticker

logger = logging.getLogger(__name__)


def _warn_of_given_images(recordings: list[Recording]) -> None:
    left_behind = []
    for recording in recordings:
        try:
            if (images := given_images(recording)) is not None:
                left_behind.append(f"{recording.name} ({images.origin})")
        except InputError as error:  # a store needs none of them, so a misfit does not stop it
            left_behind.append(f"{recording.name} ({error.cause})")
    if left_behind:
        warnings.warn(
            f"The store holds computed references, and leaves out the Doppler images given with "
            f"{first_few(left_behind, 3)}. To train on those, give the original files as data.root.",
            stacklevel=2,
        )


def prepare_store(
    recordings: list[Recording],
    output: Path,
    clutter_rank: int | str | None,
    motion_compensation: bool,
    skip_bad_blocks: bool,
    overwrite: bool,
    choice: FilterChoice | None = None,
) -> None:
    filters: dict[str, ClutterFilter] = {}
    for recording in recordings:
        if recording.name in filters:
            remedy = "Give the folder that holds them both."
            raise InputError(f"is a second recording named {recording.name!r}", remedy, recording.path)
        with blame(recording.path):
            chosen = block_filter(
                recording,
                or_the_stores(choice or FilterChoice(), recording),
                clutter_rank,
                motion_compensation,
            )
        filters[recording.name] = chosen
        rank = chosen.rank(recording.block_frames)
        logger.info(
            f"{recording.name}: {len(recording)} block(s) of shape {recording.block_shape}, clutter rank {rank}"
        )
        if not chosen.is_plain:
            logger.info(f"Clutter filter: {chosen.describe()}")
        for assumption in recording.assumptions:
            logger.info(f"Assumed: {assumption}")
    _warn_of_given_images(recordings)
    skipped = write_store(
        output,
        recordings,
        list(filters.values()),
        overwrite=overwrite,
        skip_bad_blocks=skip_bad_blocks,
        progress=Ticker("block", sum(map(len, recordings))),
    )
    for error in skipped:
        logger.info(f"Skipped: {error.path}: {error.cause}")
