"""Batches that depend on nothing but the seed and their place in the run.

So a run repeats, resumes, and splits over processes without changing what it sees.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from varsfusi.data.augmentation import augment, cropped_shape, draw_response
from varsfusi.data.settings import Augmentation, Sampling
from varsfusi.data.sources import Source, evenly_spaced
from varsfusi.data.splits import Splits
from varsfusi.data.torch_datasets import DatasetRecording
from varsfusi.doppler.anchor import Anchor
from varsfusi.doppler.motion import compensate_motion
from varsfusi.doppler.sampling import select_frames
from varsfusi.doppler.whitening import Whitened, whiten
from varsfusi.errors import blame


class Batch(NamedTuple):
    iq: Tensor
    target: Tensor
    frame_rate_hz: Tensor
    clutter_share: Tensor
    """The share of components that the SVD guidance removes.

    In training each recording has its own, as in the paper.
    """
    change: Tensor
    """(batch, z, x): a response for the loss to plant; zero where there is none."""
    seed: int
    """The seed of this batch's dropout."""
    whitened: Whitened | None = None
    """For a whitened network: the same pixels of the whole image's whitening."""


class Needs(NamedTuple):
    """What a network and its loss ask of their batches."""

    whitening: bool = False
    motion_compensation: bool = False
    response_share: float = 0.0
    """Share of steps that come with a response to plant."""
    by_speckle: bool = False
    """As `whiten` takes it."""


