"""A rig's settings, typed once in `rig.yaml` beside the IQ or in a folder above it."""

import os
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from varsfusi import limits
from varsfusi.doppler.filter_settings import parse_rank
from varsfusi.doppler.filters import PRESETS
from varsfusi.errors import InputError, blame, choose
from varsfusi.io.atomic import file_digest
from varsfusi.io.text import read_mapping
from varsfusi.io.typed_settings import Setting, probably_meant, setting_named

LAYOUT = (
    Setting("variable", "text"),
    Setting("axes", "text"),
    Setting("block_frames", "count"),
    Setting("width", "count"),
)
ACQUISITION = (
    Setting("frame_rate_hz", "number"),
    Setting("block_period_s", "number"),
    Setting("pixel_size_mm", "sizes"),
    Setting("center_frequency_hz", "number"),
    Setting("sound_speed_m_s", "number"),
)
FILTER = (
    Setting("filter", "text"),
    Setting("clutter_rank", "rank"),
    Setting("noise_rank", "count"),
    Setting("high_pass_hz", "number"),
    Setting("high_pass_order", "count"),
    Setting("filter_mask", "path"),
    Setting("filter_frames", "count"),
    Setting("integrated_frames", "count"),
    Setting("noise_floor", "switch"),
    Setting("motion_compensation", "switch"),
)
SETTINGS = {setting.keyword: setting for setting in (*LAYOUT, *ACQUISITION, *FILTER)}

_ENDINGS = (".yaml", ".yml", ".YAML", ".yaml.txt")  # Notepad adds the last, and Windows hides it
_NAMES = [stem + ending for stem in ("rig", "Rig", "RIG") for ending in _ENDINGS]
_FOLDERS_ABOVE = 4


@dataclass(frozen=True, eq=False)
class Rig:
    path: Path
    values: dict[str, Any]
    """By the library's keywords."""

    def of(self, settings: Iterable[Setting]) -> dict[str, Any]:
        """Those of these settings that it gives."""
        return {item.keyword: self.values[item.keyword] for item in settings if item.keyword in self.values}

    def identity(self) -> dict[str, Any]:
        """What it says, with a mask's content. Comments and the file's place do not count."""
        return {
            name: file_digest(value) if isinstance(value, Path) else value
            for name, value in self.values.items()
        }


def in_words(values: dict[str, Any]) -> str:
    return ", ".join(SETTINGS[name].in_words(value) for name, value in values.items())


def _check(values: dict[str, Any]) -> None:
    """Here, so that the message names the rig's file and not a recording."""
    for name in ("block_frames", "width", "frame_rate_hz", "block_period_s"):
        if not values.get(name, 1) > 0:
            raise InputError(f"expected a positive {SETTINGS[name].name}, found {values[name]}")
    limits.CENTER_FREQUENCY_HZ.check(values.get("center_frequency_hz"))
    limits.SOUND_SPEED_M_S.check(values.get("sound_speed_m_s"))
    if "filter" in values:
        choose("clutter filter", values["filter"], *PRESETS)
    if "clutter_rank" in values:
        parse_rank(values["clutter_rank"])
    if "filter_mask" in values and not values["filter_mask"].is_file():
        raise InputError(f"its filter_mask {values['filter_mask']} is no file", "Check the path.")


def _setting(key: str) -> Setting:
    if (setting := setting_named(key, SETTINGS.values())) is not None:
        return setting
    meant = probably_meant(key, SETTINGS.values())
    names = [item.name for item in SETTINGS.values()]
    remedy = f"Did you mean {meant}?" if meant else f"Choose from {', '.join(names)}. Notes go after a #."
    raise InputError(f"has the unknown key {key!r}", remedy)


def read_rig(path: Path) -> Rig:
    values: dict[str, Any] = {}
    with blame(path):
        for key, typed in read_mapping(path).items():
            setting = _setting(str(key))
            if setting.keyword in values:
                raise InputError(f"gives {setting.name} twice", "Keep one.")
            if isinstance(typed, list) and setting.kind == "sizes":
                typed = " x ".join(map(str, typed))
            if isinstance(typed, list | dict):
                raise InputError(f"expected one value for {key}, found {typed}", "Write `key: value`.")
            if typed not in (None, ""):
                text = str(typed).lower() if setting.keyword == "filter" else str(typed)
                values[setting.keyword] = setting.value(text, path.parent)
        _check(values)
    return Rig(path, values)


def _folders(source: Path) -> Iterator[Path]:
    """The source's own, and those above it, up to one that holds all sorts of things: home, /tmp or a drive."""
    place = Path(os.path.abspath(source))  # noqa: PTH100  (a link counts as lying where it is)
    own = place if place.is_dir() else place.parent
    yield own
    home = Path(os.path.expanduser("~"))  # noqa: PTH111
    for folder in own.parents[:_FOLDERS_ABOVE]:
        if home.is_relative_to(folder) or folder == folder.parent or folder.stat().st_mode & stat.S_ISVTX:
            return
        yield folder


def find_rig(source: Path | None) -> Rig | None:
    """The nearest. It stands alone: one further up does not fill in what it leaves out."""
    if source is None or not source.exists():
        return None
    for folder in _folders(source):
        if found := [folder / name for name in _NAMES if os.path.isfile(folder / name)]:  # noqa: PTH113
            if others := [path.name for path in found if not path.samefile(found[0])]:
                raise InputError(f"holds both {found[0].name} and {others[0]}", "Keep one.", folder)
            return read_rig(found[0])
    return None
