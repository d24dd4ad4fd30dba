"""A user's torch Dataset or LightningDataModule as recordings. Each item is one block."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from varsfusi.data.torch_loaders import check_map_style, module_loaders, seeded
from varsfusi.errors import InputError, first_few, position
from varsfusi.io.atomic import digest
from varsfusi.io.doppler_images import linear_power
from varsfusi.io.doppler_names import is_doppler_folder
from varsfusi.io.recording import Acquisition, Recording

_SPLITS = {"train": "train", "training": "train", "test": "test", "testing": "test"} | dict.fromkeys(
    ("val", "valid", "validation"), "val"
)
_PROBES = 8
_ITEM_FORMS = "An item is {'iq': ..., 'target': ...}, or (iq, target), or the IQ alone: complex (time, z, x)."


class _Kind(NamedTuple):
    """What the items of one recording share."""

    split: str | None
    animal: str | None
    block_shape: tuple[int, ...]
    frame_rate_hz: float | None
    has_target: bool


class _Item(NamedTuple):
    iq: np.ndarray
    target: np.ndarray | None
    kind: _Kind

    def content(self) -> str:
        hashed = hashlib.sha256(self.iq.data)
        if self.target is not None:
            hashed.update(self.target.data)
        return hashed.hexdigest()


def _array(value: object, what: str) -> np.ndarray:
    if isinstance(value, torch.Tensor):
        wider = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}
        return value.to(wider.get(value.dtype, value.dtype)).numpy(force=True)
    if not isinstance(value, np.ndarray):
        raise InputError(f"{what} is a {type(value).__name__}, and no tensor or array", _ITEM_FORMS)
    return value


def _fields(item: object, what: str) -> Mapping[str, Any]:
    if isinstance(item, tuple | list):
        if len(item) not in (1, 2):
            raise InputError(f"{what} has {len(item)} parts", _ITEM_FORMS)
        return dict(zip(("iq", "target"), item, strict=False))
    if not isinstance(item, Mapping):
        return {"iq": item}
    keys = [str(key) for key in item]
    if "iq" not in keys:
        raise InputError(f"{what} has no 'iq'; its keys are {first_few(keys)}", _ITEM_FORMS)
    if "target" not in keys and (misnamed := list(filter(is_doppler_folder, keys))):
        raise InputError(f"{what} has {misnamed[0]!r}, which would be ignored", "Name the image 'target'.")
    return item


def _single(fields: Mapping[str, Any], key: str, what: str) -> Any:
    """A field as a plain Python value, or None."""
    value = fields.get(key)
    if isinstance(value, torch.Tensor | np.ndarray | np.generic) and math.prod(value.shape) == 1:
        return value.item()
    if not isinstance(value, str | int | float | None):
        raise InputError(f"expected one name or number as the {key} of {what}, found {value!r:.60}")
    return value


def _iq(value: object, what: str) -> np.ndarray:
    iq = _array(value, f"the IQ of {what}")
    if iq.dtype.kind != "c" or iq.ndim != 3 or not iq.size:
        raise InputError(
            f"expected complex IQ as (time, z, x) in {what}, found {iq.dtype} {iq.shape}",
            "Give one block, without a batch or channel axis. torch.complex joins real and imaginary parts.",
        )
    iq = iq.astype(np.complex64, order="C")  # a copy, since the dataset may change its own array later
    if not np.isfinite(iq).all():
        raise InputError(f"{what} holds NaN or infinite IQ", "Set pixels outside the field of view to zero.")
    return iq


@dataclass
class _Source:
    """One dataset, and what is known of all its items."""

    dataset: Any
    name: str
    split: str | None
    frame_rate_hz: float | None

    def _split(self, stated: object, what: str) -> str | None:
        if stated is None:
            return self.split
        if (split := _SPLITS.get(str(stated).lower())) is None:
            raise InputError(f"{what} has the unknown split {stated!r}", "Choose from train, val, test.")
        if self.split not in (None, split):
            raise InputError(f"{what} says that its split is {stated!r}", "Give it to that split's loader.")
        return split

    def _frame_rate_hz(self, stated: object, what: str) -> float | None:
        rate = stated if self.frame_rate_hz is None else self.frame_rate_hz
        if rate is None:
            return None
        if not isinstance(rate, int | float) or not 0 < rate < math.inf:
            raise InputError(f"expected a positive frame_rate_hz for {what}, found {rate!r}")
        return float(rate)

    def fetch(self, number: int, seed: int) -> _Item:
        what = f"item {number} of {self.name}"
        try:
            with seeded(seed, number):
                item = self.dataset[number]
        except Exception as error:  # the user's code may raise anything
            cause = f"{what} cannot be fetched ({type(error).__name__}: {error})"
            raise InputError(cause, "Check the dataset's __getitem__ and __len__.") from error
        fields = _fields(item, what)
        iq = _iq(fields["iq"], what)
        target = fields.get("target")
        if target is not None:
            target = linear_power(
                _array(target, f"the target of {what}"), iq.shape[1:], f"the target of {what}"
            )
        animal = _single(fields, "animal", what)
        kind = _Kind(
            self._split(_single(fields, "split", what), what),
            None if animal in (None, "") else str(animal),
            iq.shape,
            self._frame_rate_hz(_single(fields, "frame_rate_hz", what), what),
            target is not None,
        )
        return _Item(iq, target, kind)


@dataclass
class _Blocks:
    """The items of one recording. The latest is kept, since its IQ and its target are read in turn."""

    source: _Source
    numbers: list[int]
    kind: _Kind
    seed: int = 0
    latest: tuple[tuple[int, int], _Item] | None = None

    def item(self, index: int) -> _Item:
        wanted = (self.numbers[index], self.seed)
        latest = self.latest
        if latest is not None and latest[0] == wanted:
            return latest[1]
        item = self.source.fetch(*wanted)
        for name, first, now in zip(_Kind._fields, self.kind, item.kind, strict=True):
            if first != now:
                raise InputError(
                    f"item {wanted[0]} of {self.source.name} changed its {name} from {first} to {now}",
                    "An augmentation may change only the values of the IQ and the target.",
                )
        self.latest = (wanted, item)
        return item

    def read(self, index: int, frames: slice) -> np.ndarray:
        return self.item(index).iq[frames].copy()


@dataclass(eq=False, kw_only=True, repr=False)
class DatasetRecording(Recording):
    """The items of a dataset that share their animal, split, shape and frame rate."""

    animal: str | None
    has_targets: bool
    is_random: bool
    """Whether another seed was seen to give other items, to which cached references would not belong."""
    blocks: _Blocks

    def target(self, index: int) -> np.ndarray:
        """The image that belongs to `read(index)`."""
        target = self.blocks.item(position(index, len(self), "block")).target
        if target is None:
            raise InputError(f"{self.blocks.source.name} has no targets", _ITEM_FORMS)
        return target.copy()

    def redraw(self, seed: int) -> None:
        """Fetch items under this seed from now on. Those without targets stay as their references saw them."""
        if self.has_targets:
            self.blocks.seed = int(seed)


def _is_random(source: _Source, contents: list[str]) -> bool:
    """Whether items depend on the seed. Those that vary under one seed are refused."""
    is_random = False
    for probe in range(_PROBES):
        number = probe * len(contents) // _PROBES
        if source.fetch(number, 0).content() != contents[number]:
            raise InputError(
                f"item {number} of {source.name} differs each time it is fetched, also under the same seed",
                "Draw from the global generators of torch, numpy.random or random, or seed your own from one of "
                "them in __getitem__, and do not change stored arrays in place.",
            )
        is_random = is_random or source.fetch(number, probe + 1).content() != contents[number]
    return is_random


def _refuse_partial(source: _Source, kinds: list[_Kind]) -> None:
    has_field = {
        "target": [kind.has_target for kind in kinds],
        "split": [kind.split is not None for kind in kinds],
        "animal": [kind.animal is not None for kind in kinds],
    }
    for field, has in has_field.items():
        if any(has) and not all(has):
            raise InputError(
                f"item {has.index(False)} of {source.name} has no {field}, and item {has.index(True)} has one",
                f"Give every item its {field}, or none.",
            )


def _recordings(source: _Source) -> list[DatasetRecording]:
    if not len(source.dataset):
        raise InputError(f"{source.name} has no items", "Check the paths that it was given.")
    kinds = []
    contents = []
    numbers_of = defaultdict(list)
    for number in range(len(source.dataset)):
        item = source.fetch(number, 0)
        kinds.append(item.kind)
        contents.append(item.content())
        numbers_of[item.kind].append(number)
    _refuse_partial(source, kinds)
    is_random = _is_random(source, contents)
    if is_random and not kinds[0].has_target:
        raise InputError(
            f"{source.name} draws its items at random and has no targets, but references are computed only once",
            "Return a target with each item, or take the randomness out of __getitem__.",
        )
    recordings = []
    seen = Counter[tuple[str, ...]]()
    for kind, numbers in numbers_of.items():
        folders = tuple(part.replace("/", "_") for part in (kind.split, kind.animal) if part is not None)
        seen[folders] += 1
        blocks = _Blocks(source, numbers, kind)
        recording = DatasetRecording(
            reader=blocks.read,
            block_count=len(numbers),
            block_shape=kind.block_shape,
            acquisition=Acquisition(kind.frame_rate_hz),
            name="/".join([*folders, f"items{seen[folders]}"]),
            format="torch dataset",
            details={"content": digest([contents[number] for number in numbers])},
            animal=kind.animal,
            has_targets=kind.has_target,
            is_random=is_random,
            blocks=blocks,
        )
        recordings.append(recording)
    return recordings


def dataset_recordings(
    source: object, frame_rate_hz: float | None
) -> tuple[list[DatasetRecording], int | None]:
    """The recordings, and a data module's training batch size. Every item is fetched once, to check and sort it.

    Args:
        source: A map-style torch Dataset, or a LightningDataModule.
        frame_rate_hz: Wins over the items' own, as it does over a file's.
    """
    name = type(source).__name__
    if not hasattr(source, "train_dataloader"):
        check_map_style(source, name)
        return _recordings(_Source(source, name, None, frame_rate_hz)), None
    loaders = module_loaders(source)
    recordings = []
    for split, loader in loaders.items():
        recordings += _recordings(_Source(loader.dataset, f"{name}'s {split} dataset", split, frame_rate_hz))
    return recordings, loaders["train"].batch_size
