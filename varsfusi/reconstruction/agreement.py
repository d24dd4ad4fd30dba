"""Compare a network's images with the SVD of their own blocks. That finds gross faults, and `check` the others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from varsfusi.doppler.clutter import power_doppler
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.doppler.motion import compensate_motion

FEWEST_FRAMES = 32
"""A shorter block's SVD is no yardstick."""
MOST_FRAMES = 300
POOR_DB = 2.5
"""Set on simulation by scripts/agreement_rates.py; docs/results.md has its misses and false alarms."""
_RANK_SHARES = (0.03, 0.1, 0.25)
_SMOOTHING_PX = 1.0
_FLOOR = 1e-4  # of the SVD image's peak: what a picture shows


class Agreement(NamedTuple):
    difference_db: float
    """Root mean square, over pixels that count by the square root of their power."""
    level_db: float
    """The mean of the same differences: above 0 if the network's image is brighter."""

    @property
    def poor(self) -> bool:
        return self.difference_db > POOR_DB

    def describe(self) -> str:
        return f"{self.difference_db:.1f} dB apart, with a mean of {self.level_db:+.1f} dB"


def compare(image: np.ndarray, reference: np.ndarray) -> Agreement:
    """Compare two power images, (z, x) or (z, y, x). Both are smoothed a little, so that speckle counts less."""
    ours, theirs = (
        gaussian_filter(values.astype(float), _SMOOTHING_PX, axes=(0, -1)) for values in (image, reference)
    )
    floor = _FLOOR * theirs.max() + np.finfo(float).tiny
    differences = 10 * (np.log10(ours + floor) - np.log10(theirs + floor))
    weights = np.sqrt(np.maximum(ours, theirs) + floor)
    level, squared = (float(np.average(values, weights=weights)) for values in (differences, differences**2))
    return Agreement(squared**0.5, level)


def yardsticks(block: np.ndarray) -> list[np.ndarray]:
    """A block's SVD images at three clutter ranks. Tissue's motion is undone first, since it would spoil them."""
    block = compensate_motion(block)
    return [power_doppler(block, max(1, round(share * len(block)))) for share in _RANK_SHARES]


def trained_filter(provenance: dict[str, Any], frames: int) -> ClutterFilter | None:
    """The filter of the weights' targets, if they had one and the same, for a block of so many frames."""
    training = provenance.get("training", {})
    if len(stored := training.get("clutter_filters", [])) != 1:
        return None
    own = ClutterFilter.from_dict(stored[0])
    if own.filter_frames or own.integrated_frames or isinstance(own.clutter_rank, str):
        return own
    return own.scaled(training.get("window", {}).get("block_frames", frames), frames)


def best(image: np.ndarray, references: Sequence[np.ndarray]) -> Agreement:
    """With the reference that agrees best, since nobody knows the right rank."""
    return min(compare(image, reference) for reference in references)


def typical(agreements: Sequence[Agreement]) -> Agreement:
    """The median one: a sudden movement may spoil a single block's SVD."""
    return sorted(agreements)[len(agreements) // 2]


def warning(agreement: Agreement, settings: ClutterFilter | None = None) -> str:
    if settings is not None:
        return (
            f"The images agree poorly with those of the clutter filter ({settings.describe()}): "
            f"{agreement.describe()}, where up to {POOR_DB:g} dB is usual. Weights give the images of the filter "
            "that they were trained against. Fine-tune against this one: varsfusi finetune data.root=FILE, with "
            "data.filter=NAME or the filter's keys."
        )
    return (
        f"The images agree poorly with the SVD of their own blocks: {agreement.describe()}, where up to "
        f"{POOR_DB:g} dB is usual. See that --frame-rate and --axes are right. Then `varsfusi check` says "
        "whether to take more --frames, to fine-tune, or to keep to --method svd."
    )


def sidecar_entry(
    agreement: Agreement, blocks: Sequence[int], settings: ClutterFilter | None
) -> dict[str, Any]:
    return {
        "DifferenceDb": round(agreement.difference_db, 2),
        "LevelDb": round(agreement.level_db, 2),
        "Poor": agreement.poor,
        "Blocks": list(blocks),
    } | ({} if settings is None else {"ClutterFilterSettings": settings.to_dict()})
