"""`varsfusi analyze`: from a study's runs to its group results."""

import logging
import os
import shutil
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from varsfusi import __version__
from varsfusi.analysis.pipeline import Pipeline, PipelineLike, as_pipeline, write_pipeline
from varsfusi.analysis.study import comparisons
from varsfusi.analysis.study.atlas import load_regions
from varsfusi.analysis.study.group_files import Finding, write_group
from varsfusi.analysis.study.places import find_places
from varsfusi.analysis.study.regions import common_lags_s
from varsfusi.analysis.study.report import StudyReport
from varsfusi.analysis.study.result import StudyResult
from varsfusi.analysis.study.runs import Run, analyse_run
from varsfusi.analysis.study.space import Space
from varsfusi.errors import InputError
from varsfusi.io.atomic import write_json
from varsfusi.io.bids import find_runs
from varsfusi.io.open import open_image
from varsfusi.io.text import read_mapping
from varsfusi.signals.transform import read_transform

logger = logging.getLogger(__name__)

_DESCRIPTION = "dataset_description.json"


def _claim(root: Path, output: Path, overwrite: bool) -> None:
    """A folder of earlier results is updated. Any other that holds files needs `overwrite`."""
    if output.resolve() == root.resolve() or output.is_file():
        raise InputError("is the study itself or a file", "Choose another output.", output)
    ours = (output / _DESCRIPTION).exists() and "varsfusi" in str(
        read_mapping(output / _DESCRIPTION).get("GeneratedBy")
    )
    taken = [
        name for name in (_DESCRIPTION, "report.html", "sub-*", "group", "template") if any(output.glob(name))
    ]
    if taken and not ours and not overwrite:
        raise InputError(
            f"holds {taken[0]} from elsewhere", "Pass --overwrite, or choose another output.", output
        )
    made_by = [{"Name": "varsfusi", "Version": __version__}]
    about = {
        "Name": "varsfusi analyze",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": made_by,
    }
    write_json(output / _DESCRIPTION, about)


def _selected(root: Path, output: Path, select: dict[str, str]) -> list[Run]:
    runs = [Run.at(source, root, output) for source in find_runs(root)]
    if not runs:
        raise InputError(
            "holds no runs",
            "They are named sub-X/[ses-Y/]fusi/sub-X_task-T_pwd.nii.gz; see docs/analysis.md.",
            root,
        )
    if not (runs := [run for run in runs if select.items() <= run.entities.items()]):
        raise InputError(f"holds no run with {select}", "Check runs.select.", root)
    names = [run.name for run in runs]
    if twice := [run for run in runs if names.count(run.name) > 1]:
        raise InputError(f"has the same name as {twice[1].source}", "Keep one.", twice[0].source)
    return runs


