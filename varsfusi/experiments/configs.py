"""Compose Hydra's configs, and quote the paths among their overrides."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from varsfusi.errors import InputError
from varsfusi.flags import quoted
from varsfusi.models.weights import CONFIG_DIR_VARIABLE

_PATH_KEYS = re.compile(
    r"(\+*(?:data\.(?:root|doppler|split\.table)|(?:output|cache|weights)_dir|weights|(?:roots|events)\.\w+))=(.*)",
    re.DOTALL,
)


def quote_paths(override: str, sweeping: bool) -> str:
    """Hydra's grammar rejects spaces, accents and brackets, so a path is quoted for the user."""
    if not (match := _PATH_KEYS.fullmatch(override)) or match[2] == "null" or match[2][:1] in ("'", '"'):
        return override
    key, value = match.groups()
    if not os.path.exists(value):  # noqa: PTH110 - it is False for a name that is too long, where pathlib raises
        if key == "weights" and value.startswith("[") and value.endswith("]"):
            items = [item.strip().strip("'\"") for item in value[1:-1].split(",")]
            return f"{key}=[{','.join(map(quoted, items))}]"
        if sweeping and key != "output_dir":
            return f"{key}={','.join(map(quoted, value.split(',')))}"
    return f"{key}={quoted(value)}"


def leaves(content: Any, key: str = "") -> dict[str, Any]:
    """Nested dictionaries as dotted keys and their values."""
    if not isinstance(content, dict) or not content:
        return {key: content} if key else {}
    found: dict[str, Any] = {}
    for name, value in content.items():
        found |= leaves(value, f"{key}.{name}" if key else str(name))
    return found


def lies_under(key: str, section: str) -> bool:
    return key == section or key.startswith(f"{section}.")


def search_path() -> list[str]:
    """The override that adds the user's own config folder, if there is one."""
    folder = os.environ.get(CONFIG_DIR_VARIABLE)
    return [f"hydra.searchpath=[{quoted('file://' + os.path.abspath(folder))}]"] if folder else []  # noqa: PTH100


@contextmanager
def own_hydra() -> Iterator[None]:
    """Compose inside a running Hydra job, and leave it as it was."""
    running = GlobalHydra.instance().hydra
    active = HydraConfig.instance().cfg
    GlobalHydra.instance().clear()
    try:
        with initialize_config_module("varsfusi.conf", version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = running
        HydraConfig.instance().cfg = active


def compose_config(name: str, overrides: Sequence[str] = ()) -> DictConfig:
    """The config that `varsfusi NAME OVERRIDES --cfg job --resolve` shows."""
    with own_hydra():
        config = compose(name, [*overrides, *search_path()], return_hydra_config=True)
        HydraConfig.instance().set_config(config)
        plain = OmegaConf.masked_copy(config, [key for key in map(str, config) if key != "hydra"])
        return OmegaConf.create(cast(dict[str, Any], OmegaConf.to_container(plain, resolve=True)))


@contextmanager
def explain_config_errors(name: str) -> Iterator[None]:
    """Turn Hydra's complaints about the config `name` into InputError."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        lines = str(error).split("Config search path")[0].split("To append")[0].split("full_key")[0]
        cause = " ".join(lines.replace("\n\t", ", ").replace(":,", ":").split())
        if "hydra/sweeper/optuna" in cause:
            raise InputError(
                "search=optuna needs Hydra's Optuna sweeper",
                'Install it from a clone of varsfusi with: pip install ".[optuna]"',
            ) from error
        raise InputError(
            cause, f"Overrides are KEY=VALUE; `varsfusi {name} --cfg job` lists the keys."
        ) from error
