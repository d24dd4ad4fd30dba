"""What happens around the steps: progress lines, logs, best weights and the checkpoint."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint

from varsfusi.errors import InputError
from varsfusi.io.atomic import explain_write_errors, sync
from varsfusi.models.weights import save_weights
from varsfusi.reporting.images import colour_image
from varsfusi.reporting.progress import Ticker
from varsfusi.training.loggers import log_picture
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


class Keeper(Callback):
    """After each validation: log it, and keep the weights if they are the best."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.best_loss = math.inf

    def state_dict(self) -> dict[str, Any]:
        return {"best_loss": self.best_loss}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_loss = state_dict["best_loss"]

    def _save(self, module: TrainingModule, step: int, scores: dict[str, float]) -> None:
        about = {f"validation_{name}": value for name, value in scores.items()}
        module.model.provenance["training"] |= {"steps": step, **about}
        save_weights(module.model, self.folder / WEIGHTS)

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, TrainingModule)
        if trainer.sanity_checking and trainer.ckpt_path is not None:
            return  # a resumed run has been judged already
        scores, step = module.validation_scores(), trainer.global_step
        if not math.isfinite(loss := scores["loss"]):
            raise InputError(
                f"training diverged: the validation loss is {loss} at step {step}", "Lower optimizer.lr."
            )
        improved, self.best_loss = loss < self.best_loss, min(loss, self.best_loss)
        if not trainer.is_global_zero:
            return
        best = "  (best)" if improved else ""
        logger.info(
            f"step {step}/{module.steps}  validation loss {loss:.4f}  psnr {scores['psnr']:.2f}{best}"
        )
        if improved:
            self._save(module, step, scores)
        reference, image = module.example
        picture = colour_image(np.hstack([reference, image]), float(reference.max()))
        for tracker in trainer.loggers:
            tracker.log_metrics({f"validation/{name}": value for name, value in scores.items()}, step)
            log_picture(tracker, "validation/images", picture, step)
            tracker.save()

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, TrainingModule)
        if trainer.is_global_zero and self.best_loss == math.inf:  # the user has turned validation off
            self._save(module, trainer.global_step, {})


class ResumeCheckpoint(Checkpoint):
    """Saves the state to resume from after each epoch, and ends the epoch early when the run is told to stop."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.told_to_stop = self.stopped_early = False

    def state_dict(self) -> dict[str, Any]:
        return {"stopped_early": self.stopped_early}

    def on_load_checkpoint(self, trainer: Trainer, _: LightningModule, checkpoint: dict[str, Any]) -> None:
        """Begin a new epoch. Lightning would end the saved one again, with no validation for callbacks to read."""
        loop = checkpoint["loops"]["fit_loop"]
        for counts in loop["epoch_progress"].values():
            counts["completed"] = counts["processed"]
        for key in ("epoch_loop.batch_progress", "epoch_loop.val_loop.batch_progress"):
            loop[key] |= {"current": dict.fromkeys(loop[key]["current"], 0), "is_last_batch": False}

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if (batch_idx + 1) % trainer.accumulate_grad_batches == 0:
            self.told_to_stop = trainer.strategy.reduce_boolean_decision(
                (self.folder / STOP).exists(), all=False
            )
            trainer.should_stop |= self.told_to_stop

    def on_train_epoch_end(self, trainer: Trainer, _: LightningModule) -> None:
        self.stopped_early = trainer.should_stop and not self.told_to_stop
        temporary = self.folder / f".{CHECKPOINT}.tmp"
        with explain_write_errors(self.folder / CHECKPOINT):
            trainer.save_checkpoint(temporary, weights_only=False)  # with the optimiser's state
            if trainer.is_global_zero:
                sync(temporary)
                temporary.replace(self.folder / CHECKPOINT)
