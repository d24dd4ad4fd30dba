from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.reading import SeriesFlags, with_reading_flags
from varsfusi.cli.settings_flags import with_flags_of
from varsfusi.decoding.decoding_settings import DecodingSettings


@with_reading_flags
@with_flags_of(DecodingSettings)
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
    balance_over: Annotated[
        str | None,
        Option(metavar="A,B", help="Columns to balance the classes over, or none; with --label, the others."),
    ] = None,
    classes: Annotated[
        str | None, Option(metavar="A,B", help="The trial types to decode; all by default.")
    ] = None,
    motion: Annotated[str, options.MOTION] = "none",
    motion_correction: Annotated[
        bool, Option("--motion-correction", help="The same as --motion rigid.")
    ] = False,
    mask: options.Mask = None,
    *,
    reading: SeriesFlags,
    seed: options.Seed = 0,
    report: options.Report = True,
    overwrite: options.Overwrite = False,
    **settings: Any,
) -> None:
    """Decode trial types from a series, and write tables, maps and a report."""
    result = varsfusi.decode(
        reading.all_series(source),
        events,
        output=output,
        test=reading.all_series(test) if test else None,
        test_events=test_events,
        balance_over=[] if balance_over == "none" else options.names(balance_over) or None,
        classes=options.names(classes),
        motion="rigid" if motion_correction and motion == "none" else motion,
        mask=mask,
        seed=seed,
        report=report,
        overwrite=overwrite,
        **settings,
    )
    summary = result.summary
    print(
        f"Accuracy {result.accuracy:.1%} at {summary['time_s']:g} s, and {summary['pre_cue_accuracy']:.1%} before the "
        f"event. Chance is {result.chance[0]:.1%} to {result.chance[1]:.1%}."
    )
    options.name_report(output, report=report)
