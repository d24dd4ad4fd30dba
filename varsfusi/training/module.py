"""The Lightning wrapper around a network."""

import math
from pathlib import Path
from typing import Any

import lightning
import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from torch import Tensor
from torch.utils.data import DataLoader

from varsfusi.errors import InputError
from varsfusi.models.base import Network
from varsfusi.training.dataset import Batch, Windows, spread
from varsfusi.training.settings import Run


def create(group: str, config: dict[str, Any], **arguments: Any) -> Any:
    """Instantiate the object that a config group describes."""
    try:
        return instantiate(config, _convert_="all", _partial_=True)(**arguments)
    except (InstantiationException, TypeError, ValueError) as error:
        raise InputError(
            f"the {group} cannot be built: {error}", f"Check the keys under `{group}`."
        ) from error


class TrainingModule(lightning.LightningModule):
    """Trains for `steps` steps. One Lightning epoch is the `interval` steps between two validations."""

    def __init__(self, model: Network, run: Run, cache: Path, steps: int, interval: int) -> None:
        super().__init__()
        self.model, self.run, self.steps, self.interval = model, run, steps, interval
        self.loss = create("loss", run.loss)
        preparation = model.conditioning == "whitened", model.motion_compensation
        self.train_set = Windows(run, cache, True, self.loss.response_share, *preparation)
        self.validation_set = Windows(run, cache, False, self.loss.response_share, *preparation)
        self.validation_loss = math.nan
        self.example: tuple[Tensor, Tensor] | None = None
        """A validation reference and its reconstruction."""
        self._losses: list[Tensor] = []

    def _loader(self, dataset: Windows, indices: list[tuple[int, int]]) -> DataLoader:
        workers = self.run.trainer.workers
        return DataLoader(
            dataset, None, sampler=indices, num_workers=workers, pin_memory=self.device.type == "cuda"
        )

    def train_dataloader(self) -> DataLoader:
        settings, done = self.run.trainer, self.global_step
        slots = range(0, settings.samples_per_step, settings.batch_size)[self.global_rank :: settings.devices]
        steps = range(done, min((done // self.interval + 1) * self.interval, self.steps))
        return self._loader(self.train_set, [(step, slot) for step in steps for slot in slots])

    def val_dataloader(self) -> DataLoader:
        # Every process scores every image: there are few, and the result cannot depend on their number.
        images = spread(len(self.validation_set.pairs), self.run.trainer.val_images)
        return self._loader(self.validation_set, [(image, 0) for image in images])

    def training_step(self, batch: Batch, _: int) -> Tensor:
        torch.manual_seed(batch.seed)
        loss, _images = self.loss(self.model, batch)
        self.log("train/loss", loss, batch_size=len(batch.iq))
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        loss, images = self.loss(self.model, batch)
        self._losses.append(loss)
        if index == 0:
            self.example = batch.target[0].cpu(), images[0].cpu()

    def on_validation_epoch_end(self) -> None:
        self.validation_loss = float(torch.stack(self._losses).mean())
        self._losses.clear()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # Set from the step, so that there is no scheduler state to restore or to outlive a longer run.
        factor = 1.0
        if self.run.trainer.schedule == "cosine":
            warm_up = min(1.0, (self.global_step + 1) / (0.03 * self.steps + 1))
            factor = warm_up * (0.505 + 0.495 * math.cos(math.pi * self.global_step / self.steps))
        for group in optimizer.param_groups:
            group["lr"] = factor * optimizer.defaults["lr"]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return create("optimizer", self.run.optimizer, params=self.model.parameters())
