"""A series' fields as JSON, for sidecars and for other libraries' objects, and back."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.series import AnySeries, PlainSeries

EVENTS_KEY = "EventsTable"
_TABLES = {"events": EVENTS_KEY, "confounds": "ConfoundsTable"}
_QUANTITY = "ImageQuantity"
_EXCLUDED = "ExcludedImages"


def field_keys(series: PlainSeries) -> dict[str, Any]:
    """The quantity and the excluded images' numbers, as far as they are known."""
    keys: dict[str, Any] = {} if series.quantity is None else {_QUANTITY: series.quantity}
    if series.excluded is not None:
        keys[_EXCLUDED] = np.flatnonzero(series.excluded).tolist()
    return keys


def table_keys(series: PlainSeries) -> dict[str, Any]:
    """The events and confounds, for where no table can lie beside the images."""
    tables = {key: getattr(series, name) for name, key in _TABLES.items()}
    return {
        key: table.rename(columns=str).to_dict("list") for key, table in tables.items() if table is not None
    }


def as_json(value: Any) -> Any:
    """Convert a value that `json.dumps` does not know; this is its `default`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return None if value is pd.NA else str(value)


def with_carried_fields(series: AnySeries) -> AnySeries:
    """With the keys of `field_keys` and `table_keys` moved from its metadata to its fields."""
    metadata = dict(series.metadata)
    known: dict[str, Any] = {
        name: pd.DataFrame(metadata.pop(key)) for name, key in _TABLES.items() if key in metadata
    }
    quantity = metadata.pop(_QUANTITY, series.quantity)
    if (numbers := metadata.pop(_EXCLUDED, None)) is not None:
        if not isinstance(numbers, list) or not all(
            type(number) is int and 0 <= number < len(series) for number in numbers
        ):
            raise InputError(
                f"its sidecar has {numbers!r:.60} for {_EXCLUDED}",
                f"List images from 0 to {len(series) - 1}.",
            )
        known["excluded"] = np.isin(np.arange(len(series)), numbers)
    return replace(series, metadata=metadata, quantity=quantity, **known)
