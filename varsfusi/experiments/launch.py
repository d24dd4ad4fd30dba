"""From a command line of Hydra overrides to a run, or a sweep of runs."""

import os
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from varsfusi.errors import InputError
from varsfusi.experiments import runs, sweeps
from varsfusi.experiments.configs import explain_config_errors, quote_paths, search_path
from varsfusi.experiments.request import Request, request_of
from varsfusi.experiments.trained import TrainedWeights
from varsfusi.io.atomic import digest
from varsfusi.io.text import read_text
from varsfusi.reporting.console import show_progress

_FOLDER_FLAGS = ("--config-path", "-cp", "--config-dir", "-cd")
_NAME_FLAGS = ("--config-name", "-cn")
_VALUED_FLAGS = ("--cfg", "-c", "--package", "-p", "--info", "-i", *_FOLDER_FLAGS, *_NAME_FLAGS)
_OF_THE_RUNS = ("data", "sampling", "model", "loss.", "weights=", "scoring.", "freeze=", "tags=")
"""Keys that the benchmark's own config lacks, and that it passes on."""
_MOST_REQUEUES = 1000
_command_line: list[str] = []


def _work(request: Request, in_sweep: bool = False) -> TrainedWeights | None:
    if request.command == "benchmark":
        from varsfusi.experiments.benchmark.running import benchmark

        benchmark(request)
    elif request.command == "evaluate":
        runs.evaluate(request)
    else:
        return runs.train(request, reuse_scores=in_sweep)
    return None


def _run(command: str, saved: dict[str, Any] | None, config: DictConfig) -> float | None:
    """Returns a trial's validation psnr, for a sweeper that searches."""
    show_progress()  # a cluster's job starts here, and not in the command
    job = HydraConfig.get()
    sys.argv = _command_line or sys.argv  # Lightning starts further processes with it
    request = request_of(command, config, job, saved)  # type: ignore[arg-type]
    if os.environ.get("SLURM_RESTART_COUNT", "0") != "0" and command != "evaluate":
        request.set("overwrite", False)  # a requeued job goes on with its own work
    if job.mode != RunMode.MULTIRUN:
        return sweeps.validation_score(_work(request))
    folder = Path(job.sweep.dir) / str(job.job.num)
    request.set("output_dir", _escaped(str(folder)))
    if request.config.get("cache_dir") is None:  # so that the trials compute each reference once
        request.set("cache_dir", _escaped(str(folder.parent / sweeps.CACHE)))
    return sweeps.run_trial(folder, job.overrides.task, partial(_work, request, in_sweep=True))


def _escaped(content: Any) -> Any:
    """So that no text in it is taken for an interpolation."""
    if isinstance(content, dict):
        return {key: _escaped(value) for key, value in content.items()}
    if isinstance(content, list):
        return list(map(_escaped, content))
    return content.replace("${", r"\${") if isinstance(content, str) else content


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


def _sorted_words(arguments: Sequence[str]) -> tuple[list[str], dict[str, str | None]]:
    """The overrides, and Hydra's flags with their values."""
    overrides = []
    flags = dict[str, str | None]()
    words = iter(arguments)
    for word in words:
        flag, has_value, value = word.partition("=")
        if not word.startswith("-"):
            overrides.append(word)
        elif has_value:
            flags[flag] = value
        else:
            flags[flag] = next(words, None) if flag in _VALUED_FLAGS else None
    return overrides, flags


def _read_config(path: Path) -> dict[str, Any]:
    try:
        content = OmegaConf.to_container(OmegaConf.create(read_text(path)))
    except yaml.YAMLError as error:
        raise InputError(f"is not valid YAML ({' '.join(str(error).split())})", "Mend it.", path) from error
    if not isinstance(content, dict):
        raise InputError("expected lines of `key: value`", "Give the config.yaml of a run.", path)
    return cast(dict[str, Any], content)


def _take_saved_config(overrides: list[str], flags: dict[str, str | None]) -> dict[str, Any] | None:
    """A run's config.yaml, given as the first word or by Hydra's own flags. Those words are taken out."""
    if (
        overrides
        and overrides[0].endswith((".yaml", ".yml"))
        and ("=" not in overrides[0] or Path(overrides[0]).is_file())
    ):
        return _read_config(Path(overrides.pop(0)).expanduser())
    folder = next((flags[flag] for flag in _FOLDER_FLAGS if flags.get(flag)), None)
    name = next((flags[flag] for flag in _NAME_FLAGS if flags.get(flag)), None)
    path = Path(folder or "").expanduser() / f"{(name or '').removesuffix('.yaml')}.yaml"
    if not (folder and name and path.is_file()) or "defaults" in (content := _read_config(path)):
        return None  # with `defaults` it is a config of the user's own, which Hydra composes
    for flag in (*_FOLDER_FLAGS, *_NAME_FLAGS):
        flags.pop(flag, None)
    return content


def _adding(word: str) -> str:
    """The override, for a config that may lack its key."""
    return word if word.startswith(("+", "~", "hydra")) else f"++{word}"


def launch(name: str, arguments: Sequence[str]) -> None:
    """Run the config `name` as `hydra.main` would, with its complaints as InputError."""
    overrides, flags = _sorted_words(arguments)
    saved = _take_saved_config(overrides, flags)
    overrides = [quote_paths(word, bool({"-m", "--multirun"} & set(flags))) for word in overrides]
    os.environ["VARSFUSI_SWEEP"] = _sweep_name(
        name, overrides if saved is None else [digest(saved), *overrides]
    )
    if saved is not None:
        if "defaults" in saved:
            raise InputError("that file is no run's config.yaml", "Give an overlay as experiment=NAME.")
        saved = _escaped(saved)
        ConfigStore.instance().store("saved_run", {"output_dir": None} | saved, package="_global_")
        overrides = list(map(_adding, overrides))
    elif name == "benchmark":
        overrides = [_adding(word) if word.startswith(_OF_THE_RUNS) else word for word in overrides]
    flag_words = [word for flag, value in flags.items() for word in (flag, value) if word is not None]
    _command_line[:] = typed = sys.argv
    sys.argv = [f"varsfusi {name}", *overrides, *_requeueing(overrides), *search_path(), *flag_words]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, so that the caller decides what to print

    def run(config: DictConfig) -> float | None:
        return _run(name, saved, config)

    try:
        with explain_config_errors(name):
            hydra.main("pkg://varsfusi.conf", name if saved is None else "saved", version_base="1.3")(run)()
    finally:
        sys.argv = typed
