"""The conditioning with no network inside: what a whitened network has to improve on."""

from torch import Tensor

from varsfusi.doppler.whitening import whiten
from varsfusi.models.base import Reconstructor, Window


class WhiteningAlone(Reconstructor):
    """The mean power of the whitened frames."""

    def power(self, window: Window) -> Tensor:
        _, guide, scale = whiten(window.iq)
        return (scale[:, None, None] * guide).float()
