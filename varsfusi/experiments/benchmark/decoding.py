"""Does a reconstruction keep the signal? Decode a task from each method's images of the same IQ."""

import logging
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source
from varsfusi.errors import InputError
from varsfusi.evaluation.intervals import interval
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import REFERENCE
from varsfusi.experiments.benchmark import task_report
from varsfusi.experiments.benchmark.cases import Case
from varsfusi.experiments.benchmark.report import Report
from varsfusi.experiments.benchmark.resources import CaseResources
from varsfusi.experiments.benchmark.task_scores import responding_voxels, trial_scores
from varsfusi.experiments.benchmark.task_trials import TaskTrials, task_trials
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.io.atomic import digest, explain_write_errors, reserve_open
from varsfusi.reporting.progress import Ticker
from varsfusi.reporting.tables import method_caption, terminal_table
from varsfusi.signals.statistics import dice

logger = logging.getLogger(__name__)

Result = dict[str, np.ndarray]
Row = dict[str, Any]


class _Entry(NamedTuple):
    """One method in one case."""

    case: str
    method: Method
    sampling: Sampling

    def identity(self) -> list[Any]:
        return [self.method.identity(), self.method.settings, asdict(self.sampling)]

    def image(self, source: Source, block: np.ndarray) -> np.ndarray:
        """In reduced time, the mean over all windows of the block."""
        frames = self.sampling.frames
        windows = [self.sampling.select(len(block))]
        if self.sampling.stride == 1:
            windows = [slice(start, start + frames, 1) for start in range(0, len(block) - frames + 1, frames)]
        return np.mean([self.method.image(source, block, window) for window in windows], axis=0)


class _Scored(NamedTuple):
    label: str
    conditioning: str | None
    note: str
    result: Result
    weights_simulated: bool = False


def _entries(resources: CaseResources, label: str, case: Case) -> Iterator[_Entry]:
    run = resources.base(case)
    sampling = resources.sampling(case)
    for method in resources.methods(case):
        if not method.refusal(sampling.frames):
            method.tune(resources.splits(case).validation, sampling, run.scoring.tuning_blocks)
            yield _Entry(label, method, sampling)


def _reconstruct(trials: TaskTrials, entries: list[_Entry], images: np.ndarray) -> None:
    """Fill `images` (1 + entries, trials, lags, *image) with the reference's, then each entry's."""
    source = trials.source
    ticker = Ticker("block", trials.blocks.size, interval_s=15)
    for entry in entries:
        entry.method.calibrate([source.target(0)])
    for (trial, lag), index in np.ndenumerate(trials.blocks):
        block = source.frames(index)
        made = [entry.image(source, block) for entry in entries]
        images[:, trial, lag] = [source.target(index, block=block), *made]
        ticker()


def _results(
    resources: CaseResources, case: Case, trials: TaskTrials, entries: list[_Entry], kept: Path
) -> list[Result]:
    """The reference's, then each entry's. Each is kept in a file, and the images wait on disk, not in memory."""
    decoded = [trials.identity(), case.select_voxels]
    paths = [kept / f"{digest([decoded, used])}.npz" for used in [None, *map(_Entry.identity, entries)]]
    missing = [
        number
        for number, path in enumerate(paths)
        if number > 0 and (resources.overwrite or not path.exists())
    ]
    if missing or not paths[0].exists():
        shape = (1 + len(missing), *trials.blocks.shape, *trials.source.recording.image_shape)
        resources.cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=resources.cache) as file:
            # Nobody can cut a file without a name, but a full disk under the mapping would kill the process.
            with explain_write_errors(resources.cache):
                reserve_open(file, 4 * math.prod(shape), resources.cache)
            images = np.memmap(file, np.float32, "w+", shape=shape)
            _reconstruct(trials, [entries[number - 1] for number in missing], images)
            responding = responding_voxels(np.array(images[0]), trials)
            for number, stack in zip([0, *missing], images, strict=True):
                write_arrays(paths[number], **trial_scores(np.array(stack), trials, case, responding))
    return [read_arrays(path) for path in paths]


