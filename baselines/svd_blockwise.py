"""An SVD filter on overlapping patches of the image, each with its own rank (after Song et al., 2017).

Tissue has fewer components in a patch than in the whole image. Its rank there is the higher of two: where the
singular values flatten, and where the components' mean Doppler frequency rises above tissue's. Song's further cut
of the weakest components is left out, since the reference keeps its noise. Song's blocks are called patches here,
where a block is a run of frames.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from numbers import Integral
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varsfusi.baselines.components import Components
from varsfusi.baselines.scaled_svd import Filtered, ScaledSvd
from varsfusi.doppler.arrays import as_iq
from varsfusi.doppler.clutter import squared_magnitude
from varsfusi.errors import InputError
from varsfusi.models.base import Window

_PATCHES_PX = (16, 32, 48)
_UNTUNED_PATCH_PX = 32
_FALLS_DB = (0.4, 0.6, 0.85, 1.0, 1.4, 2.0, 4.0, 8.0)
_FREQUENCIES = (0.0, 0.08, 0.15)


class Cut(NamedTuple):
    """What counts as tissue in a patch."""

    fall_db: float
    tissue_frequency: float


_UNTUNED = Cut(fall_db=1.0, tissue_frequency=0.08)


def tissue_ranks(components: Components, cuts: Sequence[Cut]) -> Tensor:
    """(patch, cut): up to the last steep fall of the singular values, or to the first fast component."""
    energies = components.energies
    highest = max(1, components.highest_rank)
    resolved = energies.maximum(1e-14 * energies[:, :1]).clamp_min(1e-300)  # below lies complex64's rounding
    falls_db = -10 * resolved.log10().diff()[:, :highest]
    spectra = squared_magnitude(torch.fft.fft(components.courses, dim=1, norm="ortho"))
    frequencies = torch.fft.fftfreq(spectra.shape[1], dtype=spectra.dtype, device=spectra.device)
    mean_frequencies = frequencies.abs() @ spectra
    counts = torch.arange(1, highest + 1, device=energies.device)
    ranks = []
    for cut in cuts:
        steep = (counts * (falls_db > cut.fall_db)).amax(1)
        slow = (mean_frequencies < cut.tissue_frequency).cumprod(1).sum(1)
        ranks.append(steep.maximum(slow))
    return torch.stack(ranks, dim=1)


def _spans(length: int, patch_px: int) -> list[slice]:
    """Patches of one size that cover an axis, and overlap by at least half."""
    size = min(patch_px, length)
    starts = np.linspace(0, length - size, math.ceil(2 * (length - size) / size) + 1)
    return [slice(start, start + size) for start in map(round, starts)]


def _taper(span: slice, device: torch.device) -> Tensor:
    """Weights that fade towards a patch's edges, so that a change of rank leaves no seam."""
    size = span.stop - span.start
    return torch.sin(torch.pi * (torch.arange(size, device=device) + 0.5) / size) ** 2


def _images(iq: Tensor, patch_px: int, cuts: Sequence[Cut]) -> Tensor:
    """(cut, z, x) of one window. A row of patches is decomposed at a time, once for all cuts."""
    rows, columns = (_spans(length, patch_px) for length in iq.shape[1:])
    taper = torch.outer(_taper(rows[0], iq.device), _taper(columns[0], iq.device))
    total = torch.zeros(len(cuts), *iq.shape[1:], device=iq.device)
    weight = torch.zeros(iq.shape[1:], device=iq.device)
    for row in rows:
        components = Components.of(torch.stack([iq[:, row, column] for column in columns]).flatten(2))
        powers = components.power_without(tissue_ranks(components, cuts))
        for column, power in zip(columns, powers, strict=True):
            total[:, row, column] += taper * power.reshape(-1, *taper.shape)
            weight[row, column] += taper
    return total / weight


class BlockwiseSvd(ScaledSvd):
    """Each patch loses its own number of components. Scoring chooses on validation blocks whatever is None.

    Args:
        patch_px: The side of a patch. Untuned, 32.
        fall_db: Tissue reaches to the last singular value that is this far above the next. Untuned, 1.
        tissue_frequency: Leading components whose mean frequency is lower, in cycles per frame, are tissue as
            well. Untuned, 0.08, which is 40 Hz at 500 frames a second.
        gain: Factor on the power, which already allows for the share of components removed. Untuned, 1.
        smoothing_px: The Gaussian's standard deviation. Untuned, none.
    """

    filter_settings = ("patch_px", *Cut._fields)

    def __init__(
        self,
        patch_px: int | None = None,
        fall_db: float | None = None,
        tissue_frequency: float | None = None,
        gain: float | None = None,
        smoothing_px: float | None = None,
    ) -> None:
        super().__init__(gain, smoothing_px)
        if patch_px is not None and not (isinstance(patch_px, Integral) and patch_px >= 2):
            raise InputError(f"expected a patch_px that is a whole number from 2, found {patch_px!r}")
        if fall_db is not None and not fall_db > 0:
            raise InputError(f"expected a positive fall_db, found {fall_db}")
        if tissue_frequency is not None and not 0 <= tissue_frequency < 0.5:
            raise InputError(
                f"expected a tissue_frequency from 0 to below 0.5 cycles per frame, found {tissue_frequency}",
                "Divide a frequency in Hz by the frame rate.",
            )
        self.patch_px = patch_px
        self.fall_db = fall_db
        self.tissue_frequency = tissue_frequency

    def filtered(self, windows: Sequence[np.ndarray]) -> Iterator[Filtered]:
        pairs = product(self.to_try("fall_db", _FALLS_DB), self.to_try("tissue_frequency", _FREQUENCIES))
        cuts = [Cut(*pair) for pair in pairs]
        for patch_px in self.to_try("patch_px", _PATCHES_PX):
            by_window = [
                _images(as_iq(iq).to(self.device), patch_px, cuts).numpy(force=True) for iq in windows
            ]
            for number, cut in enumerate(cuts):
                settings = {"patch_px": patch_px, **cut._asdict()}
                yield Filtered(settings, [images[number] for images in by_window])

    def power(self, window: Window) -> Tensor:
        frequency = _UNTUNED.tissue_frequency if self.tissue_frequency is None else self.tissue_frequency
        cut = Cut(self.fall_db or _UNTUNED.fall_db, frequency)
        patch_px = self.patch_px or _UNTUNED_PATCH_PX
        return self.scaled(torch.cat([_images(iq, patch_px, [cut]) for iq in window.iq]))
