"""The datasets of a user's LightningDataModule. It is known by its methods, so Lightning is not imported."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, IterableDataset, RandomSampler, SequentialSampler, default_collate

from varsfusi.errors import InputError

_BATCH_HOOKS = ("on_before_batch_transfer", "transfer_batch_to_device", "on_after_batch_transfer")
_IN_GETITEM = "varsfusi makes its own batches: do that work in the dataset's __getitem__."


@contextmanager
def seeded(*numbers: int) -> Iterator[None]:
    """Seed the global generators of torch (on the CPU), NumPy and `random`, and restore them afterwards."""
    seed = random.Random(repr(numbers)).getrandbits(32)
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002 - users' code draws from it
    torch_state = torch.get_rng_state()
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        torch.set_rng_state(torch_state)


def check_map_style(dataset: object, what: str) -> None:
    if isinstance(dataset, IterableDataset):
        raise InputError(
            f"{what} is an IterableDataset, whose items cannot be split, shuffled or resumed by their number",
            "Give a dataset with __len__ and __getitem__.",
        )
    if isinstance(dataset, str | dict) or not (
        hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__")
    ):
        raise InputError(
            f"expected a torch Dataset with __len__ and __getitem__, or a LightningDataModule, found {what}"
        )


def _defines(module: object, hook: str) -> bool:
    """Whether the user's class has that hook, and not just Lightning's stand-in."""
    method = getattr(module, hook, None)
    return method is not None and not getattr(method, "__qualname__", "").startswith("DataHooks.")


def _checked_loader(loader: object, what: str) -> DataLoader:
    if isinstance(loader, list | tuple) and len(loader) == 1:
        loader = loader[0]
    if not isinstance(loader, DataLoader):
        found = "several loaders" if isinstance(loader, list | tuple | dict) else type(loader).__name__
        raise InputError(
            f"expected one DataLoader from {what}, found {found}",
            "Return one loader. ConcatDataset joins several datasets.",
        )
    check_map_style(loader.dataset, f"the dataset of {what}")
    if loader.batch_size is None:
        raise InputError(
            f"{what} has a batch_sampler or no batch_size, which would be ignored", "Give a batch_size."
        )
    if loader.collate_fn is not default_collate:
        raise InputError(f"{what} has its own collate_fn, which would be ignored", _IN_GETITEM)
    sampler = loader.sampler
    is_shuffle = type(sampler) is RandomSampler and not sampler.replacement
    if not (is_shuffle or type(sampler) is SequentialSampler) or len(sampler) != len(loader.dataset):  # type: ignore[arg-type]
        raise InputError(
            f"{what} chooses its items with a {type(sampler).__name__}, which would be ignored",
            "Use shuffle=True or False, and choose items with torch.utils.data.Subset.",
        )
    return loader


def module_loaders(module: Any) -> dict[str, DataLoader]:
    """By split: train, and val and test if the module has them."""
    name = type(module).__name__
    for hook in _BATCH_HOOKS:
        if _defines(module, hook):
            raise InputError(f"{name} has its own {hook}, which would be ignored", _IN_GETITEM)
    with seeded(0):
        module.prepare_data()
    loaders = {}
    for stage, splits in (("fit", ("train", "val")), ("test", ("test",))):
        defined = [split for split in splits if _defines(module, f"{split}_dataloader")]
        with seeded(0):  # so that a random_split in setup is the same in both stages, and in every run
            if defined:
                module.setup(stage)
            for split in defined:
                loader = getattr(module, f"{split}_dataloader")()
                if loader is not None and loader != []:
                    loaders[split] = _checked_loader(loader, f"{name}.{split}_dataloader")
    if "train" not in loaders:
        raise InputError(f"{name} has no train_dataloader", "Return a DataLoader from that method.")
    return loaders
