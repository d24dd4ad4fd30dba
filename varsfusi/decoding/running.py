"""`decode`: from a series and its events to what can be read from it."""

import logging
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from varsfusi.decoding.report import OUTPUTS
from varsfusi.decoding.result import DecodingResult
from varsfusi.decoding.session import Settings, prepare_session
from varsfusi.io.atomic import claim_results, path_of
from varsfusi.io.events import EventsLike, events_for
from varsfusi.io.open import SeriesLike, as_series
from varsfusi.reporting.words import labelled
from varsfusi.signals.masks import MaskLike

logger = logging.getLogger(__name__)


def decode(
    series: SeriesLike,
    events: EventsLike | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    decoder: str = Settings.decoder,
    classes: Sequence[str] = (),
    window_s: float = Settings.window_s,
    cumulative: bool = False,
    at_s: float | None = None,
    before_s: float = Settings.before_s,
    after_s: float | None = None,
    bin_s: float = Settings.bin_s,
    folds: int = Settings.folds,
    balance: bool = True,
    motion_correction: bool = False,
    subtract_baseline: bool = False,
    mask: MaskLike | None = None,
    select_voxels: bool = False,
    augment: bool = False,
    permutations: int = Settings.permutations,
    searchlight_radius_mm: float = Settings.searchlight_radius_mm,
    correction: str = Settings.correction,
    alpha: float = Settings.alpha,
    seed: int = 0,
    overwrite: bool = False,
) -> DecodingResult:
    """Tell each trial's class from its images, by a decoder that never saw that trial.

    Args:
        events: `onset` and `duration` in seconds, and `trial_type`. By default the series' own, or those beside it.
        output: A folder to save the result in.
        decoder: `pcalda`, `cpca` or `multicoder`; `auto` is the multicoder for eight directions.
        classes: The trial types to decode; all by default.
        window_s, cumulative, at_s: The decoded window's length, whether it grows from the event instead, and where
            it ends. By default it ends with each trial's event.
        before_s, after_s, bin_s: The time to analyse around each event, and that to which faster images are averaged.
        balance: Use equally many trials of each class.
        mask: An array (z, [y,] x) or an image's path; only voxels that are not 0 are decoded.
        select_voxels, augment: Within each fold, choose voxels; and also train on slightly moved copies.
        correction, alpha: Of the t maps, by `fdr`, `bonferroni` or `none`. `alpha` also sets the bands of chance.
    """
    settings = Settings(
        decoder, [str(name) for name in classes], window_s, at_s, before_s, after_s, bin_s, cumulative, folds, balance,
        motion_correction, subtract_baseline, mask, select_voxels, augment, permutations, searchlight_radius_mm,
        correction, alpha, seed,
    )  # fmt: skip
    opened = as_series(series)
    if output is not None:
        claim_results(
            Path(output).expanduser(), overwrite, OUTPUTS, [opened.path, path_of(events), path_of(mask)]
        )
    session = prepare_session(opened, events_for(opened, events), settings, path_of(events))
    for line in [labelled(f"{len(session.trials.events)} trials", opened.simulated), *session.notes]:
        logger.info(line)
    result = DecodingResult(session)
    if output is not None:
        result.save(output, overwrite)
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    return result
