"""Progress as plain lines, which read the same in a terminal, a cluster's log and the app."""

import sys
import time
from datetime import timedelta


class Ticker:
    """Call it once per item. It prints `label done/total` and the time left every few seconds."""

    def __init__(self, label: str, total: int, done: int = 0, interval_s: float = 5.0) -> None:
        self.label, self.total, self.interval_s = label, total, interval_s
        self.first = self.done = done
        self.started = self.printed = time.monotonic()

    def __call__(self, note: str = "") -> bool:
        """Count one item. True if a line was printed."""
        self.done += 1
        now = time.monotonic()
        if now - self.printed < self.interval_s:
            return False
        left = timedelta(
            seconds=round((now - self.started) / (self.done - self.first) * (self.total - self.done))
        )
        print(f"{self.label} {self.done}/{self.total}  {note}time left {left}", file=sys.stderr, flush=True)
        self.printed = now
        return True
