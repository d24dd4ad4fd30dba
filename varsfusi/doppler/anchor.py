"""Draw a method's image towards the window's own SVD image, the more so the more of a block the window holds.

A network has an error of its own, which no further frame takes away. The SVD image has none once the window is the
whole block, since it is then the reference.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from varsfusi.doppler.blur import blur
from varsfusi.doppler.clutter import double_slabs, temporal_components
from varsfusi.errors import InputError

# Stored weights depend on every number here.
_FREE_FRAMES = 32  # up to this many, the method's image stands alone
_SPREAD_GAIN = 1.5  # spread frames see all of the block's tissue, so their SVD image earns its weight sooner
_MOST_REMOVED = 0.45  # of the components
_TISSUE_ENERGY = 100.0  # over the median component's
_RESTORING_EXPONENT = 0.6  # of the gain that would restore white noise; blood needs less
_SMOOTHING_PX = 0.33
_COMPENSATION_LOSS = 0.045  # the log of the blood's power that compensation takes even from a calm animal
_JUDGING_PX = 4.0
_CALM_EXCESS, _MOVING_EXCESS = 0.05, 0.2  # the log of the recorded frames' image over the compensated frames'


def _geometric_blend(first: Tensor, second: Tensor, weight: Tensor | float) -> Tensor:
    return first ** (1 - weight) * second**weight


def _steadier(recorded: Tensor, compensated: Tensor) -> Tensor:
    """The image (z, x) of the recorded frames, except where compensation plainly removed tissue."""
    compensated = compensated * math.exp(
        _COMPENSATION_LOSS
    )  # or the choice itself would look like a response
    lit = (recorded > 0) & (compensated > 0)
    excess = blur(torch.where(lit, (recorded / compensated).log(), 0), _JUDGING_PX)
    excess = excess / blur(lit.float(), _JUDGING_PX).clamp_min(1e-6)
    moving = ((excess - _CALM_EXCESS) / (_MOVING_EXCESS - _CALM_EXCESS)).clamp(0, 1)
    return _geometric_blend(recorded, compensated, moving)


@dataclass(frozen=True)
class Anchor:
    """The reference that images approach.

    Args:
        block_frames, frame_rate_hz: Of its blocks. A window at a lower rate counts as spread over such a block.
        clutter_share: Of a block's components, those that it removes.
        motion_compensation: Whether it undoes the tissue's motion, also in a calm animal.
    """

    block_frames: int = 300
    frame_rate_hz: float = 500.0
    clutter_share: float = 0.1
    motion_compensation: bool = False

    def __post_init__(self) -> None:
        is_block = 2 <= self.block_frames < math.inf and 0 < self.frame_rate_hz < math.inf
        if not (is_block and 0 <= self.clutter_share < 1):
            raise InputError(
                f"expected blocks of 2 frames or more, a positive rate and a clutter share below 1, found {self}"
            )

    def _held(self, frames: int) -> float:
        """The share of a block's frames that a window holds."""
        return min(frames / self.block_frames, 1)

    def _covered(self, frames: int, frame_rate_hz: float | None) -> float:
        """The share of a block's duration that a window lasts; at least `_held`."""
        stride = max(self.frame_rate_hz / (frame_rate_hz or self.frame_rate_hz), 1)
        return min(stride * self._held(frames), 1)

    def pulls(self, frames: int) -> bool:
        """Whether the SVD image has any weight in a window of this length."""
        return frames > _FREE_FRAMES

    def weight(self, frames: int, frame_rate_hz: float | None = None) -> float:
        """The SVD image's share of the blend: 0 up to 32 frames, and 1 from a whole block."""
        if not self.pulls(frames):
            return 0.0
        if frames >= self.block_frames:
            return 1.0
        in_a_row = math.log(frames / _FREE_FRAMES) / math.log(self.block_frames / _FREE_FRAMES)
        spread = self._covered(frames, frame_rate_hz) - self._held(frames)
        return in_a_row ** (1 / (1 + _SPREAD_GAIN * spread))

    def _rank(self, energies: Tensor, frame_rate_hz: float | None) -> int:
        """Tissue takes components by the time that passes, however many frames sample it."""
        frames = len(energies)
        block_rank = self.clutter_share * self.block_frames
        by_duration = block_rank * self._covered(frames, frame_rate_hz)
        plainly_tissue = int((energies > _TISSUE_ENERGY * energies[frames // 2]).sum())
        rank = min(max(by_duration, plainly_tissue), block_rank, _MOST_REMOVED * frames)
        return min(round(max(rank, self.clutter_share * frames)), frames - 1)

    def _svd_image(self, iq: Tensor, vectors: Tensor, rank: int) -> Tensor:
        frames = len(iq)
        casorati = iq.flatten(1)
        tissue = vectors[:, :rank].contiguous()
        blood = (torch.addmm(slab, tissue, tissue.mH @ slab, alpha=-1) for slab in double_slabs(casorati))
        energy = torch.cat([torch.view_as_real(slab).square().sum(0) for slab in blood]).sum(-1)
        image = (energy / frames).float().view(iq.shape[1:])
        if frames >= self.block_frames:
            return image
        gain = ((1 - self.clutter_share) / (1 - rank / frames)) ** _RESTORING_EXPONENT
        smooth = blur(image, _SMOOTHING_PX)
        return gain * torch.where(image > 0, torch.lerp(smooth, image, self._held(frames) ** 4), 0)

    @torch.no_grad()
    def image(
        self,
        recorded: Tensor,
        compensated: Tensor | None = None,
        frame_rate_hz: float | None = None,
        clutter_rank: int | None = None,
    ) -> Tensor:
        """The SVD image (z, x) of one window (time, z, x), on the reference's scale.

        Args:
            compensated: The same frames with their motion undone, if the method has them.
            clutter_rank: Replaces the rank that follows from the window's duration.
        """
        with torch.autocast(recorded.device.type, enabled=False):
            energies, vectors = temporal_components(recorded.flatten(1))
            rank = self._rank(energies, frame_rate_hz) if clutter_rank is None else clutter_rank
            if compensated is None:
                return self._svd_image(recorded, vectors, rank)
            steady = self._svd_image(compensated, temporal_components(compensated.flatten(1))[1], rank)
            if self.motion_compensation:
                return steady
            return _steadier(self._svd_image(recorded, vectors, rank), steady)

    def blend(self, own: Tensor, svd_image: Tensor, frames: int, frame_rate_hz: float | None) -> Tensor:
        """A method's `own` image, drawn towards the `image` of the same window."""
        return _geometric_blend(own.clamp_min(0), svd_image, self.weight(frames, frame_rate_hz))
