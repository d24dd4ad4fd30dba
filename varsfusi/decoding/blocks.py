"""Trials that come in blocks of one class.

Neighbours in time share whatever drifts, so a block's other trials would give a test trial's class away. Such a
block is one observation: it is held out whole, shuffled whole, and counted once for the band of chance.
"""

import numpy as np

Fold = tuple[np.ndarray, np.ndarray]
"""The trials to train on, and those to test."""

_ORDERS = 2000
_RARE, _UNUSUAL = 0.001, 0.05  # shares of random orders in which the class changes as seldom
_SHORTEST_PLANNED = 3


def class_blocks(labels: np.ndarray, onsets_s: np.ndarray, runs: np.ndarray) -> np.ndarray | None:
    """Each trial's block, numbered in time. None if the class changes about as often as in a random order."""
    order = np.lexsort((onsets_s, runs))
    ordered = labels[order]
    is_new_run = np.diff(runs[order]) != 0
    numbers = np.append(0, np.cumsum((np.diff(ordered) != 0) | is_new_run))
    random_orders = np.random.default_rng(0).permuted(np.tile(ordered, (_ORDERS, 1)), axis=1)
    share = np.mean(((np.diff(random_orders) != 0) | is_new_run).sum(1) <= numbers[-1])
    looks_planned = np.bincount(numbers)[:-1].min() >= _SHORTEST_PLANNED  # the last may be cut short
    return numbers[np.argsort(order)] if share < (_UNUSUAL if looks_planned else _RARE) else None


def folds_by_block(labels: np.ndarray, blocks: np.ndarray, most: int) -> list[Fold] | None:
    """Each fold tests whole blocks of every class. None if a class has a single block."""
    by_class = [np.unique(blocks[labels == label]) for label in np.unique(labels)]
    if (count := min(most, *map(len, by_class))) < 2:
        return None
    parts = zip(*(np.array_split(own, count) for own in by_class), strict=True)
    tested = [np.isin(blocks, np.concatenate(part)) for part in parts]
    return [(np.flatnonzero(~is_tested), np.flatnonzero(is_tested)) for is_tested in tested]


def independent_count(blocks: np.ndarray) -> int:
    """How many equal blocks these are worth: a mean over unequal ones scatters more."""
    sizes = np.bincount(blocks)
    return int(sizes.sum() ** 2 // np.sum(sizes**2))


def shuffled_blocks(
    labels: np.ndarray, folds: list[Fold], blocks: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, trials): the blocks of each fold swap their classes; or all blocks do, if the folds cut them."""
    is_cut = any(np.isin(blocks[test], blocks[train]).any() for train, test in folds)
    shuffles = np.tile(labels, (count, 1))
    for trials in [np.arange(len(labels))] if is_cut else [test for _, test in folds]:
        _, firsts, places = np.unique(blocks[trials], return_index=True, return_inverse=True)
        shuffles[:, trials] = rng.permuted(shuffles[:, trials[firsts]], axis=1)[:, places]
    return shuffles
