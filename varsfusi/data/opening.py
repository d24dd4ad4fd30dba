"""Open a run's recordings, and settle each one's animal, frame rate and targets."""

import math
import statistics
import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from varsfusi.data.animals import AUTHORS_PREFIX, animals_of, same_animal_key
from varsfusi.data.filters import rigs_filter
from varsfusi.data.given import GivenImages, given_images
from varsfusi.data.settings import Data, Sampling
from varsfusi.data.sources import Source
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.doppler.sampling import usual_rank
from varsfusi.errors import InputError, blame, first_few
from varsfusi.io.axes import ReadOptions
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.open import open_recordings
from varsfusi.io.recording import Recording
from varsfusi.io.rigged import rig_mentions
from varsfusi.simulation.randomised import random_recording
from varsfusi.simulation.recording import simulate_recording
from varsfusi.simulation.widened import wide_recording

_RANDOMISED = {"random": random_recording, "wide": wide_recording}
_READING_KEYS = ("data.variable", "data.axes", "data.width")


@dataclass
class Opened:
    sources: list[Source] = field(default_factory=list)
    """Each with all of its blocks."""
    assumed_animals: list[Source] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was assumed or chosen, for a run's first lines."""
    idle: dict[str, str] = field(default_factory=dict)
    """The config keys that have no say on these data, each with the reason."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def leave_idle(self, reason: str, *keys: str) -> None:
        self.idle |= dict.fromkeys(keys, reason)


def _stand_in(data: Data, opened: Opened) -> list[Recording]:
    standin = data.standin
    opened.leave_idle("without data.root the data are simulated, and no file is read", *_READING_KEYS)
    if standin.species in _RANDOMISED:
        drawn_keys = ("frame_rate_hz", "block_frames", "standin.scene", "standin.movement", "standin.blocks")
        opened.leave_idle("randomised scenes draw that", *(f"data.{key}" for key in drawn_keys))
        drawn = (_RANDOMISED[standin.species](standin.seed, index) for index in range(standin.animals))
        return [item for item in drawn if math.prod(item.image_shape) >= (standin.least_pixels or 0)]
    opened.leave_idle("only randomised scenes differ in size", "data.standin.least_pixels")
    scene: dict[str, Any] = {name: value for name, value in standin.scene.items() if value is not None}
    for name in ("frame_rate_hz", "block_frames"):
        if getattr(data, name) is not None:
            scene[name] = getattr(data, name)
            opened.leave_idle(f"data.{name} is set too, and wins", f"data.standin.scene.{name}")
    scene["movement"] = standin.movement
    return [
        simulate_recording(standin.species, blocks=standin.blocks, seed=standin.seed, animal=animal, **scene)
        for animal in range(standin.animals)
    ]


def _recordings(data: Data, objects: Sequence[Recording] | None, opened: Opened) -> list[Recording]:
    if objects is None and data.root is None:
        return _stand_in(data, opened)
    opened.leave_idle("the stand-in is only used where you give no data", "data.standin")
    if objects is not None:
        opened.leave_idle(
            "the data come as objects, and no file is opened", *_READING_KEYS, "data.block_frames"
        )
        recordings = list(map(copy, objects))
        names = [recording.name for recording in recordings]
        for number, recording in enumerate(recordings):
            recording.acquisition = recording.acquisition.overridden(frame_rate_hz=data.frame_rate_hz)
            if names.count(recording.name) > 1:  # a split names its recordings
                recording.name = f"{recording.name}/{number}"
        return recordings
    if not (data.root or "").strip():
        raise InputError("data.root is empty", "Give a recording, a prepared store or a folder of them.")
    options = ReadOptions(data.variable, data.axes, data.block_frames, data.width)
    recordings = open_recordings(
        Path(data.root or "").expanduser(), options, frame_rate_hz=data.frame_rate_hz
    )
    if all(recording.image_shape[-1] != data.width for recording in recordings):
        opened.leave_idle("it is the width of raw blocks, and these files state their own", "data.width")
    return recordings


def _settle_frame_rates(data: Data, recordings: list[Recording], opened: Opened) -> None:
    lacking = [recording for recording in recordings if recording.acquisition.frame_rate_hz is None]
    if not lacking:
        opened.leave_idle("the frame rate is known without it", "data.preset.frame_rate_hz")
    for recording in lacking:
        recording.acquisition = recording.acquisition.overridden(frame_rate_hz=data.preset.frame_rate_hz)
        rate = recording.require_frame_rate("Set data.frame_rate_hz.")
        opened.note(
            f"The files give no frame rate: using {data.name}'s {rate:g} Hz. Set data.frame_rate_hz to change it."
        )


def _given_images(data: Data, recordings: list[Recording], opened: Opened) -> list[GivenImages | None]:
    if data.target in ("reference", "oracle"):
        opened.leave_idle(f"with data.target={data.target} the targets are computed", "data.doppler")
        if any(getattr(recording, "is_random", False) for recording in recordings):
            raise InputError(
                "the dataset's items change at random, so their targets cannot be computed once and kept",
                "Leave out data.target, so that its own are used.",
            )
        return [None] * len(recordings)
    place = None if data.doppler is None else Path(data.doppler).expanduser()
    if place is not None and place.is_file() and len(recordings) > 1:
        raise InputError(
            f"is one series, and there are {len(recordings)} recordings",
            "Give data.doppler a folder that has a series for each, under the recording's name.",
            place,
        )
    found = [given_images(recording, place) for recording in recordings]
    lacking = [recording.name for recording, images in zip(recordings, found, strict=True) if images is None]
    if lacking and data.target == "given":
        raise InputError(
            f"data.target is given, and no Doppler images were found for {first_few(lacking)}",
            "Say where they are with data.doppler=PATH, or compute them with data.target=reference.",
            data.root,
        )
    if 0 < len(lacking) < len(recordings):
        warnings.warn(
            f"Some recordings have given Doppler images, and {first_few(lacking)} have none, so theirs are computed. "
            "The two kinds may differ. data.target=reference computes them all.",
            stacklevel=1,
        )
    return found


def _chosen_filter(data: Data, recording: Recording) -> ClutterFilter:
    """By the config's keys, on top of its preset or else a store's or the rig's filter. Its rank may still be open."""
    own = recording.filter if isinstance(recording, StoredRecording) else rigs_filter(recording)
    own = own or ClutterFilter()
    compensated = own.motion_compensation if data.motion_compensation is None else data.motion_compensation
    with blame(recording.path):
        return replace(data.filter_choice.on_top_of(own, recording), motion_compensation=compensated)


