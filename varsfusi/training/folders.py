"""A run's folder: which run it belongs to, its saved config, and its cache."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from varsfusi.errors import InputError
from varsfusi.io.atomic import digest, file_digest, write_json, write_text
from varsfusi.training.callbacks import CHECKPOINT, WEIGHTS
from varsfusi.training.fit import is_first_process, source_weights, training_identity
from varsfusi.training.settings import Run
from varsfusi.training.splits import Splits

_IDENTITY = "identity.json"
_CONFIG = "config.yaml"


def default_folder(kind: str, identity: Any) -> Path:
    """Named after what the run does, so that the same command finds its earlier work."""
    return Path("outputs") / f"{kind}-{digest(identity)[:8]}"


def predates_conditioning(folder: Path) -> bool:
    """Whether `folder` holds a run that was begun before a conditioning could be chosen."""
    if not ((folder / WEIGHTS).exists() and (folder / _CONFIG).exists()):
        return False
    try:
        return yaml.safe_load((folder / _CONFIG).read_bytes()).get("conditioning") is None
    except (yaml.YAMLError, AttributeError):
        return False


def started_from(folder: Path, weights: Path) -> bool:
    """Whether `folder` holds a run that began with these weights."""
    try:
        earlier = json.loads((folder / _IDENTITY).read_bytes())
        return (folder / WEIGHTS).exists() and earlier["source_weights"] == file_digest(weights)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _differences(old: Any, new: Any, key: str = "") -> list[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            found
            for name in old | new
            for found in _differences(old.get(name), new.get(name), f"{key}.{name}")
        ]
    return [] if old == new else [key.lstrip(".")]


def claim_folder(folder: Path, run: Run, splits: Splits) -> None:
    """Make `folder` this run's. One that holds another run is refused, unless the run says `overwrite`."""
    if not is_first_process():
        return
    source = source_weights(run)
    if source is not None and (folder / WEIGHTS).exists() and source.samefile(folder / WEIGHTS):
        raise InputError(
            "holds the weights to start from, which are never overwritten",
            "Choose another output_dir.",
            folder,
        )
    identity = json.loads(json.dumps(training_identity(run, splits)))
    if run.overwrite:
        for name in (WEIGHTS, CHECKPOINT):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / "logs", ignore_errors=True)
    elif (folder / WEIGHTS).exists():
        earlier = json.loads((folder / _IDENTITY).read_bytes()) if (folder / _IDENTITY).exists() else {}
        # A run may be made longer, unless a scheduler has planned for its length.
        for length in () if run.scheduler else ("max_steps", "epochs"):
            if (earlier.get("trainer", {}).get(length) or float("inf")) < (identity["trainer"][length] or 0):
                earlier["trainer"][length] = identity["trainer"][length]
        if changed := _differences(earlier, identity):
            raise InputError(
                f"holds a run with another {', '.join(changed[:4])}",
                "Choose another output_dir, or set overwrite=true to replace it.",
                folder,
            )
    write_json(folder / _IDENTITY, identity)
    write_text(folder / _CONFIG, yaml.safe_dump(asdict(run), sort_keys=False, allow_unicode=True))


@contextmanager
def run_cache(folder: Path, cache_dir: str | None, *splits: Splits) -> Iterator[Path]:
    """Give `splits` the named cache, or a hidden one in `folder` that outlives a kill and goes with the run's end."""
    cache = folder / ".cache" if cache_dir is None else Path(cache_dir).expanduser()
    for source in (source for item in splits for source in item.train + item.validation + item.test):
        source.cache = cache
    yield cache
    if cache_dir is None:
        shutil.rmtree(cache, ignore_errors=True)
