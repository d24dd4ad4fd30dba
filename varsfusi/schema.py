"""Settings that users type, checked against a dataclass."""

from collections.abc import Iterable
from typing import Any, TypeVar, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from varsfusi.errors import InputError

Schema = TypeVar("Schema")


def checked(
    schema: type[Schema], config: DictConfig, keys: Iterable[str], changes: dict[str, Any] | None = None
) -> Schema:
    """These `keys` of `config`, with `changes` on top, as an instance of the dataclass `schema`."""
    try:
        resolved = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        chosen = {key: resolved[key] for key in keys} | (changes or {})
        return cast(Schema, OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(schema), chosen)))
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"config key {error.full_key!r}: {cause}", "Check its spelling and value."
        ) from error
