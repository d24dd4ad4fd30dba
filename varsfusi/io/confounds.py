"""The table beside a series' file that has a row per image."""

import numpy as np
import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.bids import confounds_path
from varsfusi.io.series import PlainSeries
from varsfusi.io.tables import Table, read_table

TISSUE_MOTION_COLUMNS = ("tissue_motion_rad", "tissue_motion_um")


def confounds_of(series: PlainSeries) -> pd.DataFrame:
    """All of a series' confounds, to be carried over to what is made from it."""
    if series.confounds is not None:
        return series.confounds.reset_index(drop=True)
    if series.path is not None and confounds_path(series.path).exists():
        table = read_table(confounds_path(series.path), any, "names")
        if len(table.rows) == len(series):
            return pd.DataFrame(
                {name: _column(table, index) for index, name in enumerate(table.header) if name}
            )
    return pd.DataFrame(index=range(len(series)))


def _column(table: Table, index: int) -> np.ndarray | list[str]:
    try:
        return table.numbers(index)
    except InputError:
        return table.texts(index)
