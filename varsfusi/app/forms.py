"""A command's flags, read from its signature, so that a form cannot drift from the command line."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from typer.models import OptionInfo

_UNITS = {"S": "s", "MM": "mm", "HZ": "Hz", "PIXELS": "pixels"}


class Flag(NamedTuple):
    text: str
    """Such as `--frame-rate`."""
    kind: type
    default: Any
    help: str
    unit: str


def flags_of(command: Callable[..., None]) -> dict[str, Flag]:
    """By the name of the parameter."""
    flags = {}
    for name, parameter in inspect.signature(command).parameters.items():
        kind, option = get_args(parameter.annotation)
        if isinstance(option, OptionInfo):  # which keeps its first name in `default`
            text = option.default if isinstance(option.default, str) else f"--{name.replace('_', '-')}"
            flags[name] = Flag(
                text,
                (*get_args(kind), kind)[0],
                parameter.default,
                option.help or "",
                _UNITS.get(option.metavar or "", ""),
            )
    return flags
