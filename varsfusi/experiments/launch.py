"""From a command line of Hydra overrides to a run, or a sweep of runs."""

import os
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from varsfusi.experiments import runs, sweeps
from varsfusi.experiments.configs import (
    explain_config_errors,
    literal_settings,
    method_names,
    quote_paths,
    run_settings,
    search_path,
)
from varsfusi.io.atomic import digest
from varsfusi.reporting.console import show_progress

_VALUED_FLAGS = ("--cfg", "-c", "--package", "-p", "--info", "-i", "--config-dir", "-cd")
_MOST_REQUEUES = 1000
_command_line: list[str] = []


def _work(config: DictConfig, finished: bool = False) -> None:
    job = HydraConfig.get()
    name = job.job.config_name
    if name == "benchmark":
        from varsfusi.experiments.benchmark.running import benchmark

        benchmark(config, job.runtime.choices["scale"], list(job.overrides.task))
    elif name == "evaluate":
        runs.evaluate(run_settings(config, "methods", "weights"), method_names(config))
    elif name == "train":
        runs.train(run_settings(config), literal_settings(config, job.overrides.task), finished)
    else:
        runs.finetune(run_settings(config), finished)


def _run(config: DictConfig) -> None:
    show_progress()  # a cluster's job starts here, and not in the command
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
    if "hydra/launcher=submitit_slurm" not in overrides or any(
        "max_num_timeout" in word for word in overrides
    ):
        return []
    return [f"hydra.launcher.max_num_timeout={_MOST_REQUEUES}"]


def _sweep_name(name: str, overrides: Sequence[str]) -> str:
    """The same for the same sweep, however it is launched, so that its command resumes it."""
    return digest(
        [name, [word for word in overrides if not word.lstrip("+").startswith(("hydra", "overwrite"))]]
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
    _command_line[:] = typed = sys.argv
    sys.argv = [f"varsfusi {name}", *overrides, *_requeueing(overrides), *search_path(), *flags]
    os.environ["VARSFUSI_SWEEP"] = _sweep_name(name, overrides)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, so that the caller decides what to print
    try:
        with explain_config_errors(name):
            hydra.main("pkg://varsfusi.conf", name, version_base="1.3")(_run)()
    finally:
        sys.argv = typed
