"""From Hydra's configs to checked settings."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, cast

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, ListConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from varsfusi.errors import InputError
from varsfusi.flags import quoted
from varsfusi.models.weights import CONFIG_DIR_VARIABLE
from varsfusi.schema import checked
from varsfusi.training.settings import Run
from varsfusi.training.trainer import passed_on

_PATH_KEYS = re.compile(
    r"(\+*(?:data\.root|output_dir|cache_dir|weights|(?:roots|events)\.\w+))=(.*)", re.DOTALL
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


def search_path() -> list[str]:
    """The override that adds the user's own config folder, if there is one."""
    folder = os.environ.get(CONFIG_DIR_VARIABLE)
    return [f"hydra.searchpath=[{quoted('file://' + os.path.abspath(folder))}]"] if folder else []  # noqa: PTH100


@contextmanager
def _own_hydra() -> Iterator[None]:
    running, active = GlobalHydra.instance().hydra, HydraConfig.instance().cfg
    GlobalHydra.instance().clear()
    try:
        with initialize_config_module("varsfusi.conf", version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra, HydraConfig.instance().cfg = running, active


def compose_config(name: str, overrides: Sequence[str] = ()) -> DictConfig:
    """The config that `varsfusi NAME OVERRIDES` would run, resolved."""
    with _own_hydra():
        config = compose(name, [*overrides, *search_path()], return_hydra_config=True)
        HydraConfig.instance().set_config(config)
        plain = OmegaConf.masked_copy(config, [key for key in map(str, config) if key != "hydra"])
        with read_write(plain), open_dict(plain):
            return OmegaConf.create(OmegaConf.to_container(plain, resolve=True))  # type: ignore[return-value]


def run_settings(config: DictConfig, *without: str, **changes: Any) -> Run:
    """The checked settings in `config`. Its `scale` has done its work by now: other keys refer to it."""
    keys = [key for key in map(str, config) if key not in ("scale", "scales", *without)]
    if "experiments" in keys:
        raise InputError("that experiment is one of the benchmark's", "Run it with `varsfusi benchmark`.")
    if "experiment" in keys:
        raise InputError(
            "the experiment's keys are not at the top level", "Begin its file with: # @package _global_"
        )
    if "trainer" in keys:
        trainer = cast(dict[str, Any], OmegaConf.to_container(config.trainer, resolve=True))
        changes = {"trainer": passed_on(trainer)} | changes
    return checked(Run, config, keys, changes)


def literal_settings(config: DictConfig, overrides: Sequence[str]) -> Run | None:
    """The run of this command with `conditioning=none`, unless the command names a conditioning."""
    if any(override.lstrip("+").startswith("conditioning") for override in overrides):
        return None
    literal = deepcopy(config)
    literal.conditioning.name = "none"
    return run_settings(literal)


def method_names(config: DictConfig) -> list[str]:
    """What `evaluate` scores. `methods` and `weights` may each be absent, one name, or a list."""
    names = []
    for value in (config.methods, config.weights):
        names += list(value) if isinstance(value, ListConfig) else [value]
    return [str(name) for name in names if name is not None]


@contextmanager
def explain_config_errors(name: str) -> Iterator[None]:
    """Turn Hydra's complaints about the config `name` into InputError."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        lines = str(error).split("Config search path")[0].split("To append")[0].split("full_key")[0]
        cause = " ".join(lines.replace("\n\t", ", ").replace(":,", ":").split())
        raise InputError(
            cause, f"Overrides are KEY=VALUE; `varsfusi {name} --cfg job` lists the keys."
        ) from error
