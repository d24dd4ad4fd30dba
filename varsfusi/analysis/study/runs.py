"""One run, in its own grid: quality control, denoising and the GLM. Its results are kept, and not made twice."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi import __version__
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.run.loading import LoadedRun, mask_of
from varsfusi.analysis.run.map_files import MapWriter
from varsfusi.analysis.run.model import NoUsableTrialError, RunFit, fit_run
from varsfusi.errors import blame
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.io.atomic import digest, file_stamps, write_json
from varsfusi.io.bids import confounds_path, entities, sidecar_path, stem
from varsfusi.io.events import find_events, read_events
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.grid import TO_LAB_KEY
from varsfusi.io.late_events import blame_late_events, late_events
from varsfusi.io.lengths import assumed_pixel_mm, with_true_units
from varsfusi.io.map_stacks import write_labels
from varsfusi.io.tables import write_table
from varsfusi.reporting.origin import origin_of
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import open_series
from varsfusi.signals.motion import DISPLACEMENT, Motion
from varsfusi.signals.provenance import provenance_warnings
from varsfusi.signals.transform import Image, read_image
from varsfusi.signals.trials import one_image_per_block

_REVISION = 5
"""The revision of the method. It rises when the same settings give other results, so that kept ones are made again."""


@dataclass
class Run:
    source: Path
    events_path: Path | None
    folder: Path
    """The folder for the run's results."""

    @property
    def name(self) -> str:
        return stem(self.source).removesuffix("_pwd")

    @property
    def entities(self) -> dict[str, str]:
        return entities(self.source)

    def path(self, ending: str) -> Path:
        return self.folder / f"{self.name}_{ending}"

    def open(self, pipeline: Pipeline) -> DopplerSeries:
        return open_series(self.source, image_period_s=pipeline.runs.image_period_s).upright()

    def corrected(self, image_period_s: float | None) -> DopplerSeries:
        """The images as they were analysed: one per block, and with their motion undone if it was."""
        series = one_image_per_block(open_series(self.source, image_period_s=image_period_s).upright())
        carpets = read_arrays(self.path("carpet.npz"))
        return Motion.read(self.path("motion.npz")).corrected(series) if "corrected" in carpets else series

    def mask(self) -> np.ndarray:
        """Where the run has brain."""
        if self.path("desc-brain_mask.nii.gz").exists():
            return self.image("desc-brain_mask").values != 0
        return self.mean_image().values != 0

    def remove_results(self) -> None:
        files = self.summary().get("files", [])
        self.path("summary.json").unlink(missing_ok=True)
        for name in files:
            (self.folder / Path(name).name).unlink(missing_ok=True)

    def summary(self) -> dict[str, Any]:
        """What `analyse_run` found; empty until it has finished."""
        try:
            return dict(json.loads(self.path("summary.json").read_bytes()))
        except (FileNotFoundError, ValueError):
            return {}

    def image(self, ending: str) -> Image:
        return read_image(self.path(f"{ending}.nii.gz"))

    def mean_image(self) -> Image:
        return self.image("stat-mean_pwd")

    def estimates(self, base: str) -> tuple[Image, Image]:
        """The effect and the variance that `write_estimate` wrote."""
        return self.image(f"{base}_stat-effect_statmap"), self.image(f"{base}_stat-variance_statmap")

    def has(self, record: dict[str, Any], identity: str) -> bool:
        """Whether `record` is of this very work, and its files are all there."""
        return record.get("identity") == identity and all(
            (self.folder / name).exists() for name in record["files"]
        )

    @classmethod
    def at(cls, source: Path, root: Path, output: Path) -> "Run":
        return cls(source, find_events(source), output / source.parent.relative_to(root))


def late_events_of(runs: list[Run]) -> list[str]:
    """A warning for each of these analysed runs whose events run past its last image."""
    return [f"{run.name}: {late}" for run in runs if (late := run.summary()["late_events"])]


def write_preparation(run: Run, loaded: LoadedRun, mean: np.ndarray, kept: np.ndarray) -> list[Path]:
    """The mean image, and the mask and the motion if there are any."""
    grid = loaded.series.grid
    preparation = loaded.preparation
    files = [run.path("stat-mean_pwd.nii.gz")]
    write_map(files[0], mean.reshape(grid.shape), grid)
    sidecar_path(files[0]).unlink(missing_ok=True)
    if TO_LAB_KEY in loaded.series.metadata:  # so that a brain position can place the mean image
        files.append(sidecar_path(files[0]))
        write_json(files[-1], {TO_LAB_KEY: loaded.series.metadata[TO_LAB_KEY]})
    if preparation.mask is not None:
        files.append(run.path("desc-brain_mask.nii.gz"))
        write_labels(files[-1], preparation.mask, grid)
    if preparation.motion is not None and loaded.motion_table is not None:
        files += [run.path(name) for name in ("desc-motion_timeseries.tsv", "motion.npz", "carpet.npz")]
        motion = with_true_units(loaded.motion_table, assumed_pixel_mm(grid.pixel_size_mm))
        write_table(files[-3], motion.assign(scrubbed=loaded.scrubbed.astype(int)).round(6))
        preparation.motion.write(files[-2])
        about = {
            "time_s": loaded.series.centres_s(),
            "kept": kept,
            "displacement_mm": loaded.motion_table[DISPLACEMENT],
        }
        write_arrays(
            files[-1], **about, **{name: z.astype(np.float16) for name, z in preparation.carpets.items()}
        )
    return files


