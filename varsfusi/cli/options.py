"""Flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from varsfusi.errors import InputError

Input = Annotated[Path, Argument(metavar="INPUT", help="A file of IQ, or a folder of block files.")]
OutputFolder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, metavar="N", help="The same seed gives the same result.")]

MotionCompensation = Annotated[
    bool, Option("--motion-compensation", help="Undo the tissue's motion before the SVD's clutter filter.")
]
SkipBadBlocks = Annotated[
    bool, Option("--skip-bad-blocks", help="Leave out missing or damaged blocks, and list them.")
]
ClutterRank = Annotated[
    str | None,
    Option(metavar="N|auto", help="Leading singular components to remove, of the frames actually used."),
]
Method = Annotated[
    str, Option(metavar="rt|vars|svd|WEIGHTS", help="A bundled model, SVD, or a weights file.")
]
Events = Annotated[
    Path | None,
    Option(metavar="TABLE", help="onset, duration and trial_type; by default the table beside the series."),
]
Device = Annotated[str, Option(metavar="D", help="cpu, cuda, cuda:N, or auto for a GPU if there is one.")]


def rank(text: str | None) -> int | Literal["auto"] | None:
    if text is None:
        return None
    if text.lower() == "auto":
        return "auto"
    if not text.isdecimal():
        raise InputError(f"expected a whole number from 0, or auto, for --clutter-rank, found {text!r}")
    return int(text)


def names(text: str | None) -> list[str]:
    """A flag's comma-separated names."""
    return [name.strip() for name in text.split(",")] if text else []


def name_report(folder: Path) -> None:
    print(f"The report is {folder / 'report.html'}")
