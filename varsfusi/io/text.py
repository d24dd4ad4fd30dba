"""Text files, however an editor or a spreadsheet saved them."""

import codecs
from pathlib import Path

from varsfusi.errors import InputError

MAX_TEXT_BYTES = 64 << 20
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


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32. A legacy code page is refused, since the file cannot say which it is."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} has the byte {data[min(error.start, len(data) - 1)]:#x}, so the encoding is not UTF-8 or UTF-16",
            "Save the file as UTF-8 (in a spreadsheet: CSV UTF-8, or xlsx).",
            path,
        ) from error
