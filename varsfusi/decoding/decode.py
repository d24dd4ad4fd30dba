"""`decode`: from a series and its events to what can be read from it."""

import logging
import os
import warnings
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from varsfusi.decoding.decoding_page import OUTPUTS
from varsfusi.decoding.decoding_result import DecodingResult
from varsfusi.decoding.decoding_settings import DecodingSettings
from varsfusi.decoding.session import RunToDecode, late_events_of, pooled_session
from varsfusi.errors import InputError
from varsfusi.io.atomic import claim_results, path_of
from varsfusi.io.events import EventsLike, events_for
from varsfusi.io.late_events import blame_late_events
from varsfusi.reporting.words import labelled
from varsfusi.series.opening import SeriesLike, as_series_list
from varsfusi.signals.masks import MaskLike

logger = logging.getLogger(__name__)


def _sources(series: SeriesLike | Sequence[SeriesLike], events: Any, is_test: bool) -> list[RunToDecode]:
    opened = as_series_list(series)
    tables = list(events) if isinstance(events, list | tuple) else [events]
    if len(tables) not in (1, len(opened)):
        raise InputError(
            f"there are {len(tables)} tables of events for {len(opened)} series", "Give one, or one for each."
        )
    if len(tables) == 1:
        tables *= len(opened)
    return [
        RunToDecode(run, events_for(run, table), path_of(table), is_test)
        for run, table in zip(opened, tables, strict=True)
    ]


def _refuse_repeats(sources: list[RunToDecode]) -> None:
    """A run that is trained on and tested would give its answers away."""
    places = [
        source.series.path.resolve() if source.series.path else source.series.origin for source in sources
    ]
    spans = [
        (place, source.series.centres_s()[[0, -1]]) for place, source in zip(places, sources, strict=True)
    ]
    for (place, (start_s, stop_s)), (other, (other_start_s, other_stop_s)) in combinations(spans, 2):
        if place == other and start_s <= other_stop_s and other_start_s <= stop_s:
            raise InputError(
                "is given twice",
                "Give each run once, or parts of it that do not overlap.",
                place if isinstance(place, Path) else None,
            )


def decode(
    series: SeriesLike | Sequence[SeriesLike],
    events: EventsLike | Sequence[EventsLike] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    test: SeriesLike | Sequence[SeriesLike] | None = None,
    test_events: EventsLike | Sequence[EventsLike] | None = None,
    align: bool = True,
    label: str | None = None,
    balance_over: Sequence[str] | None = None,
    decoder: str = DecodingSettings.decoder,
    classes: Sequence[str] = (),
    window_s: float = DecodingSettings.window_s,
    cumulative: bool = False,
    at_s: float | None = None,
    before_s: float = DecodingSettings.before_s,
    after_s: float | None = None,
    bin_s: float = DecodingSettings.bin_s,
    folds: int = DecodingSettings.folds,
    balance: bool = True,
    motion: str = "none",
    subtract_baseline: bool = False,
    mask: MaskLike | None = None,
    select_voxels: bool = False,
    augment: bool = False,
    permutations: int = DecodingSettings.permutations,
    searchlight_radius_mm: float = DecodingSettings.searchlight_radius_mm,
    correction: str = DecodingSettings.correction,
    alpha: float = DecodingSettings.alpha,
    seed: int = 0,
    report: bool = True,
    overwrite: bool = False,
) -> DecodingResult:
    """Tell each trial's class from its images, by a decoder that never saw that trial.

    Args:
        series: One run or a list of runs, each a series or its path; or a folder of them. With several runs, each
            fold tests whole runs.
        events: One table or path, or one per run, with `onset` and `duration` in seconds, and `trial_type`. By
            default each series' own, or the table beside it.
        output: A folder to save the result in, which runs every analysis. By default nothing is written.
        test: Runs to test on, after training on all of `series`. By default `series` is cross-validated.
        test_events: The events of those runs, in the same forms as `events`.
        align: Register every run to the first. Otherwise they meet where their affines put them.
        label: The column of the events that holds the classes. By default `trial_type`.
        balance_over: Columns of the events within whose values the classes are balanced. By default none, or with a
            `label` every other column of a few repeated values.
        decoder: `pcalda`, `cpca` or `multicoder`. `auto` is the multicoder for eight directions, and else `pcalda`.
        classes: The classes to decode. By default all.
        window_s: The length of the window of images that the decoder sees.
        cumulative: Let the window grow from the event's onset, in place of sliding.
        at_s: Where the reported window ends, counted from the onset. By default with each trial's own event.
        before_s: The time to analyse before each onset.
        after_s: The time to analyse after each onset. By default up to 4 s past the reported window.
        bin_s: Images that come faster than this period are averaged to it.
        folds: The number of folds of the cross-validation.
        balance: Use equally many trials of each class, by leaving out some at random.
        motion: The motion correction: `none`, `rigid` or `nonrigid`.
        subtract_baseline: Subtract from each trial its mean over the 3 s before the onset.
        mask: `auto` for the mask of `brain_mask`, an array (z, [y,] x), a NIfTI image or its path. Only voxels that
            are not 0 are decoded. By default all are.
        select_voxels: Keep only the voxels that differ by class, chosen on each fold's training trials.
        augment: Also train on slightly shifted and turned copies of the training trials.
        permutations: How often the labels are shuffled to test the accuracy. 0 leaves that test out.
        searchlight_radius_mm: The radius of the disc that is decoded around each voxel. 0 leaves the searchlight
            out.
        correction: The correction of the t maps for their many voxels: `fdr`, `bonferroni` or `none`.
        alpha: The level of significance, for the t maps and for the bands of chance.
        seed: Fixes the balancing, the folds and the shuffles.
        report: Draw report.html. The tables and maps are written either way.
        overwrite: Replace earlier results in `output`. Otherwise they are refused before any work is done.

    Returns:
        The accuracy and its range of chance. Further analyses are computed when they are first asked for.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import varsfusi
        >>> images = np.random.default_rng(0).normal(100, 1, (310, 8, 8))  # one a second
        >>> sides = np.random.default_rng(1).permutation(["left", "right"] * 10)
        >>> events = pd.DataFrame({"onset": range(10, 310, 15), "duration": 4, "trial_type": sides})
        >>> for onset in events["onset"][sides == "left"]:
        ...     images[onset : onset + 4, 2:5, :3] += 5  # a patch responds to one side
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> varsfusi.decode(series, events)
        <DecodingResult: 100.0% of 20 trials, chance 30% to 70%>
    """
    settings = DecodingSettings.among(locals())
    sources = _sources(series, events, False) + ([] if test is None else _sources(test, test_events, True))
    _refuse_repeats(sources)
    if output is not None:
        inputs = [path for source in sources for path in (source.series.path, source.events_path)]
        claim_results(Path(output).expanduser(), overwrite, OUTPUTS, [*inputs, path_of(mask)])
    with blame_late_events(next(iter(late_events_of(sources)), None)):
        session = pooled_session(sources, settings)
    for line in [labelled(f"{len(session.trials.events)} trials", session.series.simulated), *session.notes]:
        logger.info(line)
    result = DecodingResult(session)
    if output is not None:
        result.save(output, overwrite, report)
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    return result
