"""The `group` folder of an analysis: each result's maps, the region tables, and the index that finds them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi.analysis.study.comparisons import run_course
from varsfusi.analysis.study.groups import Result
from varsfusi.analysis.study.regions import active_regions, response_table
from varsfusi.analysis.study.runs import Run
from varsfusi.analysis.study.space import Space
from varsfusi.io.arrays import write_arrays
from varsfusi.io.atomic import relative_path, staged_results, write_json
from varsfusi.io.bids import file_labels
from varsfusi.io.map_stacks import write_test_maps
from varsfusi.io.tables import write_table

FORMAT_VERSION = 1


@dataclass(eq=False)
class Finding:
    """A group's result, seen by region."""

    result: Result
    space: Space
    lags_s: np.ndarray
    duration_s: float | None = None
    """How long the contrast's usual event lasts."""

    @property
    def about(self) -> dict[str, str]:
        return {"contrast": self.result.title, "test": self.result.test}

    @property
    def significant(self) -> np.ndarray:
        return self.result.p < self.space.pipeline.group.alpha

    @cached_property
    def regions(self) -> pd.DataFrame:
        space = self.space
        return active_regions(self.result.t, self.significant, space.labels, space.atlas.names)

    @cached_property
    def courses(self) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([self.space.atlas.names, self.lags_s], names=["region", "time_s"])
        table = pd.DataFrame({name: values.ravel() for name, values in self.result.courses.items()}, index)
        return table.reset_index().dropna(subset="mean")

    @cached_property
    def responses(self) -> pd.DataFrame:
        return response_table(self.space.atlas.names, self.lags_s, self.result.courses["mean"])

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the contrast and the test as its first columns."""
        return table.assign(**self.about)[[*self.about, *table]]


def course_unit(runs: list[Run]) -> str:
    return f"change, {runs[0].summary()['unit']}"


def any_simulated(runs: list[Run]) -> bool:
    return any(run.summary()["simulated"] for run in runs)


def _write_maps(folder: Path, output: Path, findings: list[Finding], simulated: bool) -> list[dict[str, Any]]:
    """Returns each finding's entry in the index."""
    labels = file_labels(list(dict.fromkeys(finding.result.title for finding in findings)))
    entries = []
    for finding in findings:
        result = finding.result
        base = f"contrast-{labels[result.title]}_desc-{result.test}"
        maps = {"t": result.t, "p": np.nan_to_num(result.p, nan=1), **result.maps}
        finite = {name: np.nan_to_num(values) for name, values in maps.items()}
        write_test_maps(folder / base, finite, result.title, finding.space.grid, simulated, result.freedom)
        entries.append(
            finding.about | {"base": base, "correction": result.correction, "duration_s": finding.duration_s}
        )
        entries[-1]["template"] = relative_path(finding.space.folder, output)
    return entries


def _write_tables(folder: Path, findings: list[Finding]) -> None:
    write_table(folder / "regions.csv", pd.concat(finding.named(finding.regions) for finding in findings))
    write_table(
        folder / "region_responses.csv", pd.concat(finding.named(finding.responses) for finding in findings)
    )
    courses = pd.concat(finding.named(finding.courses) for finding in findings)
    write_table(folder / "region_courses.csv", courses)
    exact = courses[["contrast", "test", "region", "time_s", "mean", "sem"]]
    write_arrays(
        folder / "region_courses.npz", **{name: np.array(column.tolist()) for name, column in exact.items()}
    )


def _run_responses(runs: list[Run], regions: list[str], lags_s: np.ndarray) -> pd.DataFrame:
    tables = [
        response_table(regions, lags_s, run_course(run, name, regions, lags_s)[0]).assign(
            run=run.name, contrast=name
        )
        for run in runs
        for name in run.summary()["contrasts"]
    ]
    return pd.concat(tables).set_index(["run", "contrast"]).reset_index()


def write_group(output: Path, findings: list[Finding], runs: list[Run], spaces: list[Space]) -> None:
    """Replace the folder's earlier results."""
    space = spaces[0]
    homes = {name: place.folder for place in spaces for name in place.placed}
    with staged_results(output / "group", ["contrast-*_statmap.nii.gz", "contrast-*_statmap.json"]) as folder:
        _write_tables(folder, findings)
        write_table(folder / "run_responses.csv", _run_responses(runs, space.atlas.names, findings[0].lags_s))
        index = {
            "format_version": FORMAT_VERSION,
            "simulated": any_simulated(runs),
            "unit": course_unit(runs),
            "image_period_s": space.pipeline.runs.image_period_s,
            "alpha": space.pipeline.group.alpha,
            "results": _write_maps(folder, output, findings, any_simulated(runs)),
            "runs": {
                run.name: {
                    "source": relative_path(run.source, output),
                    "folder": relative_path(run.folder, output),
                    "template": relative_path(homes[run.name], output),
                }
                for run in runs
            },
            "regions": space.atlas.names,
        }
        write_json(folder / "results.json", index)
