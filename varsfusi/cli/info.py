from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from varsfusi.cli import options
from varsfusi.cli.reading import AnyFlags, with_reading_flags


def _print(facts: dict[str, Any], assumptions: list[str]) -> None:
    for name, value in [*facts.items(), *(("assumed", text) for text in assumptions)]:
        print(f"{name:<18}{value}")


@with_reading_flags
def info(
    path: Annotated[Path, Argument(help="IQ, a Doppler series, a folder of recordings, weights, or a .bps.")],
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
    *,
    reading: AnyFlags,
    overwrite: options.Overwrite = False,
) -> None:
    """Say what a file holds and what was assumed, and draw it."""
    from varsfusi.io import describe
    from varsfusi.io.atomic import refuse_existing
    from varsfusi.io.formats.iconeus_bps import is_brain_position, read_brain_position
    from varsfusi.series.doppler_series import DopplerSeries

    if path.suffix.lower() in (".safetensors", ".ckpt"):
        from varsfusi.models.weights import load_weights

        return _print(load_weights(path).provenance, [])
    if plot is None and is_brain_position(path):
        position = read_brain_position(path)
        return _print(position.facts, position.assumptions)
    if plot is not None:
        from varsfusi.reporting.figures import check_picture

        check_picture(plot)
        refuse_existing(plot, overwrite, [path])
    opened = reading.anything(path)
    for number, item in enumerate(opened):
        if number:
            print()
        _print(describe.facts(item), item.assumptions)
    first = opened[0]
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
    for item in opened:
        if not isinstance(item, DopplerSeries) and item.faults:
            raise item.faults[min(item.faults)]
