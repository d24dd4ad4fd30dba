"""Join the blocks of several files or arrays into one recording."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median_high

import numpy as np

from varsfusi.errors import BadBlockError, InputError
from varsfusi.io.recording import Recording

MAX_BLOCKS = 1_000_000


def natural_key(path: Path) -> list[tuple[int, int | str]]:
    """Sorts `block_999` before `block_1000`, whatever the letter case."""
    parts = re.split(r"([0-9]+)", path.as_posix().casefold())
    return [(0, int(part)) if index % 2 else (1, part) for index, part in enumerate(parts)]


def _shape_error(path: Path | None, expected: tuple[int, ...], found: tuple[int, ...]) -> BadBlockError:
    return BadBlockError(
        f"expected blocks of shape {expected} like the others, found {found}",
        "Move it out of the recording.",
        path,
    )


def join_recordings(parts: Sequence[Recording]) -> Recording:
    """One after the other. A part of another shape than the first's becomes faulty blocks."""
    if len(parts) == 1:
        return parts[0]
    places = [(part, index) for part in parts for index in range(len(part))]
    faults = {}
    for block, (part, index) in enumerate(places):
        if part.block_shape != parts[0].block_shape:
            faults[block] = _shape_error(part.path, parts[0].block_shape, part.block_shape)
        elif index in part.faults:
            faults[block] = part.faults[index]
    return Recording(
        lambda block, frames: places[block][0].reader(places[block][1], frames),
        len(places),
        **{
            name: getattr(parts[0], name)
            for name in ("block_shape", "acquisition", "format", "path", "details", "assumptions")
        },
        block_paths=[part.path or Path() for part, _ in places],
        faults=faults,
        cut_into=parts[0].cut_into,
    )


def file_numbers(paths: Sequence[Path]) -> list[int]:
    """Each file's place in the run: its number if the names count in ones, else its rank."""
    digits = [[int(number) for number in re.findall(r"[0-9]+", path.stem)] for path in paths]
    varying = [column for column in zip(*digits, strict=False) if len(set(column)) > 1]
    if len(varying) != 1 or len({len(row) for row in digits}) != 1:
        return list(range(len(paths)))
    for (a, b), (first, second) in zip(pairwise(varying[0]), pairwise(paths), strict=True):
        if a == b:
            raise InputError(f"has the same block number as {first.name}", "Move one of them away.", second)
    numbers = [number - varying[0][0] for number in varying[0]]
    smallest = min(b - a for a, b in pairwise(numbers))
    counting = numbers[-1] < MAX_BLOCKS and (smallest == 1 or numbers[-1] < 3 * len(numbers))
    return numbers if counting else list(range(len(paths)))


def join_files(folder: Path, paths: Sequence[Path], open_file: Callable[[Path], Recording]) -> Recording:
    """The files of a folder, in the order given.

    Thousands of one-block files are not opened up front: only those whose size stands out.
    """
    sizes = {path: path.stat().st_size for path in paths}
    usual = median_high(sizes.values())
    errors = []
    for path in sorted(paths, key=lambda path: abs(sizes[path] - usual) > 0.02 * usual)[:3]:
        try:
            model = open_file(path)
            break
        except InputError as error:
            errors.append(error)
    else:
        raise errors[0]

    def read_single(path: Path, _: int, frames: slice) -> np.ndarray:
        part = open_file(path)
        if (len(part), part.block_shape) != (1, model.block_shape):
            raise _shape_error(path, model.block_shape, (len(part), *part.block_shape)[len(part) == 1 :])
        return part.reader(0, frames)

    def stand_in(path: Path, error: InputError | None = None) -> Recording:
        faults = {} if error is None else {0: BadBlockError(error.cause, error.remedy, error.path or path)}
        return replace(model, reader=partial(read_single, path), block_count=1, path=path, faults=faults)

    parts: list[Recording] = []
    numbers = file_numbers(paths)
    for path, number, before in zip(paths, numbers, [-1, *numbers], strict=False):
        gap = InputError(
            f"{number - before - 1} numbered block file(s) are missing before {path.name}",
            "Restore what is missing.",
            folder,
        )
        parts += [stand_in(folder, gap)] * ((number - before - 1) * len(model))
        try:
            part = (
                stand_in(path)
                if len(model) == 1 and abs(sizes[path] - usual) <= 0.02 * usual
                else open_file(path)
            )
            if part.block_shape != model.block_shape:
                raise _shape_error(path, model.block_shape, part.block_shape)
            parts.append(part)
        except InputError as error:
            parts += [stand_in(path, error)] * len(model)
    recording = join_recordings(parts)
    recording.path = folder
    recording.details = recording.details | {"files": f"{len(paths)}, {paths[0].name} to {paths[-1].name}"}
    return recording
