"""From a data config to training, validation and test blocks that never overlap."""

import math
import re
import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from varsfusi.doppler.sampling import usual_rank
from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.open import open_recordings
from varsfusi.io.recording import Recording
from varsfusi.simulation.randomised import random_recording
from varsfusi.simulation.recording import simulate_recording
from varsfusi.simulation.widened import wide_recording
from varsfusi.training.settings import Data, Sampling, Split
from varsfusi.training.sources import Source

_RANDOMISED = {"random": random_recording, "wide": wide_recording}
AUTHORS_PREFIX = "Mouse_"
"""Of an animal in the folders and the cache of Tolooshams et al."""


@dataclass
class Splits:
    train: list[Source]
    validation: list[Source]
    test: list[Source]
    by: str
    notes: list[str]
    given: Sequence[Recording] | None = None
    """The recordings, if they came as objects and `data.root` does not lead to them."""

    @property
    def simulated(self) -> bool:
        return any(
            source.recording.acquisition.simulated for source in self.train + self.validation + self.test
        )

    def describe(self, name: str) -> str:
        parts = [
            f"{part} {sum(len(source.blocks) for source in sources)} blocks of {len({s.animal for s in sources})}"
            for part, sources in (("train", self.train), ("validation", self.validation), ("test", self.test))
        ]
        kind = "simulated" if self.simulated else "measured"
        return "\n".join(
            [f"Data: {name} ({kind}), split by {self.by}: {', '.join(parts)} animal(s)", *self.notes]
        )


def animal_of(recording_name: str) -> str:
    """The `sub-X` or `Mouse_X` part of a name if it has one, else its first folder."""
    subject = re.search(r"(?:^|[/_])(sub-[A-Za-z0-9]+)", recording_name)
    return subject[1] if subject else _authors_mouse(recording_name) or recording_name.split("/")[0]


def _authors_mouse(name: str) -> str | None:
    mice = re.findall(rf"(?:^|/)({AUTHORS_PREFIX}[A-Za-z0-9]+)(?=/|$|-.*fUS_block)", name)
    return mice[-1] if mice else None


def _animal(recording: Recording) -> str:
    """A root may be one of the authors' mice or runs, and then only the path says which."""
    path = recording.block_paths[0] if recording.block_paths else recording.path
    if path is not None and "fUS_block" in path.name and "sub-" not in recording.name:
        return _authors_mouse(path.absolute().as_posix()) or animal_of(recording.name)
    return animal_of(recording.name)


def _preset_rank(data: Data, animal: str) -> int | None:
    ranks = data.preset.clutter_ranks
    return ranks.get(animal, ranks.get(animal.removeprefix(AUTHORS_PREFIX)))


def _warn_of_unused_ranks(data: Data, sources: list[Source]) -> None:
    animals = list(
        dict.fromkeys(
            source.animal for source in sources if not isinstance(source.recording, StoredRecording)
        )
    )
    if data.root is None or data.clutter_rank is not None or not (animals and data.preset.clutter_ranks):
        return
    if all(_preset_rank(data, animal) is None for animal in animals):
        warnings.warn(
            f"{data.name} has clutter ranks for {', '.join(data.preset.clutter_ranks)}, which match no animal here "
            f"({', '.join(animals[:6])}). Set data.clutter_rank, or +data.preset.clutter_ranks.ANIMAL=RANK.",
            stacklevel=1,
        )


def _recordings(data: Data) -> list[Recording]:
    if data.root is not None:
        if not data.root.strip():
            raise InputError("data.root is empty", "Give a recording, a prepared store or a folder of them.")
        options = ReadOptions(data.variable, data.axes, data.block_frames, data.width)
        return open_recordings(Path(data.root).expanduser(), options, frame_rate_hz=data.frame_rate_hz)
    standin = data.standin
    if standin.species in _RANDOMISED:
        drawn = (_RANDOMISED[standin.species](standin.seed, index) for index in range(standin.animals))
        return [item for item in drawn if math.prod(item.image_shape) >= (standin.least_pixels or 0)]
    given = {"frame_rate_hz": data.frame_rate_hz, "block_frames": data.block_frames}
    scene: dict[str, Any] = {
        name: value for name, value in (standin.scene | given).items() if value is not None
    }
    scene["movement"] = standin.movement
    return [
        simulate_recording(standin.species, blocks=standin.blocks, seed=standin.seed, animal=animal, **scene)
        for animal in range(standin.animals)
    ]


