"""Oracle-fUSI: the clutter filter of the whole block, and the power of the few frames."""

import torch
from torch import Tensor

from varsfusi.doppler.clutter import clutter_filter, squared_magnitude
from varsfusi.models.base import Reconstructor, Window


class Oracle(Reconstructor):
    """A yardstick and not a practical method: it sees frames that the others do not.

    Called on frames alone it takes them for the whole block, and removes `clutter_share` of its components.
    """

    needs_block = True
    pixelwise = True

    def __init__(self, clutter_share: float = 0.1) -> None:
        super().__init__()
        self.clutter_share = clutter_share

    def power(self, window: Window) -> Tensor:
        blocks = window.iq if window.block is None else window.block
        images = []
        for index, block in enumerate(blocks):
            if window.block_filter is not None:
                power = window.block_filter.frame_power(block, window.block_rate_hz)
                images.append(power[window.frames or slice(None)].mean(0))
                continue
            share = self.clutter_share if window.clutter_share is None else float(window.clutter_share[index])
            blood = clutter_filter(block, round(share * len(block)))
            images.append(squared_magnitude(blood[window.frames or slice(None)]).mean(0))
        return torch.stack(images)
