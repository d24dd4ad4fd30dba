"""All that exists only so that the commands which began runs of earlier releases go on with them.

Those releases read some commands differently, and knew a run by another identity.
"""

import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from varsfusi import schema
from varsfusi.data.animals import AUTHORS_PREFIX
from varsfusi.errors import InputError
from varsfusi.experiments import run_folder
from varsfusi.experiments.jobs import Job, Opener, open_job
from varsfusi.experiments.request import Request
from varsfusi.experiments.resolving import source_weights
from varsfusi.experiments.run_folder import Identity, Progress
from varsfusi.experiments.settings import Run
from varsfusi.experiments.trainer import INCIDENTAL
from varsfusi.io.atomic import digest, file_digest

logger = logging.getLogger(__name__)

Naming = Callable[[Run, Identity], Path]
"""Gives a run's folder."""

_EARLIER_VERSION = "0.1.0"  # what every release before 1.0.0 called itself
_DECIDING = (
    *("seed", "data", "sampling", "trainer", "architecture", "model", "loss", "optimizer"),
    *("motion_compensation", "scheduler", "callbacks", "freeze", "parameter_groups"),
)
_MULTIMICE = {
    "data.name": "multimice",
    "data.preset.frame_rate_hz": 500.0,
    "data.preset.clutter_rank": 50,
    "data.preset.clutter_ranks": {"1AAN": 40, "1ABN": 50, "2AAR": 60, "2ABR": 30, "A": 60, "B": 60},
}
_EARLIER_WEIGHTS = {"rt": ["rt-2", "rt-1"], "vars": ["vars-1"]}


def _as_range(blocks: Any) -> Any:
    return range(blocks[0], blocks[-1] + 1) if blocks[-1] - blocks[0] + 1 == len(blocks) else blocks


def released_identity(job: Job) -> Identity:
    run = job.run
    splits = job.splits
    identity = {key: value for key, value in schema.identity(run).items() if key in _DECIDING}
    for key in ("workers", "accelerator"):
        del identity["trainer"][key]
    passed = identity["trainer"].pop("lightning", {})
    if deciding := {key: value for key, value in passed.items() if key not in INCIDENTAL}:
        identity["trainer"]["lightning"] = deciding
    if identity["data"].get("target") == "reference":
        del identity["data"]["target"]
    if identity["data"]["preset"]["clutter_ranks"].get("2ABR") == 30:  # the first release lacked this mouse
        del identity["data"]["preset"]["clutter_ranks"]["2ABR"]
    if job.command == "finetune":
        del identity["model"]["_target_"]
    ranks = {
        item.animal: item.clutter_rank for item in splits.train if item.animal.startswith(AUTHORS_PREFIX)
    }
    if ranks:
        identity["clutter_ranks"] = ranks
    if run.conditioning_name != "none":
        identity["conditioning"] = run.conditioning_name
    source = source_weights(run.weights)
    blocks = [
        (item.recording.identity(_EARLIER_VERSION), _as_range(item.blocks))
        for item in splits.train + splits.validation
    ]
    identity |= {"source_weights": file_digest(source) if source else None, "data_files": digest(blocks)}
    return json.loads(json.dumps(identity))


def _earlier_readings(request: Request) -> Iterator[tuple[Request, dict[str, Any]]]:
    """The request as each release read it, and the values that it then got without the user's asking."""
    config = request.config
    defaults = dict[str, Any]()
    defaults["data.target"] = "reference"
    if "scale" in config:
        defaults["data.augmentation.crop"] = [config.scale.crop] * 2
    has_root = OmegaConf.select(config, "data.root") is not None
    if request.command == "train" and has_root and "data" not in request.groups:
        defaults |= _MULTIMICE
    variants: list[dict[str, Any]] = [{}]
    if request.command == "train" and not request.has_typed("conditioning"):
        variants.append({"conditioning.name": "none"})
    variants += [{"weights": name} for name in _EARLIER_WEIGHTS.get(str(config.get("weights")), [])]
    for variant in variants:
        earlier = request.copy()
        earlier.groups.setdefault("sampling", "reduced_time")  # and not the weights' own
        values = {key: value for key, value in defaults.items() if not request.has_typed(key)} | variant
        if request.has_typed("recipe"):
            values.pop("data.augmentation.crop", None)
        for key, value in values.items():
            earlier.set(key, value)
        yield earlier, values


def _is_released(folder: Path) -> bool:
    identity = run_folder.stored_identity(folder)
    return identity is not None and "version" not in identity


def released_run(
    request: Request, opener: Opener, naming: Naming, home: Path
) -> tuple[Job, Identity, Path] | None:
    """The run that an earlier release began for this request, in the folder `home` or in one under it."""
    folders = [home, *(path.parent for path in home.glob(f"*/{run_folder.IDENTITY}"))]
    if request.config.get("overwrite") or not any(map(_is_released, folders)):
        return None
    for earlier, values in _earlier_readings(request):
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            job = open_job(earlier, opener)
            identity = released_identity(job)
            folder = naming(job.run, identity)
            if _is_released(folder) and not run_folder.differences(
                run_folder.stored_identity(folder) or {}, identity
            ):
                shown = [f"{key}={value}" for key, value in values.items() if "preset" not in key]
                logger.info(
                    f"This goes on with a run of an earlier release, as that began it: {', '.join(shown)}. "
                    "overwrite=true starts anew."
                )
                return job, identity, folder
    return None


def has_ended(done: Progress, run: Run) -> bool:
    """Whether a callback has ended the run. Earlier releases took the end of `max_time` for that too."""
    was_timed = "Timer" in done.callbacks and not run.callbacks
    return done.stopped_early and not was_timed
