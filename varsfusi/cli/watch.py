import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, Any, TextIO

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.filtering import FilterFlags
from varsfusi.cli.reading import IqFlags, with_reading_flags


class _Unheard:
    """A stream whose reader may go. Ctrl-C also ends `tee` or the app, and the series is still to be written."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()


@with_reading_flags
def watch(
    folder: Annotated[
        Path,
        Argument(metavar="FOLDER", help="Where the scanner writes its blocks, or the one file that grows."),
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".nii.gz, .nii, .h5, .mat or .npy. With --subject, a study's folder.",
        ),
    ],
    idle: Annotated[
        float | None, Option(metavar="S", help="End when nothing has been written for so long.")
    ] = None,
    method: options.Method = "rt",
    frames: options.Frames = None,
    stride: options.Stride = None,
    clutter_rank: Annotated[
        str | None,
        Option(metavar="N|P%", help="Leading singular components to remove, of the frames actually used."),
    ] = None,
    motion_compensation: options.MotionCompensation = False,
    *,
    filtering: FilterFlags,
    reading: IqFlags,
    device: options.Device = "auto",
    skip_bad_blocks: Annotated[
        bool,
        Option(
            "--skip-bad-blocks", help="Do not warn of missing or damaged blocks, which are always left out."
        ),
    ] = False,
    overwrite: options.Overwrite = False,
    events: options.Events = None,
    subject: Annotated[str | None, options.SUBJECT] = None,
    task: Annotated[str | None, options.TASK] = None,
    run: options.Run = None,
    session: options.Session = None,
    center_frequency: Annotated[
        float | None,
        Option(metavar="HZ", help="The probe's, such as 15.6e6, for tissue motion in micrometres."),
    ] = None,
) -> None:
    """Reconstruct blocks as a scanner writes them. Ctrl-C writes the series, and a killed run goes on."""
    with redirect_stdout(_Unheard(sys.stdout)), redirect_stderr(_Unheard(sys.stderr)):
        varsfusi.watch(
            folder,
            output,
            idle_s=idle,
            method=method,
            frames=frames,
            stride=stride,
            clutter_rank=options.rank(clutter_rank),
            motion_compensation=motion_compensation,
            **filtering.keywords(),
            **reading.keywords(),
            center_frequency_hz=center_frequency,
            events=events,
            subject=subject,
            task=task,
            run=run,
            session=session,
            device=device,
            skip_bad_blocks=skip_bad_blocks,
            overwrite=overwrite,
        )
