"""Keeps Python's garbage collector from walking the million objects of torch and its kin."""

import atexit
import gc
from functools import cache

_PARTIAL_PASSES_PER_FULL = 100  # Python's own is 10


@cache
def spare_full_passes() -> None:
    """They would take seconds of a command: several while it imports, and several as it exits."""
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, _PARTIAL_PASSES_PER_FULL)
    atexit.register(gc.freeze)
