"""A run's loggers."""

import secrets
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger, WandbLogger

from varsfusi.errors import InputError, choose
from varsfusi.experiments import plugins
from varsfusi.experiments.settings import Run
from varsfusi.experiments.wandb_login import would_ask_for_key
from varsfusi.io.atomic import write_text

_KINDS = ("csv", "tensorboard", "wandb")
WANDB_KEYS = ("project", "offline")  # those of `logger=wandb`, which stay when logger.name changes


def _wandb_id(folder: Path) -> str:
    """Kept with the logs, so that a resumed run goes on as the same one."""
    if not (path := folder / "logs" / "wandb_id").exists():
        write_text(path, secrets.token_hex(4))
    return path.read_text().strip()


def _wandb_defaults(run: Run, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    if not options.get("offline") and options.get("mode") is None and would_ask_for_key():
        raise InputError("Weights & Biases has no API key", "Run `wandb login`, or set logger.offline=true.")
    defaults = {"name": folder.name, "config": asdict(run), "tags": run.tags}
    if "id" not in options and "version" not in options:
        defaults["id"] = _wandb_id(folder)
    return defaults | options


def _by_target(key: str, config: dict[str, Any], run: Run, folder: Path) -> Logger:
    make = plugins.factory(key, config)
    arguments = plugins.unset(make, save_dir=str(folder))
    if isinstance(make.func, type) and issubclass(make.func, WandbLogger):
        arguments |= _wandb_defaults(run, folder, make.keywords)
    if not isinstance(logger := plugins.call(key, make, **arguments), Logger):
        raise InputError(f"{config['_target_']} is not a Lightning logger", f"Check {key}._target_.")
    return logger


def make_loggers(run: Run, folder: Path) -> list[Logger]:
    """CSV always; the one that `logger.name` or `logger._target_` gives; and any under `logger.NAME._target_`."""
    named = {
        key: settings
        for key, settings in run.logger.items()
        if isinstance(settings, dict) and "_target_" in settings
    }
    options = {key: value for key, value in run.logger.items() if key not in named}
    loggers = [_by_target(f"logger.{key}", config, run, folder) for key, config in named.items()]
    csv_options: dict[str, Any] = {}
    if "_target_" in options:
        if options.get("name") in _KINDS:  # left by the config that the target replaces
            del options["name"]
        loggers.append(_by_target("logger", options, run, folder))
    else:
        choose("logger.name", kind := options.pop("name", "csv"), *_KINDS)
        others = {key: value for key, value in options.items() if key not in WANDB_KEYS}
        if kind == "wandb":
            arguments = _wandb_defaults(run, folder, {"save_dir": folder} | options)
            loggers.append(plugins.call("logger", WandbLogger, **arguments))
        elif kind == "tensorboard":
            place = {"save_dir": folder, "name": "logs", "version": "tensorboard", "default_hp_metric": False}
            loggers.append(plugins.call("logger", TensorBoardLogger, **place | others))
        else:
            csv_options = others
    return [plugins.call("logger", CSVLogger, save_dir=folder, name="logs", **csv_options), *loggers]


def finish(loggers: list[Logger]) -> None:
    """W&B keeps a run open until its process ends, and the next trial of a sweep would write into it."""
    for logger in loggers:
        if isinstance(logger, WandbLogger):
            logger.experiment.finish()
