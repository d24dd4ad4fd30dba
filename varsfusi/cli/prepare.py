from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options
from varsfusi.errors import InputError


def prepare(
    sources: Annotated[list[Path], Argument(metavar="INPUT...", help="Recordings, or folders of them.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.h5", help="The store to write.")],
    clutter_rank: options.ClutterRank = None,
    motion_compensation: options.MotionCompensation = False,
    frame_rate: options.FrameRate = None,
    pixel_size: options.PixelSize = None,
    block_period: options.BlockPeriod = None,
    variable: options.Variable = None,
    axes: options.Axes = None,
    block_frames: options.BlockFrames = None,
    width: options.Width = None,
    skip_bad_blocks: options.SkipBadBlocks = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Store IQ with its reference images, for training. A stopped run goes on when it is started again."""
    from varsfusi.io.axes import ReadOptions
    from varsfusi.io.open import open_recordings

    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError("is not named like an HDF5 file", "End the name in .h5.", output)
    recordings = []
    for source in sources:
        found = open_recordings(
            source,
            ReadOptions(variable, axes, block_frames, width),
            skip_bad_blocks,
            frame_rate_hz=frame_rate,
            pixel_size_mm=options.pixel_size_mm(pixel_size),
            block_period_s=block_period,
        )
        if len(sources) > 1 and len(found) > 1:  # an animal's folder
            for recording in found:
                recording.name = f"{source.resolve().stem}/{recording.name}"
        recordings += found
    from varsfusi.doppler.sampling import usual_rank
    from varsfusi.io.store import write_store
    from varsfusi.reconstruction.plan import automatic_rank
    from varsfusi.reporting.progress import Ticker

    ranks, wanted, names = [], options.rank(clutter_rank), set()
    for recording in recordings:
        if recording.name in names:
            remedy = "Give the folder that holds them both."
            raise InputError(f"is a second recording named {recording.name!r}", remedy, recording.path)
        names.add(recording.name)
        if wanted == "auto":
            ranks.append(automatic_rank(recording, motion_compensation=motion_compensation))
        else:
            ranks.append(usual_rank(recording.block_frames) if wanted is None else wanted)
        print(
            f"{recording.name}: {len(recording)} block(s) of shape {recording.block_shape}, clutter rank {ranks[-1]}"
        )
        for assumption in recording.assumptions:
            print(f"Assumed: {assumption}", flush=True)
    ticker = Ticker("block", sum(map(len, recordings)))
    for error in write_store(
        output,
        recordings,
        ranks,
        overwrite=overwrite,
        skip_bad_blocks=skip_bad_blocks,
        progress=ticker,
        motion_compensation=motion_compensation,
    ):
        print(f"Skipped: {error.path}: {error.cause}")
    print(f"Wrote {output}")
