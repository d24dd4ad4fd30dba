"""Lengths for people to read: in millimetres if the pixel size is known, and else in pixels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from varsfusi.io.grid import ASSUMED_PIXEL_MM

_IN_PIXELS = {"_mm": ("_px", 1), "_mm2": ("_px2", 2), "_mm3": ("_px3", 3)}


def assumed_pixel_mm(pixel_size_mm: Sequence[float] | None) -> float | None:
    """None if the size is known. Otherwise the size that any computation in millimetres has taken.

    A NIfTI header must state a size, so programs write 1 along every axis when they know none, and so do we.
    """
    if pixel_size_mm is None:
        return ASSUMED_PIXEL_MM
    return 1.0 if np.allclose(pixel_size_mm, 1) else None


def is_known(pixel_size_mm: Sequence[float] | None) -> bool:
    return assumed_pixel_mm(pixel_size_mm) is None


def as_shown(length_mm: np.ndarray, assumed_mm: float | None) -> tuple[np.ndarray, str]:
    """Computed lengths, and their unit."""
    return (length_mm, "mm") if assumed_mm is None else (length_mm / assumed_mm, "pixels")


def length_words(length_mm: float, assumed_mm: float | None) -> str:
    """Such as `0.2 mm`, or `2 pixels`."""
    if assumed_mm is None:
        return f"{length_mm:.3g} mm"
    pixels = f"{length_mm / assumed_mm:.3g}"
    return "1 pixel" if pixels == "1" else f"{pixels} pixels"


def with_true_units(table: pd.DataFrame, assumed_mm: float | None) -> pd.DataFrame:
    """If a size was assumed, each column in millimetres is left empty, and gets a twin in pixels."""
    if assumed_mm is None:
        return table
    table = table.copy()
    for name in list(table):
        for ending, (twin, power) in _IN_PIXELS.items():
            if name.endswith(ending):
                table[name.removesuffix(ending) + twin] = table[name] / assumed_mm**power
                table[name] = np.nan
    return table
