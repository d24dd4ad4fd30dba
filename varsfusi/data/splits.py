"""Training, validation and test blocks that never overlap."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from varsfusi.data.animals import AUTHORS_PREFIX, SPLIT_NAMES, same_animal_key
from varsfusi.data.opening import Opened, open_sources
from varsfusi.data.settings import Data, Sampling, Split
from varsfusi.data.sources import Source
from varsfusi.data.split_table import Parts, as_table, read_split
from varsfusi.errors import InputError, first_few
from varsfusi.io.recording import Recording

_CHOOSING_KEYS = ("by", "recordings", "test_fraction", "test_animals")
"""They have no say where a table or folders name the split."""


@dataclass
class Splits:
    train: list[Source]
    validation: list[Source]
    test: list[Source]
    by: str
    """`animal`, `time`, `folder` or `table`."""
    notes: list[str] = field(default_factory=list)
    idle: dict[str, str] = field(default_factory=dict)
    """The config keys that have no say on these data, each with the reason."""
    batch_size: int | None = None
    """The batch size of the user's loader, if the data are a LightningDataModule's."""
    reopen: Callable[[], "Splits"] | None = None
    """How another process gets the same, since open files cannot be sent to it."""

    @property
    def sources(self) -> list[Source]:
        return self.train + self.validation + self.test

    @property
    def simulated(self) -> bool:
        return any(source.recording.acquisition.simulated for source in self.sources)

    def use_cache(self, cache: Path | None) -> None:
        for source in self.sources:
            source.cache = cache

    def without_oracle(self) -> "Splits":
        """The same blocks, with the reference wherever the target was Oracle's image."""
        parts = self.train, self.validation, self.test
        train, validation, test = ([replace(source, oracle=False) for source in part] for part in parts)
        return replace(self, train=train, validation=validation, test=test)

    def table(self) -> pd.DataFrame:
        """A row for each stretch of blocks: what splits.csv holds."""
        return as_table(Parts(self.train, self.validation, self.test))

    def describe(self, name: str) -> str:
        lines = [f"Data: {name} ({'simulated' if self.simulated else 'measured'}), split by {self.by}"]
        for part, sources in Parts(self.train, self.validation, self.test)._asdict().items():
            animals = list(dict.fromkeys(source.animal for source in sources))
            blocks = sum(len(source.blocks) for source in sources)
            of_animals = f" of {len(animals)} animal(s): {first_few(animals, 3)}" if animals else ""
            lines.append(f"  {part:<10} {blocks} block(s){of_animals}")
        return "\n".join([*lines, *self.notes])

    def __reduce__(self) -> tuple[Any, ...]:
        if self.reopen is None:
            raise InputError(
                "recordings that come as objects cannot be sent to another process",
                "Give their path, or use one device and trainer.workers=0.",
            )
        return _reopened, (self.reopen, [(source.cache, source.known) for source in self.sources])


def _reopened(reopen: Callable[[], Splits], states: list[tuple[Path | None, dict[int, Any]]]) -> Splits:
    with warnings.catch_warnings(action="ignore"):  # the first process has given them
        splits = reopen()
    for source, (cache, known) in zip(splits.sources, states, strict=True):
        source.cache = cache
        source.known = known
    splits.reopen = reopen
    return splits


def _leave_idle(opened: Opened, reason: str, *keys: str) -> None:
    opened.leave_idle(reason, *(f"data.split.{key}" for key in keys))


def _share_of(fraction: float, count: int) -> int:
    return max(1, round(fraction * count)) if fraction else 0


def _animals(sources: list[Source]) -> list[str]:
    return list(dict.fromkeys(source.animal for source in sources))


def _of(sources: list[Source], animals: list[str]) -> list[Source]:
    return [source for source in sources if source.animal in animals]


def _shortened(parts: Parts, split: Split) -> Parts:
    return Parts(
        [source.only(source.blocks[: split.train_blocks]) for source in parts.train],
        [source.only(source.blocks[: split.val_blocks]) for source in parts.validation],
        parts.test,
    )


def _by_animal(sources: list[Source], split: Split, opened: Opened) -> Parts:
    _leave_idle(opened, "the split is by animal", "recordings")
    animals = _animals(sources)
    first_tested = len(animals) - _share_of(split.test_fraction, len(animals))
    first_validated = first_tested - _share_of(split.val_fraction, len(animals))
    if first_validated < 1:
        raise InputError(
            f"a split by animal needs one each for training, validation and test, found {len(animals)} in all",
            "Add animals, lower the fractions, or set data.split.by=time.",
        )
    groups = animals[:first_validated], animals[first_validated:first_tested], animals[first_tested:]
    return _shortened(Parts(*(_of(sources, group) for group in groups)), split)


def _by_time(sources: list[Source], split: Split, opened: Opened) -> Parts:
    if split.val_blocks:
        _leave_idle(opened, "data.split.val_blocks says how many blocks validate", "val_fraction")
    if split.train_blocks:
        _leave_idle(opened, "all blocks after those that train and validate are tested", "test_fraction")
    parts = Parts([], [], [])
    divided = sources[: split.recordings]
    for source in divided:
        count = len(source.blocks)
        validated = split.val_blocks or _share_of(split.val_fraction, split.train_blocks or count)
        trained = split.train_blocks or max(1, count - validated - _share_of(split.test_fraction, count))
        least_tested = 1 if split.test_fraction else 0
        if trained + validated + least_tested > count:
            raise InputError(
                f"{source.recording.name} has {count} block(s), too few for {trained} to train, "
                f"{validated} to validate and at least {least_tested} to test",
                "Lower data.split.train_blocks and data.split.val_blocks, or record more.",
                source.recording.path,
            )
        edges = (0, trained), (trained, trained + validated), (trained + validated, count)
        for part, (start, stop) in zip(parts, edges, strict=True):
            if stop > start:
                part.append(source.only(source.blocks[start:stop]))
    parts.test.extend(sources[len(divided) :])
    return parts


