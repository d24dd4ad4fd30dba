"""One run, in its own grid: quality control, denoising and the GLM. Its results are kept, and not made twice."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi import __version__
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.run.model import NoUsableTrialError, RunFit, fit_run
from varsfusi.errors import blame
from varsfusi.io.arrays import write_arrays
from varsfusi.io.atomic import digest, file_stamps, write_json
from varsfusi.io.bids import confounds_path, entities, file_labels, stem
from varsfusi.io.events import find_events, read_events
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.grid import Grid
from varsfusi.io.open import open_series
from varsfusi.io.series import DopplerSeries
from varsfusi.io.tables import write_table
from varsfusi.signals.statistics import t_map
from varsfusi.signals.transform import Image, read_image

_REVISION = 2
"""Of the method. It rises when the same settings give other results, so that kept ones are made again."""


def write_maps(base: Path, effect: np.ndarray, variance: np.ndarray, grid: Grid) -> list[Path]:
    """`<base>_stat-{effect,variance,t}_statmap.nii.gz`. A voxel that cannot be tested is 0 in all three."""
    maps = {"effect": effect, "variance": variance, "t": t_map(effect, variance, 1).t}
    paths = [base.with_name(f"{base.name}_stat-{name}_statmap.nii.gz") for name in maps]
    for path, values in zip(paths, maps.values(), strict=True):
        write_map(path, np.where(variance > 0, values, 0), grid)
    return paths


@dataclass
class Run:
    source: Path
    events_path: Path | None
    folder: Path
    """For its results."""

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
        """The effect and the variance that `write_maps` wrote."""
        return self.image(f"{base}_stat-effect_statmap"), self.image(f"{base}_stat-variance_statmap")

    def has(self, record: dict[str, Any], identity: str) -> bool:
        """Whether `record` is of this very work, and its files are all there."""
        return record.get("identity") == identity and all(
            (self.folder / name).exists() for name in record["files"]
        )

    @classmethod
    def at(cls, source: Path, root: Path, output: Path) -> "Run":
        return cls(source, find_events(source), output / source.parent.relative_to(root))


def _write_fit(run: Run, fit: RunFit, grid: Grid) -> list[Path]:
    files = [run.path("quality.tsv"), run.path("denoising.npz")]
    write_table(files[0], fit.trials)
    write_arrays(files[1], task=fit.task, nuisance=fit.nuisance, kept=fit.kept)
    maps = zip(
        file_labels(fit.conditions).values(), fit.estimates.effect, fit.estimates.variance, strict=True
    )
    for label, effect, variance in maps:
        files += write_maps(
            run.path(f"contrast-{label}"), effect.reshape(grid.shape), variance.reshape(grid.shape), grid
        )
    cv = fit.deviation / 100 if fit.is_power else np.zeros_like(fit.deviation)
    for name, image in {
        "mean": fit.mean,
        "cv": cv,
        "tsnr": np.divide(1, cv, out=cv * 0, where=cv > 0),
    }.items():
        files.append(run.path(f"stat-{name}_pwd.nii.gz"))
        write_map(files[-1], image.reshape(grid.shape), grid)
    return files


def _summary(fit: RunFit, events: pd.DataFrame) -> dict[str, Any]:
    series = fit.model.series
    return {
        "contrasts": file_labels(fit.conditions),
        "freedom": fit.estimates.freedom,
        "unit": fit.unit,
        "images": len(fit.kept),
        "images_used": int(fit.kept.sum()),
        "trials": json.loads(fit.trials.to_json(orient="records")),
        "component_variance": fit.components.variance_shares.tolist(),
        "components_removed": int(fit.removing.sum()),
        "median_rho": float(np.median(fit.estimates.rho[fit.deviation > 0])),
        "indices": json.loads(pd.DataFrame(fit.indices).to_json()),
        "notes": [*series.assumptions, *events.attrs.get("doubts", [])],
        "warnings": fit.warnings,
        "simulated": series.simulated,
    }


def _identity(run: Run, series: DopplerSeries, events: pd.DataFrame, pipeline: Pipeline) -> str:
    """A hash of all that decides the run's own results."""
    settings = {name: asdict(getattr(pipeline, name)) for name in ("runs", "quality", "denoise", "glm")}
    del settings["runs"]["select"]
    confounds = confounds_path(run.source)
    stamps = [file_stamps(run.source), file_stamps(confounds if confounds.exists() else None)]
    return digest([__version__, _REVISION, settings, stamps, series.metadata, events.to_dict("list")])


def _remove_results(run: Run) -> None:
    files = run.summary().get("files", [])
    run.path("summary.json").unlink(missing_ok=True)
    for name in files:
        (run.folder / Path(name).name).unlink(missing_ok=True)


def analyse_run(run: Run, pipeline: Pipeline) -> bool:
    """Write the run's maps, and last its summary. False if an earlier call has done just this already."""
    assert run.events_path is not None
    with blame(run.source):
        series, events = run.open(pipeline), read_events(run.events_path)
        identity = _identity(run, series, events, pipeline)
        if run.has(run.summary(), identity):
            return False
        _remove_results(run)
        try:
            fit = fit_run(series, events, pipeline)
        except NoUsableTrialError as error:
            write_table(run.path("quality.tsv"), error.trials)
            raise
        files = [path.name for path in _write_fit(run, fit, series.grid)]
        write_json(run.path("summary.json"), {"identity": identity, **_summary(fit, events), "files": files})
    return True
