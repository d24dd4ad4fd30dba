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
    """The group results that `analyze` gives.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import varsfusi
        >>> rng = np.random.default_rng(0)
        >>> events = pd.DataFrame({"onset": range(10, 110, 20), "duration": 5, "trial_type": "light"})
        >>> for subject in ("01", "02", "03"):
        ...     images = rng.normal(100, 1, (120, 8, 8))
        ...     for onset in events["onset"]:
        ...         images[onset : onset + 5, 2, 3] += 10  # one voxel responds by 10%
        ...     series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        ...     _ = varsfusi.place(series, "mice", subject=subject, task="light", events=events)
        >>> pipeline = {"registration": {"kind": "none"}, "glm": {"response": "boxcar"}}
        >>> result = varsfusi.analyze("mice", "mice_results", pipeline=pipeline, report=False)
        >>> list(result.maps)
        [('light', 'fixed'), ('light', 'onesample')]
        >>> np.argwhere(result.contrast("light", "fixed").significant(alpha=0.001)).tolist()
        [[2, 3]]
    """

    folder: Path
    """The output folder, which also has the results of each run."""
    maps: dict[tuple[str, str], StatMap]
    """A `StatMap` for each pair of a contrast and a test (`fixed`, `onesample`, `twosample` or `paired`)."""
    regions: pd.DataFrame
    """A row per contrast, test and region with significant voxels."""
    courses: pd.DataFrame
    """Each region's change in percent, by contrast, test and `time_s` from the event."""
    responses: pd.DataFrame
    """The `amplitude`, `time_to_peak_s` and `width_s` of each of those courses."""
    problems: dict[str, str]
    """Why a run, or the comparison, failed, by its name."""
    warnings: list[str]
    """What deserves a look, as sentences."""
    alpha: float = 0.05
    """The pipeline's level of significance."""

    @classmethod
    def of(
        cls,
        folder: Path,
        findings: list[Finding],
        runs: list[Run],
        problems: dict[str, str],
        warnings: list[str],
    ) -> "StudyResult":
        """Gather the result at the end of `analyze`.

        :meta private:
        """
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
        """The path of report.html, which is there unless `analyze` was asked for no report."""
        return self.folder / "report.html"

    def contrast(self, name: str | None = None, test: str | None = None) -> StatMap:
        """Get one of the `maps`.

        Args:
            name: The contrast. By default the first.
            test: `fixed`, `onesample`, `twosample` or `paired`. By default the test over subjects, if there is one.

        Returns:
            The map of t. Its p has had the pipeline's correction.
        """
        titles = list(dict.fromkeys(title for title, _ in self.maps))
        choose("contrast", name := name or titles[0], *titles)
        tests = [its_test for title, its_test in self.maps if title == name]
        choose("test", test := test or tests[-1], *tests)
        return self.maps[name, test]

    def plot(
        self, name: str | None = None, test: str | None = None, threshold: float | None = None
    ) -> Figure:
        """Draw one map's significant voxels over the template.

        Args:
            name: The contrast. By default the first.
            test: `fixed`, `onesample`, `twosample` or `paired`. By default the test over subjects, if there is one.
            threshold: Draw the voxels where the size of t is above this instead.

        Returns:
            A matplotlib figure.
        """
        stat_map = self.contrast(name, test)
        return stat_map.plot(threshold, self.alpha, stat_map.correction)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Copy all results. `analyze` has written them to its own folder already.

        Args:
            folder: A folder that does not exist yet.

        Returns:
            The folder.
        """
        folder = Path(folder).expanduser()
        if folder.resolve() != self.folder.resolve():
            if folder.exists() or self.folder.resolve() in folder.resolve().parents:
                raise InputError("already exists, or lies within the results", "Choose a new folder.", folder)
            copy_folder(self.folder, folder)
        return folder
