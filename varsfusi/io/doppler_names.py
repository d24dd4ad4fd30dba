"""Which names of files, folders and variables say "power Doppler", and whose images they are."""

import re
from pathlib import Path

from varsfusi.io.bids import stem

Label = tuple[str | int, ...]
"""The words and numbers that tell a name's data from other data of its kind."""

_DOPPLER_WORDS = {"dop", "dops", "doppler", "dopplers", "powerdoppler", "pdi", "pwd"}
_TARGET_WORDS = {"target", "targets"}  # of folders only: a file or variable of that name may hold a task's
_IQ_WORDS = {"iq", "iqs", "iqdata"}
_FILLERS = {"block", "blocks", "fus", "fusi", "image", "images", "img", "power", "series", "signal"}
_OTHER_IMAGES = {"anat", "anatomic", "anatomy", "angio", "average", "avg", "mask", "mean", "roi", "template"}


def _words(name: str) -> list[str]:
    """`powerDoppler_001` has power, doppler and 001."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[0-9]+|[^\W\d_]+", spaced.casefold())


def label(name: str) -> Label:
    """`run2_block_001` and `run2_dop_1` both have ("run", 2, 1)."""
    of_any_data = _DOPPLER_WORDS | _TARGET_WORDS | _IQ_WORDS | _FILLERS
    return tuple(int(word) if word.isdecimal() else word for word in _words(name) if word not in of_any_data)


def label_of(path: Path) -> Label:
    return label(path.name if path.is_dir() else stem(path))


def says_doppler(name: str) -> bool:
    return not _DOPPLER_WORDS.isdisjoint(_words(name))


def says_iq(name: str) -> bool:
    return not _IQ_WORDS.isdisjoint(_words(name))


def says_other_image(name: str) -> bool:
    """Whether it names a mask, an anatomy or a mean, which is no block's own image."""
    return not _OTHER_IMAGES.isdisjoint(_words(name))


def is_doppler_folder(name: str) -> bool:
    return says_doppler(name) or not _TARGET_WORDS.isdisjoint(_words(name))


def is_doppler_variable(name: str) -> bool:
    """`dop_signal`, `PDI` and `blocks(2).doppler` are. `dop_mask` and `doppler_angle` are not."""
    own_name = re.split(r"[./]", re.sub(r"[({][0-9]+[)}]", "", name))[-1]
    return says_doppler(own_name) and label(own_name) in ((), ("data",)) and not says_other_image(name)
