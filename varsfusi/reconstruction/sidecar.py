"""The fUSI-BIDS sidecar of a reconstruction."""

from pathlib import Path
from typing import Any

import numpy as np

from varsfusi import __version__
from varsfusi.io.atomic import file_digest
from varsfusi.io.bids import entities, timing_keys
from varsfusi.models.weights import bundled_name
from varsfusi.reconstruction.plan import Plan


def sidecar(plan: Plan, output: Path, onsets_s: np.ndarray | None, skipped: dict[int, str]) -> dict[str, Any]:
    recording, provenance = plan.recording, plan.model.provenance
    acquisition, training = recording.acquisition, provenance.get("training", {})
    duration_s = plan.frame_rate_hz and plan.frames / plan.frame_rate_hz
    content = {
        "TaskName": entities(output).get("task", "unknown"),
        **timing_keys(onsets_s, duration_s),
        "CompoundSamplingFrequency": acquisition.frame_rate_hz,
        "TransmitFrequency": acquisition.center_frequency_hz,
        "BeamformingSoundVelocity": acquisition.sound_speed_m_s,
        "ClutterFilterWindowDuration": duration_s and 1e3 * duration_s,  # these two are in milliseconds
        "PowerDopplerIntegrationDuration": duration_s and 1e3 * duration_s,
        "VoxelSizeKnown": acquisition.pixel_size_mm is not None,
        "PixelSizeMm": acquisition.pixel_size_mm,
        "Simulated": acquisition.simulated,
        "SoftwareName": "varsfusi",
        "SoftwareVersions": __version__,
        "Method": provenance["architecture"],
        "Conditioning": plan.model.conditioning,
        "Weights": plan.weights and plan.weights.name,
        "BundledWeights": bundled_name(plan.weights),
        "WeightsSha256": plan.weights and file_digest(plan.weights),
        "WeightsTrainedOnSimulatedData": training.get("simulated"),
        "FramesPerImage": plan.frames,
        "FrameStride": plan.stride or 1,
        "MotionCompensation": plan.motion_compensation,
        "ClutterRank": plan.clutter_rank,
        "ClutterRankCriterion": "turning point of the singular values" if plan.rank_estimated else None,
        "TunedSettings": plan.tuned or None,
        "Source": recording.path and recording.path.name,
        "SourceFormat": recording.format,
        "SkippedBlocks": list(skipped),
        "SkippedBlockReasons": list(skipped.values()) or None,
    }
    return {key: value for key, value in content.items() if value is not None}
