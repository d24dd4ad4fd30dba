"""Write outputs so that a file under its final name is always whole."""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from varsfusi.errors import InputError
from varsfusi.io.made_by import VERSION_ENTRY, VERSION_FILE


def check_format_version(found: object, known: int) -> None:
    """Refuse what a later release stored."""
    if not str(found).isdecimal() or int(str(found)) > known:
        raise InputError(
            f"has format version {found}, and this release reads up to {known}", "Upgrade varsfusi."
        )


def user_cache() -> Path:
    """The user's folder for what is worth keeping between runs, and can be made again."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "varsfusi"  # noqa: PTH111


def relative_path(path: Path, folder: Path) -> str:
    """`path` as a file that is stored in `folder` should name it. On another drive it stays absolute."""
    same_drive = path.absolute().drive == folder.absolute().drive
    return (Path(os.path.relpath(path, folder)) if same_drive else path.absolute()).as_posix()


def path_of(given: object) -> Path | None:
    """The path, if what was given is one and not the thing itself."""
    return Path(given).expanduser() if isinstance(given, str | os.PathLike) else None


def refuse_existing(path: Path, overwrite: bool, inputs: Iterable[Path | None] = ()) -> None:
    """Stop before any work if `path` is taken. One of the `inputs` is never replaced."""
    if path.exists() and any(source is not None and path.samefile(source) for source in inputs):
        raise InputError("is an input, and would be lost", "Choose another output.", path)
    if path.is_dir():
        raise InputError("is a folder, and a file is to be written here", "Choose another output.", path)
    if path.exists() and not overwrite:
        raise InputError("already exists", "Pass --overwrite to replace it, or choose another output.", path)


def claim_folder(folder: Path, held: str | None, overwrite: bool, option: str = "--overwrite") -> None:
    """Stop before any work unless results may be written to `folder`.

    Args:
        held: What it holds of other work, in words; None if nothing.
        option: How the user says `overwrite`.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError("is a file, and a folder is to be made here", "Choose another output.", folder)
    if held is not None and not overwrite:
        raise InputError(
            f"holds {held}", f"Choose another output, or pass {option} to write over it.", folder
        )


def claim_results(
    folder: Path, overwrite: bool, ours: Iterable[str], inputs: Sequence[Path | None] = ()
) -> None:
    """Stop before any work if `folder` has files that match the patterns `ours`, unless they may be replaced."""
    claim_folder(folder, None, overwrite)
    for pattern in ours:
        for path in folder.glob(pattern):
            refuse_existing(path, overwrite, [item for item in inputs if item and item.exists()])


@contextmanager
def staged_results(folder: Path, ours: Iterable[str]) -> Iterator[Path]:
    """Yield a hidden folder to write in. Once that has succeeded, its files replace those that match `ours`."""
    staging = folder / ".partial"
    with explain_write_errors(folder):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            yield staging
            write_version(staging)
            for stale in [path for pattern in ours for path in folder.glob(pattern)]:
                stale.unlink(missing_ok=True)
            files = [path for path in staging.rglob("*") if path.is_file()]
            for path in sorted(files, key=lambda path: path.suffix == ".html"):  # the report last
                (target := folder / path.relative_to(staging)).parent.mkdir(exist_ok=True)
                path.replace(target)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def explain_write_errors(path: Path) -> Iterator[None]:
    """Turn a failed write into an error that names the output."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise InputError(
            f"cannot be written ({os.strerror(error.errno) if error.errno else error})",
            "Free some disk space and run the same command again." if full else "Check the output's folder.",
            path,
        ) from error


def copy_folder(source: Path, target: Path) -> None:
    """Copy to a new folder, which gets its name only when all is there."""
    staging = partial_folder(target)
    with explain_write_errors(target):
        shutil.rmtree(staging, ignore_errors=True)
        try:
            shutil.copytree(source, staging)
            staging.rename(target)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def reserve(path: Path, size: int) -> None:
    """Claim `size` bytes of disk for `path`, so that writing them later cannot fail."""
    with path.open("ab") as file:
        reserve_open(file, size, path.parent)


def reserve_open(file: IO[bytes], size: int, folder: Path) -> None:
    """As `reserve`, for a file in `folder` that is open at its end."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
    elif shutil.disk_usage(folder).free < size - file.tell():
        raise OSError(errno.ENOSPC, "no space")


def sync(path: Path) -> None:
    """Make sure that what was written to `path` is on the disk."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def atomic_write(path: Path, shared: bool = False) -> Iterator[Path]:
    """Yield a hidden temporary name, and rename it to `path` once the body has succeeded.

    `shared` is for a file that several processes may write at once.
    """
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp" if shared else f".{path.name}.tmp")
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            sync(temporary)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def write_version(folder: Path) -> None:
    """Note which version of varsfusi wrote the tables in `folder`."""
    write_json(folder / VERSION_FILE, VERSION_ENTRY)


def digest(content: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:12]


def file_digest(path: Path) -> str:
    """SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_stamps(path: Path | None) -> str | None:
    """A hash of the names, sizes and times of the files at or under `path`: it changes when they do."""
    if path is None:
        return None
    files = sorted(item for item in path.rglob("*") if item.is_file()) if path.is_dir() else [path]
    files = [item for item in files if not any(part.startswith(".") for part in item.relative_to(path).parts)]
    return digest([(item.resolve(), item.stat().st_size, item.stat().st_mtime_ns) for item in files])


def partial_folder(output: Path) -> Path:
    """Where the unfinished work on `output` is."""
    return output.with_name(f".{output.name}.partial")


@contextmanager
def resumable_folder(output: Path, job: Any) -> Iterator[Path]:
    """A hidden folder for the unfinished work on `output`, kept only for a later run of the same `job`.

    It survives a kill, an interrupt and a full disk. It is removed on success, and on bad input, which
    a second run would only meet again.
    """
    folder = partial_folder(output)
    stamp = folder / f"job-{digest(job)}"
    with explain_write_errors(output):
        if not stamp.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            stamp.touch()
        try:
            yield folder
        except InputError as error:
            if not isinstance(error.__cause__, OSError):
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder)
