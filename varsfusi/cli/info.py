from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from varsfusi.cli import options


def _print(facts: dict[str, Any], assumptions: list[str]) -> None:
    for name, value in [*facts.items(), *(("assumed", text) for text in assumptions)]:
        print(f"{name:<18}{value}")


def info(
    path: Annotated[Path, Argument(help="IQ, a Doppler series, a folder of recordings, or weights.")],
    plot: Annotated[
        Path | None,
        Option(
            "--plot",
            "--output",
            "-o",
            metavar="FILE.png",
            help="Draw B-mode, power, singular values and spectrum.",
        ),
    ] = None,
    block: Annotated[int, Option(min=0, metavar="N", help="The block to check and draw, from 0.")] = 0,
    clutter_rank: options.ClutterRank = None,
    frame_rate: options.FrameRate = None,
    pixel_size: options.PixelSize = None,
    block_period: options.BlockPeriod = None,
    image_period: options.ImagePeriod = None,
    variable: options.Variable = None,
    axes: options.Axes = None,
    block_frames: options.BlockFrames = None,
    width: options.Width = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Say what a file holds and what was assumed, and draw it."""
    from varsfusi.io import describe
    from varsfusi.io.atomic import refuse_existing
    from varsfusi.io.axes import ReadOptions
    from varsfusi.io.series import DopplerSeries

    if path.suffix.lower() == ".safetensors":
        from varsfusi.models.weights import load_weights

        return _print(load_weights(path).provenance, [])
    if plot is not None:
        from varsfusi.reporting.figures import check_picture

        check_picture(plot)
        refuse_existing(plot, overwrite, [path])
    found = describe.open_any(
        path,
        ReadOptions(variable, axes, block_frames, width),
        image_period,
        frame_rate_hz=frame_rate,
        pixel_size_mm=options.pixel_size_mm(pixel_size),
        block_period_s=block_period,
    )
    for at, item in enumerate(found):
        print(end="\n" * bool(at))
        _print(describe.facts(item), item.assumptions)
    first = found[0]
    if not isinstance(first, DopplerSeries):
        describe.check_block(first, block)
    if plot is not None:
        from varsfusi.reporting import overview
        from varsfusi.reporting.figures import save_figure

        if isinstance(first, DopplerSeries):
            save_figure(overview.series_figure(first), plot)
        else:
            save_figure(overview.block_figure(first, block, options.rank(clutter_rank)), plot)
        print(f"Wrote {plot}")
    for item in found:
        if not isinstance(item, DopplerSeries) and item.faults:
            raise item.faults[min(item.faults)]
