from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options
from varsfusi.cli.reading import SeriesFlags, with_reading_flags
from varsfusi.errors import InputError
from varsfusi.flags import numbers


@with_reading_flags
def plot(
    source: Annotated[Path, Argument(metavar="FILE", help="A Doppler series, region traces, or any map.")],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".png, .svg or .pdf; .gif for a film; .html for a map in 3-D.",
        ),
    ],
    threshold: Annotated[
        float | None, Option(min=0, metavar="X", help="3.1 for t, 0.05 for p, else 0.")
    ] = None,
    limit: Annotated[float | None, Option(min=0, metavar="X", help="The end of the colour scale.")] = None,
    colours: Annotated[str, Option(metavar="NAME", help="A colour map of matplotlib.")] = "coolwarm",
    barcode: Annotated[bool, Option("--barcode", help="Draw all regions over time instead.")] = False,
    region: Annotated[
        str | None, Option(metavar="NAME", help="Draw this region's time course instead.")
    ] = None,
    voxel: Annotated[
        str | None, Option(metavar="Z,X", help="Draw this voxel's time course instead; or Z,Y,X.")
    ] = None,
    run: Annotated[str | None, Option(metavar="NAME", help="The run to take --voxel from.")] = None,
    image: Annotated[
        int | None, Option(min=0, metavar="N", help="Draw only this image or map of the file, from 0.")
    ] = None,
    outlines: Annotated[bool, Option(help="Draw the regions' outlines and names.")] = True,
    tiles: Annotated[
        bool, Option("--tiles", help="Also if they are only tiles, for want of an atlas.")
    ] = False,
    view: Annotated[
        str, Option(metavar="coronal|sagittal|axial", help="The planes of a volume.")
    ] = "coronal",
    dpi: Annotated[
        int | None, Option(min=30, max=2400, metavar="N", help="Dots per inch; 300, or for a film 100.")
    ] = None,
    *,
    reading: SeriesFlags,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw a series or a map, or the time courses behind it. In SVG and PDF the text can be edited."""
    from varsfusi.analysis.pictures import SUFFIXES, Request, draw
    from varsfusi.io.atomic import refuse_existing

    if output.suffix.lower() not in SUFFIXES:
        raise InputError(
            "has no known picture format", f"End the name in one of {', '.join(SUFFIXES)}.", output
        )
    kinds = [output.suffix.lower() in (".html", ".gif"), barcode, region is not None, voxel is not None]
    if sum(kinds) > 1:
        raise InputError(
            "--barcode, --region, --voxel, a film and the 3-D view are different pictures", "Choose one."
        )
    refuse_existing(output, overwrite)
    place = None if voxel is None else tuple(map(int, numbers(voxel, "--voxel")))
    request = Request(threshold, limit, colours, outlines, view, image, barcode, region, place, run, tiles)
    draw(reading.series(source), output, request, dpi)
    print(f"Wrote {output}")
