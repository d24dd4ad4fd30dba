"""What `analyze` gives."""

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis.stat_map import StatMap
from varsfusi.analysis.study.group_files import Finding, any_simulated
from varsfusi.analysis.study.runs import Run
from varsfusi.errors import InputError, choose
from varsfusi.io.atomic import copy_folder


def _stat_map(finding: Finding, simulated: bool) -> StatMap:
    result = finding.result
    grid = finding.space.grid
    arrays = {name: grid.to_stored(values) for name, values in result.maps.items()}
    return StatMap(
        result.title,
        "t",
        grid.to_stored(result.t),
        grid.to_stored(result.p),
        grid.to_stored(finding.space.template.values),
        grid.as_stored,
        arrays.get("effect"),
        arrays.get("variance"),
        result.correction,
        simulated,
        result.freedom,
    )


@dataclass(repr=False, eq=False)
class StudyResult:
    """A study's group results. Its `folder` also has those of each run."""

    folder: Path
    maps: dict[tuple[str, str], StatMap]
    """By contrast and test: `fixed`, `onesample`, `twosample` or `paired`."""
    regions: pd.DataFrame
    """A row per contrast, test and region with significant voxels."""
    courses: pd.DataFrame
    """Each region's change in percent, by contrast, test and `time_s` from the event."""
    responses: pd.DataFrame
    """The `amplitude`, `time_to_peak_s` and `width_s` of each of those courses."""
    problems: dict[str, str]
    """Why a run, or the comparison, failed."""
    warnings: list[str]
    alpha: float = 0.05

    @classmethod
    def of(
        cls,
        folder: Path,
        findings: list[Finding],
        runs: list[Run],
        problems: dict[str, str],
        warnings: list[str],
    ) -> "StudyResult":
        simulated = any_simulated(runs)
        maps = {
            (finding.result.title, finding.result.test): _stat_map(finding, simulated) for finding in findings
        }
        regions = pd.concat([finding.named(finding.regions) for finding in findings], ignore_index=True)
        courses = pd.concat([finding.named(finding.courses) for finding in findings], ignore_index=True)
        responses = pd.concat([finding.named(finding.responses) for finding in findings], ignore_index=True)
        return cls(
            folder,
            maps,
            regions,
            courses,
            responses,
            problems,
            warnings,
            findings[0].space.pipeline.group.alpha,
        )

    def __repr__(self) -> str:
        return f"<StudyResult {self.folder}: {len(self.maps)} maps, {len(self.problems)} problems>"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    def contrast(self, name: str | None = None, test: str | None = None) -> StatMap:
        """One map. By default the first contrast, by the test over subjects if there is one."""
        titles = list(dict.fromkeys(title for title, _ in self.maps))
        choose("contrast", name := name or titles[0], *titles)
        tests = [its_test for title, its_test in self.maps if title == name]
        choose("test", test := test or tests[-1], *tests)
        return self.maps[name, test]

    def plot(
        self, name: str | None = None, test: str | None = None, threshold: float | None = None
    ) -> Figure:
        """That map's significant voxels, or those beyond `threshold`, over the template."""
        stat_map = self.contrast(name, test)
        return stat_map.plot(threshold, self.alpha, stat_map.correction)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Copy all results to a new folder. `analyze` has written them to its own already."""
        folder = Path(folder).expanduser()
        if folder.resolve() != self.folder.resolve():
            if folder.exists() or self.folder.resolve() in folder.resolve().parents:
                raise InputError("already exists, or lies within the results", "Choose a new folder.", folder)
            copy_folder(self.folder, folder)
        return folder
