"""Settings as people type them in a file: `Frame rate (kHz)` and `0,5` are `frame_rate_hz=500`."""

import difflib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from varsfusi.errors import InputError
from varsfusi.io.tables import column_key, typed_number

Kind = Literal["number", "count", "sizes", "switch", "rank", "path", "text"]

_UNITS = {
    "m_s": {"m/s": 1.0, "m_s": 1.0},
    "hz": {"hz": 1.0, "fps": 1.0, "khz": 1e3, "mhz": 1e6},
    "mm": {"mm": 1.0, "um": 1e-3, "μm": 1e-3},
    "s": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3},
}
"""By a keyword's ending: the units that it may be typed in, and their factors."""
_ON = ("yes", "y", "true", "on", "x", "1", "✓", "ja", "oui", "wahr", "vrai")
_OFF = ("no", "n", "false", "off", "0", "nein", "non", "falsch", "faux")
_OTHER_NAMES = {
    "fps": "frame_rate",
    "prf": "frame_rate",
    "samplingrate": "frame_rate",
    "period": "block_period",
    "imageperiod": "block_period",
    "pixel": "pixel_size",
    "voxelsize": "pixel_size",
    "frequency": "center_frequency",
    "axis": "axes",
    "rank": "clutter_rank",
    "weights": "method",
    "framesperblock": "block_frames",
}
"""What people call a setting, though it is spelled nothing like it."""
_LIKENESS_OF_A_SLIP = 0.82


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold()).replace("centre", "center")


def typed_path(text: str, folder: Path) -> Path:
    """From `folder`, with Windows's backslashes, or the quotation marks of its "Copy as path"."""
    text = text.strip('"')
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]", text):
        raise InputError(
            f"{text} is on a Windows drive, which this computer lacks",
            "Give the path from this file's folder.",
        )
    return folder / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111  (it never raises)


@dataclass(frozen=True)
class Setting:
    keyword: str
    """As the library takes it, such as `frame_rate_hz`."""
    kind: Kind
    factor: float = 1.0
    """The factor that converts from the unit that the column or key names."""

    @property
    def _ending(self) -> str:
        return next((ending for ending in _UNITS if self.keyword.endswith(f"_{ending}")), "")

    @property
    def name(self) -> str:
        """As its flag has it: without the unit."""
        return self.keyword.removesuffix(f"_{self._ending}")

    def as_named(self, typed: str) -> "Setting | None":
        """This setting in the unit that `typed` names. None if that is not its name."""
        for unit, factor in {"": 1.0, **_UNITS.get(self._ending, {})}.items():
            if _letters(typed) in (_letters(self.name + unit), _letters(f"{self.name} in {unit}")):
                return replace(self, factor=factor)
        return None

    def _number(self, text: str, factor: float, mark: str | None) -> float:
        return float(f"{typed_number(text, mark, f'{self.name} is {text!r}') * factor:.15g}")

    def _without_unit(self, text: str) -> tuple[str, float]:
        for unit, factor in _UNITS.get(self._ending, {}).items():
            if found := re.fullmatch(rf"(.*[0-9.])\s*{unit}", text.casefold()):
                return found[1], factor
        return text, self.factor

    def _sizes(self, text: str, mark: str | None) -> list[float]:
        text, factor = self._without_unit(text.strip("[]()"))
        if mark != "," and re.fullmatch(r"[1-9][0-9]*,[0-9]+", text):
            raise InputError(
                f"{self.name} is {text!r}, which could be one size or two", "Write 1.5, or 1 x 5."
            )
        commas = "," if "." in text else r",\s"  # beside a decimal point, every comma separates
        parts = re.split(rf"{commas}|[x\u00d7;\s]", text.casefold())
        return [self._number(part, factor, "," if "," in part else ".") for part in parts if part]

    def value(self, text: str, folder: Path, mark: str | None = ".") -> Any:
        """What `text` means. Paths start from `folder`, and `mark` is the decimal mark, if it is known."""
        if self.kind == "switch":
            if text.casefold() not in _ON + _OFF:
                raise InputError(f"expected yes or no for {self.name}, found {text!r}")
            return text.casefold() in _ON
        if self.kind == "number":
            return self._number(*self._without_unit(text), mark)
        if self.kind == "count":
            if not (number := self._number(text, 1, mark)).is_integer():
                raise InputError(f"expected a whole number for {self.name}, found {text!r}")
            return int(number)
        if self.kind == "sizes":
            return self._sizes(text, mark)
        if self.kind == "rank":
            rank = re.sub(r"\.0+$", "", text.casefold().replace(",", "."))
            return int(rank) if rank.isdecimal() else rank
        return typed_path(text, folder) if self.kind == "path" else text

    def in_words(self, value: Any) -> str:
        """Such as `frame rate 500 Hz`."""
        if isinstance(value, bool):
            text = "yes" if value else "no"
        elif self.keyword == "center_frequency_hz":
            return f"centre frequency {value / 1e6:g} MHz"
        elif self.kind in ("number", "sizes"):
            numbers = value if isinstance(value, list | tuple) else [value]
            unit = {"hz": "Hz", "m_s": "m/s"}.get(self._ending, self._ending)
            text = f"{' x '.join(f'{number:.6g}' for number in numbers)} {unit}".strip()
        else:
            text = value.name if isinstance(value, Path) else str(value)
        return f"{self.name.replace('_', ' ')} {text}"


def setting_named(typed: str, settings: Iterable[Setting]) -> Setting | None:
    """`Frame rate`, `--frame-rate`, `frame_rate_hz` and `frame rate (kHz)` all name one setting."""
    return next(filter(None, (setting.as_named(typed) for setting in settings)), None)


def probably_meant(typed: str, settings: Iterable[Setting]) -> str | None:
    """The name of the setting that `typed` is a slip for, if any."""
    names = {_letters(setting.name): setting.name for setting in settings}
    names |= {other: name for other, name in _OTHER_NAMES.items() if name in names.values()}
    bare = _letters(re.sub(r"[(\[].*|_(hz|mm|s)$", "", column_key(typed)))
    close = difflib.get_close_matches(bare, names, 1, _LIKENESS_OF_A_SLIP)
    return names[close[0]] if close else None
