"""A study's common space on disk: the template, its regions, and each run's results within it."""

import json
import logging
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi.analysis.pipeline import Pipeline, Registration
from varsfusi.analysis.run.map_files import write_estimate
from varsfusi.analysis.study import regions
from varsfusi.analysis.study.atlas import Regions, coarsened, place_in_atlas, with_sides
from varsfusi.analysis.study.runs import Run
from varsfusi.analysis.study.template import (
    Placement,
    anchor_of,
    build_template,
    place_through,
    sound_anchor_first,
)
from varsfusi.errors import InputError
from varsfusi.io.atomic import digest, file_stamps, write_json
from varsfusi.io.bids import entities, sidecar_path
from varsfusi.io.formats.iconeus_bps import is_brain_position, read_brain_position
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.grid import ORIGIN_KEY, TO_LAB_KEY, Grid, grid_affine
from varsfusi.io.map_stacks import write_labels
from varsfusi.io.tables import write_table
from varsfusi.reporting.maps import Outlines
from varsfusi.signals.transform import Image, Transform, read_image, read_transform, write_transform

logger = logging.getLogger(__name__)

_POSITION_OF = "ProbePositionOf"
_DOUBTS = {
    "failed": "does not show the template's vessels, and stays out of the group's results. Give it a transform, or "
    "set registration.kind to none if the runs are aligned already.",
    "unchecked": "was fitted to the atlas by mutual information, which cannot check itself. Look at the overlay.",
}


def anatomical_scan(run: Run) -> Path:
    """In angio/ of the run's session, or else of its subject. Of several, that which shares most of the run's name."""
    session = run.source.parent.parent
    for folder in [session, session.parent] if "ses" in run.entities else [session]:
        shared = {
            path: len(entities(path).items() & run.entities.items())
            for path in folder.glob("angio/sub-*.nii*")
        }
        best = sorted(path for path, count in shared.items() if count == max(shared.values()))
        if len(best) > 1:
            raise InputError(
                f"fits {run.name} as well as {best[1].name} does", "Keep one, or name them by acq.", best[0]
            )
        if best:
            return best[0]
    remedy = "Put one there as sub-X_pwd.nii.gz, or turn off registration.through_anatomy."
    raise InputError(f"holds no anatomical scan for {run.name}", remedy, session / "angio")


def _fit_template(
    images: dict[str, Image], given: dict[str, Transform], settings: Registration, fixed: Image | None
) -> tuple[Image, dict[str, Placement]]:
    if fixed is None and settings.kind != "none":
        images = sound_anchor_first(images, given)
    return build_template(images, given, settings.kind, settings.iterations, fixed)


def _given_transform(path: Path, image: Image, fixed: Image | None, anchor: Image) -> Transform:
    if fixed is None and is_brain_position(path):
        raise InputError(
            "leads to an atlas, and the runs are aligned to their own template",
            "Set registration.template to the atlas's reference, or give the file as atlas.transform.",
            path,
        )
    return read_transform(path, image, fixed or anchor)


def _probe_position(
    template: Image, sources: dict[str, Image], placed: dict[str, Placement]
) -> dict[str, Any]:
    """The probe's position, for the template's sidecar.

    The template lies in the laboratory as the image does whose grid it has, unless that moved.
    """
    name = next(name for name, image in sources.items() if image.grid is template.grid)
    has_moved = name in placed and placed[name].transform != Transform()
    if template.to_lab is None or has_moved:
        return {}
    return {TO_LAB_KEY: template.to_lab.tolist(), _POSITION_OF: Path(name).name}


