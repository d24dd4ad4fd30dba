"""Score methods on held-out blocks, and summarise over animals."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.data.contents import SeenBlocks
from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source, spread
from varsfusi.doppler.squares import SIZES_PX
from varsfusi.errors import InputError, blame, first_few
from varsfusi.evaluation.intervals import interval
from varsfusi.evaluation.methods import Method, trained_sampling
from varsfusi.evaluation.metrics import METRICS, Metric, clutter_db, image_metrics
from varsfusi.evaluation.response import RESPONSE_METRICS, response_rows
from varsfusi.evaluation.settings import Scoring
from varsfusi.io.atomic import atomic_write, claim_results, write_version
from varsfusi.io.tables import write_table
from varsfusi.models.base import Reconstructor
from varsfusi.reporting.figures import save_figure
from varsfusi.reporting.images import comparison
from varsfusi.reporting.signal import signal_figure
from varsfusi.reporting.tables import method_caption, summary_text

REFERENCE = "reference"
_FILES = ("summary.csv", "metrics.csv", "responses.csv", "signal.png", "comparison.png")
_MAX_RESPONSE_RECORDINGS = 8
_ABOUT_AN_IMAGE = (
    *("method", "animal", "recording", "seen", "simulated", "block", "seed"),
    *("conditioning", "weights_simulated", "clutter_db"),
)
"""The columns of `Scores.images` that are no scores."""
TAKEN_NAMES = (*_ABOUT_AN_IMAGE, *METRICS, *RESPONSE_METRICS, "animals", "images", "note")


def _rows_of(table: pd.DataFrame, label: str) -> pd.DataFrame:
    return table[table["method"] == label] if len(table) else table


def _over_animals(table: pd.DataFrame, metrics: Sequence[str]) -> dict[str, float]:
    """Each metric's mean, and the half width of its interval as `NAME_ci`."""
    means = table.groupby("animal")[list(metrics)].mean()
    row = dict[str, float]()
    for name in metrics:
        row |= {name: means[name].mean(), f"{name}_ci": interval(means[name])}
    return row


