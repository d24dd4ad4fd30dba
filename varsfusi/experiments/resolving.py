"""From a request to checked settings: the one place that says which key wins over which."""

import inspect
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, ListConfig, OmegaConf

from varsfusi.data.settings import Data
from varsfusi.errors import InputError
from varsfusi.evaluation.methods import trained_sampling
from varsfusi.experiments import plugins
from varsfusi.experiments.configs import leaves, lies_under
from varsfusi.experiments.request import Request
from varsfusi.experiments.settings import Run
from varsfusi.experiments.trainer import passed_on
from varsfusi.models.weights import (
    CONFIG_DIR_VARIABLE,
    architecture_of,
    load_weights,
    model_class,
    weights_path,
)
from varsfusi.schema import checked
from varsfusi.training.losses import LOSSES

_CAPPED = {
    "scale.lr": "optimizer.lr",
    "scale.val_every": "trainer.val_every",
    "scale.crop": "data.augmentation.crop",
    "scale.pixels": "data.standin.scene.shape",
}
_CAPPED_IN_FINE_TUNING = {
    "data.finetune.steps": "trainer.max_steps",
    "scale.finetune_steps": "trainer.max_steps",
    "data.finetune.blocks": "data.split.train_blocks",
    "scale.finetune_blocks": "data.split.train_blocks",
    "scale.finetune_lr": "optimizer.lr",
}
"""Keys that reach another only through a cap or a default. A value that the user typed goes there whole."""


@dataclass
class Resolved:
    request: Request
    """With all that was decided here."""
    run: Run = field(default_factory=Run)
    reached: dict[str, str] = field(default_factory=dict)
    """Typed keys whose value went to another key, and that key."""
    overruled: dict[str, str] = field(default_factory=dict)
    """Typed keys that lost, each with the reason."""


def source_weights(weights: str | None) -> Path | None:
    """The file that a run starts from."""
    if weights is None:
        return None
    if (path := weights_path(weights)) is None:
        raise InputError(f"{weights!r} has no weights to start from", "Give weights=rt or a weights file.")
    return path


def _plain(config: Any) -> Any:
    return OmegaConf.to_container(config, resolve=True) if OmegaConf.is_config(config) else config


def _apply_recipe(request: Request) -> None:
    """A recipe's values for the chosen data set. The user's own stay."""
    by_name = _plain(request.config.pop("for_data", {}))
    for key, value in leaves(by_name.get(request.config.data.get("name"), {}), "data").items():
        if key not in request.typed and key != "data":
            request.set(key, value)


def _lift_caps(resolved: Resolved) -> None:
    request = resolved.request
    capped = dict(_CAPPED)
    if request.command == "finetune":
        capped = _CAPPED_IN_FINE_TUNING | {key: own for key, own in capped.items() if key != "scale.lr"}
    decided = {key: key for key in request.typed}
    if "trainer.epochs" in decided and "trainer.max_steps" not in decided and "trainer" in request.config:
        request.set("trainer.max_steps", None)
        decided["trainer.max_steps"] = "trainer.epochs"
    if OmegaConf.select(request.config, "data.split.table") and not request.has_typed(
        "data.split.train_blocks"
    ):
        request.set("data.split.train_blocks", None)  # the table's blocks are typed too
    for key, target in capped.items():
        if request.typed.get(key) is None or target.split(".")[0] not in request.config:
            continue
        value = OmegaConf.select(request.config, key)
        value = [value, value] if key in ("scale.crop", "scale.pixels") else value
        if target not in decided:
            request.set(target, value)
            decided[target] = key
        if _plain(OmegaConf.select(request.config, target)) == value:
            resolved.reached[key] = target
        else:
            resolved.overruled[key] = f"{decided[target]} is set too, and wins"


def _name_architecture(resolved: Resolved) -> None:
    """`model._target_` decides the class. A weights file names it by the model config that offers it."""
    config = resolved.request.config
    target = _plain(config.model).get("_target_")
    plugins.factory("model", {"_target_": target} if target else None)
    name = architecture_of(target, config.get("architecture") or "")
    if name is None:
        raise InputError(
            f"no model config offers {target}, so its weights could not be opened again",
            f"Save `_target_: {target}` as model/NAME.yaml in the folder that {CONFIG_DIR_VARIABLE} names, "
            "and train with model=NAME.",
        )
    if name != config.get("architecture"):
        resolved.overruled["architecture"] = f"model._target_ is the class of {name}"
    config.architecture = name


