"""Which file of a watched folder to look at next. A look costs the same, however many files there are."""

import logging
import os
import re
import time
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from varsfusi.errors import InputError, NoIqError
from varsfusi.io.blocks import natural_key
from varsfusi.io.known_formats import IQ_SUFFIXES

logger = logging.getLogger(__name__)

_NEXT_FILES = 3  # after the newest, looked at each time
_OTHER_FILES = 4  # of the rest, looked at in turn
_RELIST_S = 1.0  # a network drive may not show that a folder has changed
_STRANGER_S = 2.0  # for a file to be renamed, unless it is named like the blocks
_HEAD_START_S = 0.5  # for the first files, so that those which are there already are taken in order
_PATIENCE_S = 3.0
_MOST_MENTIONS = 10
_TEMPORARY = re.compile(r"^tmp|(^|[._-])(tmp|temp|part|partial|incomplete|writing)[._-]", re.IGNORECASE)


def stamp_of(path: Path) -> str | None:
    """Changes when the file does, and not when it is renamed. None if it is gone."""
    try:
        status = path.stat()
    except OSError:
        return None
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ino}"


def written_at_s(stamp: str) -> float:
    """When the file was last written, by its disk's clock."""
    return int(stamp.partition("-")[2].rpartition("-")[0]) / 1e9


def name_pattern(path: Path) -> str:
    """What the names of one recording's files have in common."""
    return re.sub(r"[0-9]+", "#", path.name.casefold())


@dataclass
class Arrival:
    """A file that may have blocks to give."""

    path: Path
    stamp: str = ""
    changed_at: float = 0.0
    next_block: int = 0
    tried_stamp: str | None = None
    tried_at: float = 0.0
    try_took_s: float = 0.0
    obstacle: InputError | None = None
    """Why the last try gave nothing."""
    is_mentioned: bool = False

    @property
    def quiet_s(self) -> float:
        return time.monotonic() - self.changed_at


def _order(arrival: Arrival) -> list[tuple[int, int | str]]:
    return natural_key(Path(arrival.path.name))


