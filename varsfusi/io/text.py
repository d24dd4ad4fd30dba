"""Text files, however an editor or a spreadsheet saved them."""

import codecs
import json
import re
import warnings
from pathlib import Path
from typing import Any

import yaml

from varsfusi.errors import InputError

MAX_TEXT_BYTES = 64 << 20
_MAX_CONFIG_CHARACTERS = 200_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                "is larger than the limit of 64 MiB for a table or config", "Check the path.", path
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", "Check the path.", path) from error


def _western(data: bytes) -> str | None:
    """None if the bytes speak against Windows-1252: whole words of them, as in other scripts, or some UTF-8."""
    if re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|\0", data.rstrip(b"\0")):
        return None
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return None


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32; or Windows-1252, which Excel's plain CSV has, with a warning that shows how it reads."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding == "utf-8-sig" and (text := _western(data)) is not None:
            shown = text.split("\n")[line - 1].strip()[:60]
            warnings.warn(
                f"{path.name} is not UTF-8, and is read as Windows-1252: line {line} is {shown!r}. "
                "If that is wrong, save it as UTF-8.",
                stacklevel=1,
            )
            return text.rstrip("\x1a\0")
        raise InputError(
            f"line {line} has the byte {data[min(error.start, len(data) - 1)]:#x}, "
            "so the encoding is not UTF-8, UTF-16 or Windows-1252",
            "Save the file as UTF-8 (in a spreadsheet: CSV UTF-8, or xlsx).",
            path,
        ) from error


def _unique(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {key!r} is there twice")
        content[key] = value
    return content


class _TextLoader(yaml.BaseLoader):
    """Scalars stay text, so that `01` and `no` can be names. Whoever reads a key knows its type."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):  # a few nested ones can stand for gigabytes
            raise ValueError("it has an alias, and values must be written out")
        return super().compose_node(parent, index)

    def construct_scalar(self, node: Any) -> Any:
        return None if not node.style and node.value.lower() in ("", "~", "null") else node.value.strip()

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        return _unique([(key.value, self.construct_object(value, True)) for key, value in node.value])


def read_mapping(path: Path) -> dict[str, Any]:
    """The keys of a YAML or JSON file."""
    text = read_text(path).replace("\xa0", " ")
    if len(text) > _MAX_CONFIG_CHARACTERS:
        raise InputError(
            "is longer than the limit of 200,000 characters for settings", "Check the path.", path
        )
    try:
        try:
            content = json.loads(text, object_pairs_hook=_unique)
        except json.JSONDecodeError:
            content = yaml.load(text, _TextLoader)
    except (yaml.YAMLError, ValueError, TypeError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"line {mark.line + 1}: {getattr(error, 'problem', '')}" if mark else error
        raise InputError(
            f"is not valid YAML or JSON ({cause})", "Mend it in a text editor; indent with spaces.", path
        ) from error
    if not isinstance(content, dict | None):
        raise InputError("expected lines of `key: value`", "Check the path.", path)
    return content or {}