def preparation_summary(loaded: LoadedRun, kept: np.ndarray) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "images": len(kept),
        "images_used": int(kept.sum()),
        "simulated": loaded.series.simulated,
        "origin": origin_of(loaded.series),
        "assumed_pixel_mm": assumed_pixel_mm(loaded.series.pixel_size_mm),
        "warnings": provenance_warnings([loaded.series]),
    }
    if loaded.motion_table is not None:
        moved_mm = loaded.motion_table[DISPLACEMENT]
        summary["motion"] = {"mean_displacement_mm": moved_mm.mean(), "most_displacement_mm": moved_mm.max()}
        summary["motion"]["images_scrubbed"] = int(loaded.scrubbed.sum())
    return summary


def _write_quality(run: Run, fit: RunFit) -> list[Path]:
    grid = fit.run.series.grid
    task, nuisance = fit.design
    files = [
        run.path(name)
        for name in ("quality.tsv", "denoising.npz", "stat-cv_pwd.nii.gz", "stat-tsnr_pwd.nii.gz")
    ]
    write_table(files[0], fit.trials)
    write_arrays(files[1], task=task, nuisance=nuisance, kept=fit.kept)
    cv = (fit.deviation / 100 if fit.run.is_power else np.zeros_like(fit.deviation)).reshape(grid.shape)
    write_map(files[2], cv, grid)
    write_map(files[3], np.divide(1, cv, out=np.zeros_like(cv), where=cv > 0), grid)
    return files


def _summary(fit: RunFit, events: pd.DataFrame | None) -> dict[str, Any]:
    return preparation_summary(fit.run, fit.kept) | {
        "freedom": fit.estimates.freedom,
        "unit": fit.unit,
        "response": fit.terms.response,
        "shape": None if fit.shape is None else fit.shape._asdict(),
        "trials": json.loads(fit.trials.to_json(orient="records")),
        "component_variance": fit.components.variance_shares.tolist(),
        "components_removed": int(fit.removing.sum()),
        "median_rho": float(np.median(fit.estimates.rho[fit.deviation > 0])),
        "indices": json.loads(pd.DataFrame(fit.signal_indices()).to_json()),
        "notes": [*fit.run.series.assumptions, *([] if events is None else events.attrs.get("doubts", []))],
    }


def run_identity(run: Run, series: DopplerSeries, pipeline: Pipeline, *more: Any) -> str:
    """A hash of all that decides the run's own results."""
    settings = {
        name: asdict(getattr(pipeline, name))
        for name in ("runs", "motion", "mask", "quality", "denoise", "glm")
    }
    del settings["runs"]["select"]
    mask = mask_of(run.source, pipeline.mask)
    inputs = [run.source, confounds_path(run.source), *([mask] if isinstance(mask, Path) else [])]
    stamps = [file_stamps(path) for path in inputs if path.exists()]
    return digest([__version__, _REVISION, settings, stamps, series.metadata, *more])


def analyse_run(run: Run, pipeline: Pipeline, study_terms: Sequence[str] = ()) -> bool:
    """Write the run's maps, and last its summary. False if an earlier call has done just this already."""
    with blame(run.source):
        series = run.open(pipeline)
        events = read_events(run.events_path) if run.events_path else None
        study_terms = study_terms if pipeline.glm.contrasts or pipeline.glm.f_tests else ()
        identity = run_identity(
            run, series, pipeline, None if events is None else events.to_dict("list"), study_terms
        )
        if run.has(run.summary(), identity):
            return False
        run.remove_results()
        late = late_events(series, events)
        try:
            with blame_late_events(late):
                fit = fit_run(series, events, pipeline)
        except NoUsableTrialError as error:
            write_table(run.path("quality.tsv"), error.trials)
            raise
        with blame_late_events(late):
            (maps := MapWriter(fit, run.folder, f"{run.name}_", study_terms)).write()
        files = [*maps.files, *_write_quality(run, fit), *write_preparation(run, fit.run, fit.mean, fit.kept)]
        summary = _summary(fit, events) | maps.index | {"warnings": fit.warnings + maps.warnings}
        write_json(
            run.path("summary.json"),
            {"identity": identity, **summary, "late_events": late, "files": [path.name for path in files]},
        )
    return True
