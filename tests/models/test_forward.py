"""The whole of VARS-fUSI, against the paper's steps in plain complex arithmetic, one window at a time."""

import pytest
import torch
from torch.nn import functional

from varsfusi.models.base import TrainingStatistics, Window
from varsfusi.models.varsfusi import VarsFusi

pytestmark = pytest.mark.quick("models")

FRAMES, MODES, RATE_HZ = 20, 9, 500.0
STATISTICS = TrainingStatistics((0.8, -0.5), (2.5, 1.5), 4.0, 3.0, FRAMES / RATE_HZ, 0.1)


def numbers(pairs):
    """Complex values of a last axis of two, and real ones of a last axis of one."""
    pairs = pairs.detach().double().contiguous()
    return torch.view_as_complex(pairs) if pairs.shape[-1] == 2 else pairs[..., 0]


def weight_and_bias(layer):
    return numbers(layer.weight), numbers(layer.bias.view(len(layer.weight), -1))


def each_part(function, x, *arguments, **keywords):
    if not x.is_complex():
        return function(x, *arguments, **keywords)
    return torch.complex(function(x.real, *arguments, **keywords), function(x.imag, *arguments, **keywords))


def convolve(layer, x):
    return functional.conv2d(x, *weight_and_bias(layer), padding=layer.weight.shape[2] // 2)


def spatial_block(block, x):
    lifted = convolve(block.lift, x)
    once = each_part(torch.relu, convolve(block.first, lifted))
    return lifted + each_part(torch.relu, convolve(block.second, once))


def temporal_operator(operator, x):
    spectrum = torch.fft.fft(x, dim=0)
    mixed = torch.zeros_like(spectrum)
    for mode, matrix in zip(range(1 - MODES, MODES), numbers(operator.weight), strict=True):
        mixed[mode] = torch.einsum("oi,izx->ozx", matrix, spectrum[mode])
    return x + each_part(functional.leaky_relu, torch.fft.ifft(mixed, dim=0))


def svd_image(iq, rank):
    u, singular, vh = torch.linalg.svd(iq.flatten(1).T, full_matrices=False)
    singular[:rank] = 0
    return ((u * singular) @ vh).abs().square().mean(1).view(iq.shape[1:])


def plain_forward(model, iq, rank):
    s, operators = STATISTICS, iter(model.operators)
    x = torch.complex((iq.real - s.iq_mean[0]) / s.iq_std[0], (iq.imag - s.iq_mean[1]) / s.iq_std[1])
    guide = spatial_block(model.guide, ((svd_image(iq, rank) - s.power_mean) / s.power_std)[None, None])
    x = spatial_block(model.encoders[0], x[:, None]) + torch.complex(guide[:, 0::2], guide[:, 1::2])
    x, skips = temporal_operator(next(operators), x), []
    for block in model.encoders[1:]:
        skips.append(x)
        even = each_part(functional.pad, x, (0, x.shape[3] % 2, 0, x.shape[2] % 2), value=-torch.inf)
        x = temporal_operator(
            next(operators), spatial_block(block, each_part(functional.max_pool2d, even, 2))
        )
    for up, block, skip in zip(model.upsamplers, model.decoders, reversed(skips), strict=True):
        weight, bias = weight_and_bias(up)
        x = each_part(torch.relu, functional.conv_transpose2d(x, weight.transpose(0, 1), bias, stride=2))
        x = x[..., 1 : 1 + skip.shape[2], 1 : 1 + skip.shape[3]]
        x = temporal_operator(next(operators), spatial_block(block, torch.cat([skip, x], dim=1)))
    frames, (of_real, of_imaginary) = convolve(model.head, x)[:, 0], model.mix.weight.detach().flatten()
    image = (of_real * frames.real + of_imaginary * frames.imag + model.mix.bias.detach()).mean(0)
    return image * s.power_std + s.power_mean


@pytest.mark.parametrize("gradients", [False, True])
def test_the_network_is_the_papers(gradients):
    torch.manual_seed(0)
    model = VarsFusi(widths=(2, 3, 4, 5, 6), modes=MODES).eval()
    model.set_statistics(STATISTICS)
    with torch.no_grad():  # so that the deepest level and every mode reach the image
        for name, parameter in model.named_parameters():
            if name.startswith("operators"):
                parameter.normal_(0, 0.5 / parameter.shape[1] ** 0.5)
            elif name.endswith("weight"):
                parameter.mul_(6 if name.startswith("upsamplers") else 1.5)
    iq = 2 * torch.randn(2, FRAMES, 21, 19, dtype=torch.complex64) + 3 * torch.randn(2, 1, 21, 19)
    expected = torch.stack([plain_forward(model, iq[n].cdouble(), rank) for n, rank in enumerate((2, 5))])
    window = Window(iq, torch.full((2,), RATE_HZ), torch.tensor([30 / 300, 85 / 300]))
    tolerance = 1e-4 * expected.std().item()
    with torch.set_grad_enabled(gradients):
        torch.testing.assert_close(model.power(window).double(), expected, rtol=0, atol=tolerance)
    with torch.no_grad():
        torch.testing.assert_close(
            model(iq[0], RATE_HZ).double(), expected[0].clamp_min(0), rtol=0, atol=tolerance
        )
        model.operators[4].weight[:8] = 0  # the deepest level's negative frequencies
        assert (model.power(window) - expected).abs().max() > 10 * tolerance
