"""The Lightning data module: which windows each step and each validation get."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import lightning
import numpy as np
from torch.utils.data import DataLoader, Sampler, SequentialSampler

from varsfusi.data.contents import SeenBlocks
from varsfusi.data.settings import Augmentation, Sampling
from varsfusi.data.sources import evenly_spaced, spread
from varsfusi.data.splits import Splits
from varsfusi.data.windows import Needs, TrainingWindows, ValidationWindows, list_pairs
from varsfusi.errors import InputError
from varsfusi.models.base import TrainingStatistics


@dataclass
class Epochs:
    """An epoch is the steps between two validations."""

    interval: int
    ends: Sequence[int] = ()
    """Further steps at which one ends: the run's last, and where it ended before it was made longer."""

    def end_after(self, step: int) -> int:
        return min([(step // self.interval + 1) * self.interval, *(end for end in self.ends if end > step)])

    def completed_by(self, step: int) -> int:
        return step // self.interval + sum(end <= step and end % self.interval > 0 for end in set(self.ends))

    def ends_at(self, step: int) -> bool:
        return step % self.interval == 0 or step in self.ends


class _Steps(SequentialSampler):
    """From the step that the trainer has reached to its epoch's end: this process's share of each step.

    It is sequential to Lightning, which would replace any other sampler under `overfit_batches`.
    """

    def __init__(self, trainer: lightning.Trainer, epochs: Epochs, slots: range) -> None:
        self.trainer = trainer
        self.epochs = epochs
        self.slots = slots

    def _steps(self) -> range:
        steps = range(self.trainer.global_step, self.epochs.end_after(self.trainer.global_step))
        return range(len(steps)) if self.trainer.overfit_batches else steps  # type: ignore[attr-defined]

    def __len__(self) -> int:
        return len(self._steps()) * len(self.slots)

    def __iter__(self) -> Iterator[Any]:
        return iter([(step, slot) for step in self._steps() for slot in self.slots])


class FusiDataModule(lightning.LightningDataModule):
    """Windows of IQ and their target images, from the training and validation blocks of `splits`.

    With several processes, give the Trainer `use_distributed_sampler=False`: each gets its share here.
    """

    def __init__(
        self,
        splits: Splits,
        sampling: Sampling | None = None,
        augmentation: Augmentation | None = None,
        *,
        name: str = "custom",
        seed: int = 0,
        batch_size: int = 1,
        workers: int = 0,
        val_images: int = 64,
        repeats: dict[str, int] | None = None,
    ) -> None:
        super().__init__()
        self.splits = splits
        self.sampling = sampling or Sampling()
        self.augmentation = augmentation or Augmentation()
        self.name = name
        self.seed = seed
        self.batch_size = batch_size
        self.workers = workers
        self.val_images = val_images
        self.repeats = repeats
        self.epochs: Epochs | None = None
        """By default, one is a pass over the training blocks."""
        for part in ("train", "validation"):
            if not getattr(self.splits, part):
                raise InputError(
                    f"the split by {self.splits.by} has no {part} blocks", "Add some, or record more."
                )

    def training_windows(self, needs: Needs, samples_per_step: int = 1) -> TrainingWindows:
        return TrainingWindows(
            self.splits,
            self.sampling,
            needs,
            self.augmentation,
            self.seed,
            self.batch_size,
            samples_per_step,
            self.repeats,
        )

    def validation_windows(self, needs: Needs) -> ValidationWindows:
        return ValidationWindows(self.splits, self.sampling, needs, self.val_images)

    def steps_per_pass(self, samples_per_step: int) -> int:
        return math.ceil(len(list_pairs(self.splits.train)) / samples_per_step)

    def _loader(self, trainer: lightning.Trainer, windows: Any, sampler: Sampler | None = None) -> DataLoader:
        on_gpu = trainer.strategy.root_device.type == "cuda"
        return DataLoader(windows, None, sampler=sampler, num_workers=self.workers, pin_memory=on_gpu)

    def train_dataloader(self) -> DataLoader:
        trainer = self.trainer
        assert trainer is not None
        samples = self.batch_size * trainer.accumulate_grad_batches * trainer.world_size
        slots = range(0, samples, self.batch_size)[trainer.global_rank :: trainer.world_size]
        steps = _Steps(trainer, self.epochs or Epochs(self.steps_per_pass(samples)), slots)
        return self._loader(trainer, self.training_windows(_needs(trainer), samples), steps)

    def val_dataloader(self) -> DataLoader:
        # Every process scores every image: there are few, and the result cannot depend on their number.
        trainer = self.trainer
        assert trainer is not None
        return self._loader(trainer, self.validation_windows(_needs(trainer)))

    def statistics(self, limit: int) -> TrainingStatistics:
        """Means and standard deviations over whole training blocks: all, or `limit` of them evenly spaced."""
        pairs = list_pairs(self.splits.train)
        moments = []
        durations_s = []
        shares = []
        for pair in (pairs[number] for number in spread(len(pairs), limit)):
            iq, target = pair.read(slice(None))
            moments.append(
                [(part.mean(dtype=float), part.var(dtype=float)) for part in (iq.real, iq.imag, target)]
            )
            durations_s.append(
                self.sampling.frames * self.sampling.stride_in(len(iq)) / pair.source.frame_rate_hz
            )
            shares.append(pair.source.guidance_rank / len(iq))
        means, variances = np.array(moments).T
        mean = means.mean(1).tolist()
        std = np.sqrt(variances.mean(1) + means.var(1))
        real, imaginary, power = np.where(std > 0, std, 1).tolist()
        return TrainingStatistics(
            iq_mean=(mean[0], mean[1]),
            iq_std=(real, imaginary),
            power_mean=mean[2],
            power_std=power,
            window_duration_s=float(np.median(durations_s)),
            clutter_share=float(np.mean(shares)),
        )

    def provenance(self) -> dict[str, Any]:
        """What weights should remember of these data."""
        train = self.splits.train
        seen = SeenBlocks()
        for source in train + evenly_spaced(self.splits.validation, self.val_images):
            seen.add(source.recording.block_shape, (source.content(index).marks for index in source.blocks))
        windows = [
            (frames, source.frame_rate_hz / stride)
            for source in train
            for frames, stride in self.sampling.extremes(source.recording.block_frames)
        ]
        counts, rates_hz = zip(*windows, strict=True)
        window = {"frames": self.sampling.frames, "stride": self.sampling.stride}
        filters = dict.fromkeys(source.filter for source in train if source.given is None)
        return {
            "data": self.name,
            "simulated": self.splits.simulated,
            "target": ", ".join(sorted({source.target_kind for source in train})),
            "clutter_filters": [settings.to_dict() for settings in filters],
            "sampling": self.sampling.name,
            "window": window | {"block_frames": train[0].recording.block_frames},
            "frames": [min(counts), max(counts)],
            "frame_rate_hz": [min(rates_hz), max(rates_hz)],
            "blocks": sum(len(source.blocks) for source in train),
            "seed": self.seed,
            "seen": seen.stored(),
        }


def _needs(trainer: lightning.Trainer) -> Needs:
    """The module that is trained says how its windows are prepared, so the two cannot disagree."""
    needs = getattr(trainer.lightning_module, "needs", None)
    return needs if isinstance(needs, Needs) else Needs()
