"""Simulated animals as recordings."""

from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from varsfusi import limits
from varsfusi.errors import InputError
from varsfusi.io.atomic import digest
from varsfusi.io.recording import Acquisition
from varsfusi.simulation.animal import Animal
from varsfusi.simulation.movement import CALM_TWIN, Movement, Pose
from varsfusi.simulation.presets import MOVEMENTS, preset_scene
from varsfusi.simulation.tasks import Task, design, draw_task, response_maps
from varsfusi.simulation.twins import TwinnedRecording, Twins

_animal = lru_cache(maxsize=8)(Animal)  # a data set of many animals holds only a few anatomies at a time


@dataclass(eq=False, kw_only=True, repr=False)
class SimulatedRecording(TwinnedRecording):
    """A recording that also knows its truth."""

    animal_key: tuple[Any, ...] = field(repr=False)
    task: Task | None = field(default=None, repr=False)
    movement: Movement | None = None

    @property
    def animal(self) -> Animal:
        return _animal(*self.animal_key)

    @property
    def events(self) -> pd.DataFrame | None:
        return None if self.task is None else self.task.events

    def _speed_map(self, speed: np.ndarray | float) -> np.ndarray:
        values = np.asarray(speed, float)
        if values.shape not in ((), self.image_shape):
            raise InputError(
                f"expected one speed, or a map of shape {self.image_shape}, found {values.shape}"
            )
        if not (np.isfinite(values) & (values.round(3) > -1)).all():
            raise InputError(
                f"expected a finite change of speed above -1, found {values.min():g} to {values.max():g}",
                "It is a fraction: 0.15 is 15 percent faster.",
            )
        return np.broadcast_to(values, self.image_shape)

    def _blocks(
        self,
        index: int,
        change: np.ndarray | float,
        speed: np.ndarray | float,
        in_task: bool = False,
        twin: bool = False,
    ) -> list[np.ndarray]:
        speed = self._speed_map(speed)
        if self.task is not None:
            middle_s = self.animal_key[0].middle_s(index)
            response = self.task.change(middle_s)
            speed = speed + self.task.speed_per_volume * response
            emptied = np.asarray(change) <= -1  # a task cannot raise blood that is not there
            change = np.where(emptied, -1.0, change + response)
            in_task = in_task or self.task.lasts(middle_s)
        poses = [Pose()]
        drift_mm = None
        if self.movement is not None:
            poses = [self.movement.pose(in_task), CALM_TWIN] if twin else [self.movement.pose(in_task)]
            drift_mm = self.movement.drift_mm(self.animal.identity, index)
        return self.animal.blocks(index, poses, np.asarray(change), drift_mm, speed if speed.any() else None)

    def block_with(
        self,
        index: int,
        change: np.ndarray | float = 0.0,
        in_task: bool = False,
        *,
        speed: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Block `index` with a response on top of the task's. Scatterers, tissue and noise stay the same.

        Args:
            change: The fraction, one or (z, x), by which blood volume rises. -1 leaves no blood.
            in_task: An awake animal moves as it does during an event.
            speed: The fraction, one or (z, x), by which blood is faster, with its volume unchanged.
        """
        return self._blocks(index, change, speed, in_task)[0]

    def twins_with(
        self, index: int, change: np.ndarray | float = 0.0, *, speed: np.ndarray | float = 0.0
    ) -> Twins:
        """The same, with its calm twin. The twin has drifted as far, and makes no sudden movement."""
        blocks = self._blocks(index, change, speed, twin=True)
        return Twins(blocks[0], blocks[-1])


def simulate_recording(
    preset: str = "mouse",
    *,
    blocks: int = 10,
    seed: int = 0,
    animal: int = 0,
    response: float = 0.0,
    task: str = "blocks",
    trials: int | None = None,
    movement: dict[str, float] | None = None,
    **scene: Any,
) -> SimulatedRecording:
    """Simulate the IQ of an animal's brain. Nothing is computed until a block is read.

    Args:
        preset: `mouse`, `monkey` or `human`. `awake_mouse`, `awake_monkey` and `awake_human` also move, and have a
            skull and the physiology of an awake brain.
        blocks: The number of blocks.
        seed: Together with `animal`, it fixes the anatomy and every block.
        animal: The animal's number. Each has its own anatomy.
        response: The fraction by which a task raises blood volume, such as 0.2. At 0 nothing responds.
        task: The design of the trials: `blocks`, `saccade`, `saccade8`, `effectors`, `visual` or `columns`. There
            are trials only with a `response` or a number of `trials`.
        trials: Makes the recording as long as this many trials, whatever `blocks` says.
        movement: Makes any animal move: `{}`, or fields of `varsfusi.simulation.movement.Movement` to change. By
            default only the awake presets move.
        **scene: Fields of `varsfusi.simulation.presets.Scene` to change, such as `shape=(64, 64)`, `block_frames`
            or `frame_rate_hz`.

    Returns:
        A `Recording` that also knows its truth. Its `events` has the trials, `task` the planted response, and
        `animal` the anatomy.

    Example:
        >>> import varsfusi
        >>> recording = varsfusi.simulate_recording(blocks=3, shape=(16, 24), block_frames=50)
        >>> recording
        <Recording 'simulated-mouse-0': 3 blocks of 50 frames, 16 x 24, 500 Hz, simulated>
        >>> recording[0].shape, recording[0].dtype
        ((50, 16, 24), dtype('complex64'))
    """
    limits.SEED.check(seed)
    limits.ANIMAL.check(animal)
    limits.RESPONSE.check(response)
    limits.TRIALS.check(trials)
    limits.BLOCKS.check(blocks)
    settings = preset_scene(preset, **scene)
    about: list[Any] = [settings.identity(), seed, animal, response]
    if preset in MOVEMENTS:
        movement = MOVEMENTS[preset] | (movement or {})
    moving = None if movement is None else Movement.of(movement)
    if response > 0 or moving:
        about += [task, trials]
    if moving:
        about.append(asdict(moving))
    recording = SimulatedRecording(
        reader=lambda index, frames: recording.block_with(index)[frames],
        block_count=blocks,
        block_shape=(settings.block_frames, *settings.shape),
        acquisition=Acquisition(
            frame_rate_hz=settings.frame_rate_hz,
            pixel_size_mm=(settings.pixel_size_mm,) * 2,
            center_frequency_hz=settings.center_frequency_hz,
            sound_speed_m_s=settings.sound_speed_m_s,
            block_period_s=settings.block_period_s,
            simulated=True,
        ),
        name=f"simulated-{preset}-{animal}",
        format="simulation",
        details={"scene": digest(about)},
        animal_key=(settings, seed, animal),
        movement=moving,
        twins=(lambda index: recording.twins_with(index)) if moving else None,
    )
    if response > 0 or trials:
        rng = np.random.default_rng([seed, animal, 2])
        duration_s = blocks * settings.block_period_s
        maps = response_maps(task, recording.animal.brain, response, rng)
        drawn = draw_task(task, maps, trials or design(task).trials_in(duration_s), rng)
        drawn = drawn.answered_by(recording.animal.physiology)
        if trials:
            recording.block_count = int(drawn.end_s / settings.block_period_s)
        recording.task = (
            drawn if trials else replace(drawn, events=drawn.events[drawn.events["onset"] < duration_s])
        )
    return recording
