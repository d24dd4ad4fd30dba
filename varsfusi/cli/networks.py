from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.reading import SeriesFlags, with_reading_flags


@with_reading_flags
def networks(
    sources: Annotated[
        list[Path], Argument(metavar="SERIES...", help="Slices in order, a folder of them, or a volume.")
    ],
    output: options.OutputFolder,
    events: options.Events = None,
    method: Annotated[
        str | None,
        Option(
            metavar="ica|iva-g|iva-l-sos",
            help="Several with commas. By default ica, and for several slices also iva-g.",
        ),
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
    motion: Annotated[str, options.MOTION] = "none",
    mask: options.Mask = None,
    *,
    reading: SeriesFlags,
    seed: options.Seed = 0,
    report: options.Report = True,
    overwrite: options.Overwrite = False,
) -> None:
    """Find networks in one or several slices, with or without events, and write maps, tables and a report."""
    varsfusi.find_networks(
        reading.all_series(sources),
        events,
        output=output,
        methods=[name.lower() for name in options.names(method)],
        components=components,
        repeats=repeats,
        lag_s=lag,
        sigma_px=sigma,
        cutoff_hz=cutoff,
        threshold=threshold,
        motion=motion,
        mask=mask,
        seed=seed,
        report=report,
        overwrite=overwrite,
    )
    options.name_report(output, report=report)