def _registered(
    runs: list[Run], given: dict[str, Path], settings: Registration, path: Path
) -> dict[str, Placement]:
    """Write the template to `path`, unless the same runs and settings have made it already."""
    outside = Path(settings.template) if settings.template else None
    record = path.with_name("template_pwd.json")
    images = {run.name: run.mean_image() for run in runs}
    scan_paths = {run.name: anatomical_scan(run) for run in runs if settings.through_anatomy}
    scans = {str(scan): read_image(scan) for scan in dict.fromkeys(scan_paths.values())}
    anchor = (scans or images)[anchor_of(scans or images)]
    fixed = read_image(outside).adopting(anchor.grid) if outside else None
    transforms = {
        name: _given_transform(given[name], images[name], fixed, anchor) for name in images if name in given
    }
    stamps = [file_stamps(file) for file in (outside, *scan_paths.values())]
    identity = digest([[run.summary()["identity"] for run in runs], stamps, asdict(settings), transforms])
    kept = json.loads(record.read_bytes()) if record.exists() and path.exists() else {}
    if kept.get("identity") != identity:
        logger.info("Registering")
        if scans:
            template, of_scans = _fit_template(scans, {}, settings, fixed)
            placed = {name: Placement(transform, "given") for name, transform in transforms.items()}
            for name in (name for name in images if name not in placed):
                placed[name] = place_through(
                    images[name], scans[str(scan_paths[name])], of_scans[str(scan_paths[name])]
                )
        else:
            template, placed = _fit_template(images, transforms, settings, fixed)
        record.unlink(missing_ok=True)
        write_map(path, template.values, template.grid)
        rows = {
            name: [asdict(fit.transform), fit.origin, str(fit.similarity)] for name, fit in placed.items()
        }
        sources = {str(outside): fixed} if fixed else scans or images
        kept = {"identity": identity, "runs": rows} | _probe_position(template, sources, placed)
        write_json(record, kept)
    return {
        name: Placement(Transform(**transform), origin, float(similarity))
        for name, (transform, origin, similarity) in kept["runs"].items()
    }


