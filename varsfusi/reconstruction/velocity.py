"""Axial velocity from the same frames as a plan's power images."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from varsfusi.doppler.filters import ClutterFilter
from varsfusi.doppler.velocity import velocity_of_blood
from varsfusi.errors import InputError
from varsfusi.io.bids import stem
from varsfusi.models.base import Network
from varsfusi.reconstruction.plan import Plan, automatic_rank
from varsfusi.reconstruction.sidecar import filter_entries


@dataclass
class VelocityPlan(Plan):
    """Its images are in mm/s. They always come from an SVD filter, since the networks give only power."""

    @classmethod
    def beside(cls, plan: Plan) -> "VelocityPlan":
        recording = plan.recording
        recording.require_frame_rate("Pass --frame-rate HZ.")
        if recording.acquisition.center_frequency_hz is None:
            raise InputError(
                "a velocity needs the probe's centre frequency, and the file does not give it",
                "Pass --center-frequency HZ, such as 15.6e6.",
            )
        velocity = cls(**{item.name: getattr(plan, item.name) for item in fields(plan)})
        velocity.filter = plan.filter or _filter_beside(plan)
        velocity.filter.check((velocity.span, *recording.image_shape), plan.frame_rate_hz)
        velocity.clutter_rank = velocity.filter.rank(velocity.span)
        return velocity

    def image(self, window: np.ndarray) -> np.ndarray:
        acquisition = self.recording.acquisition
        rate_hz = self.frame_rate_hz
        assert rate_hz and acquisition.center_frequency_hz and self.filter is not None
        blood = self.filter.blood(window, rate_hz)[self.filter.integrated(len(window))]
        return velocity_of_blood(
            blood, rate_hz, acquisition.center_frequency_hz, acquisition.usual_sound_speed_m_s
        )

    def images(self, windows: list[np.ndarray]) -> Iterator[np.ndarray]:
        return map(self.image, windows)

    @property
    def metadata(self) -> dict[str, object]:
        """What its sidecar says differently from the power's."""
        assert self.filter is not None
        entries = filter_entries(replace(self.filter, noise_floor=False), self.span)
        return {"Method": "axial velocity", "Units": "mm/s", "ClutterRank": self.clutter_rank} | entries


def _filter_beside(plan: Plan) -> ClutterFilter:
    """The clutter filter for the few frames of a method that has no filter of its own."""
    if plan.compared_with is not None:
        scaled = plan.compared_with.scaled(plan.recording.block_frames, plan.frames)
        return replace(scaled, noise_floor=False, motion_compensation=plan.motion_compensation)
    settings = ClutterFilter(plan.clutter_rank, motion_compensation=plan.motion_compensation)
    if plan.clutter_rank is None or isinstance(plan.model, Network):
        return replace(settings, clutter_rank=automatic_rank(plan.recording, plan.first_window, settings))
    return settings


def velocity_path(power: Path) -> Path:
    """`a_pwd.nii.gz` and `a.nii.gz` give `a_vel.nii.gz`."""
    return power.with_name(f"{stem(power).removesuffix('_pwd')}_vel{power.name.removeprefix(stem(power))}")
