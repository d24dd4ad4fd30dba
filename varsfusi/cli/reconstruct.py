import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

from varsfusi.cli import options


def reconstruct(
    source: options.Input,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help=".nii.gz, .nii, .h5, .npy or .png.")
    ],
    method: options.Method = "rt",
    frames: Annotated[
        int | None,
        Option(
            metavar="K",
            help="Frames per image. By default what weights were trained on, and a block for svd.",
        ),
    ] = None,
    stride: Annotated[
        int | None, Option(metavar="N", help="Take every Nth frame, and make one image per block.")
    ] = None,
    clutter_rank: options.ClutterRank = None,
    motion_compensation: options.MotionCompensation = False,
    frame_rate: options.FrameRate = None,
    pixel_size: options.PixelSize = None,
    block_period: options.BlockPeriod = None,
    variable: options.Variable = None,
    axes: options.Axes = None,
    block_frames: options.BlockFrames = None,
    width: options.Width = None,
    device: options.Device = "auto",
    skip_bad_blocks: options.SkipBadBlocks = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Turn IQ into power Doppler images. A stopped run goes on when it is started again."""
    from varsfusi.io.open import open_recording

    recording = open_recording(
        source,
        variable=variable,
        axes=axes,
        block_frames=block_frames,
        width=width,
        frame_rate_hz=frame_rate,
        pixel_size_mm=options.pixel_size_mm(pixel_size),
        block_period_s=block_period,
        skip_bad_blocks=skip_bad_blocks,
    )
    from varsfusi.reconstruction import agreement, pipeline
    from varsfusi.reconstruction.plan import make_plan

    plan = make_plan(
        recording, method, frames, stride, options.rank(clutter_rank), device, motion_compensation
    )
    simulated = " (simulated)" * recording.acquisition.simulated
    print(f"{recording.format}{simulated}: {len(recording)} block(s) of shape {recording.block_shape}")
    for assumption in recording.assumptions:
        print(f"Assumed: {assumption}")
    if plan.clutter_rank is not None:
        chosen = ", at the turning point of the singular values" * plan.rank_estimated
        print(f"Clutter rank {plan.clutter_rank} of {plan.frames} frames{chosen}", flush=True)
    for name, value in plan.tuned.items():
        print(f"Tuned against the images of a few whole blocks: {name} {value}", flush=True)
    series = pipeline.reconstruct(plan, output, overwrite, skip_bad_blocks)
    if ".nii" in output.name.lower():
        if series.affine is None:
            warnings.warn("The pixel size is unknown, so the header says 1. Pass --pixel-size.", stacklevel=1)
        if series.onsets_s is None:
            warnings.warn("The sidecar has no timing, which BIDS requires. Pass --frame-rate.", stacklevel=1)
    if len(recording) > 1 and series.onsets_s is not None and not recording.knows_gaps:
        print("Assumed: Blocks follow each other without a gap; --block-period changes that.")
    for reason in series.metadata.get("SkippedBlockReasons", [])[:10]:
        print(f"Skipped: {reason}")
    if compared := series.metadata.get("AgreementWithSvd"):
        verdict, blocks = "poor" if compared["Poor"] else "good", len(compared["Blocks"])
        print(
            f"Agreement with the SVD of {blocks} whole block(s): {verdict}, {compared['DifferenceDb']:.1f} dB apart"
        )
    elif plan.weights is not None:
        print(
            f"Not compared with SVD, which needs blocks of {agreement.FEWEST_FRAMES} frames. Check the images yourself."
        )
    print(f"Wrote {len(series)} image(s) of shape {series.image_shape} to {output}")
