"""Hydra config groups. Hydra imports this package to read them, which registers their resolvers."""

import inspect
from typing import cast

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf

_OWN_DATA_KEYS = ("data.root", "data._target_", "data.dataset")


def _has_own_data(config: DictConfig) -> bool:
    """Whether the user has named data, so that no stand-in is simulated."""
    keys = [*_OWN_DATA_KEYS, *(f"roots.{name}" for name in config.get("roots", ()))]
    return any(OmegaConf.select(config, key) is not None for key in keys)


def _if_own_data(then: object, otherwise: object, *, _root_: DictConfig) -> object:
    return then if _has_own_data(_root_) else otherwise


def _by_data(key: str, *, _root_: DictConfig) -> object:
    """Of the paper's scale on the user's own data, and of the demo's on a stand-in."""
    return OmegaConf.select(_root_, f"scales.{'paper' if _has_own_data(_root_) else 'demo'}.{key}")


def _if_set(value: object, then: object, otherwise: object) -> object:
    return otherwise if value is None else then


def _if_whitened(conditioning: str, then: object, otherwise: object) -> object:
    return otherwise if conditioning == "none" else then


def _if_paper_scale(then: object, otherwise: object, *, _root_: DictConfig) -> object:
    return then if _root_.scale.name == "paper" else otherwise


def _if_loss_takes(target: str, value: float, *, _parent_: DictConfig) -> float | None:
    """A shipped loss's setting. It is dropped if `_target_` has been replaced by a loss that lacks one of them."""
    try:
        taken = inspect.signature(get_object(target)).parameters
    except Exception:  # building the loss will say what is wrong
        return None
    written = cast(dict[str, object], OmegaConf.to_container(_parent_, resolve=False))
    shipped = [key for key, own in written.items() if "if_loss_takes" in str(own)]
    return value if all(key in taken for key in shipped) else None


def _tuned_lr_or(usual: float, *, _parent_: DictConfig, _root_: DictConfig) -> float:
    """The scale's `tuned_lr` for this conditioning and architecture, if it has one."""
    conditioning = OmegaConf.select(_root_, "conditioning.name", default="none")
    architecture = OmegaConf.select(_root_, "architecture", default="any")
    return OmegaConf.select(_parent_, f"tuned_lr.{conditioning}.{architecture}", default=usual)


def _at_most(*values: float | None) -> float | None:
    return min((value for value in values if value is not None), default=None)


for resolver in (
    _if_own_data,
    _by_data,
    _if_set,
    _if_whitened,
    _if_paper_scale,
    _if_loss_takes,
    _tuned_lr_or,
    _at_most,
):
    OmegaConf.register_new_resolver(resolver.__name__.removeprefix("_"), resolver, replace=True)
