"""One run, in its own grid: quality control, denoising and the GLM. Its results are kept, and not made twice."""

import json
import re
from dataclasses import asdict, dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from varsfusi import __version__
from varsfusi.analysis import design
from varsfusi.analysis.denoising import leading_components, without
from varsfusi.analysis.glm import fit_glm
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.analysis.quality import burst_images, judge_trials, signal_indices, trial_spans
from varsfusi.errors import InputError, blame
from varsfusi.io.arrays import write_arrays
from varsfusi.io.atomic import digest, file_stamps, write_json
from varsfusi.io.bids import confounds_path, entities, stem
from varsfusi.io.events import find_events, read_events
from varsfusi.io.formats.nifti import write_map
from varsfusi.io.open import open_series
from varsfusi.io.series import DopplerSeries
from varsfusi.io.tables import write_table
from varsfusi.signals.missing import clear_missing
from varsfusi.signals.statistics import t_map
from varsfusi.signals.transform import Image, read_image
from varsfusi.signals.trials import one_image_per_block, period_s

_MAX_CONDITIONS = 64


def file_labels(names: list[str]) -> dict[str, str]:
    """Letters and digits for each name, which differ also where the file system ignores case."""
    plain = {name: re.sub("[^A-Za-z0-9]", "", name)[:40] for name in names}
    taken = [label.lower() for label in plain.values()]
    return {
        name: own if own and taken.count(own.lower()) == 1 else own + digest(name)[:6]
        for name, own in plain.items()
    }


def write_maps(base: Path, effect: np.ndarray, variance: np.ndarray, affine: np.ndarray | None) -> list[Path]:
    """`<base>_stat-{effect,variance,t}_statmap.nii.gz`. A voxel that cannot be tested is 0 in all three."""
    maps = {"effect": effect, "variance": variance, "t": t_map(effect, variance, 1).t}
    paths = [base.with_name(f"{base.name}_stat-{name}_statmap.nii.gz") for name in maps]
    for path, values in zip(paths, maps.values(), strict=True):
        write_map(path, np.where(variance > 0, values, 0), affine)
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
        return open_series(self.source, image_period_s=pipeline.runs.image_period_s)

    def summary(self) -> dict[str, Any]:
        """What `analyse_run` found; empty until it has finished."""
        try:
            return dict(json.loads(self.path("summary.json").read_bytes()))
        except (FileNotFoundError, ValueError):
            return {}

    def image(self, ending: str) -> Image:
        return read_image(self.path(f"{ending}.nii.gz"))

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


