"""From a command line of Hydra overrides to a run, or a sweep of runs."""

import os
import sys
from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig
from omegaconf.errors import OmegaConfBaseException

from varsfusi.errors import InputError
from varsfusi.evaluation import runs, sweeps
from varsfusi.evaluation.configs import quote_paths, run_settings, search_path
from varsfusi.io.atomic import digest
from varsfusi.training.settings import Run

_VALUED_FLAGS = ("--cfg", "-c", "--package", "-p", "--info", "-i", "--config-dir", "-cd")
_MOST_REQUEUES = 1000
_command_line: list[str] = []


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


def _work(config: DictConfig, finished: bool = False) -> None:
    job = HydraConfig.get()
    name = job.job.config_name
    if name == "benchmark":
        from varsfusi.evaluation.benchmark import benchmark

        benchmark(config, job.runtime.choices["scale"], list(job.overrides.task))
    elif name == "evaluate":
        names = _names(config.methods) + _names(config.weights)
        runs.evaluate(run_settings(config, "methods", "weights"), names)
    elif name == "train":
        runs.train(run_settings(config), _literal(config, job.overrides.task), finished)
    else:
        runs.finetune(run_settings(config), finished)


def _run(config: DictConfig) -> None:
    job = HydraConfig.get()
    sys.argv = _command_line or sys.argv  # Lightning starts further processes with it
    if os.environ.get("SLURM_RESTART_COUNT", "0") != "0":  # a requeued job goes on with its own work
        config.overwrite = False
    if job.mode != RunMode.MULTIRUN:
        _work(config)
        return
    folder = Path(job.sweep.dir) / str(job.job.num)
    config.output_dir = str(folder).replace("${", r"\${")
    if config.cache_dir is None:  # so that the trials compute each reference once
        config.cache_dir = str(folder.parent / sweeps.CACHE).replace("${", r"\${")
    sweeps.run_trial(folder, job.overrides.task, partial(_work, config))


def _requeueing(overrides: Sequence[str]) -> list[str]:
    """submitit lets a job die at its time limit, unless it is told how often to start it again."""
    if "hydra/launcher=submitit_slurm" not in overrides or any("max_num_timeout" in own for own in overrides):
        return []
    return [f"hydra.launcher.max_num_timeout={_MOST_REQUEUES}"]


def _sweep_name(name: str, overrides: Sequence[str]) -> str:
    """The same for the same sweep, however it is launched, so that its command resumes it."""
    return digest(
        [name, [own for own in overrides if not own.lstrip("+").startswith(("hydra", "overwrite"))]]
    )[:8]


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
    own, sys.argv = (
        sys.argv,
        [f"varsfusi {name}", *overrides, *_requeueing(overrides), *search_path(), *flags],
    )
    _command_line[:] = own
    os.environ["VARSFUSI_SWEEP"] = _sweep_name(name, overrides)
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
