"""What guessing can reach in a running score that is looked at after every trial.

A band that holds at each trial by itself is left sooner or later. These hold over all trials at once.
"""

import numpy as np
from scipy import stats

from varsfusi.decoding.directions import angular_error_deg

ALPHA = 0.05
"""Guessing leaves a band with this probability, half of it on each side."""
_DRAWS = 2000


def _ever_above(limits: np.ndarray, chance: float) -> float:
    """The probability that the count of successes ever exceeds its limit."""
    below = np.ones(1)
    for limit in limits:
        below = np.convolve(below, [1 - chance, chance])[: limit + 1]
    return 1 - below.sum()


def _most_successes(trials: int, chance: float) -> np.ndarray:
    counts = np.arange(1, trials + 1)
    low = np.log(ALPHA / 2 / max(trials, 1))
    high = np.log(ALPHA / 2)
    for _ in range(8):  # the level at each trial that spends half of ALPHA in all
        middle = (low + high) / 2
        spent = _ever_above(stats.binom.isf(np.exp(middle), counts, chance).astype(int), chance)
        low, high = (middle, high) if spent <= ALPHA / 2 else (low, middle)
    return stats.binom.isf(np.exp(low), counts, chance)


def accuracy_band(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(low, high) for the running accuracy. Chance is the share of the commonest label, which one can always name."""
    counts = np.arange(1, len(labels) + 1)
    if len(set(labels)) < 2:
        return np.zeros(len(labels)), np.ones(len(labels))
    chance = np.unique(labels, return_counts=True)[1].max() / len(labels)
    return 1 - _most_successes(len(labels), 1 - chance) / counts, _most_successes(
        len(labels), chance
    ) / counts


def angular_error_band(labels: np.ndarray, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(low, high) for the running mean error of these predictions, had the labels come in a random order."""
    if not len(labels):
        return np.zeros(0), np.zeros(0)
    drawn = np.random.default_rng(0).choice(labels, (_DRAWS, len(labels)))
    running = angular_error_deg(drawn, predicted).cumsum(1) / np.arange(1, len(labels) + 1)
    mean = running.mean(0)
    deviation = running.std(0)
    scores = (running - mean) / np.where(deviation > 0, deviation, np.inf)
    below = np.quantile(scores.min(1), ALPHA / 2)
    above = np.quantile(scores.max(1), 1 - ALPHA / 2)
    return (mean + below * deviation).clip(0), (mean + above * deviation).clip(max=180)
