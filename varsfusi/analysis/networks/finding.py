"""`find_networks`: correlation images, ICA and IVA of slices."""

import logging
import os
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.analysis.networks import decomposition
from varsfusi.analysis.networks.decomposition import Networks
from varsfusi.analysis.networks.found_networks import Components, CorrelationImages
from varsfusi.analysis.networks.networks_page import OUTPUTS
from varsfusi.analysis.networks.networks_result import NetworksResult
from varsfusi.analysis.networks.networks_settings import METHODS, Settings
from varsfusi.analysis.networks.slices import (
    FEWEST_IMAGES,
    Slice,
    as_slices,
    correlation_images,
    preprocessed,
    stimulus_correlation,
)
from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import claim_results, path_of
from varsfusi.io.events import EventsLike
from varsfusi.reporting.progress import Ticker
from varsfusi.reporting.words import labelled
from varsfusi.series.opening import SeriesLike, as_series_list
from varsfusi.signals.artefacts import spoiled_images
from varsfusi.signals.masks import MaskLike
from varsfusi.signals.preparation import Preparation, admit, prepare
from varsfusi.signals.provenance import provenance_warnings
from varsfusi.signals.statistics import correlations
from varsfusi.signals.trials import period_s

logger = logging.getLogger(__name__)

_LAGS_S = np.arange(0, 6.01, 0.25)


class _Reduced(NamedTuple):
    """All of a slice that stays in memory."""

    anatomy: np.ndarray
    principal: Networks
    correlated: dict[str, tuple[float, np.ndarray]]
    """By stimulus: its lag in seconds, and each pixel's r."""
    motion: pd.DataFrame | None


def _lags_s(settings: Settings) -> np.ndarray:
    return _LAGS_S if settings.lag_s is None else np.array([settings.lag_s])


def _exclude_spoiled(item: Slice, images: np.ndarray, preparation: Preparation, period: float) -> None:
    """Record in the slice's series which images do not count, and set those and all beyond the mask to 0."""
    kept = ~preparation.lost
    if preparation.mask is not None:
        images *= preparation.mask
    kept &= ~spoiled_images(images, kept, period, item.series.holds_power(images))
    if kept.sum() < FEWEST_IMAGES:
        raise InputError(
            f"has {kept.sum()} usable images, and {FEWEST_IMAGES} are needed", "Give a longer run."
        )
    if not kept.all():
        item.series = item.series.excluding(np.flatnonzero(~kept))
        images[~kept] = 0
        warnings.warn(
            f"{item.name}: {np.sum(~kept)} of {len(kept)} images were lost, bursts or of another plane, "
            "and do not count.",
            stacklevel=4,
        )


def _reduce(item: Slice, settings: Settings, mask: MaskLike | None) -> _Reduced:
    images = item.series.samples()
    period = period_s(item.series.centres_s())
    preparation = prepare(
        images, item.series.grid, settings.motion, mask, is_power=admit(item.series, images)
    )
    anatomy = images.sum(0) / max(1, int(np.sum(~preparation.lost)))
    _exclude_spoiled(item, images, preparation, period)
    filters = (settings.sigma_px, settings.cutoff_hz, preparation.mask)
    correlated = {}
    if item.events is not None:
        with tempfile.TemporaryFile() as copy:  # the two analyses standardise differently, and each in place
            images.tofile(copy)
            correlated = correlation_images(
                preprocessed(images, item.kept, period, True, *filters), item, _lags_s(settings)
            )
            copy.seek(0)
            copy.readinto(images.data)
    inside = None if preparation.mask is None else preparation.mask.ravel()
    principal = decomposition.whitened(
        preprocessed(images, item.kept, period, False, *filters), settings.components, inside
    )
    courses = np.full((len(images), settings.components), np.nan)
    courses[item.kept] = principal.courses
    motion = None if preparation.motion is None else preparation.motion.parameters()
    return _Reduced(anatomy, principal._replace(courses=courses), correlated, motion)


