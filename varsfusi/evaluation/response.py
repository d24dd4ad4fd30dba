"""Does a reconstruction keep a brain's response, and does it invent one?

Each block is reconstructed twice: as it is, and with blood volume raised by 5, 10 and 20 percent in three
discs. Response gain is the method's percent change in a disc over the reference's. False activation is the
share of pixels more than three from any disc that a t-test between *different* blocks, at rest and with the
response, finds changed at p < 0.001.

Response t is what a 10 percent response in a disc's mean power reaches in one second of acquisition, half of it at
rest: the response over the scatter between blocks, times the root of a quarter of the images in that second.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage, stats

from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source
from varsfusi.doppler.clutter import clutter_filter
from varsfusi.evaluation.methods import Method
from varsfusi.simulation.recording import SimulatedRecording
from varsfusi.simulation.tasks import disk_regions

CHANGES = (0.05, 0.10, 0.20)
GAINS = tuple(f"gain_{round(100 * change)}" for change in CHANGES)
RESPONSE_METRICS: tuple[str, ...] = ("response_gain", *GAINS, "false_activation", "response_t")
_ALPHA = 0.001
_MARGIN_PX = 3


def _regions(source: Source, seed: int) -> np.ndarray:
    recording = source.recording
    if isinstance(recording, SimulatedRecording):
        inside = recording.animal.brain
    else:
        image = source.reference(source.blocks[0])
        image = ndimage.uniform_filter(image if image.ndim == 2 else image.mean(1), 5)
        inside = image >= np.median(image)
    discs = disk_regions(inside, len(CHANGES), 0.11 * max(inside.shape), np.random.default_rng(seed))
    return (
        discs
        if len(recording.image_shape) == 2
        else np.repeat(discs[:, :, None], recording.image_shape[1], 2)
    )


def _twins(source: Source, change: np.ndarray, count: int) -> Iterator[list[tuple[np.ndarray, np.ndarray]]]:
    """Blocks and their references, without and with the response."""
    recording = source.recording
    if isinstance(recording, SimulatedRecording):
        beyond = range(len(recording), len(recording) + count)  # a simulated animal has blocks past its end
        for index in [*source.blocks, *beyond][:count]:
            changes = {"iq": np.zeros(()), "response": change}
            yield [
                source.variant(f"{name}-{index}", partial(recording.twins_with, index, c))
                for name, c in changes.items()
            ]
        return
    for index in source.blocks[-count:]:  # in measured IQ, blood is what the reference's filter passes
        block = source.frames(index)
        steady = source.steadied(block)
        turn = np.exp(1j * np.angle(block * steady.conj())) if source.motion_compensation else 1
        blood = turn * clutter_filter(steady, source.clutter_rank)
        active = block + (np.sqrt(1 + change) - 1).astype(np.float32) * blood
        yield [(block, source.reference(index, block)), (active, source.filtered_power(active))]


def _false_activation(images: np.ndarray, outside: np.ndarray) -> float:
    """Mean over the two ways to take half of the blocks at rest and the other half with the response."""
    if len(images) < 4 or not outside.any():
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
    if len(images) < 4:
        return np.nan
    rest, active = np.array([images[:, :, region].mean(-1, dtype=float) for region in regions]).T.swapaxes(
        1, 2
    )
    response, scatter = (active - rest).mean(1) * 0.1 / np.array(CHANGES), rest.std(1, ddof=1)
    if not (scatter > 1e-6 * rest.mean(1)).all():  # a method that ignores its input
        return 0.0
    return float(np.mean(response / scatter) * np.sqrt(0.25 / image_s))


def response_rows(
    methods: list[Method], source: Source, sampling: Sampling, blocks: int, seed: int = 0
) -> list[dict[str, Any]]:
    """One row per method for one recording."""
    regions = _regions(source, seed)
    change = np.max([size * region for size, region in zip(CHANGES, regions, strict=True)], axis=0)
    windows = {method.label: method.sampling or sampling for method in methods}
    frames = {label: own.select(source.recording.block_frames) for label, own in windows.items()}
    references, images = [], defaultdict(list)
    for twins in _twins(source, change, blocks):
        references.append([reference for _, reference in twins])
        for method in methods:
            images[method.label].append(
                [method.image(source, block, frames[method.label]) for block, _ in twins]
            )

    def percent_changes(pairs: np.ndarray) -> np.ndarray:
        rest, active = np.array([pairs[:, :, region].sum(axis=(0, 2), dtype=float) for region in regions]).T
        return np.divide(active - rest, rest, out=np.zeros_like(rest), where=rest > 0)

    truth = percent_changes(np.array(references))
    outside = ndimage.distance_transform_edt(~regions.any(0)) > _MARGIN_PX
    rows = []
    for label, pairs in images.items():
        image_s = windows[label].frames * frames[label].step / source.frame_rate_hz
        gains = percent_changes(np.array(pairs)) / np.where(truth != 0, truth, np.nan)
        values = [gains.mean(), *gains, _false_activation(np.array(pairs), outside)]
        values.append(_response_t(np.array(pairs), regions, image_s))
        rows.append({"method": label, **dict(zip(RESPONSE_METRICS, map(float, values), strict=True))})
    return rows
