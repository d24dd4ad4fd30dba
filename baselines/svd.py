"""SVD-fUSI: the standard clutter filter, on the few frames alone."""

from typing import Any

import torch
from torch import Tensor

from varsfusi.doppler.clutter import check_clutter_rank, power_doppler
from varsfusi.doppler.sampling import scaled_rank
from varsfusi.models.base import Reconstructor, Window


def ranks_to_try(frames: int) -> list[int]:
    """Every low rank and a ladder of higher ones, up to three quarters of the frames."""
    return [rank for rank in (*range(25), *range(26, 41, 2), *range(44, 101, 8)) if rank <= 0.75 * frames]


class SvdFusi(Reconstructor):
    """Remove `clutter_rank` components of the frames given; None removes a tenth of them, at least one."""

    pixelwise = True

    def __init__(self, clutter_rank: int | None = None) -> None:
        super().__init__()
        self.clutter_rank = clutter_rank

    def rank(self, frames: int) -> int:
        return max(1, scaled_rank(0.1, frames)) if self.clutter_rank is None else self.clutter_rank

    def check_frames(self, frames: int) -> None:
        super().check_frames(frames)
        check_clutter_rank(self.rank(frames), frames)

    def candidates(self, frames: int) -> list[dict[str, Any]]:
        if self.clutter_rank is not None:
            return []
        return [{"clutter_rank": rank} for rank in ranks_to_try(frames)]

    def power(self, window: Window) -> Tensor:
        return torch.stack([power_doppler(iq, self.rank(len(iq))) for iq in window.iq])
