"""The one exception family for a user's mistakes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from os import PathLike
from types import ModuleType
from typing import SupportsIndex


class InputError(ValueError):
    """A mistake in the input that the user can mend. It is a `ValueError`, and keeps its arguments as attributes.

    Args:
        cause: What was expected, and what was found.
        remedy: What to do about it, as a sentence.
        path: The file that is at fault, if there is one. The message begins with it.

    Example:
        >>> import varsfusi
        >>> try:
        ...     varsfusi.reduced_time(block_frames=20, frames=32)
        ... except varsfusi.InputError as error:
        ...     print(error.cause)
        too few frames: 32 frames at stride 1 need a block of 32, found 20
    """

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


class BadIndexError(InputError, IndexError):
    """A block or an image was asked for that is not there."""


class NoIqError(InputError):
    """A file is sound, and holds no IQ. Beside files that do, it is passed over."""


class RealValuesError(NoIqError):
    """A file holds real arrays where IQ is needed. They may be Doppler images."""


class NoSingleRecordingError(InputError):
    """A path holds several recordings, or a folder holds none itself. Its parts may each be one."""


class NoRowsError(InputError):
    """A table has a header, and nothing below it."""


class OutOfRangeWarning(UserWarning):
    """The number of frames or the frame rate lies outside what the weights were trained on.

    The image is made all the same. A reconstructor warns once of each value.

    Example:
        >>> import warnings
        >>> import varsfusi
        >>> iq = varsfusi.simulate_recording(shape=(16, 16), block_frames=32)[0]
        >>> with warnings.catch_warnings(action="error", category=varsfusi.OutOfRangeWarning):
        ...     varsfusi.load_reconstructor("rt")(iq, frame_rate_hz=50_000)
        Traceback (most recent call last):
        varsfusi.errors.OutOfRangeWarning: 50000 Hz is outside the trained range ...
    """


@contextmanager
def blame(path: str | PathLike[str] | None) -> Iterator[None]:
    """Name `path` in any InputError that does not name a file yet."""
    try:
        yield
    except InputError as error:
        if error.path is None:
            error.path = path
        raise


def out_of_memory(error: BaseException) -> InputError | None:
    """What to tell the user, if that is what `error` means. Torch raises several types, also across processes."""
    text = str(error)
    if type(error).__name__ == "OutOfMemoryError" or "CUDA out of memory" in text or "ALLOC_FAILED" in text:
        return InputError(
            "the GPU is out of memory",
            "To train, lower trainer.batch_size or scale.crop, or set trainer.precision=bf16-mixed. To reconstruct, "
            "use fewer --frames, or --device cpu. nvidia-smi shows what else holds its memory.",
        )
    if isinstance(error, MemoryError) or "DefaultCPUAllocator" in text:
        return InputError("out of memory", "Use shorter blocks or runs, or close other programs.")
    return None


def first_few(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, with an ellipsis for the rest."""
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])


def position(index: SupportsIndex, count: int, item: str) -> int:
    """`index` among `count` items, from 0. A negative one counts from the end."""
    if not -count <= (number := index.__index__()) < count:
        raise BadIndexError(f"there is no {item} {number} among {count}", f"Choose from 0 to {count - 1}.")
    return number % count


def choose(key: str, value: object, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"unknown {key} {value!r}", f"Choose from {', '.join(choices)}.")


def at_least(owner: object, prefix: str, minimum: float, *names: str) -> None:
    """Check these attributes of `owner`, unless they are None. `prefix` says where the user sets them."""
    for name in names:
        value = getattr(owner, name)
        if value is not None and not minimum <= value < math.inf:
            raise InputError(f"expected {prefix}{name} of at least {minimum}, found {value}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the optional package {module!r}",
            f'Install it from a clone of varsfusi with: pip install ".[{extra}]"',
        ) from error