def _correlation(reduced: list[_Reduced]) -> CorrelationImages | None:
    if not (stimuli := sorted({name for item in reduced for name in item.correlated})):
        return None
    absent = (np.nan, np.zeros_like(reduced[0].anatomy))
    rows = []
    maps = []
    for index, name in enumerate(stimuli):
        of_slices = [item.correlated.get(name, absent) for item in reduced]
        rows += [
            (index, name, number, lag_s, image.max()) for number, (lag_s, image) in enumerate(of_slices, 1)
        ]
        maps.append([image for _, image in of_slices])
    return CorrelationImages(
        np.array(maps), pd.DataFrame(rows, columns=["index", "stimulus", "slice", "lag_s", "peak_r"])
    )


def _motion(reduced: list[_Reduced]) -> pd.DataFrame | None:
    tables = {number: item.motion for number, item in enumerate(reduced, 1) if item.motion is not None}
    return pd.concat(tables, names=["slice", "image"]).reset_index() if tables else None


def _decompose(
    method: str, slices: list[Slice], principal: list[Networks], settings: Settings
) -> list[Networks]:
    rng = np.random.default_rng(settings.seed)
    if method == "ica":
        ticker = Ticker(method, settings.repeats * len(slices))
        separate = [decomposition.ica(of_slice, settings.repeats, rng, ticker) for of_slice in principal]
        first, *others = [item.stimuli(0) for item in slices]
        networks = decomposition.matched(separate, not first.empty and all(map(first.equals, others)))
    else:
        ticker = Ticker(method, settings.repeats)
        networks = decomposition.iva(principal, method == "iva-l-sos", settings.repeats, rng, ticker)
    return [of_slice.signed(settings.threshold) for of_slice in networks]


def _by_stimulus(slices: list[Slice], courses: list[np.ndarray], lags_s: np.ndarray) -> pd.DataFrame:
    """A row per component and stimulus: the lag, and r over the slices that have that stimulus."""
    lagged = [item.lagged(lags_s) for item in slices]
    rows = []
    for name in sorted({name for of_slice in lagged for name in of_slice}):
        having = [index for index, of_slice in enumerate(lagged) if name in of_slice]
        boxcars = [lagged[index][name] for index in having]
        for component in range(courses[0].shape[1]):
            of_component = [courses[index][slices[index].kept, component] for index in having]
            rows.append((component + 1, name, *stimulus_correlation(boxcars, of_component, lags_s)))
    return pd.DataFrame(rows, columns=["component", "stimulus", "lag_s", "stimulus_r"])


def _components(networks: list[Networks], slices: list[Slice], settings: Settings) -> Components:
    variance = np.mean([np.nanvar(of_slice.courses, axis=0) for of_slice in networks], axis=0)
    order = np.argsort(-variance, kind="stable")
    maps = np.stack([of_slice.maps[order] for of_slice in networks], axis=1)
    courses = [of_slice.courses[:, order] for of_slice in networks]
    table = pd.DataFrame({"component": range(1, len(order) + 1), "variance": variance[order]})
    if len(slices) > 1:
        pairs = np.triu_indices(len(slices), 1)
        table["similarity_across_slices"] = [
            correlations(component, component)[pairs].mean() for component in maps
        ]
    stimuli = _by_stimulus(slices, courses, _lags_s(settings))
    if len(stimuli):
        best = stimuli["stimulus_r"].abs().groupby(stimuli["component"]).idxmax()
        table = table.merge(stimuli.loc[best], on="component")
    matrix = stimuli.pivot(index="component", columns="stimulus", values="stimulus_r")
    return Components(maps.reshape(*maps.shape[:2], *slices[0].series.image_shape), courses, table, matrix)


