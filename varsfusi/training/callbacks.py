"""What happens around the steps: progress lines, logs, best weights and the checkpoint."""

import math
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from varsfusi.errors import InputError
from varsfusi.io.atomic import explain_write_errors, sync
from varsfusi.models.weights import save_weights
from varsfusi.reporting.figures import colour_image
from varsfusi.reporting.progress import Ticker
from varsfusi.training.module import TrainingModule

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
    """After each validation: log it, keep the weights if they are the best, and save the state to resume."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.best_loss = math.inf

    def state_dict(self) -> dict[str, Any]:
        return {"best_loss": self.best_loss}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_loss = state_dict["best_loss"]

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, TrainingModule)
        if trainer.sanity_checking and trainer.ckpt_path is not None:
            return  # a resumed run has been judged already
        loss, step = module.validation_loss, trainer.global_step
        if not math.isfinite(loss):
            raise InputError(
                f"training diverged: the validation loss is {loss} at step {step}", "Lower optimizer.lr."
            )
        improved, self.best_loss = loss < self.best_loss, min(loss, self.best_loss)
        if not trainer.is_global_zero:
            return
        print(f"step {step}/{module.steps}  validation loss {loss:.4f}{'  (best)' * improved}", flush=True)
        if improved:
            module.model.provenance["training"] |= {"steps": step, "validation_loss": loss}
            save_weights(module.model, self.folder / WEIGHTS)
        for logger in trainer.loggers:
            logger.log_metrics({"validation/loss": loss}, step)
            if isinstance(logger, WandbLogger) and module.example is not None:
                images = [
                    colour_image(image.numpy(), float(module.example[0].max())) for image in module.example
                ]
                logger.log_image("validation/images", images, step, caption=["reference", "reconstruction"])
            logger.save()

    def on_train_epoch_end(self, trainer: Trainer, _: LightningModule) -> None:
        temporary = self.folder / f".{CHECKPOINT}.tmp"
        with explain_write_errors(self.folder / CHECKPOINT):
            trainer.save_checkpoint(temporary, weights_only=False)  # with the optimiser's state
            if trainer.is_global_zero:
                sync(temporary)
                temporary.replace(self.folder / CHECKPOINT)
