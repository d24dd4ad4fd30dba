import numpy as np
import pytest

import varsfusi
from varsfusi.doppler.rank import singular_values_db
from varsfusi.simulation.blood import vessel_echoes
from varsfusi.simulation.presets import Scene
from varsfusi.simulation.vessels import Vessels

pytestmark = pytest.mark.quick("simulation")


@pytest.mark.parametrize("degrees", [0, 60, 90, 180])
def test_a_vessel_has_the_doppler_shift_of_its_speed_and_angle(degrees):
    scene, speed = Scene(shape=(40, 40), block_frames=64), 3.0
    direction = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    points = 2 + np.linspace(-1.2, 1.2, 9)[:, None] * direction
    vessels = Vessels(points[:-1], points[1:], np.full(8, 0.4), np.full(8, speed))
    lag = 0
    for seed in range(4):
        iq = vessel_echoes(vessels, scene, np.arange(64) / 500, np.random.default_rng(seed)).numpy()
        lag += np.vdot(iq[..., :-1], iq[..., 1:])
    expected_hz = -2 * speed * direction[0] / scene.wavelength_mm  # flow away from the probe is negative
    assert np.angle(lag) * 500 / (2 * np.pi) == pytest.approx(expected_hz, abs=4)


def test_blocks_depend_on_seed_animal_and_index_alone():
    def make(**changes):
        return varsfusi.simulate_recording(shape=(16, 16), block_frames=16, blocks=10_000, **changes)

    np.testing.assert_array_equal(make()[9000], make()[9000])
    for other in (make()[1], make(animal=1)[0], make(seed=1)[0]):
        assert not np.allclose(other, make()[0])


def test_a_block_looks_like_a_brain(block):
    power = varsfusi.power_doppler(block, 30)
    assert 20 < 10 * np.log10(np.mean(np.abs(block) ** 2) / power.mean()) < 60
    assert power.max() > 10 * np.median(power)
    levels = singular_values_db(block)
    assert levels[30] < -40
    assert levels[30] - levels[200] < 20
    velocity = varsfusi.axial_velocity(block, frame_rate_hz=500, center_frequency_hz=15.65e6)
    assert 0.15 < np.mean(velocity[power > np.quantile(power, 0.8)] > 0) < 0.85


def test_a_planted_response_reaches_the_reference():
    recording = varsfusi.simulate_recording(shape=(40, 40), response=0.2, blocks=20, seed=3)
    region = recording.task.maps[0] > 0
    # In a field this small, components past the tissue's are the brightest vessels, response and all.
    rest, active = (varsfusi.power_doppler(recording.block_with(0, 0.2 * region * on), 12) for on in (0, 1))
    assert active[region].sum() / rest[region].sum() == pytest.approx(1.2, abs=0.04)
    onset = recording.task.events["onset"][0]
    assert recording.task.change(onset - 1).max() == 0
    assert recording.task.change(onset + 7).max() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("name", ["a.h5", "a.mat", "a.npz"])
def test_simulate_writes_what_the_library_makes(cli, tmp_path, name):
    cli(
        "simulate",
        "-o",
        tmp_path / name,
        "--shape",
        "12,9",
        "--block-frames",
        8,
        "--blocks",
        12,
        "--preset",
        "human",
    )
    found = varsfusi.open_recording(tmp_path / name)
    made = varsfusi.simulate_recording("human", shape=(12, 9), block_frames=8, blocks=12, response=0.1)
    np.testing.assert_array_equal(list(found), list(made))
    assert found.acquisition == made.acquisition
    assert (
        varsfusi.read_events(tmp_path / "a_events.tsv")["onset"].tolist()
        == made.task.events["onset"].tolist()
    )
