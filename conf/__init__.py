"""Hydra config groups. Hydra imports this package to read them, which registers their resolvers."""

import inspect
import os
from typing import cast

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf

_OWN_DATA_KEYS = ("data.root", "data._target_", "data.dataset")


def _has_own_data(config: DictConfig) -> bool:
    """Whether the user has named data, so that no stand-in is simulated."""
    keys = [*_OWN_DATA_KEYS, *(f"roots.{name}" for name in config.get("roots", ()))]
    return any(OmegaConf.select(config, key) is not None for key in keys)


def _if_own_data(then: object, otherwise: object, *, _root_: DictConfig) -> object:
    """The first value on your own data, and the second on a simulated stand-in."""
    return then if _has_own_data(_root_) else otherwise


def _by_data(key: str, *, _root_: DictConfig) -> object:
    """That key of `scale=paper` on your own data, and of `scale=demo` on a stand-in."""
    scale = "paper" if _has_own_data(_root_) else "demo"
    return OmegaConf.select(_root_, f"scales.{scale}.{key}")


def _if_set(value: object, then: object, otherwise: object) -> object:
    """The second value, or the third if the first is null."""
    return otherwise if value is None else then


def _if_whitened(conditioning: str, then: object, otherwise: object) -> object:
    """The second value, or the third if the first is the conditioning `none`."""
    return otherwise if conditioning == "none" else then


def _if_paper_scale(then: object, otherwise: object, *, _root_: DictConfig) -> object:
    """The first value at `scale=paper`, and the second at any other."""
    return then if _root_.scale.name == "paper" else otherwise


def _if_loss_takes(target: str, value: float, *, _parent_: DictConfig) -> float | None:
    """The second value. It is dropped if `_target_` has been replaced by a loss that takes other settings."""
    try:
        taken = inspect.signature(get_object(target)).parameters
    except Exception:  # building the loss will say what is wrong
        return None
    written = cast(dict[str, object], OmegaConf.to_container(_parent_, resolve=False))
    shipped = [key for key, own in written.items() if "if_loss_takes" in str(own)]
    return value if all(key in taken for key in shipped) else None


def _tuned_lr_or(usual: float, *, _parent_: DictConfig, _root_: DictConfig) -> float:
    """The scale's `tuned_lr` for this conditioning and network, if it has one, and else this value."""
    conditioning = OmegaConf.select(_root_, "conditioning.name", default="none")
    architecture = OmegaConf.select(_root_, "architecture", default="any")
    return OmegaConf.select(_parent_, f"tuned_lr.{conditioning}.{architecture}", default=usual)


def _at_most(*values: float | None) -> float | None:
    """The lowest of the values that are not null."""
    return min((value for value in values if value is not None), default=None)


def _sweep_folder(output_dir: str | None) -> str:
    """`output_dir`, or if that is null a folder under outputs/ that is named after the command."""
    if output_dir is not None:
        return output_dir
    return f"outputs/sweep-{os.environ.get('VARSFUSI_SWEEP', 'unnamed')}"


_FUNCTIONS = (
    _if_own_data,
    _by_data,
    _if_set,
    _if_whitened,
    _if_paper_scale,
    _if_loss_takes,
    _tuned_lr_or,
    _at_most,
    _sweep_folder,
)
RESOLVERS = {function.__name__.removeprefix("_"): function for function in _FUNCTIONS}
"""What a config may call as `${NAME:VALUES}`. The manual shows their docstrings."""

for name, resolver in RESOLVERS.items():
    OmegaConf.register_new_resolver(name, resolver, replace=True)