def _clutter_rank(data: Data, recording: Recording, notes: set[str]) -> int:
    stored = recording.clutter_rank if isinstance(recording, StoredRecording) else None
    for rank in (data.clutter_rank, stored, _preset_rank(data, _animal(recording))):
        if rank is not None:
            return rank
    rank = data.preset.clutter_rank or usual_rank(recording.block_frames)
    if data.root is not None:
        notes.add(f"References remove {rank} components; set data.clutter_rank to change that.")
    return rank


def _motion_compensation(data: Data, recording: Recording) -> bool:
    if data.motion_compensation is not None:
        return data.motion_compensation
    return isinstance(recording, StoredRecording) and recording.motion_compensation


def _by_animal(sources: list[Source], split: Split) -> tuple[list[Source], ...]:
    animals = list(dict.fromkeys(source.animal for source in sources))
    tested, validated = (
        max(1, round(share * len(animals))) for share in (split.test_fraction, split.val_fraction)
    )
    trained = len(animals) - tested - validated
    if trained < 1:
        raise InputError(
            f"a split by animal needs one each for training, validation and test, found {len(animals)} in all",
            "Add animals, lower the fractions, or set data.split.by=time.",
        )
    groups = set(animals[:trained]), set(animals[trained:-tested]), set(animals[-tested:])
    train, validation, test = ([source for source in sources if source.animal in group] for group in groups)
    return (
        [source.only(source.blocks[: split.train_blocks]) for source in train],
        [source.only(source.blocks[: split.val_blocks]) for source in validation],
        test,
    )


def _by_time(sources: list[Source], split: Split) -> tuple[list[Source], ...]:
    train, validation, test = [], [], []
    divided = sources[: split.recordings]
    for source in divided:
        count = len(source.blocks)
        validated = split.val_blocks or max(1, round(split.val_fraction * (split.train_blocks or count)))
        trained = split.train_blocks or max(1, count - validated - max(1, round(split.test_fraction * count)))
        if trained + validated >= count:
            raise InputError(
                f"{source.recording.name} has {count} block(s), too few for {trained} to train, "
                f"{validated} to validate and at least 1 to test",
                "Lower data.split.train_blocks and data.split.val_blocks, or record more.",
                source.recording.path,
            )
        train.append(source.only(range(trained), seen=True))
        validation.append(source.only(range(trained, trained + validated), seen=True))
        test.append(source.only(range(trained + validated, count), seen=True))
    return train, validation, test + sources[len(divided) :]


def load_splits(
    data: Data, sampling: Sampling, cache: Path | None = None, given: Sequence[Recording] | None = None
) -> Splits:
    """Divide the `given` recordings, or else the data's, or its simulated stand-in. No block is read."""
    sources, notes = [], set[str]()
    for recording in _recordings(data) if given is None else map(copy, given):
        if recording.acquisition.frame_rate_hz is None and (rate := data.preset.frame_rate_hz):
            recording.acquisition = recording.acquisition.overridden(frame_rate_hz=rate)
            notes.add(
                f"The files give no frame rate: using {data.name}'s {rate:g} Hz. Set data.frame_rate_hz to change it."
            )
        recording.require_frame_rate("Set data.frame_rate_hz.")
        rank = _clutter_rank(data, recording, notes)
        guidance = data.preset.guidance_ranks.get(sampling.name, rank)
        source = Source(recording, range(len(recording)), _animal(recording), rank, guidance, cache)
        source.motion_compensation = _motion_compensation(data, recording)
        sources.append(source)
    _warn_of_unused_ranks(data, sources)
    by = data.split.by
    if by == "auto":
        by = "animal" if len({source.animal for source in sources}) >= 3 else "time"
    train, validation, test = (_by_animal if by == "animal" else _by_time)(sources, data.split)
    return Splits(train, validation, test, by, sorted(notes), given)
