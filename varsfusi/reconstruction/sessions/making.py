"""Make one session's run, and record what was said meanwhile. This is what a worker or a cluster's job does."""

import logging
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from filelock import FileLock

from varsfusi.errors import InputError, out_of_memory
from varsfusi.io.bids import sidecar_path
from varsfusi.io.events import events_path
from varsfusi.io.recording import lacks_block_period
from varsfusi.reconstruction.running import reconstruct
from varsfusi.reconstruction.sessions import records
from varsfusi.reconstruction.sessions.columns import OF_RECONSTRUCTING
from varsfusi.reconstruction.sessions.records import Record, kept_file
from varsfusi.reconstruction.sessions.table import Session
from varsfusi.reconstruction.velocity import velocity_path
from varsfusi.reporting.figures import save_figure
from varsfusi.reporting.overview import image_figure
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.placing import check_events
from varsfusi.series.saving import check_output

_OF_THE_MOMENT = ("Wrote ", "Resuming ")
_NO_PERIOD = (
    "The block period is unknown, so the times are right only if the scanner made no pause between blocks. "
    "Give it in a column of the table, or in rig.yaml."
)


class Task(NamedTuple):
    session: Session
    made_from: dict[str, str]


class _Listener(logging.Handler):
    """Everything goes to the log. Warnings are saved at once, since a resumed run does not meet their blocks again."""

    def __init__(self, session: Session, record: Record, log: TextIO) -> None:
        super().__init__(logging.INFO)
        self.session = session
        self.kept = record
        self.log = log

    def warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"Warning: {message}", file=self.log, flush=True)
        if str(message) not in self.kept.warnings:
            self.kept.warnings.append(str(message))
            records.write_record(self.session, self.kept)

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            return self.warn(text)
        print(text, file=self.log, flush=True)
        if not hasattr(record, "ticker") and not text.startswith(_OF_THE_MOMENT):
            self.kept.notes.append(text)


@contextmanager
def _listening(listener: _Listener) -> Iterator[None]:
    logger = logging.getLogger("varsfusi")
    level = logger.level
    handlers = logger.handlers
    propagates = logger.propagate
    logger.handlers = [listener]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)  # also if an earlier session gave the same
            warnings.showwarning = listener.warn
            yield
    finally:
        logger.handlers = handlers
        logger.propagate = propagates
        logger.setLevel(level)


def check_replaceable(session: Session, earlier: Record | None) -> None:
    """A batch replaces only what a batch wrote."""
    assert session.run is not None
    if session.settings.get("overwrite"):
        return
    if not session.run.exists():
        check_output(session.run, False, [])  # a sidecar may be the user's own
    elif earlier is None or (
        earlier.stage != "begun" and records.run_digest(session.run) != earlier.run_digest
    ):
        raise InputError(
            "is a run of the study already, and no batch made it",
            "Give the row another run, or pass --overwrite to replace it.",
            session.run,
        )


def _remove_leftovers(session: Session, run: Path, series: DopplerSeries, keeps_events: bool) -> None:
    """What came with an earlier run, and not with this one."""
    if series.events is None and not keeps_events:
        events_path(run).unlink(missing_ok=True)
    if not session.settings.get("velocity"):
        for path in (velocity_path(run), sidecar_path(velocity_path(run))):
            path.unlink(missing_ok=True)


def _facts(series: DopplerSeries) -> dict[str, Any]:
    onsets_s = series.onsets_s
    about = series.metadata
    return {
        "method": about.get("BundledWeights") or about.get("Weights") or about.get("Method"),
        "images": len(series),
        "duration_s": None
        if onsets_s is None
        else float(onsets_s[-1] - onsets_s[0] + (series.timing.duration_s or 0)),
        "events": 0 if series.events is None else len(series.events),
    }


def _reconstruct(session: Session, run: Path, record: Record) -> None:
    """`record` comes with the digest of the events that an earlier batch wrote."""
    keywords = {name: value for name, value in session.settings.items() if name in OF_RECONSTRUCTING}
    found = records.digest_if_there(events_path(run))
    has_users_events = found not in (None, record.events_digest)
    recording = session.open()
    events = records.events_of(recording, keywords.get("events"))
    if has_users_events and not keywords.get("overwrite"):
        check_events(run, events)
    record.coming_events_digest = records.digest_once_written(run, events)
    records.write_record(session, record)
    if lacks_block_period(recording):  # among many sessions, a note would be overlooked
        warnings.warn(_NO_PERIOD, stacklevel=1)
    keywords["overwrite"] = True  # what may be replaced has been checked
    series = reconstruct(recording, session.study, **keywords)
    _remove_leftovers(session, run, series, has_users_events)
    written = records.digest_if_there(events_path(run))
    if not has_users_events or written != found:
        record.events_digest = written
    if has_users_events and series.events is None:
        name = events_path(run).name
        warnings.warn(f"The row has no events, but `analyze` would use those in {name}.", stacklevel=1)
    save_figure(image_figure(series), kept_file(session, ".png"))
    if skipped := series.metadata.get("SkippedBlocks"):
        record.warnings.append(f"{len(skipped)} missing or damaged block(s) are left out.")
    record.facts = _facts(series)
    record.simulated = series.simulated


def _make(task: Task, log: TextIO) -> None:
    session = task.session
    run = task.session.run
    assert run is not None
    earlier = records.read_record(session)
    if not session.settings.get("overwrite") and records.is_current(session, earlier, task.made_from):
        return  # another batch made it meanwhile
    check_replaceable(session, earlier)
    is_foreign = earlier is None and run.exists()
    record = Record(task.made_from, events_digest=records.batchs_events_digest(run, earlier))
    if earlier is not None and earlier.stage != "finished" and not records.changes(earlier, task.made_from):
        record.warnings = earlier.warnings
    records.write_record(session, record)
    try:
        with _listening(_Listener(session, record, log)):
            _reconstruct(session, run, record)
        record.stage = "finished"
    except Exception as error:
        record.stage = "failed"
        record.problem = explained(error)
        raise
    finally:
        if record.stage == "finished" or not is_foreign:
            record.run_digest = records.run_digest(run)
        records.write_record(session, record)


def explained(error: Exception) -> str:
    """Whatever stopped a session, in words."""
    if isinstance(known := out_of_memory(error) or error, InputError):
        return str(known)
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    return f"it crashed ({type(error).__name__}: {error})."


def make_run(task: Task) -> str | None:
    """Returns what went wrong, or None. The folder of the records must exist."""
    session = task.session
    log_path = kept_file(session, ".log")
    lock = FileLock(log_path.with_name(f".{session.name}.lock"))
    with lock, log_path.open("w", encoding="utf-8", errors="backslashreplace") as log:
        try:
            _make(task, log)
        except Exception as error:  # whatever it is, the other sessions go on
            traceback.print_exc(file=log)
            return explained(error) + ("" if isinstance(error, InputError) else f" See {log_path}.")
    return None
