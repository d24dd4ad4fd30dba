"""A study's common space on disk: the template, its regions, and each run's results within it."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.analysis import regions
from varsfusi.analysis.atlas import Regions, coarsened, place_in_atlas
from varsfusi.analysis.pipeline import Pipeline, Registration
from varsfusi.analysis.runs import Run, write_maps
from varsfusi.analysis.template import Placement, anchor_of, build_template
from varsfusi.io.atomic import digest, file_stamps, write_json
from varsfusi.io.bids import sidecar_path
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.open import open_image
from varsfusi.io.series import grid_affine
from varsfusi.io.tables import write_table
from varsfusi.signals.transform import Image, Transform, read_image, write_transform

_MEAN = "stat-mean_pwd"
_DOUBTS = {
    "failed": "does not show the template's vessels, and is taken as aligned. Give it a transform if it is not.",
    "unchecked": "was fitted to the atlas by mutual information, which cannot check itself. Look at the overlay.",
}


def _registered(
    runs: list[Run], given: dict[str, Transform], settings: Registration, path: Path
) -> dict[str, Placement]:
    """Write the template to `path`, unless the same runs and settings have made it already."""
    outside, record = (
        Path(settings.template) if settings.template else None,
        path.with_name("template_pwd.json"),
    )
    identity = digest(
        [[run.summary()["identity"] for run in runs], file_stamps(outside), asdict(settings), given]
    )
    kept = json.loads(record.read_bytes()) if record.exists() and path.exists() else {}
    if kept.get("identity") != identity:
        print("Registering", flush=True)
        images, fixed = {run.name: run.image(_MEAN) for run in runs}, read_image(outside) if outside else None
        template, placed = build_template(images, given, settings.kind, settings.iterations, fixed)
        anchor = next(run for run in runs if run.name == anchor_of(images))
        affine = open_image(outside or anchor.path(f"{_MEAN}.nii.gz")).affine
        record.unlink(missing_ok=True)
        write_map(path, template.values, affine)
        rows = {
            name: [asdict(own.transform), own.origin, str(own.similarity)] for name, own in placed.items()
        }
        write_json(record, kept := {"identity": identity, "runs": rows})
    return {name: Placement(Transform(**own[0]), own[1], float(own[2])) for name, own in kept["runs"].items()}


@dataclass
class Space:
    pipeline: Pipeline
    template: Image
    affine: np.ndarray | None
    placed: dict[str, Placement]
    """Each run in the template."""
    atlas: Regions
    in_atlas: Placement | None
    """The template in the atlas; None if the regions are only tiles."""

    @classmethod
    def build(
        cls,
        runs: list[Run],
        given: dict[str, Transform],
        atlas: Regions | None,
        pipeline: Pipeline,
        folder: Path,
    ) -> "Space":
        placed = _registered(runs, given, pipeline.registration, path := folder / "template_pwd.nii.gz")
        template = read_image(path)
        in_atlas = place_in_atlas(template, atlas, pipeline.atlas) if atlas else None
        space = cls(
            pipeline, template, open_image(path).affine, placed, atlas or Regions.tiles(template), in_atlas
        )
        names = pd.DataFrame(enumerate(space.atlas.names, 1), columns=["index", "name"])
        write_map(folder / "template_dseg.nii.gz", space.labels.values, space.affine)
        write_table(folder / "template_dseg.tsv", names)
        write_transform(folder / "template_to-atlas_xfm.json", space.to_atlas)
        if space.atlas.reference is not None:  # for `varsfusi register`
            coarse = coarsened(space.atlas.reference, template)
            write_map(folder / "atlas_reference.nii.gz", coarse.values, grid_affine(coarse.pixel_size_mm))
        return space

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
            f"{name} {_DOUBTS[own.origin]}" for name, own in self.placements.items() if own.origin in _DOUBTS
        ]
        unfitted = self.in_atlas is not None and self.in_atlas.origin == "none"
        if unfitted and self.atlas.labels.values.shape != self.template.values.shape:
            found.append("The atlas has another grid and is not fitted: only the centres are aligned.")
        if not self.labels.values.any():
            found.append("No region of the atlas lies in the images. Check its transform and pixel size.")
        return found

    def add(self, run: Run) -> None:
        """Write the run's transform, its maps in the template's grid and its regions' traces, if need be."""
        summary, transform = run.summary(), self.placed[run.name].transform
        labels = (
            transform.then(self.to_atlas).inverse().apply(self.atlas.labels, run.image(_MEAN), labels=True)
        )
        grid = [self.template.values.shape, self.affine]
        identity = digest(
            [summary["identity"], asdict(transform), grid, self.atlas.names, labels.tobytes().hex()]
        )
        if run.has(summary.pop("in_template", {}), identity):
            return
        write_json(run.path("summary.json"), summary)
        for stale in run.folder.glob(f"{run.name}_space-template_*_statmap.nii.gz"):
            stale.unlink()
        files = [
            run.path(name) for name in ("to-template_xfm.json", "regions.tsv", "regions.npz", "dseg.nii.gz")
        ]
        write_transform(files[0], transform)
        regions.write_traces(
            files[1], files[2], regions.region_traces(run, labels, self.atlas.names, self.pipeline)
        )
        write_json(sidecar_path(files[1]), {"Units": summary["unit"], "Simulated": summary["simulated"]})
        write_map(files[3], labels, open_image(run.path(f"{_MEAN}.nii.gz")).affine)
        for label in summary["contrasts"].values():
            effect, variance = run.estimates(f"contrast-{label}")
            tested = (
                own._replace(values=np.where(variance.values > 0, own.values, np.nan))
                for own in (effect, variance)
            )
            moved, spread = (transform.apply(own, self.template) for own in tested)
            files += write_maps(run.path(f"space-template_contrast-{label}"), moved, spread, self.affine)
        summary["in_template"] = {"identity": identity, "files": [path.name for path in files]}
        write_json(run.path("summary.json"), summary)
