from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.reading import ImagePeriod


def analyze(
    study: Annotated[Path, Argument(metavar="BIDS_DIR", help="A fUSI-BIDS study.")],
    output: options.OutputFolder,
    pipeline: options.Pipeline = "default",
    atlas: options.Atlas = None,
    image_period: ImagePeriod = None,
    jobs: options.Jobs = 2,
    report: options.Report = True,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Write into a folder that another program filled.")
    ] = False,
) -> None:
    """Quality control, activation maps, regions and group statistics. Run again, it redoes only what changed."""
    result = varsfusi.analyze(
        study,
        output,
        pipeline=pipeline,
        atlas=atlas,
        image_period_s=image_period,
        jobs=jobs,
        report=report,
        overwrite=overwrite,
    )
    options.name_report(output, result.problems, report)