@dataclass(repr=False)
class Scores:
    """How well methods reconstruct held-out blocks, as `evaluate` gives it. Printed, it shows its `summary`.

    Example:
        >>> import varsfusi
        >>> scores = varsfusi.evaluate(methods=["svd"], scale="smoke", overrides={"scoring.response_blocks": 0})
        >>> scores.summary()[["method", "animals", "images", "simulated"]]
          method  animals  images  simulated
        0    svd        1       2       True
    """

    images: pd.DataFrame
    """A row per image and method, with scores such as `psnr`, which is in dB."""
    responses: pd.DataFrame
    """A row per recording and method, with the gain and d' of planted responses. Empty if none were planted."""
    notes: dict[str, str]
    """Each method's tuned settings, or why it cannot run, by its name and in the order of the methods."""
    example: dict[str, np.ndarray] = field(default_factory=dict)
    """The first scored block's `reference`, and each method's image of it by name. They are (z, [y,] x)."""
    title: str = ""
    """The heading of the printed table and of the figures."""
    pixel_size_mm: tuple[float, ...] | None = None
    """The pixel size of the images in `example`, if it is known."""

    def __repr__(self) -> str:
        return f"{self.title}\n{summary_text(self.summary())}"

    def summary(self) -> pd.DataFrame:
        """Average the scores over animals, since the images of one animal are not independent.

        Returns:
            A row per method. Beside each score's mean, `NAME_ci` is the half width of its 95% interval.
        """
        rows = []
        for label, note in self.notes.items():
            images, responses = _rows_of(self.images, label), _rows_of(self.responses, label)
            row: dict[str, Any] = {"method": label}
            if len(images):
                row |= _over_animals(images, [name for name in images if name not in _ABOUT_AN_IMAGE])
                row |= {"animals": images["animal"].nunique(), "images": len(images)}
                row["simulated"] = bool(images["simulated"].any())
            if len(responses):
                row |= _over_animals(responses, RESPONSE_METRICS)
            rows.append(row | {"note": note, "conditioning": self.conditioning(label)})
        return pd.DataFrame(rows)

    def conditioning(self, label: str) -> str | None:
        """Look up what stood around a network when it was scored.

        Args:
            label: The method's name in the tables.

        Returns:
            `anchored`, `whitened`, `none` or `own`. A method that is no network, or could not run, has none.
        """
        rows = _rows_of(self.images, label)
        return next(iter(rows.get("conditioning", [])), None)

    def pictures(self) -> dict[str, np.ndarray]:
        """Get the methods' images of the first scored block.

        Returns:
            Images (z, [y,] x) by captions that name the method and its conditioning.
        """
        return {
            method_caption(label, self.conditioning(label)): image
            for label, image in self.example.items()
            if label != REFERENCE
        }

    def only(self, label: str) -> "Scores":
        """Keep one method.

        Args:
            label: The method's name in the tables.

        Returns:
            Its scores alone.
        """
        example = {name: image for name, image in self.example.items() if name in (REFERENCE, label)}
        images, responses = _rows_of(self.images, label), _rows_of(self.responses, label)
        return Scores(images, responses, {label: self.notes[label]}, example)

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        """Put together the scores of methods that were scored on the same blocks.

        Args:
            parts: The scores to join. A method's note and example are those of the first part that has it.

        Returns:
            The scores of all parts.
        """
        notes = dict[str, str]()
        example = dict[str, np.ndarray]()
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
        """Store the tables, the notes and the example in one file, for `kept` to read.

        Args:
            path: The file, which is replaced if it exists.
        """
        tables = [self.images.to_dict("list"), self.responses.to_dict("list"), self.notes, list(self.example)]
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            np.savez(file, *self.example.values(), tables=np.bytes_(json.dumps(tables)))

    @classmethod
    def kept(cls, path: Path) -> "Scores":
        """Read scores back.

        Args:
            path: A file that `keep` wrote.

        Returns:
            The scores, without their title and pixel size.
        """
        with np.load(path) as file:
            images, responses, notes, names = json.loads(file["tables"].item())
            example = {name: file[f"arr_{number}"] for number, name in enumerate(names)}
        return cls(pd.DataFrame(images), pd.DataFrame(responses), notes, example)

    def plot(self) -> Figure:
        """Draw each method's image of the first scored block on the reference's dB scale, over its error.

        Returns:
            A matplotlib figure.
        """
        if not self.pictures():
            raise InputError("no method could run, so there is nothing to draw", "See the summary's notes.")
        return comparison(
            self.example[REFERENCE], self.pictures(), self.title, pixel_size_mm=self.pixel_size_mm
        )

    def plot_signal(self) -> Figure:
        """Draw each method's psnr, beside its gain and d' against the size of the planted response.

        Returns:
            A matplotlib figure.
        """
        if not len(self.responses):
            raise InputError("no response was planted", "Set scoring.response_blocks to 4 or more.")
        return signal_figure(self.summary(), SIZES_PX, self.pixel_size_mm, self.title)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> Path:
        """Write summary.csv, metrics.csv, responses.csv, signal.png and comparison.png.

        Args:
            folder: Where to write. It is made if it is new.
            overwrite: Replace earlier results in the folder. Otherwise they are refused.
            report: Draw the two pictures. The tables are written either way.

        Returns:
            The folder.
        """
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, _FILES)
        for name in _FILES:  # of other scores, which these may not replace
            (folder / name).unlink(missing_ok=True)
        write_version(folder)
        write_table(folder / "metrics.csv", self.images)
        if len(self.responses):
            write_table(folder / "responses.csv", self.responses)
        if report and len(self.responses):
            save_figure(self.plot_signal(), folder / "signal.png")
        if report and self.pictures():
            save_figure(self.plot(), folder / "comparison.png")
        write_table(folder / "summary.csv", self.summary())
        return folder


def unseen_by(methods: Sequence[Method], sources: list[Source]) -> list[Source]:
    """The sources without the blocks that any of the weights were trained or chosen on."""
    seen = SeenBlocks.by_weights(method.model.provenance for method in methods)
    unseen = []
    touched = []
    count = 0
    for source in sources:
        known = seen.among(source.recording, source.blocks)
        if known:
            touched.append(source.recording.name)
            count += len(known)
        if rest := [index for index in source.blocks if index not in known]:
            unseen.append(source.only(rest, seen=True) if known else source)
    remedy = "Give the training run's split with data.split.table=RUN/splits.csv, or other recordings."
    if sources and not unseen:
        raise InputError(
            f"the weights were trained or validated on every test block, of {first_few(touched)}", remedy
        )
    if count:
        warnings.warn(
            f"The weights were trained or validated on {count} of the test blocks, of {first_few(touched)}. Those "
            f"are left out for every method, and the rest are no new animals to the weights. {remedy}",
            stacklevel=1,
        )
    return unseen


