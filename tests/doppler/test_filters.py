"""A lab's clutter filter, against SciPy and ConfUSIus, and on each of its routes."""

import json
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import torch
from fake_gpu import FakeGpu
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

import varsfusi
from varsfusi import ClutterFilter, InputError
from varsfusi.data.opening import open_sources
from varsfusi.data.settings import Data, Sampling
from varsfusi.evaluation.methods import Method

MASK = np.add.outer(np.arange(20), 2 * np.arange(16)) > 14
STORED = Path(__file__).parents[1] / "stored/v4"
STORED_FILTER = ClutterFilter("10%", 2, 20, 2, MASK[10:16, :6], 20, 16)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def frames(count, shape=(20, 16), seed=0, clutter_db=70):
    """Noise, under tissue of four slow components."""
    courses = np.exp(2j * np.pi * np.outer(np.arange(count), [0, 0.004, -0.011, 0.05])) * [1, 0.3, 0.1, 0.01]
    tissue = np.tensordot(courses, noise((4, *shape), seed + 100), 1)
    return (10 ** (clutter_db / 20) * tissue + noise((count, *shape), seed)).astype(np.complex64)


def direct_blood(iq, rank, noise_rank=0, cutoff_hz=None, order=4, mask=None, rate_hz=500):
    rows = iq.reshape(len(iq), -1).astype(complex)
    if cutoff_hz:
        rows = sosfiltfilt(butter(order, cutoff_hz, "highpass", fs=rate_hz, output="sos"), rows, axis=0)
    courses = np.linalg.svd(rows if mask is None else rows[:, mask.ravel()], full_matrices=False)[0]
    kept = courses[:, rank : len(iq) - noise_rank]
    return (kept @ (kept.conj().T @ rows)).reshape(iq.shape)


def power(blood):
    return np.mean(np.abs(blood) ** 2, axis=0)


def close(ours, expected):
    np.testing.assert_allclose(ours, expected, rtol=2e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([32, 160]),
    st.integers(0, 9),
    st.sampled_from([0, 3, 12]),
    st.sampled_from([None, 15, 60]),
    st.sampled_from([1, 4, 7]),
    st.booleans(),
)
def test_it_equals_scipy_and_a_direct_svd(count, rank, noise_rank, cutoff_hz, order, masked):
    iq, mask = frames(count), MASK if masked else None
    own = ClutterFilter(rank, noise_rank, cutoff_hz, order, mask)
    expected = direct_blood(iq, rank, noise_rank, cutoff_hz, order, mask)
    close(own.power(iq, 500), power(expected))
    np.testing.assert_allclose(own.blood(iq, 500), expected, atol=1e-3, rtol=1e-5)
    assert ClutterFilter.from_dict(json.loads(json.dumps(own.to_dict()))) == own


@pytest.mark.parametrize("clutter_db", [40, 80, 100])
def test_the_fast_high_pass_holds_under_strong_clutter_at_any_frequency(clutter_db):
    iq = frames(200, clutter_db=clutter_db)
    iq[100, :2] += 1000  # a jolt has every frequency
    close(ClutterFilter(6, high_pass_hz=15).power(iq, 500), power(direct_blood(iq, 6, cutoff_hz=15)))


@pytest.mark.skipif(not os.environ.get("VARSFUSI_PEER"), reason="VARSFUSI_PEER is not set")
def test_it_equals_confusius(tmp_path):
    iq = frames(200)
    np.savez(tmp_path / "given.npz", iq=iq[:, None].astype(complex), mask=MASK[None])
    script = """
import numpy
from confusius.iq.clutter_filters import clutter_filter_butterworth, clutter_filter_svd_from_indices
given = numpy.load("given.npz")
passed = clutter_filter_butterworth(given["iq"], fs=500, low_cutoff=25)
numpy.save("blood", [clutter_filter_svd_from_indices(passed, mask, 45, 180) for mask in (None, given["mask"])])
"""
    subprocess.run([os.environ["VARSFUSI_PEER"], "-c", script], cwd=tmp_path, check=True)
    for mask, theirs in zip((None, MASK), np.load(tmp_path / "blood.npy")[:, :, 0], strict=True):
        close(replace(ClutterFilter.preset("iconeus"), mask=mask).power(iq, 500), power(theirs))


