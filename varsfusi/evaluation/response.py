"""Does a reconstruction keep a brain's response, and does it invent one?

Each block is reconstructed at rest, with a wide response, and with one other: squares of 1, 3 or 10 pixels, or faster
blood. All have the same noise. docs/scores.md defines the scores.
"""

import logging
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain, cycle
from typing import Any

import numpy as np
from scipy import ndimage, stats

from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source
from varsfusi.doppler import squares
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.planting import Block, hosts
from varsfusi.simulation.tasks import disk_regions

logger = logging.getLogger(__name__)

CHANGES = (0.05, 0.10, 0.20)
GAINS = tuple(f"gain_{round(100 * change)}" for change in CHANGES)
SPEED_CHANGE = 0.15
RESPONSE_METRICS: tuple[str, ...] = (
    *("response_gain", *GAINS, "false_activation", "response_t"),
    *(f"{score}_{size}px" for score in ("gain", "dprime") for size in squares.SIZES_PX),
    "gain_speed",
)
_ALPHA = 0.001
_MARGIN_PX = 3
_FEWEST_BLOCKS = 4
_ENOUGH_BLOCKS = 8
_STRIPS = 16
_MOST_SPEED_ERROR = 0.3  # a gain with a larger standard error is left empty
_SPEED = "speed"

Pair = tuple[np.ndarray, np.ndarray]
"""A block's image at rest, and with a response."""


@dataclass
class _Images:
    """What one method, or the reference, made of a recording's planted blocks."""

    discs: list[Pair] = field(default_factory=list)
    """Each block at rest, and with the wide response."""
    others: dict[int | str, list[Pair]] = field(default_factory=lambda: defaultdict(list))
    """The same for the blocks that had squares of each size, and for those with faster blood."""


def _through_planes(mask: np.ndarray, image_shape: tuple[int, ...]) -> np.ndarray:
    """A mask (..., z, x) for images that may be volumes."""
    return mask if len(image_shape) == 2 else np.repeat(mask[..., None, :], image_shape[1], -2)


def _false_activation(images: np.ndarray, outside: np.ndarray) -> float:
    """Mean over the two ways to take half of the blocks at rest and the other half with the response."""
    if len(images) < _FEWEST_BLOCKS or not outside.any():
        return np.nan
    halves = np.array_split(images[:, :, outside].astype(float), 2)
    with warnings.catch_warnings(
        action="ignore", category=RuntimeWarning
    ):  # constant pixels give NaN: not found
        tests = [
            stats.ttest_ind(one[:, 0], other[:, 1], equal_var=False) for one, other in (halves, halves[::-1])
        ]
    return float(np.mean([test.pvalue < _ALPHA for test in tests]))


def _response_t(images: np.ndarray, regions: np.ndarray, image_s: float) -> float:
    if len(images) < _FEWEST_BLOCKS:
        return np.nan
    rest, active = np.array([images[:, :, region].mean(-1, dtype=float) for region in regions]).T.swapaxes(
        1, 2
    )
    response = (active - rest).mean(1) * 0.1 / np.array(CHANGES)
    scatter = rest.std(1, ddof=1)
    if not (scatter > 1e-6 * rest.mean(1)).all():  # a method that ignores its input
        return 0.0
    return float(np.mean(response / scatter) * np.sqrt(0.25 / image_s))


def _disc_changes(images: _Images, discs: np.ndarray) -> np.ndarray:
    rest, active = np.array(
        [np.array(images.discs)[:, :, disc].sum(axis=(0, 2), dtype=float) for disc in discs]
    ).T
    return np.divide(active - rest, rest, out=np.zeros_like(rest), where=rest > 0)


def _disc_scores(images: _Images, reference: _Images, discs: np.ndarray, image_s: float) -> dict[str, float]:
    truth = _disc_changes(reference, discs)
    gains = _disc_changes(images, discs) / np.where(truth != 0, truth, np.nan)
    outside = ndimage.distance_transform_edt(~discs.any(0)) > _MARGIN_PX
    return {
        "response_gain": gains.mean(),
        **dict(zip(GAINS, gains, strict=True)),
        "false_activation": _false_activation(np.array(images.discs), outside),
        "response_t": _response_t(np.array(images.discs), discs, image_s),
    }


