"""Settings that users type, checked against a dataclass."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import field, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from varsfusi.errors import InputError

Schema = TypeVar("Schema")


@cache
def _defaults(schema: type) -> DictConfig:
    """Reading a dataclass's types takes six times as long as copying the result."""
    return cast(DictConfig, OmegaConf.structured(schema))


def checked(
    schema: type[Schema], config: DictConfig, keys: Iterable[str], changes: dict[str, Any] | None = None
) -> Schema:
    """These `keys` of `config`, with `changes` on top, as an instance of the dataclass `schema`."""
    try:
        resolved = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        chosen = {key: resolved[key] for key in keys} | (changes or {})
        defaults = deepcopy(_defaults(cast(type, schema)))
        merged = OmegaConf.unsafe_merge(defaults, chosen)  # `merge` would copy both
        return cast(Schema, OmegaConf.to_object(merged))
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"config key {error.full_key!r}: {cause}", "Check its spelling and value."
        ) from error


def added(default: Any = None) -> Any:
    """A setting that earlier releases lack. At its default it stays out of `identity`, so their runs still resume."""
    return field(default=default, metadata={"added": True})


def identity(settings: Any) -> Any:
    """Like `dataclasses.asdict`, without the `added` settings that are at their defaults."""
    if not is_dataclass(settings):
        return deepcopy(settings)
    return {
        item.name: identity(getattr(settings, item.name))
        for item in fields(settings)
        if not (item.metadata.get("added") and getattr(settings, item.name) == item.default)
    }
