"""A run's folder: which run it belongs to, how far that has come, its saved config and its cache."""

import json
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import torch
import yaml
from lightning.pytorch.utilities import rank_zero_only

from varsfusi.data.splits import Splits
from varsfusi.errors import InputError
from varsfusi.experiments.configs import leaves
from varsfusi.io.atomic import claim_folder, write_json, write_text
from varsfusi.io.made_by import MADE_BY
from varsfusi.io.tables import write_table
from varsfusi.training.callbacks import CHECKPOINT, WEIGHTS, ResumeCheckpoint

IDENTITY = "identity.json"
CONFIG = "config.yaml"
SPLITS = "splits.csv"
Identity = dict[str, Any]
"""All that decides a run's weights. Two runs that agree on it can share them."""

_LENGTHS = ("max_steps", "epochs")
_IN_WORDS = {"data_files": "set of blocks or targets", "source_weights": "set of starting weights"}


class Progress(NamedTuple):
    step: int
    stopped_early: bool
    """A callback has ended the run. A pause does not count."""
    callbacks: tuple[str, ...] = ()


def is_first_process() -> bool:
    """False in the further copies of the command that a cluster or `strategy=ddp` starts."""
    return getattr(rank_zero_only, "rank", 0) == 0


def stored_identity(folder: Path) -> Identity | None:
    """The identity of the run that `folder` holds. A run that has saved no weights yet does not hold it."""
    if not (folder / WEIGHTS).exists():
        return None
    try:
        return dict(json.loads((folder / IDENTITY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def progress(folder: Path) -> Progress | None:
    if not ((folder / CHECKPOINT).exists() and (folder / WEIGHTS).exists()):
        return None
    try:
        state = torch.load(folder / CHECKPOINT, map_location="cpu", weights_only=True)
        callbacks = state.get("callbacks", {})
        stopped = callbacks.get(ResumeCheckpoint.__qualname__, {}).get("stopped_early", False)
        return Progress(state["global_step"], stopped, tuple(callbacks))
    except Exception as error:
        raise InputError(
            "is not a checkpoint that can be resumed",
            "Set overwrite=true to start again.",
            folder / CHECKPOINT,
        ) from error


def _grown_length(earlier: Identity, identity: Identity) -> str | None:
    """The key by which the run has been made longer. A scheduler has planned for the length, and rules that out."""
    before = earlier.get("trainer", {})
    now = identity["trainer"]
    grown = [key for key in _LENGTHS if before.get(key) and now.get(key) and before[key] < now[key]]
    return grown[0] if grown and "scheduler" not in identity else None


def differences(earlier: Identity, identity: Identity) -> list[str]:
    """The keys that make it another run. Being longer does not."""
    before, now = leaves(earlier), leaves(identity)
    changed = [key for key in before | now if before.get(key) != now.get(key)]
    allowed = {f"trainer.{_grown_length(earlier, identity)}"}
    if "trainer.extensions" not in now:
        allowed.add("trainer.extensions")
    return [key for key in changed if key not in allowed]


def extensions(folder: Path, identity: Identity, steps: int) -> list[list[int]] | None:
    """The times that the run in `folder` was made longer, this one included. They are part of what it is."""
    earlier = stored_identity(folder) or {}
    known = deepcopy(earlier.get("trainer", {}).get("extensions") or [])
    done = progress(folder)
    key = _grown_length(earlier, identity)
    if done is not None and key is not None and not done.stopped_early:
        length = steps * earlier["trainer"][key] // identity["trainer"][key]
        known.append([done.step, length])
        if identity["trainer"].get("schedule") == "cosine":
            warnings.warn(
                f"The first {done.step} steps had the learning rates of a run of {length}. So the weights will not "
                f"be those of a new run of {steps} steps; config.yaml says so under trainer.extensions.",
                stacklevel=1,
            )
    return known or None


def claim(folder: Path, identity: Identity, overwrite: bool, source: Path | None) -> None:
    """Make `folder` this run's. One that holds another run is refused, unless it may be overwritten."""
    if (
        source is not None
        and source.parent.resolve() == folder.resolve()
        and source.name in (WEIGHTS, CHECKPOINT)
    ):
        raise InputError(
            "holds the weights to start from, which are never overwritten",
            "Choose another output_dir.",
            folder,
        )
    earlier = None if overwrite else stored_identity(folder)
    changed = [] if earlier is None else differences(earlier, identity)
    named = ", ".join(_IN_WORDS.get(key, key) for key in changed[:4])
    claim_folder(folder, f"a run with another {named}" if changed else None, overwrite, "overwrite=true")
    if overwrite and is_first_process():
        for name in (WEIGHTS, CHECKPOINT):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / "logs", ignore_errors=True)


def write_config(folder: Path, command: str, settings: dict[str, Any]) -> None:
    heading = f"# What {MADE_BY} ran. To repeat it: varsfusi {command} {CONFIG} output_dir=NEW\n"
    write_text(folder / CONFIG, heading + yaml.safe_dump(settings, sort_keys=False, allow_unicode=True))


def describe(
    folder: Path, command: str, settings: dict[str, Any], splits: Splits, identity: Identity | None = None
) -> None:
    """Write what runs here, and on which blocks."""
    if not is_first_process():
        return
    if identity is not None:
        write_json(folder / IDENTITY, identity)
    split = settings["data"]["split"]
    if split.get("table"):  # the user's own may be edited later
        split["table"] = str((folder / SPLITS).absolute())
        split.pop("val_fraction", None)
    write_config(folder, command, settings)
    write_table(folder / SPLITS, splits.table())


@contextmanager
def run_cache(folder: Path, cache_dir: str | None, *splits: Splits) -> Iterator[Path]:
    """Give `splits` the named cache, or a hidden one in `folder` that outlives a kill and goes with the run's end."""
    cache = folder / ".cache" if cache_dir is None else Path(cache_dir).expanduser()
    for item in splits:
        item.use_cache(cache)
    yield cache
    if cache_dir is None:
        shutil.rmtree(cache, ignore_errors=True)
