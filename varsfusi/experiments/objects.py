"""Turn a run's settings into the objects that do the work."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.optim.lr_scheduler import ReduceLROnPlateau

from varsfusi.data.module import Epochs, FusiDataModule
from varsfusi.data.settings import Data, Sampling
from varsfusi.data.splits import Splits, load_splits
from varsfusi.data.torch_datasets import dataset_recordings
from varsfusi.errors import InputError, choose
from varsfusi.evaluation.metrics import Metric
from varsfusi.evaluation.scoring import TAKEN_NAMES
from varsfusi.experiments import plugins
from varsfusi.experiments.resolving import source_weights
from varsfusi.experiments.settings import Run
from varsfusi.flags import as_names
from varsfusi.io.recording import Recording
from varsfusi.models.base import Network
from varsfusi.models.weights import build, load_weights
from varsfusi.training.losses import PRESET_KEYS
from varsfusi.training.module import VALIDATION_SCORES, TrainingModule, parameters_matching
from varsfusi.training.schedule import WarmCosine

_MIN_INTERVAL = 100  # steps between validations, when a pass over the data is shorter


def open_splits(data: Data, sampling: Sampling, objects: Sequence[Recording] | None = None) -> Splits:
    """Split the recordings that come as `objects`, the user's torch dataset, or what `data` names."""
    recordings = objects
    batch_size = None
    if data.dataset is not None:
        recordings, batch_size = dataset_recordings(plugins.create("data", data.dataset), data.frame_rate_hz)
    splits = load_splits(data, sampling, objects=recordings)
    splits.batch_size = batch_size
    if objects is None:
        splits.reopen = partial(open_splits, data, sampling)
    return splits


def make_data(run: Run, splits: Splits) -> tuple[FusiDataModule, int]:
    """The data module, and the run's length in steps."""
    settings = run.trainer
    data = FusiDataModule(
        splits,
        run.sampling,
        run.data.augmentation,
        name=run.data.name,
        seed=run.seed,
        batch_size=settings.batch_size,
        workers=settings.workers,
        val_images=settings.val_images,
        repeats=run.data.repeats,
    )
    one_pass = data.steps_per_pass(settings.samples_per_step)
    steps = settings.dry_run_steps or settings.max_steps or settings.epochs * one_pass
    earlier_ends = [step for step, length in settings.extensions or [] if step == length]
    data.epochs = Epochs(settings.val_every or max(one_pass, _MIN_INTERVAL), [*earlier_ends, steps])
    return data, steps


def _borrow(model: Network, donor: Network) -> None:
    own = model.bare.state_dict()
    offered = donor.bare.named_parameters()
    fitting = {name: tensor for name, tensor in offered if name in own and own[name].shape == tensor.shape}
    if not fitting:
        raise InputError(
            "no tensor of first_layers_from fits this network", "Give weights of the same architecture."
        )
    model.bare.load_state_dict(fitting, strict=False)
    model.provenance["training"] = donor.provenance.get(
        "training"
    )  # and with it, the blocks that those have seen


def make_network(run: Run, splits: Splits) -> Network:
    if (source := source_weights(run.weights)) is not None:
        model = load_weights(source).train()
    else:
        torch.manual_seed(run.seed)
        arguments = {key: value for key, value in run.model.items() if key != "_target_"}
        built = build(run.architecture, arguments, run.conditioning_name)
        if not isinstance(built, Network):
            raise InputError(
                f"{run.architecture} has no weights to train", "Score it with `varsfusi evaluate`."
            )
        model = built
        if (donor := source_weights(run.first_layers_from)) is not None:
            _borrow(model, load_weights(donor))
    model.motion_compensation |= any(source.motion_compensation for source in splits.train)
    if run.motion_compensation is not None:
        model.motion_compensation = run.motion_compensation
    for parameter in parameters_matching(model, run.freeze or []):
        parameter.requires_grad_(False)
    for layer in model.modules():
        own = list(layer.parameters(recurse=False))
        if (
            getattr(layer, "track_running_stats", False)
            and own
            and not any(item.requires_grad for item in own)
        ):
            layer.eval()  # a frozen batch normalisation keeps its statistics too
    return model


def make_loss(config: dict[str, Any]) -> Callable[..., Any]:
    given = {key: value for key, value in config.items() if value is not None or key not in PRESET_KEYS}
    loss = plugins.callable_of("loss", given)
    if not callable(loss):
        raise InputError(f"the loss {config['_target_']} cannot be called", "Give it a forward method.")
    return loss


def _configured_scheduler(
    config: dict[str, Any], steps: int, epochs: int, optimizer: torch.optim.Optimizer
) -> dict[str, Any]:
    config = dict(config)
    interval, monitor = config.pop("interval", "step"), config.pop("monitor", "validation/loss")
    choose("scheduler.interval", interval, "step", "epoch")
    choose("scheduler.monitor", monitor, *(f"validation/{name}" for name in VALIDATION_SCORES))
    make = plugins.factory("scheduler", config)
    length = steps if interval == "step" else epochs
    lengths = plugins.unset(make, T_max=length, total_steps=length)
    scheduler = plugins.call("scheduler", make, optimizer=optimizer, **lengths)
    if isinstance(scheduler, ReduceLROnPlateau):
        interval = "epoch"
    return {"scheduler": scheduler, "interval": interval, "monitor": monitor}


def _scheduler(run: Run, steps: int, epochs: Epochs) -> Callable[[torch.optim.Optimizer], Any] | None:
    if run.scheduler:
        return partial(_configured_scheduler, run.scheduler, steps, math.ceil(steps / epochs.interval))
    if run.trainer.schedule == "cosine":
        return partial(WarmCosine, steps=steps, extensions=run.trainer.extensions or ())
    return None


def _parameter_groups(run: Run) -> list[dict[str, Any]]:
    groups = []
    for name, group in (run.parameter_groups or {}).items():
        if not group.get("match"):
            raise InputError(
                f"parameter_groups.{name} has no `match`", "List its parameters, as match:[operators]."
            )
        groups.append(group | {"match": as_names(group["match"])})
    return groups


def make_module(run: Run, model: Network, steps: int, epochs: Epochs) -> TrainingModule:
    options = run.trainer.compile
    module = TrainingModule(
        model,
        make_loss(run.loss),
        partial(plugins.create, "optimizer", run.optimizer),
        _scheduler(run, steps, epochs),
        parameter_groups=_parameter_groups(run),
        compile={True: {}, False: None}[options] if isinstance(options, bool) else options,
    )
    module.notes = {"loss": run.loss} | ({"tags": run.tags} if run.tags else {})
    module.configure_optimizers()  # a misspelt option stops the run before it begins
    return module


def _by_torch(metric: Callable[..., Any], reference: np.ndarray, image: np.ndarray) -> float:
    """Torch's losses and torchmetrics take (image, target) as batches, here over the target's peak."""
    peak = float(reference.max()) or 1.0
    with torch.no_grad():
        return metric(*(torch.from_numpy(own / peak)[None, None] for own in (image, reference)))


def make_metrics(run: Run) -> dict[str, Metric]:
    metrics: dict[str, Metric] = {}
    for name, config in (run.metrics or {}).items():
        if config is None:
            continue
        if name in TAKEN_NAMES or name.endswith("_ci"):
            raise InputError(f"the tables have a column {name} already", f"Give metrics.{name} another name.")
        metric = plugins.callable_of(f"metrics.{name}", config)
        is_torch = isinstance(metric, torch.nn.Module) or config["_target_"].startswith("torch")
        metrics[name] = partial(_by_torch, metric) if is_torch else metric
    return metrics