def _start_from(resolved: Resolved, source: Path) -> None:
    """The weights decide the network and its conditioning, and the loss, target and window unless the user does."""
    request = resolved.request
    header = load_weights(source).provenance
    conditioning = "none" if header["conditioning"] == "own" else header["conditioning"]
    asked = OmegaConf.select(request.config, "conditioning.name")
    if request.has_typed("conditioning") and header["conditioning"] != "own" and asked != conditioning:
        raise InputError(
            f"was trained with conditioning={conditioning}, which fine-tuning cannot change",
            f"Leave out conditioning=, or train new weights with conditioning={asked}.",
            source,
        )
    own_class = model_class(header["architecture"])
    model = {"_target_": f"{own_class.__module__}.{own_class.__name__}"} | header["arguments"]
    decided = leaves({"architecture": header["architecture"], "model": model})
    for key, value in (request.typed | {"architecture": request.groups.get("model")}).items():
        if (key == "architecture" or lies_under(key, "model")) and value not in (None, decided.get(key)):
            name = "model" if key == "architecture" else key
            resolved.overruled[name] = f"the weights decide the network, which is {header['architecture']}"
    request.set("architecture", header["architecture"])
    request.set("model", model)
    if header["conditioning"] != "own" or asked is None:
        request.set("conditioning", {"name": conditioning})
    if request.command != "finetune":
        return
    if not request.has_typed("sampling") and (sampling := trained_sampling(header)) is not None:
        request.set("sampling", {"name": sampling.name, "frames": sampling.frames, "stride": sampling.stride})
    if header.get("training", {}).get("target") == "oracle" and not request.has_typed("data.preset.target"):
        request.set("data.preset.target", "oracle")  # toward the reference, they would learn to pool
    if OmegaConf.select(request.config, "loss._target_") is None:
        loss = header.get("training", {}).get("loss", {})
        if loss.get("_target_") not in LOSSES:  # a file never chooses what code runs
            raise InputError(
                "was trained with a loss that is not built in", "Name one with loss=NAME.", source
            )
        stored = {
            key: value for key, value in loss.items() if key == "_target_" or isinstance(value, int | float)
        }
        request.set("loss", stored | _plain(request.config.get("loss") or {}))


def _data_section(data: dict[str, Any]) -> dict[str, Any]:
    """With `data._target_`, the keys that are not ours are its arguments, and so is a `root` that it takes."""
    if "_target_" not in data:
        return data
    ours = {item.name for item in fields(Data)}
    dataset = {key: value for key, value in data.items() if key not in ours}
    taken = inspect.signature(plugins.factory("data", {"_target_": data["_target_"]}).func).parameters
    if "root" in taken and data.get("root") is not None:
        dataset["root"] = data["root"]
        data = data | {"root": None}
    return {key: value for key, value in data.items() if key in ours} | {"dataset": dataset}


def run_settings(config: DictConfig, command: str = "train") -> Run:
    """The checked settings in `config`. Its `scale` has done its work by now: other keys refer to it."""
    keys = [key for key in map(str, config) if key not in ("scale", "scales", "for_data")]
    if "experiments" in keys:
        raise InputError("that experiment is one of the benchmark's", "Run it with `varsfusi benchmark`.")
    changes: dict[str, Any] = {"data": _data_section(_plain(config.get("data", {})))}
    if "trainer" in keys:
        changes["trainer"] = passed_on(_plain(config.trainer))
    if command == "evaluate":  # `methods` and `weights` may each be absent, one name, or a list
        named = [config.get("methods"), config.get("weights")]
        lists = [list(value) if isinstance(value, ListConfig) else [value] for value in named]
        changes["methods"] = [str(name) for names in lists for name in names if name is not None]
        changes["weights"] = None
    return checked(Run, config, keys, changes)


def resolve(request: Request) -> Resolved:
    """Decide every setting of a `train`, `finetune` or `evaluate`. No data are opened."""
    resolved = Resolved(request := request.copy())
    _apply_recipe(request)
    _lift_caps(resolved)
    if request.command != "evaluate":
        weights = request.config.get("weights")
        if weights is not None and not isinstance(weights, str):
            raise InputError(
                f"a run starts from one set of weights, found {weights}", "Sweep with --multirun."
            )
        if (source := source_weights(cast(str | None, weights))) is not None:
            _start_from(resolved, source)
        elif request.command == "finetune":
            raise InputError("fine-tuning needs weights to start from", "Give weights=rt or a weights file.")
        else:
            _name_architecture(resolved)
    resolved.run = run_settings(request.config, request.command)
    return resolved
