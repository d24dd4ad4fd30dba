from pathlib import Path
from typing import Annotated

from typer import Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.filtering import FilterFlags
from varsfusi.cli.reading import IqFlags, with_reading_flags


@with_reading_flags
def reconstruct(
    source: options.Input,
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".nii.gz, .nii, .h5, .mat, .npy or .png. With --subject, a study's folder.",
        ),
    ],
    method: options.Method = "rt",
    frames: options.Frames = None,
    stride: options.Stride = None,
    clutter_rank: options.ClutterRank = None,
    motion_compensation: options.MotionCompensation = False,
    *,
    filtering: FilterFlags,
    reading: IqFlags,
    device: options.Device = "auto",
    skip_bad_blocks: options.SkipBadBlocks = False,
    overwrite: options.Overwrite = False,
    events: options.Events = None,
    subject: Annotated[str | None, options.SUBJECT] = None,
    task: Annotated[str | None, options.TASK] = None,
    run: options.Run = None,
    session: options.Session = None,
    velocity: Annotated[
        bool, Option("--velocity", help="Also write the blood's axial velocity, as *_vel beside the output.")
    ] = False,
    center_frequency: Annotated[
        float | None, Option(metavar="HZ", help="The probe's, such as 15.6e6. --velocity needs it.")
    ] = None,
) -> None:
    """Turn IQ into power Doppler images. A stopped run goes on when it is started again."""
    recording = reading.recording(source, skip_bad_blocks)
    varsfusi.reconstruct(
        recording,
        output,
        method=method,
        frames=frames,
        stride=stride,
        clutter_rank=options.rank(clutter_rank),
        motion_compensation=motion_compensation,
        **filtering.keywords(),
        center_frequency_hz=center_frequency,
        events=events,
        subject=subject,
        task=task,
        run=run,
        session=session,
        velocity=velocity,
        device=device,
        skip_bad_blocks=skip_bad_blocks,
        overwrite=overwrite,
    )
