import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import noise
from hypothesis import given
from hypothesis import strategies as st
from test_models import make

import varsfusi
from varsfusi.data.sources import Source
from varsfusi.data.splits import load_splits
from varsfusi.data.windows import Needs
from varsfusi.doppler.whitening import whiten
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.metrics import psnr
from varsfusi.experiments.configs import compose_config
from varsfusi.experiments.objects import make_data
from varsfusi.experiments.resolving import run_settings
from varsfusi.models.base import Window
from varsfusi.models.conditioning import conditioned

STORED = Path(__file__).parents[1] / "stored"
CONDITIONED = ["varsfusi", "varsfusi_no_guidance", "varsfusi_real", "dncnn", "deep_fus", "deep_fus_base"]


def whitened(name):
    return conditioned(make(name), "whitened").eval()


def alone(iq):
    return varsfusi.load_reconstructor("whitening_alone")(iq)


def settings(*overrides, config="train"):
    return run_settings(compose_config(config, overrides))


@given(st.floats(-12, 12), st.floats(0, 6.28))
def test_whitening_ignores_gain_and_phase(block, exponent, phase):
    window, factor = torch.from_numpy(block[None, :32]), 10**exponent * np.exp(1j * phase)
    plain, scaled = whiten(window), whiten(window * factor)
    torch.testing.assert_close(scaled.guide, plain.guide, rtol=5e-3, atol=0)
    assert float(scaled.scale / plain.scale) == pytest.approx(abs(factor) ** 2, rel=1e-3)


@given(st.integers(2, 40), st.integers(1, 9), st.integers(1, 9), st.sampled_from(["noise", "still", "zero"]))
def test_the_guide_is_the_finite_power_of_the_frames_at_any_size(frames, depth, width, kind):
    iq = noise(frames, depth, width)
    iq = {"noise": iq, "still": iq[:1].repeat(frames, 0), "zero": 0 * iq}[kind]
    found = whiten(torch.from_numpy(iq[None]))
    assert all(part.isfinite().all() for part in found)
    torch.testing.assert_close(found.frames.abs().square().mean(1), found.guide, rtol=1e-3, atol=1e-5)
    assert float(found.scale * found.guide.mean()) <= (3 if kind == "noise" else 1e-6) * np.mean(
        np.abs(iq) ** 2
    )


def test_whitening_keeps_the_power_of_noise():
    assert alone(noise(32, 64, 64)).mean() == pytest.approx(2, rel=0.05)


def test_repeated_frames_change_little(block):
    repeated, plain = alone(block[:16].repeat(2, axis=0)), alone(block[:16])
    assert np.corrcoef(np.log(repeated).ravel(), np.log(plain).ravel())[0, 1] > 0.9
    assert 0.5 < np.median(repeated / plain) < 1.5


def test_a_fixed_length_network_gets_interpolated_frames_of_the_true_whitening(block):
    model = whitened("dncnn")
    torch.nn.init.zeros_(model.bare.layers[-1].weight)
    source = Source(varsfusi.simulate_recording(), range(1), "mouse", 30, 30)
    image = Method("dncnn", model, interpolate=True).image(source, block, slice(0, 32, 2))
    np.testing.assert_allclose(image, alone(block[:32:2]), rtol=1e-4)


def test_a_mask_stays_dark_and_leaves_the_rest_alone(block):
    image = alone(np.pad(block[:32], ((0, 0), (0, 0), (0, 30))))
    assert not image[:, 48:].any()
    np.testing.assert_allclose(np.median(image[:, :48] / alone(block[:32])), 1, rtol=0.02)


