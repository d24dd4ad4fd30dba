"""What a benchmark's cases gave, as the panels need it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from varsfusi.evaluation.scoring import REFERENCE, Scores
from varsfusi.experiments.benchmark.task_trials import TaskTrials

_PAPERS_COLOURS = {
    REFERENCE: "black",
    "oracle": "tab:gray",
    "svd": "tab:green",
    "dncnn": "tab:purple",
    "deep_fus": "tab:blue",
    "varsfusi": "tab:red",
}
_OTHER_COLOURS = (
    *("tab:olive", "tab:orange", "tab:cyan", "tab:brown", "tab:pink", "deeppink", "gold"),
    *("teal", "darkmagenta", "salmon", "yellowgreen", "slateblue", "tan", "darkred"),
)


class Key(NamedTuple):
    experiment: str
    case: str
    varied: str | None = None


class Decoded(NamedTuple):
    """One case's rows of the decoding tables, and the maps of one of its recordings."""

    scores: pd.DataFrame
    curves: pd.DataFrame
    confusion: pd.DataFrame
    trials: TaskTrials
    maps: dict[str, dict[str, np.ndarray]]
    """By the methods' captions, with the reference first."""


@dataclass
class Results:
    imaging: dict[Key, dict[Any, Scores]] = field(default_factory=dict)
    """By varied value, which is None if the case varies nothing."""
    decoding: dict[Key, Decoded] = field(default_factory=dict)
    timing: dict[Key, pd.DataFrame] = field(default_factory=dict)
    _colours: dict[str, str] = field(default_factory=dict)

    def rows(self, key: Key) -> list[pd.DataFrame]:
        """The tables of what a case scored; none if it did not run."""
        if key in self.decoding:
            return [self.decoding[key].scores]
        if key in self.timing:
            return [self.timing[key]]
        return [scores.images for scores in self.imaging.get(key, {}).values()]

    def colour(self, method: str) -> str:
        """A method has one colour in all figures of a report."""
        if method in _PAPERS_COLOURS:
            return _PAPERS_COLOURS[method]
        return self._colours.setdefault(method, _OTHER_COLOURS[len(self._colours) % len(_OTHER_COLOURS)])
