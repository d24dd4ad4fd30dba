"""`train`, `finetune` and `evaluate` for Python. They compose the same configs as the commands."""

import multiprocessing
import os
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from varsfusi.errors import InputError
from varsfusi.evaluation.scoring import Scores
from varsfusi.experiments import runs
from varsfusi.experiments.configs import explain_config_errors, quote_paths
from varsfusi.experiments.request import Request, compose_request
from varsfusi.experiments.trained import TrainedWeights
from varsfusi.flags import as_override
from varsfusi.io.recording import Recording
from varsfusi.models.weights import CONFIG_DIR_VARIABLE

PathLike = str | os.PathLike[str]
DataLike = Recording | Sequence[Recording] | PathLike
Overrides = Mapping[str, Any] | Sequence[str]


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
    return {"data": "custom", "data.root": recordings[0].path or recordings[0].name}, recordings


def _compose(
    name: str, data: DataLike | None, keys: dict[str, Any], overrides: Overrides
) -> tuple[Request, runs.Recordings]:
    """Compose the config `name`.

    Values of `keys` that are None are left to the config. The user's `overrides` come last, and win.
    """
    data_keys, recordings = _data(data)
    if recordings and name != "evaluate" and multiprocessing.get_all_start_methods()[0] != "fork":
        data_keys["trainer.workers"] = 0  # objects reach a worker only by forking
    words = [as_override(key, value) for key, value in (data_keys | keys).items() if value is not None]
    if isinstance(overrides, Mapping):
        words += [as_override(key, value) for key, value in overrides.items()]
    else:
        words += [
            quote_paths(word, False) for word in ([overrides] if isinstance(overrides, str) else overrides)
        ]
    request = compose_request(name, words)
    if recordings and "trainer" in request.config and request.config.trainer.devices != 1:
        raise InputError(
            "several devices each open the data for themselves", "Give its path in place of objects."
        )
    return request, recordings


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
        data: A recording or a list of them, the path of a recording or of a folder of them, or a data set's name
            such as `multimice`, whose simulated stand-in is used. By default simulated mice.
        model: The architecture, by the name of its config, such as `varsfusi` or `deep_fus`.
        output_dir: The run's folder. By default one under `outputs` that is named after the run.
        steps: The number of the optimiser's steps. By default the scale's.
        scale: How large the run is: `smoke` (which only proves that it runs), `demo`, `cpu` or `paper`. By default
            `paper` on your data, and `demo` on a simulated stand-in.
        seed: Seeds the training's random choices. By default 0.
        overwrite: Replace another run in `output_dir`. Otherwise it is refused.
        overrides: Any other config keys, as `{"optimizer.lr": 1e-3}` or as the command's words
            `["optimizer.lr=1e-3"]`. They win over the arguments above.

    Returns:
        The weights that did best on the validation blocks, with their scores there.

    Example:
        >>> import varsfusi
        >>> quick = {"scoring.response_blocks": 0}
        >>> weights = varsfusi.train(scale="smoke", steps=2, output_dir="first_run", overrides=quick)
        >>> weights.path.name, weights.is_finished
        ('weights.safetensors', True)
    """
    keys: dict[str, Any] = {
        "model": None if model == "varsfusi" else model,
        "scale": scale,
        "trainer.max_steps": steps,
        "seed": seed,
    }
    keys |= {"output_dir": output_dir, "overwrite": overwrite}
    with explain_config_errors("train"):
        return runs.train(*_compose("train", data, keys, overrides))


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
    """Adapt weights to the first blocks of a recording, and score them before and after on its later ones.

    It does what `varsfusi finetune` does, and the same call resumes a stopped run.

    Args:
        data: A recording or a list of them, the path of a recording or of a folder of them, or a data set's name.
            Of several recordings, the first is tuned on, and the others show how the result carries over.
        weights: The weights to start from: `rt`, `vars`, a weights file or an earlier result. They are only read.
        output_dir: The run's folder. By default one under `outputs` that is named after the run.
        steps: The number of the optimiser's steps. By default the scale's.
        scale: How large the run is: `smoke` (which only proves that it runs), `demo`, `cpu` or `paper`. By default
            `paper` on your data, and `demo` on a simulated stand-in.
        seed: Seeds the training's random choices. By default 0.
        overwrite: Replace another run in `output_dir`. Otherwise it is refused.
        overrides: Any other config keys, as `{"optimizer.lr": 1e-3}` or as the command's words
            `["optimizer.lr=1e-3"]`. They win over the arguments above.

    Returns:
        The adapted weights, with the scores before and after.

    Example:
        >>> import varsfusi
        >>> recording = varsfusi.simulate_recording(blocks=5, shape=(16, 16), block_frames=64)
        >>> quick = {"scoring.response_blocks": 0}
        >>> weights = varsfusi.finetune(recording, scale="smoke", output_dir="tuned", overrides=quick)
        >>> weights.scores.summary()["method"].tolist()
        ['svd', 'svd_tuned', 'oracle', 'static_mean', 'before', 'after']
    """
    keys = {"weights": weights, "scale": scale, "trainer.max_steps": steps, "seed": seed}
    keys |= {"output_dir": output_dir, "overwrite": overwrite}
    with explain_config_errors("finetune"):
        return runs.train(*_compose("finetune", data, keys, overrides))


def evaluate(
    data: DataLike | None = None,
    *,
    methods: Sequence[PathLike] | None = None,
    weights: PathLike | Sequence[PathLike] | None = None,
    output_dir: PathLike | None = None,
    scale: str | None = None,
    overrides: Overrides = (),
) -> Scores:
    """Score methods on the data's test blocks, against their given images or the SVD image of each whole block.

    Args:
        data: A recording or a list of them, the path of a recording or of a folder of them, or a data set's name
            such as `multimice`, whose simulated stand-in is used. By default simulated mice.
        methods: Names such as `svd` and `rt`, or weights. By default the baselines and the bundled models.
        weights: A weights file or a result of training, or a list of them, to score beside the `methods`.
        output_dir: A folder for the tables and figures, in which earlier scores are replaced. By default nothing is
            written.
        scale: How much is simulated and scored: `smoke`, `demo`, `cpu` or `paper`. By default `paper` on your data,
            and `demo` on a simulated stand-in.
        overrides: Any other config keys, as `{"sampling.frames": 16}` or as the command's words
            `["sampling.frames=16"]`. They win over the arguments above.

    Returns:
        The scores of each image and method, with their summary over animals.

    Example:
        >>> import varsfusi
        >>> scores = varsfusi.evaluate(methods=["svd", "rt"], scale="smoke", overrides={"scoring.response_blocks": 0})
        >>> psnr = scores.summary().set_index("method")["psnr"]
        >>> print(psnr["rt"] > psnr["svd"])
        True
    """
    keys = {"methods": methods, "weights": weights, "scale": scale, "output_dir": output_dir}
    with explain_config_errors("evaluate"):
        request, recordings = _compose("evaluate", data, keys, overrides)
        return runs.evaluate(request, recordings, write=request.config.output_dir is not None)
