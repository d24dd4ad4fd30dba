"""The one list of formats. To add one, write a module with a `Format` and name it here."""

import re
from collections.abc import Sequence
from pathlib import Path

from varsfusi.errors import InputError
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.formats import (
    appended_raw,
    autc,
    caltech,
    caltech_bmi,
    confusius_zarr,
    echoframe,
    iconeus_bps,
    iconeus_hdf5,
    iconeus_raw,
    iconeus_scan,
    matlab_series,
    named_arrays,
    nifti,
    series_files,
    store,
    traces,
    urban,
    zea,
)

# The first that recognises a file reads it. So special layouts precede their containers, and formats with a
# signature precede those that are told by their ending. A `.raw` with its header is first, since it may start anyhow.
FORMATS = (
    confusius_zarr.FORMAT,
    iconeus_raw.FORMAT,
    traces.FORMAT,
    iconeus_scan.FORMAT,
    iconeus_hdf5.FORMAT,
    iconeus_bps.FORMAT,
    store.FORMAT,
    series_files.FORMAT,
    matlab_series.FORMAT,
    zea.FORMAT,
    urban.FORMAT,
    caltech_bmi.FORMAT,
    named_arrays.FORMAT,
    nifti.FORMAT,
    caltech.TORCH_FORMAT,
    echoframe.FORMAT,
    appended_raw.FORMAT,
    autc.FORMAT,
    iconeus_raw.WITHOUT_HEADER,
)
IQ_SUFFIXES = tuple(dict.fromkeys(suffix for known in FORMATS for suffix in known.iq_suffixes))


def format_of(file: DataFile) -> Format | None:
    """None for an ordinary folder. A file of no known format is an error."""
    is_folder = file.path.is_dir()
    for known in FORMATS:
        if known.is_folder == is_folder and known.recognises(file):
            return known
    if is_folder:
        return None
    raise InputError(
        f"is in no known format, or its start is damaged (it begins {file.start[:8]!r})",
        "docs/formats.md lists what is read.",
        file.path,
    )


def format_of_parts(paths: Sequence[Path]) -> Format | None:
    """The format whose parts are named as all these files are, if there is one."""
    for known in FORMATS:
        if known.part_names and all(
            re.fullmatch(known.part_names, path.name, re.IGNORECASE) for path in paths
        ):
            return known
    return None
