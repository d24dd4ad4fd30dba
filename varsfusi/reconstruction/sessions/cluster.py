"""Run a batch's sessions as a SLURM array, through submitit."""

import logging
import time
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any

from varsfusi.errors import InputError, import_extra
from varsfusi.reconstruction.sessions.making import Task, make_run

logger = logging.getLogger(__name__)

_REQUEST = {"job_name": "varsfusi", "time": 120, "cpus_per_task": 4, "mem": "16G"}
_POLL_S = 2.0


class _Job:
    def __call__(self, task: Task) -> str | None:
        return make_run(task)

    def checkpoint(self, task: Task) -> Any:
        """At the time limit submitit queues this again, and the run goes on where it was."""
        return import_extra("submitit", "slurm").helpers.DelayedSubmission(self, task)


def slurm_executor(folder: Path, request: Mapping[str, Any], jobs: int | None) -> Any:
    """`request` has sbatch's options, and wins over the usual one."""
    submitit = import_extra("submitit", "slurm")
    options = _REQUEST | {name.lstrip("-").replace("-", "_"): value for name, value in request.items()}
    if not isinstance(options["time"], int):
        raise InputError(f"expected SLURM's time in whole minutes, found {options['time']!r}")
    if {"mem_per_cpu", "mem_per_gpu"} & set(options):  # sbatch takes only one of the three
        del options["mem"]
    if jobs is not None:
        options["array_parallelism"] = jobs
    try:
        executor = submitit.SlurmExecutor(folder)
    except RuntimeError as error:
        raise InputError(
            "this computer has no SLURM", "Run it on the cluster, or leave out --slurm."
        ) from error
    try:
        executor.update_parameters(**options)
    except ValueError as error:
        raise InputError(f"submitit refuses the SLURM options. {error}") from error
    return executor


def _problem(job: Any) -> str | None:
    try:
        problem: str | None = job.result()
    except RuntimeError:  # submitit's, for a job that ended without an answer
        return f"its SLURM job {job.job_id} ended as {job.state}. See {job.paths.stderr}."
    return problem


def run_on_cluster(tasks: list[Task], executor: Any) -> Generator[tuple[Task, str | None], None, None]:
    """Each task as it ends, with what went wrong. Ctrl-C cancels the jobs that are left."""
    try:
        jobs = executor.map_array(_Job(), tasks)
    except RuntimeError as error:
        raise InputError(f"sbatch refused the jobs ({error})", "Check --slurm-option.") from error
    logger.info(
        f"Submitted {len(jobs)} SLURM job(s), from {jobs[0].job_id}. Their logs go to {executor.folder}."
    )
    waiting = dict(enumerate(jobs))
    try:
        while waiting:
            ended = [number for number, job in waiting.items() if job.done()]
            for number in ended:
                yield tasks[number], _problem(waiting.pop(number))
            if not ended:
                time.sleep(_POLL_S)
    finally:
        for job in waiting.values():
            job.cancel(check=False)
