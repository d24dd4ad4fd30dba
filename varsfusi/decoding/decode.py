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
        series: One run, or several. Then each fold tests whole runs.
        events: One table, or one per run, with `onset` and `duration` in seconds, and `trial_type`.
            By default each series' own, or those beside it.
        test, test_events: Runs to test on, after training on all of `series`.
        align: Register every run to the first. Otherwise they meet where their affines put them.
        label: The column of the events that holds the classes, if not `trial_type`.
        balance_over: Columns within whose values the classes are balanced. With a `label`, the others by default.
        output: A folder to save the result in.
        decoder: `pcalda`, `cpca` or `multicoder`; `auto` is the multicoder for eight directions.
        classes: The trial types to decode; all by default.
        window_s, cumulative, at_s: The decoded window's length, whether it grows from the event instead, and where
            it ends. By default it ends with each trial's event.
        before_s, after_s, bin_s: The time to analyse around each event, and that to which faster images are averaged.
        balance: Use equally many trials of each class.
        motion: The correction: `none`, `rigid` or `nonrigid`.
        mask: `auto`, an array (z, [y,] x) or an image's path; only voxels that are not 0 are decoded.
        select_voxels, augment: Within each fold, choose voxels; and also train on slightly moved copies.
        correction, alpha: Of the t maps, by `fdr`, `bonferroni` or `none`. `alpha` also sets the bands of chance.
        report: Draw report.html in the output. The tables and maps are written either way.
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
