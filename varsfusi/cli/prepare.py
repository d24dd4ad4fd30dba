from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options
from varsfusi.cli.reading import IqFlags, with_reading_flags
from varsfusi.errors import InputError


@with_reading_flags
def prepare(
    sources: Annotated[list[Path], Argument(metavar="INPUT...", help="Recordings, or folders of them.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.h5", help="The store to write.")],
    clutter_rank: options.ClutterRank = None,
    motion_compensation: options.MotionCompensation = False,
    *,
    filter: options.Filter = None,
    noise_rank: options.NoiseRank = None,
    high_pass_hz: options.HighPass = None,
    high_pass_order: options.HighPassOrder = None,
    filter_mask: options.FilterMask = None,
    filter_frames: options.FilterFrames = None,
    integrated_frames: options.IntegratedFrames = None,
    noise_floor: options.NoiseFloor = False,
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

    choice = FilterChoice(
        filter=filter,
        noise_rank=noise_rank,
        high_pass_hz=high_pass_hz,
        high_pass_order=high_pass_order,
        filter_mask=filter_mask,
        filter_frames=filter_frames,
        integrated_frames=integrated_frames,
        noise_floor=noise_floor or None,
    )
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
