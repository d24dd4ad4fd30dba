from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.reading import SeriesFlags, with_reading_flags


@with_reading_flags
def place(
    source: Annotated[Path, Argument(metavar="SERIES", help="A Doppler series.")],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The study, which may be new.")],
    subject: Annotated[str, options.SUBJECT],
    task: Annotated[str, options.TASK],
    run: options.Run = None,
    session: options.Session = None,
    events: options.Events = None,
    transform: Annotated[
        Path | None,
        Option(metavar="FILE.bps", help="Iconeus' brain position. The run's affine then leads to the atlas."),
    ] = None,
    *,
    reading: SeriesFlags,
    overwrite: options.Overwrite = False,
) -> None:
    """Copy a series and its events into a study, under the names that `analyze` expects."""
    path = varsfusi.place(
        reading.series(source),
        output,
        subject=subject,
        task=task,
        run=run,
        session=session,
        events=events,
        transform=transform,
        overwrite=overwrite,
    )
    print(f"Wrote {path}")