def test_the_noise_floor_leaves_the_blood_at_each_depth():
    gain = np.linspace(1, 4, 6)[:, None]
    iq = frames(100, (6, 400)) + (gain**2 - 1) ** 0.5 * noise((100, 6, 400), 1)
    iq[:, :, :10] += 3 * np.exp(2j * np.pi * np.outer(np.arange(100), np.linspace(0.1, 0.3, 10)))[:, None]
    iq[:, :, 150:] *= np.arange(6)[:, None] > 0  # a sector's corner
    own = ClutterFilter(4, high_pass_hz=15)
    floor = own.power(iq, 500) - (clean := replace(own, noise_floor=True)).power(iq, 500)
    np.testing.assert_allclose(floor[:, 0], own.power(iq, 500)[:, 10:150].mean(1), rtol=0.15)
    np.testing.assert_allclose(clean.frame_power(iq, 500).mean(0).clip(0), clean.power(iq, 500), atol=0.01)


def test_a_volume_on_a_gpu_gives_the_same():
    iq, mask = frames(40, (8, 3, 6)), np.random.default_rng(0).random((8, 3, 6)) > 0.3
    own = ClutterFilter(4, 2, 20, mask=mask)
    close(own.power(iq, 500), power(direct_blood(iq, 4, 2, 20, mask=mask)))
    own = replace(own, noise_floor=True, filter_frames=30, integrated_frames=10)
    for call in (own.power, own.frame_power):
        with FakeGpu(tf32=True):
            result = call(torch.from_numpy(iq).to("cuda"), 500)
            assert result.is_cuda
            values = result.cpu().numpy()
        np.testing.assert_allclose(values, call(iq, 500), atol=1e-4)


def reconstructed(iq, **options):
    return varsfusi.reconstruct(iq[None], frame_rate_hz=500, **{"method": "svd"} | options)


def test_a_plain_rank_and_a_share_give_the_plain_image():
    iq = frames(197)
    for options in ({"clutter_rank": 79}, {"clutter_rank": "40%"}, {"filter": "echoframe"}):
        np.testing.assert_array_equal(reconstructed(iq, **options)[0], varsfusi.power_doppler(iq, 79))


@pytest.mark.parametrize("read_bytes", [1, 1 << 27])
def test_windows_overlap_and_images_have_the_time_of_their_integrated_frames(read_bytes, monkeypatch):
    monkeypatch.setattr("varsfusi.reconstruction.plan._READ_BYTES", read_bytes)
    series = reconstructed(iq := frames(640), filter="nunez-elizalde")
    blood = [direct_blood(iq[start : start + 200], 15, cutoff_hz=15) for start in (0, 150, 300)]
    close(series[:], [power(own[25:175]) for own in blood])
    close(series.onsets_s, [0.05, 0.35, 0.65])
    assert series.metadata["ClutterFilterWindowDuration"] == 400
    assert ClutterFilter.from_dict(series.metadata["ClutterFilterSettings"]) == ClutterFilter.preset(
        "nunez-elizalde"
    )


def test_a_stride_divides_the_rate_of_the_high_pass():
    series = reconstructed(iq := frames(120), stride=3, high_pass_hz=20, clutter_rank=3)
    close(series[0], power(direct_blood(iq[::3], 3, cutoff_hz=20, rate_hz=500 / 3)))
    assert reconstructed(iq, high_pass_hz=5, clutter_rank="auto").metadata["ClutterRank"] in (3, 4, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"high_pass_hz": 100, "stride": 3}, "below 83.3"),
        ({"high_pass_hz": 15, "frames": 15}, "more than 15 frames"),
        ({"high_pass_hz": float("nan")}, "in hertz"),
        ({"high_pass_order": 2}, "no high-pass"),
        ({"clutter_rank": "100%"}, "below 100%"),
        ({"clutter_rank": 30, "noise_rank": 30}, "leaves nothing"),
        ({"filter": "iconeus"}, "need a block of 200"),
        ({"filter": "mine"}, "Choose from"),
        ({"filter_frames": 20, "frames": 30}, "do not fit"),
        ({"filter_mask": MASK.T}, "shape"),
        ({"method": "svd_tuned", "noise_rank": 2}, "takes no clutter filter"),
    ],
)
def test_what_cannot_act_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        reconstructed(frames(60), **options)


