import json

import numpy as np
import pytest
import torch
from helpers import noise
from safetensors.torch import save_file

import varsfusi
from varsfusi.experiments.configs import compose_config
from varsfusi.models.weights import build, save_weights

NETWORKS = [
    "varsfusi",
    "varsfusi_no_guidance",
    "varsfusi_real",
    "varsfusi_rt",
    "dncnn",
    "deep_fus",
    "deep_fus_base",
]


def make(name, scale="smoke"):
    torch.manual_seed(0)
    config = compose_config("train", [f"model={name}", f"scale={scale}"]).model
    return build(
        name,
        {
            key: list(value) if key == "widths" else value
            for key, value in config.items()
            if key != "_target_"
        },
    ).eval()


@pytest.mark.parametrize(
    ("name", "millions"),
    [
        ("varsfusi", 8.61),
        ("varsfusi_no_guidance", 8.59),
        ("varsfusi_real", 3.53),
        ("deep_fus", 9.78),
        ("deep_fus_base", 8.64),
    ],
)
def test_full_width_has_the_papers_size(name, millions):
    with torch.device("meta"):
        assert sum(p.numel() for p in make(name, "paper").parameters()) / 1e6 == pytest.approx(
            millions, rel=0.01
        )


@pytest.mark.parametrize(
    "name",
    [
        *NETWORKS,
        "svd",
        "svd_tuned",
        "svd_adaptive",
        "svd_blockwise",
        "whitening_alone",
        "anchored_alone",
        "oracle",
        "robust_pca",
        "static_mean",
    ],
)
def test_every_method_keeps_the_contract(name):
    model, iq = make(name), noise(2, 32, 13, 9)
    model.calibrate([torch.ones(13, 9)])
    batch = model(iq, frame_rate_hz=500)
    assert (batch.shape, batch.dtype) == ((2, 13, 9), np.float32)
    assert (batch >= 0).all()
    alone = model(torch.from_numpy(iq[1]), frame_rate_hz=500)
    np.testing.assert_allclose(alone.numpy(), batch[1], rtol=1e-3, atol=1e-5)
    for bad, cause in ((iq.real, "complex"), (iq * np.nan, "NaN"), (iq[:, :1], "frames")):
        with pytest.raises(varsfusi.InputError, match=cause):
            model(bad, frame_rate_hz=500)


@pytest.mark.parametrize("shape", [(7, 1, 1), (16, 17, 1), (45, 5, 19)])
def test_varsfusi_takes_any_size(shape):
    model, windows = make("varsfusi", "demo"), noise(2, *shape)
    image = model(windows[1], 310).reshape(shape[1:])
    np.testing.assert_allclose(image, model(windows, 310)[1], rtol=1e-3, atol=1e-5, equal_nan=False)


@pytest.mark.parametrize("name", NETWORKS)
def test_weights_come_back_whole(name, tmp_path):
    model, iq = make(name), noise(32, 8, 8)
    model.power_mean.fill_(3.0)
    save_weights(model, tmp_path / "w.safetensors")
    np.testing.assert_array_equal(
        varsfusi.load_reconstructor(tmp_path / "w.safetensors")(iq, 500), model(iq, 500)
    )


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"architecture": "os.system"}, "no method"),
        ({"arguments": {"_target_": "os.getcwd"}}, "cannot be built"),
        ({"arguments": {"widths": [10**6, 10**6]}}, "do not fit"),
        ({"format_version": 99}, "Upgrade"),
    ],
)
def test_a_weights_file_chooses_no_code_and_no_allocation(tmp_path, header, cause):
    content = {"architecture": "varsfusi", "arguments": {}, "format_version": 1} | header
    save_file({"a": torch.zeros(1)}, tmp_path / "w.safetensors", {"varsfusi": json.dumps(content)})
    with pytest.raises(varsfusi.InputError, match=cause):
        varsfusi.load_reconstructor(tmp_path / "w.safetensors")


def test_a_pickle_is_not_opened(tmp_path):
    torch.save({"a": 1}, tmp_path / "w.ckpt")
    with pytest.raises(varsfusi.InputError, match="never opened"):
        varsfusi.load_reconstructor(tmp_path / "w.ckpt")
