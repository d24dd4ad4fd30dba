import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import noise
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import varsfusi
from scripts.second_simulator import simulate_block
from varsfusi.data.sources import Source
from varsfusi.data.windows import anchor_for
from varsfusi.doppler.anchor import Anchor
from varsfusi.doppler.psnr import psnr
from varsfusi.errors import InputError

STORED = Path(__file__).parents[1] / "stored"
load = varsfusi.load_reconstructor


@pytest.fixture(scope="module")
def capillaries():
    return simulate_block(901, size=48)


def svd_image(iq, rank):
    casorati = iq.reshape(len(iq), -1).astype(complex)
    left, values, right = np.linalg.svd(casorati, full_matrices=False)
    blood = (left[:, rank:] * values[rank:]) @ right[rank:]
    return np.mean(np.abs(blood) ** 2, 0).reshape(iq.shape[1:])


def test_slow_blood_between_the_vessels_is_not_taken_for_tissue(capillaries):
    reference = svd_image(capillaries, 30)
    between = reference < np.quantile(reference, 0.3)
    whitened, anchored = (
        10 * np.log10(np.median((load(name)(capillaries[:32]) / reference)[between]))
        for name in ("whitening_alone", "anchored_alone")
    )
    assert whitened < -2
    assert abs(anchored) < 1.5


@given(st.integers(2, 70), st.integers(1, 9), st.integers(1, 9), st.sampled_from(["noise", "still", "zero"]))
def test_the_image_is_finite_at_any_size_and_a_mask_stays_dark(frames, depth, width, kind):
    iq, model = noise(frames, depth, width), load("anchored_alone")
    iq = {"noise": iq, "still": iq[:1].repeat(frames, 0), "zero": 0 * iq}[kind]
    model.motion_compensation = True
    image = model(np.pad(iq, ((0, 0), (0, 0), (0, 3))), 250)
    assert np.isfinite(image).all()
    assert not image[:, width:].any()


@given(st.integers(2, 600), st.integers(2, 600), st.floats(10, 5000))
def test_the_weight_rises_with_the_frames_from_0_to_1(frames, block_frames, rate_hz):
    anchor = Anchor(block_frames)
    assert 0 <= anchor.weight(frames, rate_hz) <= 1
    assert anchor.weight(frames) <= anchor.weight(frames + 1)
    assert (anchor.weight(32, rate_hz), anchor.weight(max(33, block_frames), rate_hz)) == (0, 1)


@pytest.mark.parametrize("name", ["anchored_alone", "vars", "rt-denoised"])
def test_more_frames_help_up_to_the_reference(name, capillaries):
    model, reference = load(name), svd_image(capillaries, 30)
    with warnings.catch_warnings(action="error"):
        scores = [psnr(reference, model(capillaries[:frames], 500)) for frames in (32, 128, 300)]
    assert scores[0] + 2 < scores[1] < 45 < scores[2]


def test_a_whole_block_gives_the_reference(capillaries):
    np.testing.assert_allclose(load("anchored_alone")(capillaries), svd_image(capillaries, 30), rtol=1e-4)


def test_compensation_counts_only_where_tissue_moves(capillaries):
    calm = capillaries[:128]
    jolts = gaussian_filter(np.random.default_rng(0).normal(size=calm.shape), (0, 8, 8), mode="wrap")
    moving = (calm * np.exp(0.05j * jolts / jolts.std())).astype(np.complex64)

    def image(iq, compensated):
        iq = torch.from_numpy(iq)
        return Anchor().image(iq, varsfusi.compensate_motion(iq) if compensated else None).numpy()

    at_rest = image(calm, False)
    assert psnr(at_rest, image(calm, True)) > 50
    assert psnr(at_rest, image(moving, True)) > psnr(at_rest, image(moving, False)) + 3


def test_rt_denoised_is_rt_2_up_to_32_frames_and_computes_no_more(block, monkeypatch):
    monkeypatch.delattr(Anchor, "image")
    np.testing.assert_array_equal(load("rt-denoised")(block[:32], 500), load("rt-2")(block[:32], 500))


def test_fine_tuning_anchors_to_the_new_reference(cli, tmp_path):
    data = ["data=monkey", "data.clutter_rank=50", "scoring.response_blocks=0"]
    cli("finetune", "weights=rt-denoised", "scale=smoke", "report=false", *data, f"output_dir={tmp_path}")
    assert load(tmp_path / "last.ckpt").anchor == Anchor(250, 500, 0.2)


def test_a_labs_filter_gives_no_anchor():
    lab_filter = varsfusi.ClutterFilter(30, high_pass_hz=20)
    source = Source(varsfusi.simulate_recording(), range(1), "mouse", 30, 30, lab_filter=lab_filter)
    assert anchor_for([source]) is None


@pytest.mark.parametrize("fault", [{"block_frames": 0}, {"frame_rate_hz": np.nan}, {"clutter_share": 1}])
def test_an_impossible_anchor_is_refused(fault):
    with pytest.raises(InputError, match="expected blocks"):
        Anchor(**fault)


def test_stored_anchored_weights_give_the_same_images():
    """These files are never made again. They hold every constant of the anchor in place."""
    stored, model = np.load(STORED / "v4_weights/window.npz"), load(STORED / "v4_weights/weights.safetensors")
    with warnings.catch_warnings(action="ignore"):
        images = [model(stored["iq"][:32], 500), model(stored["iq"], 500), model(stored["iq"], 125)]
    np.testing.assert_allclose(images, stored["images"], rtol=3e-3)
