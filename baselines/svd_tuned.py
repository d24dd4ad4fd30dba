"""SVD-fUSI at its best: the fair rival of a network.

Plain SVD-fUSI reads too dark, since the components that it removes hold blood as well as tissue, and its speckle
is not smoothed. A network gains about 2 dB from mending those two alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from torch import Tensor

from varsfusi.baselines.scaled_svd import Filtered, ScaledSvd
from varsfusi.baselines.svd import SvdFusi, ranks_to_try
from varsfusi.doppler.clutter import power_doppler
from varsfusi.models.base import Window


class TunedSvdFusi(ScaledSvd, SvdFusi):
    """`gain * gaussian(SVD-fUSI)`. Scoring chooses on validation blocks whatever is left None.

    Args:
        clutter_rank: Components to remove. Untuned, a tenth of the frames.
        gain: Factor on the power. Untuned, `frames / (frames - rank)`, which restores white noise.
        smoothing_px: The Gaussian's standard deviation. Untuned, none.
    """

    pixelwise = False
    filter_settings = ("clutter_rank",)

    def __init__(
        self, clutter_rank: int | None = None, gain: float | None = None, smoothing_px: float | None = None
    ) -> None:
        super().__init__(gain, smoothing_px)
        self.clutter_rank = clutter_rank

    def filtered(self, windows: Sequence[np.ndarray]) -> Iterator[Filtered]:
        for rank in self.to_try("clutter_rank", ranks_to_try(len(windows[0]))):
            yield Filtered({"clutter_rank": rank}, [power_doppler(iq, rank) for iq in windows])

    def power(self, window: Window) -> Tensor:
        frames = window.iq.shape[1]
        return self.scaled(super().power(window), untuned_gain=frames / (frames - self.rank(frames)))
