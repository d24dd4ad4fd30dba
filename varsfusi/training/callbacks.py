"""What happens around the steps: progress lines, logs, best weights and the checkpoint."""

import logging
import math
import time
import warnings
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, StochasticWeightAveraging
from lightning.pytorch.loggers import Logger, MLFlowLogger

from varsfusi.data.module import Epochs
from varsfusi.errors import InputError
from varsfusi.io.atomic import explain_write_errors, sync
from varsfusi.models.base import Network
from varsfusi.models.weights import save_weights
from varsfusi.reporting.images import colour_image
from varsfusi.reporting.progress import Ticker
from varsfusi.training.module import TrainingModule
from varsfusi.training.requeueing import STOP

logger = logging.getLogger(__name__)

WEIGHTS = "weights.safetensors"
CHECKPOINT = "last.ckpt"


class Progress(Callback):
    def on_train_start(self, trainer: Trainer, _: LightningModule) -> None:
        self.ticker = Ticker("step", trainer.max_steps, trainer.global_step, interval_s=15)
        self.losses: list[float] = []

    def on_train_batch_end(self, trainer: Trainer, _: LightningModule, outputs: Any, *__: Any) -> None:
        self.losses.append(float(outputs["loss"]) * trainer.accumulate_grad_batches)
        stepped = trainer.is_global_zero and trainer.global_step > self.ticker.done
        if stepped and self.ticker(f"loss {sum(self.losses) / len(self.losses):.4f}  "):
            self.losses.clear()


def _log_picture(tracker: Logger, key: str, picture: np.ndarray, step: int) -> None:
    """Give RGB bytes (z, x, 3) to a logger, if it takes pictures."""
    experiment = getattr(tracker, "experiment", None)
    if hasattr(tracker, "log_image"):
        tracker.log_image(key, [picture], step)
    elif isinstance(tracker, MLFlowLogger):
        tracker.experiment.log_image(tracker.run_id, picture, f"{key}/{step}.png")
    elif experiment is not None and hasattr(experiment, "add_image"):
        experiment.add_image(key, picture, step, dataformats="HWC")
    elif experiment is not None and hasattr(experiment, "log_image"):
        experiment.log_image(picture, name=key, step=step)


@torch.no_grad()
def _validate(trainer: Trainer, module: TrainingModule, model: Network) -> None:
    """A validation outside Lightning's loop, of weights that its steps did not make."""
    was_training = model.training
    model.eval()
    for index, batch in enumerate(trainer.datamodule.val_dataloader()):  # type: ignore[attr-defined]
        module.validation_step(module.transfer_batch_to_device(batch, module.device, 0), index, model)
    model.train(was_training)


