"""The Lightning module: a network, its loss, its optimiser and its schedule."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from varsfusi.data.windows import Batch, Needs
from varsfusi.doppler.psnr import psnr
from varsfusi.doppler.quality import nmse, ssim
from varsfusi.errors import InputError, first_few
from varsfusi.models.base import Network
from varsfusi.models.conditioning import WhitenedNetwork
from varsfusi.models.weights import weights_header
from varsfusi.training.losses import Objective
from varsfusi.training.schedule import WarmCosine

VALIDATION_SCORES = ("loss", "psnr", "ssim", "nmse")
_ADAM = partial(torch.optim.Adam, lr=1e-4, weight_decay=1e-5)


def parameters_matching(model: Network, patterns: Iterable[str]) -> list[nn.Parameter]:
    """By their names in the weights file. `encoders.0` and `encoders.*` each mean all that lies under them."""
    named = dict(model.bare.named_parameters())
    found = dict[str, nn.Parameter]()
    for pattern in patterns:
        names = [name for name in named if fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")]
        if not names:
            layers = list(dict.fromkeys(".".join(name.split(".")[:2]) for name in named))
            raise InputError(
                f"no parameter's name matches {pattern!r}", f"There are {first_few(layers, 30)}."
            )
        found |= {name: named[name] for name in names}
    return list(found.values())


class TrainingModule(lightning.LightningModule):
    """Trains `model` on the batches of a `FusiDataModule`.

    Args:
        loss: Of `(model, batch)`, or of `(image, target)` over the target's peak.
        optimizer: Makes the optimiser from `params`. By default the paper's Adam.
        scheduler: Makes a scheduler from the optimiser, or Lightning's dictionary around one.
        parameter_groups: Each has `match`, a list of patterns, and the optimiser's options for those parameters.
        compile: The arguments of `torch.compile`, if the training step is to be compiled.
    """

    def __init__(
        self,
        model: Network,
        loss: Callable[..., Any],
        optimizer: Callable[..., torch.optim.Optimizer] = _ADAM,
        scheduler: Callable[[torch.optim.Optimizer], Any] | None = None,
        *,
        parameter_groups: Sequence[Mapping[str, Any]] = (),
        compile: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.model = model
        self.objective = Objective(loss)
        self.make_optimizer = optimizer
        self.make_scheduler = scheduler
        self.parameter_groups = parameter_groups
        self.compile_options = compile
        self.notes: dict[str, Any] = {}
        """What the weights should remember of the run, beside its data."""
        self.example: tuple[np.ndarray, np.ndarray]
        """A validation target and its reconstruction."""
        self._compiled: Callable[..., Any] | None = None
        self._scores: list[dict[str, float]] = []

    @property
    def needs(self) -> Needs:
        """The data module asks for this."""
        model = self.model
        needs = Needs(False, model.motion_compensation, self.objective.response_share)
        if isinstance(model, WhitenedNetwork):
            return needs._replace(whitening=True, by_speckle=model.by_speckle)
        return needs

    def training_step(self, batch: Batch, _: int) -> Tensor:
        torch.manual_seed(batch.seed)
        loss, _images = (self._compiled or self.objective)(self.model, batch)
        self.log("train/loss", loss, batch_size=len(batch.iq))
        return loss

    def validation_step(self, batch: Batch, index: int, model: Network | None = None) -> None:
        """Score the image that `reconstruct` would make: by the same window, and in full precision."""
        model = self.model if model is None else model
        if index == 0:
            self._scores.clear()
        with torch.autocast(batch.iq.device.type, enabled=False):
            window = model.window(batch.iq, float(batch.frame_rate_hz[0]))
            assert window.clutter_share is not None
            batch = batch._replace(iq=window.iq, clutter_share=window.clutter_share)
            loss, images = self.objective(model, batch)
            if images is None or model.is_anchored_at(batch.iq.shape[1]):
                images = model.anchored_power(window)
        pair = batch.target[0].numpy(force=True), images[0].float().clamp_min(0).numpy(force=True)
        with np.errstate(all="ignore"):  # a run that has diverged is stopped by its loss
            self._scores.append(
                {"loss": float(loss)} | {score.__name__: score(*pair) for score in (psnr, ssim, nmse)}
            )
        if index == 0:
            self.example = pair

    def validation_scores(self) -> dict[str, float]:
        """The means of the latest validation."""
        return {name: float(np.mean([row[name] for row in self._scores])) for name in VALIDATION_SCORES}

    def on_validation_epoch_end(self) -> None:
        scores = {f"validation/{name}": value for name, value in self.validation_scores().items()}
        self.log_dict(scores, logger=False, sync_dist=True)  # for callbacks to monitor
        is_regular = not self.trainer.sanity_checking and self.trainer.is_last_batch  # and not for a pause
        if is_regular and isinstance(scheduler := self.lr_schedulers(), ReduceLROnPlateau):
            scheduler.step(scores[self.trainer.lr_scheduler_configs[0].monitor or ""])

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        # Lightning would step a plateau's scheduler after the checkpoint is saved, so validation does that.
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def on_train_start(self) -> None:
        if isinstance(schedule := self.lr_schedulers(), WarmCosine):
            schedule.go_to(self.global_step)
        if self.compile_options is not None:
            self._compiled = torch.compile(self.objective.forward, **self.compile_options)

    def on_train_end(self) -> None:
        self._compiled = None

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        self.log("train/lr", optimizer.param_groups[0]["lr"])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["varsfusi"] = json.dumps(weights_header(self.model))  # so that it serves as weights

    def _grouped_parameters(self) -> list[Any]:
        rest = {parameter: None for parameter in self.parameters() if parameter.requires_grad}
        groups = []
        if not rest:
            raise InputError("every parameter is frozen, so nothing would be trained")
        for group in self.parameter_groups:
            own = [
                parameter
                for parameter in parameters_matching(self.model, group["match"])
                if parameter in rest
            ]
            if not own:
                raise InputError(
                    f"the parameters that match {group['match']} are frozen, or in an earlier group"
                )
            groups.append({"params": own} | {key: value for key, value in group.items() if key != "match"})
            for parameter in own:
                del rest[parameter]
        if not groups:
            return list(rest)
        return [{"params": list(rest)}, *groups] if rest else groups

    def configure_optimizers(self) -> Any:
        optimizer = self.make_optimizer(params=self._grouped_parameters())
        for group in self.parameter_groups:
            if unknown := set(group) - {"match", *optimizer.defaults}:
                raise InputError(
                    f"a parameter group has {', '.join(sorted(unknown))}, which the optimiser does not know",
                    f"It takes {', '.join(optimizer.defaults)}.",
                )
        if self.make_scheduler is None:
            return optimizer
        scheduler = self.make_scheduler(optimizer)
        is_bare = not isinstance(scheduler, dict)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"} if is_bare else scheduler]
