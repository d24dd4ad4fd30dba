"""The table beside a series' file that has a row per image."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.bids import confounds_path
from varsfusi.io.series import PlainSeries
from varsfusi.io.tables import Table, read_table

ColumnsLike: TypeAlias = Sequence[str] | pd.DataFrame | np.ndarray | os.PathLike[str]
"""Names of a series' confounds; or a row per image, as a data frame, an array or a table's path."""

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")
TISSUE_MOTION_COLUMNS = ("tissue_motion_rad", "tissue_motion_um")


def confounds_of(series: PlainSeries) -> pd.DataFrame:
    """All of a series' confounds, to be carried over to what is made from it."""
    if series.confounds is not None:
        return series.confounds.reset_index(drop=True)
    if series.path is not None and confounds_path(series.path).exists():
        table = read_table(confounds_path(series.path), any, "names")
        if len(table.rows) == len(series):
            return _as_frame(table)
    return pd.DataFrame(index=range(len(series)))


def _as_frame(table: Table) -> pd.DataFrame:
    return pd.DataFrame({name: _column(table, index) for index, name in enumerate(table.header) if name})


def _column(table: Table, index: int) -> np.ndarray | list[str]:
    try:
        return table.numbers(index)
    except InputError:
        return table.texts(index)


def as_columns(given: ColumnsLike | None, kind: str) -> list[str] | pd.DataFrame | None:
    """Names as a list, and values as a table. The columns of an array are named `KIND_1` and so on."""
    if given is None or isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(_TABLE_ENDINGS)):
        return _as_frame(read_table(Path(given).expanduser(), any, "names"))
    if isinstance(given, str):
        return [given]
    if all(isinstance(name, str) for name in given):
        return list(given)
    values = np.asarray(given)
    if values.ndim not in (1, 2) or values.dtype.kind not in "fiub":
        raise InputError(
            f"expected each {kind} as a name, or as numbers with a row per image, found {values.dtype} {values.shape}"
        )
    table = pd.DataFrame(values)
    if isinstance(given, pd.Series) and given.name is not None:
        return table.set_axis([given.name], axis=1)
    return table.rename(columns=lambda number: f"{kind}_{number + 1}")
