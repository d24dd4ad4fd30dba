"""The real-time network on the compiled kernels, for inference on a CPU. It mirrors `RealtimeNetwork`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from varsfusi.kernels import convolution, layers
from varsfusi.kernels.features import pixel_features
from varsfusi.kernels.loading import by_window


class _Dense(NamedTuple):
    weights: np.ndarray
    """(in, out). A convolution's rows go by z, then x, then channel."""
    bias: np.ndarray

    @classmethod
    def of(cls, layer: Any) -> "_Dense":
        weights = layer.weight.detach().movedim(1, -1).flatten(1).T
        return cls(weights.numpy().copy(), layer.bias.detach().numpy().copy())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values @ self.weights + self.bias


class _Residual:
    def __init__(self, block: Any) -> None:
        self.first, self.second = (
            convolution.mixers(layer.weight.numpy(force=True)) for layer in (block.first, block.second)
        )
        self.first_bias, self.second_bias = _Dense.of(block.first).bias, _Dense.of(block.second).bias
        self.shift = _Dense.of(block.shift)

    def apply(self, image: np.ndarray, context: np.ndarray, threads: int) -> None:
        between = np.empty_like(image)
        convolution.convolve(
            image, self.first, self.first_bias + self.shift(context), False, threads, between
        )
        convolution.convolve(between, self.second, self.second_bias, True, threads, image)


class CompiledNetwork:
    """Holds a copy of the network's weights, in the kernels' forms."""

    def __init__(self, network: Any) -> None:
        self.lift, self.lift_shift, self.stem = map(
            _Dense.of, (network.lift, network.lift_shift, network.stem)
        )
        self.encoders, self.decoders = (
            list(map(_Residual, layers)) for layers in (network.encoders, network.decoders)
        )
        self.down, self.up = (list(map(_Dense.of, layers)) for layers in (network.down, network.up))
        self.overview: nn.Module = network.overview
        self.head, self.offset = _Dense.of(network.head), _Dense.of(network.offset)
        self._layers = [layer for layer in network.modules() if isinstance(layer, nn.Linear | nn.Conv2d)]
        self._copied = self._versions()

    def _versions(self) -> list[tuple[int, int]]:
        weights = [
            weight for layer in self._layers for weight in layer._parameters.values() if weight is not None
        ]
        return [(weight.data_ptr(), weight._version) for weight in weights]

    def is_stale(self) -> bool:
        """Whether the network's weights have changed since."""
        return self._versions() != self._copied

    def pixel_features(self, powers: Tensor, shares: Tensor, spectrum: Tensor) -> tuple[Tensor, Tensor]:
        return by_window(pixel_features, powers, shares, spectrum)

    def _correction(self, features: np.ndarray, context: np.ndarray, shape: tuple[int, int]) -> Tensor:
        threads = torch.get_num_threads()
        image = np.empty((*shape, len(self.stem.bias)), np.float32)
        layers.lift(
            features, self.lift.weights, self.lift.bias + self.lift_shift(context), *self.stem, threads, image
        )
        skips = []
        for encoder, down in zip(self.encoders, self.down, strict=False):
            encoder.apply(image, context, threads)
            skips.append(image)
            image = np.empty((-(-image.shape[0] // 2), -(-image.shape[1] // 2), len(down.bias)), np.float32)
            layers.down(skips[-1], *down, threads, image)
        self.encoders[-1].apply(image, context, threads)
        context = context + self.overview(torch.from_numpy(image.mean((0, 1)))).numpy()
        for up, decoder in zip(reversed(self.up), reversed(self.decoders), strict=True):
            layers.up(image, *up, threads, skips[-1])
            image = skips.pop()
            decoder.apply(image, context, threads)
        return (
            torch.from_numpy(image) @ torch.from_numpy(self.head.weights[:, 0])
            + (self.head.bias + self.offset(context)).item()
        )

    def unet(self, features: Tensor, context: Tensor, shape: tuple[int, int]) -> Tensor:
        windows = zip(features.numpy(), context.numpy(), strict=True)
        return torch.stack([self._correction(*window, shape) for window in windows])
