import numpy as np
import pytest
from helpers import noise
from hypothesis import given
from hypothesis import strategies as st

import varsfusi
from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.metrics import psnr
from varsfusi.evaluation.scoring import score
from varsfusi.evaluation.settings import Scoring
from varsfusi.models.weights import BUNDLED


@pytest.fixture(scope="module")
def rt():
    return varsfusi.load_reconstructor("rt")


def test_the_bundled_weights_are_small_and_say_simulated(rt):
    assert BUNDLED["rt"].stat().st_size <= 2_000_000
    assert rt.provenance["training"]["simulated"] is True


@given(st.floats(-6, 9), st.floats(0, 6.28), st.sampled_from([8, 17, 32, 100]))
def test_gain_squares_and_phase_is_ignored(rt, block, exponent, phase, frames):
    iq = block[:frames] / np.float32(1000)
    found = rt(iq * np.complex64(10**exponent * np.exp(1j * phase)), 500)
    np.testing.assert_allclose(found / 100.0**exponent, rt(iq, 500), rtol=5e-3)


def test_degenerate_input_gives_finite_power(rt, block):
    bordered = np.pad(block[:32], ((0, 0), (9, 0), (5, 5)))
    for iq in (
        bordered,
        block[:32, :, :1],
        block[:32, :1, :1],
        block[[0] * 16],
        block[[0, 1] * 8],
        0 * block[:8],
    ):
        image = rt(iq, 500)
        assert np.isfinite(image).all()
        assert 0 <= image.min() <= image.mean() <= np.mean(np.abs(iq) ** 2)  # blood is a part of the echo
    assert not rt(bordered, 500)[:9].any()


def test_input_outside_training_warns(rt):
    for frames, rate_hz in ((5, 500), (32, 20_000)):
        with pytest.warns(varsfusi.OutOfRangeWarning):
            rt(noise(frames, 8, 8), rate_hz)


@pytest.mark.quick("models")
def test_quality_rises_with_frames(rt, block):
    reference = varsfusi.power_doppler(block, 30)
    assert (np.diff([psnr(reference, rt(block[:frames], 500)) for frames in (16, 32, 64, 128)]) > 0).all()


def test_it_beats_svd_and_keeps_responses(tmp_path):
    recordings = [
        varsfusi.simulate_recording(shape=(64, 64), blocks=4, seed=500, animal=animal) for animal in range(2)
    ]
    sources = [Source(item, range(4), item.name, 30, 30, tmp_path) for item in recordings]
    methods = [Method.load(name, "cpu") for name in ("svd", "rt-denoised", "rt")]
    svd, denoised, rt = (
        score(methods, sources, sources, Sampling(), Scoring(3, 4, 1, 6)).summary().itertuples()
    )
    assert denoised.psnr > svd.psnr + 3
    assert denoised.ssim > svd.ssim
    assert denoised.nmse < svd.nmse
    assert 0.9 < denoised.response_gain < 1.1
    assert rt.psnr > svd.psnr + 2
    assert denoised.gain_1px < 0.6 < 0.8 < rt.gain_1px < 1.1


@given(st.lists(st.integers(0, 40), min_size=1, max_size=8), st.integers(3, 24))
@pytest.mark.quick("models")
def test_a_stream_equals_the_batch(rt, block, sizes, hop):
    stream, iq = (
        varsfusi.DopplerStream(rt, frame_rate_hz=500, frames=16, hop=hop),
        block[: sum(sizes), :8, :8],
    )
    found = [image for piece in np.split(iq, np.cumsum(sizes)[:-1]) for image in stream.push(piece)]
    np.testing.assert_array_equal(found, [rt(iq[at : at + 16], 500) for at in range(0, len(iq) - 15, hop)])


@pytest.mark.parametrize("name", ["rt", "rt-2", "rt-1"])
@pytest.mark.lowest
def test_the_onnx_graph_gives_the_models_image_from_the_released_inputs(cli, tmp_path, name, block):
    import onnxruntime
    import torch

    from varsfusi.models.components import decompose

    rt = varsfusi.load_reconstructor(name)
    cli("export", name, "-o", tmp_path / "rt.onnx")
    iq = block[:21].copy()
    iq[:, :3] = 0  # outside the field of view
    parts = decompose(torch.from_numpy(rt.prepared(iq)[None]), torch.tensor([500.0]))
    session = onnxruntime.InferenceSession(tmp_path / "rt.onnx")
    assert [(item.name, len(item.shape)) for item in session.get_inputs()] == [
        ("powers", 4),
        ("descriptors", 3),
        ("spectrum", 4),
    ]
    assert (session.get_inputs()[1].shape[2], session.get_inputs()[2].shape[1]) == (22, 9)
    (power,) = session.run(
        None, {item.name: getattr(parts, item.name).numpy() for item in session.get_inputs()}
    )
    np.testing.assert_allclose(power[0] * float(parts.scale), rt(iq, 500), rtol=1e-3)
