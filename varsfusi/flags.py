"""The values of flags, as users type them in a terminal or in the app."""

import math
import os
import re
import shlex
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field
from typing import Any

from varsfusi.errors import InputError
from varsfusi.limits import Limit

_HYDRAS_WORDS = ("true", "false", "null", "inf", "nan")


class _Default(int):
    """A number that the caller did not give."""


TRAINED_OR_32 = _Default(32)
"""Frames per image where nobody says: those that the weights were trained on, and else 32."""


def flag(default: Any, help: str, metavar: str | None = None, limit: Limit | None = None) -> Any:
    """A field of a dataclass of settings, which its command offers as a flag."""
    return field(default=default, metadata={"help": help, "metavar": metavar, "limit": limit})


def numbers(text: str, flag: str) -> list[float]:
    """A flag's comma-separated numbers."""
    try:
        values = [float(part) for part in text.lower().replace("x", ",").split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f"expected numbers and commas for {flag}, found {text!r}")
    return values


def as_names(given: Iterable[object] | None) -> list[str] | None:
    """One name, several, or a data frame's columns."""
    if given is None:
        return None
    return [given] if isinstance(given, str) else [str(name) for name in given]


def quoted(text: object) -> str:
    """`text` as one string of Hydra's override grammar, whatever characters it has."""
    escaped = re.sub(r"(\\*)(\$\{)", r"\1\1\\\2", str(text))
    escaped = re.sub(r"(\\*)'", r"\1\1\\'", escaped)
    return "'" + re.sub(r"(\\+)\Z", r"\1\1", escaped) + "'"


def override_value(value: object) -> str:
    """A value in Hydra's override grammar. Text is quoted unless Hydra is sure to read it as that text."""
    if isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        is_plain = re.fullmatch(r"[A-Za-z/][\w/.-]*", text, re.ASCII) and text.lower() not in _HYDRAS_WORDS
        return text if is_plain else quoted(text)
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{override_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return f"[{','.join(map(override_value, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else str(value)


def as_override(key: str, value: object) -> str:
    """The word `key=value` of Hydra's command line."""
    return f"{key}={override_value(value)}"


def command_line(arguments: Iterable[str]) -> str:
    """The words after `varsfusi`, as they are typed in this system's terminal."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["varsfusi", *arguments])
