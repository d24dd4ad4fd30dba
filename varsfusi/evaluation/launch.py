"""From a command line of Hydra overrides to a run, or a sweep of runs."""

import os
import sys
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig
from omegaconf.errors import OmegaConfBaseException

from varsfusi.errors import InputError
from varsfusi.evaluation import runs
from varsfusi.evaluation.configs import quote_paths, run_settings, search_path
from varsfusi.evaluation.sweeps import OVERRIDES
from varsfusi.io.atomic import write_text
from varsfusi.training.settings import Run

_VALUED_FLAGS = ("--cfg", "-c", "--package", "-p", "--info", "-i", "--config-dir", "-cd")


def _names(value: object) -> list[str]:
    return (
        []
        if value is None
        else [str(item) for item in value]
        if isinstance(value, ListConfig)
        else [str(value)]
    )


def _literal(config: DictConfig, overrides: Sequence[str]) -> Run | None:
    """The run of this command with `conditioning=none`, unless the command names a conditioning."""
    if any(override.lstrip("+").startswith("conditioning") for override in overrides):
        return None
    literal = deepcopy(config)
    literal.conditioning.name = "none"
    return run_settings(literal)


def _run(config: DictConfig) -> None:
    job = HydraConfig.get()
    name, sweeping = job.job.config_name, job.mode == RunMode.MULTIRUN
    if sweeping:
        config.output_dir = str(Path(job.sweep.dir) / str(job.job.num)).replace("${", r"\${")
    if name == "benchmark":
        from varsfusi.evaluation.benchmark import benchmark

        folder = benchmark(config, job.runtime.choices["scale"], list(job.overrides.task))
    elif name == "evaluate":
        names = _names(config.methods) + _names(config.weights)
        folder = runs.evaluate(run_settings(config, "methods", "weights"), names)
    elif name == "train":
        folder = runs.train(run_settings(config), _literal(config, job.overrides.task))
    else:
        folder = runs.finetune(run_settings(config))
    if sweeping:
        write_text(folder / OVERRIDES, "\n".join(job.overrides.task))


def launch(name: str, arguments: Sequence[str]) -> None:
    """Run the config `name` as `hydra.main` would, with its complaints as InputError."""
    sweeping = bool({"-m", "--multirun"} & set(arguments))
    flagged = [
        word.startswith("-") or before in _VALUED_FLAGS
        for before, word in zip(["", *arguments], arguments, strict=False)
    ]
    flags = [word for word, flag in zip(arguments, flagged, strict=True) if flag]
    overrides = [
        quote_paths(word, sweeping) for word, flag in zip(arguments, flagged, strict=True) if not flag
    ]
    own, sys.argv = sys.argv, [f"varsfusi {name}", *overrides, *search_path(), *flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, so that the caller decides what to print
    try:
        hydra.main("pkg://varsfusi.conf", name, version_base="1.3")(_run)()
    except (HydraException, OmegaConfBaseException) as error:
        lines = str(error).split("Config search path")[0].split("To append")[0].split("full_key")[0]
        cause = " ".join(lines.replace("\n\t", ", ").replace(":,", ":").split())
        raise InputError(
            cause, f"Overrides are KEY=VALUE; `varsfusi {name} --cfg job` lists the keys."
        ) from error
    finally:
        sys.argv = own
