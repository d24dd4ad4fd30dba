"""Simulated blocks whose own SVD image is spoilt, each with a twin that gives the right one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from varsfusi.io.recording import Recording


class Twins(NamedTuple):
    """The same blood and noise twice, each (time, z, x)."""

    iq: np.ndarray
    """As the scanner records it."""
    calm: np.ndarray
    """Without what spoils a reference: strong motion, and interference."""
    calm_has_tissue: bool = True
    """False if `calm` needs no clutter filter."""


@dataclass(eq=False, kw_only=True, repr=False)
class TwinnedRecording(Recording):
    twins: Callable[[int], Twins] | None = field(default=None, repr=False)
    """Gives a block with its twin. None if every block is its own."""
