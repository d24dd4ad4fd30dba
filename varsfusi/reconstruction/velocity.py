"""Axial velocity from the same frames as a plan's power images."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from varsfusi.doppler.sampling import select_frames
from varsfusi.doppler.velocity import axial_velocity
from varsfusi.errors import InputError
from varsfusi.io.bids import stem
from varsfusi.models.base import Network
from varsfusi.reconstruction.plan import Plan, automatic_rank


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
        if plan.clutter_rank is None or isinstance(plan.model, Network):
            first = select_frames(recording.block_frames, plan.frames, plan.stride or 1)
            velocity.clutter_rank = automatic_rank(recording, first, plan.motion_compensation)
        return velocity

    def image(self, window: np.ndarray) -> np.ndarray:
        acquisition = self.recording.acquisition
        assert self.frame_rate_hz and acquisition.center_frequency_hz and self.clutter_rank is not None
        return axial_velocity(
            self.prepared(window),
            frame_rate_hz=self.frame_rate_hz,
            center_frequency_hz=acquisition.center_frequency_hz,
            sound_speed_m_s=acquisition.usual_sound_speed_m_s,
            clutter_rank=self.clutter_rank,
        )

    @property
    def metadata(self) -> dict[str, object]:
        """What its sidecar says differently from the power's."""
        return {"Method": "axial velocity", "Units": "mm/s", "ClutterRank": self.clutter_rank}


def velocity_path(power: Path) -> Path:
    """`a_pwd.nii.gz` and `a.nii.gz` give `a_vel.nii.gz`."""
    return power.with_name(f"{stem(power).removesuffix('_pwd')}_vel{power.name.removeprefix(stem(power))}")
