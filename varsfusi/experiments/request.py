"""What a user asked for: the composed config, and which of its keys they typed themselves."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from hydra import compose
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from varsfusi.errors import InputError
from varsfusi.experiments.configs import (
    explain_config_errors,
    leaves,
    lies_under,
    own_hydra,
    search_path,
)
from varsfusi.flags import as_override, override_value

_OVERLAY_GROUPS = ("experiment", "recipe")


@dataclass
class Request:
    command: str
    config: DictConfig
    """Not yet resolved, so a change reaches all that refers to it."""
    typed: dict[str, Any] = field(default_factory=dict)
    """The values of the command line and of the user's own overlays, by dotted key."""
    groups: dict[str, Any] = field(default_factory=dict)
    """The config groups that the user chose, such as `loss=ssim`."""
    words: list[str] = field(default_factory=list)
    """The overrides as they were given."""

    def has_typed(self, section: str) -> bool:
        """Whether the user set this key, one under it, or its group."""
        return any(lies_under(key, section) for key in (*self.typed, *self.groups))

    def copy(self) -> "Request":
        return replace(self, config=deepcopy(self.config), typed=dict(self.typed), groups=dict(self.groups))

    def set(self, key: str, value: Any) -> None:
        OmegaConf.update(self.config, key, value, merge=False, force_add=True)

    def as_overrides(self) -> dict[str, str]:
        """By key, the override that says the same to another command. What was deleted is among them."""
        words = {group: f"{group}={_choice(choice)}" for group, choice in self.groups.items()}
        for key, value in self.typed.items():
            is_reference = isinstance(value, str) and "${" in value
            words[key] = f"++{key}='{value}'" if is_reference else as_override(f"++{key}", value)
        return words | {word[1:].partition("=")[0]: word for word in self.words if word.startswith("~")}


def _choice(choice: Any) -> str:
    return f"[{','.join(choice)}]" if isinstance(choice, list) else override_value(choice).strip("'")


def _overlays(hydra: DictConfig) -> Iterator[dict[str, Any]]:
    """The user's own files among those that were composed: experiments, recipes, and a primary config."""
    folders = [Path(source.path) for source in hydra.runtime.config_sources if source.schema == "file"]
    choices = hydra.runtime.choices
    waiting = [hydra.job.config_name]
    waiting += [f"{group}/{choices[group]}" for group in _OVERLAY_GROUPS if choices.get(group)]
    while waiting:
        name = Path(waiting.pop(0).removesuffix(".yaml") + ".yaml")
        if path := next((folder / name for folder in folders if (folder / name).is_file()), None):
            content = cast(dict[str, Any], OmegaConf.to_container(OmegaConf.load(path)))
            waiting += [
                f"{name.parent}/{item}" for item in content.get("defaults", []) if isinstance(item, str)
            ]
            yield content


def _read_overlay(request: Request, content: dict[str, Any]) -> None:
    for entry in content.get("defaults", []):
        for group, choice in entry.items() if isinstance(entry, dict) else []:
            if not (group := group.removeprefix("override ").lstrip("/")).startswith("hydra"):
                request.groups.setdefault(group, choice)
    values = leaves({key: value for key, value in content.items() if key not in ("defaults", "hydra")})
    request.typed = values | request.typed


def request_of(command: str, config: DictConfig, hydra: DictConfig, saved: Any = None) -> Request:
    """From what Hydra composed. `saved` is the content of a run's config.yaml, if that was the config."""
    content = cast(dict[str, Any], OmegaConf.to_container(config))
    content.pop("hydra", None)
    request = Request(command, OmegaConf.create(content), words=list(hydra.overrides.task))
    for override in OverridesParser.create().parse_overrides(request.words):
        key = override.key_or_group
        if override.is_delete():
            continue
        if key in hydra.runtime.choices and not isinstance(override.value(), dict):
            request.groups[key] = override.value()
        else:
            request.typed |= leaves(override.value(), key)
    for overlay in [*_overlays(hydra), saved or {}]:
        _read_overlay(request, overlay)
    if isinstance(OmegaConf.select(request.config, "experiment"), DictConfig):
        raise InputError(
            "the experiment's keys are not at the top level", "Begin its file with: # @package _global_"
        )
    if "architecture" in content and "architecture" not in request.typed:
        request.config.architecture = hydra.runtime.choices.get("model")
    return request


def compose_request(command: str, overrides: Sequence[str] = ()) -> Request:
    """What `varsfusi COMMAND OVERRIDES` asks for."""
    with explain_config_errors(command), own_hydra():
        config = compose(command, [*overrides, *search_path()], return_hydra_config=True)
        return request_of(command, config, config.hydra)
