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
    """Correlate band-passed signals: between regions, and from seeds to every voxel. No events are needed.

    Arrays and data frames are for a single series. A study takes paths and names.

    Args:
        source: A series or its path, the path of a table of region traces, or the folder of a fUSI-BIDS study.
        output: The folder for the results. A study needs one. For a series, nothing is written by default.
        atlas: The regions: a label image or its path, or an array (z, [y,] x) of labels. By default the pipeline's,
            the study's, or 16 tiles.
        seeds: The names of regions whose correlation with every voxel is mapped. A series also takes a dictionary
            of masks by name. By default there are no maps.
        low_hz: The lower edge of the band; 0.01 by default.
        high_hz: The upper edge of the band; 0.2 by default.
        motion: The motion correction: `none` (the default), `rigid` or `nonrigid`.
        mask: `auto` for the mask of `brain_mask`, an array (z, [y,] x), a NIfTI image or its path. Only voxels that
            are not 0 count. By default all do.
        confounds: Signals to remove: a row per image as a data frame, an array or a table's path; or the names of
            columns of the series' confounds. By default none.
        pipeline: Any other settings, as a dictionary of sections, a pipeline's file or a template's name. The
            arguments above win over it.
        jobs: The number of a study's runs that are worked on at a time. Each is held in memory.
        report: Draw report.html. The tables and maps are written either way.
        overwrite: For a series, replace earlier results in `output`. For a study, write into a folder that another
            program has filled.

    Returns:
        The matrices of correlation and partial correlation, their tests, and the seed maps.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> rng = np.random.default_rng(0)
        >>> images = rng.normal(100, 1, (300, 6, 6))
        >>> images[:, :4] += rng.normal(0, 2, (300, 1, 1))  # regions 1 and 2 share a signal
        >>> atlas = np.repeat([1, 2, 3], 12).reshape(6, 6)
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> r = varsfusi.connectivity(series, atlas=atlas).correlation.to_numpy()
        >>> print(r[0, 1] > 0.9, abs(r[0, 2]) < 0.3)
        True True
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
