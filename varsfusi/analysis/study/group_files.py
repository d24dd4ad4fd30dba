"""The `group` folder of an analysis: each result's maps, the region tables, and the index that finds them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.analysis.study.groups import Result
from varsfusi.analysis.study.regions import active_regions
from varsfusi.analysis.study.runs import Run
from varsfusi.analysis.study.space import Space
from varsfusi.io.arrays import write_arrays
from varsfusi.io.atomic import relative_path, staged_results, write_json
from varsfusi.io.bids import file_labels
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.tables import write_table

FORMAT_VERSION = 1


@dataclass
class Finding:
    """A group's result, seen by region."""

    result: Result
    space: Space
    lags_s: np.ndarray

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

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the contrast and the test as its first columns."""
        return table.assign(**self.about)[[*self.about, *table]]


def course_unit(runs: list[Run]) -> str:
    return f"change, {runs[0].summary()['unit']}"


def any_simulated(runs: list[Run]) -> bool:
    return any(run.summary()["simulated"] for run in runs)


def _write_maps(folder: Path, output: Path, findings: list[Finding]) -> list[dict[str, str]]:
    """Returns each finding's entry in the index."""
    labels, entries = file_labels(list(dict.fromkeys(own.result.title for own in findings))), []
    for finding in findings:
        result = finding.result
        base = f"contrast-{labels[result.title]}_desc-{result.test}"
        for name, values in {"t": result.t, "p": np.nan_to_num(result.p, nan=1), **result.maps}.items():
            path = folder / f"{base}_stat-{name}_statmap.nii.gz"
            write_map(path, np.nan_to_num(values), finding.space.grid)
        entries.append(finding.about | {"base": base, "correction": result.correction})
        entries[-1]["template"] = relative_path(finding.space.folder, output)
    return entries


def _write_tables(folder: Path, findings: list[Finding]) -> None:
    write_table(folder / "regions.csv", pd.concat(own.named(own.regions) for own in findings))
    courses = pd.concat(own.named(own.courses) for own in findings)
    write_table(folder / "region_courses.csv", courses)
    exact = courses[["contrast", "test", "region", "time_s", "mean", "sem"]]
    write_arrays(
        folder / "region_courses.npz", **{name: np.array(own.tolist()) for name, own in exact.items()}
    )


def write_group(output: Path, findings: list[Finding], runs: list[Run], spaces: list[Space]) -> None:
    """Replace the folder's earlier results."""
    space, homes = spaces[0], {name: own.folder for own in spaces for name in own.placed}
    with staged_results(output / "group", ["contrast-*_statmap.nii.gz"]) as folder:
        _write_tables(folder, findings)
        index = {
            "format_version": FORMAT_VERSION,
            "simulated": any_simulated(runs),
            "unit": course_unit(runs),
            "image_period_s": space.pipeline.runs.image_period_s,
            "results": _write_maps(folder, output, findings),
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
