from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.reading import SeriesFlags, with_reading_flags
from varsfusi.errors import InputError


@with_reading_flags
def connectivity(
    source: Annotated[
        Path, Argument(metavar="SERIES|BIDS_DIR", help="A Doppler series, region traces, or a study.")
    ],
    output: options.OutputFolder,
    atlas: options.Atlas = None,
    seed_region: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Map this region's correlation with every voxel. May be repeated."),
    ] = None,
    seed_mask: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="For a series: a seed as an image that is not 0. May be repeated."),
    ] = None,
    low: Annotated[float | None, Option(metavar="HZ", help="The band's lower edge; 0.01 by default.")] = None,
    high: Annotated[float | None, Option(metavar="HZ", help="Its upper edge; 0.2 by default.")] = None,
    motion: Annotated[str | None, options.MOTION] = None,
    mask: options.Mask = None,
    confounds: Annotated[
        str | None, Option(metavar="A,B", help="Columns of the confounds table to remove.")
    ] = None,
    pipeline: options.Pipeline = "default",
    jobs: options.Jobs = 2,
    *,
    reading: SeriesFlags,
    report: options.Report = True,
    overwrite: options.Overwrite = False,
) -> None:
    """Seed maps, and correlation and partial correlation between regions, with group tests for a study."""
    from varsfusi.analysis.study.steps import with_overrides
    from varsfusi.io.bids import is_study, stem

    if is_study(source) and reading != SeriesFlags(image_period=reading.image_period):
        raise InputError(
            "is a study, whose runs say how they are stored",
            "Leave out --pixel-size, --variable and --axes.",
            source,
        )
    settings = with_overrides(pipeline, atlas, reading.image_period)
    settings.connectivity.seeds = seed_region or settings.connectivity.seeds
    result = varsfusi.connectivity(
        source if is_study(source) else reading.series(source),
        output,
        seeds={stem(path): path for path in seed_mask or ()} or None,
        low_hz=low,
        high_hz=high,
        motion=motion,
        mask=mask,
        confounds=options.names(confounds) or None,
        pipeline=settings,
        jobs=jobs,
        report=report,
        overwrite=overwrite,
    )
    options.name_report(output, result.problems, report)
