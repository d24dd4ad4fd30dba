"""The scores of small responses, on answers that can be calculated."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import noise
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import varsfusi
from varsfusi.baselines.oracle import Oracle
from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source
from varsfusi.doppler import squares
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.response import RESPONSE_METRICS, response_rows
from varsfusi.reporting.signal import signal_figure
from varsfusi.reporting.tables import summary_text
from varsfusi.training.losses import Batch, SignalLoss


class Blurred(Oracle):
    def power(self, window):
        return torch.from_numpy(gaussian_filter(super().power(window).numpy(), (0, 1, 1)))


def scored(recording, rank, methods, frames, blocks=8):
    source = Source(recording, range(len(recording)), "a", rank, rank)
    return pd.DataFrame(response_rows(methods, source, Sampling(frames=frames), blocks)).set_index("method")


@pytest.fixture(scope="module")
def even_blood():
    """Still tissue, and in every pixel blood of one power that fills a third of the Doppler spectrum."""
    spectrum = noise(8, 96, 48, 48)
    spectrum[:, :16] = spectrum[:, 48:] = 0
    blocks = 100 * noise(48, 48, seed=1) + np.fft.ifft(spectrum, axis=1, norm="ortho")
    return varsfusi.Recording.from_array(blocks.astype(np.complex64), frame_rate_hz=500)


def test_a_gaussian_blur_has_the_gain_that_its_kernel_gives(even_blood):
    table = scored(even_blood, 1, [Method("blurred", Blurred()), Method("sharp", Oracle())], 96)
    for size in squares.SIZES_PX:
        side = np.pad(np.ones(size), 10)
        expected = gaussian_filter1d(side, 1)[10:-10].mean() ** 2
        assert table.loc["blurred", f"gain_{size}px"] == pytest.approx(expected, rel=0.05)
        assert table.loc["sharp", f"gain_{size}px"] == pytest.approx(1, abs=1e-3)
        # A pixel's power is the mean of 32 independent Doppler bins, and the pixels are independent.
        assert table.loc["sharp", f"dprime_{size}px"] == pytest.approx(0.2 * math.sqrt(32) * size, rel=0.15)


def test_planting_in_recorded_blocks_agrees_with_planting_in_the_simulator():
    simulated = varsfusi.simulate_recording(shape=(48, 48), blocks=4, seed=3, burst_probability=0)
    recorded = varsfusi.Recording.from_array(np.stack(list(simulated)), frame_rate_hz=500)
    methods = [Method.load(name, "cpu") for name in ("oracle", "svd", "rt-2")]
    methods[1].model.clutter_rank = 6
    known, estimated = (scored(recording, 30, methods, 32, blocks=4) for recording in (simulated, recorded))
    gains, dprimes = ([f"{score}_{size}px" for size in squares.SIZES_PX] for score in ("gain", "dprime"))
    np.testing.assert_allclose(estimated[gains], known[gains], atol=0.1)
    np.testing.assert_allclose(estimated[dprimes], known[dprimes], rtol=0.25)
    assert (estimated["gain_speed"] - known["gain_speed"]).abs().max() < 0.4
    assert known.loc["rt-2", "gain_1px"] < 0.6 < 0.9 < known.loc["oracle", "gain_1px"]


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from(squares.SIZES_PX), st.integers(0, 9))
def test_squares_are_whole_and_apart(depth, width, size, seed):
    labels = squares.square_labels(np.ones((depth, width), bool), size, np.random.default_rng(seed))
    assert labels.any() == (min(depth, width) >= size)
    assert set(np.bincount(labels.ravel())[1:]) <= {size**2}
    for row in (*labels, *labels.T):
        places = np.flatnonzero(row)
        assert (np.diff(places)[np.diff(row[places]) != 0] > 5).all()


@pytest.fixture
def summary():
    scores = {name: 0.5 for score in ("psnr", "ssim", *RESPONSE_METRICS) for name in (score, f"{score}_ci")}
    about = {"experiment": "comparison", "case": "reduced sampling, 64 frames, unseen recordings"}
    methods = ("oracle", "static_mean", "a/long/path/to/some/weights.safetensors")
    return pd.DataFrame(
        [about | {"method": name, "conditioning": None, "note": "x " * 70} | scores for name in methods]
    )


def test_a_printed_table_fits_100_columns_and_explains_the_static_mean(summary):
    text = summary_text(summary, ("experiment", "case", "method"))
    assert max(map(len, text.splitlines())) <= 100
    assert all(name in text for name in ("gain_1px", "dprime_10px", "false_activation", "ignores its input"))
    assert summary["case"][0] in text


def test_the_figure_gives_sizes_in_millimetres_only_if_they_are_known(summary):
    for size_mm, unit, ticks in (((0.1, 0.1), "mm", [0.1, 0.3, 1]), (None, "pixels", [1, 3, 10])):
        axes = signal_figure(summary, squares.SIZES_PX, size_mm, "").axes[0]
        assert axes.get_xlabel().endswith(unit)
        np.testing.assert_allclose(axes.get_xticks(), ticks)


def test_the_sidecar_says_what_the_weights_keep_of_one_pixel(block):
    kept = {
        name: varsfusi.reconstruct(block, method=name, frame_rate_hz=500).metadata.get("SmallResponseGain")
        for name in ("rt", "rt-2", "svd")
    }
    assert kept["rt-2"] < 0.6 < 0.8 < kept["rt"] < 1.15
    assert kept["svd"] is None


def test_the_signal_loss_charges_for_pooling_and_not_for_a_sharp_image():
    class Power(varsfusi.Network):
        def __init__(self, width):
            super().__init__()
            self.width = width

        def power(self, window):
            power = window.iq.abs().square().mean(1)
            return torch.nn.functional.avg_pool2d(
                power, self.width, 1, self.width // 2, count_include_pad=False
            )

    flat = torch.ones(1, 64, 64)
    batch = Batch(
        torch.ones(1, 4, 64, 64, dtype=torch.complex64), flat, flat[:, 0, 0], flat[:, 0, 0], 1e-6 * flat, 0
    )
    sharp, pooled = (SignalLoss(locality=1)(Power(width), batch)[0] for width in (1, 3))
    assert sharp < 0.01
    assert pooled == pytest.approx(
        math.sqrt(8 / 9), abs=0.02
    )  # a mean of nine keeps a ninth of its own pixel
