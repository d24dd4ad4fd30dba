import numpy as np
import pytest
import torch
from helpers import direct_power, noise
from hypothesis import given
from hypothesis import strategies as st

import varsfusi
from varsfusi.doppler.sampling import scaled_rank

pytestmark = pytest.mark.quick("doppler")


def cluttered(frames, rank, decibels, seed=0):
    levels = 10 ** (np.linspace(decibels, 30, rank) / 20)
    tissue = (noise(frames, rank, seed=seed + 1) * levels) @ noise(rank, 30 * 25, seed=seed + 2)
    return (tissue.reshape(frames, 30, 25) + noise(frames, 30, 25, seed=seed)).astype(np.complex64)


@pytest.mark.parametrize(("frames", "rank"), [(32, 3), (125, 10), (300, 30)])
@pytest.mark.parametrize("decibels", [40, 80])
def test_power_equals_a_direct_svd_under_strong_clutter(frames, rank, decibels):
    iq = cluttered(frames, rank, decibels)
    np.testing.assert_allclose(varsfusi.power_doppler(iq, rank), direct_power(iq, rank), rtol=1e-4)


@given(st.integers(2, 170), st.integers(0, 99), st.floats(-6, 9))
def test_power_for_any_length_rank_and_gain(frames, percent, exponent):
    iq, rank = noise(frames, 14, 13, seed=frames) * np.float32(10**exponent), frames * percent // 100
    np.testing.assert_allclose(varsfusi.power_doppler(iq, rank), direct_power(iq, rank), rtol=1e-4)


def test_tensors_stay_tensors_and_the_input_is_untouched():
    iq = noise(200, 4, 5, 6)
    tensor = torch.from_numpy(iq.copy())
    power = varsfusi.power_doppler(tensor, 4)
    assert isinstance(power, torch.Tensor)
    np.testing.assert_allclose(power, direct_power(iq, 4), rtol=1e-4)
    np.testing.assert_array_equal(tensor, iq)


@pytest.mark.parametrize(
    ("iq", "rank", "cause"),
    [
        (np.ones((8, 3, 3)), 1, "complex"),
        (noise(8, 3, 3), 8, "leaves nothing"),
        (noise(8, 3, 3) * np.nan, 1, "NaN"),
        (noise(200, 3, 3) * np.nan, 1, "NaN"),
    ],
)
def test_bad_input_is_named(iq, rank, cause):
    with pytest.raises(varsfusi.InputError, match=cause):
        varsfusi.power_doppler(iq, rank)


def test_frame_selection():
    frames = np.arange(300)
    assert frames[varsfusi.reduced_time(300, 32)].tolist() == list(range(32))
    assert frames[varsfusi.reduced_sampling(300, 32)].tolist() == list(range(0, 32 * 9, 9))
    assert [
        scaled_rank(rank / total, 32) for rank, total in ((75, 250), (125, 250), (60, 300), (110, 300))
    ] == [9, 16, 6, 11]


@pytest.mark.parametrize("shift_hz", [-120, 45])
def test_velocity_has_the_sign_and_size_of_the_doppler_shift(shift_hz):
    iq = np.exp(2j * np.pi * shift_hz * np.arange(16) / 500)[:, None, None] * noise(1, 3, 3)
    found = varsfusi.axial_velocity(iq, frame_rate_hz=500, center_frequency_hz=15e6, clutter_rank=0)
    np.testing.assert_allclose(found, 1540e3 * shift_hz / (2 * 15e6), rtol=1e-4)


@pytest.mark.parametrize("rank", [4, 12, 25])
def test_automatic_rank_finds_a_planted_one(rank):
    assert varsfusi.estimate_clutter_rank(cluttered(120, rank, 60)) == rank
