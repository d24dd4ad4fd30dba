"""Moving animals, the widened data, and the bundled weights on them."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import noise

import varsfusi
from scripts.wide_vessel import contrasts, tube
from varsfusi.data.sources import Source
from varsfusi.data.splits import load_splits
from varsfusi.doppler.motion import tissue_motion_rad
from varsfusi.evaluation.metrics import psnr
from varsfusi.experiments.configs import compose_config
from varsfusi.experiments.resolving import run_settings
from varsfusi.models.weights import BUNDLED
from varsfusi.simulation.movement import Movement
from varsfusi.simulation.widened import wide_recording

STORED = Path(__file__).parents[1] / "stored"
MOUSE = {"shape": (64, 64), "seed": 3, "burst_probability": 0.0}
IN_PLACE = {"drift_um": 0, "out_of_plane": 0}


@pytest.fixture(scope="module")
def twins():
    return varsfusi.simulate_recording(**MOUSE, movement={}).twins(0)


def test_the_twin_is_the_calm_block_and_the_strength_scales_the_motion():
    small = MOUSE | {"shape": (24, 24), "block_frames": 100}
    awake = varsfusi.simulate_recording(**small, movement=IN_PLACE)
    iq, calm, _ = awake.twins(0)
    np.testing.assert_array_equal(calm, varsfusi.simulate_recording(**small)[0])
    np.testing.assert_array_equal(iq, awake[0])
    assert tissue_motion_rad(iq) == pytest.approx(8 * tissue_motion_rad(calm), rel=0.05)
    assert tissue_motion_rad(awake.block_with(0, in_task=True)) == pytest.approx(
        1.5 * tissue_motion_rad(iq), rel=0.05
    )


def test_motion_follows_the_task_and_the_brain_drifts():
    small = MOUSE | {"shape": (16, 16), "block_frames": 100}
    busy, idle = (
        varsfusi.simulate_recording(**small, trials=1, movement={"task_gain": gain}) for gain in (2, 1)
    )
    during = [busy.task.lasts(onset + 0.1) for onset in busy.onsets_s()[:10]]
    assert 0 < sum(during) < 10
    assert [not np.array_equal(busy[index], idle[index]) for index in range(10)] == during
    places = np.array([Movement().drift_mm((0, 0), block) for block in range(4000)])
    assert places.std(0) == pytest.approx([0.02, 0.02], rel=0.2)
    with pytest.raises(varsfusi.InputError, match="strength"):
        varsfusi.simulate_recording(movement={"strenght": 1})


def test_a_moving_block_is_scored_against_its_twin(twins, tmp_path):
    source = Source(varsfusi.simulate_recording(**MOUSE, movement={}), range(1), "a", 30, 30, tmp_path)
    np.testing.assert_array_equal(source.frames(0), twins.iq)
    np.testing.assert_array_equal(source.reference(0, twins.iq), varsfusi.power_doppler(twins.calm, 30))


def test_the_widened_data_spans_its_ranges_and_is_finite():
    recordings = [wide_recording(1, index) for index in range(600)]
    assert max(item.acquisition.frame_rate_hz for item in recordings) > 11_000
    assert min(item.image_shape[1] for item in recordings) == 8
    small = [item for item in recordings if np.prod(item.image_shape) < 1100][:20]
    assert {item.name.split("-")[1] for item in small} == {"animal", "phantom", "lumen"}
    for item in small:
        source = Source(item, range(1), "a", 30, 30)
        assert source.frames(0).shape == item.block_shape
        assert 0 < source.reference(0).max() < np.inf


@pytest.mark.parametrize(
    ("recipe", "name"), [("rt", "rt-2"), ("rt_signal", "rt"), ("vars", "vars-1"), ("vars_anchored", "vars")]
)
def test_the_recipes_are_those_of_the_bundled_weights(recipe, name):
    run, model = (
        run_settings(compose_config("train", [f"recipe={recipe}"])),
        varsfusi.load_reconstructor(name),
    )
    training = model.provenance["training"]
    assert run.motion_compensation is model.motion_compensation is True
    assert (training["data"], training["loss"]) == (run.data.name, run.loss)
    assert training["blocks"] == len(load_splits(run.data, run.sampling).train)
    assert BUNDLED[name].stat().st_size <= 2e6


def test_the_bundled_models_hold_in_a_moving_animal(twins):
    reference = varsfusi.power_doppler(twins.calm, 30)

    def score(name, stride):
        return psnr(
            reference, varsfusi.load_reconstructor(name)(twins.iq[: 32 * stride : stride], 500 / stride)
        )

    assert score("rt", 9) > score("rt-1", 9) + 4
    assert score("rt-denoised", 1) == score("rt-2", 1) > score("rt-1", 1) + 1
    assert score("vars", 1) > score("svd_compensated", 1) + 3


def test_rt_keeps_a_wide_vessels_contrast():
    iq, distance = tube(16, 20, 0.3, seed=9)
    found = contrasts(iq, 4000, distance < 16, distance > 26)
    assert found["rt"] > found["SVD"] - 1 > found["rt-1"]


def test_rt_on_measured_flow(outside):
    carotid = varsfusi.open_recording(outside / "carotid_iq.mat")[0]
    found = contrasts(carotid, 5000, slice(100, 160), slice(200, 330))
    assert found["rt"] > found["SVD"] - 1
    assert found["vars"] > found["SVD"] - 3
    disk = varsfusi.open_recording(outside / "disk_iq.mat")[0]  # all of it flows
    np.testing.assert_array_equal(varsfusi.compensate_motion(disk), disk)


def test_reconstruct_says_which_weights_and_how_they_agree_with_svd(cli, tmp_path):
    iq = varsfusi.simulate_recording(**MOUSE, movement={"strength": 16})[0]  # rt-1 is 7 dB off here
    np.save(tmp_path / "iq.npy", iq)
    for method, name, poor in (("rt", "rt-3", False), ("rt-1", "rt-1", True)):
        flags = ["--method", method, "--frame-rate", 500, "--frames", 32, "--stride", 9]
        printed = cli("reconstruct", tmp_path / "iq.npy", "-o", tmp_path / f"{method}.npy", *flags)
        sidecar = json.loads((tmp_path / f"{method}.npy.json").read_text())
        assert (sidecar["BundledWeights"], sidecar["MotionCompensation"]) == (name, method == "rt")
        assert sidecar["AgreementWithSvd"]["Poor"] is poor is ("agree poorly" in printed)
        assert f"{sidecar['AgreementWithSvd']['DifferenceDb']:.1f} dB apart" in printed
    np.save(tmp_path / "short.npy", iq[:12])
    assert "Not compared" in cli(
        "reconstruct", tmp_path / "short.npy", "-o", tmp_path / "s.npy", "--frame-rate", 500
    )


def test_a_model_that_compensates_does_so_once(cli, tmp_path, twins):
    np.save(tmp_path / "iq.npy", window := twins.iq[:32])
    expected = varsfusi.load_reconstructor("rt")(window, 500)
    cli(
        "reconstruct",
        tmp_path / "iq.npy",
        "-o",
        tmp_path / "a.npy",
        "--frame-rate",
        500,
        "--motion-compensation",
    )
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy")[0], expected)
    stream = varsfusi.DopplerStream(frame_rate_hz=500, motion_compensation=True)
    np.testing.assert_array_equal(stream.push(window)[0], expected)
    volume = np.stack([window, twins.iq[32:64]], axis=2)
    svd = varsfusi.load_reconstructor("svd_compensated", clutter_rank=2)
    np.testing.assert_allclose(
        svd.volume(volume), varsfusi.power_doppler(varsfusi.compensate_motion(volume), 2), 1e-5
    )


def test_prepared_and_computed_references_are_compensated_alike(cli, tmp_path):
    np.save(
        tmp_path / "iq.npy",
        iq := np.stack(list(varsfusi.simulate_recording(shape=(16, 16), block_frames=40, movement={}))),
    )
    expected = varsfusi.power_doppler(varsfusi.compensate_motion(iq[0]), 4)
    for flags, version in (([], 1), (["--motion-compensation"], 2)):
        cli("prepare", tmp_path / "iq.npy", "-o", tmp_path / f"{version}.h5", "--frame-rate", 500, *flags)
        with h5py.File(tmp_path / f"{version}.h5") as file:
            assert file.attrs["format_version"] == version
    for root, overrides in (("2.h5", []), ("1.h5", ["data.motion_compensation=true"])):
        run = run_settings(
            compose_config("train", ["data=custom", f"data.root={tmp_path / root}", *overrides])
        )
        source = load_splits(run.data, run.sampling).train[0]
        np.testing.assert_array_equal(source.frames(0), iq[0])
        np.testing.assert_allclose(source.reference(0), expected, rtol=1e-5)
    cli(
        "train",
        "scale=smoke",
        "report=false",
        "data=custom",
        f"data.root={tmp_path / '2.h5'}",
        f"output_dir={tmp_path / 'run'}",
    )
    assert varsfusi.load_reconstructor(tmp_path / "run").motion_compensation


def test_vars_is_tuned_on_awake_mice_with_no_pretraining(cli, tmp_path):
    cli("finetune", "weights=vars", "data=awake", "scale=smoke", "report=false", f"output_dir={tmp_path}")
    tuned = varsfusi.load_reconstructor(tmp_path)
    assert (tuned.conditioning, tuned.motion_compensation) == ("anchored", True)
    assert pd.read_csv(tmp_path / "summary.csv", index_col="method").loc["static_mean", "response_t"] == 0


@pytest.mark.quick("models")
def test_what_was_stored_with_motion_compensation_opens(tmp_path):
    recording = varsfusi.open_recording(shutil.copy(STORED / "v2/store.h5", tmp_path))
    assert recording.motion_compensation
    expected = varsfusi.power_doppler(varsfusi.compensate_motion(recording[0]), recording.clutter_rank)
    np.testing.assert_allclose(recording.reference(0), expected, rtol=1e-3)
    image = varsfusi.load_reconstructor(STORED / "v3/weights.safetensors")(recording[0], 500)
    np.testing.assert_allclose(image, np.load(STORED / "v3/image.npy"), rtol=3e-3)


@pytest.mark.quick("models")
def test_rt_1_gives_the_image_that_it_always_gave():
    iq = noise(12, 6, 7) + 30 * noise(6, 7, seed=1)
    image = varsfusi.load_reconstructor("rt-1")(iq, 500)
    np.testing.assert_allclose(image, np.load(STORED / "v3/rt-1_image.npy"), rtol=2e-3)
