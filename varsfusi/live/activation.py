"""An activation map that grows with the scan: ordinary least squares, from running sums."""

import numpy as np
import pandas as pd
from scipy import linalg

from varsfusi.analysis.design import with_durations
from varsfusi.signals.haemodynamics import gamma_response

_LONGEST_RESPONSE_S = 60.0
_FEWEST_FREEDOM = 8
_BEGUN = 0.2  # of a lasting response: below it, a condition has hardly been seen


class RunningActivation:
    """Fits a constant, a linear drift and each condition's gamma response. A sample costs the same, however late.

    The noise is taken as white and no motion is removed, so t is too large where either is wrong.
    """

    def __init__(self, events: pd.DataFrame) -> None:
        events = with_durations(events)
        self._trials = {
            str(name): group[["onset", "duration"]].to_numpy(float)
            for name, group in events.groupby("trial_type", sort=False)
        }
        self.conditions = list(self._trials)
        self.samples = 0
        columns = len(self.conditions) + 2
        self._gram = np.zeros((columns, columns))
        self._peaks = np.zeros(columns)
        self._first = self._products = self._squares = np.zeros(0)

    def _design_row(self, times_s: np.ndarray) -> np.ndarray:
        responses = []
        for trials in self._trials.values():
            onsets_s = trials[:, 0]
            ends_s = trials.sum(1)
            near = trials[(onsets_s < times_s.max()) & (ends_s > times_s.min() - _LONGEST_RESPONSE_S)]
            responses.append(
                sum(gamma_response(times_s - onset, duration).mean() for onset, duration in near)
            )
        return np.array([*responses, 1.0, times_s.mean()])

    def add(self, image: np.ndarray, times_s: np.ndarray) -> None:
        """One sample, in any order: the mean of the images that were taken at these times."""
        row = self._design_row(times_s)
        if self.samples == 0:
            self._first = image.astype(float)
            self._products = np.zeros((len(row), image.size))
            self._squares = np.zeros(image.size)
        change = (image - self._first).ravel()  # sums of the power itself would lose its small changes
        self._gram += np.outer(row, row)
        self._products += np.outer(row, change)
        self._squares += change**2
        self._peaks = np.maximum(self._peaks, np.abs(row))
        self.samples += 1

    def t_values(self, condition: str) -> np.ndarray | None:
        """The map of t for the condition against rest, or None while the samples cannot tell it from other terms."""
        column = self.conditions.index(condition)
        used = np.flatnonzero(self._peaks > 1e-9)
        if self._peaks[column] < _BEGUN:
            return None
        norms = np.sqrt(np.diag(self._gram)[used])
        gram = self._gram[np.ix_(used, used)] / np.outer(norms, norms)
        inverse, rank = linalg.pinvh(gram, rtol=1e-10, return_rank=True)
        place = int(np.searchsorted(used, column))
        freedom = self.samples - rank
        if freedom < _FEWEST_FREEDOM or not np.isclose(inverse[place] @ gram[place], 1, atol=1e-4):
            return None
        products = self._products[used] / norms[:, None]
        effects = inverse @ products
        variance = (self._squares - np.sum(effects * products, axis=0)) / freedom * inverse[place, place]
        is_tested = variance > 0
        t = np.where(is_tested, effects[place] / np.sqrt(np.where(is_tested, variance, 1)), 0)
        return t.reshape(self._first.shape)
