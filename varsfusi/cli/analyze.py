from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.reading import ImagePeriod
from varsfusi.errors import InputError


def analyze(
    study: Annotated[Path, Argument(metavar="BIDS_DIR", help="A fUSI-BIDS study.")],
    output: options.OutputFolder,
    pipeline: Annotated[
        str, Option(metavar="FILE|NAME", help="A saved pipeline, or the template default, ofusa or aligned.")
    ] = "default",
    atlas: Annotated[
        Path | None, Option(metavar="FILE", help="A label image, in place of the pipeline's.")
    ] = None,
    image_period: ImagePeriod = None,
    jobs: Annotated[
        int, Option(min=1, max=256, metavar="N", help="Runs at a time. Each is held in memory.")
    ] = 2,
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
        overwrite=overwrite,
    )
    options.name_report(output)
    if result.problems:
        raise InputError("the results leave out what failed:\n" + "\n".join(result.problems.values()))
