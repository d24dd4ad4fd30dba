"""Save a run before a cluster's time limit ends it."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

logger = logging.getLogger(__name__)

STOP = ".stop"
"""While a run's folder holds this file, training stops after its step. A file reaches every process of the run."""


@contextmanager
def saving_before_requeue(folder: Path) -> Iterator[None]:
    """Hold back submitit's answer to SLURM's warning, which requeues the job and exits, until training has stopped."""
    (folder / STOP).unlink(missing_ok=True)
    warning = getattr(signal, "SIGUSR2", None)
    requeue = None if warning is None else signal.getsignal(warning)
    if warning is None or not callable(requeue) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(warning, lambda *_: (folder / STOP).touch())
    try:
        yield
    finally:
        signal.signal(warning, requeue)
    if (folder / STOP).exists():
        logger.info("The time limit is near. The run is saved, and goes on when its job starts again.")
        requeue(warning, None)
        raise SystemExit(1)
