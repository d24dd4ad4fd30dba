"""Show what the library logs: messages as lines, and progress as bars on a terminal or as lines in a log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from varsfusi.reporting.progress import Ticker

_BAR_DELAY_S = 0.5  # shorter work gets no bar


def _shows_bars() -> bool:
    """On a terminal, or in a notebook."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


class _Console(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.bar: Any = None
        self.bar_ticker: Ticker | None = None

    def close_bar(self) -> None:
        if self.bar is not None:
            self.bar.close()
        self.bar = self.bar_ticker = None

    def _advance_bar(self, ticker: Ticker) -> None:
        from tqdm import tqdm

        if ticker is not self.bar_ticker:
            self.close_bar()
            self.bar = tqdm(
                total=ticker.total, initial=ticker.first, unit=ticker.label, leave=False, delay=_BAR_DELAY_S
            )
            self.bar_ticker = ticker
        self.bar.set_description_str(f"{ticker.label} {ticker.note}".strip(), refresh=False)
        self.bar.update(ticker.done - self.bar.n)
        if ticker.done >= ticker.total:
            self.close_bar()

    def emit(self, record: logging.LogRecord) -> None:
        ticker = getattr(record, "ticker", None)
        if ticker is not None and _shows_bars():
            self._advance_bar(ticker)
        elif record.levelno >= logging.INFO:
            if self.bar is not None:
                self.bar.clear()
            is_warning = record.levelno >= logging.WARNING
            line = f"Warning: {record.getMessage()}" if is_warning else record.getMessage()
            print(line, file=sys.stderr if is_warning or ticker else sys.stdout, flush=True)


_console = _Console()


def show_progress(enabled: bool = True) -> None:
    """Print the library's messages and progress bars, as the commands do.

    Args:
        enabled: False turns that off again. The messages then only go to the logger `varsfusi`.

    Example:
        >>> import varsfusi
        >>> recording = varsfusi.simulate_recording(blocks=1, shape=(8, 8), block_frames=40)
        >>> varsfusi.show_progress()
        >>> series = varsfusi.reconstruct(recording, "shown.h5", method="svd")
        simulation (simulated): 1 block(s) of shape (40, 8, 8)
        Clutter rank 4 of 40 frames
        ...
        Wrote 1 image(s) of shape (8, 8) to shown.h5
        >>> varsfusi.show_progress(False)
    """
    logger = logging.getLogger("varsfusi")
    logger.setLevel(logging.DEBUG if enabled else logging.NOTSET)
    logger.propagate = not enabled
    if enabled:
        logger.addHandler(_console)
    else:
        logger.removeHandler(_console)
        _console.close_bar()


@contextmanager
def showing_progress() -> Iterator[None]:
    was_shown = _console in logging.getLogger("varsfusi").handlers
    show_progress()
    try:
        yield
    finally:
        show_progress(was_shown)
