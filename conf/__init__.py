"""Hydra config groups. Hydra imports this package to read them, which registers their resolvers."""

import inspect
from typing import cast

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf


def _if_set(value: object, then: object, otherwise: object) -> object:
    return otherwise if value is None else then


def _if_whitened(conditioning: str, then: object, otherwise: object) -> object:
    return then if conditioning == "whitened" else otherwise


def _if_loss_takes(target: str, value: float, *, _parent_: DictConfig) -> float | None:
    """A shipped loss's setting. It is dropped if `_target_` has been replaced by a loss that lacks one of them."""
    try:
        taken = inspect.signature(get_object(target)).parameters
    except Exception:  # building the loss will say what is wrong
        return None
    written = cast(dict[str, object], OmegaConf.to_container(_parent_, resolve=False))
    shipped = [key for key, own in written.items() if "if_loss_takes" in str(own)]
    return value if all(key in taken for key in shipped) else None


def _at_most(*values: float | None) -> float | None:
    return min((value for value in values if value is not None), default=None)


OmegaConf.register_new_resolver("if_set", _if_set, replace=True)
OmegaConf.register_new_resolver("if_whitened", _if_whitened, replace=True)
OmegaConf.register_new_resolver("if_loss_takes", _if_loss_takes, replace=True)
OmegaConf.register_new_resolver("at_most", _at_most, replace=True)
