"""The commands that take Hydra overrides."""

import os
import textwrap
from importlib import util
from pathlib import Path

from typer import Context

_TRAINING = ("scale", "optimizer", "scheduler", "callbacks", "logger", "experiment", "recipe")
_GROUPS = {
    "train": ("model", "data", "sampling", "conditioning", "loss", *_TRAINING, "search"),
    "finetune": ("data", "sampling", "loss", *_TRAINING, "search"),
    "evaluate": ("data", "sampling", "scale", "experiment", "recipe"),
    "benchmark": ("conditioning", "loss", *_TRAINING),
}


def _choices(command: str, group: str) -> list[str]:
    packaged = util.find_spec("varsfusi.conf")  # not imported: that would load Hydra
    assert packaged is not None and packaged.origin is not None
    folders = [
        Path(packaged.origin).parent,
        *map(Path, filter(None, [os.environ.get("VARSFUSI_CONFIG_DIR")])),
    ]
    files = [path for folder in folders for path in (folder / group).glob("*.yaml")]
    if group == "experiment":  # the benchmark's, or overlays of one run
        files = [path for path in files if _is_for_benchmark(path) == (command == "benchmark")]
    if group == "recipe" and command != "train":  # the others train the bundled weights
        files = [path for path in files if path.stem == "paper" or path.parents[1] != folders[0]]
    return sorted({path.stem for path in files})


def _is_for_benchmark(path: Path) -> bool:
    return path.name == "paper.yaml" or b"\nexperiments:" in b"\n" + path.read_bytes()


def groups_help(command: str) -> str:
    """The command's config groups and their choices. `\\b` keeps the lines as they are."""
    lines = []
    for group in _GROUPS[command]:
        choices = (
            ", ".join(_choices(command, group)) or "yours, from $VARSFUSI_CONFIG_DIR/experiment/NAME.yaml"
        )
        lines += textwrap.wrap(choices, 100, initial_indent=f"  {group:<14}", subsequent_indent=16 * " ")
    return "\n".join(["\b", "Config groups, chosen as GROUP=NAME:", *lines])


def _launch(context: Context) -> None:
    from varsfusi.experiments.launch import launch

    launch(context.command.name or "", context.args)


def train(context: Context) -> None:
    """Train a model: varsfusi train model=varsfusi data=multimice data.root=DIR

    Takes Hydra overrides and --multirun; `--cfg job` lists every key. The same command resumes a stopped run.
    """
    _launch(context)


def finetune(context: Context) -> None:
    """Adapt weights to a recording: varsfusi finetune weights=rt data.root=FILE

    Takes Hydra overrides and --multirun; `--cfg job` lists every key.
    """
    _launch(context)


def evaluate(context: Context) -> None:
    """Score methods on test blocks: varsfusi evaluate data=multimice weights=PATH

    Takes Hydra overrides and --multirun; `--cfg job` lists every key.
    """
    _launch(context)


def benchmark(context: Context) -> None:
    """Run the paper's experiments: varsfusi benchmark experiment=comparison

    Takes Hydra overrides and --multirun; `--cfg job` lists every key, and an unknown experiment lists them all.
    """
    _launch(context)
