"""`connectivity`: of a series, or of a study."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from varsfusi import limits
from varsfusi.analysis.connectivity.connectivity_page import OUTPUTS
from varsfusi.analysis.connectivity.connectivity_result import ConnectivityResult
from varsfusi.analysis.connectivity.of_series import series_connectivity
from varsfusi.analysis.connectivity.of_study import ConnectivityStudy
from varsfusi.analysis.pipeline import Mask, Pipeline, PipelineLike
from varsfusi.analysis.study.steps import with_overrides
from varsfusi.errors import InputError, blame
from varsfusi.flags import as_names
from varsfusi.io.atomic import claim_results, path_of
from varsfusi.io.bids import is_study
from varsfusi.io.confounds import ColumnsLike, as_columns
from varsfusi.series.opening import SeriesLike, as_series
from varsfusi.signals.masks import MaskLike, is_automatic


def _set_mask(settings: Pipeline, mask: MaskLike | None) -> None:
    if is_automatic(mask):
        settings.mask = Mask("auto")
    elif (path := path_of(mask)) is not None:
        settings.mask = Mask(file=str(path.absolute()))


def connectivity(
    source: SeriesLike,
    output: str | os.PathLike[str] | None = None,
    *,
    atlas: MaskLike | None = None,
    seeds: Sequence[str] | Mapping[str, MaskLike] | None = None,
    low_hz: float | None = None,
    high_hz: float | None = None,
    motion: str | None = None,
    mask: MaskLike | None = None,
    confounds: ColumnsLike | None = None,
    pipeline: PipelineLike | None = None,
    jobs: int = 2,
    report: bool = True,
    overwrite: bool = False,
) -> ConnectivityResult:
    """Correlations of band-passed signals: between regions, and from seeds to every voxel. No events are needed.

    Arrays and data frames are for a single series. A study takes paths and names.

    Args:
        source: A series, a table of region traces, or the folder of a fUSI-BIDS study.
        output: The folder for the results. A study needs one.
        atlas: A label image or its path, or an array (z, [y,] x) of labels.
            By default the pipeline's, the study's, or 16 tiles.
        seeds: Names of regions; or for a series also masks by name.
        low_hz, high_hz: The band; 0.01 to 0.2 by default.
        motion, mask, confounds: As for `fit_glm`.
        pipeline: Any other settings, as for `analyze`. The arguments above win over it.
        report: Draw report.html in the output. The tables and maps are written either way.
    """
    limits.JOBS.check(jobs)
    confounds = as_columns(confounds, "confound")
    table = confounds if isinstance(confounds, pd.DataFrame) else None
    labels = atlas if path_of(atlas) is None else None
    seed_masks = seeds if isinstance(seeds, Mapping) else {}
    settings = with_overrides(pipeline, path_of(atlas), None)
    names = None if seed_masks else as_names(seeds)
    band: dict[str, Any] = {"low_hz": low_hz, "high_hz": high_hz, "seeds": names}
    _set_mask(settings, mask)
    if confounds is not None:
        settings.glm.confounds = as_names(confounds) or []
    settings = replace(
        settings,
        connectivity=replace(
            settings.connectivity, **{key: value for key, value in band.items() if value is not None}
        ),
        motion=replace(settings.motion, correction=motion or settings.motion.correction),
        glm=replace(settings.glm, regressors=[]),
    )
    if (root := path_of(source)) is not None and is_study(root):
        if (
            output is None
            or seed_masks
            or table is not None
            or any(given is not None and path_of(given) is None for given in (atlas, mask))
        ):
            raise InputError(
                "is a study, which needs an output, and takes seeds as names of regions and no arrays",
                "",
                root,
            )
        study = ConnectivityStudy(root, Path(output).expanduser(), settings, jobs)
        result = study.analyse(overwrite, report)
        study.warn()
        return result
    series = as_series(source)
    if output is not None:
        claim_results(Path(output).expanduser(), overwrite, OUTPUTS, [series.path])
    with blame(series.path):
        result = series_connectivity(series.upright(), settings, labels, seed_masks, table, mask)
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    if output is not None:
        result.save(output, overwrite, report)
    return result
