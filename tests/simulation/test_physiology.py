from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

import varsfusi
from varsfusi.simulation.physiology import Physiology, slow_course
from varsfusi.simulation.presets import Scene
from varsfusi.simulation.series import Brain, SimulatedRun
from varsfusi.simulation.tasks import response_maps

SMALL = {"shape": (20, 16), "block_frames": 20}
BLOOD_ALONE = {"tissue_db": -100, "noise_db": -100}


def test_a_calm_preset_keeps_the_digest_that_stored_runs_know():
    assert varsfusi.simulate_recording(**SMALL).details == {"scene": "82802e33c5d7"}
    assert varsfusi.simulate_recording(**SMALL, physiology=True).details != {"scene": "82802e33c5d7"}


def test_a_slow_course_has_an_exponential_memory():
    courses = np.array([[slow_course((n,), 13, t) for t in np.arange(0, 1300, 6.5)] for n in range(40)])
    assert courses.var() == pytest.approx(1, abs=0.08)
    for lag in (1, 2, 4):
        assert np.mean(courses[:, lag:] * courses[:, :-lag]) == pytest.approx(np.exp(-lag / 2), abs=0.07)


def test_volume_keeps_its_mean_and_has_a_rhythm_of_ten_seconds():
    physiology = Physiology.draw(Scene(shape=(24, 24)), (0, 0))
    volume = np.stack([physiology.volume((0, 0), time_s) for time_s in range(0, 1500, 2)])
    assert volume.mean() == pytest.approx(1, abs=0.05)
    frequency_hz, power = signal.welch(volume - volume.mean((1, 2), keepdims=True), 0.5, nperseg=50, axis=0)
    assert frequency_hz[5 + power.mean((1, 2))[5:].argmax()] == pytest.approx(0.1, abs=0.011)


def test_blood_pulses_with_the_heart():
    recording = varsfusi.simulate_recording("awake_mouse", shape=(32, 32), block_frames=250, **BLOOD_ALONE)
    without = varsfusi.simulate_recording(
        "awake_mouse", shape=(32, 32), block_frames=250, physiology=False, **BLOOD_ALONE
    )
    ratio = np.median(np.abs(recording[0] / without[0])[:, recording.animal.brain] ** 2, axis=1)
    spectrum = np.abs(np.fft.rfft(ratio / ratio.mean() - 1))
    assert 2 * spectrum.argmax() == pytest.approx(recording.animal.scene.heart_rate_hz, abs=1.5)
    assert 0.02 < 2 * spectrum.max() / 250 < 0.06


@pytest.mark.parametrize("preset", ["awake_mouse", "awake_monkey", "awake_human"])
def test_two_awake_blocks_differ_by_the_response_alone(preset):
    recording = varsfusi.simulate_recording(preset, **SMALL, response=0.2, trials=2, tissue_db=10)
    during = int((recording.events["onset"][0] + 6) / recording.animal.scene.block_period_s)
    for index in (during, 100_000):
        empty, rest, raised = (recording.twins_with(index, change) for change in (-1.0, 0.0, 0.44))
        volume = 1 + recording.task.change(recording.animal.scene.middle_s(index))
        grown = np.linalg.norm(raised.calm - empty.calm) / np.linalg.norm(rest.calm - empty.calm)
        assert np.sqrt(1 + 0.44 / volume.max()) - 1e-3 < grown < 1.2 + 1e-3
        np.testing.assert_allclose(recording.twins_with(index, -1.0, speed=0.3).iq, empty.iq)
        assert not np.allclose(rest.iq, rest.calm)


def test_an_awake_response_peaks_when_its_truth_says_and_raises_speed():
    peaks_s, time_s = [], np.arange(0, 12, 0.01)
    for animal in range(8):
        recording = varsfusi.simulate_recording("awake_mouse", **SMALL, response=0.1, trials=1, animal=animal)
        brief = replace(recording.task, events=recording.events.assign(onset=0.0, duration=0.01))
        peaks_s.append(time_s[brief.courses(time_s)[0].argmax()])
        assert peaks_s[-1] == pytest.approx(brief.peak_s, abs=0.02)
    assert 1.5 <= min(peaks_s) < 3 < max(peaks_s) <= 5
    index = int((recording.events["onset"][0] + 6) / 2.2)
    change = recording.task.change(recording.animal.scene.middle_s(index))
    resting = varsfusi.simulate_recording("awake_mouse", **SMALL, animal=animal)
    expected = resting.block_with(index, change, in_task=True, speed=1.5 * change)
    np.testing.assert_array_equal(recording[index], expected)


def test_a_skull_shades_by_its_loss_and_spreads_a_point():
    bare, covered = (
        varsfusi.simulate_recording(preset, shape=(16, 128)).animal for preset in ("mouse", "awake_mouse")
    )
    loss_db = 20 * np.log10((bare.sensitivity / covered.sensitivity).numpy()[-1, :, 0])
    assert np.median(loss_db) == pytest.approx(2, abs=0.8)
    assert np.ptp(loss_db) > 1
    assert 0.3 < np.mean(np.diag(covered.psf.aberration) ** 2) < 0.95


def test_columns_differ_only_in_fine_detail():
    even, odd = response_maps("columns", np.ones((64, 64), bool), 0.1, np.random.default_rng(0))
    np.testing.assert_array_equal(even > 0, odd > 0)
    row = (even > odd)[(even > 0).sum(1).argmax()]
    assert set(np.bincount(ndimage.label(row)[0])[2:-1]) == {3}
    assert np.abs(ndimage.gaussian_filter(even - odd, 4)).max() < 0.1 * np.abs(even - odd).max()


def test_an_awake_series_is_as_noisy_as_a_real_mouse():
    brain = Brain.draw((32, 32), "blocks", 0, seed=5, preset="awake_mouse")
    run = replace(SimulatedRun.draw(brain, "blocks", 1, 5), period_s=4.0, count=300)
    images = np.stack(list(run.images()))
    voxels = (images / images.mean(0) - 1)[:, brain.blood_share > 0.5]
    assert np.median(voxels.std(0)) == pytest.approx(0.18, abs=0.03)
    assert voxels.mean(1).var() / voxels.var() == pytest.approx(0.22, abs=0.1)


@pytest.mark.parametrize(
    "arguments",
    [
        ["a.h5", "--shape", "12", "--block-frames", "8"],
        ["a.nii.gz", "--shape", "12,3,12", "--shift", "0.1,0,2", "--task", "columns"],
        ["study", "--shape", "12", "--subjects", "1", "--runs", "1"],
        ["slices", "--kind", "slices", "--shape", "24", "--slices", "1"],
    ],
)
def test_simulate_writes_each_kind_of_an_awake_mouse_with_its_peak(cli, tmp_path, arguments):
    cli("simulate", "-o", tmp_path / arguments[0], *arguments[1:], "--preset", "awake_mouse", "--trials", 2)
    (truth,) = tmp_path.rglob("*_truth.npz")
    assert 1.5 < np.load(truth)["peak_s"] <= 5
