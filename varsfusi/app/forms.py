"""A command's flags, read from its signature, so that a form cannot drift from the command line."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from typer.models import OptionInfo

_UNITS = {"S": "s", "MM": "mm", "HZ": "Hz", "PIXELS": "pixels"}


class Flag(NamedTuple):
    text: str
    """Such as `--frame-rate`."""
    kind: type
    default: Any
    help: str
    metavar: str
    repeats: bool
    """It may be given several times."""
    panel: str = ""
    """The heading that it has in the command's help, if it is one of a group."""

    @property
    def label(self) -> str:
        name = self.text.lstrip("-").replace("-", " ")
        return f"{name}, {_UNITS[self.metavar]}" if self.metavar in _UNITS else name

    @property
    def words(self) -> list[str]:
        """What it takes literally: `FILE|auto` gives `auto`."""
        return [word for word in self.metavar.split("|") if word.islower()]

    @property
    def is_menu(self) -> bool:
        return bool(self.words) and "|".join(self.words) == self.metavar

    def takes_path(self, value: Any) -> bool:
        return self.kind is Path or (self.metavar.startswith("FILE|") and value not in self.words)


def flags_of(command: Callable[..., None]) -> dict[str, Flag]:
    """By the name of the parameter."""
    flags = {}
    for name, parameter in inspect.signature(command).parameters.items():
        annotated, option = get_args(parameter.annotation)
        if not isinstance(option, OptionInfo):
            continue
        kind = (*get_args(annotated), annotated)[0]  # without `| None`
        repeats = get_origin(kind) is list
        # Typer keeps an option's first name in `default`.
        text = option.default if isinstance(option.default, str) else f"--{name.replace('_', '-')}"
        item_kind = get_args(kind)[0] if repeats else kind
        flags[name] = Flag(
            text,
            item_kind,
            parameter.default,
            option.help or "",
            option.metavar or "",
            repeats,
            option.rich_help_panel or "",
        )
    return flags