def _calibration(source: Source, count: int) -> tuple[range, Sequence[int]]:
    """Blocks for the static mean, and the later ones to score. Without an earlier block, both are the same."""
    first = range(max(1, min(count, max(source.blocks[0], len(source.recording) // 2))))
    return first, [index for index in source.blocks if index >= first.stop] or source.blocks


def _tuned(
    methods: list[Method],
    sources: list[Source],
    validation: list[Source],
    sampling: Sampling,
    blocks: int,
    is_test: bool,
) -> tuple[list[Method], dict[str, str]]:
    """The methods that can run, each tuned; and every method's note."""
    notes = {}
    able = []
    for method in methods:
        own = method.sampling or sampling
        refusal = method.refusal(own.frames)
        if not is_test and type(method.model).calibrate is not Reconstructor.calibrate:
            refusal = "it needs a recording's first blocks, and later ones to test on"
        if method.model.needs_block and not all(_holds_more_than(source, own) for source in sources):
            refusal = "it filters the whole block, and the IQ holds only the window"
        if refusal:
            notes[method.label] = f"cannot run: {refusal}"
            continue
        method.tune(validation, own, blocks)
        parts = [method.note(own.frames)]
        trained = trained_sampling(method.model.provenance)
        if method.sampling is not None:
            parts.append(f"on its own window of {own.describe()}")
        elif (
            trained is not None
            and not (method.takes_any_window or method.resamples(own.frames))
            and trained.describe() != own.describe()
        ):
            parts.append(f"trained on {trained.describe()}")
        notes[method.label] = ", ".join(filter(None, parts))
        able.append(method)
    return able, notes


def _holds_more_than(source: Source, sampling: Sampling) -> bool:
    """With given targets a block may be no more than the window, and then nothing can be filtered as a whole."""
    return source.given is None or source.recording.block_frames > sampling.frames


def score(
    methods: list[Method],
    sources: list[Source],
    validation: list[Source],
    sampling: Sampling,
    scoring: Scoring,
    *,
    metrics: Mapping[str, Metric] | None = None,
    seed: int = 0,
    is_test: bool = True,
) -> Scores:
    """Tune on `validation`, then score on `sources`. A method that cannot take the frames is noted as such.

    Args:
        metrics: The user's own, by name.
        seed: Places the planted responses.
        is_test: Leave out what any of the weights have seen, and the blocks that make the static mean.
    """
    sources = unseen_by(methods, sources) if is_test else sources
    able, notes = _tuned(methods, sources, validation, sampling, scoring.tuning_blocks, is_test)
    rows = []
    responses = []
    example = dict[str, np.ndarray]()
    of_method = {
        method.label: {
            "conditioning": method.model.conditioning,
            "weights_simulated": method.trained_on_simulation,
        }
        for method in able
    }
    responding = spread(len(sources), _MAX_RESPONSE_RECORDINGS) if scoring.response_blocks and able else []
    for number, source in enumerate(sources):
        recording = source.recording
        blocks = source.blocks
        about = {
            "animal": source.animal,
            "recording": recording.name,
            "seen": source.seen,
            "simulated": recording.acquisition.simulated,
        }
        with blame(recording.path):
            frames = sampling.select(recording.block_frames)
            windows = [(method.sampling or sampling).select(recording.block_frames) for method in able]
        if is_test:
            first, blocks = _calibration(source, scoring.calibration_blocks)
            references = [source.target(index) for index in first]
            for method in able:
                method.calibrate(references)
        for index in (blocks[place] for place in spread(len(blocks), scoring.blocks or len(blocks))):
            block = source.frames(index)
            target = source.target(index, frames, block)
            images = {}
            clutter = clutter_db(block[frames], target)
            for method, window in zip(able, windows, strict=True):
                images[method.label] = image = method.image(source, block, window)
                own_target = target if window == frames else source.target(index, window, block)
                rows.append(
                    {
                        "method": method.label,
                        **about,
                        "block": index,
                        **image_metrics(own_target, image, metrics),
                    }
                    | of_method[method.label]
                    | {"clutter_db": clutter}
                )
            example = example or {REFERENCE: target, **images}
        if number in responding and _holds_more_than(source, sampling):
            responses += [
                row | about | of_method[row["method"]]
                for row in response_rows(able, source, sampling, scoring.response_blocks, seed)
            ]
    size = sources[0].recording.acquisition.pixel_size_mm if sources else None
    return Scores(pd.DataFrame(rows), pd.DataFrame(responses), notes, example, pixel_size_mm=size)
