"""Lightning's Trainer, from a run's settings and whatever the user passes on to it."""

import difflib
import inspect
import logging
import math
from dataclasses import fields
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ProgressBar, StochasticWeightAveraging, Timer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from varsfusi.data.module import Epochs
from varsfusi.errors import InputError
from varsfusi.experiments import plugins
from varsfusi.experiments.loggers import make_loggers
from varsfusi.experiments.settings import Run, Trainer
from varsfusi.models.base import Network
from varsfusi.models.weights import pick_device
from varsfusi.training.callbacks import Keeper, Progress, ResumeCheckpoint

_REFUSED = {
    "callbacks": "It would replace those that save the run. Add yours as +callbacks.NAME._target_=CLASS.",
    "enable_checkpointing": "A run resumes from its checkpoint.",
    "reload_dataloaders_every_n_epochs": "Each epoch's loader starts at the step that the run has reached.",
    "use_distributed_sampler": "Each process gets its share of a step's samples already.",
}
INCIDENTAL = (
    "default_root_dir",
    "detect_anomaly",
    "enable_model_summary",
    "enable_progress_bar",
    "log_every_n_steps",
    "logger",
    "max_time",
    "plugins",
    "profiler",
    "strategy",
)
"""Arguments that do not decide the weights, and may change when a run is resumed."""


def passed_on(settings: dict[str, Any]) -> dict[str, Any]:
    """The `trainer` section of a config, with the keys that are Lightning's moved under `lightning`."""
    ours = [item.name for item in fields(Trainer)]
    theirs = list(inspect.signature(lightning.Trainer.__init__).parameters)[1:]
    extra = (settings.get("lightning") or {}) | {key: settings[key] for key in settings if key not in ours}
    for key in extra:
        if key in _REFUSED:
            raise InputError(f"trainer.{key} would break resuming", _REFUSED[key])
        if key not in theirs:
            close = difflib.get_close_matches(key, ours + theirs, 1)
            raise InputError(
                f"config key 'trainer.{key}' is neither varsfusi's nor an argument of Lightning's Trainer",
                f"Did you mean trainer.{close[0]}?" if close else "Check its spelling.",
            )
    return {key: settings[key] for key in settings if key in ours} | {"lightning": extra or None}


def _instantiated(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_instantiated(key, item) for item in value]
    return plugins.create(key, value) if isinstance(value, dict) and "_target_" in value else value


def _callbacks(run: Run) -> list[lightning.Callback]:
    callbacks = []
    for name, config in (run.callbacks or {}).items():
        if config is None:
            continue
        if not isinstance(callback := plugins.create(f"callbacks.{name}", config), lightning.Callback):
            raise InputError(
                f"{config['_target_']} is not a Lightning callback", f"Check callbacks.{name}._target_."
            )
        callbacks.append(callback)
    return callbacks


def _distribution(settings: Trainer) -> dict[str, Any]:
    if settings.nodes > 1 or "strategy" in (settings.lightning or {}):
        return {"strategy": "ddp"}  # Lightning finds the cluster's environment, and its one task per GPU
    # Spawned processes return to this one, so there is one run folder, and a sweep or benchmark goes on.
    # That holds under SLURM too: one task drives all of its node's GPUs.
    strategy = DDPStrategy(start_method="spawn") if settings.devices > 1 else "auto"
    return {"strategy": strategy, "plugins": [LightningEnvironment()]}


def _seconds(max_time: Any) -> float:
    """Lightning would count `max_time` over all of a run's starts. Here each start has that long."""
    return (
        math.inf if max_time is None else plugins.call("trainer", Timer, duration=max_time).time_remaining()
    )


def make_trainer(
    run: Run, steps: int, epochs: Epochs, folder: Path, start: Network | None
) -> lightning.Trainer:
    """`start` is the network that fine-tuning must beat."""
    settings = run.trainer
    device = pick_device({"gpu": "cuda"}.get(settings.accelerator, settings.accelerator))
    if device.type == "cuda" and settings.devices > torch.cuda.device_count():
        raise InputError(
            f"trainer.devices is {settings.devices}, and {torch.cuda.device_count()} GPU(s) are visible"
        )
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    if "profiler" in (settings.lightning or {}):
        logging.getLogger("lightning.pytorch.profilers").setLevel(logging.INFO)  # its report goes there
    callbacks = _callbacks(run)
    theirs = {
        key: _instantiated(f"trainer.{key}", value) for key, value in (settings.lightning or {}).items()
    }
    checkpoint = ResumeCheckpoint(folder, epochs, _seconds(theirs.pop("max_time", None)))
    epoch_count = epochs.completed_by(steps)
    if (theirs.get("max_epochs") or 0) > epoch_count:
        raise InputError(
            f"trainer.max_epochs has no effect: the run ends after {steps} steps, and {epoch_count} validation(s)",
            "Set its length with trainer.epochs or trainer.max_steps.",
        )
    if (theirs.get("min_steps") or 0) > steps:
        raise InputError(f"trainer.min_steps is above the run's {steps} steps", "Raise trainer.max_steps.")
    counts_epochs = any(isinstance(callback, StochasticWeightAveraging) for callback in callbacks)
    ours = {
        "accelerator": device.type,
        "devices": settings.devices,
        **_distribution(settings),
        "use_distributed_sampler": False,
        "precision": settings.precision,
        "deterministic": "warn" if device.type == "cuda" else None,
        "max_steps": steps,
        "max_epochs": epoch_count if counts_epochs else -1,
        "reload_dataloaders_every_n_epochs": 1,
        "accumulate_grad_batches": settings.accumulate_grad_batches,
        "gradient_clip_val": settings.gradient_clip,
        "num_sanity_val_steps": 0,
        "logger": make_loggers(run, folder),
        "log_every_n_steps": min(10, steps),
        # Keeper comes first, while a weight average is still in place. The checkpoint comes last, with every state.
        "callbacks": [Progress(), Keeper(folder, epochs, start), *callbacks, checkpoint],
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": False,
        "default_root_dir": folder,
    }
    return plugins.call("trainer", lightning.Trainer, **ours | theirs)
