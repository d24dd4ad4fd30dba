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
SUBJECT = Option(metavar="LABEL", help="The animal or person, such as 01.")
TASK = Option(metavar="LABEL", help="What was done in the run, such as visual or rest.")
Run = Annotated[str | None, Option(metavar="N", help="The run's number, if the task was repeated.")]
Session = Annotated[str | None, Option(metavar="LABEL", help="The day or sitting, if there were several.")]
Mask = Annotated[
    str | None,
    Option(metavar="FILE|auto", help="An image that is not 0 in the brain, or auto to find the brain."),
]
MOTION = Option(
    metavar="none|rigid|nonrigid", help="Undo the brain's shift and turn; nonrigid also its bending."
)
Jobs = Annotated[int, Option(min=1, max=256, metavar="N", help="Runs at a time. Each is held in memory.")]
Pipeline = Annotated[
    str, Option(metavar="FILE|NAME", help="A saved pipeline, or the template default, ofusa or aligned.")
]
Atlas = Annotated[Path | None, Option(metavar="FILE", help="A label image, in place of the pipeline's.")]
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


def name_report(folder: Path, problems: dict[str, str] | None = None) -> None:
    """A command's last line. If parts of its work failed, it ends in an error all the same."""
    print(f"The report is {folder / 'report.html'}")
    if problems:
        raise InputError("the results leave out what failed:\n" + "\n".join(problems.values()))
