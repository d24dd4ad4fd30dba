"""The columns of a table of sessions. They are read from the signatures of `open_recording` and `reconstruct`."""

import inspect
from collections.abc import Callable
from typing import Any, get_args

from varsfusi.io import rig
from varsfusi.io.open import open_recording
from varsfusi.io.typed_settings import Kind, Setting
from varsfusi.reconstruction.running import reconstruct

LABELS: tuple[str, ...] = ("subject", "task", "run", "session")
PATH = Setting("path", "path")
_KINDS: dict[object, Kind] = {bool: "switch", int: "count", float: "number"}


def _keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters
    return {name: item for name, item in parameters.items() if item.kind is item.KEYWORD_ONLY}


def _setting(parameter: inspect.Parameter) -> Setting:
    if parameter.name in rig.SETTINGS:
        return rig.SETTINGS[parameter.name]
    types = get_args(parameter.annotation) or [parameter.annotation]
    if "PathLike" in str(parameter.annotation) and parameter.name != "method":  # which may also be a name
        return Setting(parameter.name, "path")
    return Setting(parameter.name, _KINDS.get(types[0], "text"))


OF_OPENING = _keywords(open_recording)
OF_RECONSTRUCTING = _keywords(reconstruct)
PARAMETERS = OF_OPENING | OF_RECONSTRUCTING
COLUMNS = {name: _setting(parameter) for name, parameter in PARAMETERS.items()}
"""By keyword."""
