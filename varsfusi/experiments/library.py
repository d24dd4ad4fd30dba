"""`train`, `finetune` and `evaluate` for Python. They compose the same configs as the commands."""

import multiprocessing
import os
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from varsfusi.errors import InputError
from varsfusi.evaluation.scoring import Scores
from varsfusi.experiments import runs
from varsfusi.experiments.configs import (
    compose_config,
    explain_config_errors,
    literal_settings,
    method_names,
    quote_paths,
    run_settings,
)
from varsfusi.experiments.trained import TrainedWeights
from varsfusi.flags import quoted
from varsfusi.io.recording import Recording
from varsfusi.models.weights import CONFIG_DIR_VARIABLE

PathLike = str | os.PathLike[str]
DataLike = Recording | Sequence[Recording] | PathLike
Overrides = Mapping[str, Any] | Sequence[str]


def _value(value: Any) -> str:
    """In Hydra's override grammar."""
    if isinstance(value, str | os.PathLike):
        return quoted(os.fspath(value))
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return f"[{','.join(map(_value, value))}]"
    return "null" if value is None else str(value)


def _is_preset(data: DataLike | None) -> bool:
    if not isinstance(data, str) or not data.isidentifier():
        return False
    folders = [str(files("varsfusi.conf")), os.environ.get(CONFIG_DIR_VARIABLE, str(files("varsfusi.conf")))]
    return any(Path(folder, "data", f"{data}.yaml").is_file() for folder in folders)


def _data(data: DataLike | None) -> tuple[dict[str, Any], runs.Recordings]:
    """The config keys that say which data it is, and the recordings if they are objects."""
    if data is None or _is_preset(data):
        return {"data": data}, None
    if isinstance(data, str | os.PathLike):
        return {"data": "custom", "data.root": data}, None
    recordings = [data] if isinstance(data, Recording) else list(data)
    if not recordings or not all(isinstance(recording, Recording) for recording in recordings):
        raise InputError("expected a recording, a list of them, a path or a data set's name as the data")
    keys: dict[str, Any] = {"data": "custom", "data.root": recordings[0].path or recordings[0].name}
    if len(rates_hz := {recording.acquisition.frame_rate_hz for recording in recordings}) == 1:
        keys["data.frame_rate_hz"] = rates_hz.pop()
    return keys, recordings


def _compose(
    name: str, data: DataLike | None, keys: dict[str, Any], overrides: Overrides
) -> tuple[DictConfig, list[str], runs.Recordings]:
    """Of `keys`, those that are None are left to the config. The user's `overrides` come last, and win."""
    data_keys, recordings = _data(data)
    if recordings and name != "evaluate" and multiprocessing.get_all_start_methods()[0] != "fork":
        data_keys["trainer.workers"] = 0  # objects reach a worker only by forking
    words = [f"{key}={_value(value)}" for key, value in (data_keys | keys).items() if value is not None]
    if isinstance(overrides, Mapping):
        words += [f"{key}={_value(value)}" for key, value in overrides.items()]
    else:
        words += [
            quote_paths(word, False) for word in ([overrides] if isinstance(overrides, str) else overrides)
        ]
    with explain_config_errors(name):
        config = compose_config(name, words)
    if recordings and "trainer" in config and config.trainer.devices != 1:
        raise InputError(
            "several devices each open the data for themselves", "Give its path in place of objects."
        )
    return config, words, recordings


def train(
    data: DataLike | None = None,
    *,
    model: str = "varsfusi",
    output_dir: PathLike | None = None,
    steps: int | None = None,
    scale: str | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    overrides: Overrides = (),
) -> TrainedWeights:
    """Train a network from scratch, as `varsfusi train` does. The same call resumes a stopped run.

    Args:
        data: Recordings, the path of any, or a data set's name such as `multimice`, whose simulated stand-in is used.
        output_dir: The run's folder; by default one under `outputs` that is named after the run.
        steps: Of the optimiser; by default the scale's.
        scale: `smoke`, `demo`, `cpu` or `paper`. By default `paper` on your data, and `demo` on a stand-in.
        overrides: Any other config keys, as `{"optimizer.lr": 1e-3}` or as the command's `["optimizer.lr=1e-3"]`.
    """
    keys: dict[str, Any] = {"model": model, "scale": scale, "trainer.max_steps": steps, "seed": seed}
    keys |= {"output_dir": output_dir, "overwrite": overwrite}
    config, words, recordings = _compose("train", data, keys, overrides)
    return runs.train(run_settings(config), literal_settings(config, words), recordings=recordings)


def finetune(
    data: DataLike | None = None,
    *,
    weights: PathLike = "rt",
    output_dir: PathLike | None = None,
    steps: int | None = None,
    scale: str | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    overrides: Overrides = (),
) -> TrainedWeights:
    """Adapt `weights` to the first blocks of a recording, and score them before and after on its later ones.

    `weights` is `rt`, `vars`, a weights file or an earlier result. The other arguments are as for `train`.
    """
    keys = {"weights": weights, "scale": scale, "trainer.max_steps": steps, "seed": seed}
    keys |= {"output_dir": output_dir, "overwrite": overwrite}
    config, _, recordings = _compose("finetune", data, keys, overrides)
    return runs.finetune(run_settings(config), recordings=recordings)


def evaluate(
    data: DataLike | None = None,
    *,
    methods: Sequence[PathLike] | None = None,
    weights: PathLike | Sequence[PathLike] | None = None,
    output_dir: PathLike | None = None,
    scale: str | None = None,
    overrides: Overrides = (),
) -> Scores:
    """Score methods on the data's test blocks, against the SVD image of each whole block.

    Args:
        methods: Names such as `svd` and `rt`, or weights. By default the baselines and the bundled models.
        weights: Files, or results of training, to score beside those.
        output_dir: Where to write the tables; by default nothing is written. The rest is as for `train`.
    """
    keys = {"methods": methods, "weights": weights, "scale": scale, "output_dir": output_dir}
    config, _, recordings = _compose("evaluate", data, keys, overrides)
    run = run_settings(config, "methods", "weights")
    return runs.evaluate(run, method_names(config), recordings, write=run.output_dir is not None)
