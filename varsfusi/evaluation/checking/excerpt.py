"""The few blocks of a recording that are checked, and the filter that makes their references."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from varsfusi.data.contents import SeenBlocks
from varsfusi.data.sources import Source
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import BadBlockError, InputError
from varsfusi.io.recording import Recording
from varsfusi.reconstruction import agreement
from varsfusi.reporting.words import counted

SCORED_BLOCKS = 6
_TUNING_BLOCKS = 2
_MOST_TRIED = 200
_LONGEST_BLOCK = 1000  # frames; a longer one is a continuous recording
_MOST_FRAME_PIXELS = 512 * 512
_SUDDEN_MOVEMENT = 1.5  # times the usual power of a reference
_SPOILT_BY_MOTION_DB = 1.5


@dataclass
class Excerpt:
    """Neighbouring blocks: between distant ones the brain drifts, which would pass for every method's noise."""

    scored: Source
    tuning: Source
    """The blocks on which the SVDs choose their settings."""
    places: list[int]
    """The recording's block that each scored one comes from."""
    motion_undone_by_us: bool = False
    """Whether the references undo motion, although the user's filter does not."""
    was_learnt_from: bool = False
    """Whether the weights have learnt from blocks of this recording."""
    notes: list[str] = field(default_factory=list)


def piece_frames(recording: Recording, filter_frames: int | None) -> int:
    """The length of the blocks that are checked. A continuous recording is cut into blocks of a usual length."""
    if recording.block_frames <= _LONGEST_BLOCK:
        return recording.block_frames
    return min(recording.block_frames, max(agreement.MOST_FRAMES, filter_frames or 0))


def in_pieces(recording: Recording, frames: int) -> Recording:
    """The recording as blocks of this many `frames`. It hides that a simulation knows its blood."""
    per_block = recording.block_frames // frames

    def read(index: int, wanted: slice) -> np.ndarray:
        block, piece = divmod(index, per_block)
        taken = range(piece * frames, (piece + 1) * frames)[wanted]
        return recording.read(block, slice(taken.start, taken.stop, taken.step))

    return Recording(
        read, len(recording) * per_block, (frames, *recording.image_shape), recording.acquisition
    )


def _middle_plane(volumes: Recording, settings: ClutterFilter) -> tuple[Recording, ClutterFilter]:
    frames, depth, planes, width = volumes.block_shape
    plane = Recording(
        lambda index, wanted: volumes.read(index, wanted)[:, :, planes // 2],
        len(volumes),
        (frames, depth, width),
        volumes.acquisition,
    )
    if settings.inside is None:
        return plane, settings
    return plane, replace(settings, mask=settings.inside[:, planes // 2])


def _candidates(count: int) -> Iterator[int]:
    """From the middle of the recording to its end, and then back from the middle."""
    first = max(0, (count - SCORED_BLOCKS - _TUNING_BLOCKS) // 2)
    yield from range(first, count)
    yield from reversed(range(first))


def _references(
    pieces: Recording, settings: ClutterFilter, whole: Recording, seen: SeenBlocks
) -> dict[int, np.ndarray]:
    """The reference images of the first sound blocks that no weights have learnt from."""
    references: dict[int, np.ndarray] = {}
    per_block = len(pieces) // len(whole)
    error = None
    for index in islice(_candidates(len(pieces)), _MOST_TRIED):
        try:
            if seen.among(whole, [index // per_block]):
                continue
            reference = settings.power(pieces[index], pieces.acquisition.frame_rate_hz)
        except BadBlockError as damaged:
            error = damaged
            continue
        if reference.any():
            references[index] = reference
        if len(references) == SCORED_BLOCKS + _TUNING_BLOCKS:
            break
    if references:
        return dict(sorted(references.items()))
    raise error or InputError(
        "has no block to check: each is blank, or the weights have learnt from it",
        "Check them on another recording.",
    )


def _motion_db(pieces: Recording, references: dict[int, np.ndarray], settings: ClutterFilter) -> float:
    """How far motion moves the usual reference: its distance from the same filter's with motion undone."""
    steady = replace(settings, motion_compensation=True)
    agreements = [
        agreement.compare(reference, steady.power(pieces[index], pieces.acquisition.frame_rate_hz))
        for index, reference in islice(references.items(), 3)
    ]
    typical = agreement.typical(agreements)
    return typical.difference_db if typical.level_db > 0 else 0.0


def _without_sudden_movements(references: dict[int, np.ndarray]) -> list[int]:
    powers = {index: reference.mean(dtype=float) for index, reference in references.items()}
    usual = np.median(list(powers.values()))
    return [index for index, power in powers.items() if power <= _SUDDEN_MOVEMENT * usual]


def _source(pieces: Recording, blocks: list[int], settings: ClutterFilter) -> Source:
    rank = settings.rank(pieces.block_frames)
    return Source(
        pieces,
        blocks,
        animal="",
        clutter_rank=rank,
        guidance_rank=rank,
        motion_compensation=settings.motion_compensation,
        lab_filter=settings,
    )


def take_excerpt(recording: Recording, frames: int, settings: ClutterFilter, seen: SeenBlocks) -> Excerpt:
    """Blocks of so many `frames`, with references by `settings`. The `seen` ones are passed over."""
    pieces = in_pieces(recording, frames)
    notes = []
    per_block = len(pieces) // len(recording)
    if frames < recording.block_frames:
        notes.append(f"The recording was cut into blocks of {frames} frames.")
    if len(recording.image_shape) == 3:
        pieces, settings = _middle_plane(pieces, settings)
        notes.append("Of the volume, only the middle plane was checked.")
    if np.prod(pieces.image_shape) > _MOST_FRAME_PIXELS:
        raise InputError(
            f"its planes of {pieces.image_shape} pixels are above the check's limit of 512 x 512",
            "Check a part of the field, and see that --axes is right.",
        )
    references = _references(pieces, settings, recording, seen)
    motion_db = 0.0 if settings.motion_compensation else _motion_db(pieces, references, settings)
    if is_spoilt := motion_db > _SPOILT_BY_MOTION_DB:
        settings = replace(settings, motion_compensation=True)
        references = _references(pieces, settings, recording, seen)
        notes.append(
            f"Tissue's motion spoils your filter's own images, by {motion_db:.1f} dB. "
            "So the reference is your filter with the motion undone first."
        )
    calm = _without_sudden_movements(references)
    if left_out := len(references) - len(calm):
        notes.append(f"Left out for a sudden movement: {counted(left_out, 'block')}.")
    # The scatter between blocks needs two of them, and takes them before the SVDs' tuning does.
    tuning_count = min(_TUNING_BLOCKS, max(0, (len(calm) - 1) // 2))
    tuning, scored = calm[:tuning_count], calm[tuning_count:]
    if not tuning:
        notes.append("There are so few blocks that the SVDs were tuned on those that they are scored on.")
    if len(scored) < 2:
        notes.append("Sensitivity needs two blocks or more, so it is left empty.")
    elif len(scored) < SCORED_BLOCKS - 2:
        notes.append(f"From only {len(scored)} blocks, sensitivity is uncertain.")
    return Excerpt(
        scored=_source(pieces, scored, settings),
        tuning=_source(pieces, tuning or scored, settings),
        places=[index // per_block for index in scored],
        motion_undone_by_us=is_spoilt,
        was_learnt_from=bool(seen.among(recording, [0])),  # fine-tuning takes the first blocks
        notes=notes,
    )
