"""Saved configs name `SweepTable` here as a `_target_`."""

from varsfusi.experiments.sweeps import SweepTable

__all__ = ["SweepTable"]
