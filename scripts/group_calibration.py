"""How often a whole study of a few animals finds a voxel where there is no effect, and how often it finds one."""

import argparse

import numpy as np
from scipy import ndimage

from varsfusi.analysis.pipeline import Group
from varsfusi.analysis.study.groups import Unit, random_result

CORRECTIONS = ("fdr", "bonferroni", "permutation", "cluster")
SIDE, PATCH = 32, np.s_[12:20, 12:20]
IN_PATCH = "3 against 8, 10 times within a patch and alike elsewhere"
DESIGNS: dict[str, tuple[list[float], list[float]]] = {
    "3 against 8, the 3 spread 3 times as much": ([3] * 3, [1] * 8),
    "3 against 8, the 3 spread 10 times as much": ([10] * 3, [1] * 8),
    "3 against 8, alike": ([1] * 3, [1] * 8),
    IN_PATCH: ([10] * 3, [1] * 8),
    "3 against 3, alike": ([1] * 3, [1] * 3),
    "4 against 4, 3 times": ([3] * 4, [1] * 4),
    "5 against 8, the 5 spread 3 times as much": ([3] * 5, [1] * 8),
    "8 against 8, 10 times": ([10] * 8, [1] * 8),
    "8 against 8, alike": ([1] * 8, [1] * 8),
    "one group of 3, spreads from 1 to 3": ([1, 2, 3], []),
    "one group of 8, spreads from 1 to 3": (list(np.linspace(1, 3, 8)), []),
}
"""Each animal's deviation, in the first group and in the second."""


def _animals(
    rng: np.random.Generator, spreads: list[float], effect: float, where: tuple[slice, slice]
) -> list[Unit]:
    units = []
    for spread in spreads:
        noise = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 1, mode="wrap")
        values = noise * 2 * np.sqrt(np.pi)  # the filter leaves a variance of 1 / (4 pi)
        values[where] *= spread
        values[PATCH] += effect
        units.append(Unit(values, np.ones_like(values), 100, values[:1, :1], values[:1, :1]))
    return units


def share_found(design: str, correction: str, size: float, studies: int, permutations: int = 199) -> float:
    """Of the studies: those with a significant voxel anywhere if `size` is 0, and else within the patch.

    The patch's effect is `size` times the root mean square of the groups' deviations.
    """
    (first, second), rng, found = DESIGNS[design], np.random.default_rng(0), 0
    effect = size * np.sqrt(np.mean([np.mean(np.square(group)) for group in (first, second) if group]))
    where = PATCH if design == IN_PATCH else np.s_[:, :]
    settings = Group(correction=correction, permutations=permutations)
    for _ in range(studies):
        groups = _animals(rng, first, effect, where), _animals(rng, second, 0, where)
        p = random_result("", "twosample" if second else "onesample", *groups, settings, "subject").p
        found += bool((p[PATCH] if size else p).min() < settings.alpha)
    return found / studies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--studies", type=int, default=200, help="without an effect; a fifth as many have one"
    )
    studies = parser.parse_args().studies
    print(
        f"Simulated. Studies that find a voxel, in percent, with no effect / one of 3 deviations: {CORRECTIONS}"
    )
    for design in DESIGNS:
        cells = []
        for name in CORRECTIONS:
            false, true = share_found(design, name, 0, studies), share_found(design, name, 3, studies // 5)
            cells.append(f"{100 * false:.1f} / {100 * true:.0f}")
        print(f"| {design} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
