"""Run a batch's sessions on this computer, a few at a time."""

import logging
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

from varsfusi.reconstruction.sessions.making import Task, make_run

logger = logging.getLogger(__name__)

_COMMAND = (sys.executable, "-P", "-m", "varsfusi.reconstruction.sessions.worker")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


def worker_environment(workers: int) -> dict[str, str]:
    """Each library would take every core in every worker, and they would all wait for each other."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    if workers > 1:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        share = max(1, cores // workers)
        for name in _THREAD_VARIABLES:
            allowed = environment.get(name) or os.environ.get("OMP_NUM_THREADS", "")
            environment[name] = str(min(share, int(allowed) or share) if allowed.isdecimal() else share)
    return environment


class _Worker:
    """Its process starts when it is needed, and again after it has died."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.environment = environment
        self.process: subprocess.Popen[bytes] | None = None

    def make(self, task: Task) -> str | None:
        if self.process is None or self.process.poll() is not None:
            self.close()
            self.process = subprocess.Popen(
                _COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=self.environment
            )
        process = self.process
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump(pickle.dumps((make_run, task)), process.stdin)
            process.stdin.flush()
            problem: str | None = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = process.wait()
            if status == -9:
                return (
                    "its process was killed, as happens when memory runs out. Run it again with fewer --jobs."
                )
            return f"its process crashed (status {status}). Try it alone with `varsfusi reconstruct`."
        return problem

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()

    def close(self) -> None:
        if self.process is not None:
            with suppress(OSError), self.process:  # which closes its pipes, and waits
                self.kill()


def run_locally(tasks: list[Task], jobs: int) -> Generator[tuple[Task, str | None], None, None]:
    """Each task as it ends, with what went wrong."""
    count = min(jobs, len(tasks))
    workers = [_Worker(worker_environment(count)) for _ in range(count)]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def make(task: Task) -> tuple[Task, str | None]:
        worker = idle.get()
        logger.info(f"Started {task.session.title}")
        try:
            return task, worker.make(task)
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(count)
    try:
        for future in as_completed([pool.submit(make, task) for task in tasks]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        pool.shutdown()
        for worker in workers:
            worker.close()
