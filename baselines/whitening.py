"""The conditioning with no network inside: what a network has to improve on."""

from torch import Tensor

from varsfusi.doppler.anchor import Anchor
from varsfusi.doppler.whitening import whiten
from varsfusi.models.base import Reconstructor, Window


class WhiteningAlone(Reconstructor):
    """The mean power of the whitened frames."""

    by_speckle = False

    def power(self, window: Window) -> Tensor:
        _, guide, scale = whiten(window.iq, by_speckle=self.by_speckle)
        return (scale[:, None, None] * guide).float()


class AnchoredAlone(WhiteningAlone):
    """The image of an anchored network that corrects nothing."""

    by_speckle = True
    anchor: Anchor | None = Anchor()
