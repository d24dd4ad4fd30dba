"""Doppler series, simulated image by image and without IQ, so that hours of them take seconds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, signal

from varsfusi.errors import InputError
from varsfusi.io.atomic import write_json
from varsfusi.io.bids import entities, sidecar_path
from varsfusi.io.formats.nifti import write_nifti
from varsfusi.io.grid import grid_affine
from varsfusi.io.made_by import SIDECAR_ENTRIES
from varsfusi.io.tables import write_table
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.transform import Image, Transform
from varsfusi.simulation.animal import Animal
from varsfusi.simulation.fields import smooth_field
from varsfusi.simulation.files import companions
from varsfusi.simulation.physiology import Physiology
from varsfusi.simulation.presets import preset_scene
from varsfusi.simulation.tasks import Task, draw_task, response_maps

_MAX_PLANES = 256
_GLOBAL_MODES = 2
_GLOBAL_MEMORY_S = 3.0
_AWAKE_SPECKLE = 0.086  # the coefficient of variation that was measured in gel
# These two make an awake series as noisy as the images of the same animal's IQ.
_BLOOD_SPECKLE = 0.11
_SHOWN_BY_FILTER = 0.8  # of a change in volume: a clutter filter takes some blood away with the tissue


@dataclass(frozen=True)
class Brain:
    """An anatomy, and the maps of what responds in it."""

    power: np.ndarray
    """(z, x) or (z, y, x)."""
    maps: np.ndarray
    pixel_size_mm: tuple[float, ...]
    physiology: Physiology | None = None
    blood_share: np.ndarray | float = 1.0
    """The part of `power` that follows the physiology. The rest is the noise floor."""

    @classmethod
    def draw(
        cls,
        shape: tuple[int, ...],
        task: str,
        response: float,
        seed: int = 0,
        animal: int = 0,
        preset: str = "mouse",
    ) -> "Brain":
        """In a volume, vessels reach over a few planes, and the middle half of the planes respond."""
        if len(shape) != 2 and (len(shape) != 3 or not 1 <= shape[1] <= _MAX_PLANES):
            raise InputError(
                f"expected a shape (z, x), or (z, y, x) with 1 to {_MAX_PLANES} planes, found {shape}"
            )
        scene = preset_scene(preset, shape=(shape[0], shape[-1]))
        first = Animal(scene, seed, animal)
        power = first.expected_power()
        maps = response_maps(task, first.brain, response, np.random.default_rng([seed, animal, 2]))
        physiology = first.physiology
        floor = first.noise_floor()
        if len(shape) == 2 or shape[1] == 1:
            return cls(power, maps, (scene.pixel_size_mm,) * 2, physiology, 1 - floor / power)
        others = [
            Animal(scene, seed, 1000 * (animal + 1) + plane).expected_power() for plane in range(1, shape[1])
        ]
        volume = ndimage.gaussian_filter1d(np.stack([power, *others], axis=1), 0.8, axis=1)
        middle = np.abs(np.arange(shape[1]) - (shape[1] - 1) / 2) <= shape[1] / 4
        if physiology is not None:
            physiology = physiology.with_maps(lambda plane: plane[:, None].repeat(shape[1], axis=1))
        blood_share = (1 - floor[:, None] / volume).clip(0)
        return cls(
            volume, maps[:, :, None] * middle[:, None], (scene.pixel_size_mm,) * 3, physiology, blood_share
        )

    def moved(self, transform: Transform) -> "Brain":
        """As a probe in another place sees it. What comes into view is the noise floor."""

        def move(values: np.ndarray, fill: float) -> np.ndarray:
            image = Image(values, self.pixel_size_mm)
            return transform.apply(image, image, fill=fill)

        floor = float(np.quantile(self.power, 0.03))
        moved = replace(
            self, power=move(self.power, floor), maps=np.stack([move(response, 0) for response in self.maps])
        )
        if self.physiology is None:
            return moved
        return replace(
            moved,
            physiology=self.physiology.with_maps(lambda values: move(values, 0)),
            blood_share=move(np.broadcast_to(self.blood_share, self.power.shape).copy(), 0),
        )


def slow_noise(rng: np.random.Generator, count: int, length: int, correlation: float) -> np.ndarray:
    """(count, length) AR(1) processes of unit variance."""
    steps = rng.standard_normal((count, length))
    steps[:, 1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], steps)


@dataclass(frozen=True)
class SimulatedRun:
    """`power * (1 + responses + noise)`. The noise is AR(1) in each voxel, plus two slow, brain-wide modes.

    A brain with a physiology is multiplied by that too. `draw` then gives it white speckle, and no other modes.
    """

    brain: Brain
    task: Task
    seed: tuple[int, ...]
    period_s: float = 0.5
    noise: float = 0.04
    autocorrelation: float = 0.4
    global_noise: float = 0.02
    bursts_s: tuple[float, ...] = ()
    """Times at which a movement floods one image with tissue signal."""
    count: int | None = None
    """Images; enough for the task by default."""
    courses: np.ndarray | None = None
    """(maps, images), in place of the task's responses."""

    @classmethod
    def draw(cls, brain: Brain, task: str, trials: int, *seed: int) -> "SimulatedRun":
        return cls(
            brain, draw_task(task, brain.maps, trials, np.random.default_rng([*seed, 5])), seed
        ).fitted()

    def fitted(self) -> "SimulatedRun":
        """With the response and the noise that go with the brain's physiology, if it has one."""
        if self.brain.physiology is None:
            return self
        task = self.task.answered_by(self.brain.physiology)
        return replace(self, task=task, noise=_AWAKE_SPECKLE, autocorrelation=0.0, global_noise=0.0)

    @property
    def onsets_s(self) -> np.ndarray:
        return self.period_s * np.arange(self.count or int(self.task.end_s / self.period_s))

    def images(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng([*self.seed, 6])
        shape = self.brain.power.shape
        onsets = self.onsets_s
        modes = [
            np.ones(shape),
            *(smooth_field(rng, shape, 0.15 * max(shape)) for _ in range(_GLOBAL_MODES - 1)),
        ]
        drifts = slow_noise(rng, _GLOBAL_MODES, len(onsets), np.exp(-self.period_s / _GLOBAL_MEMORY_S))
        courses = self.task.courses(onsets + self.period_s / 2) if self.courses is None else self.courses
        weights = np.concatenate([courses, self.global_noise * drifts]).T.astype(np.float32)
        maps = np.concatenate([self.brain.maps, modes]).astype(np.float32)
        bursts = {int(time_s / self.period_s) for time_s in self.bursts_s}
        noise = rng.standard_normal(shape, np.float32)
        fresh = float(np.sqrt(1 - self.autocorrelation**2))
        for index, weight in enumerate(weights):
            noise = self.autocorrelation * noise + fresh * rng.standard_normal(shape, np.float32)
            image = self.brain.power * (1 + np.tensordot(weight, maps, 1) + self.noise * noise).clip(0.01)
            if (physiology := self.brain.physiology) is not None:
                middle_s = onsets[index] + self.period_s / 2
                volume = physiology.volume(self.seed, middle_s) * (
                    1 + physiology.mean_pulse(middle_s, self.period_s)
                )
                change = _SHOWN_BY_FILTER * (volume - 1) + _BLOOD_SPECKLE * rng.standard_normal(shape)
                image *= (1 + self.brain.blood_share * change).clip(0.01)
            if index in bursts:
                image += 4 * self.brain.power.mean() * np.exp(0.5 * smooth_field(rng, shape, 2))
            yield image

    def series(self) -> DopplerSeries:
        """In memory."""
        known: dict[str, Any] = {
            "affine": grid_affine(self.brain.pixel_size_mm),
            "metadata": {"Simulated": True},
        }
        images = np.stack(list(self.images()))
        return DopplerSeries.from_array(
            images, self.onsets_s, image_duration_s=self.period_s, events=self.task.events, **known
        )

    def write(self, path: Path) -> None:
        """NIfTI, with its sidecar and its events."""
        shape = (len(self.onsets_s), *self.brain.power.shape)
        sidecar = {"TaskName": entities(path).get("task", "simulated"), "RepetitionTime": self.period_s}
        sidecar |= {"Simulated": True, **SIDECAR_ENTRIES}
        write_json(sidecar_path(path), sidecar)
        write_table(companions(path)[0], self.task.events)
        write_nifti(path, self.images(), shape, grid_affine(self.brain.pixel_size_mm), self.period_s)
