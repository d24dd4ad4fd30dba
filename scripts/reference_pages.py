"""The manual's reference, as Markdown that is read from the code: commands, config keys and Python names."""

import ast
import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import typer
import yaml

import varsfusi
from varsfusi import decoding
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.cli.main import cli
from varsfusi.conf import RESOLVERS
from varsfusi.experiments.benchmark.cases import Case, Experiment
from varsfusi.experiments.configs import lies_under
from varsfusi.experiments.settings import Run

CONF = Path(__file__).parents[1] / "conf"
_KEY_FILES = {
    "common.yaml": "Shared by `train`, `finetune`, `evaluate` and `benchmark`",
    "train.yaml": "`train`",
    "finetune.yaml": "`finetune`",
    "evaluate.yaml": "`evaluate`",
    "benchmark.yaml": "`benchmark`",
    "data/custom.yaml": "Data",
    "sampling/reduced_time.yaml": "Sampling",
    "conditioning/auto.yaml": "Conditioning",
    "trainer/default.yaml": "Trainer",
    "optimizer/adam.yaml": "Optimiser",
    "logger/csv.yaml": "Logger",
    "scale/paper.yaml": "Scale, with the values of `scale=paper`",
    "launching.yaml": "Hydra",
}
"""The files that declare keys, each with its heading. Any other file explains only the keys that it adds."""
_KEY_HEADER = ("Key", "Default", "Meaning")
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


def _written(value: yaml.Node, text: str) -> str:
    """A key's value on one line. A section has none."""
    if isinstance(value, yaml.SequenceNode):
        return f"[{', '.join(_written(item, text) for item in value.value)}]"
    if isinstance(value, yaml.MappingNode) and not value.flow_style:
        return ""
    return text[value.start_mark.index : value.end_mark.index]


def _keys(mapping: yaml.MappingNode, text: str, prefix: str) -> Iterator[Key]:
    for name, value in mapping.value:
        if name.value in ("defaults", "_target_"):
            continue
        comment = text.splitlines()[name.start_mark.line].partition(" # ")[2]
        if isinstance(value, yaml.MappingNode) and not value.flow_style and not comment:
            yield from _keys(value, text, f"{prefix}{name.value}.")
        else:
            yield Key(prefix + name.value, _written(value, text), comment.strip())


def keys_of(path: Path) -> list[Key]:
    """A config file's keys, each with the comment at the end of its line. A section with a comment is one key."""
    text = path.read_text(encoding="utf-8")
    is_at_top = path.parent == CONF or text.startswith("# @package _global_")
    content = yaml.compose(text)
    if not isinstance(content, yaml.MappingNode):  # a file of comments alone
        return []
    return list(_keys(content, text, "" if is_at_top else f"{path.parent.name}."))


def declared_keys() -> list[Key]:
    return [key for file in _KEY_FILES for key in keys_of(CONF / file)]


def is_among(name: str, keys: Iterable[Key]) -> bool:
    """Whether it is one of these keys, or lies in a section that is."""
    return any(lies_under(name, key.name) for key in keys)


def _field_docstrings(settings: type) -> dict[str, str]:
    """The string below each field, which Python itself does not keep."""
    (definition,) = ast.parse(inspect.getsource(settings)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(statement.target): ast.literal_eval(following.value)
        for statement, following in pairwise(definition.body)
        if isinstance(statement, ast.AnnAssign) and isinstance(following, ast.Expr)
    }


def _as_yaml(value: object) -> str:
    return yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]


def _fields(settings: Any, prefix: str = "") -> Iterator[Key]:
    """The keys of a dataclass, and of those within it."""
    docstrings = _field_docstrings(type(settings))
    for item in fields(settings):
        value = getattr(settings, item.name)
        if is_dataclass(value):
            yield from _fields(value, f"{prefix}{item.name}.")
        else:
            yield Key(prefix + item.name, _as_yaml(value), docstrings.get(item.name, ""))


def groups() -> dict[str, list[Path]]:
    """Each config group, with the files of its choices."""
    choices = {folder.name: sorted(folder.glob("*.yaml")) for folder in sorted(CONF.iterdir())}
    return {name: paths for name, paths in choices.items() if paths}


def code_only_keys() -> list[Key]:
    """The settings of a run that no file declares, and that no group fills."""
    declared, group_names = declared_keys(), groups()
    return [key for key in _fields(Run()) if key.name not in group_names and not is_among(key.name, declared)]


def experiment_keys() -> list[Key]:
    return [*_fields(Experiment(), "experiments.NAME."), *_fields(Case(), "cases.CASE.")]


def keys_of_choices(group: str) -> dict[Key, list[str]]:
    """The keys that only some of a group's choices have, each with the choices that explain it."""
    explained = [*declared_keys(), *code_only_keys()]
    other_groups = {*groups(), "experiments"} - {group}
    choices = defaultdict(list)
    for path in groups()[group]:
        for key in keys_of(path):
            is_own = key.name.split(".")[0] not in other_groups and not is_among(key.name, explained)
            if is_own and key.meaning:
                choices[key].append(path.stem)
    return choices


def opening_comment(path: Path) -> str:
    """What a config file says of itself."""
    comment = []
    for line in path.read_text(encoding="utf-8").removeprefix("# @package _global_\n").splitlines():
        if not line.startswith("#"):
            break
        comment.append(line.lstrip("# "))
    return " ".join(comment)


def _pipeline_rows() -> Iterator[list[str]]:
    for section, settings in vars(Pipeline()).items():
        for item in fields(settings):
            default = _as_yaml(getattr(settings, item.name))
            choices = ", ".join(map(_code, item.metadata["choices"]))
            meaning = item.metadata["help"] + (f" One of {choices}." if choices else "")
            yield [_code(f"{section}.{item.name}"), _code(default), meaning]


def _key_table(keys: Iterable[Key]) -> str:
    return _table(_KEY_HEADER, ([_code(key.name), _code(key.value), key.meaning] for key in keys))


def _group_tables(group: str, paths: list[Path]) -> Iterator[str]:
    choices = [[_code(f"{group}={path.stem}"), opening_comment(path)] for path in paths]
    yield _table(("Choice", "Meaning"), choices)
    own_keys = [
        [_code(key.name), ", ".join(map(_code, names)), _code(key.value), key.meaning]
        for key, names in sorted(keys_of_choices(group).items())
    ]
    if own_keys:
        yield _table(("Key", "Of", "Default", "Meaning"), own_keys)


def config_keys() -> str:
    parts = ["## The pipeline of `analyze`", _table(_KEY_HEADER, _pipeline_rows()), "## Training and scoring"]
    for file, heading in _KEY_FILES.items():
        parts += [f"### {heading}", _key_table(keys_of(CONF / file))]
    parts += ["### Keys to add", "No default config has these, so type them as `+KEY=VALUE`."]
    parts.append(_key_table(code_only_keys()))
    parts += ["### An experiment of `benchmark`", "`cases` lies under `experiments.NAME`."]
    parts.append(_key_table(experiment_keys()))
    parts += [
        "## Config groups",
        "A choice's `_target_` is the class that it builds, with its other keys as arguments.",
    ]
    for group, paths in groups().items():
        parts += [f"### {group}", *_group_tables(group, paths)]
    computed = [[_code(f"${{{name}:...}}"), inspect.getdoc(own) or ""] for name, own in RESOLVERS.items()]
    computed.append(
        [_code("${oc.select:...}"), "That key's value if the key exists, and else the second value."]
    )
    parts += ["## Computed defaults", _table(("Default", "Gives"), computed)]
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
