"""What a series that was just read takes from its metadata, and from the tables beside its file."""

from contextlib import suppress
from dataclasses import replace

from varsfusi.errors import InputError
from varsfusi.io.carrying import with_carried_fields
from varsfusi.io.confounds import confounds_of
from varsfusi.io.events import events_in, find_events
from varsfusi.io.series import AnySeries


def completed(series: AnySeries) -> AnySeries:
    """A faulty table does not keep the images from opening. Whatever needs it reads it again, and names the fault."""
    series = with_carried_fields(series)
    with suppress(InputError):
        if series.events is None and series.path is not None and (table := find_events(series.path)):
            series = replace(series, events=events_in(table))
    with suppress(InputError):
        if (confounds := confounds_of(series)).columns.size:
            series = replace(series, confounds=confounds)
    return series
