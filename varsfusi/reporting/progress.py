"""Progress as log records. `reporting/console.py` turns them into bars or plain lines."""

import logging
import time
from datetime import timedelta

logger = logging.getLogger(__name__)


class Ticker:
    """Call it once per item. Every few seconds it logs `label done/total` and the time left as information.

    The items between are logged for debugging. Each record has the ticker as its `ticker`.
    """

    def __init__(self, label: str, total: int, done: int = 0, interval_s: float = 5.0) -> None:
        self.label = label
        self.total = total
        self.interval_s = interval_s
        self.first = self.done = done
        self.started = self.reported = time.monotonic()
        self.note = ""

    def __call__(self, note: str = "") -> bool:
        """Count one item. True if it was logged as information."""
        self.done += 1
        self.note = note
        now = time.monotonic()
        if is_due := now - self.reported >= self.interval_s:
            self.reported = now
        seconds_each = (now - self.started) / (self.done - self.first)
        left = timedelta(seconds=round(seconds_each * (self.total - self.done)))
        line = f"{self.label} {self.done}/{self.total}  {note}time left {left}"
        logger.log(logging.INFO if is_due else logging.DEBUG, line, extra={"ticker": self})
        return is_due
