"""The compiled kernels against the torch path, which GPUs keep."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch
from helpers import direct_power, noise
from hypothesis import given
from hypothesis import strategies as st

import varsfusi
from varsfusi.doppler.motion import tissue_motion_rad
from varsfusi.kernels import compiling, loading
from varsfusi.models.components import decompose
from varsfusi.models.realtime import VarsFusiRT

SIZES = st.integers(1, 40)


def both_ways(work):
    assert loading.ready()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(loading.VARIABLE, "torch")
        expected = work()
    return work(), expected


@given(st.integers(1, 20), SIZES, SIZES)
@pytest.mark.quick("kernels")
def test_motion_compensation_is_the_same(block, frames, depth, width):
    found, expected = both_ways(lambda: varsfusi.compensate_motion(block[: 9 * frames : 9, :depth, :width]))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@given(st.integers(1, 20), SIZES, SIZES)
def test_the_tissues_motion_is_the_same(block, frames, depth, width):
    found, expected = both_ways(lambda: tissue_motion_rad(block[: 9 * frames : 9, :depth, :width]))
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(("frames", "pixels", "tissue"), [(150, 333, 1e3), (171, 260, 1e5)])
def test_the_svd_of_a_long_block_stays_exact(frames, pixels, tissue):
    iq = noise(frames, pixels, 1) + np.float32(tissue) * noise(pixels, 1, seed=1)
    for found in both_ways(lambda: varsfusi.power_doppler(iq, 1)):
        np.testing.assert_allclose(found, direct_power(iq, 1), rtol=1e-5)


@pytest.mark.parametrize("widths", [[16], [16, 16], [32, 16]])
def test_a_network_of_other_widths_is_the_same(block, widths):
    torch.manual_seed(0)
    rt = VarsFusiRT(widths).eval()
    torch.nn.init.normal_(rt.network.head.weight, std=0.3)
    np.testing.assert_allclose(*both_ways(lambda: rt(block[:32, :37, :29], 500)), rtol=3e-3)


@given(st.integers(2, 40), st.integers(1, 700), st.integers(0, 9))
@pytest.mark.quick("kernels")
def test_the_svd_of_a_short_window_stays_exact(frames, pixels, rank):
    iq = noise(frames, pixels + frames, 1) + 1000 * noise(pixels + frames, 1, seed=1)
    rank = min(rank, frames - 1)
    np.testing.assert_allclose(varsfusi.power_doppler(iq, rank), direct_power(iq, rank), rtol=1e-5, atol=1e-7)


@given(st.integers(8, 40), st.integers(9, 40), st.integers(9, 48))
@pytest.mark.lowest
@pytest.mark.quick("kernels")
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
    for weights in rt.parameters():
        weights.data.mul_(0.9)  # leaves no trace in torch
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
import warnings, numpy, varsfusi
from varsfusi.kernels import loading
loading._start_compiler = lambda: print("compiler")
with warnings.catch_warnings(record=True, action="always") as caught:
    for _ in range(2):
        print(varsfusi.power_doppler(numpy.full((4, 1, 1), 3, "c8"), 0).item())
print(*(warning.message for warning in caught))
"""
    printed = run(code, NUMBA_CACHE_DIR=str(tmp_path), VARSFUSI_KERNELS="auto")
    assert printed[:3] == ["compiler", "9.0", "9.0"]
    assert " ".join(printed).count("not compiled yet") == 1
    assert not list(tmp_path.rglob("*.nbc"))


def test_kernels_that_cannot_load_cost_one_warning(monkeypatch):
    monkeypatch.setattr(loading, "_decided", {})
    monkeypatch.setitem(sys.modules, "varsfusi.kernels.compiling", None)
    iq = noise(8, 5, 6)
    with pytest.warns(UserWarning, match="cannot be loaded .ModuleNotFoundError") as caught:
        images = [varsfusi.power_doppler(iq, 2) for _ in range(2)]
    assert len(caught) == 1
    np.testing.assert_allclose(images[1], direct_power(iq, 2), rtol=1e-5)


def _fill_with_one(out):
    out[0] = 1


def test_the_cache_serves_neither_a_damaged_file_nor_older_sources(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_SHARES_TORCHS_THREADS", False)

    def loads(may_compile):
        return compiling.Kernel(_fill_with_one, "void(f4[::1])").load(may_compile)

    assert [loads(False), loads(True), loads(False)] == [False, True, True]
    next(tmp_path.rglob("*.nbc")).write_bytes(b"")
    assert [loads(False), loads(True), loads(False)] == [False, True, True]
    monkeypatch.setattr(compiling, "_sources_digest", lambda: "changed")
    assert not loads(False)


def test_a_stream_out_of_range_warns_once():
    stream = varsfusi.DopplerStream("rt", frame_rate_hz=20_000, frames=32)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert len(stream.push(noise(96, 8, 8))) == 3
    assert [warning.category for warning in caught] == [varsfusi.OutOfRangeWarning]
