"""The fUSI-BIDS sidecar of a reconstruction."""

from typing import Any

from varsfusi.doppler.filters import ClutterFilter
from varsfusi.io.atomic import file_digest
from varsfusi.io.late_events import ASSUMED_PERIOD, BLOCKS
from varsfusi.io.recording import Recording, lacks_block_period
from varsfusi.models.weights import bundled_name
from varsfusi.reconstruction.plan import Plan


def filter_entries(settings: ClutterFilter, frames: int) -> dict[str, Any]:
    """The filter of so many frames: in words under fUSI-BIDS's key, and in full under ours."""
    steps = [f"svd:remove_first_{settings.rank(frames)}_components"]
    if settings.noise_rank:
        steps.append(f"svd:remove_last_{settings.noise_rank}_components")
    if settings.high_pass_hz is not None:
        steps.insert(0, f"highpass:{settings.high_pass_hz:g}Hz")
    return {"ClutterFilters": steps, "ClutterFilterSettings": settings.to_dict()}


def _assumed_period_s(recording: Recording) -> float | None:
    rate_hz = recording.acquisition.frame_rate_hz
    if rate_hz is None or not lacks_block_period(recording):
        return None
    return recording.block_frames / rate_hz


def sidecar(plan: Plan, skipped: dict[int, str]) -> dict[str, Any]:
    """The sidecar's entries on the method and its source.

    Saving adds the timing and the geometry. `skipped` has each block's reason.
    """
    recording = plan.recording
    provenance = plan.model.provenance
    weights = plan.weights
    acquisition = recording.acquisition
    training = provenance.get("training", {})
    duration_ms = None if plan.image_duration_s is None else 1e3 * plan.image_duration_s
    filtered_ms = None if plan.frame_rate_hz is None else 1e3 * (plan.span / plan.frame_rate_hz)
    content = {
        "CompoundSamplingFrequency": acquisition.frame_rate_hz,
        "TransmitFrequency": acquisition.center_frequency_hz,
        "BeamformingSoundVelocity": acquisition.sound_speed_m_s,
        "ClutterFilterWindowDuration": filtered_ms,
        "PowerDopplerIntegrationDuration": duration_ms,
        "Simulated": acquisition.simulated,
        "Method": provenance["architecture"],
        "Conditioning": plan.model.conditioning,
        "Weights": weights.name if weights else None,
        "BundledWeights": bundled_name(plan.weights),
        "WeightsSha256": file_digest(weights) if weights else None,
        "WeightsTrainedOnSimulatedData": training.get("simulated"),
        "FramesPerImage": plan.frames,
        "FrameStride": plan.stride or 1,
        "MotionCompensation": plan.motion_compensation,
        "ClutterRank": plan.clutter_rank,
        "ClutterRankCriterion": "turning point of the singular values" if plan.rank_estimated else None,
        "TunedSettings": plan.tuned or None,
        "Source": recording.path.name if recording.path else None,
        "SourceFormat": recording.format,
        BLOCKS: len(recording),
        ASSUMED_PERIOD: _assumed_period_s(recording),
        "SkippedBlocks": list(skipped),
        "SkippedBlockReasons": list(skipped.values()) or None,
    }
    if plan.filter is not None:
        content |= filter_entries(plan.filter, plan.span)
    return {key: value for key, value in content.items() if value is not None}
