"""Whether results rest on simulated data: through the blocks that were scored, or through the weights."""

import pandas as pd

from varsfusi.reporting.words import labelled

SIMULATED = "simulated data"
SIMULATED_WEIGHTS = "weights trained on simulated data"
MEASURED = "measured data"


def _any_row(tables: tuple[pd.DataFrame, ...], column: str) -> bool:
    """A table may lack the column, and a method without weights has no value in it."""
    return any(table[column].eq(True).any() for table in tables if column in table)


def origin(*tables: pd.DataFrame) -> str:
    """What these rows rest on. One simulated row is enough."""
    if _any_row(tables, "simulated"):
        return SIMULATED
    return SIMULATED_WEIGHTS if _any_row(tables, "weights_simulated") else MEASURED


def marked(title: str, *tables: pd.DataFrame) -> str:
    """The title of something that shows these rows."""
    found = origin(*tables)
    return f"{title} ({found})" if found == SIMULATED_WEIGHTS else labelled(title, found == SIMULATED)
