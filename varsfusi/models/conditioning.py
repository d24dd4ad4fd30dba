"""The step that stands before and after a network. It is ours, not the paper's, and has no weights."""

from dataclasses import replace

import torch
from torch import Tensor

from varsfusi.doppler.anchor import Anchor
from varsfusi.doppler.clutter import check_clutter_rank
from varsfusi.doppler.whitening import Whitened, whiten
from varsfusi.errors import choose
from varsfusi.models.base import Network, Reconstructor, TrainingStatistics, Window

CONDITIONINGS = ("anchored", "whitened", "none")
_MAX_CORRECTION = 12.0  # in natural logarithms: 52 dB
_FAINTEST_GUIDE = 1e-8


class WhitenedNetwork(Network):
    """`power = scale * guide * exp(network(frames / guide^(1/4)))`, of the window's whitening.

    So it is never negative, and a gain on the input only scales it. The network inside keeps neutral constants,
    so that its `standardise` and `to_power` change nothing, and is offered `log(guide)` as `Window.guide`.
    """

    uses_statistics = False
    by_speckle = False
    """As `whiten` takes it."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network
        self.needs_frame_rate = network.needs_frame_rate
        self.min_frames = network.min_frames
        self.fixed_frames = network.fixed_frames
        self.clutter_rank: int | None = None
        """Leading components that are removed whatever they hold; None is a tenth of them."""

    @property
    def conditioning(self) -> str:
        return "whitened"

    @property
    def bare(self) -> Network:
        return self.network

    def set_statistics(self, statistics: TrainingStatistics) -> None:
        super().set_statistics(statistics)  # a linear loss needs the images' spread
        self.network.set_statistics(
            replace(statistics, iq_mean=(0.0, 0.0), iq_std=(1.0, 1.0), power_mean=0.0, power_std=1.0)
        )

    def check_frames(self, frames: int) -> None:
        self.network.check_frames(frames)
        check_clutter_rank(self.clutter_rank or 0, frames)

    def whiten(self, iq: Tensor) -> Whitened:
        return whiten(iq, self.clutter_rank, by_speckle=self.by_speckle)

    def power(self, window: Window) -> Tensor:
        frames, guide, scale = window.whitened or self.whiten(window.iq)
        level = torch.where(guide > 0, guide.clamp_min(_FAINTEST_GUIDE).log(), 0)
        compressed = frames * torch.exp(-level / 4)[:, None]
        correction = self.network.power(window._replace(iq=compressed, whitened=None, guide=level))
        factor = correction.float().clamp(-_MAX_CORRECTION, _MAX_CORRECTION).exp()
        return (scale[:, None, None] * guide * factor).float()


class AnchoredNetwork(WhitenedNetwork):
    """Its whitening keeps slow capillary blood, and it has an anchor, so that it gains from every frame."""

    by_speckle = True
    anchor: Anchor | None = Anchor()

    @property
    def conditioning(self) -> str:
        return "anchored"


def conditioned(model: Reconstructor, conditioning: str) -> Reconstructor:
    """`model` inside the conditioning. A method without weights, or with steps of its own, stays as it is."""
    choose("conditioning", conditioning, *CONDITIONINGS)
    if conditioning == "none" or not isinstance(model, Network) or model.conditioning != "none":
        return model
    return AnchoredNetwork(model) if conditioning == "anchored" else WhitenedNetwork(model)
