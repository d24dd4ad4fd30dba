"""The connectivity of one series."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.analysis.connectivity.band import Band, band_pass, fill_gaps
from varsfusi.analysis.connectivity.band_correlations import (
    Correlations,
    correlations_with,
    partial_correlations,
)
from varsfusi.analysis.connectivity.connectivity_result import ConnectivityResult
from varsfusi.analysis.connectivity.global_signal import own_confounds
from varsfusi.analysis.connectivity.matrices import MEASURES, Matrix, Source
from varsfusi.analysis.design import drift_regressors
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.run.denoising import compcor, leading_components
from varsfusi.analysis.run.loading import LoadedRun, load_run
from varsfusi.analysis.stat_map import StatMap
from varsfusi.analysis.study.atlas import Regions, load_regions, place_in_atlas, with_sides
from varsfusi.errors import InputError, choose, first_few
from varsfusi.io.formats.traces import NAME as TRACES
from varsfusi.io.lengths import assumed_pixel_mm
from varsfusi.reporting.origin import origin_of
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.masks import MaskLike, labels_for, mask_on
from varsfusi.signals.provenance import provenance_warnings
from varsfusi.signals.statistics import CORRECTIONS, corrected
from varsfusi.signals.transform import Image

MAX_REGIONS = 1000
GLOBAL_SIGNAL_NOTE = (
    "A confound is largely a sum of the regions, as the global signal is. Removing it lowers their correlations, "
    "so a negative r need not mean that two regions oppose each other."
)


class Filtered(NamedTuple):
    run: LoadedRun
    mean: np.ndarray
    """(voxels,)."""
    band: Band


def filtered(
    series: DopplerSeries,
    pipeline: Pipeline,
    confounds: pd.DataFrame | None = None,
    mask: MaskLike | None = None,
) -> Filtered:
    """An upright series' percent change within the band, without its confounds."""
    run = load_run(series, pipeline, confounds, mask)
    times_s = run.series.centres_s()
    kept = run.sound
    no_task = np.zeros((len(run.sound), 0))
    mean, _ = run.to_change(kept)
    drift = drift_regressors(times_s, 1 / pipeline.connectivity.low_hz if pipeline.connectivity.low_hz else 0)
    shared = compcor(run.values, run.outside, pipeline.denoise, no_task, drift, kept)
    leading = leading_components(run.values, pipeline.denoise.components, no_task, drift, kept).courses
    nuisance = np.column_stack([run.columns.to_numpy(float), shared, leading])
    completeness = fill_gaps(run.values, run.preparation.missing, kept, np.column_stack([drift, nuisance]))
    band = band_pass(run.values, times_s, kept, nuisance, pipeline.connectivity)
    return Filtered(run, mean, band._replace(completeness=completeness))


def present_labels(labels: np.ndarray) -> np.ndarray:
    present = np.setdiff1d(labels, [0])
    if not 1 <= len(present) <= MAX_REGIONS:
        raise InputError(
            f"expected 1 to {MAX_REGIONS} of the atlas's regions within the images, found {len(present)}",
            "Check the atlas's place, or merge regions with atlas.merge_levels.",
        )
    return present


def region_measures(regions: Band) -> dict[str, Correlations]:
    return dict(
        zip(MEASURES, (correlations_with(regions, regions), partial_correlations(regions)), strict=True)
    )


def above_diagonal(values: np.ndarray) -> np.ndarray:
    """Each pair once, and NaN elsewhere."""
    return np.where(np.triu(np.ones(values.shape, bool), 1), values, np.nan)


