"""The tables, maps and page of a decoding."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from varsfusi.decoding.figures import accuracy_figure, matrix_figure
from varsfusi.decoding.session import Session
from varsfusi.io.atomic import staged_results
from varsfusi.io.formats.nifti import write_nifti
from varsfusi.io.tables import write_table
from varsfusi.reporting.maps import course_figure, map_figure
from varsfusi.reporting.page import Page
from varsfusi.signals.statistics import corrected

if TYPE_CHECKING:
    from varsfusi.decoding.result import DecodingResult

logger = logging.getLogger(__name__)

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


def _tables(result: "DecodingResult", session: Session) -> dict[str, pd.DataFrame]:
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
    tables["learning_curve"], tables["event_related"] = result.learning_curve, result.event_related
    tables["generalisation"] = result.generalisation.reset_index(names="train_time_s", allow_duplicates=True)
    if not session.spatial:
        return tables | {"regions": _by_region(result, session)}
    logger.info("Searchlight, resolution and deciles")
    rows = [
        ("t.nii.gz", index, name, mask.sum())
        for index, (name, mask) in enumerate(_significant(result, session).items())
    ]
    rows += [("weights.nii.gz", index, f"weight {name}", None) for index, name in enumerate(result.classes)]
    tables["maps"] = pd.DataFrame(rows, columns=["file", "index", "map", "significant_voxels"])
    return tables | {"resolution": result.by_resolution, "deciles": result.by_decile}


def _significant(result: "DecodingResult", session: Session) -> dict[str, np.ndarray]:
    settings = session.settings
    return {
        name: corrected(test.p, settings.correction) < settings.alpha for name, test in result.t_maps.items()
    }


def _by_region(result: "DecodingResult", session: Session) -> pd.DataFrame:
    columns = {f"t, {name}": test.t for name, test in result.t_maps.items()}
    columns |= {
        f"weight {name}": weights for name, weights in zip(result.classes, result.weights, strict=True)
    }
    columns |= {f"significant, {name}": mask for name, mask in _significant(result, session).items()}
    names = {"region": session.series.metadata["Regions"]}
    return pd.DataFrame(names | {name: values[:, 0] for name, values in columns.items()})


def _write_maps(result: "DecodingResult", session: Session, folder: Path) -> None:
    stacks = {"t": np.stack([test.t for test in result.t_maps.values()]), "weights": result.weights}
    if result.searchlight is not None:
        stacks["searchlight"] = result.searchlight[None]
    for name, maps in stacks.items():
        write_nifti(
            folder / f"{name}.nii.gz",
            maps,
            maps.shape,
            session.series.grid.as_stored.affine,
            None,
            len(maps) > 1,
        )


def _add_accuracy(page: Page, result: "DecodingResult", session: Session) -> None:
    page.section("Accuracy")
    for warning in result.warnings:
        page.warning(warning)
    page.facts(result.summary)
    for note in session.notes:
        page.text(note)
    page.figure(
        result.plot(), f"Accuracy of {'cumulative' if session.settings.cumulative else 'sliding'} windows."
    )
    page.figure(
        matrix_figure(result.confusion, "predicted", "true", "trials", counts=True),
        f"Confusion in the window that ends at {result.summary['time_s']:g} s.",
    )
    page.section("Training")
    page.figure(
        accuracy_figure(result.learning_curve, result.summary, "training_trials", "training trials"),
        "Learning curve.",
    )
    page.figure(
        matrix_figure(result.generalisation, "test time, s", "training time, s", "accuracy"),
        "Single images, trained at one time and tested at every other, on other trials.",
    )


def _add_maps(page: Page, result: "DecodingResult", session: Session) -> None:
    settings, upright = session.settings, session.series.grid.from_stored
    significant = _significant(result, session)
    shown = {
        name: upright(np.where(significant[name], test.t, np.nan)) for name, test in result.t_maps.items()
    }
    page.figure(
        map_figure(session.anatomy, shown, "t"),
        f"Voxels with p < {settings.alpha:g} (correction: {settings.correction}), over the mean image.",
    )
    strongest = {
        f"weight {name}": np.where(np.abs(weights) > np.quantile(np.abs(weights), 0.9), weights, np.nan)
        for name, weights in zip(result.classes, upright(result.weights), strict=True)
    }
    page.figure(map_figure(session.anatomy, strongest, "weight"), "The strongest tenth of the weights.")
    page.section("Where the information is")
    if (accuracy := result.searchlight) is not None:
        best = upright(np.where(accuracy >= np.nanquantile(accuracy, 0.9), accuracy, np.nan))
        page.figure(
            map_figure(session.anatomy, {"searchlight": best}, "accuracy", signed=False),
            f"The best tenth of the searchlights, of radius {settings.searchlight_radius_mm:g} mm.",
        )
    merged = accuracy_figure(
        result.by_resolution, result.summary, "voxels_merged", "voxels merged along an axis", "axis"
    )
    page.figure(merged, "Accuracy by resolution.")
    page.figure(
        accuracy_figure(result.by_decile, result.summary, "decile", "decile of mean power"),
        "Accuracy by vessel decile.",
    )


def _page(result: "DecodingResult", session: Session) -> Page:
    source = session.series.path
    page = Page(f"Decoding {source.name if source else ''}", session.series.simulated)
    _add_accuracy(page, result, session)
    page.section("Responses")
    page.figure(
        course_figure(result.event_related, session.unit),
        "Event-related averages with their standard errors. Preferring voxels are chosen on other trials.",
    )
    if session.spatial:
        _add_maps(page, result, session)
    else:
        page.table(_by_region(result, session))
    page.section("Settings")
    page.facts(asdict(session.settings))
    return page


def write_report(result: "DecodingResult", session: Session, folder: Path) -> None:
    """Replace the folder's earlier results."""
    with staged_results(folder, OUTPUTS) as staging:
        for name, table in _tables(result, session).items():
            write_table(staging / f"{name}.csv", table)
        if session.spatial:
            _write_maps(result, session, staging)
        _page(result, session).write(staging / "report.html")
