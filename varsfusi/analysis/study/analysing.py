"""`varsfusi analyze`: from a study's runs to its group results."""

import logging
import os
import warnings
from pathlib import Path

import numpy as np

from varsfusi.analysis.pipeline import Pipeline, PipelineLike, write_pipeline
from varsfusi.analysis.run.terms import check_contrasts, term_names
from varsfusi.analysis.study import comparisons
from varsfusi.analysis.study.group_files import Finding, write_group
from varsfusi.analysis.study.regions import accepted_durations_s, common_lags_s
from varsfusi.analysis.study.run_tables import write_quality_tables, write_shared_tables
from varsfusi.analysis.study.runs import analyse_run, late_events_of
from varsfusi.analysis.study.shared_sections import StudySections
from varsfusi.analysis.study.space import Space
from varsfusi.analysis.study.steps import StudySteps, with_overrides
from varsfusi.analysis.study.study_page import study_page
from varsfusi.analysis.study.study_result import StudyResult
from varsfusi.errors import InputError, blame
from varsfusi.io.events import read_events
from varsfusi.reporting.page import remove_page

logger = logging.getLogger(__name__)


class Study(StudySteps):
    def __init__(self, root: Path, output: Path, pipeline: Pipeline, jobs: int = 2) -> None:
        super().__init__(root, output, pipeline, jobs)
        if not pipeline.glm.regressors:
            self._keep_runs_with_events()
        self.terms = self._term_names()
        check_contrasts(pipeline.glm, self.terms)

    def _keep_runs_with_events(self) -> None:
        self.warnings += [
            f"{run.name} has no events, and is left out." for run in self.runs if not run.events_path
        ]
        self.runs = [run for run in self.runs if run.events_path]
        if not self.runs:
            remedy = "For resting data, use `varsfusi connectivity` or `varsfusi networks`."
            raise InputError("has no run with an _events.tsv", remedy, self.root)

    def _term_names(self) -> list[str]:
        """The terms of all runs. A run whose events are damaged fails later, by itself, unless all of them are."""
        settings = self.pipeline.glm
        failures = []
        names = set(settings.regressors)
        for path in {run.events_path for run in self.runs if run.events_path}:
            try:
                with blame(path), warnings.catch_warnings(action="ignore"):
                    names |= set(term_names(read_events(path), settings.modulators, settings.regressors))
            except InputError as error:
                failures.append(error)
        if failures and not names:
            raise failures[0]
        return sorted(names)

    def _fit_runs(self) -> None:
        self._each_run(lambda run: "done" if analyse_run(run, self.pipeline, self.terms) else "unchanged")

    def _place_runs(self) -> list[tuple[int, Space]]:
        places = self._spaces()
        homes = {name: space for _, space in places for name in space.placed}
        self._each_run(lambda run: homes[run.name].add(run))
        self.warnings += late_events_of(self.runs)
        self.warnings += dict.fromkeys(doubt for _, space in places for doubt in space.doubts())
        self.warnings += [f"{run.name}: {text}" for run in self.runs for text in run.summary()["warnings"]]
        return places

    def _usual_duration_s(self, conditions: tuple[str, ...]) -> float | None:
        durations_s = accepted_durations_s(self.runs, conditions) or accepted_durations_s(self.runs)
        return float(np.median(durations_s)) if durations_s else None

    def _test_groups(self, places: list[tuple[int, Space]]) -> list[Finding]:
        lags_s = common_lags_s(self.runs, self.pipeline.runs)
        self._note_unlisted_subjects()
        records = [
            record
            for number, space in places
            for record in comparisons.list_records(self.runs, space, number, lags_s, self.participants)
        ]
        results = self._test_records(records, self.pipeline.group)
        return [
            Finding(result, space, lags_s, self._usual_duration_s(result.conditions))
            for result, space in results
        ]

    def _write(self, findings: list[Finding], spaces: list[Space]) -> None:
        remove_page(self.output / "report.html")
        write_pipeline(self.output / "parameters.yaml", self.pipeline)
        write_group(self.output, findings, self.runs, spaces)
        write_quality_tables(self.output, self.runs)
        write_shared_tables(self.output, self.runs, spaces, self.problems)

    def _write_report(self, findings: list[Finding], spaces: list[Space]) -> None:
        sections = StudySections(self.output, self.pipeline, self.runs, spaces)
        study_page(sections, findings, self.problems, self.warnings).write(self.output / "report.html")

    def analyse(self, overwrite: bool = False, report: bool = True) -> StudyResult:
        """Write everything. Afterwards `problems` has what failed, and `warnings` what deserves a look."""
        with self._writing("analyze", overwrite):
            self._fit_runs()
            places = self._place_runs()
            logger.info("Group statistics and report" if report else "Group statistics")
            findings = self._test_groups(places)
            spaces = [space for _, space in places]
            self._write(findings, spaces)
            if report:
                self._write_report(findings, spaces)
        return StudyResult.of(self.output, findings, self.runs, self.problems, self.warnings)


def analyze(
    study: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    pipeline: PipelineLike | None = None,
    atlas: str | os.PathLike[str] | None = None,
    image_period_s: float | None = None,
    jobs: int = 2,
    report: bool = True,
    overwrite: bool = False,
) -> StudyResult:
    """Analyse a fUSI-BIDS study: quality control, each run's maps, regions and group tests.

    Called again, it redoes only what has changed. A run that fails is left out with a warning, and named in the
    result's `problems`.

    Args:
        study: The study's folder, as `place` and `batch` fill it.
        output: The folder for each run's and the group's results, and report.html.
        pipeline: Settings such as `{"glm": {"smoothing_mm": 0.1}}`, their file, or the name of a template:
            `default`, `ofusa` or `aligned`, which is for runs that need no registration.
        atlas: The path of a label image. By default the pipeline's or the study's, or else 16 tiles.
        image_period_s: The time from one image to the next. It wins over the files' timing.
        jobs: The number of runs that are worked on at a time. Each is held in memory.
        report: Draw report.html and its figures. The tables and maps are written either way.
        overwrite: Write into a folder that another program has filled.

    Returns:
        The group's maps and tables.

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
        ...     _ = varsfusi.place(series, "study", subject=subject, task="light", events=events)
        >>> pipeline = {"registration": {"kind": "none"}, "glm": {"response": "boxcar"}}
        >>> result = varsfusi.analyze("study", "results", pipeline=pipeline, report=False)
        >>> print(f"{result.contrast().effect[2, 3]:.0f}%")
        10%
    """
    settings = with_overrides(pipeline, atlas, image_period_s)
    analysis = Study(Path(study).expanduser(), Path(output).expanduser(), settings, jobs)
    result = analysis.analyse(overwrite, report)
    analysis.warn()
    return result