def _regions(
    series: DopplerSeries, mean: Image, atlas: Regions | None, pipeline: Pipeline, notes: list[str]
) -> tuple[Regions, str | None]:
    """On the series' grid; and how an atlas came to lie there."""
    if series.format == TRACES:
        return Regions(
            mean._replace(values=np.arange(1, mean.values.size + 1)[:, None]), series.metadata["Regions"]
        ), None
    if atlas is None:
        notes.append("There is no atlas, so the regions are tiles of the image.")
        return Regions.tiles(mean), None
    atlas = atlas.adopting(mean)
    placement = place_in_atlas(mean, atlas, pipeline.atlas)
    if placement.origin == "unchecked":
        notes.append("The atlas was fitted by mutual information, which cannot check itself.")
    is_unplaced = placement.origin == "none" and not mean.meets(atlas.labels.grid)
    if is_unplaced and atlas.labels.values.shape != mean.values.shape:
        notes.append("The atlas has another grid and is not fitted: only the centres are aligned.")
    atlas = with_sides(atlas, placement.transform, pipeline.atlas)
    if is_unplaced and atlas.labels.values.shape == mean.values.shape:  # it was drawn on these images
        return atlas, placement.origin
    return Regions(
        mean._replace(values=placement.transform.inverse().apply(atlas.labels, mean, labels=True)),
        atlas.names,
    ), placement.origin


def series_connectivity(
    series: DopplerSeries,
    pipeline: Pipeline,
    labels: MaskLike | None,
    seed_masks: Mapping[str, MaskLike],
    confounds: pd.DataFrame | None,
    mask: MaskLike | None,
) -> ConnectivityResult:
    """Correlate the regions and seeds of an upright series. `labels` are regions in place of the pipeline's atlas."""
    grid = series.grid
    notes = provenance_warnings([series])
    if labels is not None:
        atlas: Regions | None = Regions.of(Image.on(grid, labels_for(labels, grid)), {}, None)
    else:  # a series has no folder `atlas` of its own
        atlas = load_regions(pipeline.atlas, series.path or Path("no study"))
    seeds = {name: mask_on(seed, grid) for name, seed in seed_masks.items()}
    run, mean, band = filtered(series, pipeline, confounds, mask)
    anatomy = mean.reshape(grid.shape)
    regions, placement = _regions(series, Image.on(grid, anatomy), atlas, pipeline, notes)
    present = present_labels(np.where(band.coefficients.any(0), regions.labels.values.ravel(), 0))
    names = [regions.names[label - 1] for label in present]
    silent = np.setdiff1d(regions.labels.values, [0, *present])
    if silent.size and (atlas is not None or series.format == TRACES):
        left_out_names = first_few([regions.names[label - 1] for label in silent])
        notes.append(f"These regions are masked, missing or constant, and are left out: {left_out_names}.")
    for name, inside in seeds.items():
        if not band.coefficients[:, inside.ravel()].any():
            raise InputError(
                f"the seed {name!r} has only voxels that are masked, missing or constant",
                "Move it, or widen the mask.",
            )
    for name in pipeline.connectivity.seeds:
        choose("seed region", name, *names)
        seeds[name] = regions.labels.values == present[names.index(name)]
    correction = pipeline.group.correction if pipeline.group.correction in CORRECTIONS else "bonferroni"
    of_regions = band.of_regions(regions.labels.values, present)
    if own_confounds(of_regions).size:
        notes.append(GLOBAL_SIGNAL_NOTE)
    matrices = [
        Matrix(
            measure,
            measure,
            "one series",
            pd.DataFrame(pairs.r, names, names),
            pairs.t,
            corrected(above_diagonal(pairs.p), correction),
            correction,
        )
        for measure, pairs in region_measures(of_regions).items()
    ]
    maps = {}
    for name, inside in seeds.items():
        voxels = correlations_with(band.of_regions(inside.astype(int), np.array([1])), band)
        arrays = (np.nan_to_num(voxels.r), corrected(voxels.p, correction), anatomy)
        r, p, under = (grid.to_stored(values.reshape(grid.shape)) for values in arrays)
        maps[name] = StatMap(
            f"seed {name}", "r", r, p, under, grid.as_stored, None, None, correction, series.simulated
        )
    if left_out := int(np.sum(~run.sound)):
        notes.append(
            f"{left_out} of {len(run.sound)} images were lost, scrubbed, bursts or of another plane, and do not count."
        )
    if dropped := run.preparation.missing.dropped:
        notes.append(f"{dropped} voxels are missing in too many images, and are left out.")
    source = Source(
        origin_of(run.series), assumed_pixel_mm(grid.pixel_size_mm), placement, series.format == TRACES
    )
    return ConnectivityResult(matrices, maps, pipeline, series.simulated, notes, source=source)
