"""One training run, from its settings to its best weights."""

import logging
import math
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from varsfusi import schema
from varsfusi.errors import InputError, import_extra
from varsfusi.io.atomic import digest, file_digest
from varsfusi.models.base import Network
from varsfusi.models.weights import build, load_weights, pick_device, weights_path
from varsfusi.training.callbacks import CHECKPOINT, WEIGHTS, Keeper, Progress
from varsfusi.training.dataset import Pair, list_pairs, training_statistics
from varsfusi.training.losses import PaperLoss
from varsfusi.training.module import TrainingModule
from varsfusi.training.settings import Run
from varsfusi.training.splits import Splits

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
)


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
    if run.conditioning_name != "none":  # absent otherwise, as in the folders of runs that had no choice
        identity["conditioning"] = run.conditioning_name
    source = source_weights(run)
    blocks = digest([(item.recording.identity(), item.blocks) for item in splits.train + splits.validation])
    return identity | {"source_weights": source and file_digest(source), "data_files": blocks}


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


def _loggers(run: Run, folder: Path) -> list[Logger]:
    loggers: list[Logger] = [CSVLogger(folder, name="logs")]
    options = dict(run.logger)
    if options.pop("name", "csv") == "wandb":
        wandb = import_extra("wandb", "wandb")
        if not options.get("offline") and not wandb.api.api_key:
            raise InputError(
                "Weights & Biases has no API key", "Run `wandb login`, or set logger.offline=true."
            )
        loggers.append(WandbLogger(save_dir=folder, name=folder.name, config=asdict(run), **options))
    return loggers


def _trainer(run: Run, module: TrainingModule, folder: Path) -> lightning.Trainer:
    settings = run.trainer
    device = pick_device({"gpu": "cuda"}.get(settings.accelerator, settings.accelerator))
    if device.type == "cuda" and settings.devices > torch.cuda.device_count():
        raise InputError(
            f"trainer.devices is {settings.devices}, and {torch.cuda.device_count()} GPU(s) are visible"
        )
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    return lightning.Trainer(
        accelerator=device.type,
        devices=settings.devices,
        # Spawned processes return to this one, so there is one run folder, and a sweep or benchmark goes on.
        strategy=DDPStrategy(start_method="spawn") if settings.devices > 1 else "auto",
        plugins=[LightningEnvironment()],  # also under SLURM: one task drives all of its node's GPUs
        use_distributed_sampler=False,
        precision=settings.precision,  # type: ignore[arg-type]
        deterministic="warn" if device.type == "cuda" else None,
        max_steps=module.steps,
        max_epochs=-1,
        reload_dataloaders_every_n_epochs=1,
        accumulate_grad_batches=settings.accumulate_grad_batches,
        gradient_clip_val=settings.gradient_clip,
        num_sanity_val_steps=-1 if run.weights else 0,  # fine-tuning must beat the weights it starts from
        logger=_loggers(run, folder),
        log_every_n_steps=min(10, module.steps),
        callbacks=[Progress(), Keeper(folder)],
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        default_root_dir=folder,
    )


def _set_statistics(module: TrainingModule, pairs: list[Pair]) -> None:
    """A run that is too short to see every block does not read them all for this either."""
    needed = module.model.uses_statistics or isinstance(module.loss, PaperLoss)
    limit = max(_FEW_BLOCKS, module.steps * module.run.trainer.samples_per_step) if needed else 1
    module.model.set_statistics(training_statistics(pairs, module.run, limit))


def fit(run: Run, splits: Splits, folder: Path, cache: Path) -> Path:
    """Train into `folder`, going on from its checkpoint if it has one. Returns the best weights' path."""
    model, pairs, settings = _network(run), list_pairs(splits.train), run.trainer
    model.motion_compensation |= any(source.motion_compensation for source in splits.train)
    if run.motion_compensation is not None:
        model.motion_compensation = run.motion_compensation
    epoch = math.ceil(len(pairs) / settings.samples_per_step)
    steps = settings.max_steps or settings.epochs * epoch
    model.provenance["training"] = _provenance(model, run, splits)
    module = TrainingModule(model, run, cache, steps, settings.val_every or max(epoch, _MIN_INTERVAL))
    module.configure_optimizers()  # a misspelt option stops the run before any block is read

    checkpoint = (
        folder / CHECKPOINT if (folder / CHECKPOINT).exists() and (folder / WEIGHTS).exists() else None
    )
    if checkpoint is not None:
        try:
            done = torch.load(checkpoint, map_location="cpu", weights_only=True)["global_step"]
        except Exception as error:
            raise InputError(
                "is not a checkpoint that can be resumed", "Set overwrite=true to start again.", checkpoint
            ) from error
        print(f"Already trained: {folder}" if done >= steps else f"Resuming at step {done}", flush=True)
        if done >= steps:
            return folder / WEIGHTS
    parameters = sum(parameter.numel() for parameter in model.parameters())
    size = f"{parameters:,} parameters, conditioning {model.conditioning}"
    print(f"Training {run.architecture} ({size}) for {steps} steps in {folder}", flush=True)
    if checkpoint is None:
        _set_statistics(module, pairs)
    with warnings.catch_warnings():
        for noise in (
            "does not have many workers",
            "smaller than the logging interval",
            "LeafSpec",
            "`srun` command",
        ):
            warnings.filterwarnings("ignore", f".*{noise}")
        trainer = _trainer(run, module, folder)
        trainer.fit(module, ckpt_path=checkpoint, weights_only=True)
    for logger in trainer.loggers:
        if isinstance(logger, WandbLogger):
            logger.experiment.finish()
    return folder / WEIGHTS