def test_a_wide_coherent_vessel_is_not_taken_for_tissue():
    """Its few components are 30 times stronger than the median one, so no threshold on energy would keep it."""
    time, lumen = np.arange(16)[:, None, None], np.arange(64)[:, None] // 16 == 2
    tissue = 300 * noise(1, 64, 48, seed=1) * np.exp(0.002j * time) * np.where(lumen, 0.02, 1)
    blood = sum(3 * noise(1, 64, 48, seed=seed) * np.exp(0.5j * seed * time) for seed in (2, 3, 4)) * lumen
    image = alone((tissue + blood + noise(16, 64, 48)).astype(np.complex64))
    assert np.mean(image[34:46]) / np.mean(image[:28]) == pytest.approx(1 + 27, rel=0.3)


@pytest.mark.parametrize("name", CONDITIONED)
def test_a_whitened_network_is_quadratic_in_the_gain_and_never_negative(name, block):
    model, iq = whitened(name), torch.from_numpy(block[None, :32])
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.mul_(3)
        images = [
            model.power(Window(gain * iq, torch.tensor([500.0]))) / gain**2 for gain in (1, 2**-30, 2**20)
        ]
    assert (images[0] > 0).all()
    for image in images[1:]:
        torch.testing.assert_close(image, images[0], rtol=1e-3, atol=0)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_mixed_precision_keeps_blood_under_strong_tissue(dtype):
    iq = varsfusi.simulate_recording(shape=(24, 24), block_frames=32, tissue_db=60.0)[0]
    model = whitened("varsfusi")
    with torch.autocast("cpu", dtype):
        rounded = model(iq, 500)
    np.testing.assert_allclose(rounded, model(iq, 500), rtol=0.03)


def test_a_crop_holds_the_whole_images_whitening(tmp_path):
    fixed = ["scale=smoke", "report=false", "data.block_frames=32", "data.augmentation.probability=0"]
    run = settings(*fixed)
    windows = make_data(run, load_splits(run.data, run.sampling, tmp_path))[0].training_windows(
        Needs(whitening=True)
    )
    crop = windows[0, 0]
    for pair in windows.pairs:
        iq, reference = pair.read(slice(None))
        if len(places := np.argwhere(reference == crop.target[0, 0, 0].item())):
            break
    ((z, x),) = places
    whole = whiten(torch.from_numpy(iq[None]))
    assert crop.whitened.guide.shape == (1, 16, 16) != whole.guide.shape
    torch.testing.assert_close(crop.whitened.guide, whole.guide[:, z : z + 16, x : x + 16])
    torch.testing.assert_close(crop.whitened.frames.abs(), whole.frames[..., z : z + 16, x : x + 16].abs())
    torch.testing.assert_close(crop.whitened.scale, whole.scale)


@pytest.mark.parametrize(
    ("overrides", "conditioning", "loss"),
    [
        ([], "whitened", "LogLoss"),
        (["scale=cpu"], "whitened", "LogLoss"),
        (["scale=smoke", "report=false", "loss.alpha=0.3"], "whitened", "LogLoss"),
        (["conditioning=none"], "none", "PaperLoss"),
        (["scale=paper"], "none", "PaperLoss"),
        (["data.root=somewhere"], "none", "PaperLoss"),
        (["data.root=somewhere", "conditioning=whitened"], "whitened", "LogLoss"),
        (["loss=paper"], "whitened", "PaperLoss"),
        (["model=varsfusi_rt"], "none", "LogResponseLoss"),
    ],
)
def test_the_scale_chooses_the_conditioning_and_that_the_loss(overrides, conditioning, loss):
    run = settings(*overrides)
    assert (run.conditioning_name, run.loss["_target_"].split(".")[-1]) == (conditioning, loss)


@pytest.fixture(scope="module")
def learning(tmp_path_factory):
    small = [
        "scale=smoke",
        "report=false",
        "scale.pixels=32",
        "scale.widths=[4]",
        "scale.real_widths=[8]",
        "scale.dncnn.width=8",
    ]
    return [
        *small,
        "trainer.max_steps=120",
        "trainer.val_every=120",
        f"cache_dir={tmp_path_factory.mktemp('c')}",
    ]