@dataclass
class Space:
    pipeline: Pipeline
    template: Image
    folder: Path
    placed: dict[str, Placement]
    """Each run in the template."""
    atlas: Regions
    in_atlas: Placement | None
    """The template in the atlas; None if the regions are only tiles."""

    @classmethod
    def build(
        cls,
        runs: list[Run],
        given: dict[str, Path],
        atlas: Regions | None,
        pipeline: Pipeline,
        folder: Path,
    ) -> "Space":
        placed = _registered(runs, given, pipeline.registration, path := folder / "template_pwd.nii.gz")
        template = read_image(path)
        atlas = None if atlas is None else atlas.adopting(template)
        in_atlas = place_in_atlas(template, atlas, pipeline.atlas) if atlas else None
        if atlas is not None and in_atlas is not None:
            atlas = with_sides(atlas, in_atlas.transform, pipeline.atlas)
        space = cls(pipeline, template, folder, placed, atlas or Regions.tiles(template), in_atlas)
        names = pd.DataFrame(enumerate(space.atlas.names, 1), columns=["index", "name"])
        write_labels(folder / "template_dseg.nii.gz", space.labels.values, space.grid)
        write_table(folder / "template_dseg.tsv", names)
        write_transform(folder / "template_to-atlas_xfm.json", space.to_atlas, template, space.atlas.labels)
        if space.atlas.reference is not None:  # for `varsfusi register`
            coarse = coarsened(space.atlas.reference, template)
            write_map(folder / "atlas_reference.nii.gz", coarse.values, grid_affine(coarse.pixel_size_mm))
            write_json(folder / "atlas_reference.json", {ORIGIN_KEY: False})
        return space

    @property
    def grid(self) -> Grid:
        assert self.template.grid is not None
        return self.template.grid

    def holds(self, run: Run) -> bool:
        """Whether the run is of this place, and has been registered."""
        return run.name in self.placed and self.placed[run.name].origin != "failed"

    @property
    def to_atlas(self) -> Transform:
        return self.in_atlas.transform if self.in_atlas else Transform()

    @property
    def placements(self) -> dict[str, Placement]:
        return self.placed | ({"template": self.in_atlas} if self.in_atlas else {})

    @cached_property
    def labels(self) -> Image:
        """The regions on the template's grid."""
        return self.template._replace(
            values=self.to_atlas.inverse().apply(self.atlas.labels, self.template, labels=True)
        )

    def doubts(self) -> list[str]:
        found = [
            f"{name} {_DOUBTS[placement.origin]}"
            for name, placement in self.placements.items()
            if placement.origin in _DOUBTS
        ]
        unfitted = self.in_atlas is not None and self.in_atlas.origin == "none"
        if unfitted and Transform.by_affines(self.template, self.atlas.labels) is None:
            elsewhere = self.template.meets(self.atlas.labels.grid)
            if elsewhere or self.atlas.labels.values.shape != self.template.values.shape:
                found.append("The atlas has another grid and is not fitted: only the centres are aligned.")
        if not self.labels.values.any():
            found.append("No region of the atlas lies in the images. Check its transform and pixel size.")
        return found + self._assumed_of_brain_positions()

    def _assumed_of_brain_positions(self) -> list[str]:
        to_atlas = self.pipeline.atlas.transform if self.in_atlas else None
        given = map(Path, filter(None, [to_atlas, *self.pipeline.registration.transforms.values()]))
        positions = [read_brain_position(path) for path in given if is_brain_position(path)]
        found = [f"Assumed: {text}" for position in positions for text in position.assumptions]
        if to_atlas and is_brain_position(Path(to_atlas)):
            source = json.loads((self.folder / "template_pwd.json").read_bytes())[_POSITION_OF]
            found.append(
                f"Assumed: {Path(to_atlas).name} is of the session of {source}, whose grid the template has."
            )
        return list(dict.fromkeys(found))

    def labels_of(self, run: Run) -> np.ndarray:
        """The regions on the run's own grid."""
        to_run = self.placed[run.name].transform.then(self.to_atlas).inverse()
        return to_run.apply(self.atlas.labels, run.mean_image(), labels=True)

    @property
    def outlines(self) -> Outlines:
        return Outlines(self.labels.values, self.atlas.names)

    def add(self, run: Run) -> None:
        """Write the run's transform, its maps in the template's grid and its regions' traces, if need be."""
        summary = run.summary()
        transform = self.placed[run.name].transform
        mean = run.mean_image()
        labels = self.labels_of(run)
        grid = [self.grid.as_stored.shape, self.grid.as_stored.affine, self.holds(run)]
        identity = digest(
            [summary["identity"], asdict(transform), grid, self.atlas.names, labels.tobytes().hex()]
        )
        if run.has(summary.pop("in_template", {}), identity):
            return
        write_json(run.path("summary.json"), summary)
        for stale in run.folder.glob(f"{run.name}_space-template_*_statmap.*"):
            stale.unlink()
        files = [
            run.path(name) for name in ("to-template_xfm.json", "regions.tsv", "regions.npz", "dseg.nii.gz")
        ]
        write_transform(files[0], transform, mean, self.template)
        regions.write_traces(
            files[1], files[2], regions.region_traces(run, labels, self.atlas.names, self.pipeline)
        )
        write_json(sidecar_path(files[1]), {"Units": summary["unit"], "Simulated": summary["simulated"]})
        write_labels(files[3], labels, mean.grid)
        for name, label in summary["contrasts"].items() if self.holds(run) else ():
            effect, variance = run.estimates(f"contrast-{label}")
            tested = (
                mean._replace(values=np.where(variance.values > 0, image.values, np.nan))
                for image in (effect, variance)
            )
            moved, spread = (transform.apply(image, self.template) for image in tested)
            base = run.path(f"space-template_contrast-{label}")
            freedom = summary["freedoms"][name]
            files += write_estimate(base, name, moved, spread, freedom, self.grid, summary["simulated"])
        summary["in_template"] = {"identity": identity, "files": [path.name for path in files]}
        write_json(run.path("summary.json"), summary)
