"""`varsfusi analyze`: from a study's runs to its group results."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from varsfusi import __version__
from varsfusi.analysis import comparisons, groups, regions
from varsfusi.analysis.atlas import Regions, coarsened, load_regions, place_in_atlas
from varsfusi.analysis.pipeline import Pipeline, write_pipeline
from varsfusi.analysis.report import StudyReport
from varsfusi.analysis.runs import Run, analyse_run, write_maps
from varsfusi.analysis.template import Placement, anchor_of, build_template
from varsfusi.errors import InputError
from varsfusi.io.atomic import digest, file_stamps, write_json
from varsfusi.io.bids import find_runs
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.open import open_image, open_series
from varsfusi.io.series import grid_affine
from varsfusi.io.tables import write_table
from varsfusi.io.text import read_mapping
from varsfusi.signals.transform import Image, Transform, read_transform, write_transform
from varsfusi.signals.trials import lags_over, period_s

_DESCRIPTION = "dataset_description.json"
_MAX_LAGS = 200
_DOUBTS = {
    "failed": "does not show the template's vessels, and is taken as aligned. Give it a transform if it is not.",
    "unchecked": "was fitted to the atlas by mutual information, which cannot check itself. Look at the overlay.",
}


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
        self.given: dict[str, Transform] = {}
        for start, path in sorted(
            pipeline.registration.transforms.items()
        ):  # a longer, more exact start wins
            if not (names := [run.name for run in self.runs if f"{run.name}_".startswith(f"{start}_")]):
                raise InputError(f"no run's name starts with {start!r}", "Check registration.transforms.")
            self.given |= dict.fromkeys(names, read_transform(Path(path)))
        self.outside = open_image(Path(path)) if (path := pipeline.registration.template or "") else None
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
                print(
                    f"run {self.runs.index(run) + 1}/{len(self.runs)}  {run.name}: {outcome}\n",
                    end="",
                    flush=True,
                )

        pool = ThreadPoolExecutor(self.jobs)
        try:
            list(pool.map(attempt, self.runs))
        finally:
            pool.shutdown(cancel_futures=True)
        self.runs = [run for run in self.runs if run.name not in self.problems]
        if not self.runs:
            raise InputError("no run could be analysed: " + " ".join(list(self.problems.values())[:3]))

    def _register(self, images: dict[str, Image]) -> tuple[Image, dict[str, Placement]]:
        """The template, and the placements: each run's in it, and under `template` its own in the atlas."""
        settings, folder = self.pipeline.registration, self.output / "template"
        stamps = (
            [run.summary()["identity"] for run in self.runs],
            file_stamps(self.outside.path if self.outside else None),
        )
        identity = digest([stamps, asdict(settings), self.given])
        path, record = folder / "template_pwd.nii.gz", folder / "template_pwd.json"
        kept = json.loads(record.read_bytes()) if record.exists() and path.exists() else {}
        if kept.get("identity") != identity:
            print("Registering", flush=True)
            fixed = Image(self.outside[0], self.outside.pixel_size_mm) if self.outside else None
            template, placed = build_template(images, self.given, settings.kind, settings.iterations, fixed)
            anchor = next(run for run in self.runs if run.name == anchor_of(images))
            record.unlink(missing_ok=True)
            write_map(
                path,
                template.values,
                (self.outside or open_series(anchor.path("stat-mean_pwd.nii.gz"))).affine,
            )
            rows = {
                name: [asdict(own.transform), own.origin, str(own.similarity)] for name, own in placed.items()
            }
            write_json(record, kept := {"identity": identity, "runs": rows})
        stored = open_image(path)
        template = Image(stored[0], stored.pixel_size_mm)
        placed = {
            name: Placement(Transform(**own[0]), own[1], float(own[2])) for name, own in kept["runs"].items()
        }
        placed["template"] = Placement(Transform(), "none")
        if self.atlas is not None:
            placed["template"] = place_in_atlas(template, self.atlas, self.pipeline.atlas)
            if self.atlas.reference is None and self.atlas.labels.values.shape != template.values.shape:
                self.warnings += [
                    "The atlas has no reference image and another grid: only their centres are aligned."
                ] * (not self.pipeline.atlas.transform)
        self.warnings += [
            f"{name} {_DOUBTS[own.origin]}" for name, own in placed.items() if own.origin in _DOUBTS
        ]
        return template, placed

    def _to_template(self, run: Run, transform: Transform, atlas: Regions, to_atlas: Transform) -> None:
        """Write the run's transform, its maps in the template's grid, and its regions' traces."""
        stored, summary = open_image(self.output / "template/template_pwd.nii.gz"), run.summary()
        template, mean = Image(stored[0], stored.pixel_size_mm), run.image("stat-mean_pwd")
        labels = transform.then(to_atlas).inverse().apply(atlas.labels, mean, labels=True)
        grid = [template.values.shape, stored.affine]
        identity = digest([summary["identity"], asdict(transform), grid, atlas.names, labels.tobytes().hex()])
        earlier = summary.pop("in_template", {"identity": None, "files": []})
        if earlier["identity"] == identity and all((run.folder / name).exists() for name in earlier["files"]):
            return
        write_json(run.path("summary.json"), summary)
        for stale in run.folder.glob(f"{run.name}_space-template_*_statmap.nii.gz"):
            stale.unlink()
        files = [
            run.path(name) for name in ("to-template_xfm.json", "regions.tsv", "regions.npz", "dseg.nii.gz")
        ]
        write_transform(files[0], transform)
        traces = regions.region_traces(run, labels, atlas.names, self.pipeline)
        regions.write_traces(files[1], files[2], traces)
        write_map(files[3], labels, open_series(run.path("stat-mean_pwd.nii.gz")).affine)
        for label in summary["contrasts"].values():
            effect, variance = (
                run.image(f"contrast-{label}_stat-{name}_statmap") for name in ("effect", "variance")
            )
            maps = (
                own._replace(values=np.where(variance.values > 0, own.values, np.nan))
                for own in (effect, variance)
            )
            moved, spread = (transform.apply(own, template) for own in maps)
            files += write_maps(run.path(f"space-template_contrast-{label}"), moved, spread, stored.affine)
        summary["in_template"] = {"identity": identity, "files": [path.name for path in files]}
        write_json(run.path("summary.json"), summary)

    def _lags_s(self) -> np.ndarray:
        longest = max(
            trial["duration"] for run in self.runs for trial in run.summary()["trials"] if trial["accepted"]
        )
        period = period_s(regions.read_traces(self.runs[0].path("regions.npz")).index.to_numpy())
        before, after = self.pipeline.runs.baseline_s, longest + self.pipeline.runs.after_s
        period = max(period, (before + after) / _MAX_LAGS)
        return (period * (lags_over(before, after, period) + 0.5)).round(6)

    def _records(self, names: list[str], lags_s: np.ndarray) -> Iterator[comparisons.Record]:
        def load(run: Run, condition: str) -> groups.Unit:
            summary, traces = (
                run.summary(),
                regions.read_traces(run.path("regions.npz")).reindex(columns=names),
            )
            onsets = [
                own["onset"]
                for own in summary["trials"]
                if own["accepted"] and own["trial_type"] == condition
            ]
            courses = regions.trial_courses(traces, np.array(onsets), lags_s)
            base = f"space-template_contrast-{summary['contrasts'][condition]}"
            effect, variance = (
                run.image(f"{base}_stat-{name}_statmap").values for name in ("effect", "variance")
            )
            return groups.Unit(
                effect, variance, summary["freedom"], groups.mean_of(courses), groups.standard_error(courses)
            )

        for run in self.runs:
            traits: dict[str, Any] = {"name": run.name, **run.entities}
            if run.entities["sub"] in self.participants:
                traits[self.pipeline.group.by] = self.participants[run.entities["sub"]]
            for condition in run.summary()["contrasts"]:
                yield comparisons.Record(traits | {"condition": condition}, partial(load, run, condition))

    def _analyse(self) -> None:
        pipeline, folder = self.pipeline, self.output / "template"
        self.warnings += [
            f"{run.name} has no events, and is left out." for run in self.runs if not run.events_path
        ]
        self.runs = [run for run in self.runs if run.events_path]
        if not self.runs:
            raise InputError(
                "has no run with an _events.tsv", "For resting data, use `varsfusi networks`.", self.root
            )
        if len({run.entities.get("pose") for run in self.runs}) > 1:
            self.warnings.append("All poses share one template. Analyse each by itself with runs.select.")
        self._each_run(lambda run: "done" if analyse_run(run, pipeline) else "unchanged")
        template, placed = self._register({run.name: run.image("stat-mean_pwd") for run in self.runs})
        atlas, to_atlas = self.atlas or Regions.tiles(template), placed["template"].transform
        self._each_run(lambda run: self._to_template(run, placed[run.name].transform, atlas, to_atlas))
        labels = template._replace(values=to_atlas.inverse().apply(atlas.labels, template, labels=True))
        affine = open_series(folder / "template_pwd.nii.gz").affine
        write_map(folder / "template_dseg.nii.gz", labels.values, affine)
        write_table(
            folder / "template_dseg.tsv",
            pd.DataFrame({"index": range(1, len(atlas.names) + 1), "name": atlas.names}),
        )
        write_transform(folder / "template_to-atlas_xfm.json", to_atlas)
        if atlas.reference is not None:  # for `varsfusi register`
            coarse = coarsened(atlas.reference, template)
            write_map(folder / "atlas_reference.nii.gz", coarse.values, grid_affine(coarse.pixel_size_mm))
        if not labels.values.any():
            self.warnings.append(
                "No region of the atlas lies in the images. Check its transform and pixel size."
            )

        print("Group statistics and report", flush=True)
        lags_s = self._lags_s()
        records = list(self._records(atlas.names, lags_s))
        report = StudyReport(self.output, pipeline, self.runs, template, affine, labels, atlas.names, lags_s)
        results = list(comparisons.one_sample_results(records, pipeline.group))
        try:
            if pipeline.group.test != "one_sample":
                results += comparisons.compared_results(records, pipeline.group)
        except InputError as error:
            self.problems["comparison"] = str(error)
        self.warnings += [f"{run.name}: {text}" for run in self.runs for text in run.summary()["warnings"]]
        write_pipeline(self.output / "parameters.yaml", pipeline)
        report.write(results, placed, self.atlas, self.problems, self.warnings)

    def analyse(self, overwrite: bool = False) -> None:
        """Write everything. Afterwards `problems` has what failed, and `warnings` what deserves a look."""
        _claim(self.root, self.output, overwrite)
        try:
            with FileLock(self.output / ".lock", timeout=0):
                self._analyse()
        except Timeout:
            raise InputError(
                "is being written by another analysis", "Wait for that one.", self.output
            ) from None
