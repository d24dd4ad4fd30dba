"""An SVD filter whose rank follows each window, by the spatial similarity matrix (Baranger et al., 2018).

Tissue's components are bright in the same places as each other, and so are blood's. The correlations between
the magnitudes of the spatial singular vectors therefore show two squares on the diagonal, which meet at the rank.
"""

from collections.abc import Iterator, Sequence
from numbers import Integral

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from varsfusi.baselines.components import Components
from varsfusi.baselines.scaled_svd import Filtered, ScaledSvd
from varsfusi.doppler.arrays import as_iq
from varsfusi.errors import InputError
from varsfusi.models.base import Window

_OFFSETS = (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6, 8, -8, 10, -10, 12, -12, 16, -16, 24, -24)


def similarity_matrix(components: Components) -> Tensor:
    """(batch, component, component): the correlation over pixels of the spatial vectors' magnitudes."""
    magnitudes = components.powers.sqrt()
    patterns = normalize(magnitudes - magnitudes.mean(-1, keepdim=True), eps=1e-30, dim=-1)
    return (patterns @ patterns.mT).double()


def tissue_rank(components: Components) -> Tensor:
    """(batch,) where the two squares meet that correlate best with the similarity matrix.

    Tissue's square covers the components before `rank`, and blood's those from there to `end`. The rest is noise.
    """
    similarity = similarity_matrix(components)
    count = similarity.shape[-1]
    centred = similarity - similarity.mean((1, 2), keepdim=True)
    corner_sums = pad(centred.cumsum(1).cumsum(2), (1, 0, 1, 0))
    from_first = corner_sums.diagonal(dim1=1, dim2=2)
    tissue_sum = from_first[:, :, None]
    blood_sum = from_first[:, None, :] - 2 * corner_sums + tissue_sum

    edges = torch.arange(count + 1, device=similarity.device)
    rank = edges[:, None]
    end = edges[None, :]
    covered = (rank**2 + (end - rank) ** 2) / count**2
    fit = (tissue_sum + blood_sum) / (covered * (1 - covered)).sqrt()
    possible = (rank >= 1) & (rank <= components.highest_rank) & (rank < end)
    return fit.masked_fill(~possible, -torch.inf).amax(2).argmax(1)


def _images(iq: Tensor, offsets: Sequence[int]) -> Tensor:
    """(offset, z, x) of one window, from one decomposition."""
    components = Components.of(iq.flatten(1)[None])
    ranks = tissue_rank(components)[:, None] + torch.tensor(offsets, device=iq.device)
    return components.power_without(ranks).reshape(-1, *iq.shape[1:]).float()


class AdaptiveSvd(ScaledSvd):
    """Each window loses its own number of components. Scoring chooses on validation blocks whatever is None.

    Args:
        rank_offset: Components to remove beyond those that the similarity matrix gives. Untuned, 0.
        gain: Factor on the power, which already allows for the share of components removed. Untuned, 1.
        smoothing_px: The Gaussian's standard deviation. Untuned, none.
    """

    filter_settings = ("rank_offset",)

    def __init__(
        self, rank_offset: int | None = None, gain: float | None = None, smoothing_px: float | None = None
    ) -> None:
        super().__init__(gain, smoothing_px)
        if rank_offset is not None and not isinstance(rank_offset, Integral):
            raise InputError(f"expected a rank_offset that is a whole number, found {rank_offset!r}")
        self.rank_offset = rank_offset

    def filtered(self, windows: Sequence[np.ndarray]) -> Iterator[Filtered]:
        offsets = self.to_try("rank_offset", [own for own in _OFFSETS if abs(own) <= len(windows[0]) / 2])
        by_window = [_images(as_iq(iq).to(self.device), offsets).numpy(force=True) for iq in windows]
        for number, offset in enumerate(offsets):
            yield Filtered({"rank_offset": offset}, [images[number] for images in by_window])

    def power(self, window: Window) -> Tensor:
        return self.scaled(torch.cat([_images(iq, [self.rank_offset or 0]) for iq in window.iq]))
