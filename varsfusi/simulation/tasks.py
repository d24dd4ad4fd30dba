"""Tasks: events, the haemodynamic response to them, and the regions that respond."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import gamma


def haemodynamic_response(time_s: np.ndarray, onset_s: float, duration_s: float) -> np.ndarray:
    """Response to a boxcar, through a gamma kernel that peaks at 1.5 s; a long event reaches 1."""
    rise = gamma(a=3, scale=0.75).cdf
    return rise(time_s - onset_s) - rise(time_s - onset_s - duration_s)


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

    def courses(self, time_s: np.ndarray) -> np.ndarray:
        """Each condition's response, (conditions, times)."""
        courses = np.zeros((len(self.conditions), len(time_s)))
        for onset, duration, name in self.events[["onset", "duration", "trial_type"]].to_numpy():
            courses[self.conditions.index(name)] += haemodynamic_response(time_s, onset, duration)
        return courses

    def change(self, time_s: float) -> np.ndarray:
        """The fractional change of blood volume, (z, x), at one time."""
        return np.tensordot(self.courses(np.array([time_s]))[:, 0], self.maps, axes=1)


def block_design(inside: np.ndarray, duration_s: float, response: float, rng: np.random.Generator) -> Task:
    """Two conditions with a region each, in turn: 8 s on, after 10 to 14 s of rest."""
    conditions = ("a", "b")
    maps = response * disk_regions(inside, len(conditions), 0.12 * max(inside.shape), rng)
    onsets = np.cumsum(rng.uniform(18, 22, int(duration_s / 18) + 1)) - 8
    onsets = onsets[onsets < duration_s].round(2)
    names = [conditions[index % 2] for index in range(len(onsets))]
    return Task(pd.DataFrame({"onset": onsets, "duration": 8.0, "trial_type": names}), conditions, maps)
