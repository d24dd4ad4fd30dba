"""A process that makes the runs that it is sent, so that a crash or a kill costs one session and not the batch."""

import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import Any


def _receive(tasks: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes when the batch ends, however it does. The work then stops too, and can be resumed."""
    with suppress(EOFError, pickle.UnpicklingError), open(0, "rb", closefd=False) as pipe:
        while True:
            tasks.put(pickle.load(pipe))
    os._exit(0)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the batch answers Ctrl-C
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(sys.stderr.fileno(), 1)  # what a library prints must not pass for an answer
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(tasks,), daemon=True).start()
    while True:
        function, task = pickle.loads(tasks.get())
        pickle.dump(function(task), answers)
        answers.flush()


if __name__ == "__main__":
    serve()
