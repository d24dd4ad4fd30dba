"""Score methods on held-out blocks, and summarise over animals."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.errors import InputError, blame
from varsfusi.evaluation.intervals import interval
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.metrics import METRICS, clutter_db, image_metrics
from varsfusi.evaluation.response import RESPONSE_METRICS, response_rows
from varsfusi.io.atomic import atomic_write, claim_results
from varsfusi.io.tables import write_table
from varsfusi.reporting.figures import save_figure
from varsfusi.reporting.images import comparison
from varsfusi.reporting.tables import method_caption, summary_text
from varsfusi.training.dataset import spread
from varsfusi.training.settings import Sampling, Scoring
from varsfusi.training.sources import Source

REFERENCE = "reference"
_MAX_RESPONSE_RECORDINGS = 8


def _rows_of(table: pd.DataFrame, label: str) -> pd.DataFrame:
    return table[table["method"] == label] if len(table) else table


def _over_animals(table: pd.DataFrame, metrics: Sequence[str]) -> dict[str, float]:
    """Each metric's mean, and the half width of its interval as `NAME_ci`."""
    means, row = table.groupby("animal")[list(metrics)].mean(), dict[str, float]()
    for name in metrics:
        row |= {name: means[name].mean(), f"{name}_ci": interval(means[name])}
    return row


