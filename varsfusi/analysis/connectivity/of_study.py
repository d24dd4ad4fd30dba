"""The connectivity of a study: each run's, in one space, and the group's tests of Fisher's z."""

import logging
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.analysis.connectivity.band import Band
from varsfusi.analysis.connectivity.band_correlations import Correlations, correlations_with
from varsfusi.analysis.connectivity.connectivity_page import add_measures_methods
from varsfusi.analysis.connectivity.connectivity_result import ConnectivityResult, write_results
from varsfusi.analysis.connectivity.global_signal import own_confounds
from varsfusi.analysis.connectivity.matrices import MEASURES, PARTIAL, Connectivity, Matrix
from varsfusi.analysis.connectivity.of_series import (
    GLOBAL_SIGNAL_NOTE,
    above_diagonal,
    filtered,
    present_labels,
    region_measures,
)
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.stat_map import StatMap
from varsfusi.analysis.study.atlas import hemisphere_names, tile_names
from varsfusi.analysis.study.comparisons import Record, run_traits
from varsfusi.analysis.study.groups import Result, Unit
from varsfusi.analysis.study.run_tables import write_shared_tables
from varsfusi.analysis.study.runs import Run, preparation_summary, run_identity, write_preparation
from varsfusi.analysis.study.shared_sections import StudySections
from varsfusi.analysis.study.space import Space
from varsfusi.analysis.study.steps import StudySteps
from varsfusi.errors import InputError, blame, choose
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.io.atomic import write_json
from varsfusi.io.bids import file_labels
from varsfusi.io.map_stacks import write_maps
from varsfusi.io.tables import write_table
from varsfusi.reporting.page import Page

logger = logging.getLogger(__name__)

_LARGE_SAMPLE = 1000  # degrees of freedom: the variance of z is as good as known
_USUALLY_USED = 0.95  # of a run's images


def _filter_run(run: Run, pipeline: Pipeline) -> str:
    """Keep the run's band on disk, unless an earlier call has."""
    with blame(run.source):
        series = run.open(pipeline)
        band = asdict(replace(pipeline.connectivity, seeds=[]))
        if run.has(run.summary(), identity := run_identity(run, series, pipeline, band)):
            return "unchanged"
        run.remove_results()
        loaded, mean, signals = filtered(series, pipeline)
    files = [*write_preparation(run, loaded, mean, loaded.sound), run.path("band.npz")]
    write_arrays(files[-1], **signals._asdict())
    summary = preparation_summary(loaded, loaded.sound) | {"files": [path.name for path in files]}
    write_json(run.path("summary.json"), {"identity": identity, **summary})
    return "done"


def _region_names(space: Space) -> list[str]:
    return [space.atlas.names[label - 1] for label in present_labels(space.labels.values)]


def _variance(measure: Correlations) -> np.ndarray:
    return 1 / np.maximum(measure.freedom - 1, 1)


def _measure_run(run: Run, space: Space, seeds: list[str]) -> None:
    """Write the run's matrices and seed maps, and as one file the z and variance of each in the template's terms."""
    band = Band(**read_arrays(run.path("band.npz")))
    labels = space.labels_of(run)
    names = _region_names(space)
    regions = band.of_regions(labels, present_labels(space.labels.values))
    arrays = {}
    for name, measure in region_measures(regions).items():
        table = pd.DataFrame(measure.r, names, names).reset_index(names="region", allow_duplicates=True)
        write_table(run.path(f"matrix-{name.replace(' ', '')}.csv"), table)
        arrays[name] = np.array([above_diagonal(measure.z), above_diagonal(_variance(measure))])
    mean = run.mean_image()
    to_template = space.placed[run.name].transform
    for seed, label in file_labels([seed for seed in seeds if seed in names]).items():
        voxels = correlations_with(regions.of_signals(np.array([names.index(seed)])), band)
        r = np.nan_to_num(voxels.r).reshape(1, *labels.shape)
        assert mean.grid is not None
        write_maps(
            run.path(f"seed-{label}_stat-r_statmap.nii.gz"),
            r,
            "r",
            [seed],
            mean.grid,
            run.summary()["simulated"],
        )
        maps = (
            mean._replace(values=values.reshape(labels.shape)) for values in (voxels.z, _variance(voxels))
        )
        arrays[f"seed{names.index(seed)}"] = np.array(
            [to_template.apply(image, space.template) for image in maps]
        )
    write_arrays(run.path("fisher.npz"), **arrays, own_confounds=np.array(own_confounds(regions).shape[1]))


def _unit(run: Run, key: str) -> Unit:
    z, variance = read_arrays(run.path("fisher.npz"))[key]
    is_tested = np.isfinite(variance)
    return Unit(
        z,
        np.where(is_tested, variance, np.where(np.isfinite(z), 1.0, np.nan)),
        _LARGE_SAMPLE,
        *np.zeros((2, 0, 0)),
    )


def _is_difference(result: Result) -> bool:
    return result.test in ("twosample", "paired")


def _matrix(result: Result, space: Space, partials_are_exact: bool) -> Matrix:
    upper = result.maps["effect"].astype(float)
    names = _region_names(space)
    z = np.where(np.isnan(upper), upper.T, upper)
    values = z if _is_difference(result) else np.where(np.eye(len(z)), 1, np.tanh(z))
    (measure,) = result.conditions
    p = result.p if partials_are_exact or measure != PARTIAL else result.p * np.nan
    return Matrix(
        measure,
        result.title,
        result.test_words,
        pd.DataFrame(values, names, names),
        result.t,
        p,
        result.correction,
        _is_difference(result),
    )