class Study:
    def __init__(self, root: Path, output: Path, pipeline: Pipeline, jobs: int = 2) -> None:
        """Reads all that the pipeline names, so that a wrong path stops it before any work."""
        self.root, self.output, self.pipeline, self.jobs = root, output, pipeline, jobs
        self.runs = _selected(root, output, pipeline.runs.select)
        self.atlas = load_regions(pipeline.atlas, root)
        if pipeline.atlas.transform:
            read_transform(Path(pipeline.atlas.transform))
        comparing = pipeline.group.test != "one_sample"
        self.participants = comparisons.read_participants(root, pipeline.group.by) if comparing else {}
        self.given: dict[str, Path] = {}
        for start, path in sorted(
            pipeline.registration.transforms.items()
        ):  # a longer, more exact start wins
            if not (names := [run.name for run in self.runs if f"{run.name}_".startswith(f"{start}_")]):
                raise InputError(f"no run's name starts with {start!r}", "Check registration.transforms.")
            read_transform(Path(path))
            self.given |= dict.fromkeys(names, Path(path))
        if pipeline.registration.template:
            open_image(Path(pipeline.registration.template))
        self.problems: dict[str, str] = {}
        self.warnings: list[str] = []

    def _each_run(self, work: Callable[[Run], str | None]) -> None:
        """In parallel. A run that fails is dropped and reported."""

        def attempt(run: Run) -> None:
            try:
                outcome = work(run)
            except Exception as error:  # whatever a damaged file causes must not cost the other runs
                self.problems[run.name] = (
                    str(error) if isinstance(error, InputError) else f"{run.source}: {error!r}"
                )
                outcome = "failed"
            if outcome:
                logger.info(f"run {self.runs.index(run) + 1}/{len(self.runs)}  {run.name}: {outcome}")

        pool = ThreadPoolExecutor(self.jobs)
        try:
            list(pool.map(attempt, self.runs))
        finally:
            pool.shutdown(cancel_futures=True)
        self.runs = [run for run in self.runs if run.name not in self.problems]
        if not self.runs:
            raise InputError("no run could be analysed: " + " ".join(list(self.problems.values())[:3]))

    def _spaces(self) -> list[tuple[int, Space]]:
        """A template for each place, with the place's number. The first is in `template`, and others inside it."""
        pipeline, folder = self.pipeline, self.output / "template"
        compared = None if pipeline.group.test == "one_sample" else pipeline.group.by
        places = find_places(self.runs, compared, pipeline.registration.kind != "none")
        folders = [folder, *(folder / f"place-{at + 1}" for at in range(1, len(places)))]
        for stale in set(folder.glob("place-[0-9]*")) - set(folders):
            shutil.rmtree(stale)
        self.warnings += [
            f"{runs[0].name} lies elsewhere by its affine than runs of the same name, and is pooled as place {number}."
            for number, runs in places
            if number > 1
        ]
        return [
            (number, Space.build(runs, self.given, self.atlas, pipeline, own))
            for (number, runs), own in zip(places, folders, strict=True)
        ]

    def _keep_runs_with_events(self) -> None:
        self.warnings += [
            f"{run.name} has no events, and is left out." for run in self.runs if not run.events_path
        ]
        self.runs = [run for run in self.runs if run.events_path]
        if not self.runs:
            raise InputError(
                "has no run with an _events.tsv", "For resting data, use `varsfusi networks`.", self.root
            )

    def _fit_runs(self) -> None:
        self._each_run(lambda run: "done" if analyse_run(run, self.pipeline) else "unchanged")

    def _place_runs(self) -> list[tuple[int, Space]]:
        places = self._spaces()
        homes = {name: space for _, space in places for name in space.placed}
        self._each_run(lambda run: homes[run.name].add(run))
        self.warnings += dict.fromkeys(doubt for _, space in places for doubt in space.doubts())
        self.warnings += [f"{run.name}: {text}" for run in self.runs for text in run.summary()["warnings"]]
        return places

    def _test_groups(self, places: list[tuple[int, Space]]) -> list[Finding]:
        settings, lags_s = self.pipeline.group, common_lags_s(self.runs, self.pipeline.runs)
        if self.participants:
            unlisted = sorted({run.entities["sub"] for run in self.runs} - set(self.participants))
            self.warnings += [
                f"sub-{subject} has no {settings.by} in participants.tsv, and is not compared."
                for subject in unlisted
            ]
        records = [
            record
            for number, space in places
            for record in comparisons.list_records(self.runs, space, number, lags_s, self.participants)
        ]
        if not records:
            raise InputError(
                "no run shows the template's vessels, so there are no group results. Each run's own maps are written",
                "Check registration.template, give transforms, or set registration.kind to none.",
            )
        results = list(comparisons.one_sample_results(records, settings))
        try:
            if settings.test != "one_sample":
                results += comparisons.compared_results(records, settings)
        except InputError as error:
            self.problems["comparison"] = str(error)
        return [Finding(result, space, lags_s) for result, space in results]

    def _write(self, findings: list[Finding], spaces: list[Space]) -> None:
        write_pipeline(self.output / "parameters.yaml", self.pipeline)
        write_group(self.output, findings, self.runs, spaces)
        StudyReport(self.output, self.pipeline, self.runs, spaces).write(
            findings, self.problems, self.warnings
        )

    def analyse(self, overwrite: bool = False) -> StudyResult:
        """Write everything. Afterwards `problems` has what failed, and `warnings` what deserves a look."""
        _claim(self.root, self.output, overwrite)
        try:
            with FileLock(self.output / ".lock", timeout=0):
                self._keep_runs_with_events()
                self._fit_runs()
                places = self._place_runs()
                logger.info("Group statistics and report")
                findings = self._test_groups(places)
                self._write(findings, [space for _, space in places])
        except Timeout:
            raise InputError(
                "is being written by another analysis", "Wait for that one.", self.output
            ) from None
        return StudyResult.of(self.output, findings, self.runs, self.problems, self.warnings)


def analyze(
    study: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    pipeline: PipelineLike | None = None,
    atlas: str | os.PathLike[str] | None = None,
    image_period_s: float | None = None,
    jobs: int = 2,
    overwrite: bool = False,
) -> StudyResult:
    """Quality control, maps, regions and group tests of a fUSI-BIDS study. Called again, it redoes only what changed.

    A run that fails is left out with a warning, and named in the result's `problems`.

    Args:
        output: The folder for each run's and the group's results, and report.html.
        pipeline: Settings such as `{"glm": {"smoothing_mm": 0.1}}`, their file, or `default`, `ofusa` or `aligned`.
        atlas: A label image, in place of the pipeline's.
        jobs: Runs at a time. Each is held in memory.
        overwrite: Write into a folder that another program filled.
    """
    settings = as_pipeline(pipeline)
    if atlas is not None:
        settings.atlas.labels, settings.atlas.brainglobe = str(Path(atlas).expanduser().absolute()), None
    if image_period_s is not None:
        settings.runs = replace(settings.runs, image_period_s=image_period_s)
    result = Study(Path(study).expanduser(), Path(output).expanduser(), settings, max(1, jobs)).analyse(
        overwrite
    )
    for text in [*result.warnings, *(f"{name} failed, and is left out." for name in result.problems)]:
        warnings.warn(text, stacklevel=2)
    return result
