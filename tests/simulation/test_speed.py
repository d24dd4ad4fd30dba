import numpy as np
import pytest

import varsfusi
from varsfusi.errors import InputError

STILL = {"shape": (32, 32), "block_frames": 64, "tissue_db": -100, "noise_db": -100}


@pytest.mark.parametrize("preset", ["mouse", "human"])
def test_a_raised_speed_gives_the_block_of_an_animal_with_faster_blood(preset):
    def make(factor):
        speeds = {"blood_speed_mm_s": 6 * factor, "capillary_speed_mm_s": 1.5 * factor}
        return varsfusi.simulate_recording(preset, **STILL, **speeds)

    expected = make(1.15)[2]
    found = make(1).twins_with(2, speed=0.15).iq
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


def test_a_map_of_speed_acts_in_its_place_and_keeps_the_volume():
    recording = varsfusi.simulate_recording(**STILL, blood_speed_mm_s=1.5, capillary_speed_mm_s=0.4)
    speed = np.zeros((32, 32))
    speed[:, :14] = 0.5
    rest, fast = (np.stack([recording.block_with(i, speed=s) for i in range(4)], 1) for s in (0, speed))
    np.testing.assert_allclose(fast[..., 27:], rest[..., 27:], atol=1e-4 * np.abs(rest).max())
    rest, fast = rest[..., :11], fast[..., :11]
    assert np.linalg.norm(fast) / np.linalg.norm(rest) == pytest.approx(1, abs=0.04)
    pace = np.linalg.norm(np.diff(fast, axis=0)) / np.linalg.norm(np.diff(rest, axis=0))
    assert pace == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize("speed", [-1, np.nan, np.zeros(32)])
def test_an_impossible_speed_is_refused(speed):
    with pytest.raises(InputError, match="speed"):
        varsfusi.simulate_recording(**STILL).block_with(0, speed=speed)
