from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options
from varsfusi.errors import InputError
from varsfusi.flags import numbers


def plot(
    source: Annotated[Path, Argument(metavar="MAP", help="A *_statmap.nii.gz that analyze wrote.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help=".png, .svg or .pdf; .html for the 3-D view.")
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
    overwrite: options.Overwrite = False,
) -> None:
    """Draw a map of an analysis, or the time courses behind it."""
    from varsfusi.analysis.study.map_view import MapView
    from varsfusi.io.atomic import refuse_existing, write_text
    from varsfusi.reporting.figures import check_picture, save_figure
    from varsfusi.reporting.rendering import rendering

    solid = output.suffix.lower() == ".html"
    if solid + barcode + (region is not None) + (voxel is not None) > 1:
        raise InputError(
            "--barcode, --region, --voxel and the 3-D view are different pictures", "Choose one."
        )
    if not solid:
        check_picture(output)
    refuse_existing(output, overwrite)
    view = MapView(source)
    threshold = view.usual_threshold if threshold is None else threshold
    if solid:
        write_text(output, rendering(view.anatomy, view.shown(threshold), view.statistic).to_html())
    elif voxel is not None:
        save_figure(view.voxel_figure(tuple(map(int, numbers(voxel, "--voxel"))), run), output)
    elif region is not None:
        save_figure(view.region_figure(region), output)
    else:
        save_figure(view.barcode_figure() if barcode else view.map_figure(threshold, limit, colours), output)
    print(f"Wrote {output}")
