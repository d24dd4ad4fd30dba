"""Flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi import limits
from varsfusi.errors import InputError

Input = Annotated[Path, Argument(metavar="INPUT", help="A file of IQ, or a folder of block files.")]
OutputFolder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]
Report = Annotated[bool, Option(help="Draw report.html. The tables and maps are written either way.")]
Seed = Annotated[
    int,
    Option(
        min=limits.SEED.low, max=limits.SEED.high, metavar="N", help="The same seed gives the same result."
    ),
]

MotionCompensation = Annotated[
    bool, Option("--motion-compensation", help="Undo the tissue's motion before the SVD's clutter filter.")
]
SkipBadBlocks = Annotated[
    bool, Option("--skip-bad-blocks", help="Leave out missing or damaged blocks, and list them.")
]
ClutterRank = Annotated[
    str | None,
    Option(metavar="N|P%|auto", help="Leading singular components to remove, of the frames actually used."),
]
_FILTER = "A lab's clutter filter"
Filter = Annotated[
    str | None,
    Option(
        metavar="nunez-elizalde|iconeus|effusive|echoframe",
        help="A preset, which single flags override. A network's images are compared with it.",
        rich_help_panel=_FILTER,
    ),
]
NoiseRank = Annotated[
    int | None, Option(metavar="N", help="The weakest components to remove.", rich_help_panel=_FILTER)
]
HighPass = Annotated[
    float | None,
    Option(
        "--high-pass",
        metavar="HZ",
        help="A Butterworth filter before the SVD; 0 is none.",
        rich_help_panel=_FILTER,
    ),
]
HighPassOrder = Annotated[int | None, Option(metavar="N", help="4 by default.", rich_help_panel=_FILTER)]
FilterMask = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="An image that is not 0 where the components are found.", rich_help_panel=_FILTER
    ),
]
FilterFrames = Annotated[
    int | None,
    Option(
        metavar="N",
        help="Frames that are filtered together, around the integrated ones.",
        rich_help_panel=_FILTER,
    ),
]
IntegratedFrames = Annotated[
    int | None,
    Option(metavar="N", help="Frames whose power makes the filter's image.", rich_help_panel=_FILTER),
]
NoiseFloor = Annotated[
    bool, Option("--noise-floor", help="Subtract the noise's power at each depth.", rich_help_panel=_FILTER)
]
Method = Annotated[
    str,
    Option(
        metavar="NAME|WEIGHTS", help="rt for signals, rt-denoised for pictures, vars, svd, or a weights file."
    ),
]
Frames = Annotated[
    int | None,
    Option(
        metavar="K", help="Frames per image. By default what weights were trained on, and a block for svd."
    ),
]
Stride = Annotated[
    int | None, Option(metavar="N", help="Take every Nth frame, and make one image per block.")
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
Jobs = Annotated[
    int,
    Option(
        min=limits.JOBS.low, max=limits.JOBS.high, metavar="N", help="Runs at a time. Each is held in memory."
    ),
]
Pipeline = Annotated[
    str, Option(metavar="FILE|NAME", help="A saved pipeline, or the template default, ofusa or aligned.")
]
Atlas = Annotated[Path | None, Option(metavar="FILE", help="A label image, in place of the pipeline's.")]
Device = Annotated[str, Option(metavar="D", help="cpu, cuda, cuda:N, or auto for a GPU if there is one.")]


def rank(text: str | None) -> int | str | None:
    if text is None:
        return None
    if text.lower() == "auto":
        return "auto"

    from varsfusi.doppler.filter_settings import parse_rank

    try:
        return parse_rank(text)
    except InputError:
        raise InputError(
            f"expected a whole number from 0, a share such as 40%, or auto, for --clutter-rank, found {text!r}"
        ) from None


def names(text: str | None) -> list[str]:
    """A flag's comma-separated names."""
    return [name.strip() for name in text.split(",")] if text else []


def name_report(folder: Path, problems: dict[str, str] | None = None, report: bool = True) -> None:
    """A command's last line. If parts of its work failed, it ends in an error all the same."""
    print(f"The report is {folder / 'report.html'}" if report else f"The results are in {folder}")
    if problems:
        raise InputError("the results leave out what failed:\n" + "\n".join(problems.values()))
