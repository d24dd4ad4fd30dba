"""Flags that mean the same in every command."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from varsfusi.errors import InputError
from varsfusi.flags import numbers

Input = Annotated[Path, Argument(metavar="INPUT", help="A file of IQ, or a folder of block files.")]
OutputFolder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, metavar="N", help="The same seed gives the same result.")]

Variable = Annotated[str | None, Option(metavar="NAME", help="The array to read, if there are several.")]
Axes = Annotated[
    str | None,
    Option(
        metavar="LETTERS",
        help="The axes as stored, such as zxt: b block, t time, z depth, y elevation, x lateral.",
    ),
]
BlockFrames = Annotated[int | None, Option(metavar="T", help="Frames per block, if the file does not say.")]
Width = Annotated[int | None, Option(metavar="NX", help="Lateral pixels of headerless raw blocks.")]
FrameRate = Annotated[float | None, Option(metavar="HZ", help="Rate of the compounded IQ frames.")]
PixelSize = Annotated[str | None, Option(metavar="MM", help="One size, or one per axis: z,x or z,y,x.")]
BlockPeriod = Annotated[
    float | None, Option(metavar="S", help="From one block's start to the next, gap included.")
]
ImagePeriod = Annotated[float | None, Option(metavar="S", help="From one image of a series to the next.")]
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


def pixel_size_mm(text: str | None) -> list[float] | None:
    return None if text is None else numbers(text, "--pixel-size")


def rank(text: str | None) -> int | Literal["auto"] | None:
    if text is None:
        return None
    if text.lower() == "auto":
        return "auto"
    if not text.isdecimal():
        raise InputError(f"expected a whole number from 0, or auto, for --clutter-rank, found {text!r}")
    return int(text)


def finish(folder: Path, messages: list[str]) -> None:
    """The last lines of a command that writes a report."""
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr, flush=True)
    print(f"The report is {folder / 'report.html'}")
