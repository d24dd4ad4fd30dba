"""The manual's reference, as Markdown that is read from the code: commands, config keys and Python names."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import typer
import yaml

import varsfusi
from varsfusi import decoding
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.cli.main import cli

CONF = Path(__file__).parents[1] / "conf"
_KEY_FILES = {
    "common.yaml": "Shared by `train`, `finetune`, `evaluate` and `benchmark`",
    "train.yaml": "`train`",
    "finetune.yaml": "`finetune`",
    "evaluate.yaml": "`evaluate`",
    "benchmark.yaml": "`benchmark`",
    "data/custom.yaml": "Data",
    "sampling/reduced_time.yaml": "Sampling",
    "model/varsfusi.yaml": "The model VARS-fUSI",
    "trainer/default.yaml": "Trainer",
    "optimizer/adam.yaml": "Optimiser",
    "scale/paper.yaml": "Scale",
}
"""The files that declare keys, each with its heading. The other files of a group only change values."""
_FOREIGN_BASES = "object, tuple, Module, BaseEstimator, ClassifierMixin, BaseException, Exception, ValueError"


class Key(NamedTuple):
    name: str
    value: str
    meaning: str


def _escaped(text: str) -> str:
    """Plain text, of which only what stands between backticks is markup."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    plain = [piece if piece.startswith("`") else re.sub(r"([*_<\[\\])", r"\\\1", piece) for piece in pieces]
    return "".join(plain).replace("|", r"\|")


def _code(value: object) -> str:
    return "" if value in (None, "") else f"`{value}`"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([_escaped(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for inner_name, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {inner_name}".strip(), inner)


def _parameter_row(parameter: Any) -> list[str]:
    if parameter.param_type_name == "argument":
        typed, is_switch = parameter.metavar or parameter.name.upper(), False
    else:
        typed, is_switch = ", ".join(parameter.opts + parameter.secondary_opts), parameter.is_flag
        typed += "" if is_switch else f" {parameter.metavar or 'VALUE'}"
    default = parameter.default
    if is_switch:
        default = "on" if default else None
    return [_code(typed), "needed" if parameter.required else _code(default), parameter.help or ""]


def commands() -> str:
    parts = []
    for name, command in _commands("", typer.main.get_command(cli)):
        parts += [f"## {name}", *map(_escaped, (command.help or "").split("\n\n"))]
        if command.params:
            parts.append(
                _table(("Argument or flag", "Default", "Meaning"), map(_parameter_row, command.params))
            )
        else:
            parts.append("Its keys are under [config keys](config.md).")
    return "\n\n".join(parts)


def _keys(mapping: yaml.MappingNode, lines: list[str], prefix: str) -> Iterator[Key]:
    for name, value in mapping.value:
        if name.value == "defaults":
            continue
        if isinstance(value, yaml.MappingNode) and not value.flow_style:
            yield from _keys(value, lines, f"{prefix}{name.value}.")
            continue
        line = lines[name.start_mark.line]
        written, _, comment = line[name.end_mark.column + 1 :].partition(" # ")
        yield Key(prefix + name.value, written.strip(), comment.strip())


def keys_of(file: str) -> list[Key]:
    """A config file's keys, each with the comment at the end of its line."""
    text, group = (CONF / file).read_text(), Path(file).parent.name
    return list(_keys(yaml.compose(text), text.splitlines(), f"{group}." if group else ""))


def opening_comment(path: Path) -> str:
    """What a config file says of itself."""
    lines = [line for line in path.read_text().splitlines() if not line.startswith("# @package")]
    comment = []
    for line in lines:
        if not line.startswith("#"):
            break
        comment.append(line.lstrip("# "))
    return " ".join(comment)


def _pipeline_rows() -> Iterator[list[str]]:
    for section, settings in vars(Pipeline()).items():
        for item in fields(settings):
            default = yaml.safe_dump([getattr(settings, item.name)], default_flow_style=True).strip()[1:-1]
            choices = ", ".join(map(_code, item.metadata["choices"]))
            meaning = item.metadata["help"] + (f" One of {choices}." if choices else "")
            yield [_code(f"{section}.{item.name}"), _code(default), meaning]


def config_keys() -> str:
    header = ("Key", "Default", "Meaning")
    parts = ["## The pipeline of `analyze`", _table(header, _pipeline_rows()), "## Training and scoring"]
    for file, heading in _KEY_FILES.items():
        rows = [[_code(key.name), _code(key.value), key.meaning] for key in keys_of(file)]
        parts += [f"### {heading}", _table(header, rows)]
    parts.append("## Config groups")
    for group in sorted(path for path in CONF.iterdir() if any(path.glob("*.yaml"))):
        rows = [
            [_code(f"{group.name}={path.stem}"), opening_comment(path)]
            for path in sorted(group.glob("*.yaml"))
        ]
        parts += [f"### {group.name}", _table(("Choice", "Is"), rows)]
    return "\n\n".join(parts)


def public_names() -> dict[str, Any]:
    """Every public function and class, by the name under which it is imported."""
    names = {f"varsfusi.{name}": getattr(varsfusi, name) for name in vars(varsfusi)["__all__"]}
    names |= {f"varsfusi.decoding.{name}": getattr(decoding, name) for name in decoding.__all__}
    return {name: value for name, value in sorted(names.items()) if callable(value)}


def python_names() -> str:
    functions, classes = ["## Functions"], ["## Classes"]
    for name, value in public_names().items():
        if inspect.isclass(value):
            options = f"   :members:\n   :inherited-members: {_FOREIGN_BASES}"
            classes.append(f"```{{eval-rst}}\n.. autoclass:: {name}\n{options}\n```")
        else:
            functions.append(f"```{{eval-rst}}\n.. autofunction:: {name}\n```")
    return "\n\n".join(functions + classes)


GENERATED: dict[str, Callable[[], str]] = {
    "docs/commands": commands,
    "docs/config": config_keys,
    "docs/api": python_names,
}
"""By the page that it is added to."""
