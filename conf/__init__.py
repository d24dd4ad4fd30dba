"""Hydra config groups. Hydra imports this package to read them, which registers their resolvers."""

from omegaconf import OmegaConf


def _if_set(value: object, then: object, otherwise: object) -> object:
    return otherwise if value is None else then


def _if_whitened(conditioning: str, then: object, otherwise: object) -> object:
    return then if conditioning == "whitened" else otherwise


def _at_most(*values: float | None) -> float | None:
    return min((value for value in values if value is not None), default=None)


OmegaConf.register_new_resolver("if_set", _if_set, replace=True)
OmegaConf.register_new_resolver("if_whitened", _if_whitened, replace=True)
OmegaConf.register_new_resolver("at_most", _at_most, replace=True)
