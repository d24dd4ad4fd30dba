"""A key acts, or it is refused.

Each function here says which keys have no say in a run, and why. A typed one is refused with that reason, and
config.yaml and the run's identity leave them all out. tests/experiments/test_keys.py changes every key of every
command, and fails if one neither acts nor is listed.
"""

from collections.abc import Iterable
from copy import deepcopy
from typing import Any

from omegaconf import DictConfig, OmegaConf

from varsfusi.data.splits import Splits
from varsfusi.errors import InputError
from varsfusi.experiments.configs import leaves, lies_under
from varsfusi.experiments.loggers import WANDB_KEYS
from varsfusi.experiments.resolving import Resolved
from varsfusi.experiments.settings import Run
from varsfusi.models.weights import takes_conditioning

Idle = dict[str, str]
"""Keys or whole sections, each with the reason why it has no effect."""

_OF_TRAINING = (
    *(
        "architecture",
        "model",
        "conditioning",
        "loss",
        "optimizer",
        "scheduler",
        "trainer",
        "callbacks",
        "logger",
    ),
    *(
        "tags",
        "freeze",
        "first_layers_from",
        "parameter_groups",
        "data.augmentation",
        "data.repeats",
        "data.finetune",
    ),
    *("data.preset.guidance_ranks", "sampling.frame_choices", "sampling.stride_shares"),
)
_NETWORK_SIZES = ("scale.widths", "scale.real_widths", "scale.dncnn", "scale.fno")
_SET_BY_LIGHTNING = {"gradient_clip_val": "gradient_clip"}


def _of_data(run: Run, splits: Splits) -> Idle:
    idle = dict(splits.idle)
    if run.data.dataset is not None:
        idle["data.root"] = "the dataset that data._target_ names takes no root"
    return idle


def idle_in_scoring(run: Run, splits: Splits) -> Idle:
    """The keys that have no effect on a run that trains nothing."""
    idle = _of_data(run, splits) | dict.fromkeys(_OF_TRAINING, "nothing is trained here")
    if not run.scoring.response_blocks:
        idle["seed"] = "it places the planted responses, and scoring.response_blocks is 0"
    return idle


def idle_in_training(run: Run, splits: Splits, command: str) -> Idle:
    idle = _of_data(run, splits)
    trainer = run.trainer
    idle["methods"] = "only evaluate and benchmark take methods"
    idle["data.finetune"] = "it sets the length of `varsfusi finetune` alone; here that is trainer.max_steps"
    if command == "train":
        reason = "train scores its own weights alone; evaluate has the baselines"
        idle |= dict.fromkeys(("scoring.tuning_blocks", "scoring.calibration_blocks"), reason)
    if run.weights is not None:
        idle["first_layers_from"] = "the run starts from whole weights"
    if trainer.max_steps is not None:
        idle["trainer.epochs"] = "trainer.max_steps is set too, and wins"
    if run.scheduler:
        idle["trainer.schedule"] = "a scheduler replaces it"
    for theirs, ours in _SET_BY_LIGHTNING.items():
        if theirs in (trainer.lightning or {}):
            idle[f"trainer.{ours}"] = f"trainer.{theirs} is set too, and wins"
    if not takes_conditioning(run.architecture) and run.conditioning_name != "none":
        idle["conditioning"] = f"{run.architecture} has a conditioning of its own"
    if not run.sampling.frame_choices:
        idle["sampling.stride_shares"] = (
            "strides are only drawn with sampling.frame_choices, as in sampling=mixed"
        )
    if run.data.augmentation.probability == 0:
        idle["data.augmentation.rotation_degrees"] = "data.augmentation.probability is 0"
    for name in run.data.preset.guidance_ranks:
        if run.conditioning_name != "none":
            idle[f"data.preset.guidance_ranks.{name}"] = "a conditioned network is guided by its conditioning"
        elif name != run.sampling.name:
            idle[f"data.preset.guidance_ranks.{name}"] = f"the sampling is {run.sampling.name}"
    for word in run.data.repeats or {}:
        if not any(word in source.recording.name for source in splits.train):
            idle[f"data.repeats.{word}"] = "no training recording has that in its name"
    if "_target_" not in run.logger and run.logger.get("name") != "wandb":
        idle |= dict.fromkeys((f"logger.{key}" for key in WANDB_KEYS), "it is a key of logger=wandb")
    return idle


def reason_for(key: str, idle: Idle) -> str | None:
    return next((reason for section, reason in idle.items() if lies_under(key, section)), None)


def without(settings: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """A copy of nested settings that lacks these dotted keys."""
    settings = deepcopy(settings)
    for key in keys:
        *sections, name = key.split(".")
        holder: Any = settings
        for section in sections:
            holder = holder.get(section) if isinstance(holder, dict) else None
        if isinstance(holder, dict):
            holder.pop(name, None)
    return settings


def is_referred_to(config: DictConfig, key: str, by: Iterable[str]) -> bool:
    """Whether the value of any of the keys `by` is taken from `key`."""
    probed = deepcopy(config)
    reads = list[None]()
    value = OmegaConf.select(config, key)
    OmegaConf.register_new_resolver("probe", lambda: reads.append(None) or value, replace=True)  # type: ignore[func-returns-value]
    OmegaConf.update(probed, key, "${probe:}", merge=False)
    for other in by:
        if OmegaConf.is_config(found := OmegaConf.select(probed, other)):
            OmegaConf.to_container(found, resolve=True)
        if reads:
            return True
    return False


def _is_of_a_scale(key: str) -> bool:
    return lies_under(key, "scale") or lies_under(key, "scales")


def refusals(resolved: Resolved, idle: Idle) -> dict[str, str]:
    """The typed keys that have no effect, each with the reason. To set a key to null or `auto` asks for nothing."""
    request = resolved.request
    refused = {}
    written = leaves(OmegaConf.to_container(request.config))
    acting = [key for key in written if not _is_of_a_scale(key) and reason_for(key, idle) is None]
    for key, value in (request.groups | request.typed).items():
        if value is None or value == "auto" or key == "scale":
            continue
        reason = resolved.overruled.get(key) or reason_for(resolved.reached.get(key, key), idle)
        if reason is None and _is_of_a_scale(key) and key not in resolved.reached:
            is_used = key != "scale.name" and is_referred_to(request.config, key, acting)
            reason = None if is_used else "no setting of this run is taken from it"
        if reason is not None:
            refused[key] = reason
    sizes = [key for key in request.typed if any(lies_under(key, size) for size in _NETWORK_SIZES)]
    if set(sizes) - set(refused):  # a script may size all networks at once, and then choose one of them
        refused = {key: reason for key, reason in refused.items() if key not in sizes}
    return refused


def refuse(refused: dict[str, str]) -> None:
    if refused:
        causes = [f"{key} has no effect: {reason}" for key, reason in refused.items()]
        raise InputError(". ".join(causes[:4]), "Leave it out." if len(causes) == 1 else "Leave them out.")
