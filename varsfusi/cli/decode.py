from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.reading import SeriesFlags, with_reading_flags


@with_reading_flags
def decode(
    source: Annotated[
        list[Path],
        Argument(metavar="SERIES...", help="Doppler series, or tables of region traces. Several are pooled."),
    ],
    output: options.OutputFolder,
    events: Annotated[
        list[Path] | None,
        Option(
            metavar="TABLE",
            help="onset, duration and trial_type; by default beside each series. May be repeated.",
        ),
    ] = None,
    test: Annotated[
        list[Path] | None,
        Option(metavar="SERIES", help="Test on this, after training on the others. May be repeated."),
    ] = None,
    test_events: Annotated[
        list[Path] | None, Option(metavar="TABLE", help="The events of --test, if not beside it.")
    ] = None,
    align: Annotated[bool, Option(help="Register every series to the first.")] = True,
    label: Annotated[
        str | None, Option(metavar="COLUMN", help="The events' column to decode; trial_type by default.")
    ] = None,
    balance_over: Annotated[
        str | None,
        Option(metavar="A,B", help="Columns to balance the classes over, or none; with --label, the others."),
    ] = None,
    decoder: Annotated[
        str,
        Option(
            metavar="auto|pcalda|cpca|multicoder",
            help="auto is pcalda, or the multicoder for eight directions.",
        ),
    ] = "auto",
    classes: Annotated[
        str | None, Option(metavar="A,B", help="The trial types to decode; all by default.")
    ] = None,
    window: Annotated[float, Option(metavar="S", help="Length of a sliding window.")] = 4.0,
    cumulative: Annotated[bool, Option("--cumulative", help="Windows grow from the event instead.")] = False,
    at: Annotated[
        float | None,
        Option(metavar="S", help="Where the reported window ends: by default with each trial's own event."),
    ] = None,
    before: Annotated[float, Option(metavar="S", help="Time to analyse before each event.")] = 4.0,
    after: Annotated[
        float | None, Option(metavar="S", help="And after it; 4 s past --at by default.")
    ] = None,
    bin_s: Annotated[float, Option("--bin", metavar="S", help="Faster images are averaged to this.")] = 0.2,
    folds: Annotated[int, Option(metavar="N", help="Of the cross-validation.")] = 10,
    balance: Annotated[bool, Option(help="Use equally many trials of each class.")] = True,
    motion: Annotated[str, options.MOTION] = "none",
    motion_correction: Annotated[
        bool, Option("--motion-correction", help="The same as --motion rigid.")
    ] = False,
    subtract_baseline: Annotated[
        bool, Option("--subtract-baseline", help="Take the 3 s before each event off its trial.")
    ] = False,
    mask: options.Mask = None,
    select_voxels: Annotated[bool, Option("--select-voxels", help="Choose voxels within each fold.")] = False,
    augment: Annotated[bool, Option("--augment", help="Also train on slightly moved copies.")] = False,
    permutations: Annotated[int, Option(max=100_000, metavar="N", help="Shuffles of the labels.")] = 200,
    searchlight_radius: Annotated[float, Option(metavar="MM", help="0 leaves the searchlight out.")] = 0.2,
    correction: Annotated[
        str, Option(metavar="fdr|bonferroni|none", help="For the many voxels of the t maps.")
    ] = "fdr",
    alpha: Annotated[float, Option(metavar="P", help="Of the t-maps and the chance bands.")] = 0.05,
    *,
    reading: SeriesFlags,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Decode trial types from a series, and write tables, maps and a report."""
    result = varsfusi.decode(
        reading.all_series(source),
        events,
        output=output,
        test=reading.all_series(test) if test else None,
        test_events=test_events,
        align=align,
        label=label,
        balance_over=[] if balance_over == "none" else options.names(balance_over) or None,
        decoder=decoder,
        classes=options.names(classes),
        window_s=window,
        at_s=at,
        before_s=before,
        after_s=after,
        bin_s=bin_s,
        cumulative=cumulative,
        folds=folds,
        balance=balance,
        motion="rigid" if motion_correction and motion == "none" else motion,
        subtract_baseline=subtract_baseline,
        mask=mask,
        select_voxels=select_voxels,
        augment=augment,
        permutations=permutations,
        searchlight_radius_mm=searchlight_radius,
        correction=correction,
        alpha=alpha,
        seed=seed,
        overwrite=overwrite,
    )
    summary = result.summary
    print(
        f"Accuracy {result.accuracy:.1%} at {summary['time_s']:g} s, and {summary['pre_cue_accuracy']:.1%} before the "
        f"event. Chance is {result.chance[0]:.1%} to {result.chance[1]:.1%}."
    )
    options.name_report(output)
