"""Batches that depend on nothing but the seed and their place in the run.

So a run repeats, resumes, and splits over processes without changing what it sees.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from varsfusi.doppler.motion import compensate_motion
from varsfusi.doppler.sampling import select_frames
from varsfusi.doppler.whitening import Whitened, whiten
from varsfusi.errors import blame
from varsfusi.io.recording import Recording
from varsfusi.models.base import TrainingStatistics
from varsfusi.training.augmentation import augment, cropped_shape, draw_response
from varsfusi.training.settings import Run
from varsfusi.training.sources import Source
from varsfusi.training.splits import load_splits


class Batch(NamedTuple):
    iq: Tensor
    target: Tensor
    frame_rate_hz: Tensor
    clutter_share: Tensor
    change: Tensor
    """(batch, z, x): a response for the loss to plant; zero where there is none."""
    seed: int
    """For dropout."""
    whitened: Whitened | None = None
    """For a whitened network: the same pixels of the whole image's whitening."""


class Pair(NamedTuple):
    source: Source
    block: int
    plane: int | None
    """Networks see a volume plane by plane."""

    def read(self, frames: slice) -> tuple[np.ndarray, np.ndarray]:
        iq, target = self.source.frames(self.block, frames), self.source.reference(self.block)
        return (iq, target) if self.plane is None else (iq[:, :, self.plane], target[:, self.plane])


def list_pairs(sources: list[Source]) -> list[Pair]:
    return [
        Pair(source, block, plane)
        for source in sources
        for block in source.blocks
        for plane in (
            range(source.recording.image_shape[1]) if len(source.recording.image_shape) == 3 else [None]
        )
    ]


def spread(count: int, limit: int) -> list[int]:
    """At most `limit` indices, evenly spaced over `count`."""
    return sorted(set(np.linspace(0, count - 1, min(count, limit)).round().astype(int).tolist()))


@lru_cache(maxsize=2)
def _order(seed: int, epoch: int, count: int) -> np.ndarray:
    return np.random.default_rng([seed, 0, epoch]).permutation(count)


@dataclass
class Windows(Dataset):
    """Indexed by `(step, first slot)` for training, and by `(image, 0)` for validation."""

    run: Run
    cache: Path
    training: bool
    response_share: float
    """Share of steps that come with a response to plant."""
    whitening: bool = False
    motion_compensation: bool = False
    recordings: Sequence[Recording] | None = None
    """In place of those that the run's data names."""

    def __getstate__(self) -> dict[str, Any]:
        # Another process opens the recordings for itself.
        return {name: value for name, value in vars(self).items() if name not in ("pairs", "_alike")}

    @cached_property
    def pairs(self) -> list[Pair]:
        splits = load_splits(self.run.data, self.run.sampling, self.cache, self.recordings)
        if not self.training:
            return list_pairs(splits.validation)
        return list_pairs([source for source in splits.train for _ in range(self._repeats(source))])

    def _repeats(self, source: Source) -> int:
        named = (self.run.data.repeats or {}).items()
        return max([1, *(count for word, count in named if word in source.recording.name)])

    def _shape(self, pair: Pair) -> tuple[int, ...]:
        frames, depth, *_, width = pair.source.recording.block_shape
        return frames, *cropped_shape((depth, width), self.run.data.augmentation)

    @cached_property
    def _alike(self) -> dict[tuple[int, ...], list[Pair]]:
        groups = defaultdict(list)
        for pair in self.pairs:
            groups[self._shape(pair)].append(pair)
        return groups

    def _step_pairs(self, step: int, rng: np.random.Generator) -> list[Pair]:
        """The next pairs of a shuffled epoch; one whose shape differs from the first's is drawn again."""
        size, count = self.run.trainer.samples_per_step, len(self.pairs)
        places = range(step * size, (step + 1) * size)
        pairs = [self.pairs[_order(self.run.seed, place // count, count)[place % count]] for place in places]
        shape = self._shape(pairs[0])
        alike = self._alike[shape]
        return [pair if self._shape(pair) == shape else alike[rng.integers(len(alike))] for pair in pairs]

    def _sample(
        self, iq: np.ndarray, target: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, Whitened | None]:
        """The window as a network gets it. It is compensated and whitened before it is cropped, as in use."""
        if self.motion_compensation:
            iq = compensate_motion(iq)
        whole = whiten(torch.from_numpy(iq[None])) if self.whitening else None
        if not self.training:
            return iq, target, whole
        if whole is None:
            return *augment(iq, target, self.run.data.augmentation, rng), None
        layers = np.concatenate([iq, whole.frames[0].numpy(), whole.guide.numpy()])
        layers, target = augment(layers, target, self.run.data.augmentation, rng)
        iq, frames, guide = np.split(layers, [len(iq), 2 * len(iq)])
        turn = np.complex64(np.exp(2j * np.pi * rng.random()))  # the global phase says nothing
        cropped = Whitened(torch.from_numpy(turn * frames[None]), torch.from_numpy(guide.real), whole.scale)
        return turn * iq, target, cropped

    def __getitem__(self, index: tuple[int, int]) -> Batch:
        step, first = index
        identity = [self.run.seed, 1, step] if self.training else [0, 2, step]
        rng = np.random.default_rng(identity)
        pairs = self._step_pairs(step, rng) if self.training else [self.pairs[step]]
        block_frames = pairs[0].source.recording.block_frames
        frames, stride = self.run.sampling.draw(block_frames, rng)
        responding = rng.random() < self.response_share
        samples, whitenings = [], []
        for slot in range(first, min(first + self.run.trainer.batch_size, len(pairs))):
            rng, source = np.random.default_rng([*identity, slot + 1]), pairs[slot].source
            with blame(source.recording.path):
                start = int(rng.integers(block_frames - select_frames(block_frames, frames, stride).stop + 1))
            iq, target = pairs[slot].read(select_frames(block_frames, frames, stride, start))
            iq, target, whitened = self._sample(iq, target, rng)
            if whitened is not None:
                whitenings.append(whitened)
            change = draw_response(target, rng) if responding else np.zeros_like(target)
            rate, share = map(
                np.float32, (source.frame_rate_hz / stride, source.guidance_rank / block_frames)
            )
            samples.append((iq, target, rate, share, change))
        iqs, targets, rates, shares, changes = (
            torch.from_numpy(np.stack(part)) for part in zip(*samples, strict=True)
        )
        joined = Whitened(*map(torch.cat, zip(*whitenings, strict=True))) if whitenings else None
        return Batch(iqs, targets, rates, shares, changes, int(rng.integers(2**31)), joined)


def training_statistics(pairs: list[Pair], run: Run, limit: int) -> TrainingStatistics:
    """Means and standard deviations over whole training blocks: all, or `limit` of them evenly spaced."""
    moments, durations, shares = [], [], []
    for index in spread(len(pairs), limit):
        source = pairs[index].source
        iq, target = pairs[index].read(slice(None))
        moments.append(
            [(part.mean(dtype=float), part.var(dtype=float)) for part in (iq.real, iq.imag, target)]
        )
        durations.append(run.sampling.frames * run.sampling.stride_in(len(iq)) / source.frame_rate_hz)
        shares.append(source.guidance_rank / len(iq))
    means, variances = np.array(moments).T
    mean, std = means.mean(1).tolist(), np.sqrt(variances.mean(1) + means.var(1))
    real, imaginary, power = np.where(std > 0, std, 1).tolist()
    return TrainingStatistics(
        (mean[0], mean[1]),
        (real, imaginary),
        mean[2],
        power,
        float(np.median(durations)),
        float(np.mean(shares)),
    )
