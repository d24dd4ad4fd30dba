"""What only a watch can know, since it saw the files while they were written."""

import warnings
from collections import deque
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from varsfusi.io.blocks import natural_key
from varsfusi.live.arrivals import written_at_s
from varsfusi.live.journal import Entry, Journal

_TIMED_BLOCKS = 6
_SLOWER = 1.1  # times a block's length: less may be the disk's unevenness


class Doubts:
    """Each warning is given once, and as soon as it can be, so that the scan can still be saved."""

    def __init__(self) -> None:
        self._written_at_s: deque[float] = deque(maxlen=_TIMED_BLOCKS)
        self._has_warned_of_pauses = self._has_warned_of_rewriting = False

    def note_arrival(self, journal: Journal, stamp: str) -> None:
        """Note a block's arrival. Warns if blocks come more slowly than their times say, for want of a block period."""
        block_s = journal.header.block_period_s
        if journal.header.knows_gaps or block_s is None or self._has_warned_of_pauses:
            return
        self._written_at_s.append(written_at_s(stamp))
        if len(self._written_at_s) < _TIMED_BLOCKS:
            return
        pace_s = float(np.median(np.diff(self._written_at_s)))
        if pace_s > _SLOWER * block_s:
            self._has_warned_of_pauses = True
            warnings.warn(
                f"A block is written about every {pace_s:.2g} s, but lasts {block_s:.3g} s. The images are timed "
                "as if the scanner never paused, and so too early. Pass --block-period, with the scanner's own value.",
                stacklevel=1,
            )

    def note_remade(self, earlier: Entry, later: Entry) -> None:
        if earlier.fingerprint != later.fingerprint and not self._has_warned_of_rewriting:
            self._has_warned_of_rewriting = True
            warnings.warn(
                f"{later.name} was written over after it was read, and the series holds only its last content. "
                "If the scanner uses a name again, blocks are lost: have it give each block a name of its own.",
                stacklevel=1,
            )


def warn_of_lost_files(journal: Journal, stamps: Mapping[Path, str]) -> None:
    """`stamps` are those of the recording's files in the end."""
    present = {path.name for path in stamps} | set(stamps.values())  # a renamed file keeps its stamp
    lost = {entry.name for entry in journal.entries.values() if present.isdisjoint((entry.name, entry.stamp))}
    if not lost:
        return
    first_lost = min(map(Path, lost), key=natural_key)
    first_kept = Path(next(iter(stamps)).name)
    message = (
        f"{len(lost)} file(s), such as {first_lost}, were read and are no longer part of the recording. "
        "The series leaves them out."
    )
    if natural_key(first_lost) < natural_key(first_kept):
        message += (
            f" Its times count from {first_kept}, so events that count from the scan's start no longer fit. "
            "Put the files back, and run `varsfusi reconstruct`."
        )
    warnings.warn(message, stacklevel=1)
