"""Build the objects that a user names by `_target_`: losses, optimisers, schedulers, callbacks and loggers."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from varsfusi.errors import InputError


def _refusal(key: str, cause: object) -> InputError:
    text = " ".join(str(cause).split("Set env var")[0].split())
    if "pytorch_optimizer" in text:
        return InputError(f"this {key} needs the `recipe` extra", 'Install it with: pip install ".[recipe]"')
    return InputError(f"the {key} cannot be built: {text}", f"Check the keys under `{key}`.")


def factory(key: str, config: Any) -> partial[Any]:
    """The class or function that `config` names, with its arguments. `key` is where the user set it."""
    if not isinstance(config, dict) or "_target_" not in config:
        raise _refusal(key, "it has no _target_")
    try:
        return instantiate(config, _convert_="all", _partial_=True)
    except InstantiationException as error:
        raise _refusal(key, error) from error


def call(key: str, make: Callable[..., Any], **arguments: Any) -> Any:
    from lightning.fabric.utilities.exceptions import MisconfigurationException

    try:
        return make(**arguments)
    except (TypeError, ValueError, ImportError, MisconfigurationException) as error:
        raise _refusal(key, error) from error


def create(key: str, config: Any, **arguments: Any) -> Any:
    """Instantiate the object that `config` describes."""
    return call(key, factory(key, config), **arguments)


def unset(make: partial[Any], **offered: Any) -> dict[str, Any]:
    """Those of the `offered` arguments that `make` takes, and that its config leaves out or sets to null."""
    taken = inspect.signature(make.func).parameters
    return {
        name: value for name, value in offered.items() if name in taken and make.keywords.get(name) is None
    }


def callable_of(key: str, config: Any) -> Any:
    """An instance of the class that `config` names, or its function with the config's arguments."""
    make = factory(key, config)
    return call(key, make) if isinstance(make.func, type) else make


def targets_in(content: Any) -> set[str]:
    """Every `_target_` in nested settings."""
    if isinstance(content, dict):
        own = {content["_target_"]} if isinstance(content.get("_target_"), str) else set()
        return own | targets_in(list(content.values()))
    return set().union(*map(targets_in, content)) if isinstance(content, list) else set()