@pytest.mark.parametrize("name", CONDITIONED)
def test_every_network_learns_more_than_a_gain(cli, tmp_path, learning, name):
    """The whitening alone already gives a picture. On a new animal, a network must mend that picture's errors."""
    cli("train", *learning, f"model={name}", f"output_dir={tmp_path}")
    model, correlations, leads = varsfusi.load_reconstructor(tmp_path), [], []
    for block in varsfusi.simulate_recording(shape=(32, 32), blocks=2, seed=21):
        reference, start, image = varsfusi.power_doppler(block, 30), alone(block[:32]), model(block[:32], 500)
        needed, made = (np.log(own / start).ravel() for own in (reference, image))
        correlations.append(np.corrcoef(needed, made)[0, 1])
        best_gain = max(psnr(reference, gain * start) for gain in np.geomspace(0.3, 2, 40))
        leads.append(psnr(reference, image) - best_gain)
    assert np.mean(correlations) > 0.25
    assert name != "varsfusi" or np.mean(leads) > 1


def test_weights_tables_and_sidecars_name_the_conditioning(cli, tmp_path):
    common = ["scale=smoke", "report=false", f"cache_dir={tmp_path / 'cache'}"]
    cli("simulate", "-o", tmp_path / "iq.h5", "--shape", 16, "--blocks", 1)
    for name, other in (("whitened", "none"), ("none", "anchored")):
        printed = cli("train", *common, f"conditioning={name}", f"output_dir={tmp_path / name}")
        assert f"conditioning={other}" in printed.partition("Training")[0]
        assert pd.read_csv(tmp_path / name / "summary.csv")["conditioning"].tolist() == [name]
        assert varsfusi.load_reconstructor(tmp_path / name).provenance["conditioning"] == name
        images = tmp_path / f"{name}.npy"
        cli("reconstruct", tmp_path / "iq.h5", "-o", images, "--method", tmp_path / name, "--clutter-rank", 9)
        assert json.loads((tmp_path / f"{name}.npy.json").read_text())["Conditioning"] == name
        tuning = ["finetune", *common, f"weights={tmp_path / name}", f"conditioning={other}"]
        assert "cannot change" in cli(*tuning, fails=True)
    assert "conditioning.name" in cli("train", *common, f"output_dir={tmp_path / 'none'}", fails=True)
    default = varsfusi.load_reconstructor(tmp_path / "whitened")(
        varsfusi.open_recording(tmp_path / "iq.h5")[0][:32], 500
    )
    assert not np.allclose(np.load(tmp_path / "whitened.npy")[0], default, rtol=0.01)


def test_a_run_of_the_first_release_resumes_by_its_own_command_and_evaluates(cli, tmp_path):
    folder = shutil.copytree(STORED / "v1_run", tmp_path / "run")
    for steps in (4, 6):
        printed = cli(
            "train", "scale=smoke", "report=false", f"trainer.max_steps={steps}", f"output_dir={folder}"
        )
        assert f"Resuming at step {steps - 2}" in printed
    cli(
        "evaluate",
        "scale=smoke",
        "report=false",
        "methods=[svd]",
        f"weights={folder}",
        f"output_dir={folder}",
    )
    table = pd.read_csv(folder / "evaluation/summary.csv")
    assert table.loc[table["method"] == "varsfusi", "conditioning"].item() == "none"
    assert "Conditioning: whitened" in cli(
        "train", "scale=smoke", "report=false", f"output_dir={folder}", "overwrite=true"
    )


def test_stored_whitened_weights_give_the_same_image():
    """These files are never made again. They hold every constant of the whitening in place."""
    stored = np.load(STORED / "v2/window.npz")
    image = varsfusi.load_reconstructor(STORED / "v2/weights.safetensors")(stored["iq"], 500)
    np.testing.assert_allclose(image, stored["image"], rtol=2e-3)


def test_the_lumen_of_a_measured_carotid_stands_out(outside):
    image = alone(varsfusi.open_recording(outside / "carotid_iq.mat")[0])
    assert 10 * np.log10(image[100:160].mean() / image[250:330].mean()) > 12
