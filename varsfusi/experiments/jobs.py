"""A request with its data opened: which settings act, and what the run therefore is."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from varsfusi import schema
from varsfusi.data.settings import Data, Sampling
from varsfusi.data.splits import Splits
from varsfusi.experiments import keys
from varsfusi.experiments.configs import leaves
from varsfusi.experiments.objects import open_splits
from varsfusi.experiments.plugins import targets_in
from varsfusi.experiments.request import Request
from varsfusi.experiments.resolving import Resolved, resolve, source_weights
from varsfusi.experiments.run_folder import Identity
from varsfusi.experiments.settings import Run
from varsfusi.experiments.trainer import INCIDENTAL
from varsfusi.io.atomic import digest, file_digest
from varsfusi.models.own_code import code_digest
from varsfusi.models.weights import BUNDLED, bundled_name

Opener = Callable[[Data, Sampling], Splits]

IDENTITY_VERSION = 2
_PATHS = (
    "data.root",
    "data.doppler",
    "data.split.table",
    "output_dir",
    "cache_dir",
    "weights",
    "first_layers_from",
)
_NOT_DECIDING = (
    *(
        *_PATHS,
        "data.split",
        "overwrite",
        "report",
        "scoring",
        "metrics",
        "logger",
        "tags",
        "trainer.workers",
        "trainer.accelerator",
    ),
    *(f"trainer.lightning.{key}" for key in INCIDENTAL),
)
"""Settings that may change when a run is resumed. What the paths lead to is known by its content."""


def own_code(settings: Any) -> dict[str, str]:
    """By `_target_`, a hash of the user's own code that these settings name."""
    digests = {target: code_digest(target) for target in sorted(targets_in(settings))}
    return {target: found for target, found in digests.items() if found is not None}


@dataclass
class Job:
    resolved: Resolved
    splits: Splits

    @property
    def run(self) -> Run:
        return self.resolved.run

    @property
    def command(self) -> str:
        return self.resolved.request.command

    def idle(self) -> keys.Idle:
        if self.command == "evaluate":
            return keys.idle_in_scoring(self.run, self.splits)
        return keys.idle_in_training(self.run, self.splits, self.command)

    def refuse_idle_keys(self) -> None:
        keys.refuse(keys.refusals(self.resolved, self.idle()))

    def acting_settings(self) -> dict[str, Any]:
        return keys.without(schema.identity(self.run), self.idle())

    def saved_settings(self) -> dict[str, Any]:
        """The settings as config.yaml keeps them. They mean the same from any folder, and in a later release."""
        settings = keys.without(self.acting_settings(), ["overwrite", "report"])
        for key, path in leaves(settings).items():
            if key in _PATHS and path is not None:
                *sections, name = key.split(".")
                holder = settings
                for section in sections:
                    holder = holder[section]
                is_bundled = key in ("weights", "first_layers_from") and path in BUNDLED
                holder[name] = bundled_name(BUNDLED[path]) if is_bundled else absolute(path)
        return settings

    def identity(self) -> Identity:
        settings = keys.without(self.acting_settings(), _NOT_DECIDING)
        if not settings["trainer"].get("lightning"):
            settings["trainer"].pop("lightning", None)
        source = source_weights(self.run.weights or self.run.first_layers_from)
        splits = self.splits
        contents = {
            "version": IDENTITY_VERSION,
            "code": own_code(settings) or None,
            "source_weights": file_digest(source) if source else None,
            "data_files": digest(
                [[item.identity() for item in part] for part in (splits.train, splits.validation)]
            ),
        }
        return json.loads(json.dumps(settings | contents))


def absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())


def open_job(request: Request, opener: Opener = open_splits) -> Job:
    resolved = resolve(request)
    run = resolved.run
    splits = opener(run.data, run.sampling)
    if splits.batch_size is not None and not request.has_typed("trainer.batch_size"):
        run.trainer.batch_size = splits.batch_size
    return Job(resolved, splits)
