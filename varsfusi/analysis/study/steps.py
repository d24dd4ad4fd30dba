"""The steps that every analysis of a study takes: find its runs, work on each, and bring them into one space."""

import logging
import os
import shutil
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from varsfusi import limits
from varsfusi.analysis.pipeline import Group, Pipeline, PipelineLike, as_pipeline
from varsfusi.analysis.run.loading import mask_of
from varsfusi.analysis.study import comparisons
from varsfusi.analysis.study.atlas import load_regions
from varsfusi.analysis.study.groups import Result
from varsfusi.analysis.study.places import find_places
from varsfusi.analysis.study.runs import Run
from varsfusi.analysis.study.space import Space, anatomical_scan
from varsfusi.errors import InputError, first_few, import_extra
from varsfusi.io.atomic import claim_folder, path_of, write_json
from varsfusi.io.bids import find_runs
from varsfusi.io.lengths import is_known
from varsfusi.io.made_by import DATASET_ENTRY
from varsfusi.io.open import open_image
from varsfusi.io.text import read_mapping
from varsfusi.signals.transform import check_transform

logger = logging.getLogger(__name__)

_DESCRIPTION = "dataset_description.json"


def _claim(root: Path, output: Path, command: str, overwrite: bool) -> None:
    """A folder of this command's earlier results is updated. Any other that holds files needs `overwrite`."""
    if output.resolve() == root.resolve() or output.is_file():
        raise InputError("is the study itself or a file", "Choose another output.", output)
    earlier = read_mapping(output / _DESCRIPTION) if (output / _DESCRIPTION).exists() else {}
    ours = "varsfusi" in str(earlier.get("GeneratedBy")) and earlier.get("DatasetType") != "raw"
    if ours and str(earlier.get("Name")).startswith("varsfusi ") and earlier["Name"] != f"varsfusi {command}":
        raise InputError(f"holds the results of `{earlier['Name']}`", "Choose another output.", output)
    taken = [
        name for name in (_DESCRIPTION, "report.html", "sub-*", "group", "template") if any(output.glob(name))
    ]
    claim_folder(output, f"{taken[0]} from elsewhere" if taken and not ours else None, overwrite)
    about = {
        "Name": f"varsfusi {command}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        **DATASET_ENTRY,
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


class StudySteps:
    def __init__(self, root: Path, output: Path, pipeline: Pipeline, jobs: int = 2) -> None:
        """Reads all that the pipeline names, so that a wrong path stops it before any work."""
        self.root = root
        self.output = output
        self.pipeline = pipeline
        self.jobs = jobs
        limits.JOBS.check(jobs)
        self.runs = _selected(root, output, pipeline.runs.select)
        self.atlas = load_regions(pipeline.atlas, root)
        if pipeline.atlas.transform:
            check_transform(Path(pipeline.atlas.transform))
        comparing = pipeline.group.test != "one_sample"
        self.participants = comparisons.read_participants(root, pipeline.group.by) if comparing else {}
        self.given: dict[str, Path] = {}
        for start, path in sorted(
            pipeline.registration.transforms.items()
        ):  # a longer, more exact start wins
            if not (names := [run.name for run in self.runs if f"{run.name}_".startswith(f"{start}_")]):
                raise InputError(f"no run's name starts with {start!r}", "Check registration.transforms.")
            check_transform(Path(path))
            self.given |= dict.fromkeys(names, Path(path))
        for image in filter(None, (pipeline.registration.template, pipeline.mask.file)):
            open_image(Path(image))
        for run in self.runs:
            mask_of(run.source, pipeline.mask)
            if pipeline.registration.through_anatomy:
                anatomical_scan(run)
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
        pipeline = self.pipeline
        folder = self.output / "template"
        compared = None if pipeline.group.test == "one_sample" else pipeline.group.by
        places = find_places(self.runs, compared, pipeline.registration.kind != "none")
        folders = [folder, *(folder / f"place-{index + 1}" for index in range(1, len(places)))]
        for stale in set(folder.glob("place-[0-9]*")) - set(folders):
            shutil.rmtree(stale)
        self.warnings += [
            f"{runs[0].name} lies elsewhere by its affine than runs of the same name, and is pooled as place {number}."
            for number, runs in places
            if number > 1
        ]
        spaces = [
            (number, Space.build(runs, self.given, self.atlas, pipeline, place_folder))
            for (number, runs), place_folder in zip(places, folders, strict=True)
        ]
        self._note_unknown_sizes(spaces[0][1])
        return spaces

    def _note_unknown_sizes(self, space: Space) -> None:
        """Images meet by their millimetres, so a size that only some of them know puts them at different scales."""
        sizeless = [run.name for run in self.runs if run.summary()["assumed_pixel_mm"] is not None]
        space_has_size = is_known(space.template.pixel_size_mm) or is_known(space.atlas.labels.pixel_size_mm)
        if sizeless and (len(sizeless) < len(self.runs) or space_has_size):
            self.warnings.append(
                f"The pixel size of {first_few(sizeless)} is unknown, while other runs, the template or the atlas "
                "have one, so they meet at a wrong scale. Reconstruct or place those runs again with --pixel-size."
            )

    def _note_unlisted_subjects(self) -> None:
        if self.participants:
            unlisted = sorted({run.entities["sub"] for run in self.runs} - set(self.participants))
            by = self.pipeline.group.by
            self.warnings += [
                f"sub-{subject} has no {by} in participants.tsv, and is not compared." for subject in unlisted
            ]

    def _test_records(self, records: list[comparisons.Record], settings: Group) -> list[tuple[Result, Space]]:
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
        for result, _ in results:
            text = (
                f"The {result.test_words} cannot reach p < {settings.alpha:g} by permutation, whatever the effect. "
                "Set group.correction to fdr or bonferroni."
            )
            if result.least_p >= settings.alpha and text not in self.warnings:
                self.warnings.append(text)
        return results

    @contextmanager
    def _writing(self, command: str, overwrite: bool) -> Iterator[None]:
        if self.pipeline.registration.kind != "none" and len(self.runs) - len(self.given) > 1:
            import_extra("SimpleITK", "analysis")  # better missed now than after every run's fit
        _claim(self.root, self.output, command, overwrite)
        try:
            with FileLock(self.output / ".lock", timeout=0):
                yield
        except Timeout:
            raise InputError(
                "is being written by another analysis", "Wait for that one.", self.output
            ) from None

    def warn(self) -> None:
        """Tell the caller what deserves a look."""
        for text in [*self.warnings, *(f"{name} failed, and is left out." for name in self.problems)]:
            warnings.warn(text, stacklevel=3)


def with_overrides(
    pipeline: PipelineLike | None, atlas: str | os.PathLike[str] | None, image_period_s: float | None
) -> Pipeline:
    """The settings, with those that can be given beside them."""
    settings = as_pipeline(pipeline)
    if atlas is not None:
        if (path := path_of(atlas)) is None:
            raise InputError(
                f"expected the path of a study's atlas, found {type(atlas).__name__}", "Save it first."
            )
        settings.atlas.labels = str(path.absolute())
        settings.atlas.brainglobe = None
    if image_period_s is not None:
        settings.runs = replace(settings.runs, image_period_s=image_period_s)
    return settings