def find_networks(
    series: SeriesLike | Sequence[SeriesLike],
    events: EventsLike | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    methods: str | Sequence[str] | None = None,
    components: int = Settings.components,
    repeats: int = Settings.repeats,
    lag_s: float | None = None,
    sigma_px: float = Settings.sigma_px,
    cutoff_hz: float = Settings.cutoff_hz,
    threshold: float = Settings.threshold,
    motion: str = "none",
    mask: MaskLike | None = None,
    seed: int = 0,
    report: bool = True,
    overwrite: bool = False,
) -> NetworksResult:
    """Split slices into spatial maps and their time courses by ICA or IVA, with or without events.

    Args:
        series: One slice or a list of them in order, each a series or its path; a folder of them; or a volume.
        events: A table or its path, for all slices. By default each has its own, or the table beside it, if any.
        output: A folder to save the result in. By default nothing is written.
        methods: One or more of `ica`, `iva-g` and `iva-l-sos`. IVA needs two slices or more. By default ICA, and
            for several slices IVA-G too.
        components: The number of principal components to keep and unmix, from 2 to 100.
        repeats: How often each method is run from a random start. The most consistent run counts.
        lag_s: The delay from a stimulus to its response. By default the one from 0 to 6 s that fits best.
        sigma_px: The standard deviation of a Gaussian filter over each image, in pixels. 0 is none.
        cutoff_hz: The cutoff of a low-pass filter over time. 0 is none.
        threshold: The z score from which a pixel of a map is significant.
        motion: The motion correction of each slice: `none`, `rigid` or `nonrigid`.
        mask: `auto` for the mask of `brain_mask`, an array (z, [y,] x), a NIfTI image or its path. It is for all
            series, and only pixels that are not 0 count. By default all do.
        seed: Fixes the random starts.
        report: Draw report.html. The tables and maps are written either way.
        overwrite: Replace earlier results in `output`. Otherwise they are refused before any work is done.

    Returns:
        Each method's maps and time courses, and with events each pixel's correlation with the stimuli.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> images = np.random.default_rng(0).normal(100, 1, (200, 16, 16))
        >>> slow, fast = np.sin(np.arange(200) / 7), np.sin(np.arange(200) / 3)
        >>> images[:, 2:6, 2:6] += 5 * slow[:, None, None]
        >>> images[:, 10:13, 10:13] += 5 * fast[:, None, None]
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> result = varsfusi.find_networks(series, components=2, repeats=2)
        >>> (courses,) = result.components["ica"].courses  # of the one slice
        >>> print(np.corrcoef(courses[:, 0], slow)[0, 1] > 0.9, np.corrcoef(courses[:, 1], fast)[0, 1] > 0.9)
        True True
    """
    slices = as_slices(as_series_list(series), events, mask)
    names = (
        [methods]
        if isinstance(methods, str)
        else list(dict.fromkeys(methods or ["ica", "iva-g"][: len(slices)]))
    )
    settings = Settings(
        names, components, repeats, lag_s, sigma_px, cutoff_hz, threshold, seed, motion, mask is not None
    )
    if len(slices) < 2 and set(names) - {"ica"}:
        raise InputError("IVA needs two or more slices", "Give more, or use --method ica.")
    if output is not None:
        inputs = [*(item.series.path for item in slices), path_of(events)]
        claim_results(Path(output).expanduser(), overwrite, OUTPUTS, inputs)
    logger.info(labelled(f"{len(slices)} slice(s)", slices[0].series.simulated))
    for text in provenance_warnings(item.series for item in slices):
        warnings.warn(text, stacklevel=2)
    reduced = []
    ticker = Ticker("slice", len(slices))
    for item in slices:
        with blame(item.series.path):
            reduced.append(_reduce(item, settings, item.mask))
        ticker()
    by_method = {}
    for method in names:
        logger.info(METHODS[method])
        networks = _decompose(method, slices, [item.principal for item in reduced], settings)
        by_method[method] = _components(networks, slices, settings)
    anatomy = np.array([item.anatomy for item in reduced])
    result = NetworksResult(slices, settings, anatomy, by_method, _correlation(reduced), _motion(reduced))
    if output is not None:
        result.save(output, overwrite, report)
    return result
