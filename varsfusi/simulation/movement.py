"""How an awake animal moves, beyond the heartbeat and breathing of its scene."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from varsfusi.errors import InputError, choose

_DRIFT_PERIODS_BLOCKS = (25.0, 400.0)
_DRIFT_WAVES = 4


class Pose(NamedTuple):
    """How the tissue moves during one block. The defaults are a calm animal's."""

    strength: float = 1.0
    out_of_plane: float = 0.0
    bursts: bool = True


@dataclass(frozen=True)
class Movement:
    """The defaults are an awake, head-fixed mouse's."""

    strength: float = 8.0
    """Times the scene's heartbeat, breathing and tremor."""
    task_gain: float = 1.5
    """Times `strength`, while an event of the task lasts."""
    out_of_plane: float = 1.0
    """Displacement across the imaging plane, over that along depth."""
    drift_um: float = 20.0
    """Standard deviation of the brain's slowly changing place, along each axis."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < np.inf:
                raise InputError(f"expected a movement's {name} to be a number from 0, found {value!r}")

    @classmethod
    def of(cls, settings: dict[str, Any]) -> "Movement":
        for name in settings:
            choose("a movement's setting", name, *(item.name for item in fields(cls)))
        return cls(**settings)

    def pose(self, in_task: bool) -> Pose:
        return Pose(self.strength * (self.task_gain if in_task else 1.0), self.out_of_plane)

    def drift_mm(self, animal: tuple[int, int], block: int) -> np.ndarray:
        """Where (z, x) the brain of `animal`, a seed and a number, lies during a block."""
        rng = np.random.default_rng([*animal, 5])
        shortest, longest = np.log(_DRIFT_PERIODS_BLOCKS)
        periods = np.exp(rng.uniform(shortest, longest, (2, _DRIFT_WAVES)))
        waves = np.sin(2 * np.pi * (block / periods + rng.random(periods.shape)))
        return 1e-3 * self.drift_um * waves.sum(1) / np.sqrt(_DRIFT_WAVES / 2)


CALM_TWIN = Pose(bursts=False)
