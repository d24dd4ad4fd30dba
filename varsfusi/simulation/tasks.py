"""Tasks: events, the haemodynamic response to them, and the regions that respond."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.errors import choose
from varsfusi.signals.haemodynamics import gamma_response
from varsfusi.simulation.physiology import SPEED_PER_VOLUME, Physiology

_LAST_REST_S = 12.0
_USUAL_PEAK_S = 1.5  # of `gamma_response`
_COLUMN_PX = 3


def disk_regions(inside: np.ndarray, count: int, radius_px: float, rng: np.random.Generator) -> np.ndarray:
    """`count` disks (count, z, x) centred in the mask `inside`, as far apart as a few tries can get them."""
    grid = np.indices(inside.shape).transpose(1, 2, 0)
    margin = np.minimum(radius_px, (np.array(inside.shape) - 1) // 2)
    central = ((grid >= margin) & (grid <= np.array(inside.shape) - 1 - margin)).all(-1)
    places = grid[inside & central] if (inside & central).any() else grid[central]
    tries = places[rng.integers(len(places), size=(60, count))]
    distances = np.linalg.norm(tries[:, :, None] - tries[:, None], axis=-1) + 1e9 * np.eye(count)
    centres = tries[distances.min(axis=(1, 2)).argmax()]
    return np.linalg.norm(grid - centres[:, None, None], axis=-1) <= radius_px


@dataclass(frozen=True)
class Task:
    """Events and the planted truth: each condition changes blood volume by its map times its response."""

    events: pd.DataFrame
    """Columns `onset`, `duration` (seconds) and `trial_type`."""
    conditions: tuple[str, ...]
    maps: np.ndarray
    """(conditions, z, x): the fractional change that a long event reaches."""
    peak_s: float = _USUAL_PEAK_S
    """When the response to a brief event peaks."""
    speed_per_volume: float = 0.0
    """Blood's speed rises by this many times the fraction by which its volume does."""

    def answered_by(self, physiology: Physiology | None) -> "Task":
        """With the response of an animal that has this physiology."""
        if physiology is None:
            return self
        return replace(self, peak_s=physiology.peak_s, speed_per_volume=SPEED_PER_VOLUME)

    @property
    def _slowness(self) -> float:
        return self.peak_s / _USUAL_PEAK_S

    @property
    def end_s(self) -> float:
        """When the last response has faded."""
        return float((self.events["onset"] + self.events["duration"]).max()) + _LAST_REST_S * self._slowness

    def courses(self, time_s: np.ndarray) -> np.ndarray:
        """Each condition's response, (conditions, times)."""
        courses = np.zeros((len(self.conditions), len(time_s)))
        for onset, duration, name in self.events[["onset", "duration", "trial_type"]].to_numpy():
            course = gamma_response((time_s - onset) / self._slowness, duration / self._slowness)
            courses[self.conditions.index(name)] += course
        return courses

    def lasts(self, time_s: float) -> bool:
        """Whether an event is under way."""
        since_s = time_s - self.events["onset"]
        return bool(((since_s >= 0) & (since_s < self.events["duration"])).any())

    def change(self, time_s: float) -> np.ndarray:
        """The fractional change of blood volume, (z, x), at one time."""
        return np.tensordot(self.courses(np.array([time_s]))[:, 0], self.maps, axes=1)


class Design(NamedTuple):
    conditions: tuple[str, ...]
    duration_s: float
    rest_s: tuple[float, float]
    """The shortest and longest time before an event."""
    overlap: float = 0.0
    """How strongly a region answers the other conditions."""

    def trials_in(self, duration_s: float) -> int:
        """Enough to fill this time."""
        return int(duration_s / (self.duration_s + self.rest_s[0])) + 1


# A saccade's event runs from the cue to the end of the memory period; the timings are those of Tolooshams et al.
DESIGNS = {
    "blocks": Design(("a", "b"), 8.0, (10.0, 14.0)),
    "saccade": Design(("left", "right"), 5.5, (12.0, 14.0), 0.3),
    "saccade8": Design(tuple(str(angle) for angle in range(0, 360, 45)), 5.5, (12.0, 14.0)),
    "effectors": Design(("finger", "wrist", "lip", "tongue"), 8.25, (24.0, 25.5), 0.3),
    "visual": Design(("stimulus",), 2.92, (7.5, 10.9)),
    "columns": Design(("even", "odd"), 5.5, (12.0, 14.0), 0.3),
}


def design(name: str) -> Design:
    choose("task", name, *DESIGNS)
    return DESIGNS[name]


def _columns(inside: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(2, z, x): the even and the odd columns of one disk. A coarse image cannot tell them apart."""
    disk = disk_regions(inside, 1, 0.2 * max(inside.shape), rng)[0]
    even = np.arange(inside.shape[1]) // _COLUMN_PX % 2 == 0
    return np.stack([disk & even, disk & ~even])


def response_maps(name: str, inside: np.ndarray, response: float, rng: np.random.Generator) -> np.ndarray:
    """(conditions, z, x). Each condition has a region; those of eight directions have cosine tuning."""
    count = len(design(name).conditions)
    overlap = design(name).overlap
    if name == "columns":
        regions = _columns(inside, rng)
    else:
        regions = disk_regions(inside, count, (0.12 if count <= 4 else 0.08) * max(inside.shape), rng)
    tuning = overlap + (1 - overlap) * np.eye(count)
    if name == "saccade8":
        tuning = (1 + np.cos(np.pi / 4 * np.subtract.outer(range(count), range(count)))) / 2
    return response * (tuning[..., None, None] * regions).max(1)


def draw_task(name: str, maps: np.ndarray, trials: int, rng: np.random.Generator) -> Task:
    """Equally many trials of each condition, as far as they divide: in turn for `blocks`, else in random order."""
    conditions, duration_s, rest_s, _ = design(name)
    onsets = np.cumsum(rng.uniform(*rest_s, trials) + duration_s) - duration_s
    names = np.resize(conditions, trials)
    names = names if name == "blocks" else rng.permutation(names)
    return Task(
        pd.DataFrame({"onset": onsets.round(2), "duration": duration_s, "trial_type": names}),
        conditions,
        maps,
    )
