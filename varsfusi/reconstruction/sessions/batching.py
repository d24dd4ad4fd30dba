"""`batch`: from a table of sessions to a study."""

import logging
import os
import warnings
from collections import defaultdict
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from varsfusi import limits
from varsfusi.errors import InputError, first_few
from varsfusi.io.atomic import explain_write_errors
from varsfusi.io.bids import find_runs, stem
from varsfusi.io.typed_settings import probably_meant
from varsfusi.reconstruction.sessions import page
from varsfusi.reconstruction.sessions.cluster import run_on_cluster, slurm_executor
from varsfusi.reconstruction.sessions.columns import COLUMNS
from varsfusi.reconstruction.sessions.local import run_locally
from varsfusi.reconstruction.sessions.making import Task
from varsfusi.reconstruction.sessions.records import FOLDER, read_record
from varsfusi.reconstruction.sessions.standing import Standing, rig_remarks, standing_of
from varsfusi.reconstruction.sessions.table import Session, read_sessions
from varsfusi.series.placing import check_study, describe_study

logger = logging.getLogger(__name__)


@dataclass(repr=False)
class BatchResult:
    """What `batch` made of each session.

    Example:
        >>> import pandas as pd
        >>> import varsfusi
        >>> pd.DataFrame({"path": ["lost.mat"], "subject": ["m1"], "task": ["rest"]}).to_csv("lost.csv", index=False)
        >>> result = varsfusi.batch("lost.csv", "empty_study")  # warns, and does not raise
        >>> result.sessions["status"].tolist(), list(result.problems)
        (['failed'], ['sub-m1_task-rest'])
    """

    study: Path
    """The study's folder."""
    report: Path
    """The page that shows each session's mean image and outcome."""
    sessions: pd.DataFrame
    """A row for each session, whose `status` is `done`, `done earlier` or `failed`."""
    runs: dict[str, Path]
    """The file of each finished run, by its name."""
    problems: dict[str, str]
    """Why each of the other sessions failed, by its name."""
    warnings: dict[str, list[str]]
    """The warnings of each finished run by its name, also if it was made in an earlier call."""

    def __repr__(self) -> str:
        return f"<BatchResult: {len(self.runs)} finished, {len(self.problems)} failed; see {self.report}>"


def _defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """They go to other processes, and are compared from call to call."""
    defaults = {}
    for name, value in settings.items():
        if name not in COLUMNS:
            meant = probably_meant(name, COLUMNS.values())
            close = [f"Did you mean {item.keyword}?" for item in COLUMNS.values() if item.name == meant]
            raise InputError(f"{name!r} is no keyword of reconstruct or open_recording", *close)
        if isinstance(value, os.PathLike) or (isinstance(value, str) and COLUMNS[name].kind == "path"):
            value = Path(value).expanduser().absolute()
        if value is not None:
            defaults[name] = value
    if not isinstance(defaults.get("method", ""), str | Path):
        raise InputError("a batch takes its method by name or as a weights file", "Save the model first.")
    return defaults


def _follow(ended: Generator[tuple[Task, str | None], None, None], waiting: list[Standing]) -> None:
    by_name = {standing.session.name: standing for standing in waiting}
    with closing(ended):
        for number, (task, problem) in enumerate(ended, 1):
            standing = by_name[task.session.name]
            if problem is None:
                standing.status, standing.record = "done", read_record(task.session)
            else:
                standing.fail(problem)
            logger.info(f"session {number}/{len(waiting)}  {task.session.name}: {problem or 'done'}")


def _strays(study: Path, sessions: list[Session]) -> list[str]:
    """A row whose label was changed leaves its earlier run behind, and the same data would count twice."""
    others = {stem(run).removesuffix("_pwd") for run in find_runs(study)} - {item.name for item in sessions}
    if not others:
        return []
    names = first_few(sorted(others))
    return [f"The study also holds runs that are not in this table, and `analyze` would use them: {names}."]