def _rows(trials: TaskTrials, result: Result, reference: Result) -> dict[str, list[Row]]:
    """One method's rows of each table."""
    active = np.isfinite(result["activation"])
    scores = {
        "accuracy": result["accuracy"],
        "difference": result["accuracy"] - reference["accuracy"],
        "dice_reference": dice(active, np.isfinite(reference["activation"])),
        "dice_truth": np.nan if trials.truth is None else dice(active, trials.truth),
        "chance": 1 / len(trials.classes),
        "augmentation": result["augmentation"],
        "trials": len(trials.labels),
    }
    curves = zip(trials.times_s, result["over_time"], result["response"], strict=True)
    return {
        "decoding": [scores],
        "decoding_over_time": [
            {"lag": lag, "time_s": time_s, "accuracy": accuracy, "response_percent": response}
            for lag, (time_s, accuracy, response) in enumerate(curves, 1 - trials.before)
        ],
        "decoding_confusion": [
            {"true": trials.classes[true], "predicted": trials.classes[predicted], "trials": count}
            for (true, predicted), count in np.ndenumerate(result["confusion"])
        ],
    }


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    keys = ["experiment", "case", "method"]
    measures = list(task_report.MEASURES)
    animals = table.groupby([*keys, "animal"], sort=False)[measures].mean().groupby(keys, sort=False)
    about = table.groupby(keys, sort=False).agg(
        simulated=("simulated", "any"),
        animals=("animal", "nunique"),
        note=("note", "first"),
        conditioning=("conditioning", "first"),
    )
    return animals.mean().join([animals.agg(interval).add_suffix("_ci"), about]).reset_index()


def _same_trials(cases: dict[str, Case]) -> list[list[str]]:
    """The cases' labels, in groups whose blocks need to be read or simulated only once."""
    groups = defaultdict(list)
    for label, case in cases.items():
        simulated = case.task, case.trials, case.response, case.pixels, case.animals
        decoded = case.window_s, case.select_voxels, case.before_blocks, case.after_blocks
        groups[case.data, case.recordings, case.tissue_db, simulated, decoded].append(label)
    return list(groups.values())


def check_tasks(resources: CaseResources, cases: Iterable[Case]) -> None:
    """Refuse a user's recordings that lack events, times or trials."""
    for case in cases:
        if resources.base(case).data.root is not None:
            task_trials(resources, case)
        elif resources.events.get(case.data):
            raise InputError(f"events.{case.data} has no recording", f"Set roots.{case.data} too.")


def _scored(
    resources: CaseResources, name: str, cases: dict[str, Case], kept: Path
) -> Iterator[tuple[str, TaskTrials, list[_Scored]]]:
    """For each case and recording: the case's label, the trials, and the methods with the reference first."""
    for labels in _same_trials(cases):
        case = cases[labels[0]]
        entries = [entry for label in labels for entry in _entries(resources, label, cases[label])]
        for trials in task_trials(resources, case, [entry.method for entry in entries]) if entries else []:
            logger.info(f"{name}: {len(trials.labels)} trials of {trials.source.recording.name}")
            reference, *results = _results(resources, case, trials, entries, kept)
            by_case = {label: [_Scored(REFERENCE, None, "", reference)] for label in labels}
            for entry, result in zip(entries, results, strict=True):
                method = entry.method
                note = entry.method.note(entry.sampling.frames)
                by_case[entry.case].append(
                    _Scored(
                        method.label, method.model.conditioning, note, result, method.trained_on_simulation
                    )
                )
            for label, methods in by_case.items():
                yield label, trials, methods


def decoding_tables(
    resources: CaseResources, name: str, cases: dict[str, Case], page: Report | None, folder: Path
) -> dict[str, list[pd.DataFrame]]:
    rows: dict[str, list[Row]] = defaultdict(list)
    examples: dict[str, tuple[TaskTrials, dict[str, Result]]] = {}
    for label, trials, methods in _scored(resources, name, cases, folder / "cases"):
        recording = trials.source.recording
        if page is not None and trials.late_events not in (None, *page.alerts):
            page.alerts.append(str(trials.late_events))
        for scored in methods:
            names = {
                "experiment": name,
                "case": label,
                "method": scored.label,
                "animal": trials.source.animal,
            }
            about = {
                "simulated": recording.acquisition.simulated,
                "recording": recording.name,
                "seed": resources.base(cases[label]).seed,
                "conditioning": scored.conditioning,
                "note": scored.note,
                "weights_simulated": scored.weights_simulated,
            }
            for table, entries in _rows(trials, scored.result, methods[0].result).items():
                rows[table] += [names | row | about for row in entries]
        captioned = {method_caption(scored.label, scored.conditioning): scored.result for scored in methods}
        examples.setdefault(label, (trials, captioned))
    if not rows:
        raise InputError("none of the methods can take these frames")
    tables = {table: pd.DataFrame(entries) for table, entries in rows.items()}
    tables["decoding_summary"] = summary = _summary(tables["decoding"])
    shown = task_report.readable(summary)
    logger.info(terminal_table(shown, list(shown.columns[:2])))
    if page is not None:
        task_report.add_summary(page, name, tables)
        for label, example in examples.items():
            task_report.add_case(page, name, label, tables, *example)
    return {table: [entries] for table, entries in tables.items()}
