"""The tuned layers against plain complex arithmetic."""

import numpy as np
import pytest
import torch
from torch.nn import functional

from varsfusi.models import pieces
from varsfusi.models.base import Window
from varsfusi.models.convolution import convolve
from varsfusi.models.spatial import Conv, UpConv
from varsfusi.models.temporal import SpectralOperator
from varsfusi.models.varsfusi import VarsFusi


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def pairs(x):
    return torch.view_as_real(x).movedim(-1, 2).flatten(1, 2)


def operator(channels, modes=9, parts=2):
    layer = SpectralOperator(channels, modes, parts)
    torch.nn.init.normal_(layer.weight)
    return layer.requires_grad_(False)


def linear(layer, x, stretch=1.0):
    """For complex (frames, pixels, channels)."""
    y = layer.linear_part(len(x), stretch)(torch.view_as_real(x).flatten(2))
    return torch.view_as_complex(y.unflatten(2, (-1, 2)))


def test_convolutions_are_complex():
    x, plain, up = torch.randn(2, 3, 5, 6, dtype=torch.cfloat), Conv(3, 4, 3, 2), UpConv(3, 4, 2)
    (w, b), (u, c) = (
        (torch.view_as_complex(m.weight), torch.view_as_complex(m.bias.view(-1, 2))) for m in (plain, up)
    )
    torch.testing.assert_close(plain(pairs(x)), pairs(functional.conv2d(x, w, b, padding=1)))
    expected = functional.conv_transpose2d(x, u.transpose(0, 1), c, stride=2, padding=1, output_padding=1)
    torch.testing.assert_close(up(pairs(x)), pairs(expected).relu())


@pytest.mark.parametrize("size", [(7, 5), (1, 4), (40, 40)])
def test_the_tuned_gradient_is_torchs(size):
    inputs = [
        torch.randn(shape, dtype=torch.double, requires_grad=True)
        for shape in ((2, 16, *size), (17, 16, 3, 3), (17,))
    ]
    found, expected = (
        torch.autograd.grad(y.sin().sum(), inputs)
        for y in (convolve(*inputs), functional.conv2d(*inputs, padding=1))
    )
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("frames", [32, 33])
@pytest.mark.parametrize("mode", [-9, -8, -3, 0, 1, 8, 12])
def test_a_tone_meets_the_weights_of_its_signed_frequency(frames, mode):
    layer, vector = operator(3), torch.randn(3, dtype=torch.cfloat)
    tone = torch.exp(2j * np.pi * mode * torch.arange(frames) / frames)[:, None, None]
    mixed = torch.view_as_complex(layer.weight)[8 + mode] @ vector if abs(mode) <= 8 else 0 * vector
    torch.testing.assert_close(linear(layer, tone * vector), tone * mixed, atol=1e-4, rtol=1e-4)


def test_the_operator_is_an_fft_a_mix_and_a_skip():
    layer, x = operator(2), torch.randn(32, 2, 3, 4, dtype=torch.cfloat)
    spectrum, kept = torch.zeros_like(x), list(range(-8, 9))
    spectrum[kept] = torch.einsum(
        "koi,kizx->kozx", torch.view_as_complex(layer.weight), torch.fft.fft(x, dim=0)[kept]
    )
    expected = pairs(x) + functional.leaky_relu(pairs(torch.fft.ifft(spectrum, dim=0)))
    torch.testing.assert_close(layer(pairs(x), [1.0]), expected, atol=1e-4, rtol=1e-4)


def test_one_signal_gives_one_output_at_any_rate_or_duration():
    layer, strengths = operator(2), torch.randn(3, 1, 1, 2, dtype=torch.cfloat)

    def output(frames, rate_hz):
        tones = torch.exp(
            2j * np.pi * torch.tensor([-5, 2, 7])[:, None] / 0.064 * torch.arange(frames) / rate_hz
        )
        return linear(layer, (tones[..., None, None] * strengths).sum(0), 0.064 * rate_hz / frames)

    for found, expected in (
        (output(64, 1000)[::2], output(32, 500)),
        (output(16, 250), output(32, 500)[::2]),
        (output(96, 500)[:32], output(32, 500)),
    ):
        torch.testing.assert_close(found, expected, atol=2e-4, rtol=1e-3)


def test_the_real_operator_is_neuraloperators():
    from neuralop.layers.spectral_convolution import SpectralConv

    layer, x = operator(3, modes=5, parts=1), torch.randn(32, 6, 3)
    theirs = SpectralConv(3, 3, n_modes=(8,), bias=False, factorization=None)
    with torch.no_grad():
        theirs.weight.tensor.copy_(torch.view_as_complex(layer.weight).permute(2, 1, 0))
        expected = theirs(x.permute(1, 2, 0)).permute(2, 0, 1)
    torch.testing.assert_close(layer.linear_part(32, 1.0)(x), expected, atol=1e-4, rtol=1e-4)


def test_working_in_pieces_and_in_place_changes_nothing(monkeypatch):
    model = VarsFusi((3, 4, 5)).eval()
    window = Window(torch.randn(2, 9, 25, 23, dtype=torch.cfloat), torch.tensor([500.0, 140.0]))
    whole = model.power(window)
    monkeypatch.setattr(pieces, "PIECE_VALUES", 1000)
    torch.testing.assert_close(model.power(window), whole)
    with torch.no_grad():
        torch.testing.assert_close(model.power(window), whole)
