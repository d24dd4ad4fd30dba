"""The parts that every study's page has: motion, masks, registration and settings."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from varsfusi.analysis import methods_text
from varsfusi.analysis.pipeline import Pipeline, pipeline_text
from varsfusi.analysis.study.groups import Result
from varsfusi.analysis.study.run_tables import motion_table, registration_table
from varsfusi.analysis.study.runs import Run
from varsfusi.analysis.study.space import Space
from varsfusi.io.arrays import read_arrays
from varsfusi.reporting.courses import carpet_figure
from varsfusi.reporting.maps import Outlines, overlay_figure, regions_figure
from varsfusi.reporting.origin import Origin, add_origins
from varsfusi.reporting.page import Page
from varsfusi.reporting.words import counted, labelled, listed

_MAX_OVERLAYS = 24
_MAX_CARPETS = 3
_MOTION_HEADERS = {
    "run": "Run",
    "mean_displacement_mm": "Mean frame displacement, mm",
    "most_displacement_mm": "Largest, mm",
    "images_scrubbed": "Images scrubbed",
}
_REGISTRATION_HEADERS = {
    "image": "Image",
    "transform": "Transform",
    "similarity": "Correlation of the vessels",
    "depth_mm": "Shift in depth, mm",
    "elevation_mm": "In elevation, mm",
    "lateral_mm": "Sideways, mm",
    "rotation_deg": "Turn, degrees",
}


@dataclass
class StudySections:
    output: Path
    pipeline: Pipeline
    runs: list[Run]
    spaces: list[Space]

    @property
    def simulated(self) -> bool:
        return any(run.summary()["simulated"] for run in self.runs)

    def title(self, text: str = "") -> str:
        return labelled(text, self.simulated)

    def add_problems(self, page: Page, problems: dict[str, str], warnings: list[str]) -> None:
        page.alerts += [f"{name} failed. {cause}" for name, cause in problems.items()]
        page.warnings([text for text in warnings if text not in page.alerts])

    def add_runs_methods(self, page: Page, problems: dict[str, str]) -> None:
        """What was analysed, how its images were made, and how they were prepared."""
        subjects = {run.entities["sub"] for run in self.runs}
        page.method(f"We analysed {counted(len(self.runs), 'run')} of {counted(len(subjects), 'subject')}.")
        if problems:
            page.method(f"These failed, and are not in the results: {listed(list(problems))}.")
        add_origins(page, ((run.name, Origin(*run.summary()["origin"])) for run in self.runs))
        assumed_mm = [run.summary()["assumed_pixel_mm"] for run in self.runs]
        methods_text.add_preparation(page, self.pipeline, assumed_mm)

    def add_space_methods(self, page: Page) -> None:
        methods_text.add_registration(page, self.pipeline, len(self.runs))
        if len(self.runs) > len({run.entities["sub"] for run in self.runs}):
            page.method(
                "Below the level that was tested, a session's runs were pooled by their precision, and a subject's "
                "sessions by their mean."
            )
        placement = self.spaces[0].in_atlas
        methods_text.add_regions(page, self.pipeline, None if placement is None else placement.origin)

    def add_group_methods(self, page: Page, what: str, results: list[Result]) -> None:
        tests = [methods_text.GroupTest(item.test, item.units, item.correction) for item in results]
        methods_text.add_group(page, self.pipeline, what, tests)

    def add_preparation(self, page: Page) -> None:
        """Each run's motion, with carpets of those that moved most; and the first run's mask."""
        motions = {run.name: motion for run in self.runs if (motion := run.summary().get("motion"))}
        has_mask = self.runs[0].path("desc-brain_mask.nii.gz").exists()
        if motions or has_mask:
            page.section("Motion and brain mask")
        if motions:
            page.text("Frame displacement is how far the brain moved from one image to the next.")
            page.measures(motion_table(self.runs), _MOTION_HEADERS)
            for run in sorted(self.runs, key=lambda run: -motions[run.name]["mean_displacement_mm"])[
                :_MAX_CARPETS
            ]:
                arrays = read_arrays(run.path("carpet.npz"))
                times_s, moved_mm, kept = (arrays.pop(name) for name in ("time_s", "displacement_mm", "kept"))
                carpets = {name: values.astype(np.float32) for name, values in arrays.items()}
                assumed_mm = run.summary()["assumed_pixel_mm"]
                figure = carpet_figure(times_s, carpets, moved_mm, ~kept, self.title(run.name), assumed_mm)
                page.figure(
                    figure, "Each row is a voxel, so a movement shows as a vertical stripe.", "carpet"
                )
        if has_mask:
            run = self.runs[0]
            mean = self.runs[0].mean_image()
            figure = regions_figure(
                mean.values, Outlines(run.mask() * 1), mean.pixel_size_mm, self.title(run.name)
            )
            page.figure(figure, "The brain mask's edge. Each run's mask is beside its results.", "brain mask")

    def add_registration(self, page: Page) -> None:
        page.section("Registration")
        table = registration_table(self.spaces, self.output)
        for space in self.spaces:
            if len(self.spaces) > 1:
                page.heading(f"The place of {next(iter(space.placed))}")
            self._overlays(page, space)
        with page.folded("Each transform"):
            page.measures(table.loc[:, (table != 0).any()], _REGISTRATION_HEADERS)

    def _overlays(self, page: Page, space: Space) -> None:
        placed = space.placed
        template = space.template
        size = space.template.pixel_size_mm
        if space.in_atlas is None:
            page.text("There is no atlas, so the regions are tiles of the template.")
        with page.folded("The tiles") if space.in_atlas is None else nullcontext():
            figure = regions_figure(template.values, space.outlines, size, self.title())
            page.figure(figure, "The regions on the template.")
        runs = [run for run in self.runs if run.name in placed]
        worst = sorted(runs, key=lambda run: np.nan_to_num(placed[run.name].similarity, nan=1))[
            :_MAX_OVERLAYS
        ]
        moved = {
            run.name: placed[run.name].transform.apply(run.mean_image(), template)
            for run in runs
            if run in worst
        }
        with page.folded("Overlays: what matches is white"):
            if moved:
                figure = overlay_figure(template.values, moved, size, self.title())
                page.figure(figure, "Runs in magenta on the template in green.")
            if space.in_atlas is not None and space.atlas.reference is not None:
                reference = {"atlas": space.to_atlas.inverse().apply(space.atlas.reference, template)}
                page.figure(
                    overlay_figure(template.values, reference, size, self.title()),
                    "The atlas's reference in magenta.",
                )

    def add_settings(self, page: Page) -> None:
        page.section("Settings")
        with page.folded("Every setting, as in parameters.yaml"):
            page.code(pipeline_text(self.pipeline))
