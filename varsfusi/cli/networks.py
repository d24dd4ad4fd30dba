from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options


def networks(
    sources: Annotated[
        list[Path], Argument(metavar="SERIES...", help="Slices in order, a folder of them, or a volume.")
    ],
    output: options.OutputFolder,
    events: options.Events = None,
    method: Annotated[
        str | None,
        Option(metavar="NAMES", help="Of ica, iva-g and iva-l-sos. ica, and for several slices iva-g."),
    ] = None,
    components: Annotated[int, Option(metavar="N", help="Principal components to keep and unmix.")] = 20,
    repeats: Annotated[
        int, Option(metavar="N", help="Runs of each method, of which the most consistent counts.")
    ] = 20,
    lag: Annotated[
        float | None, Option(metavar="S", help="Of the response; the best from 0 to 6 by default.")
    ] = None,
    sigma: Annotated[float, Option(metavar="PIXELS", help="Of the Gaussian filter.")] = 1.0,
    cutoff: Annotated[float, Option(metavar="HZ", help="Of the low-pass filter; 0 is none.")] = 0.2,
    threshold: Annotated[float, Option(metavar="Z", help="From which a pixel is significant.")] = 2.58,
    image_period: options.ImagePeriod = None,
    pixel_size: options.PixelSize = None,
    variable: options.Variable = None,
    axes: options.Axes = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Find networks in one or several slices, with or without events, and write maps, tables and a report."""
    from varsfusi.analysis.networks import OUTPUTS, Settings, map_networks
    from varsfusi.analysis.slices import open_slices
    from varsfusi.io.atomic import claim_results

    claim_results(output, overwrite, OUTPUTS, [*sources, events])
    size = options.pixel_size_mm(pixel_size)
    slices = open_slices(
        sources, events, variable=variable, axes=axes, image_period_s=image_period, pixel_size_mm=size
    )
    methods = (
        list(dict.fromkeys(method.lower().replace(" ", "").split(",")))
        if method
        else ["ica", "iva-g"][: len(slices)]
    )
    settings = Settings(methods, components, repeats, lag, sigma, cutoff, threshold, seed)
    print(f"{len(slices)} slice(s)" + " (simulated)" * slices[0].series.simulated, flush=True)
    map_networks(slices, settings, output)
    options.finish(output, [])
