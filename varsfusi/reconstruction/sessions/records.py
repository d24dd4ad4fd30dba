"""What a batch remembers of each run: what it was made from, and what was said while it was made."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import check_format_version, digest, file_digest, relative_path, write_json
from varsfusi.io.bids import sidecar_path
from varsfusi.io.events import events_path, known_events
from varsfusi.io.made_by import VERSION_ENTRY, VERSION_KEY
from varsfusi.io.recording import Recording
from varsfusi.io.tables import table_text
from varsfusi.models.weights import weights_path
from varsfusi.reconstruction.sessions.columns import COLUMNS, LABELS, PARAMETERS
from varsfusi.reconstruction.sessions.table import Session
from varsfusi.reconstruction.velocity import velocity_path

FOLDER = "batch"
"""In the study. `analyze` looks only at the subjects' folders."""
FORMAT_VERSION = 1
_NOT_COMPARED = (*LABELS, "path", "device", "overwrite", "events")
"""These do not decide the images, or are compared by what they lead to."""


@dataclass
class Record:
    made_from: dict[str, str] = field(default_factory=dict)
    """A hash of each thing that decides the run, by its name in words."""
    stage: Literal["begun", "failed", "finished"] = "begun"
    """It stays begun if the process was killed, perhaps just after it had written the run."""
    problem: str | None = None
    run_digest: str | None = None
    events_digest: str | None = None
    """A hash of the events that the batch wrote, to tell whether a user has edited them."""
    coming_events_digest: str | None = None
    """A hash of the events that it was about to write. A killed process may have written them."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    simulated: bool = False


def kept_file(session: Session, ending: str) -> Path:
    """The session's record (.json), mean image (.png), log or lock."""
    return session.study / FOLDER / "sessions" / f"{session.name}{ending}"


def read_record(session: Session) -> Record | None:
    """None if no batch has begun this run."""
    if not (path := kept_file(session, ".json")).is_file():
        return None
    try:
        content = dict(json.loads(path.read_bytes()))
        with blame(path):
            check_format_version(content.pop("format_version"), FORMAT_VERSION)
        content.pop(VERSION_KEY, None)
        return Record(**content)
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        raise InputError("is damaged", "Delete it, and pass --overwrite.", path) from error


def write_record(session: Session, record: Record) -> None:
    content = {"format_version": FORMAT_VERSION, **VERSION_ENTRY, **asdict(record)}
    write_json(kept_file(session, ".json"), content)


def digest_if_there(path: Path | None) -> str | None:
    return file_digest(path) if path is not None and path.is_file() else None


def digest_once_written(run: Path, events: pd.DataFrame | None) -> str | None:
    if events is None:
        return None
    return hashlib.sha256(table_text(events_path(run), events).encode()).hexdigest()


def batchs_events_digest(run: Path, earlier: Record | None) -> str | None:
    """A hash of the run's table of events, if a batch wrote it as it is."""
    found = digest_if_there(events_path(run))
    is_ours = earlier is not None and found in (earlier.events_digest, earlier.coming_events_digest)
    return found if is_ours else None


def run_digest(run: Path) -> str | None:
    """A hash of the file's size and its start. It is quick, and holds when the study is copied."""
    if not run.is_file():
        return None
    with run.open("rb") as file:
        return digest([run.stat().st_size, file.read(1 << 16).hex()])


def _is_output(path: Path, source: Path, study: Path) -> bool:
    """A study may lie in the folder of its IQ. IQ may also lie in the study."""
    return study.is_relative_to(source) and path.is_relative_to(study)


def _source_stamps(recording: Recording, study: Path) -> list[Any]:
    """Named from the study, so that both can be moved together."""
    files: list[Path] = []
    if recording.block_paths:  # a missing block has its folder's path
        files = [path for path in dict.fromkeys(recording.block_paths) if path.is_file()]
    elif recording.path is not None and recording.path.is_dir():  # such as a Zarr store
        files = sorted(
            path
            for path in recording.path.rglob("*")
            if path.is_file() and not _is_output(path, recording.path, study)
        )
    elif recording.path is not None:
        files = [recording.path]
    return [[relative_path(file, study), file.stat().st_size, file.stat().st_mtime_ns] for file in files]


def _content(value: Any) -> Any:
    if isinstance(value, Path):
        return digest_if_there(value)
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_content(item) for item in value]
    return float(value) if type(value) is int else getattr(value, "to_dict", lambda: value)()


def events_of(recording: Recording, given: Any) -> pd.DataFrame | None:
    if given is not None:
        return known_events(recording, given)
    with suppress(InputError):  # `reconstruct` goes on without them, and says so
        return known_events(recording)
    return None


def made_from(session: Session, recording: Recording) -> dict[str, str]:
    """All that decides the run. A new release of varsfusi does not, unless its weights differ."""
    settings = {name: parameter.default for name, parameter in PARAMETERS.items()} | session.settings
    settings["method"] = weights_path(settings["method"]) or settings["method"]
    parts = {
        "IQ": [recording.block_shape, _source_stamps(recording, session.study)],
        "rig's settings": None if recording.rig is None else recording.rig.identity(),
        "timing or geometry": [asdict(recording.acquisition), recording.onsets_s()],
        "events": events_of(recording, settings["events"]),
    }
    for name, value in settings.items():
        if name not in _NOT_COMPARED and value is not False:
            parts[COLUMNS[name].name.replace("_", " ")] = value
    if settings["noise_floor"] is False:  # unlike the other switches, it then overrides a filter's
        parts["noise floor"] = False
    return {name: digest(_content(value)) for name, value in parts.items() if value is not None}


def changes(record: Record, now: dict[str, str]) -> list[str]:
    """The names of what differs from when the run was made."""
    return [name for name in now | record.made_from if now.get(name) != record.made_from.get(name)]


def is_current(session: Session, record: Record | None, now: dict[str, str]) -> bool:
    """Whether the study holds the very run that this row asks for."""
    if record is None or record.stage != "finished" or changes(record, now):
        return False
    assert session.run is not None
    companions = [sidecar_path(session.run), *([velocity_path(session.run)] if "velocity" in now else [])]
    return all(map(Path.is_file, companions)) and run_digest(session.run) == record.run_digest