def _named_part(recording: Recording) -> str | None:
    named = [SPLIT_NAMES[part] for part in recording.name.casefold().split("/") if part in SPLIT_NAMES]
    return named[0] if named else None


def _by_folder(sources: list[Source]) -> Parts | None:
    """None unless folders or files name a split."""
    named = {source: _named_part(source.recording) for source in sources}
    unnamed = [source for source, part in named.items() if part is None]
    held_out = {"validation", "test"} & set(named.values())
    is_one_file = len(sources) == 1 and "/" not in sources[0].recording.name
    if not held_out or is_one_file:
        return None
    parts = Parts(*([source for source in sources if named[source] == part] for part in Parts._fields))
    if parts.train and unnamed:
        names = [source.recording.name for source in unnamed]
        raise InputError(
            f"its folders name a split, and {first_few(names)} lie outside them",
            "Move those into train, val or test, or give the split as a table with data.split.table=FILE.",
        )
    return parts._replace(train=parts.train or unnamed)


def _with_validation(parts: Parts, split: Split, opened: Opened) -> Parts:
    """Take validation blocks from the training ones if there are none. They are as new as the test blocks are."""
    if parts.validation or not parts.train:
        _leave_idle(opened, "the validation blocks are named", "val_fraction")
        return parts
    animals = _animals(parts.train)
    tests_new_animals = not set(animals) & set(_animals(parts.test))
    if len(animals) > 1 and (tests_new_animals or all(len(source.blocks) == 1 for source in parts.train)):
        first = max(1, len(animals) - _share_of(split.val_fraction, len(animals)))
        opened.note(f"No validation blocks are named, so they are those of {first_few(animals[first:])}.")
        return Parts(_of(parts.train, animals[:first]), _of(parts.train, animals[first:]), parts.test)
    opened.note("No validation blocks are named, so they are the last of each training recording.")
    train, validation = [], []
    for source in parts.train:
        first = max(1, len(source.blocks) - _share_of(split.val_fraction, len(source.blocks)))
        train.append(source.only(source.blocks[:first]))
        if first < len(source.blocks):
            validation.append(source.only(source.blocks[first:]))
    return Parts(train, validation, parts.test)


def _set_aside(sources: list[Source], split: Split, opened: Opened) -> list[Source]:
    """Those of `data.split.test_animals`."""
    aside: list[Source] = []
    for animal in split.test_animals or []:
        spellings = same_animal_key(animal), same_animal_key(AUTHORS_PREFIX + animal)
        found = [source for source in sources if same_animal_key(source.animal) in spellings]
        if not found:
            _leave_idle(opened, f"{animal} is none of {first_few(_animals(sources))}", "test_animals")
        aside += found
    return aside


def _divide(opened: Opened, split: Split) -> tuple[Parts, str]:
    if split.table is not None:
        _leave_idle(opened, "data.split.table gives the split", *_CHOOSING_KEYS)
        parts = read_split(Path(split.table).expanduser(), opened.sources, opened.notes)
        return _shortened(_with_validation(parts, split, opened), split), "table"
    if (named := _by_folder(opened.sources)) is not None:
        reason = "the folders name the split; data.split.table=FILE gives another"
        _leave_idle(opened, reason, *_CHOOSING_KEYS)
        return _shortened(_with_validation(named, split, opened), split), "folder"
    aside = _set_aside(opened.sources, split, opened)
    sources = [source for source in opened.sources if source not in aside]
    by = split.by
    if by == "auto":
        by = "animal" if len(_animals(sources)) >= 3 else "time"
    parts = (_by_animal if by == "animal" else _by_time)(sources, split, opened)
    return parts._replace(test=parts.test + aside), by


def _without_split_folder(name: str) -> str:
    return "/".join(part for part in name.split("/") if part.casefold() not in SPLIT_NAMES)


def load_splits(
    data: Data, sampling: Sampling, cache: Path | None = None, objects: Sequence[Recording] | None = None
) -> Splits:
    """Divide the recordings that come as `objects`, or else the data's, or its simulated stand-in."""
    opened = open_sources(data, sampling, objects)
    parts, by = _divide(opened, data.split)
    if opened.assumed_animals and len(opened.sources) > 1 and by != "table":
        assumed = [f"{source.recording.name} is {source.animal}" for source in opened.assumed_animals]
        opened.note(
            f"The names do not say which animal is which. Assumed: {first_few(assumed, 4)}. If that is wrong, "
            "edit the run's splits.csv and give it as data.split.table=FILE."
        )
    shared = [animal for animal in _animals(parts.test) if animal in _animals(parts.train)]
    if shared and by != "time":
        opened.note(
            f"In both training and test: {first_few(shared)}. Their scores say nothing of a new animal."
        )
    trained = {(source.animal, _without_split_folder(source.recording.name)) for source in parts.train}
    splits = Splits(*parts, by, opened.notes, opened.idle)
    for source in splits.sources:
        source.seen = (source.animal, _without_split_folder(source.recording.name)) in trained
    splits.use_cache(cache)
    return splits
