import numpy as np
import pandas as pd
import pytest
import torch
from helpers import direct_power, noise
from hypothesis import given
from hypothesis import strategies as st

import varsfusi
from varsfusi.analysis.design import with_confounds
from varsfusi.doppler.motion import tissue_motion_rad
from varsfusi.evaluation.metrics import psnr

pytestmark = pytest.mark.quick("doppler")


def moving(size_rad, frames=24, shape=(40, 48)):
    """Speckle under a smooth, planted turn; and that turn (time, z, x), which is 0 at the middle frame."""
    z, x = np.indices(shape)
    course = np.sin(2 * np.pi * (np.arange(frames) - frames // 2) / frames)
    turn = size_rad * course[:, None, None] * (1 + 0.2 * np.sin(z / 15) * np.cos(x / 20))
    return (100 * noise(*shape, seed=1) * np.exp(1j * turn)).astype(np.complex64), turn


@pytest.mark.parametrize("size_rad", [0.1, 1, 6])
def test_a_planted_displacement_is_measured_and_undone(size_rad):
    tissue, turn = moving(size_rad)
    iq = tissue + noise(*tissue.shape)
    error = np.angle(iq * varsfusi.compensate_motion(iq).conj() * np.exp(-1j * turn))
    assert np.sqrt(np.mean(error**2)) < 0.004 + 0.01 * size_rad
    assert tissue_motion_rad(iq) == pytest.approx(turn.std(0).mean(), rel=0.03)


@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 12), st.integers(-25, 25))
def test_every_sample_keeps_its_magnitude_at_any_size_and_gain(frames, depth, width, exponent):
    iq = moving(2, frames, (depth, width))[0]
    gain = np.float32(10.0**exponent)
    turned = varsfusi.compensate_motion(gain * iq) / gain
    np.testing.assert_allclose(np.abs(turned), np.abs(iq), rtol=1e-5)
    np.testing.assert_allclose(turned, varsfusi.compensate_motion(iq), rtol=1e-3)
    assert tissue_motion_rad(gain * iq) == pytest.approx(tissue_motion_rad(iq), rel=1e-3)


@pytest.mark.parametrize("filling", ["noise", "even flow", "zeros"])
def test_a_region_without_tissue_is_left_alone(filling):
    iq, turn = moving(0.3, shape=(96, 32))
    even_flow = 3 * noise(56, 32, seed=2) * np.exp(0.9j * np.arange(24))[:, None, None]
    iq[:, 40:] = {"noise": noise(24, 56, 32), "even flow": even_flow, "zeros": 0}[filling]
    turned = varsfusi.compensate_motion(iq)
    np.testing.assert_array_equal(turned[:, 54:], iq[:, 54:])
    np.testing.assert_allclose(turned[:, :36], (iq * np.exp(-1j * turn))[:, :36], rtol=0.02)


def test_volumes_tensors_and_bad_input():
    planes = [moving(size)[0] for size in (1, 2)]
    volume = varsfusi.compensate_motion(torch.from_numpy(np.stack(planes, axis=2)))
    np.testing.assert_allclose(volume[:, :, 1], varsfusi.compensate_motion(planes[1]), rtol=1e-4)
    for bad, cause in (
        (planes[0].real, "complex"),
        (planes[0] * np.nan, "NaN"),
        (planes[0][0], "time, z, x"),
    ):
        with pytest.raises(varsfusi.InputError, match=cause):
            varsfusi.compensate_motion(bad)


def test_it_restores_a_moving_animals_image_and_costs_a_calm_one_little():
    animal = {"shape": (64, 64), "seed": 3, "burst_probability": 0.0}
    calm = varsfusi.simulate_recording(**animal)[0]
    awake = varsfusi.simulate_recording(**animal, cardiac_motion_um=6.4, breath_motion_um=20.0)[0]
    reference, rt = varsfusi.power_doppler(calm, 30), varsfusi.load_reconstructor("rt-1")

    def gain_db(window):
        plain, turned = (rt(iq, 500 / 9) for iq in (window, varsfusi.compensate_motion(window)))
        return psnr(reference, turned) - psnr(reference, plain)

    assert gain_db(awake[:288:9]) > 3
    assert gain_db(calm[:288:9]) > -1


def test_the_flag_and_the_stream_compensate_and_svd_without_it_stays_exact(cli, tmp_path):
    iq = moving(2)[0] + noise(24, 40, 48)
    np.save(tmp_path / "iq.npy", iq)
    arguments = ["reconstruct", tmp_path / "iq.npy", "--method", "svd", "--clutter-rank", 2, "--frames", 12]
    for flags, prepare in (([], np.copy), (["--motion-compensation"], varsfusi.compensate_motion)):
        cli(*arguments, *flags, "-o", tmp_path / "out.h5", "--overwrite")
        series, expected = (
            varsfusi.open_series(tmp_path / "out.h5"),
            [prepare(own) for own in np.split(iq, 2)],
        )
        np.testing.assert_allclose(series, [direct_power(own, 2) for own in expected], rtol=1e-3)
        assert series.metadata["MotionCompensation"] == bool(flags)
    svd = varsfusi.load_reconstructor("svd", clutter_rank=2)
    stream = varsfusi.DopplerStream(svd, frames=12, motion_compensation=True)
    np.testing.assert_allclose(stream.push(iq), series, rtol=1e-4)


def test_each_images_motion_is_a_confound_and_a_users_table_is_kept(cli, tmp_path):
    sizes = [0.1, 2.0, 0.5]
    np.save(tmp_path / "iq.npy", [moving(size)[0] for size in sizes])
    run = tmp_path / "sub-1_task-a_pwd.nii.gz"
    arguments = ["reconstruct", tmp_path / "iq.npy", "-o", run, "--frame-rate", 500, "--overwrite"]
    cli(*arguments, "--frames", 12)
    assert "left as it is" not in cli(*arguments)
    found = with_confounds(varsfusi.open_series(run), ["tissue_motion_rad"]).confounds.to_numpy()[:, 0]
    expected = np.array([moving(size)[1].std(0).mean() for size in sizes])
    np.testing.assert_allclose(found, expected - expected.mean(), atol=0.04)

    (table := tmp_path / "sub-1_task-a_desc-confounds_timeseries.tsv").write_text("speed\n1\n2\n3\n")
    assert "left as it is" in cli(*arguments)
    assert table.read_text() == "speed\n1\n2\n3\n"
    assert len(pd.read_table(tmp_path / "sub-1_task-a_desc-tissuemotion_timeseries.tsv")) == 3


def test_the_motion_is_in_micrometres_where_the_frequency_is_known(cli, tmp_path):
    cli("simulate", "-o", tmp_path / "iq.h5", "--shape", 16, "--blocks", 1)
    cli("reconstruct", tmp_path / "iq.h5", "-o", tmp_path / "a.nii")
    table = pd.read_table(tmp_path / "a_desc-confounds_timeseries.tsv")
    wavelength_um = 1540 / 15.65
    np.testing.assert_allclose(
        table["tissue_motion_um"], table["tissue_motion_rad"] * wavelength_um / 12.566, 1e-3
    )
