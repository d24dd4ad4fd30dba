"""Which animal a recording is of, from its name."""

import re
from collections import defaultdict
from typing import NamedTuple

from varsfusi.io.recording import Recording

AUTHORS_PREFIX = "Mouse_"
"""How an animal's name begins in the folders and the cache of Tolooshams et al."""
SPLIT_NAMES = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "validation"),
    **dict.fromkeys(("test", "testing", "test_out"), "test"),
}
"""What users and the paper's authors call the parts of a split."""

_START = r"(?<![A-Za-z0-9])"
_END = r"(?![A-Za-z0-9])"
_KIND = r"(?i:mouse|rat|monkey|ferret|rabbit|animal|subject|subj|patient|participant)"
_SUBJECT = re.compile(r"(?:^|[/_])(sub-[A-Za-z0-9]+)")
_AUTHORS = re.compile(rf"(?:^|/)({AUTHORS_PREFIX}[A-Za-z0-9]+)(?=/|$|-.*fUS_block)")
_KIND_AND_LABEL = re.compile(
    rf"{_START}{_KIND}(?:[-_ ]?[0-9]+[A-Za-z]*|[-_ ]?[A-Z][A-Z0-9]*|[-_ ][a-z]){_END}"
)
_SHORT_LABEL = re.compile(rf"{_START}[mM][0-9]+{_END}")
_OCCASION = r"(?i:ses|sess|session|run|day|scan|rec|recording|week|s)[-_ ]?[0-9]+"
_NO_ANIMAL = re.compile(
    rf"{_OCCASION}|(?i:raw|data|iq|cohort[-_ ]?[0-9]*)|[0-9]{{4}}-?[0-9]{{2}}-?[0-9]{{2}}"
)
_BEFORE_OCCASION = re.compile(rf"(.+?)[-_ ]{_OCCASION}{_END}")


class Animal(NamedTuple):
    name: str
    is_assumed: bool
    """True if no part of the recording's name says that it is an animal."""


def _labelled(name: str) -> str | None:
    """The part of a name that is plainly an animal's, such as `sub-01`, `Mouse_1AAN` or `rat3`."""
    if subject := _SUBJECT.search(name):
        return subject[1]
    if mice := _AUTHORS.findall(name):
        return mice[-1]
    labelled = _KIND_AND_LABEL.search(name)
    return labelled[0] if labelled else None


def animal_of(name: str) -> Animal:
    """From a recording's path under the root: a label anywhere in it, or else its first telling part."""
    if (label := _labelled(name)) is not None:
        return Animal(label, False)
    parts = [part for part in name.split("/") if part.casefold() not in SPLIT_NAMES]
    if not parts:
        return Animal(name, True)
    first = next((part for part in parts if not _NO_ANIMAL.fullmatch(part)), parts[0])
    if short := _SHORT_LABEL.search(first):  # only here: deeper in a path, M1 is a cortex or a session
        return Animal(short[0], False)
    before = _BEFORE_OCCASION.match(first)
    return Animal(before[1] if before else first, True)


def animals_of(recording: Recording) -> dict[Animal, list[int]]:
    """The blocks of each animal. There are several if the numbered files of one folder name several."""
    blocks = list(range(len(recording)))
    if recording.format == "simulation":
        return {Animal(recording.name, False): blocks}
    if (stated := getattr(recording, "animal", None)) is not None:
        return {Animal(stated, False): blocks}
    path = recording.block_paths[0] if recording.block_paths else recording.path
    is_authors = path is not None and "fUS_block" in path.name and "sub-" not in recording.name
    if path is not None and is_authors and (mice := _AUTHORS.findall(path.absolute().as_posix())):
        return {Animal(mice[-1], False): blocks}  # the root may lie inside the mouse's folder
    animal = animal_of(recording.name)
    by_file = defaultdict(list)
    for index, file in enumerate(recording.block_paths or ()):
        by_file[animal_of(file.stem)].append(index)
    if animal.is_assumed and by_file and not any(named.is_assumed for named in by_file):
        return dict(by_file)
    return {animal: blocks}


def same_animal_key(name: str) -> str:
    """`Mouse_3`, `mouse3` and `MOUSE-03` are one animal."""
    return re.sub(r"[-_ ]|(?<![0-9])0+(?=[0-9])", "", name).casefold()
