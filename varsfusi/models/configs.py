"""The model configs, packaged and the user's own, read without Hydra."""

import os
import re
from contextlib import suppress
from copy import deepcopy
from functools import lru_cache
from importlib import util
from pathlib import Path
from typing import Any

import yaml

from varsfusi.errors import InputError

CONFIG_DIR_VARIABLE = "VARSFUSI_CONFIG_DIR"
"""Names a folder whose `model/NAME.yaml` files add methods to the packaged ones."""


def _folders() -> list[Path]:
    packaged = util.find_spec("varsfusi.conf")  # not imported: that would load OmegaConf
    assert packaged is not None and packaged.origin is not None
    roots = [Path(packaged.origin).parent, os.environ.get(CONFIG_DIR_VARIABLE)]
    return [Path(root, "model") for root in roots if root]


def _inherited_name(entry: object) -> str:
    """The model config that an entry of a `defaults` list names: `a`, `/model/a@_here_` or `/model: a`."""
    if isinstance(entry, dict):
        entry = next(
            (f"/model/{name}" for group, name in entry.items() if group.split("@")[0] == "/model"), ""
        )
    return str(entry).partition("@")[0].removeprefix("/model/").removesuffix(".yaml")


@lru_cache(maxsize=64)
def _parsed(text: bytes) -> Any:
    """A benchmark asks for the same few files hundreds of times."""
    return yaml.safe_load(text)


def model_config(name: str, _heirs: tuple[str, ...] = ()) -> dict[str, Any] | None:
    """The keys of `model/NAME.yaml`, with those that it takes from other model configs through `defaults`."""
    if not re.fullmatch(r"[\w-]{1,100}", name) or name in _heirs:
        return None
    path = next((path for folder in _folders() if (path := folder / f"{name}.yaml").is_file()), None)
    if path is None:
        return None
    try:
        content = dict(deepcopy(_parsed(path.read_bytes())) or {})
        defaults = list(content.pop("defaults", None) or [])
        own = dict(content.get("model", content))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"is not a model config ({error})", "Write it as YAML keys.", path) from error
    config: dict[str, Any] = {}
    for entry in defaults if "_self_" in defaults else [*defaults, "_self_"]:
        config |= own if entry == "_self_" else model_config(_inherited_name(entry), (*_heirs, name)) or {}
    return config


def architecture_of(target: str, preferred: str) -> str | None:
    """The name of a model config whose `_target_` is `target`: `preferred` if it is one, and None if none is."""
    if (model_config(preferred) or {}).get("_target_") == target:
        return preferred
    for name in (path.stem for folder in _folders() for path in sorted(folder.glob("*.yaml"))):
        with suppress(InputError):  # a broken config that nobody asked for
            if (model_config(name) or {}).get("_target_") == target:
                return name
    return None