class Pair(NamedTuple):
    source: Source
    block: int
    plane: int | None
    """Networks see a volume plane by plane."""

    def read(self, frames: slice, draw: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The frames and their target. `draw` seeds a user's dataset that augments its own items."""
        recording = self.source.recording
        if isinstance(recording, DatasetRecording):
            recording.redraw(draw)
        iq = self.source.frames(self.block, frames)
        target = self.source.target(self.block, frames)
        if isinstance(recording, DatasetRecording):
            recording.redraw(0)
        return (iq, target) if self.plane is None else (iq[:, :, self.plane], target[:, self.plane])


def list_pairs(sources: list[Source]) -> list[Pair]:
    pairs = []
    for source in sources:
        shape = source.recording.image_shape
        planes = range(shape[1]) if len(shape) == 3 else [None]
        pairs += [Pair(source, block, plane) for block in source.blocks for plane in planes]
    return pairs


def anchor_for(sources: list[Source]) -> Anchor | None:
    """The typical reference of these recordings; None if their targets are not plain SVD images."""
    if any(
        own.given is not None or not own.filter.counted(own.recording.block_frames).is_plain
        for own in sources
    ):
        return None
    return Anchor(
        block_frames=median_low(own.recording.block_frames for own in sources),
        frame_rate_hz=float(median_low(own.frame_rate_hz for own in sources)),
        clutter_share=median_low(own.clutter_rank / own.recording.block_frames for own in sources),
        motion_compensation=all(own.motion_compensation for own in sources),
    )


def _sample(source: Source, iq: np.ndarray, target: np.ndarray, stride: int, change: np.ndarray) -> tuple:
    """One member of a batch, in the order of its fields."""
    rate_hz = source.frame_rate_hz / stride
    share = source.guidance_rank / source.recording.block_frames
    return iq, target, np.float32(rate_hz), np.float32(share), change


def _stacked(samples: list[tuple], seed: int, whitenings: list[Whitened]) -> Batch:
    iq, target, rate_hz, share, change = (
        torch.from_numpy(np.stack(part)) for part in zip(*samples, strict=True)
    )
    whitened = Whitened(*map(torch.cat, zip(*whitenings, strict=True))) if whitenings else None
    return Batch(iq, target, rate_hz, share, change, seed, whitened)


@lru_cache(maxsize=2)
def _order(seed: int, epoch: int, count: int) -> np.ndarray:
    return np.random.default_rng([seed, 0, epoch]).permutation(count)


@dataclass
class _Windows(Dataset):
    splits: Splits
    sampling: Sampling
    needs: Needs

    def __getstate__(self) -> dict[str, Any]:
        """Another process opens the recordings for itself."""
        return {name: value for name, value in vars(self).items() if name not in ("pairs", "_alike")}


@dataclass
class TrainingWindows(_Windows):
    """Augmented windows from random places of the training blocks. Indexed by `(step, first slot)`."""

    augmentation: Augmentation
    seed: int = 0
    batch_size: int = 1
    samples_per_step: int = 1
    """Over all processes and accumulated batches."""
    repeats: dict[str, int] | None = None

    @cached_property
    def pairs(self) -> list[Pair]:
        return list_pairs([source for source in self.splits.train for _ in range(self._repeats(source))])

    def _repeats(self, source: Source) -> int:
        named = (self.repeats or {}).items()
        return max([1, *(count for word, count in named if word in source.recording.name)])

    def _shape(self, pair: Pair) -> tuple[int, ...]:
        frames, depth, *_, width = pair.source.recording.block_shape
        return frames, *cropped_shape((depth, width), self.augmentation)

    @cached_property
    def _alike(self) -> dict[tuple[int, ...], list[Pair]]:
        groups = defaultdict(list)
        for pair in self.pairs:
            groups[self._shape(pair)].append(pair)
        return groups

    def _step_pairs(self, step: int, rng: np.random.Generator) -> list[Pair]:
        """The next pairs of a shuffled epoch; one whose shape differs from the first's is drawn again."""
        size = self.samples_per_step
        count = len(self.pairs)
        places = range(step * size, (step + 1) * size)
        pairs = [self.pairs[_order(self.seed, place // count, count)[place % count]] for place in places]
        shape = self._shape(pairs[0])
        alike = self._alike[shape]
        return [pair if self._shape(pair) == shape else alike[rng.integers(len(alike))] for pair in pairs]

    def _augmented(
        self, iq: np.ndarray, target: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, Whitened | None]:
        """The window is compensated and whitened before it is cropped, since in use those see the whole image."""
        if self.needs.motion_compensation:
            iq = compensate_motion(iq)
        if not self.needs.whitening:
            return *augment(iq, target, self.augmentation, rng), None
        whole = whiten(torch.from_numpy(iq[None]), by_speckle=self.needs.by_speckle)
        layers = np.concatenate([iq, whole.frames[0].numpy(), whole.guide.numpy()])
        layers, target = augment(layers, target, self.augmentation, rng)
        iq, frames, guide = np.split(layers, [len(iq), 2 * len(iq)])
        turn = np.complex64(np.exp(2j * np.pi * rng.random()))  # the global phase says nothing
        cropped = Whitened(torch.from_numpy(turn * frames[None]), torch.from_numpy(guide.real), whole.scale)
        return turn * iq, target, cropped

    def __getitem__(self, index: tuple[int, int]) -> Batch:
        step, first = index
        rng = np.random.default_rng([self.seed, 1, step])
        pairs = self._step_pairs(step, rng)
        block_frames = pairs[0].source.recording.block_frames
        frames, stride = self.sampling.draw(block_frames, rng)
        responding = rng.random() < self.needs.response_share
        samples, whitenings = [], []
        for slot in range(first, min(first + self.batch_size, len(pairs))):
            rng = np.random.default_rng([self.seed, 1, step, slot + 1])
            source = pairs[slot].source
            with blame(source.recording.path):
                start = int(rng.integers(block_frames - select_frames(block_frames, frames, stride).stop + 1))
            draw = hash((self.seed, step, slot)) % 2**31
            iq, target = pairs[slot].read(select_frames(block_frames, frames, stride, start), draw)
            iq, target, whitened = self._augmented(iq, target, rng)
            if whitened is not None:
                whitenings.append(whitened)
            change = draw_response(target, rng) if responding else np.zeros_like(target)
            samples.append(_sample(source, iq, target, stride, change))
        return _stacked(samples, int(rng.integers(2**31)), whitenings)


@dataclass
class ValidationWindows(_Windows):
    """The first window of some validation blocks, as it was recorded: the one that is scored and reconstructed."""

    images: int = 64

    @cached_property
    def pairs(self) -> list[Pair]:
        return list_pairs(evenly_spaced(self.splits.validation, self.images))

    def __len__(self) -> int:
        return len(self.pairs)

    def __getitem__(self, index: int) -> Batch:
        pair = self.pairs[index]
        rng = np.random.default_rng([0, 2, index])
        block_frames = pair.source.recording.block_frames
        frames, stride = self.sampling.draw(block_frames, rng)
        with blame(pair.source.recording.path):
            iq, target = pair.read(select_frames(block_frames, frames, stride))
        responding = rng.random() < self.needs.response_share
        change = draw_response(target, rng) if responding else np.zeros_like(target)
        return _stacked([_sample(pair.source, iq, target, stride, change)], 0, [])
