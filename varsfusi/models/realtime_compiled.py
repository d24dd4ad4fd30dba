"""The real-time network on the compiled kernels, for inference on a CPU. It mirrors `RealtimeNetwork`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from varsfusi.kernels import convolution, layers
from varsfusi.kernels.features import pixel_features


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


def _silu(values: np.ndarray) -> np.ndarray:
    return values * (0.5 + 0.5 * np.tanh(0.5 * values))  # this form of the sigmoid cannot overflow


class _Perceptron:
    """Dense layers with a SiLU after each, or between them."""

    def __init__(self, sequence: nn.Sequential) -> None:
        self.steps = [_silu if isinstance(layer, nn.SiLU) else _Dense.of(layer) for layer in sequence]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        for step in self.steps:
            values = step(values)
        return values


class _FilterBank:
    def __init__(self, bank: Any) -> None:
        self.encode, self.summarise, self.decide = map(
            _Perceptron, (bank.encode, bank.summarise, bank.decide)
        )
        self.threshold = bank.threshold.detach().numpy().copy()

    def __call__(self, descriptors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each band's shares (band, time) of the components, and the window's summary."""
        encoded = self.encode(descriptors)
        leading = descriptors[:, 6] ** 2
        context = self.summarise(np.concatenate([encoded.mean(0), leading @ encoded / leading.sum()]))
        logits = 6 * self.decide(encoded + context) + 2 * (self.threshold - 5 * descriptors[:, :1])
        weights = 1 / (1 + np.exp(-np.maximum(logits, -60)))
        return (weights / (weights.sum(0) + 1e-3)).T, context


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
        self.filters = _FilterBank(network.filters)
        self.lift, self.lift_shift, self.stem = map(
            _Dense.of, (network.lift, network.lift_shift, network.stem)
        )
        self.encoders, self.decoders = (
            list(map(_Residual, layers)) for layers in (network.encoders, network.decoders)
        )
        self.down, self.up = (list(map(_Dense.of, layers)) for layers in (network.down, network.up))
        self.overview = _Perceptron(network.overview)
        self.head, self.offset = _Dense.of(network.head), _Dense.of(network.offset)
        self._layers = [layer for layer in network.modules() if layer._parameters]
        self._copied = self._versions()

    def _versions(self) -> list[tuple[int, int]]:
        weights = [
            weight for layer in self._layers for weight in layer._parameters.values() if weight is not None
        ]
        return [(weight.data_ptr(), weight._version) for weight in weights]

    def is_stale(self) -> bool:
        """Whether the network's weights have changed since."""
        return self._versions() != self._copied

    def _correction(self, features: np.ndarray, context: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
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
        context = context + self.overview(image.mean(0).mean(0))
        for up, decoder in zip(reversed(self.up), reversed(self.decoders), strict=True):
            layers.up(image, *up, threads, skips[-1])
            image = skips.pop()
            decoder.apply(image, context, threads)
        head = torch.from_numpy(image) @ torch.from_numpy(self.head.weights[:, 0])  # on torch's own threads
        return head.numpy() + (self.head.bias + self.offset(context))

    def _power(self, powers: np.ndarray, descriptors: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        shape = powers.shape[1:]
        shares, context = self.filters(descriptors)
        features, estimate = pixel_features(
            powers.reshape(len(powers), -1), shares, spectrum.reshape(len(spectrum), -1)
        )
        return estimate.reshape(shape) * np.exp(self._correction(features, context, shape).clip(-12, 12))

    def __call__(self, powers: Tensor, descriptors: Tensor, spectrum: Tensor) -> Tensor:
        """As `RealtimeNetwork.forward`."""
        windows = zip(powers.numpy(), descriptors.numpy(force=True), spectrum.numpy(force=True), strict=True)
        return torch.from_numpy(np.stack([self._power(*window) for window in windows]))
