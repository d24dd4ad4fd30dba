"""Does a reconstruction keep the signal? Simulate a task as IQ, and decode it from each method's images."""

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import ndimage

from varsfusi.decoding.validation import Validator, stratified_folds
from varsfusi.doppler.clutter import power_doppler
from varsfusi.errors import InputError
from varsfusi.evaluation.experiments import Case
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import REFERENCE, interval
from varsfusi.evaluation.workshop import Workshop
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.io.atomic import digest, file_digest
from varsfusi.reporting.figures import label_ticks, panels
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.page import Page
from varsfusi.reporting.progress import Ticker
from varsfusi.reporting.tables import with_interval
from varsfusi.signals.statistics import corrected, dice, t_test
from varsfusi.simulation.recording import SimulatedRecording, simulate_recording
from varsfusi.training.settings import Sampling
from varsfusi.training.sources import Source

_FIRST_ANIMAL = 1000  # past those that any stand-in trains or validates on
_WINDOW_BLOCKS = 3
_REPEATS = 3
_SMOOTHING_PX = 1.5
_MEASURES = ("accuracy", "difference", "dice_reference", "dice_truth")


class _Entry(NamedTuple):
    label: str
    method: Method
    sampling: Sampling
    source: Source
    weights: str | None

    def image(self, block: np.ndarray) -> np.ndarray:
        """In reduced time, the mean over all windows of the block."""
        frames = self.sampling.frames
        starts = range(0, len(block) - frames + 1, frames)
        whole = self.sampling.stride == 1
        windows = (
            [slice(at, at + frames, 1) for at in starts] if whole else [self.sampling.select(len(block))]
        )
        return np.mean([self.method.image(self.source, block, window) for window in windows], axis=0)


def _entries(shop: Workshop, label: str, case: Case) -> list[_Entry]:
    run, sampling = shop.base(case), shop.sampling(case)
    if run.data.root is not None:
        raise InputError(
            "the decoding experiment simulates its tasks", "Use `varsfusi decode` on your own series."
        )
    splits, entries = shop.splits(run), []
    for method, path in zip(*shop.methods(case), strict=True):
        if not method.refusal(sampling.frames):
            method.tune(splits.validation, sampling, run.scoring.tuning_blocks)
            entries.append(
                _Entry(label, method, sampling, splits.test[0], file_digest(path) if path else None)
            )
    return entries


def _trial_images(recording: SimulatedRecording, entries: list[_Entry]) -> list[np.ndarray]:
    """The reference's, then each entry's (trials, 4, z, x): a block before the event, and the last three of it."""
    assert recording.task is not None
    events, rank = recording.task.events, entries[0].source.clutter_rank
    ends_s = np.asarray(recording.onsets_s()) + recording.block_frames / entries[0].source.frame_rate_hz
    before = np.searchsorted(ends_s, events["onset"]) - 1
    last = np.searchsorted(ends_s, events["onset"] + events["duration"]) - 1
    places = np.column_stack([before, last[:, None] + np.arange(1 - _WINDOW_BLOCKS, 1)])
    first = [power_doppler(recording[0], rank)]
    for entry in entries:
        entry.method.calibrate(first)
    images, ticker = [], Ticker("block", places.size)
    for index in places.flat:
        block = recording[index]
        images.append([power_doppler(block, rank), *(entry.image(block) for entry in entries)])
        ticker()
    return [own.reshape(*places.shape, *own.shape[1:]) for own in np.swapaxes(images, 0, 1)]


def _accuracy(images: np.ndarray, names: np.ndarray) -> float:
    labels = np.unique(names, return_inverse=True)[1]
    validators = (Validator(labels, stratified_folds(labels, 10, seed)) for seed in range(_REPEATS))
    return float(np.mean([validator.accuracy(images[:, 1:]) for validator in validators]))


def _activation(images: np.ndarray) -> np.ndarray:
    """t of the rise from before the event, where it passes an FDR of 0.05; NaN elsewhere."""
    logs = np.log(images.clip(1e-4 * images.mean() + 1e-30))
    test = t_test(
        ndimage.gaussian_filter(logs[:, 1:].mean(1) - logs[:, 0], (0, _SMOOTHING_PX, _SMOOTHING_PX))
    )
    return np.where((corrected(test.p, "fdr") < 0.05) & (test.t > 0), test.t, np.nan)


