"""Simulated animals as recordings."""

from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.atomic import digest
from varsfusi.io.recording import Acquisition, Recording
from varsfusi.simulation.animal import Animal
from varsfusi.simulation.presets import preset_scene
from varsfusi.simulation.tasks import Task, design, draw_task, response_maps

_animal = lru_cache(maxsize=8)(Animal)  # a data set of many animals holds only a few anatomies at a time


@dataclass(eq=False, kw_only=True)
class SimulatedRecording(Recording):
    """A recording that also knows its truth."""

    animal_key: tuple[Any, ...] = field(repr=False)
    task: Task | None = field(default=None, repr=False)

    @property
    def animal(self) -> Animal:
        return _animal(*self.animal_key)

    def block_with(self, index: int, change: np.ndarray | float = 0.0) -> np.ndarray:
        """Block `index`, with the fractional `change` (z, x) of blood volume on top of the task's."""
        if self.task is not None:
            scene = self.animal_key[0]
            change = change + self.task.change(index * scene.block_period_s + scene.block_duration_s / 2)
        return self.animal.block(index, np.asarray(change))


def simulate_recording(
    preset: str = "mouse",
    *,
    blocks: int = 10,
    seed: int = 0,
    animal: int = 0,
    response: float = 0.0,
    task: str = "blocks",
    trials: int | None = None,
    **scene: Any,
) -> SimulatedRecording:
    """A simulated recording. Nothing is computed until a block is read.

    Args:
        preset: `mouse`, `monkey` or `human`.
        seed, animal: Together they fix the anatomy and every block.
        response: Above 0, a task changes blood volume by this fraction; see the result's `task`.
        task: `blocks`, `saccade`, `saccade8`, `effectors` or `visual`.
        trials: Makes the recording as long as this many trials, whatever `blocks` says.
        scene: Fields of `varsfusi.simulation.presets.Scene` to change, such as `shape=(64, 64)`.
    """
    if seed < 0 or animal < 0 or not 0 <= response <= 1:
        raise InputError(
            f"expected a seed and animal from 0 and a response from 0 to 1, found {seed}, {animal} "
            f"and {response}",
            "The response is a fraction: 0.1 is 10 percent.",
        )
    settings = preset_scene(preset, **scene)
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
        details={
            "scene": digest([asdict(settings), seed, animal, response, *([task, trials] * (response > 0))])
        },
        animal_key=(settings, seed, animal),
    )
    if response > 0 or trials:
        rng, duration_s = np.random.default_rng([seed, animal, 2]), blocks * settings.block_period_s
        maps = response_maps(task, recording.animal.brain, response, rng)
        drawn = draw_task(task, maps, trials or design(task).trials_in(duration_s), rng)
        if trials:
            recording.block_count = int(drawn.end_s / settings.block_period_s)
        recording.task = (
            drawn if trials else replace(drawn, events=drawn.events[drawn.events["onset"] < duration_s])
        )
    return recording
