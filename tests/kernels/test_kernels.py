"""The compiled kernels against the torch path, which GPUs keep."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from helpers import direct_power, noise
from hypothesis import given
from hypothesis import strategies as st

import varsfusi
from varsfusi.kernels import loading
from varsfusi.models.components import decompose

SIZES = st.integers(1, 40)


def both_ways(work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(loading.VARIABLE, "torch")
        expected = work()
    return work(), expected


@given(st.integers(1, 20), SIZES, SIZES)
def test_motion_compensation_is_the_same(block, frames, depth, width):
    found, expected = both_ways(lambda: varsfusi.compensate_motion(block[: 9 * frames : 9, :depth, :width]))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@given(st.integers(2, 40), st.integers(1, 700), st.integers(0, 9))
def test_the_svd_of_a_short_window_stays_exact(frames, pixels, rank):
    iq = noise(frames, pixels + frames, 1) + 1000 * noise(pixels + frames, 1, seed=1)
    rank = min(rank, frames - 1)
    np.testing.assert_allclose(varsfusi.power_doppler(iq, rank), direct_power(iq, rank), rtol=1e-5, atol=1e-7)


@given(st.integers(8, 40), st.integers(9, 40), st.integers(9, 48))
@pytest.mark.lowest
def test_rt_is_the_same_at_any_size(block, frames, depth, width):
    rt, iq = (
        varsfusi.load_reconstructor("rt"),
        np.stack([block[:frames], block[-frames:]])[..., :depth, :width],
    )
    iq[..., :3, :] = 0
    np.testing.assert_allclose(*both_ways(lambda: rt(iq, 500)), rtol=3e-3)


@given(st.integers(4, 60), st.integers(16, 64), st.floats(2, 12000))
def test_the_components_are_the_same(block, frames, depth, rate_hz):
    iq = torch.from_numpy(np.stack([block[:frames, :depth], block[-frames:, :depth]]))
    rates_hz = torch.tensor([500.0, rate_hz])
    for found, expected in zip(*both_ways(lambda: decompose(iq, rates_hz)), strict=True):
        torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("value", [np.nan, -np.nan, np.inf, -np.inf * 1j])
def test_one_value_that_is_not_finite_is_found(value):
    iq = noise(5, 9, 11)
    iq[3, 8, 10] = value
    with pytest.raises(varsfusi.InputError, match="NaN or infinite"):
        varsfusi.compensate_motion(iq)


def test_changed_weights_are_noticed(block):
    rt = varsfusi.load_reconstructor("rt")
    before = rt(block[:16], 500)
    with torch.no_grad():
        rt.network.head.bias += np.log(2)
    np.testing.assert_allclose(rt(block[:16], 500), 2 * before, rtol=1e-5)
    with torch.no_grad():
        rt.network.filters.threshold -= 1
    np.testing.assert_allclose(*both_ways(lambda: rt(block[:16], 500)), rtol=3e-3)


def run(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_threads_change_nothing_and_a_forked_worker_runs():
    code = """
import numpy, torch, varsfusi
from varsfusi.kernels import products
iq = varsfusi.simulate_recording(shape=(45, 50), block_frames=24)[0]
rt, results = varsfusi.load_reconstructor("rt"), []
for threads in (1, 2):
    torch.set_num_threads(threads)
    results.append((products.gram_matrix(iq.reshape(24, -1)), rt(iq, 500)))
(forked,) = torch.utils.data.DataLoader([iq], None, num_workers=1, collate_fn=lambda iq: rt(iq, 500))
print(numpy.array_equal(results[0][0], results[1][0]))
print(*(numpy.allclose(results[0][1], other, rtol=1e-3, atol=0) for other in (results[1][1], forked)))
"""
    assert run(code, OMP_NUM_THREADS="2") == ["True"] * 3


def test_loading_leaves_torchs_threads_as_they_were():
    code = "import torch; from varsfusi.kernels.loading import load; load(); print(torch.get_num_threads())"
    assert run(code, OMP_NUM_THREADS="1") == ["1"]


def test_no_image_waits_for_the_compiler(tmp_path):
    code = """
import sys, numpy, varsfusi
from varsfusi.kernels import loading
varsfusi.power_doppler(numpy.ones((4, 4, 4), "c8"), 1)
print("numba" in sys.modules, loading._compiler().wait())
varsfusi.power_doppler(numpy.ones((4, 4, 4), "c8"), 1)
print("numba" in sys.modules)
"""
    assert run(code, XDG_CACHE_HOME=str(tmp_path), VARSFUSI_KERNELS="auto") == ["False", "0", "True"]
