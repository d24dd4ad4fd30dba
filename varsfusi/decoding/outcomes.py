"""What a decoding found, and its files. Each analysis is computed when it is first asked for."""

import logging
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi.decoding import analyses
from varsfusi.decoding.directions import NAMES, angular_error_deg
from varsfusi.decoding.searchlight import Searchlight
from varsfusi.decoding.session import Session
from varsfusi.io.map_stacks import write_maps
from varsfusi.io.tables import write_table
from varsfusi.reporting.words import labelled
from varsfusi.signals.provenance import provenance_warnings
from varsfusi.signals.statistics import TMap, corrected

logger = logging.getLogger(__name__)


class Outcomes:
    """Cross-validated decoding. Accuracies are shares from 0 to 1, and maps are laid out as the images were."""

    def __init__(self, session: Session) -> None:
        self._session = session
        (self._predicted,) = session.validator.predictions(session.window())
        self._score = analyses.score(session, self._predicted)
        self.accuracy: float = self._score["accuracy"]
        """The share of trials that are decoded right from the reported window."""
        self.chance: tuple[float, float] = self._score["chance_low"], self._score["chance_high"]
        """The accuracies between which binomial guessing stays. A block of one class is one guess."""
        self.classes: list[str] = list(session.names.values())
        """The names of the classes, in the order of `weights`."""

    def __repr__(self) -> str:
        trials = labelled(f"{len(self._predicted)} trials", self._session.series.simulated)
        return f"<DecodingResult: {self.accuracy:.1%} of {trials}, chance {self.chance[0]:.0%} to {self.chance[1]:.0%}>"

    @cached_property
    def shuffled(self) -> np.ndarray:
        """The accuracies (permutations,) that are reached with the labels shuffled."""
        session = self._session
        rng = np.random.default_rng(session.settings.seed)
        return session.validator.shuffled_accuracies(session.window(), session.settings.permutations, rng)

    @cached_property
    def over_time(self) -> pd.DataFrame:
        """A row per window, with its `accuracy`, its band of chance, and the `time_s` from the onset to its end."""
        return analyses.over_time(self._session)

    @property
    def _before_event(self) -> pd.Series:
        return self.over_time.loc[analyses.before_event(self._session), "accuracy"]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The row of summary.csv, with the `accuracy`, the band of chance, and the permutation test's `p`."""
        session = self._session
        alpha = self._session.settings.alpha
        row: dict[str, Any] = {"decoder": session.validator.decoder, "trials": len(self._predicted)}
        row |= {
            "folds": len(session.validator.folds),
            "time_s": session.end_s,
            **self._score,
        }
        if len(self.shuffled):
            low, high = np.quantile(self.shuffled, [alpha / 2, 1 - alpha / 2])
            p = (1 + np.sum(self.shuffled >= self.accuracy - 1e-9)) / (1 + len(self.shuffled))
            row |= {
                "shuffled": self.shuffled.mean(),
                "permutation_low": low,
                "permutation_high": high,
                "p": p,
            }
        return row | {"pre_cue_accuracy": self._before_event.iloc[-1], "simulated": session.series.simulated}

    @property
    def warnings(self) -> list[str]:
        """Sentences with reasons to doubt the accuracy, such as that windows before the event decode too."""
        of_series = provenance_warnings(source.series for source in self._session.sources)
        of_series += self._session.loss_warnings()
        if self._session.validator.blocks is not None and self.chance[1] == 1:
            return [
                *of_series,
                "The classes come in so few blocks that a drift could give any accuracy. "
                "Record more and shorter blocks, or mix the classes.",
            ]
        if self._before_event.mean() <= self.chance[1]:
            return of_series
        return [
            *of_series,
            "Windows before the event decode above chance. The trials' order or a drift gives the class away, "
            "or the onsets are late; the accuracy after the event may owe to the same cause.",
        ]

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row per trial, with its `trial_type` and what was `predicted`."""
        names = NAMES | self._session.names
        columns = (
            ["onset", "trial_type"] if len(self._session.sources) == 1 else ["run", "onset", "trial_type"]
        )
        trials = self._session.trials.events[columns].iloc[self._session.validator.tested]
        return trials.assign(predicted=[names[code] for code in self._predicted])

    @cached_property
    def confusion(self) -> pd.DataFrame:
        """Counts of trials, with a row per true class and a column per predicted one."""
        return analyses.confusion(self._session, self._predicted)

    @cached_property
    def learning_curve(self) -> pd.DataFrame:
        """A table of the `accuracy` by the number of `training_trials`."""
        return analyses.learning_curve(self._session)

    @cached_property
    def generalisation(self) -> pd.DataFrame:
        """The accuracy of single images, with a row per training time and a column per test time, in seconds."""
        return analyses.generalisation(self._session)

    @cached_property
    def event_related(self) -> pd.DataFrame:
        """Mean change in percent and its standard error, by region, class and the images' middle in time."""
        return analyses.event_related(self._session)

    @cached_property
    def by_resolution(self) -> pd.DataFrame:
        """A table of the `accuracy` by the number of `voxels_merged` along each `axis`."""
        return analyses.by_resolution(self._session)

    @cached_property
    def by_decile(self) -> pd.DataFrame:
        """A table of the `accuracy` from each `decile` of the voxels, from the least mean power to the most."""
        return analyses.by_decile(self._session)

    @cached_property
    def t_maps(self) -> dict[str, TMap]:
        """Tests of all trials against the baseline, and of each class against the others, by name.

        Each has `t` and the uncorrected `p`, both (z, [y,] x).
        """
        to_stored = self._session.series.grid.to_stored
        return {name: TMap(*map(to_stored, test)) for name, test in analyses.t_maps(self._session).items()}

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights (classes, z, [y,] x) of a decoder of all trials, on z-scored voxels, summed over the window."""
        return self._session.series.grid.to_stored(self._session.validator.weights(self._session.window()))

    @cached_property
    def weights_over_time(self) -> tuple[np.ndarray, np.ndarray]:
        """Seconds from the onset, and the weights (times, classes, z, [y,] x) of a decoder of each single image."""
        times_s, weights = analyses.weights_over_time(self._session)
        return times_s, self._session.series.grid.to_stored(weights)

    @cached_property
    def _searchlight(self) -> Searchlight | None:
        session = self._session
        validator = self._session.validator
        if not session.spatial or not session.settings.searchlight_radius_mm:
            return None
        radii = session.settings.searchlight_radius_mm / session.series.grid.axis_spacing_mm
        return Searchlight(session.window(), validator.labels, validator.folds, radii, validator.mask)

    @cached_property
    def searchlight(self) -> np.ndarray | None:
        """The accuracy (z, [y,] x) of a disc around each voxel. None for traces, or with a radius of 0."""
        if self._searchlight is None:
            return None
        return self._session.series.grid.to_stored(1 - self._searchlight.mean_error(np.not_equal))

    @cached_property
    def searchlight_error(self) -> np.ndarray | None:
        """The mean angular error (z, [y,] x) of those discs in degrees. None unless the classes are directions."""
        if self._searchlight is None or not self._session.directional:
            return None
        return self._session.series.grid.to_stored(self._searchlight.mean_error(angular_error_deg))

    @cached_property
    def searchlight_q(self) -> np.ndarray | None:
        """The false discovery rate at which each disc beats guessing, by its angular error or else its accuracy."""
        if self._searchlight is None:
            return None
        error = angular_error_deg if self._session.directional else np.not_equal
        rng = np.random.default_rng(self._session.settings.seed)
        q = self._searchlight.q_values(error, rng, self._session.validator.blocks)
        return self._session.series.grid.to_stored(q)


ERROR_LABEL = "angular error, degrees"


def _tables(result: Outcomes, session: Session) -> dict[str, pd.DataFrame]:
    logger.info("Accuracy over time, and chance")
    tables = {
        "summary": pd.DataFrame([result.summary]),
        "accuracy_over_time": result.over_time,
        "predictions": result.predictions,
        "confusion": result.confusion.reset_index(names="true", allow_duplicates=True),
    }
    if len(result.shuffled):
        tables["permutations"] = pd.DataFrame({"accuracy": result.shuffled})
    logger.info("Learning curve, generalisation and responses")
    tables["learning_curve"] = result.learning_curve
    tables["event_related"] = result.event_related
    tables["generalisation"] = result.generalisation.reset_index(names="train_time_s", allow_duplicates=True)
    if not session.spatial:
        return tables | {
            "regions": region_table(result, session),
            "weights_over_time": _traces_weights(result, session),
        }
    logger.info("Searchlight, resolution and deciles")
    rows = [
        ("t.nii.gz", index, name, mask.sum())
        for index, (name, mask) in enumerate(significant_voxels(result, session).items())
    ]
    rows += [("weights.nii.gz", index, f"weight {name}", None) for index, name in enumerate(result.classes)]
    tables["maps"] = pd.DataFrame(rows, columns=["file", "index", "map", "significant_voxels"])
    return tables | {"resolution": result.by_resolution, "deciles": result.by_decile}


def significant_voxels(result: Outcomes, session: Session) -> dict[str, np.ndarray]:
    settings = session.settings
    return {
        name: corrected(test.p, settings.correction) < settings.alpha for name, test in result.t_maps.items()
    }


def region_table(result: Outcomes, session: Session) -> pd.DataFrame:
    columns = {f"t, {name}": test.t for name, test in result.t_maps.items()}
    columns |= {
        f"weight {name}": weights for name, weights in zip(result.classes, result.weights, strict=True)
    }
    columns |= {f"significant, {name}": mask for name, mask in significant_voxels(result, session).items()}
    names = {"region": session.series.metadata["Regions"]}
    return pd.DataFrame(names | {name: values[:, 0] for name, values in columns.items()})


def _traces_weights(result: Outcomes, session: Session) -> pd.DataFrame:
    times_s, weights = result.weights_over_time
    rows = pd.MultiIndex.from_product([times_s, result.classes], names=["time_s", "trial_type"])
    table = pd.DataFrame(weights.reshape(len(rows), -1), rows, session.series.metadata["Regions"])
    return table.reset_index(allow_duplicates=True)


def _write_maps(result: Outcomes, session: Session, folder: Path) -> None:
    times_s, over_time = result.weights_over_time
    grid = session.series.grid
    timed_names = [f"{name}, {time_s:g} s" for time_s in times_s for name in result.classes]
    stacks: dict[str, tuple[Any, str, list[str]]] = {
        "anatomy": (grid.to_stored(session.anatomy), "power", ["mean"]),
        "t": ([test.t for test in result.t_maps.values()], "t", list(result.t_maps)),
        "weights": (result.weights, "weight", result.classes),
        "weights_over_time": (over_time, "weight", timed_names),
        "searchlight": (result.searchlight, "accuracy", ["searchlight"]),
        "searchlight_error": (result.searchlight_error, ERROR_LABEL, ["searchlight"]),
        "searchlight_q": (result.searchlight_q, "q", ["searchlight"]),
    }
    for name, (maps, statistic, names) in stacks.items():
        if maps is not None:
            stack = np.reshape(maps, (-1, *grid.as_stored.shape))
            write_maps(
                folder / f"{name}.nii.gz", stack, statistic, names, grid.as_stored, session.series.simulated
            )


def write_tables(result: Outcomes, session: Session, folder: Path) -> None:
    """Every table, and for images the maps."""
    for name, table in _tables(result, session).items():
        write_table(folder / f"{name}.csv", table)
    if session.spatial:
        _write_maps(result, session, folder)