def square_scores(
    size: int,
    pairs: list[Pair],
    reference_pairs: list[Pair],
    layouts: list[np.ndarray],
    rests: np.ndarray | None,
) -> dict[str, float]:
    """The gain and d' of squares of one `size`.

    Args:
        pairs, reference_pairs: A method's and the reference's images of each block in which `layouts` were planted.
        rests: The method's images of all blocks at rest. Without them, d' is NaN.
    """

    def mean_change(images: list[Pair]) -> float:
        planted = zip(images, layouts, strict=True)
        return np.concatenate([squares.relative_changes(*pair, labels) for pair, labels in planted]).mean()

    gain = dprime = np.nan
    if any(labels.any() for labels in layouts) and (truth := mean_change(reference_pairs)) > 0:
        gain = mean_change(pairs) / truth
        if rests is not None:
            scatter = np.concatenate([squares.relative_scatters(rests, labels) for labels in layouts]).mean()
            dprime = gain * truth / scatter if scatter > 1e-6 else 0.0  # else the method ignores its input
    return {f"gain_{size}px": gain, f"dprime_{size}px": dprime}


def _speed_gain(images: _Images, reference: _Images, brain: np.ndarray) -> float:
    """Faster blood changes the speckle too, so pixels are summed before the ratio, each over its usual power."""
    if not images.others[_SPEED]:
        return np.nan
    usual = np.mean([rest for rest, _ in reference.discs], axis=0, dtype=float)
    counted = brain & (usual > 0)

    def change_and_error(of: _Images) -> tuple[float, float]:
        """The error is from the scatter between strips of the image."""
        slower, faster = (np.array(of.others[_SPEED])[:, :, counted] / usual[counted]).sum(axis=0)
        if not slower.sum() > 0:
            return 0.0, 0.0
        change = faster.sum() / slower.sum() - 1
        strips = [strip.sum() for strip in np.array_split(faster - (1 + change) * slower, _STRIPS)]
        return change, np.std(strips, ddof=1) * np.sqrt(_STRIPS) / slower.sum()

    found, error = change_and_error(images)
    truth, truths_error = change_and_error(reference)
    return found / truth if np.hypot(error, truths_error) < _MOST_SPEED_ERROR * truth else np.nan


def response_rows(
    methods: list[Method], source: Source, sampling: Sampling, blocks: int, seed: int = 0
) -> list[dict[str, Any]]:
    """One row per method for one recording."""
    shape = source.recording.image_shape
    rng = np.random.default_rng(seed)
    windows = {method.label: method.sampling or sampling for method in methods}
    frames = {label: window.select(source.recording.block_frames) for label, window in windows.items()}
    reference = _Images()
    made = {method.label: _Images() for method in methods}

    def images_of(block: Block) -> list[np.ndarray]:
        iq, reference_image = block
        return [reference_image, *(method.image(source, iq, frames[method.label]) for method in methods)]

    later = hosts(source, blocks)
    brain = (first := next(later)).brain
    discs = _through_planes(disk_regions(brain, len(CHANGES), 0.11 * max(brain.shape), rng), shape)
    wide = np.max([size * disc for size, disc in zip(CHANGES, discs, strict=True)], axis=0)
    layouts: dict[int, list[np.ndarray]] = {size: [] for size in squares.SIZES_PX}
    kinds: list[int | str] = [*squares.SIZES_PX, _SPEED]
    for host, kind in zip(chain([first], later), cycle(kinds), strict=False):
        resting = host.at_rest
        rest = images_of(resting)
        in_discs = images_of(host.with_more_blood(wide))
        if isinstance(kind, int):
            layouts[kind].append(labels := squares.square_labels(brain, kind, rng))
            pair = resting, host.with_more_blood(squares.CHANGE * _through_planes(labels > 0, shape))
        else:
            pair = host.slower_and_faster(SPEED_CHANGE)
        before, after = (rest if block is resting else images_of(block) for block in pair)
        for number, images in enumerate([reference, *made.values()]):
            images.discs.append((rest[number], in_discs[number]))
            images.others[kind].append((before[number], after[number]))
    if (count := len(reference.discs)) < _ENOUGH_BLOCKS:
        quality = "uncertain by a third or more" if count >= _FEWEST_BLOCKS else "left empty"
        logger.info(
            f"Responses were planted in only {count} block(s) of {source.recording.name}, so d' is {quality}."
        )
    rows = []
    for label, images in made.items():
        image_s = windows[label].frames * frames[label].step / source.frame_rate_hz
        scores = _disc_scores(images, reference, discs, image_s)
        rests = np.array([rest for rest, _ in images.discs]) if count >= _FEWEST_BLOCKS else None
        for size, own_layouts in layouts.items():
            scores |= square_scores(size, images.others[size], reference.others[size], own_layouts, rests)
        scores["gain_speed"] = _speed_gain(images, reference, _through_planes(brain, shape))
        rows.append({"method": label} | {name: float(scores[name]) for name in RESPONSE_METRICS})
    return rows
