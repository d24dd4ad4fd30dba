"""The twin of `varsfusi.models.realtime.RealtimeNetwork` on the kernels, for inference on a CPU.

It reads the network's own weights for every image and keeps nothing, so it cannot fall behind them.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from varsfusi.kernels import convolution, layers
from varsfusi.kernels.features import pixel_features
from varsfusi.kernels.vectors import empty


def _matrix(layer: Any) -> np.ndarray:
    """Its weights as (in, out). A convolution's rows go by z, then x, then channel."""
    weights = layer.weight.numpy()
    ordered = weights.T if weights.ndim == 2 else weights.transpose(2, 3, 1, 0)
    matrix = empty(*ordered.shape)
    matrix[:] = ordered
    return matrix.reshape(-1, len(weights))


def _dense(layer: Any, values: np.ndarray) -> np.ndarray:
    return values @ layer.weight.numpy().T + layer.bias.numpy()


def _silu(values: np.ndarray) -> np.ndarray:
    return values * (0.5 + 0.5 * np.tanh(0.5 * values))  # this form of the sigmoid cannot overflow


def _perceptron(sequence: nn.Sequential, values: np.ndarray) -> np.ndarray:
    for layer in sequence:
        values = _silu(values) if isinstance(layer, nn.SiLU) else _dense(layer, values)
    return values


def _filters(bank: Any, descriptors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's shares (band, time) of the components, and the window's summary."""
    encoded = _perceptron(bank.encode, descriptors)
    leading = descriptors[:, 6] ** 2
    pooled = np.concatenate([encoded.sum(0) / len(encoded), leading @ encoded / leading.sum()])
    context = _perceptron(bank.summarise, pooled)
    by_energy = bank.threshold.numpy() - 5 * descriptors[:, :1]
    logits = 6 * _perceptron(bank.decide, encoded + context) + 2 * by_energy
    weights = 1 / (1 + np.exp(-np.maximum(logits, -60)))
    return (weights / (weights.sum(0) + 1e-3)).T, context


def _add_residual(block: Any, image: np.ndarray, context: np.ndarray, threads: int) -> None:
    first, second, between = block.first, block.second, empty(*image.shape)
    bias = first.bias.numpy() + _dense(block.shift, context)
    convolution.convolve(image, _matrix(first), bias, False, threads, between)
    convolution.convolve(between, _matrix(second), second.bias.numpy(), True, threads, image)


def _correction(
    network: Any, features: np.ndarray, context: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    threads, lift, stem = torch.get_num_threads(), network.lift, network.stem
    image, bias = empty(*shape, stem.out_features), lift.bias.numpy() + _dense(network.lift_shift, context)
    layers.lift(features, _matrix(lift), bias, _matrix(stem), stem.bias.numpy(), threads, image)
    skips = []
    for encoder, down in zip(network.encoders, network.down, strict=False):
        _add_residual(encoder, image, context, threads)
        skips.append(image)
        image = empty(-(-image.shape[0] // 2), -(-image.shape[1] // 2), down.out_channels)
        layers.down(skips[-1], _matrix(down), down.bias.numpy(), threads, image)
    _add_residual(network.encoders[-1], image, context, threads)
    context = context + _perceptron(network.overview, image.sum(0).sum(0) / image[..., 0].size)
    for up, decoder in zip(list(network.up)[::-1], list(network.decoders)[::-1], strict=True):
        layers.up(image, _matrix(up), up.bias.numpy(), threads, skips[-1])
        image = skips.pop()
        _add_residual(decoder, image, context, threads)
    head = empty(*shape)
    layers.head(image, network.head.weight.numpy()[0], head)
    return head + (network.head.bias.numpy() + _dense(network.offset, context))


def _power(network: Any, powers: np.ndarray, descriptors: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    shape = powers.shape[1:]
    shares, context = _filters(network.filters, descriptors)
    features, estimate = pixel_features(
        powers.reshape(len(powers), -1), shares, spectrum.reshape(len(spectrum), -1)
    )
    return estimate.reshape(shape) * np.exp(_correction(network, features, context, shape).clip(-12, 12))


def forward(network: Any, powers: Tensor, descriptors: Tensor, spectrum: Tensor) -> Tensor:
    """As `network.forward`, with gradients off."""
    windows = zip(powers.numpy(), descriptors.numpy(force=True), spectrum.numpy(force=True), strict=True)
    return torch.from_numpy(np.stack([_power(network, *window) for window in windows]))