class Keeper(Callback):
    """After each validation: log it, and keep the weights if they are the best.

    `start` is the network that fine-tuning began with, as it came. It stays unless a step beats it.
    """

    def __init__(self, folder: Path, epochs: Epochs, start: Network | None = None) -> None:
        self.folder = folder
        self.epochs = epochs
        self.start = start
        self.best_loss = math.inf
        self.judged_step = -1

    def state_dict(self) -> dict[str, Any]:
        return {"best_loss": self.best_loss}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_loss = state_dict["best_loss"]

    def _save(self, model: Network, step: int, scores: dict[str, float]) -> None:
        about = {f"validation_{name}": value for name, value in scores.items()}
        model.provenance["training"] |= {"steps": step, **about}
        save_weights(model, self.folder / WEIGHTS)

    def _judge(self, trainer: Trainer, module: TrainingModule, model: Network) -> None:
        scores = module.validation_scores()
        step = trainer.global_step
        if not math.isfinite(loss := scores["loss"]):
            raise InputError(
                f"training diverged: the validation loss is {loss} at step {step}", "Lower optimizer.lr."
            )
        improved = loss < self.best_loss
        self.judged_step = step
        if trainer.should_stop and not self.epochs.ends_at(step):
            # A run without this pause would not validate here. So its weights only stand in until there are others.
            improved = self.best_loss == math.inf
        elif improved:
            self.best_loss = loss
        if not trainer.is_global_zero:
            return
        best = "  (best)" if improved else ""
        logger.info(
            f"step {step}/{trainer.max_steps}  validation loss {loss:.4f}  psnr {scores['psnr']:.2f}{best}"
        )
        if improved:
            self._save(model, step, scores)
        target, image = module.example
        picture = colour_image(np.hstack([target, image]), float(target.max()))
        for tracker in trainer.loggers:
            tracker.log_metrics({f"validation/{name}": value for name, value in scores.items()}, step)
            _log_picture(tracker, "validation/images", picture, step)
            tracker.save()

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, TrainingModule)
        if self.start is None or trainer.global_step > 0 or not trainer.enable_validation:
            return
        # The start makes its own images. A loss must scale their errors by this run's constants, as it will later.
        start = self.start.to(module.device).eval()
        judged = deepcopy(module.model)
        vars(judged).update(window=start.window, power=start.power, anchor=start.anchor)
        _validate(trainer, module, judged)
        learnt = start.provenance.get("training", {})
        start.provenance["training"] = module.model.provenance["training"] | {
            key: learnt[key] for key in ("frames", "frame_rate_hz", "simulated", "target") if key in learnt
        }
        start.provenance["training"]["clutter_filters"] = learnt.get("clutter_filters", [])
        self._judge(trainer, module, start)

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, TrainingModule)
        if not trainer.sanity_checking:
            self._judge(trainer, module, module.model)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, TrainingModule)
        if (
            trainer.enable_validation and self.judged_step < trainer.global_step
        ):  # the user validates less often
            _validate(trainer, module, module.model)
            self._judge(trainer, module, module.model)

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, TrainingModule)
        if not trainer.enable_validation:
            if trainer.is_global_zero:
                self._save(module.model, trainer.global_step, {})
        elif trainer.global_step >= trainer.max_steps and _has_averaged(trainer):
            best_single = self.best_loss
            self.best_loss = math.inf
            _validate(trainer, module, module.model)
            self._judge(trainer, module, module.model)
            if trainer.is_global_zero and self.best_loss > best_single:
                warnings.warn(
                    f"The averaged weights are kept, as asked. Their validation loss is {self.best_loss:.4f}, and "
                    f"that of the best single step was {best_single:.4f}.",
                    stacklevel=1,
                )


def _has_averaged(trainer: Trainer) -> bool:
    """Lightning's SWA puts its average into the model only after the last validation."""
    return any(
        isinstance(callback, StochasticWeightAveraging) and callback.n_averaged is not None
        for callback in trainer.callbacks  # type: ignore[attr-defined]
    )


class ResumeCheckpoint(Checkpoint):
    """Saves the state to resume from after each epoch, and pauses the run when it is told to or its time is up."""

    def __init__(self, folder: Path, epochs: Epochs, max_time_s: float = math.inf) -> None:
        self.folder = folder
        self.epochs = epochs
        self.max_time_s = max_time_s
        self.is_pausing = self.stopped_early = False

    def state_dict(self) -> dict[str, Any]:
        return {"stopped_early": self.stopped_early}

    def on_load_checkpoint(self, trainer: Trainer, _: LightningModule, checkpoint: dict[str, Any]) -> None:
        """Begin a new epoch. Lightning would end the saved one again, with no validation for callbacks to read."""
        loop = checkpoint["loops"]["fit_loop"]
        epoch = self.epochs.completed_by(checkpoint["global_step"])
        checkpoint["epoch"] = epoch
        for counts in loop["epoch_progress"].values():
            counts.update(dict.fromkeys(counts, epoch))
        for key in ("epoch_loop.batch_progress", "epoch_loop.val_loop.batch_progress"):
            loop[key] |= {"current": dict.fromkeys(loop[key]["current"], 0), "is_last_batch": False}

    def on_train_start(self, *_: Any) -> None:
        self.deadline = time.monotonic() + self.max_time_s

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if (batch_idx + 1) % trainer.accumulate_grad_batches == 0:
            is_due = time.monotonic() > self.deadline or (self.folder / STOP).exists()
            self.is_pausing = trainer.strategy.reduce_boolean_decision(is_due, all=False)
            trainer.should_stop |= self.is_pausing

    def on_train_epoch_end(self, trainer: Trainer, _: LightningModule) -> None:
        out_of_epochs = trainer.current_epoch + 1 == trainer.max_epochs
        self.stopped_early = (trainer.should_stop or out_of_epochs) and not self.is_pausing
        temporary = self.folder / f".{CHECKPOINT}.tmp"
        with explain_write_errors(self.folder / CHECKPOINT):
            trainer.save_checkpoint(temporary, weights_only=False)  # with the optimiser's state
            if trainer.is_global_zero:
                sync(temporary)
                temporary.replace(self.folder / CHECKPOINT)
