"""Where each session of a table stands: finished, to be made, or not to be made."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from varsfusi.reconstruction.sessions import records
from varsfusi.reconstruction.sessions.making import Task, check_replaceable, explained
from varsfusi.reconstruction.sessions.records import Record
from varsfusi.reconstruction.sessions.table import Session
from varsfusi.reporting.words import listed


@dataclass
class Standing:
    session: Session
    status: Literal["to do", "done", "done earlier", "failed"]
    reason: str = ""
    """Why it failed, or why it is made again."""
    task: Task | None = None
    record: Record | None = None
    """The record of the run, if it is finished."""
    rig: Path | None = None

    def fail(self, problem: str) -> None:
        self.status = "failed"
        self.reason = problem
        if (
            self.session.run is not None
            and self.session.run.exists()
            and str(self.session.run) not in problem
        ):
            self.reason += " The study still holds an earlier run of this name, which `analyze` would use."


def standing_of(session: Session) -> Standing:
    """It opens the recording, and reads no block."""
    standing = Standing(session, "to do")
    if session.problem is not None:
        standing.fail(session.problem)
        return standing
    try:
        with warnings.catch_warnings(action="ignore"):  # the session gives them when it runs
            recording = session.open()
            now = records.made_from(session, recording)
        standing.rig = recording.rig.path if recording.rig else None
        earlier = records.read_record(session)
        if not session.settings.get("overwrite") and records.is_current(session, earlier, now):
            return Standing(session, "done earlier", record=earlier, rig=standing.rig)
        check_replaceable(session, earlier)
    except Exception as error:  # whatever it is, the other sessions go on
        standing.fail(explained(error))
        return standing
    standing.task = Task(session, now)
    if earlier is None:
        return standing
    changed = records.changes(earlier, now)
    if earlier.stage == "finished" and changed:
        standing.reason = f"Its {listed(changed)} changed, so it is made again."
    elif earlier.stage == "failed" and not changed:
        standing.reason = f"The try before this one failed: {earlier.problem}"
    return standing


def rig_remarks(standings: list[Standing]) -> list[str]:
    rigs = dict.fromkeys(standing.rig for standing in standings if standing.rig)
    return [f"The rig's settings are in {rig}." for rig in rigs]
