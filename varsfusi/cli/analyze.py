from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options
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
    image_period: options.ImagePeriod = None,
    jobs: Annotated[
        int, Option(min=1, max=256, metavar="N", help="Runs at a time. Each is held in memory.")
    ] = 2,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Write into a folder that another program filled.")
    ] = False,
) -> None:
    """Quality control, activation maps, regions and group statistics. Run again, it redoes only what changed."""
    from varsfusi.analysis.pipeline import read_pipeline
    from varsfusi.analysis.study import Study

    settings = read_pipeline(pipeline)
    if atlas is not None:
        settings.atlas.labels, settings.atlas.brainglobe = str(atlas.absolute()), None
    if image_period is not None:
        settings.runs = replace(settings.runs, image_period_s=image_period)
    analysis = Study(study, output, settings, jobs)
    analysis.analyse(overwrite)
    options.finish(output, analysis.warnings)
    if analysis.problems:
        raise InputError("the results leave out what failed:\n" + "\n".join(analysis.problems.values()))