def _clutter_rank(
    data: Data, recording: Recording, animal: str, chosen: ClutterFilter
) -> tuple[int | str, str]:
    """The rank, and the key that gave it."""
    by_animal = data.preset.clutter_ranks
    label = animal if animal in by_animal else animal.removeprefix(AUTHORS_PREFIX)
    offers = {
        "data.clutter_rank": data.clutter_rank,
        "data.filter" if data.filter else "the store or the rig": chosen.clutter_rank,
        f"data.preset.clutter_ranks.{label}": by_animal.get(label),
    }
    for key, rank in offers.items():
        if rank is not None:
            return rank, key
    preset = data.preset.clutter_rank
    usual = usual_rank(frames := chosen.window(recording.block_frames))
    if preset is not None and preset >= frames and not data.is_stand_in:
        return usual, "the usual share"
    return preset or usual, "data.preset.clutter_rank"


def _note_unused_ranks(data: Data, used: set[str], opened: Opened) -> None:
    by_animal = {f"data.preset.clutter_ranks.{animal}" for animal in data.preset.clutter_ranks}
    opened.leave_idle(
        "no animal here takes its rank from it", *(by_animal | {"data.preset.clutter_rank"}) - used
    )
    if by_animal and not data.is_stand_in and used <= {"data.preset.clutter_rank"}:
        animals = first_few(list(dict.fromkeys(source.animal for source in opened.sources)), 6)
        warnings.warn(
            f"{data.name} has clutter ranks for {', '.join(data.preset.clutter_ranks)}, which match no animal here "
            f"({animals}). Set data.clutter_rank, or +data.preset.clutter_ranks.ANIMAL=RANK.",
            stacklevel=1,
        )


def _note_filters(opened: Opened) -> None:
    for source in opened.sources:
        if not source.filter.is_plain:
            opened.note(f"The references' clutter filter:\n  {source.filter.describe()}.")
    if all(source.filter.high_pass_hz is None for source in opened.sources):
        opened.leave_idle("there is no high-pass without data.high_pass_hz", "data.high_pass_order")


def open_sources(data: Data, sampling: Sampling, objects: Sequence[Recording] | None = None) -> Opened:
    """The recordings that come as `objects`, or else those under `data.root`, or the simulated stand-in."""
    opened = Opened()
    rank_keys = set()
    spellings = dict[str, str]()
    recordings = _recordings(data, objects, opened)
    for recording in recordings:
        for mention in rig_mentions(recording):
            opened.note(mention)
    _settle_frame_rates(data, recordings, opened)
    for recording, given in zip(recordings, _given_images(data, recordings, opened), strict=True):
        chosen = _chosen_filter(data, recording)
        frames = recording.block_frames
        for animal, blocks in animals_of(recording).items():
            asked, key = _clutter_rank(data, recording, animal.name, chosen)
            settings = replace(chosen, clutter_rank=asked)
            rank = settings.rank(frames)
            source = Source(
                recording,
                blocks,
                spellings.setdefault(same_animal_key(animal.name), animal.name),
                clutter_rank=rank,
                guidance_rank=data.preset.guidance_ranks.get(
                    sampling.name, rank * frames // settings.window(frames)
                ),
                motion_compensation=settings.motion_compensation,
                given=given,
                oracle=given is None
                and (data.preset.target if data.target == "auto" else data.target) == "oracle",
                lab_filter=None if settings.is_plain else settings,
            )
            opened.sources.append(source)
            rank_keys.add(key)
            if animal.is_assumed:
                opened.assumed_animals.append(source)
            if (
                given is None
                and key in ("data.preset.clutter_rank", "the usual share")
                and not data.is_stand_in
            ):
                opened.note(f"References remove {rank} components; set data.clutter_rank to change that.")
    if origins := [source.given.origin for source in opened.sources if source.given is not None]:
        origin = statistics.mode(origins) + (", and the like" if len(set(origins)) > 1 else "")
        opened.note(f"Targets are given: {origin}. data.target=reference computes them instead.")
        ranks = sorted({str(source.clutter_rank) for source in opened.sources if source.given is not None})
        opened.note(
            f"Oracle and the gains need a filter of their own, which removes {first_few(ranks)} components.\n"
            "Set data.clutter_rank or data.filter to the one that made your images."
        )
    if data.target != "auto":
        opened.leave_idle("data.target is set too, and wins", "data.preset.target")
    if any(source.oracle for source in opened.sources):
        opened.note(
            "Targets are Oracle images: the whole block's filter, and the power of the window's frames."
        )
    _note_filters(opened)
    _note_unused_ranks(data, rank_keys, opened)
    return opened
