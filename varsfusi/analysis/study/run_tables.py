"""The tables of a study's runs: their trials, quality, motion and registration, and what failed."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi.analysis.study.runs import Run
from varsfusi.analysis.study.space import Space
from varsfusi.analysis.study.template import Placement
from varsfusi.io.lengths import assumed_pixel_mm, with_true_units
from varsfusi.io.tables import write_table

INDICES = {
    "snr": "SNR",
    "cnr": "CNR",
    "d_prime": "d'",
    "inverse_noise": "1 / noise",
    "inverse_trial_deviation": "1 / trial deviation",
}
TRIAL_HEADERS = {
    "run": "Run",
    "trial": "Trial",
    "onset": "Onset, s",
    "trial_type": "Type",
    "accepted": "Accepted",
    "reason": "Reason",
    "burst_share": "Share that burst",
    "tsnr": "tSNR",
    "cnr": "CNR",
    "common_mode": "Common mode",
}


def trials_table(runs: list[Run]) -> pd.DataFrame:
    rows = [{"run": run.name, **trial} for run in runs for trial in run.summary()["trials"]]
    return pd.DataFrame(rows, columns=None if rows else list(TRIAL_HEADERS))


def runs_table(runs: list[Run]) -> pd.DataFrame:
    rows = []
    for run in runs:
        summary = run.summary()
        row: dict[str, Any] = {"run": run.name, "trials": len(summary["trials"])}
        row["accepted"] = sum(trial["accepted"] for trial in summary["trials"])
        row |= {key: summary[key] for key in ("images", "images_used", "components_removed", "median_rho")}
        shape = summary.get("shape") or {"peak_s": np.nan, "fit": np.nan}
        row |= {"peak_s": shape["peak_s"], "shape_fit_percent": np.round(100 * shape["fit"])}
        rows.append(
            row
            | {
                f"{key}_{stage}": indices[key]
                for key in INDICES
                for stage, indices in summary["indices"].items()
            }
        )
    return pd.DataFrame(rows)


def motion_table(runs: list[Run]) -> pd.DataFrame:
    """Empty if no motion was measured."""
    rows = [
        with_true_units(pd.DataFrame([{"run": run.name, **summary["motion"]}]), summary["assumed_pixel_mm"])
        for run in runs
        if "motion" in (summary := run.summary())
    ]
    return pd.concat(rows, ignore_index=True) if rows else pd.DataFrame()


def _registration_row(name: str, placement: Placement) -> dict[str, object]:
    """`rotation_deg` is the whole turn, with the sign of its largest part. In a plane, positive is clockwise."""
    axes = ("depth", "elevation", "lateral")
    rotation = np.array(placement.transform.rotation_deg)
    return {
        "image": name,
        "transform": placement.origin,
        "similarity": placement.similarity,
        **{f"{axis}_mm": shift for axis, shift in zip(axes, placement.transform.shift_mm, strict=True)},
        "rotation_deg": np.linalg.norm(rotation) * np.sign(rotation[np.abs(rotation).argmax()]),
        **{f"rotation_about_{axis}_deg": turn for axis, turn in zip(axes, rotation, strict=True)},
    }


def registration_table(spaces: list[Space], output: Path) -> pd.DataFrame:
    tables = []
    for space in spaces:
        table = pd.DataFrame([_registration_row(*placed) for placed in space.placements.items()])
        table["template"] = space.folder.relative_to(output).as_posix()
        tables.append(with_true_units(table, assumed_pixel_mm(space.template.pixel_size_mm)))
    return pd.concat(tables, ignore_index=True).sort_values("image").round(3)


def write_quality_tables(output: Path, runs: list[Run]) -> None:
    """Write quality.csv and runs.csv, for runs that were fitted to their events."""
    write_table(output / "quality.csv", trials_table(runs))
    write_table(output / "runs.csv", runs_table(runs))


def write_shared_tables(output: Path, runs: list[Run], spaces: list[Space], problems: dict[str, str]) -> None:
    """Those that every analysis of a study has."""
    write_table(
        output / "problems.csv", pd.DataFrame({"what": list(problems), "cause": list(problems.values())})
    )
    write_table(output / "registration.csv", registration_table(spaces, output))
    if len(motion := motion_table(runs)):
        write_table(output / "motion.csv", motion)