def _warn(result: BatchResult, strays: list[str]) -> None:
    """What several sessions say is said once."""
    sessions_by_text = defaultdict(list)
    for name, texts in result.warnings.items():
        for text in texts:
            sessions_by_text[text].append(name)
    for text in [*strays, *(f"{first_few(names, 3)}: {text}" for text, names in sessions_by_text.items())]:
        warnings.warn(text, stacklevel=3)
    if result.problems:
        warnings.warn(f"These sessions failed: {first_few(list(result.problems))}.", stacklevel=3)


def _result(study: Path, standings: list[Standing]) -> BatchResult:
    result = BatchResult(study, study / FOLDER / "report.html", page.session_table(standings), {}, {}, {})
    for standing in standings:
        session = standing.session
        if standing.record is None or session.run is None:
            name = session.name if session.name not in result.problems else session.title
            result.problems[name] = f"{session.title}: {standing.reason}"
        else:
            result.runs[session.name] = session.run
            result.warnings[session.name] = standing.record.warnings
    return result


def batch(
    sessions: str | os.PathLike[str],
    study: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    slurm: bool | Mapping[str, Any] = False,
    **settings: Any,
) -> BatchResult:
    """Reconstruct every session of a table into a fUSI-BIDS study, and write a page of their mean images.

    A session that fails is named in the result's `problems`, and the others go on. Called again, it makes only the
    runs that are missing, or whose row, IQ, events or rig have changed.

    Args:
        sessions: A CSV, TSV or xlsx file with the columns `path`, `subject` and `task`, and any flag of
            `reconstruct`. Its paths start from its own folder.
        study: The study's folder, which is made if it is new.
        jobs: The number of sessions at a time, each in its own process. By default one, and on a cluster all.
        slurm: Submit each session as a job, and wait. Give True, or sbatch's options such as
            `{"partition": "gpu"}`.
        **settings: Keywords of `reconstruct` and `open_recording`, for the rows that leave them open.
            `overwrite=True` makes every run again.

    Returns:
        The finished runs, and why any others failed.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import varsfusi
        >>> np.save("m1.npy", varsfusi.simulate_recording(shape=(8, 8), block_frames=40)[0])
        >>> pd.DataFrame({"path": ["m1.npy"], "subject": ["m1"], "task": ["rest"]}).to_csv("days.csv", index=False)
        >>> result = varsfusi.batch("days.csv", "batch_study", method="svd", frame_rate_hz=500, pixel_size_mm=0.1)
        >>> [path.name for path in result.runs.values()]
        ['sub-m1_task-rest_pwd.nii.gz']
    """
    limits.JOBS.check(jobs)
    table, folder = Path(sessions).expanduser(), Path(study).expanduser()
    check_study(folder)
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows, remarks = read_sessions(table, folder.absolute(), _defaults(settings))
    doubts = [str(item.message) for item in caught or ()]
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    executor = None
    if slurm is not False:
        executor = slurm_executor(folder / FOLDER / "slurm", {} if slurm is True else slurm, jobs)

    standings = [standing_of(session) for session in rows]
    remarks += rig_remarks(standings)
    for remark in [*remarks, page.summary(standings)]:
        logger.info(remark)
    for standing in standings:
        if standing.reason:
            logger.info(f"{standing.session.title}: {standing.reason}")
    with explain_write_errors(folder):
        (folder / FOLDER / "sessions").mkdir(parents=True, exist_ok=True)
    describe_study(folder)  # now, or the workers would all write it at once
    if tasks := [standing.task for standing in standings if standing.task]:
        ended = run_locally(tasks, jobs or 1) if executor is None else run_on_cluster(tasks, executor)
        _follow(ended, [standing for standing in standings if standing.task])
        logger.info(page.summary(standings))

    result = _result(folder, standings)
    strays = _strays(folder, rows)
    page.write_page(result.report, table, standings, doubts + strays, remarks)
    _warn(result, strays)
    return result