class Arrivals:
    """The files of a folder as they come, or one file as it grows.

    Args:
        take: Uses a file's next whole block, and says whether there was one. It may raise `NotReady`.
        ignored: The output, which may lie among them.
    """

    def __init__(self, source: Path, take: Callable[[Arrival], bool], ignored: Path) -> None:
        self.source = source
        self._take = take
        self._ignored = ignored.resolve()
        self.active_at = time.monotonic()
        """When something last changed."""
        self.newest: Arrival | None = None
        """The last in natural order that gave a block. It may still grow."""
        self.waiting: list[Arrival] = []
        """In natural order, those that gave none yet."""
        self._previous: Arrival | None = None
        self._names: set[str] = set()
        self._folder_stamps: tuple[str | None, str | None] = (None, None)
        self._listed_at = self._listing_took_s = 0.0
        self._turn = self._mentions = 0

    def _is_data(self, path: Path) -> bool:
        if path == self.source:
            return True
        is_hidden = path.name.startswith((".", "~$"))
        return path.suffix.lower() in IQ_SUFFIXES and not is_hidden and path.resolve() != self._ignored

    def _list(self) -> None:
        """Twice after each change, since a second file may come within the same tick of the folder's clock."""
        began = time.monotonic()
        stamp = stamp_of(self.source)
        is_unchanged = self._folder_stamps == (stamp, stamp)
        if began - self._listed_at < (
            _RELIST_S if is_unchanged else min(_RELIST_S, 10 * self._listing_took_s)
        ):
            return
        self._folder_stamps = (self._folder_stamps[1], stamp)
        if self.source.is_dir():
            folder, names = self.source, set(os.listdir(self.source))  # noqa: PTH208 - paths cost ten times more
        else:
            folder = self.source.parent
            names = set() if stamp is None else {self.source.name}
        self._listed_at, self._listing_took_s = began, time.monotonic() - began
        for path in (folder / name for name in names - self._names):
            if self._is_data(path) and path.is_file():
                insort(self.waiting, Arrival(path), key=_order)
                self.active_at = began
            elif not path.name.startswith("."):  # it may be the header that a file was lacking
                for arrival in self._candidates():
                    arrival.tried_stamp = None
        self._names = names

    def _candidates(self) -> list[Arrival]:
        """The likeliest first."""
        start = 0 if self.newest is None else bisect_right(self.waiting, _order(self.newest), key=_order)
        near = self.waiting[max(0, start - _NEXT_FILES) : start + _NEXT_FILES]
        return [arrival for arrival in (self._previous, self.newest, *near) if arrival is not None]

    def _others(self) -> list[Arrival]:
        if self.newest is None and self.waiting and self.waiting[0].quiet_s < _HEAD_START_S:
            return []
        others = self.waiting[self._turn : self._turn + _OTHER_FILES]
        self._turn = self._turn + _OTHER_FILES if others else 0
        return others

    def _remove(self, arrival: Arrival) -> None:
        for place in range(bisect_left(self.waiting, _order(arrival), key=_order), len(self.waiting)):
            if self.waiting[place] is arrival:
                del self.waiting[place]
                return

    def _forget(self, arrival: Arrival) -> None:
        """It was renamed or deleted. If its name comes again, that is a new file."""
        self._remove(arrival)
        self._names.discard(arrival.path.name)
        self._previous = None if self._previous is arrival else self._previous
        if self.newest is arrival:
            self.newest = self._previous
            self._previous = None

    def _is_stranger(self, arrival: Arrival) -> bool:
        if self.newest is None:
            return arrival.path != self.source and bool(_TEMPORARY.search(arrival.path.name))
        return name_pattern(arrival.path) != name_pattern(self.newest.path)

    def _is_due(self, arrival: Arrival, is_likely: bool) -> bool:
        """Tries that fail take a small share of the time, so that they never hold up the scanner."""
        since_s = time.monotonic() - arrival.tried_at
        if arrival.quiet_s < _STRANGER_S and self._is_stranger(arrival):
            return False
        if arrival.stamp != arrival.tried_stamp:
            return since_s > min(0.2, 4 * arrival.try_took_s)
        # Writing through a memory map may leave a file's stamp as it was.
        may_be_filled = arrival.obstacle is not None and not isinstance(arrival.obstacle, NoIqError)
        return is_likely and may_be_filled and since_s > max(0.1, 20 * arrival.try_took_s)

    def _mention(self, arrival: Arrival) -> None:
        """Say what is waited for, if it looks stuck: a setting may be wrong."""
        obstacle = arrival.obstacle
        if obstacle is None or arrival.is_mentioned or self._mentions >= _MOST_MENTIONS:
            return
        is_parameters = isinstance(obstacle, NoIqError) and self.newest is not None
        if time.monotonic() - self.active_at > _PATIENCE_S or (
            self.newest is None and arrival.quiet_s > _PATIENCE_S
        ):
            arrival.is_mentioned = True
            if not is_parameters:
                self._mentions += 1
                logger.info(f"Waiting for {InputError(obstacle.cause, obstacle.remedy, arrival.path.name)}")

    def _try(self, arrival: Arrival, is_likely: bool) -> bool:
        if (stamp := stamp_of(arrival.path)) is None:
            self._forget(arrival)
            return False
        if stamp != arrival.stamp:
            arrival.stamp, arrival.changed_at = stamp, time.monotonic()
            self.active_at = arrival.changed_at
        if is_likely:
            self._mention(arrival)
        if not self._is_due(arrival, is_likely):
            return False
        began = time.monotonic()
        arrival.obstacle = None
        try:
            if self._take(arrival):
                arrival.tried_stamp, arrival.try_took_s = None, 0.0  # it may hold more
                return True
        except NotReady as reason:
            arrival.obstacle = reason.obstacle
        arrival.tried_stamp, arrival.tried_at = stamp, time.monotonic()
        arrival.try_took_s = arrival.tried_at - began
        return False

    def _note_taken(self, arrival: Arrival) -> None:
        self.active_at = time.monotonic()
        if arrival is self.newest or arrival is self._previous:
            return
        self._remove(arrival)
        if self.newest is None or (_order(arrival) > _order(self.newest) and not self._is_stranger(arrival)):
            self._previous = self.newest
            self.newest = arrival
        else:
            self._previous = arrival

    def take_one(self) -> bool:
        """Whether a block was there to take."""
        self._list()
        taken = next((arrival for arrival in self._candidates() if self._try(arrival, is_likely=True)), None)
        taken = taken or next(
            (arrival for arrival in self._others() if self._try(arrival, is_likely=False)), None
        )
        if taken is not None:
            self._note_taken(taken)
        return taken is not None


class NotReady(Exception):
    """A file has no whole block to give yet."""

    def __init__(self, obstacle: InputError) -> None:
        self.obstacle = obstacle
