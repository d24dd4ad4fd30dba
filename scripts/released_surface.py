"""All that a user's program can rest on, as one fact per line: flags, config keys, signatures and the protocol.

`python -m scripts.released_surface` adds today's facts to tests/released.txt. A test holds every later
version to them, so a line is never taken out.
"""

import inspect
import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import typer
from omegaconf import OmegaConf

import varsfusi
from varsfusi.analysis.pipeline import TEMPLATES, Pipeline
from varsfusi.bmi import conversation, protocol
from varsfusi.cli.main import cli
from varsfusi.experiments.configs import compose_config

ROOT = Path(__file__).parents[1]
RECORD = ROOT / "tests/released.txt"


def _command_facts(name: str, command: Any) -> Iterator[str]:
    for inner_name, inner in getattr(command, "commands", {}).items():
        yield from _command_facts(f"{name} {inner_name}", inner)
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for place, argument in enumerate(arguments):
        yield f"command {name}: argument {place} is {argument.name}"
    for option in (parameter for parameter in command.params if parameter not in arguments):
        kind = "switch" if option.is_flag else "value"
        for flag in option.opts + option.secondary_opts:
            yield f"command {name}: {flag} {kind} = {option.default}"
    yield f"command {name}: needs {[parameter.name for parameter in command.params if parameter.required]}"


def _dotted_keys(content: Any, prefix: str = "") -> Iterator[str]:
    for key, value in content.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _dotted_keys(value, f"{prefix}{key}.")


def _config_facts() -> Iterator[str]:
    for name in ("train", "finetune", "evaluate", "benchmark"):
        for key in _dotted_keys(OmegaConf.to_container(compose_config(name))):
            if not key.startswith(("scales.", "experiments.")):
                yield f"config {name}: {key}"
    for path in sorted(ROOT.glob("conf/**/*.yaml")):
        yield f"config file: {path.relative_to(ROOT / 'conf').as_posix()}"
    for key in _dotted_keys(asdict(Pipeline())):
        yield f"pipeline key: {key}"
    for template in TEMPLATES:
        yield f"pipeline template: {template}"


def _target_facts() -> Iterator[str]:
    for path in sorted(ROOT.glob("conf/**/*.yaml")):
        for target in re.findall(r"_target_: (varsfusi\.[\w.]+)\s", path.read_text()):
            yield f"target: {target}"


def _signature_facts(name: str, function: Any) -> Iterator[str]:
    parameters = inspect.signature(function).parameters.values()
    for place, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"python {name}: takes {parameter}".split(": '")[0].split(": typing")[0]
            continue
        position = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"argument {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"python {name}: {position} {parameter.name}{default}"
    needed = [item.name for item in parameters if item.default is item.empty and "*" not in str(item)[:1]]
    yield f"python {name}: needs {needed}"


def _class_facts(name: str, cls: type) -> Iterator[str]:
    ours = [base for base in cls.__mro__ if base.__module__.startswith("varsfusi")]
    for member in dict.fromkeys(member for base in ours for member in vars(base)):
        if member.startswith("_") and member not in ("__init__", "__call__", "__getitem__", "__len__"):
            continue
        yield f"python {name}: has {member}"
        if inspect.isfunction(value := getattr(cls, member)) or inspect.ismethod(value):
            yield from _signature_facts(f"{name}.{member}", value)


def _python_facts() -> Iterator[str]:
    from varsfusi import decoding

    public = {name: getattr(varsfusi, name) for name in vars(varsfusi)["__all__"]}
    public |= {f"decoding.{name}": getattr(decoding, name) for name in decoding.__all__}
    for name, value in public.items():
        yield f"python varsfusi: has {name}"
        if inspect.isclass(value):
            yield from _class_facts(name, value)
        elif inspect.isfunction(value):
            yield from _signature_facts(name, value)


def _protocol_facts() -> Iterator[str]:
    yield f"protocol: version {protocol.VERSION} on port {protocol.DEFAULT_PORT}"
    for state in conversation.STATES:
        yield f"protocol: state {state}"
    for message, keys in conversation._KEYS.items():
        for key, kind in keys.items():
            yield f"protocol: {message} takes {key} as {getattr(kind, '__name__', kind)}"
    for message, (dtype, ranks) in protocol._ARRAYS.items():
        for rank in ranks:
            yield f"protocol: {message} carries {dtype} with {rank} axes"


def facts() -> set[str]:
    commands = _command_facts("varsfusi", typer.main.get_command(cli))
    return {*commands, *_config_facts(), *_target_facts(), *_python_facts(), *_protocol_facts()}


def recorded() -> set[str]:
    return set(RECORD.read_text().splitlines()) if RECORD.exists() else set()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{fact}\n" for fact in sorted(recorded() | facts())))
