from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options
from varsfusi.cli.filtering import FilterFlags
from varsfusi.cli.reading import IqFlags, with_reading_flags
from varsfusi.errors import InputError


@with_reading_flags
def prepare(
    sources: Annotated[list[Path], Argument(metavar="INPUT...", help="Recordings, or folders of them.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.h5", help="The store to write.")],
    clutter_rank: options.ClutterRank = None,
    motion_compensation: options.MotionCompensation = False,
    *,
    filtering: FilterFlags,
    reading: IqFlags,
    skip_bad_blocks: options.SkipBadBlocks = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Store IQ with its reference images, for training. A stopped run goes on when it is started again."""
    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError("is not named like an HDF5 file", "End the name in .h5.", output)
    recordings = []
    for source in sources:
        of_source = reading.recordings(source, skip_bad_blocks)
        if len(sources) > 1 and len(of_source) > 1:  # an animal's folder
            for recording in of_source:
                recording.name = f"{source.resolve().stem}/{recording.name}"
        recordings += of_source

    from varsfusi.data.filters import FilterChoice
    from varsfusi.reconstruction.references import prepare_store

    choice = FilterChoice(**filtering.keywords())
    prepare_store(
        recordings,
        output,
        options.rank(clutter_rank),
        motion_compensation,
        skip_bad_blocks,
        overwrite,
        choice,
    )
    print(f"Wrote {output}")
