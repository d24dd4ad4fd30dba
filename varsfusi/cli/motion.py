from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.reading import SeriesFlags, with_reading_flags


@with_reading_flags
def motion(
    source: Annotated[Path, Argument(metavar="SERIES", help="A Doppler series.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help=".nii.gz, .nii, .h5, .mat or .npy.")
    ],
    correction: Annotated[
        str,
        Option(metavar="rigid|nonrigid", help="rigid undoes shifts and turns, and nonrigid also bending."),
    ] = "rigid",
    mask: options.Mask = None,
    *,
    reading: SeriesFlags,
    report: Annotated[bool, Option(help="Draw the carpet plot.")] = True,
    overwrite: options.Overwrite = False,
) -> None:
    """Hold the brain still in a series. The motion is written beside it, as confounds and as a carpet plot."""
    from varsfusi.analysis.run.correcting import displacement_words

    result = varsfusi.correct_motion(
        reading.series(source), output, correction=correction, mask=mask, report=report, overwrite=overwrite
    )
    print(f"From image to image, the brain moved by {displacement_words(result)}.")
    print(f"Wrote {output}")