def test_the_commands_and_training_share_one_filter(cli, tmp_path):
    np.save(tmp_path / "iq.npy", iq := np.stack([frames(60, seed=seed) for seed in range(2)]))
    nibabel.save(nibabel.Nifti1Image(MASK.T[..., None].astype(np.uint8), np.eye(4)), tmp_path / "mask.nii")
    flags = [tmp_path / "iq.npy", "--axes", "btzx", "--frame-rate", 500, "--clutter-rank", "10%"]
    cli("prepare", *flags, "-o", tmp_path / "plain.h5")
    flags += ["--high-pass", 20, "--noise-rank", 5, "--filter-mask", tmp_path / "mask.nii"]
    cli("prepare", *flags, "-o", tmp_path / "lab.h5")
    cli(
        "reconstruct",
        *flags,
        "-o",
        tmp_path / "a.h5",
        "--method",
        "svd",
        "--velocity",
        "--center-frequency",
        15e6,
    )
    blood = direct_blood(iq[0], 6, 5, 20, mask=MASK)
    close(varsfusi.open_series(tmp_path / "a.h5")[0], power(blood))
    speed = np.angle(np.mean(blood[1:] * blood[:-1].conj(), 0)) * 1540e3 * 500 / (4 * np.pi * 15e6)
    np.testing.assert_allclose(varsfusi.open_series(tmp_path / "a_vel.h5")[0], speed, atol=1e-3)
    for name, version in (("plain", 1), ("lab", 3)):
        with h5py.File(tmp_path / f"{name}.h5") as file:
            assert file.attrs["format_version"] == version

    def source(**keys):
        (only,) = open_sources(Data(root=str(tmp_path / "lab.h5"), **keys), Sampling()).sources
        return replace(only, cache=tmp_path / "cache")

    assert source().filter == ClutterFilter("10%", 5, 20, mask=MASK)
    close(source().reference(0), power(blood))
    close(
        source(frame_rate_hz=400).reference(0), power(direct_blood(iq[0], 6, 5, 20, mask=MASK, rate_hz=400))
    )
    close(source(high_pass_hz=0).reference(0), power(direct_blood(iq[0], 6, 5, mask=MASK)))
    close(source(filter="effusive").reference(0), power(direct_blood(iq[0], 24)))
    close(source(target="oracle").target(0, slice(20)), power(blood[:20]))
    close(Method.load("oracle", "cpu").image(source(), iq[0], slice(20)), power(blood[:20]))
    np.save(tmp_path / "other.npy", ~MASK * 1.0)
    assert source(filter_mask=str(tmp_path / "other.npy")).identity() != source().identity()


@pytest.mark.filterwarnings("ignore:The images agree poorly")
def test_a_network_is_compared_with_the_named_filter_or_its_own(tmp_path):
    iq, model, own = frames(64), varsfusi.load_reconstructor("rt"), ClutterFilter("40%", high_pass_hz=15)
    usual = reconstructed(iq, method=model)
    named = reconstructed(
        iq, method=model, filter=own, output=tmp_path / "a.h5", velocity=True, center_frequency_hz=15e6
    )
    np.testing.assert_array_equal(named[:], usual[:])
    assert varsfusi.open_series(tmp_path / "a_vel.h5").metadata["ClutterRank"] == 13
    model.provenance["training"]["clutter_filters"] = [own.to_dict()]
    compared = reconstructed(iq, method=model).metadata["AgreementWithSvd"]
    assert compared == named.metadata["AgreementWithSvd"] != usual.metadata["AgreementWithSvd"]
    assert compared["ClutterFilterSettings"] == own.to_dict()


def test_a_stored_filter_opens():
    recording = varsfusi.open_recording(STORED / "store.h5")
    assert recording.filter == STORED_FILTER
    blood = direct_blood(recording[0][:20], 2, 2, 20, 2, MASK[10:16, :6])
    close(recording.reference(0), power(blood[2:18]))


def test_an_automatic_rank_does_not_rise_after_a_high_pass(block):
    def rank(**flags):
        series = varsfusi.reconstruct(block, method="svd", clutter_rank="auto", frame_rate_hz=500, **flags)
        return series.metadata["ClutterRank"]

    assert rank(high_pass_hz=30) <= rank()


def test_a_store_goes_on_with_its_own_filter(cli, tmp_path, block):
    np.save(tmp_path / "iq.npy", block)
    cli("prepare", tmp_path / "iq.npy", "-o", tmp_path / "a.h5", "--frame-rate", 500, "--filter", "iconeus")
    cli("prepare", tmp_path / "a.h5", "-o", tmp_path / "b.h5")
    expected = varsfusi.reconstruct(block, method="svd", filter="iconeus", frame_rate_hz=500)[0]
    np.testing.assert_allclose(varsfusi.reconstruct(tmp_path / "b.h5", method="svd")[0], expected, rtol=1e-5)
