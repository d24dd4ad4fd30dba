"""The network in a Lightning checkpoint, read without Lightning and without running anything in the file."""

from pathlib import Path
from typing import NamedTuple

import torch

from varsfusi.errors import InputError

CHECKPOINT_SUFFIX = ".ckpt"
HEADER_KEY = "varsfusi"
"""Under which a checkpoint, like a weights file, holds its header as JSON."""


class Checkpoint(NamedTuple):
    tensors: dict[str, torch.Tensor]
    """The tensors of the model, with its conditioning."""
    header: str | None
    """None in one that an earlier release wrote."""
    steps: int


def is_checkpoint(path: Path) -> bool:
    return path.suffix.lower() == CHECKPOINT_SUFFIX


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
        state = {name: value for name, value in content["state_dict"].items() if torch.is_tensor(value)}
        return Checkpoint(under("model.", state), content.get(HEADER_KEY), int(content["global_step"]))
    except Exception as error:  # torch raises many types for a damaged file
        raise InputError(
            "is not a whole Lightning checkpoint that holds only tensors and plain values",
            "Use the last.ckpt or weights.safetensors that training wrote. Pickled objects are never opened.",
        ) from error


def under(prefix: str, tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """The tensors of one submodule, by the names that it gives them. `torch.compile` adds to those."""
    plain = {name.replace("_orig_mod.", ""): tensor for name, tensor in tensors.items()}
    return {name.removeprefix(prefix): tensor for name, tensor in plain.items() if name.startswith(prefix)}
