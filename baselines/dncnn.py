"""DnCNN (Zhang et al., 2017), with the real parts of the frames as channels."""

from torch import Tensor, nn

from varsfusi.models.base import Network, Window


class DnCnn(Network):
    """`depth` 3x3 convolutions without bias, with batch normalisation and ReLU between them."""

    def __init__(self, frames: int = 32, width: int = 64, depth: int = 17) -> None:
        super().__init__()
        self.fixed_frames = frames
        layers: list[nn.Module] = [nn.Conv2d(frames, width, 3, padding=1, bias=False), nn.ReLU()]
        for _ in range(min(depth, 1000) - 2):
            layers += [nn.Conv2d(width, width, 3, padding=1, bias=False), nn.BatchNorm2d(width), nn.ReLU()]
        self.layers = nn.Sequential(*layers, nn.Conv2d(width, 1, 3, padding=1, bias=False))

    def power(self, window: Window) -> Tensor:
        return self.to_power(self.layers(self.standardise(window.iq)[..., 0])[:, 0])
