"""The Lightning wrapper around a network."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torch.utils.data import DataLoader

from varsfusi.doppler.psnr import psnr
from varsfusi.doppler.quality import nmse, ssim
from varsfusi.errors import choose
from varsfusi.io.recording import Recording
from varsfusi.models.base import Network
from varsfusi.training import plugins
from varsfusi.training.dataset import Batch, Windows, spread
from varsfusi.training.losses import predict
from varsfusi.training.objective import Objective
from varsfusi.training.settings import Run


class TrainingModule(lightning.LightningModule):
    """Trains for `steps` steps. One Lightning epoch is the `interval` steps between two validations."""

    def __init__(
        self,
        model: Network,
        run: Run,
        cache: Path,
        steps: int,
        interval: int,
        recordings: Sequence[Recording] | None = None,
    ) -> None:
        super().__init__()
        self.model, self.run, self.steps, self.interval = model, run, steps, interval
        self.objective = Objective(run.loss)
        preparation = (
            self.objective.response_share,
            model.conditioning == "whitened",
            model.motion_compensation,
            recordings,
        )
        self.train_set = Windows(run, cache, True, *preparation)
        self.validation_set = Windows(run, cache, False, *preparation)
        self.example: tuple[np.ndarray, np.ndarray]
        """A validation reference and its reconstruction."""
        self._scores: list[dict[str, float]] = []

    def _loader(self, dataset: Windows, indices: list[tuple[int, int]]) -> DataLoader:
        workers = self.run.trainer.workers
        return DataLoader(
            dataset, None, sampler=indices, num_workers=workers, pin_memory=self.device.type == "cuda"
        )

    def train_dataloader(self) -> DataLoader:
        settings, done = self.run.trainer, self.global_step
        slots = range(0, settings.samples_per_step, settings.batch_size)[
            self.global_rank :: settings.processes
        ]
        steps = range(done, min((done // self.interval + 1) * self.interval, self.steps))
        if (settings.lightning or {}).get("overfit_batches"):
            steps = range(len(steps))  # every epoch begins with the same batches
        return self._loader(self.train_set, [(step, slot) for step in steps for slot in slots])

    def val_dataloader(self) -> DataLoader:
        # Every process scores every image: there are few, and the result cannot depend on their number.
        images = spread(len(self.validation_set.pairs), self.run.trainer.val_images)
        return self._loader(self.validation_set, [(image, 0) for image in images])

    def training_step(self, batch: Batch, _: int) -> Tensor:
        torch.manual_seed(batch.seed)
        loss, _images = self.objective(self.model, batch)
        self.log("train/loss", loss, batch_size=len(batch.iq))
        return loss

    def on_validation_start(self) -> None:
        self._scores.clear()

    def validation_step(self, batch: Batch, index: int) -> None:
        loss, images = self.objective(self.model, batch)
        images = predict(self.model, batch) if images is None else images
        pair = batch.target[0].numpy(force=True), images[0].float().clamp_min(0).numpy(force=True)
        with np.errstate(all="ignore"):  # a run that has diverged is stopped by its loss
            self._scores.append(
                {"loss": float(loss)} | {score.__name__: score(*pair) for score in (psnr, ssim, nmse)}
            )
        if index == 0:
            self.example = pair

    def validation_scores(self) -> dict[str, float]:
        """The means of the latest validation."""
        return {name: float(np.mean([row[name] for row in self._scores])) for name in self._scores[0]}

    def on_validation_epoch_end(self) -> None:
        scores = {f"validation/{name}": value for name, value in self.validation_scores().items()}
        self.log_dict(scores, logger=False, sync_dist=True)  # for callbacks to monitor
        if (
            isinstance(scheduler := self.lr_schedulers(), ReduceLROnPlateau)
            and not self.trainer.sanity_checking
        ):
            scheduler.step(scores[self.trainer.lr_scheduler_configs[0].monitor or ""])

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(
            scheduler, ReduceLROnPlateau
        ):  # Lightning would step that after the checkpoint is saved
            scheduler.step()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if not self.run.scheduler:
            for group in optimizer.param_groups:
                group["lr"] = self._schedule() * optimizer.defaults["lr"]
        self.log("train/lr", optimizer.param_groups[0]["lr"])

    def _schedule(self) -> float:
        """From the step alone, so that there is no state to restore or to outlive a longer run."""
        if self.run.trainer.schedule == "constant":
            return 1.0
        warm_up = min(1.0, (self.global_step + 1) / (0.03 * self.steps + 1))
        return warm_up * (0.505 + 0.495 * math.cos(math.pi * self.global_step / self.steps))

    def configure_optimizers(self) -> Any:
        optimizer = plugins.create("optimizer", self.run.optimizer, params=self.parameters())
        if not self.run.scheduler:
            return optimizer
        config = dict(self.run.scheduler)
        interval, monitor = config.pop("interval", "step"), config.pop("monitor", "validation/loss")
        choose("scheduler.interval", interval, "step", "epoch")
        choose(
            "scheduler.monitor", monitor, *(f"validation/{name}" for name in ("loss", "psnr", "ssim", "nmse"))
        )
        make = plugins.factory("scheduler", config)
        length = self.steps if interval == "step" else math.ceil(self.steps / self.interval)
        lengths = plugins.unset(make, T_max=length, total_steps=length)
        scheduler = plugins.call("scheduler", make, optimizer=optimizer, **lengths)
        if isinstance(scheduler, ReduceLROnPlateau):
            interval = "epoch"
        return [optimizer], [{"scheduler": scheduler, "interval": interval, "monitor": monitor}]
