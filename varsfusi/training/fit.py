"""One training run, from its settings to its best weights."""

import logging
import math
import warnings
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.utilities import rank_zero_only

from varsfusi import schema
from varsfusi.errors import InputError
from varsfusi.io.atomic import digest, file_digest
from varsfusi.models.base import Network
from varsfusi.models.weights import build, load_weights, weights_path
from varsfusi.training.callbacks import CHECKPOINT, WEIGHTS, ResumeCheckpoint
from varsfusi.training.dataset import Pair, list_pairs, training_statistics
from varsfusi.training.loggers import finish
from varsfusi.training.losses import PaperLoss
from varsfusi.training.module import TrainingModule
from varsfusi.training.requeueing import saving_before_requeue
from varsfusi.training.settings import Run
from varsfusi.training.splits import AUTHORS_PREFIX, Splits
from varsfusi.training.trainer import INCIDENTAL, make_trainer

logger = logging.getLogger(__name__)

_MIN_INTERVAL = 100  # steps between validations, when an epoch is shorter
_FEW_BLOCKS = 8
_DECIDING = (
    "seed",
    "data",
    "sampling",
    "trainer",
    "architecture",
    "model",
    "loss",
    "optimizer",
    "motion_compensation",
    "scheduler",
    "callbacks",
)
_NOISE = ("does not have many workers", "smaller than the logging interval", "LeafSpec", "`srun` command")


def source_weights(run: Run) -> Path | None:
    """The weights that the run starts from."""
    if run.weights is None:
        return None
    path = weights_path(run.weights)
    if path is None:
        raise InputError(
            f"{run.weights!r} has no weights to start from", "Give weights=rt or a weights file."
        )
    return path


def training_identity(run: Run, splits: Splits) -> dict[str, Any]:
    """All that decides the weights. Two runs that agree on it can share them."""
    identity = {key: value for key, value in schema.identity(run).items() if key in _DECIDING}
    for key in ("workers", "accelerator"):
        del identity["trainer"][key]
    passed = identity["trainer"].pop("lightning", {})
    if deciding := {key: value for key, value in passed.items() if key not in INCIDENTAL}:
        identity["trainer"]["lightning"] = deciding
    # Earlier releases lacked this mouse, and gave the authors' folders one rank. Their other runs still resume.
    if identity["data"]["preset"]["clutter_ranks"].get("2ABR") == 30:
        del identity["data"]["preset"]["clutter_ranks"]["2ABR"]
    if ranks := {
        recording.animal: recording.clutter_rank
        for recording in splits.train
        if recording.animal.startswith(AUTHORS_PREFIX)
    }:
        identity["clutter_ranks"] = ranks
    if run.conditioning_name != "none":  # absent otherwise, as in the folders of runs that had no choice
        identity["conditioning"] = run.conditioning_name
    source = source_weights(run)
    blocks = digest([(item.recording.identity(), item.blocks) for item in splits.train + splits.validation])
    return identity | {"source_weights": file_digest(source) if source else None, "data_files": blocks}


def _network(run: Run) -> Network:
    if (source := source_weights(run)) is not None:
        return load_weights(source).train()
    torch.manual_seed(run.seed)
    arguments = {key: value for key, value in run.model.items() if key != "_target_"}
    model = build(run.architecture, arguments, run.conditioning_name)
    if not isinstance(model, Network):
        raise InputError(f"{run.architecture} has no weights to train", "Score it with `varsfusi evaluate`.")
    return model


def _provenance(model: Network, run: Run, splits: Splits) -> dict[str, Any]:
    windows = [
        (frames, source.frame_rate_hz / stride)
        for source in splits.train
        for frames, stride in run.sampling.extremes(source.recording.block_frames)
    ]
    counts, rates = zip(*windows, strict=True)
    for frames in counts:
        model.check_frames(frames)
    earlier = model.provenance.get("training")
    return {
        "data": run.data.name,
        "simulated": splits.simulated,
        "sampling": run.sampling.name,
        "window": {"frames": run.sampling.frames, "stride": run.sampling.stride},
        "frames": [min(counts), max(counts)],
        "frame_rate_hz": [min(rates), max(rates)],
        "blocks": sum(len(source.blocks) for source in splits.train),
        "seed": run.seed,
        "loss": run.loss,
        "started_from": earlier,
    }


def _set_statistics(module: TrainingModule, pairs: list[Pair]) -> None:
    """A run that is too short to see every block does not read them all for this either."""
    needed = module.model.uses_statistics or isinstance(module.objective.loss, PaperLoss)
    limit = max(_FEW_BLOCKS, module.steps * module.run.trainer.samples_per_step) if needed else 1
    module.model.set_statistics(training_statistics(pairs, module.run, limit))


def _is_done(checkpoint: Path, steps: int) -> bool:
    """Whether the run has reached its end, or a callback has ended it. Logs which."""
    try:
        state = torch.load(checkpoint, map_location="cpu", weights_only=True)
        done = state["global_step"]
    except Exception as error:
        raise InputError(
            "is not a checkpoint that can be resumed", "Set overwrite=true to start again.", checkpoint
        ) from error
    stopped = state.get("callbacks", {}).get(ResumeCheckpoint.__qualname__, {}).get("stopped_early", False)
    if done >= steps or stopped:
        logger.info(
            f"Already trained{f', and stopped at step {done}' if done < steps else ''}: {checkpoint.parent}"
        )
        return True
    logger.info(f"Resuming at step {done}")
    return False


def is_first_process() -> bool:
    """False in the further copies of the command that a cluster or `strategy=ddp` starts."""
    return getattr(rank_zero_only, "rank", 0) == 0


def fit(run: Run, splits: Splits, folder: Path, cache: Path) -> Path:
    """Train into `folder`, going on from its checkpoint if it has one. Returns the best weights' path."""
    model, pairs, settings = _network(run), list_pairs(splits.train), run.trainer
    model.motion_compensation |= any(source.motion_compensation for source in splits.train)
    if run.motion_compensation is not None:
        model.motion_compensation = run.motion_compensation
    epoch = math.ceil(len(pairs) / settings.samples_per_step)
    steps = settings.dry_run_steps or settings.max_steps or settings.epochs * epoch
    model.provenance["training"] = _provenance(model, run, splits)
    module = TrainingModule(
        model, run, cache, steps, settings.val_every or max(epoch, _MIN_INTERVAL), splits.given
    )
    module.configure_optimizers()  # a misspelt option stops the run before any block is read

    checkpoint = folder / CHECKPOINT if (folder / CHECKPOINT).exists() else None
    if run.overwrite or not (folder / WEIGHTS).exists():  # another process may not have removed it yet
        checkpoint = None
    if checkpoint is not None and _is_done(checkpoint, steps):
        return folder / WEIGHTS
    trainer = make_trainer(run, steps, folder)
    parameters = sum(parameter.numel() for parameter in model.parameters())
    size = f"{parameters:,} parameters, conditioning {model.conditioning}"
    logger.info(f"Training {run.architecture} ({size}) for {steps} steps in {folder}")
    if checkpoint is None:
        _set_statistics(module, pairs)
    try:
        with warnings.catch_warnings(), saving_before_requeue(folder):
            for noise in _NOISE:
                warnings.filterwarnings("ignore", f".*{noise}")
            trainer.fit(module, ckpt_path=checkpoint, weights_only=True)
    finally:
        finish(trainer.loggers)
    if not trainer.is_global_zero or trainer.node_rank > 0:
        raise SystemExit(0)  # the first process scores the weights
    return folder / WEIGHTS
