"""A command's flags, made from the fields of the library's settings."""

import inspect
import re
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Annotated, Any

from typer import Option

Command = Callable[..., None]


def _parameter(item: Field[Any]) -> inspect.Parameter:
    """The flag is the field's name without its unit. A switch that is on by default also gets `--no-`."""
    name = "--" + re.sub(r"_(s|mm|hz)$", "", item.name).replace("_", "-")
    names = [] if item.default is True else [name]
    limit = item.metadata["limit"]
    bounds = {} if limit is None else {"min": limit.low, "max": limit.high}
    option = Option(*names, metavar=item.metadata["metavar"], help=item.metadata["help"], **bounds)
    annotation: Any = Annotated[item.type, option]
    return inspect.Parameter(
        item.name, inspect.Parameter.KEYWORD_ONLY, default=item.default, annotation=annotation
    )


def with_flags_of(settings: Any) -> Callable[[Command], Command]:
    """Show Typer each `flag` of this dataclass in place of the command's `**keywords`, which receive them."""

    def declare(command: Command) -> Command:
        *own, _keywords = inspect.signature(command).parameters.values()
        place = [parameter.name for parameter in own].index("reading")
        own[place:place] = [_parameter(item) for item in fields(settings) if "help" in item.metadata]
        command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        return command

    return declare