def _animal(
    shop: Workshop, case: Case, animal: int, entries: list[_Entry], kept: Path
) -> dict[str, np.ndarray]:
    """Accuracies and activation maps, in the order of `_trial_images`."""
    standin = shop.base(case).data.standin
    task = {"task": case.task, "trials": case.trials, "response": case.response}
    arguments: dict[str, Any] = standin.scene | {"shape": (case.pixels,) * 2, "seed": standin.seed, **task}
    recording = simulate_recording(standin.species, animal=_FIRST_ANIMAL + animal, **arguments)
    used = [
        (item.method.label, item.weights, item.method.settings, asdict(item.sampling)) for item in entries
    ]
    path = kept / f"{digest([recording.identity(), used])}.npz"
    assert recording.task is not None
    if shop.overwrite or not path.exists():
        images, names = _trial_images(recording, entries), recording.task.events["trial_type"].to_numpy(str)
        accuracy, maps = [_accuracy(own, names) for own in images], [_activation(own) for own in images]
        write_arrays(path, accuracy=accuracy, maps=maps, anatomy=np.median(images[0][:, 0], axis=0))
    return read_arrays(path) | {"truth": recording.task.maps.max(0) > 0}


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    groups = table.groupby(["experiment", "case", "method"], sort=False)[list(_MEASURES)]
    return groups.mean().join(groups.agg(interval).add_suffix("_ci")).reset_index().assign(simulated=True)


def _readable(summary: pd.DataFrame) -> pd.DataFrame:
    shown = summary[["case", "method"]].copy()
    for name in _MEASURES:
        factor, digits = (1, 2) if name.startswith("dice") else (100, 1)
        pairs = zip(factor * summary[name], factor * summary[f"{name}_ci"], strict=True)
        shown[name] = [with_interval(*pair, digits) for pair in pairs]
    return shown


def _accuracy_figure(table: pd.DataFrame) -> Figure:
    cases = list(table.groupby("case", sort=False))
    figure, axes = panels(1, len(cases), (2.8, 3.2), sharey=True)
    for plot, (label, own) in zip(axes[0], cases, strict=True):
        wide = own.pivot(index="animal", columns="method", values="accuracy")[own["method"].unique()]
        plot.bar(range(wide.shape[1]), wide.mean(), color="0.8")
        plot.plot(wide.to_numpy().T, "o", markersize=3, color="tab:blue")
        plot.axhline(own["chance"].iloc[0], color="k", linestyle="--", linewidth=0.8)
        plot.set_title(f"{label} (simulated)", fontsize=8)
        label_ticks(plot, list(wide))
    axes[0, 0].set(ylabel="accuracy", ylim=(0, 1))
    return figure


def decoding_tables(
    shop: Workshop, name: str, cases: dict[str, Case], page: Page, folder: Path
) -> dict[str, list[pd.DataFrame]]:
    """Cases of one task share their blocks, which are simulated once."""
    alike, rows, figures = defaultdict(list), [], []
    for label, case in cases.items():
        alike[case.data, case.task, case.trials, case.response, case.pixels, case.animals].append(label)
    for labels in alike.values():
        case, entries = (
            cases[labels[0]],
            [item for label in labels for item in _entries(shop, label, cases[label])],
        )
        for animal in range(case.animals if entries else 0):
            print(f"{name}: {case.task}, animal {animal + 1} of {case.animals}", flush=True)
            found = _animal(shop, case, animal, entries, folder / "cases")
            active, accuracy = np.isfinite(found["maps"]), found["accuracy"]
            for label in labels:
                places = {REFERENCE: 0} | {
                    e.method.label: at for at, e in enumerate(entries, 1) if e.label == label
                }
                for method, at in places.items():
                    overlaps = dice(active[at], active[0]), dice(active[at], found["truth"])
                    scores = dict(
                        zip(_MEASURES, (accuracy[at], accuracy[at] - accuracy[0], *overlaps), strict=True)
                    )
                    about = {"experiment": name, "case": label, "method": method, "animal": animal}
                    rows.append(about | scores | {"chance": case.chance, "simulated": True})
                if animal == 0:
                    maps = {method: found["maps"][at] for method, at in places.items()}
                    figures.append((map_figure(found["anatomy"], maps, "t", signed=False), label))
    if not rows:
        raise InputError("none of the methods can take these frames")
    table = pd.DataFrame(rows)
    summary = _summary(table)
    print(_readable(summary).to_string(index=False).replace("±", "+-"), flush=True)
    page.text(
        "Accuracy in percent, and its difference from the reference's in points, with 95% intervals over animals."
    )
    page.table(_readable(summary))
    page.figure(_accuracy_figure(table), "Each dot is an animal, and the dashed line is chance.")
    for figure, label in figures:
        page.figure(figure, f"{label}: the first animal's activation at an FDR of 0.05 (simulated).")
    return {"decoding": [table], "decoding_summary": [summary]}
