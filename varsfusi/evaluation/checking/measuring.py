"""Score methods over frame counts and strides: by their picture, and by responses that are planted in the blood."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source
from varsfusi.doppler import squares
from varsfusi.doppler.psnr import psnr
from varsfusi.doppler.sampling import select_frames, spread_stride
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.planting import Block, hosts
from varsfusi.evaluation.response import square_scores
from varsfusi.reconstruction import agreement

REFERENCE = "reference"
TUNED_SVDS = ("svd_tuned", "svd_tuned_compensated")
FRAME_COUNTS = (8, 16, 32, 64, 128)
JUDGED_PX = 3
"""The side of the responses by which sensitivity is told."""
_PLANTED_BLOCKS = 3


class Frames(NamedTuple):
    """Those of a block that make an image."""

    frames: int
    stride: int


class Case(NamedTuple):
    method: str
    frames: int
    stride: int


@dataclass
class _Images:
    """What one case made of the blocks."""

    rests: list[np.ndarray] = field(default_factory=list)
    planted: dict[int, list[tuple[np.ndarray, np.ndarray]]] = field(default_factory=lambda: defaultdict(list))
    """By the squares' side: each block's image at rest, and with them."""


class Measured(NamedTuple):
    table: pd.DataFrame
    """A row per case, with the reference's first."""
    examples: dict[Case, np.ndarray]
    """Each case's image of the first block."""
    responses: int
    """How many of the judged size were planted."""


def usual_windows(block_frames: int) -> list[Frames]:
    """Each frame count that saves at least half of a block: in a row, and spread over it."""
    counts = [count for count in FRAME_COUNTS if count <= block_frames // 2]
    return [Frames(count, stride) for count in counts for stride in (1, spread_stride(block_frames, count))]


def _was_trained_on(method: Method, frames: int) -> bool:
    fewest, most = method.model.provenance.get("training", {}).get("frames", (frames, frames))
    return fewest <= frames <= most


def cases_of(methods: Sequence[Method], windows: Sequence[Frames], asked: Case | None) -> list[Case]:
    """Each method at the windows that it takes. A bundled model keeps to the frame counts that it was trained on."""
    cases = []
    for method in methods:
        for window in windows:
            case = Case(method.label, *window)
            is_wanted = case == asked or method.is_users_own or _was_trained_on(method, window.frames)
            if is_wanted and method.refusal(window.frames) is None:
                cases.append(case)
    return cases


def _ready(method: Method, case: Case, tuning: Source) -> Method:
    if not method.is_tuned:
        return method
    own = replace(method, model=deepcopy(method.model))
    own.tune([tuning], Sampling("reduced_time", case.frames, case.stride), len(tuning.blocks))
    return own


def _picture_scores(images: _Images, reference: _Images) -> dict[str, float]:
    """The median over blocks leaves little of the speckle, and so shows what a method always gets wrong."""
    usual = agreement.compare(np.median(images.rests, axis=0), np.median(reference.rests, axis=0))
    each = [psnr(right, image) for right, image in zip(reference.rests, images.rests, strict=True)]
    return {"psnr": float(np.mean(each)), "difference_db": usual.difference_db, "level_db": usual.level_db}


def _row(images: _Images, reference: _Images, layouts: dict[int, list[np.ndarray]]) -> dict[str, float]:
    scores = _picture_scores(images, reference)
    rests = np.array(images.rests) if len(images.rests) > 1 else None
    for size, own in layouts.items():
        scores |= square_scores(size, images.planted[size], reference.planted[size], own, rests)
    return scores


def step_count(cases: Sequence[Case], blocks: int) -> int:
    """How often `measure` reports its progress."""
    return len(cases) + blocks + min(blocks, _PLANTED_BLOCKS) * len(squares.SIZES_PX)


def measure(
    methods: Sequence[Method],
    cases: Sequence[Case],
    scored: Source,
    tuning: Source,
    progress: Callable[[], object] = lambda: None,
) -> Measured:
    """Every case on the same blocks, with the same responses."""
    block_frames = scored.recording.block_frames
    rng = np.random.default_rng(0)
    by_label = {method.label: method for method in methods}
    ready = {}
    for case in cases:
        ready[case] = _ready(by_label[case.method], case, tuning)
        progress()
    whole = Case(REFERENCE, block_frames, 1)
    made = {case: _Images() for case in (whole, *cases)}
    layouts: dict[int, list[np.ndarray]] = {size: [] for size in squares.SIZES_PX}

    def images_of(block: Block) -> dict[Case, np.ndarray]:
        iq, reference = block
        images = {whole: reference}
        for case, method in ready.items():
            images[case] = method.image(scored, iq, select_frames(block_frames, case.frames, case.stride))
        progress()
        return images

    for number, host in enumerate(hosts(scored, len(scored.blocks))):
        rests = images_of(host.at_rest)
        for case, image in rests.items():
            made[case].rests.append(image)
        for size in squares.SIZES_PX if number < _PLANTED_BLOCKS else ():
            labels = squares.square_labels(host.brain, size, rng)
            layouts[size].append(labels)
            for case, image in images_of(host.with_more_blood(squares.CHANGE * (labels > 0))).items():
                made[case].planted[size].append((rests[case], image))

    rows: list[dict[str, Any]] = []
    for case, images in made.items():
        note = ready[case].note(case.frames) if case in ready else ""
        rows.append(case._asdict() | _row(images, made[whole], layouts) | {"note": note})
    table = pd.DataFrame(rows)
    table.loc[0, ["psnr", "difference_db", "level_db"]] = np.nan  # the reference is not compared with itself
    dprimes = table[f"dprime_{JUDGED_PX}px"]
    table.insert(3, "sensitivity_kept", dprimes / dprimes[0] if dprimes[0] > 0 else np.nan)
    examples = {case: images.rests[0] for case, images in made.items()}
    return Measured(table, examples, sum(int(labels.max()) for labels in layouts[JUDGED_PX]))