def _load(series: DopplerSeries, smoothing_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """The images, and which of them are lost."""
    damaged = clear_missing(images := series.read())
    spacing = Image(images[0], series.pixel_size_mm).axis_spacing_mm
    for image in images if smoothing_mm else ():
        image[:] = ndimage.gaussian_filter(image, smoothing_mm / spacing) * (image != 0)
    return images, damaged


def _to_change(values: np.ndarray, kept: np.ndarray, power: bool) -> tuple[np.ndarray, np.ndarray]:
    """In place: percent of each voxel's mean, or for signed data the difference. Returns the mean and deviation."""
    values[~kept] = 0
    mean = values.sum(0, dtype=float) / kept.sum()
    scale = np.divide(100, mean, out=np.zeros_like(mean), where=mean > 0) if power else np.ones_like(mean)
    values -= mean.astype(np.float32)
    values *= scale.astype(np.float32)
    values[~kept] = 0
    return mean, np.sqrt(np.einsum("tv,tv->v", values, values) / kept.sum())


def _analyse(run: Run, series: DopplerSeries, events: pd.DataFrame, pipeline: Pipeline) -> dict[str, Any]:
    given = design.read_confounds(series, pipeline.glm.confounds)
    series = one_image_per_block(series)
    times_s, shape, warnings = series.centres_s(), series.image_shape, []
    events = design.with_durations(events, period_s(times_s))
    if not 1 <= events["trial_type"].nunique() <= _MAX_CONDITIONS:
        raise InputError(
            f"expected 1 to {_MAX_CONDITIONS} trial types", "Check that column.", run.events_path
        )
    images, damaged = _load(series, pipeline.glm.smoothing_mm)
    power, spans = bool(images.min() >= -0.05 * images.max()), trial_spans(events, times_s, pipeline.runs)
    if not power:
        warnings.append(
            "The images are signed, so effects are in their units, and burst and tSNR are not judged."
        )
    trials = judge_trials(images, events, spans, damaged, pipeline.quality, power)
    write_table(run.path("quality.tsv"), trials)
    kept = ~damaged & ~(burst_images(images, pipeline.quality) & power & pipeline.quality.reject)
    for span, accepted in zip(spans, trials["accepted"], strict=True):
        kept[span.start : span.stop] &= accepted or span.offset == span.onset
    if not trials["accepted"].any() or not kept.any():
        counts = ", ".join(
            f"{count} for {reason}" for reason, count in trials["reason"].value_counts().items()
        )
        raise InputError(
            f"no trial is usable ({counts})", "Check the onsets, or the thresholds under `quality`."
        )
    task = design.task_regressors(events, times_s, pipeline.glm.response)
    conditions = [name for name in task if name in set(trials["trial_type"][trials["accepted"]])]
    warnings += [f"No trial of {name!r} is usable." for name in task if name not in conditions]
    confounds = np.column_stack(
        [design.drift_regressors(times_s, pipeline.glm.drift_s), given, task.drop(columns=conditions)]
    )
    values, regressors = images.reshape(len(images), -1), task[conditions].to_numpy()
    mean, deviation = _to_change(values, kept, power)
    if not deviation.any():
        raise InputError("does not change over time", "Give a functional run.")

    components = leading_components(values, pipeline.denoise.components, regressors, confounds, kept)
    removing = ~(components.carry_task & pipeline.denoise.keep_task)
    for at in np.flatnonzero(components.carry_task):
        fate = "Removing it weakens the response." if removing[at] else "It is kept."
        warnings.append(
            f"The task explains {components.task_shares[at]:.0%} of principal component {at + 1}. {fate}"
        )
    removed = components.courses[:, removing]
    # As confounds, the components leave the data and the design alike, and the degrees of freedom count them.
    fit = fit_glm(
        values, regressors, np.column_stack([confounds, removed]), kept, pipeline.glm.noise == "ar1"
    )

    strength = fit.test.t.max(0)
    best = (strength >= np.quantile(strength[deviation > 0], 1 - pipeline.quality.cnr_share)) & (
        deviation > 0
    )
    course, usable = (
        values @ (best / best.sum()).astype(np.float32),
        list(compress(spans, trials["accepted"])),
    )
    indices = {
        stage: signal_indices(100 * power + own, usable)
        for stage, own in (("before", course), ("after", without(course, removed)))
    }
    labels, files = file_labels(conditions), [run.path("quality.tsv"), run.path("denoising.npz")]
    for label, effect, variance in zip(labels.values(), fit.effect, fit.variance, strict=True):
        files += write_maps(
            run.path(f"contrast-{label}"), effect.reshape(shape), variance.reshape(shape), series.affine
        )
    cv = deviation / 100 if power else np.zeros_like(deviation)
    for name, image in {"mean": mean, "cv": cv, "tsnr": np.divide(1, cv, out=cv * 0, where=cv > 0)}.items():
        files.append(run.path(f"stat-{name}_pwd.nii.gz"))
        write_map(files[-1], image.reshape(shape), series.affine)
    write_arrays(files[1], removed=removed, kept=kept)
    return {
        "contrasts": labels,
        "freedom": fit.freedom,
        "unit": "%" if power else "units of the images",
        "images": len(kept),
        "images_used": int(kept.sum()),
        "trials": json.loads(trials.to_json(orient="records")),
        "component_variance": components.variance_shares.tolist(),
        "components_removed": int(removing.sum()),
        "median_rho": float(np.median(fit.rho[deviation > 0])),
        "indices": json.loads(pd.DataFrame(indices).to_json()),
        "notes": series.assumptions,
        "warnings": warnings,
        "simulated": series.simulated,
        "files": [path.name for path in files],
    }


def analyse_run(run: Run, pipeline: Pipeline) -> bool:
    """Write the run's maps, and last its summary. False if an earlier call has done just this already."""
    assert run.events_path is not None
    with blame(run.source):
        series, events = run.open(pipeline), read_events(run.events_path)
        settings = {
            key: value
            for key, value in asdict(pipeline).items()
            if key in ("runs", "quality", "denoise", "glm")
        }
        del settings["runs"]["select"]
        confounds = confounds_path(run.source)
        stamps = [file_stamps(run.source), file_stamps(confounds if confounds.exists() else None)]
        identity = digest([__version__, settings, stamps, series.metadata, events.to_dict("list")])
        earlier = run.summary()
        if run.has(earlier, identity):
            return False
        run.path("summary.json").unlink(missing_ok=True)
        for name in earlier.get("files", []):
            (run.folder / Path(name).name).unlink(missing_ok=True)
        write_json(
            run.path("summary.json"), {"identity": identity, **_analyse(run, series, events, pipeline)}
        )
    return True
