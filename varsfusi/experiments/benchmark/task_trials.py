"""The trials that the decoding experiment reconstructs: of a user's recordings, or of simulated animals."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsfusi.data.sources import Source
from varsfusi.decoding.validation import balanced
from varsfusi.errors import InputError, blame
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import unseen_by
from varsfusi.experiments.benchmark.cases import Case
from varsfusi.experiments.benchmark.resources import CaseResources
from varsfusi.io.atomic import digest
from varsfusi.io.events import find_events, read_events
from varsfusi.io.late_events import BLOCKS, blame_late_events, late_events_between
from varsfusi.io.recording import Recording
from varsfusi.signals.trials import align, period_s
from varsfusi.simulation.recording import simulate_recording

_FIRST_ANIMAL = 1000  # past those that any stand-in trains or validates on
_FEWEST_TRIALS = 3
_MOST_CLASSES = 32


@dataclass
class TaskTrials:
    """Equally many trials of each class, from one recording."""

    source: Source
    blocks: np.ndarray
    """(trials, lags): the block at each lag from each event."""
    labels: np.ndarray
    """(trials,) indices into `classes`."""
    classes: list[str]
    times_s: np.ndarray
    """(lags,): from the event to the end of each lag's block, on average."""
    before: int
    """How many lags were complete before the event."""
    last: int
    """The place of the last lag that was complete by the event's end."""
    window: int
    """How many of the latest images the decoder sees."""
    truth: np.ndarray | None = None
    """Where any class responds. Only a simulation knows that."""
    late_events: str | None = None
    """A warning, if the events run past the recording's last block."""

    def identity(self) -> str:
        recording = self.source.recording
        about = [recording.identity(), self.source.identity()]
        return digest(
            [about, self.blocks.tolist(), self.labels.tolist(), self.before, self.last, self.window]
        )


def _cut(source: Source, events: pd.DataFrame, case: Case) -> TaskTrials:
    """The events whose lags all lie in `source`'s blocks. Those leave out what was tuned on."""
    recording = source.recording
    events = events.dropna(subset="trial_type")
    onsets_s = np.asarray(recording.onsets_s())
    block_s = recording.block_frames / source.frame_rate_hz
    if events["duration"].isna().all():
        raise InputError(
            "its events have no durations",
            "Give each trial's time from the cue to the go signal as `duration`.",
        )
    period = period_s(onsets_s)
    during = max(
        1, math.floor(events["duration"].min() / period + 1e-3)
    )  # so that no trial reaches past its end
    lags = np.arange(1 - case.before_blocks, 1 + during + case.after_blocks)
    blocks = align(
        onsets_s + block_s, events["onset"].to_numpy(), lags
    )  # lag 0 is the last to end by the event
    usable = np.isin(blocks, [index for index in source.blocks if index not in recording.faults]).all(1)
    classes, labels, counts = np.unique(
        events["trial_type"].to_numpy(str)[usable], return_inverse=True, return_counts=True
    )
    if not 2 <= len(classes) <= _MOST_CLASSES or counts.min() < _FEWEST_TRIALS:
        found = ", ".join(f"{count} of {name}" for name, count in zip(classes[:8], counts, strict=False))
        raise InputError(
            f"decoding needs 2 to {_MOST_CLASSES} trial types with {_FEWEST_TRIALS} trials each, and the blocks "
            f"from {onsets_s[source.blocks[0]]:g} to {onsets_s[source.blocks[-1]]:g} s hold {found or 'none'}",
            "Onsets are in seconds on the recording's clock. Trials in blocks that were tuned on are left out.",
        )
    chosen = balanced(labels, np.random.default_rng(0))
    blocks = blocks[usable][chosen]
    events_s = events["onset"].to_numpy()[usable][chosen]
    times_s = (onsets_s[blocks] + block_s - events_s[:, None]).mean(0)
    last = case.before_blocks + during - 1
    window = max(1, round(case.window_s / period))
    return TaskTrials(
        source, blocks, labels[chosen], classes.tolist(), times_s, case.before_blocks, last, window
    )


def _events_of(recording: Recording, given: str | None, data: str) -> pd.DataFrame:
    assert recording.path is not None
    if (path := Path(given).expanduser() if given else find_events(recording.path)) is None:
        raise InputError(
            "has no events beside it", f"Save them as <its name>_events.tsv, or set events.{data}=TABLE."
        )
    return read_events(path)


def _recorded(resources: CaseResources, case: Case, methods: Sequence[Method]) -> Iterator[TaskTrials]:
    sources = unseen_by(methods, resources.tested(case))
    given, period = resources.events.get(case.data), resources.block_periods_s.get(case.data)
    if given and len(sources) > 1:
        raise InputError(
            f"events.{case.data} is one table, and roots.{case.data} has {len(sources)} recordings",
            "Leave it out, and save each recording's events beside it as <its name>_events.tsv.",
        )
    for source in sources:
        recording = source.recording
        with blame(recording.path):
            if period is not None:
                recording.acquisition = recording.acquisition.overridden(block_period_s=period)
                recording.block_onsets_s = None
            if not recording.knows_gaps:
                raise InputError(
                    "does not say when its blocks were acquired",
                    f"Set block_periods_s.{case.data} to the seconds from one block's start to the next.",
                )
            events = _events_of(recording, given, case.data)
            onsets_s = np.asarray(recording.onsets_s())
            end_s = onsets_s[-1] + recording.block_frames / source.frame_rate_hz
            late = late_events_between(events, onsets_s[0], end_s, {BLOCKS: len(recording)})
            with blame_late_events(late):
                trials = _cut(source, events, case)
        if late is not None:
            trials.late_events = (
                f"{recording.name}: {late} Here, block_periods_s.{case.data} sets the block period."
            )
            warnings.warn(trials.late_events, stacklevel=1)
        yield trials


def _simulated(resources: CaseResources, case: Case) -> Iterator[TaskTrials]:
    run = resources.base(case)
    standin = run.data.standin
    like = resources.splits(case).test[0]
    task = {"task": case.task, "trials": case.trials, "response": case.response}
    arguments: dict[str, Any] = standin.scene | {"shape": (case.pixels,) * 2, "seed": standin.seed, **task}
    arguments["movement"] = standin.movement
    arguments |= {"frame_rate_hz": like.frame_rate_hz, "block_frames": like.recording.block_frames}
    for animal in range(_FIRST_ANIMAL, _FIRST_ANIMAL + case.animals):
        recording = simulate_recording(standin.species, animal=animal, **arguments)
        assert recording.task is not None
        source = replace(
            like,
            recording=recording,
            blocks=range(len(recording)),
            animal=recording.name,
            cache=None,
            known={},
        )
        trials = _cut(source, recording.task.events, case)
        trials.truth = recording.task.maps.max(0) > 0
        yield trials


def task_trials(resources: CaseResources, case: Case, methods: Sequence[Method] = ()) -> list[TaskTrials]:
    """One for each recording of the case's root, or else for each simulated animal.

    Blocks that any of the `methods` were trained on are left out.
    """
    if resources.base(case).data.root is None:
        return list(_simulated(resources, case))
    return list(_recorded(resources, case, methods))
