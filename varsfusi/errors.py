"""The one exception family for a user's mistakes."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from os import PathLike
from types import ModuleType


class InputError(ValueError):
    """Something the user can mend. Says which file, what was found, and what to do."""

    def __init__(self, cause: str, remedy: str = "", path: str | PathLike[str] | None = None) -> None:
        super().__init__(cause, remedy, path)
        self.cause = cause
        self.remedy = remedy
        self.path = path

    def __str__(self) -> str:
        where = f"{self.path}: " if self.path is not None else ""
        return f"{where}{self.cause.rstrip('.')}. {self.remedy}".rstrip()


class BadBlockError(InputError):
    """One block of a recording is unusable; the others may be sound."""


class OutOfRangeWarning(UserWarning):
    """An input lies outside what the weights were trained on."""


@contextmanager
def blame(path: str | PathLike[str] | None) -> Iterator[None]:
    """Name `path` in any InputError that does not name a file yet."""
    try:
        yield
    except InputError as error:
        if error.path is None:
            error.path = path
        raise


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the optional package {module!r}",
            f'Install it from a clone of varsfusi with: pip install ".[{extra}]"',
        ) from error
