"""Run a session's analyses, and write their tables, maps and one page."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.decoding import analyses
from varsfusi.decoding.directions import NAMES
from varsfusi.decoding.searchlight import searchlight
from varsfusi.decoding.session import Session
from varsfusi.io.atomic import staged_results
from varsfusi.io.formats.nifti import write_nifti
from varsfusi.io.tables import write_table
from varsfusi.reporting.figures import panels
from varsfusi.reporting.maps import course_figure, map_figure, show_matrix
from varsfusi.reporting.page import Page
from varsfusi.signals.statistics import corrected
from varsfusi.signals.transform import Image

_TABLES = (
    "summary",
    "predictions",
    "confusion",
    "accuracy_over_time",
    "permutations",
    "learning_curve",
    "generalisation",
    "resolution",
    "deciles",
    "event_related",
    "maps",
    "regions",
)
OUTPUTS = (
    "report.html",
    *(f"{name}.csv" for name in _TABLES),
    "weights.nii.gz",
    "t.nii.gz",
    "searchlight.nii.gz",
)


class _Report:
    def __init__(self, session: Session, folder: Path) -> None:
        self.session, self.folder = session, folder
        source = session.series.path
        self.page = Page(f"Decoding {source.name if source else ''}", session.series.simulated)
        self.warnings: list[str] = []
        (self.predicted,) = session.validator.predictions(session.window())
        self.score = analyses.score(session, self.predicted)

    def _keep(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        write_table(self.folder / f"{name}.csv", table)
        return table

    def _keep_matrix(self, name: str, matrix: pd.DataFrame, rows: str) -> pd.DataFrame:
        self._keep(name, matrix.reset_index(names=rows, allow_duplicates=True))
        return matrix

    def _keep_maps(self, name: str, maps: np.ndarray) -> None:
        write_nifti(
            self.folder / f"{name}.nii.gz", maps, maps.shape, self.session.series.grid, None, len(maps) > 1
        )

    def _curve(self, table: pd.DataFrame, x: str, label: str, caption: str, by: str | None = None) -> None:
        figure, axes = panels(1, 1, (6, 3))
        plot = axes[0, 0]
        plot.axhspan(
            self.score["chance_low"], self.score["chance_high"], color="0.88", label="binomial chance"
        )
        for name, own in table.groupby(by, sort=False) if by else [("accuracy", table)]:
            plot.plot(own[x], own["accuracy"], "o-", markersize=3, label=name)
        plot.set(xlabel=label, ylabel="accuracy", ylim=(0, 1.02))
        if x == "time_s":
            plot.axvline(0, color="k", linewidth=0.8)
            if "permutation_high" in self.score:
                band = self.score["permutation_low"], self.score["permutation_high"]
                plot.hlines(band, table[x].min(), table[x].max(), "0.4", "dashed", label="shuffled labels")
        figure.legend(loc="outside right center", frameon=False, fontsize=8)
        self.page.figure(figure, caption)

    def accuracy(self) -> pd.DataFrame:
        session, page, settings = self.session, self.page, self.session.settings
        rng, trials = np.random.default_rng(settings.seed), session.trials
        if len(null := session.validator.shuffled_accuracies(session.window(), settings.permutations, rng)):
            self._keep("permutations", pd.DataFrame({"accuracy": null}))
            low, high = np.quantile(null, [settings.alpha / 2, 1 - settings.alpha / 2])
            p = (1 + np.sum(null >= self.score["accuracy"] - 1e-9)) / (1 + len(null))
            self.score |= {"shuffled": null.mean(), "permutation_low": low, "permutation_high": high, "p": p}
        times = self._keep("accuracy_over_time", analyses.over_time(session))
        before = times[times["time_s"] <= 0]["accuracy"]
        if before.mean() > self.score["chance_high"]:
            self.warnings.append(
                "Windows before the event decode above chance. The trials' order or a drift gives the class away, "
                "or the onsets are late; the accuracy after the event may owe to the same cause."
            )
        about = {"decoder": session.validator.decoder, "trials": len(self.predicted)}
        about |= {"folds": len(session.validator.folds), "time_s": trials.ends_s[session.last]}
        summary = (
            about | self.score | {"pre_cue_accuracy": before.iloc[-1], "simulated": session.series.simulated}
        )
        page.section("Accuracy")
        for warning in self.warnings:
            page.warning(warning)
        page.facts(summary)
        for note in session.notes:
            page.text(note)
        kind = "cumulative" if settings.cumulative else "sliding"
        self._curve(times, "time_s", "end of the window, s from the event", f"Accuracy of {kind} windows.")
        matrix = self._keep_matrix("confusion", analyses.confusion(session, self.predicted), "true")
        figure, axes = panels(1, 1, (4.2, 3.6))
        show_matrix(axes[0, 0], matrix, "predicted", "true", "trials", counts=True)
        page.figure(figure, f"Confusion in the window that ends at {about['time_s']:g} s.")
        names = [(NAMES | session.names)[code] for code in self.predicted]
        self._keep("predictions", trials.events[["onset", "trial_type"]].assign(predicted=names))
        return self._keep("summary", pd.DataFrame([summary]))

    def training(self) -> None:
        self.page.section("Training")
        curve = self._keep("learning_curve", analyses.learning_curve(self.session))
        self._curve(curve, "training_trials", "training trials", "Learning curve.")
        matrix = self._keep_matrix("generalisation", analyses.generalisation(self.session), "train_time_s")
        figure, axes = panels(1, 1, (4.8, 4.0))
        show_matrix(axes[0, 0], matrix, "test time, s", "training time, s", "accuracy")
        self.page.figure(
            figure, "Single images, trained at one time and tested at every other, on other trials."
        )

    def responses(self) -> None:
        session, settings = self.session, self.session.settings
        self.page.section("Responses")
        table = self._keep("event_related", analyses.event_related(session))
        self.page.figure(
            course_figure(table, session.unit),
            "Event-related averages with their standard errors. Preferring voxels are chosen on other trials.",
        )
        tests, weights = analyses.t_maps(session), session.validator.weights(session.window())
        found = {
            name: corrected(test.p, settings.correction) < settings.alpha for name, test in tests.items()
        }
        named = {f"weight {name}": own for name, own in zip(session.names.values(), weights, strict=True)}
        if not session.spatial:
            columns = {f"t, {name}": test.t for name, test in tests.items()} | named
            columns |= {f"significant, {name}": own for name, own in found.items()}
            regions = {"region": session.series.metadata["Regions"]}
            self.page.table(
                self._keep("regions", pd.DataFrame(regions | {k: v[:, 0] for k, v in columns.items()}))
            )
            return
        self._keep_maps("t", np.stack([test.t for test in tests.values()]))
        self._keep_maps("weights", weights)
        rows = [("t.nii.gz", at, name, own.sum()) for at, (name, own) in enumerate(found.items())]
        rows += [("weights.nii.gz", at, name, None) for at, name in enumerate(named)]
        self._keep("maps", pd.DataFrame(rows, columns=["file", "index", "map", "significant_voxels"]))
        shown = {name: np.where(found[name], test.t, np.nan) for name, test in tests.items()}
        self.page.figure(
            map_figure(session.anatomy, shown, "t"),
            f"Voxels with p < {settings.alpha:g} (correction: {settings.correction}), over the mean image.",
        )
        strongest = {
            k: np.where(np.abs(v) > np.quantile(np.abs(v), 0.9), v, np.nan) for k, v in named.items()
        }
        self.page.figure(
            map_figure(session.anatomy, strongest, "weight"), "The strongest tenth of the weights."
        )

    def places(self) -> None:
        session, validator = self.session, self.session.validator
        self.page.section("Where the information is")
        if radius_mm := session.settings.searchlight_radius_mm:
            radii = radius_mm / Image(session.anatomy, session.series.pixel_size_mm).axis_spacing_mm
            accuracy = searchlight(session.window(), validator.labels, validator.folds, radii, validator.mask)
            self._keep_maps("searchlight", accuracy[None])
            best = np.where(accuracy >= np.nanquantile(accuracy, 0.9), accuracy, np.nan)
            self.page.figure(
                map_figure(session.anatomy, {"searchlight": best}, "accuracy", signed=False),
                f"The best tenth of the searchlights, of radius {radius_mm:g} mm.",
            )
        table = self._keep("resolution", analyses.by_resolution(session))
        self._curve(table, "voxels_merged", "voxels merged along an axis", "Accuracy by resolution.", "axis")
        table = self._keep("deciles", analyses.by_decile(session))
        self._curve(table, "decile", "decile of mean power", "Accuracy by vessel decile.")


def write_report(session: Session, folder: Path) -> tuple[pd.DataFrame, list[str]]:
    """Returns the summary's one row, and warnings."""
    with staged_results(folder, OUTPUTS) as staging:
        print("Accuracy over time, and chance", flush=True)
        report = _Report(session, staging)
        summary = report.accuracy()
        steps = {"Learning curve and generalisation": report.training, "Responses and maps": report.responses}
        if session.spatial:
            steps["Searchlight, resolution and deciles"] = report.places
        for name, step in steps.items():
            print(name, flush=True)
            step()
        report.page.section("Settings")
        report.page.facts(asdict(session.settings))
        report.page.write(staging / "report.html")
    return summary, report.warnings
