"""A fitted run's maps as NIfTI files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.analysis.run.ar1_glm import Estimates
from varsfusi.analysis.run.model import AbsentTermError, RunFit
from varsfusi.io.bids import file_labels
from varsfusi.io.grid import Grid
from varsfusi.io.map_stacks import ENDING, Freedom, write_maps, write_test_maps
from varsfusi.signals.statistics import t_map


def write_estimate(
    base: Path, name: str, effect: np.ndarray, variance: np.ndarray, freedom: int, grid: Grid, simulated: bool
) -> list[Path]:
    """`<base>_stat-{effect,variance,t}_statmap.nii.gz`. A voxel that cannot be tested is 0 in all three."""
    maps = {"effect": effect, "variance": variance, "t": t_map(effect, variance, 1).t}
    tested = {key: np.where(variance > 0, values, 0).reshape(grid.shape) for key, values in maps.items()}
    return write_test_maps(base, tested, name, grid, simulated, (freedom,))


class MapWriter:
    """Writes all that the pipeline asks of a fit, under names that begin with `prefix`."""

    def __init__(self, fit: RunFit, folder: Path, prefix: str = "", other_names: Sequence[str] = ()) -> None:
        self.fit = fit
        self.folder = folder
        self.prefix = prefix
        self.other_names = other_names
        self.grid = fit.run.series.grid
        settings = fit.pipeline.glm
        self.simulated = fit.run.series.simulated
        self.labels = file_labels([*fit.conditions, *settings.contrasts, *settings.f_tests])
        self.files: list[Path] = []
        self.warnings: list[str] = []
        self.index: dict[str, Any] = {"contrasts": {}, "freedoms": {}, "weights": {}, "f_tests": {}}
        """By name: each t map's label, degrees of freedom and weights on the terms, and each F test's label."""

    def _path(self, name: str) -> Path:
        return self.folder / f"{self.prefix}{name}"

    def _add_estimate(self, name: str, estimates: Estimates, row: int, weights: np.ndarray) -> None:
        base = self._path(f"contrast-{self.labels[name]}")
        effect, variance = estimates.effect[row], estimates.variance[row]
        self.files += write_estimate(
            base, name, effect, variance, estimates.freedom, self.grid, self.simulated
        )
        self.index["contrasts"][name] = self.labels[name]
        self.index["freedoms"][name] = estimates.freedom
        named = zip(self.fit.conditions, weights.tolist(), strict=True)
        self.index["weights"][name] = {term: weight for term, weight in named if weight}

    def _add_maps(
        self, name: str, maps: np.ndarray, statistic: str, names: Sequence[str], freedom: Freedom = ()
    ) -> None:
        path = self._path(f"{name}_stat-{statistic}{ENDING}")
        maps = maps.reshape(-1, *self.grid.shape)
        self.files += write_maps(path, maps, statistic, names, self.grid, self.simulated, freedom)

    def _possible(self, expressions: dict[str, str], several: bool) -> dict[str, np.ndarray]:
        weights = {}
        for name, expression in expressions.items():
            try:
                weights[name] = self.fit.weights(expression, several, self.other_names)
            except AbsentTermError as error:
                self.warnings.append(f"The contrast {name!r} is left out: the run {error.cause}.")
        return weights

    def write(self) -> None:
        fit = self.fit
        settings = self.fit.pipeline.glm
        for row, (name, weights) in enumerate(zip(fit.conditions, np.eye(len(fit.conditions)), strict=True)):
            self._add_estimate(name, fit.estimates, row, weights)
        for name, rows in self._possible(settings.contrasts, several=False).items():
            self._add_estimate(name, fit.estimate(rows), 0, rows[0])
        for name, rows in self._possible(settings.f_tests, several=True).items():
            f, p = fit.f_test(rows)
            self.index["f_tests"][name] = label = self.labels[name]
            self._add_maps(f"contrast-{label}", f, "F", [name], fit.f_freedom(rows))
            self._add_maps(f"contrast-{label}", np.nan_to_num(p, nan=1), "p", [name])
        if settings.fir_bin_s is not None and fit.terms.conditions:
            bin_s, responses = fit.impulse_responses(settings.fir_bin_s)
            for name, response in zip(fit.terms.conditions, responses, strict=True):
                bins = [
                    f"{bin_s * number:.4g} to {bin_s * (number + 1):.4g} s" for number in range(len(response))
                ]
                self._add_maps(f"contrast-{self.labels[name]}_desc-fir", response, "effect", bins)
        if settings.trial_maps and len(fit.trials):
            trials = [f"trial {row.trial}: {row.trial_type}" for row in fit.trials.itertuples()]
            self._add_maps("desc-trials", fit.trial_effects(), "effect", trials)
