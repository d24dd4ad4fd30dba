"""A decomposition that gives the image at any rank, for filters whose rank follows the data."""

from typing import NamedTuple

import torch
from torch import Tensor

from varsfusi.doppler.clutter import squared_magnitude, temporal_components

_MOST_TISSUE = 0.75  # of the components, as for a fixed rank


class Components(NamedTuple):
    """The singular components of a batch of Casorati matrices, strongest first."""

    energies: Tensor
    """(batch, component): the squared singular values."""
    courses: Tensor
    """(batch, time, component): the temporal singular vectors."""
    powers: Tensor
    """(batch, component, pixels): each component's energy in each pixel."""

    @classmethod
    def of(cls, casorati: Tensor) -> "Components":
        """Decompose (batch, time, pixels).

        Only the Gram matrix needs double precision. A projection in single precision errs by about as much as
        the samples were rounded.
        """
        energies, courses = temporal_components(casorati)
        return cls(energies, courses, squared_magnitude(courses.mH.to(casorati.dtype) @ casorati))

    @property
    def highest_rank(self) -> int:
        """The most components that may count as tissue. There are no more components than pixels."""
        return int(_MOST_TISSUE * min(self.powers.shape[1:]))

    def power_without(self, ranks: Tensor) -> Tensor:
        """Power (batch, choice, pixels) without the leading `ranks` (batch, choice) components.

        It is the mean over the components that are kept, and not over the frames. White noise then has one
        level at every rank, where it would otherwise step each time that the rank changes.
        """
        order = torch.arange(self.powers.shape[1], device=ranks.device)
        kept = (order >= ranks.clamp(0, self.highest_rank)[..., None]).to(self.powers.dtype)
        return (kept / kept.sum(-1, keepdim=True)) @ self.powers