@dataclass(repr=False)
class Scores:
    """How well methods reconstruct held-out blocks. `summary()` has a row per method; psnr is in dB."""

    images: pd.DataFrame
    """A row per image and method."""
    responses: pd.DataFrame
    """A row per recording and method."""
    notes: dict[str, str]
    """By method, in order: its tuned settings, or why it cannot run."""
    example: dict[str, np.ndarray] = field(default_factory=dict)
    """The first scored block's reference and images, (z, [y,] x)."""
    title: str = ""
    pixel_size_mm: tuple[float, ...] | None = None
    """Of the example."""

    def __repr__(self) -> str:
        return f"{self.title}\n{summary_text(self.summary())}"

    def summary(self) -> pd.DataFrame:
        """A row per method. Means and 95% intervals are over animals: images of one animal are not independent."""
        rows = []
        for label, note in self.notes.items():
            images, responses = _rows_of(self.images, label), _rows_of(self.responses, label)
            row: dict[str, Any] = {"method": label}
            if len(images):
                row |= _over_animals(images, METRICS)
                row |= {"animals": images["animal"].nunique(), "images": len(images)}
                row["simulated"] = bool(images["simulated"].any())
            if len(responses):
                row |= _over_animals(responses, RESPONSE_METRICS)
            rows.append(row | {"note": note, "conditioning": self.conditioning(label)})
        return pd.DataFrame(rows)

    def conditioning(self, label: str) -> str | None:
        rows = _rows_of(self.images, label)
        return next(iter(rows.get("conditioning", [])), None)

    def pictures(self) -> dict[str, np.ndarray]:
        """The example's images, under names that say their conditioning."""
        return {
            method_caption(label, self.conditioning(label)): image
            for label, image in self.example.items()
            if label != REFERENCE
        }

    def only(self, label: str) -> "Scores":
        """Those of one method."""
        example = {name: image for name, image in self.example.items() if name in (REFERENCE, label)}
        images, responses = _rows_of(self.images, label), _rows_of(self.responses, label)
        return Scores(images, responses, {label: self.notes[label]}, example)

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        """Of parts that scored the same blocks. A method's note and example are those of its first part."""
        notes, example = dict[str, str](), dict[str, np.ndarray]()
        for part in parts:
            notes |= {label: note for label, note in part.notes.items() if label not in notes}
            example |= {label: image for label, image in part.example.items() if label not in example}
        images = pd.concat([part.images for part in parts], ignore_index=True)
        return cls(
            images,
            pd.concat([part.responses for part in parts], ignore_index=True),
            notes,
            example,
            pixel_size_mm=parts[0].pixel_size_mm,
        )

    def keep(self, path: Path) -> None:
        """Save all of it, for `kept` to read."""
        tables = [self.images.to_dict("list"), self.responses.to_dict("list"), self.notes, list(self.example)]
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            np.savez(file, *self.example.values(), tables=np.bytes_(json.dumps(tables)))

    @classmethod
    def kept(cls, path: Path) -> "Scores":
        with np.load(path) as file:
            images, responses, notes, names = json.loads(file["tables"].item())
            example = {name: file[f"arr_{number}"] for number, name in enumerate(names)}
        return cls(pd.DataFrame(images), pd.DataFrame(responses), notes, example)

    def plot(self) -> Figure:
        """The first scored block by each method on the reference's dB scale, over its error."""
        if not self.pictures():
            raise InputError("no method could run, so there is nothing to draw", "See the summary's notes.")
        return comparison(
            self.example[REFERENCE], self.pictures(), self.title, pixel_size_mm=self.pixel_size_mm
        )

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write summary.csv, metrics.csv, responses.csv and comparison.png."""
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, ("summary.csv", "metrics.csv", "responses.csv", "comparison.png"))
        write_table(folder / "metrics.csv", self.images)
        if len(self.responses):
            write_table(folder / "responses.csv", self.responses)
        if self.pictures():
            save_figure(self.plot(), folder / "comparison.png")
        write_table(folder / "summary.csv", self.summary())
        return folder


def _calibration(source: Source, count: int) -> tuple[range, range]:
    """Blocks for the static mean, and the later ones to score. Without an earlier block, both are the same."""
    first = range(max(1, min(count, max(source.blocks.start, len(source.recording) // 2))))
    later = range(max(source.blocks.start, first.stop), source.blocks.stop)
    return first, later or source.blocks


def score(
    methods: list[Method],
    sources: list[Source],
    validation: list[Source],
    sampling: Sampling,
    scoring: Scoring,
) -> Scores:
    """Tune on `validation`, then score on `sources`. A method that cannot take the frames is noted as such."""
    notes, able = {}, []
    for method in methods:
        if refusal := method.refusal(sampling.frames):
            notes[method.label] = f"cannot run: {refusal}"
            continue
        method.tune(validation, sampling, scoring.tuning_blocks)
        notes[method.label] = method.note(sampling.frames)
        able.append(method)
    rows, responses, example = [], [], dict[str, np.ndarray]()
    conditionings = {method.label: method.model.conditioning for method in able}
    responding = spread(len(sources), _MAX_RESPONSE_RECORDINGS) if scoring.response_blocks and able else []
    for number, source in enumerate(sources):
        recording = source.recording
        about = {
            "animal": source.animal,
            "recording": recording.name,
            "seen": source.seen,
            "simulated": recording.acquisition.simulated,
        }
        first, later = _calibration(source, scoring.calibration_blocks)
        with blame(recording.path):
            frames = sampling.select(recording.block_frames)
        references = [source.reference(index) for index in first]
        for method in able:
            method.calibrate(references)
        for index in (later[place] for place in spread(len(later), scoring.blocks or len(later))):
            block = source.frames(index)
            reference = source.reference(index, block)
            images = {method.label: method.image(source, block, frames) for method in able}
            clutter = clutter_db(block[frames], reference)
            rows += [
                {"method": name, **about, "block": index, **image_metrics(reference, image)}
                | {"conditioning": conditionings[name], "clutter_db": clutter}
                for name, image in images.items()
            ]
            example = example or {REFERENCE: reference, **images}
        if number in responding:
            responses += [
                row | about | {"conditioning": conditionings[row["method"]]}
                for row in response_rows(able, source, sampling, scoring.response_blocks)
            ]
    size = sources[0].recording.acquisition.pixel_size_mm if sources else None
    return Scores(pd.DataFrame(rows), pd.DataFrame(responses), notes, example, pixel_size_mm=size)