def _seed_map(result: Result, space: Space, simulated: bool) -> StatMap:
    values = result.t if _is_difference(result) else np.nan_to_num(np.tanh(result.maps["effect"]))
    shown, p, anatomy = (space.grid.to_stored(array) for array in (values, result.p, space.template.values))
    name = f"seed {result.title}\n{result.test_words}"
    statistic = "t" if _is_difference(result) else "r"
    freedom = result.freedom if statistic == "t" else ()
    return StatMap(
        name,
        statistic,
        shown,
        p,
        anatomy,
        space.grid.as_stored,
        None,
        None,
        result.correction,
        simulated,
        freedom,
    )


class ConnectivityStudy(StudySteps):
    def __init__(self, root: Path, output: Path, pipeline: Pipeline, jobs: int) -> None:
        if pipeline.group.test != "one_sample" and pipeline.group.by == "condition":
            raise InputError(
                "connectivity has no conditions to compare", "Set group.by to task, ses or a group's column."
            )
        super().__init__(root, output, pipeline, jobs)
        names = tile_names() if self.atlas is None else self.atlas.names
        if pipeline.atlas.hemispheres:
            names = hemisphere_names(names)
        for seed in pipeline.connectivity.seeds:
            choose("seed region", seed, *names)

    def _records(self, places: list[tuple[int, Space]], seeds: bool) -> list[Record]:
        records = []
        for number, space in places:
            names = _region_names(space)
            of_seeds = {
                seed: f"seed{names.index(seed)}" for seed in self.pipeline.connectivity.seeds if seed in names
            }
            for run in filter(space.holds, self.runs):
                traits = run_traits(run, number, self.participants)
                for title, key in (of_seeds if seeds else dict(zip(MEASURES, MEASURES, strict=True))).items():
                    records.append(Record(traits | {"condition": title}, partial(_unit, run, key), space))
        return records

    def _most_general(self, records: list[Record], correction: str) -> list[tuple[Result, Space]]:
        """Fixed effects stand only where there is a single unit."""
        results = self._test_records(records, replace(self.pipeline.group, correction=correction))
        return list({result.title: (result, space) for result, space in results}.values())

    def _partials_are_exact(self) -> bool:
        shrunk = [
            run.name for run in self.runs if np.isnan(read_arrays(run.path("fisher.npz"))[PARTIAL][1]).all()
        ]
        if shrunk:
            self.warnings.append(
                f"{shrunk[0]} is too short for so many regions, or has too few beside its confounds, so partial "
                "correlations are shrunk, and are not tested. Merge regions, or widen the band."
            )
        return not shrunk

    def _add_sections(
        self,
        sections: StudySections,
        of_pairs: list[Result],
        of_seeds: list[Result],
        page: Page,
        result: Connectivity,
    ) -> None:
        with page.at_top():
            sections.add_problems(page, self.problems, self.warnings)
        sections.add_preparation(page)
        sections.add_registration(page)
        sections.add_settings(page)
        sections.add_runs_methods(page, self.problems)
        sections.add_space_methods(page)
        add_measures_methods(page, result)
        sections.add_group_methods(page, "Fisher's z of each pair of regions", of_pairs)
        sections.add_group_methods(page, "Fisher's z of each voxel with a seed", of_seeds)

    def analyse(self, overwrite: bool, report: bool = True) -> ConnectivityResult:
        seeds = self.pipeline.connectivity.seeds
        correction = self.pipeline.group.correction
        with self._writing("connectivity", overwrite):
            self._each_run(partial(_filter_run, pipeline=self.pipeline))
            places = self._spaces()
            homes = {name: space for _, space in places for name in space.placed}
            self._each_run(lambda run: _measure_run(run, homes[run.name], seeds))
            self.warnings += dict.fromkeys(doubt for _, space in places for doubt in space.doubts())
            self.warnings += dict.fromkeys(text for run in self.runs for text in run.summary()["warnings"])
            seen = {name for _, space in places for name in _region_names(space)}
            self.warnings += [
                f"The seed {seed!r} lies outside the images." for seed in seeds if seed not in seen
            ]
            self.warnings += [
                f"{run.name}: {summary['images'] - summary['images_used']} of {summary['images']} images do not count."
                for run in self.runs
                if (summary := run.summary())["images_used"] < _USUALLY_USED * summary["images"]
            ]
            self._note_unlisted_subjects()
            logger.info("Group statistics and report" if report else "Group statistics")
            sections = StudySections(self.output, self.pipeline, self.runs, [space for _, space in places])
            if any(read_arrays(run.path("fisher.npz"))["own_confounds"] for run in self.runs):
                self.warnings.append(GLOBAL_SIGNAL_NOTE)
            are_exact = self._partials_are_exact()
            of_regions = self._most_general(
                self._records(places, False), correction.replace("cluster", "permutation")
            )
            matrices = [_matrix(result, space, are_exact) for result, space in of_regions]
            of_seeds = (
                self._most_general(records, correction) if (records := self._records(places, True)) else []
            )
            maps = {result.title: _seed_map(result, space, sections.simulated) for result, space in of_seeds}
            result = ConnectivityResult(
                matrices, maps, self.pipeline, sections.simulated, self.warnings, self.problems
            )
            pair_tests = [test for test, _ in of_regions]
            seed_tests = [test for test, _ in of_seeds]
            result.add_study = partial(self._add_sections, sections, pair_tests, seed_tests)
            write_shared_tables(self.output, self.runs, sections.spaces, self.problems)
            write_results(result, self.output, report)
        return result
