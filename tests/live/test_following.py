"""What the Live page shows, against fits of the finished series."""

import numpy as np
import pandas as pd
import pytest
from helpers import cluttered_blocks, noise
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from test_watch import raw_bytes, watching

import varsfusi
from varsfusi.errors import InputError
from varsfusi.io.raw import ChosenRows
from varsfusi.live.activation import RunningActivation
from varsfusi.live.following import Follower

pytestmark = pytest.mark.quick("live")

EVENTS = pd.DataFrame({"onset": [2.0, 9.0, 14.0], "duration": [2.0, 3.0, 1.0], "trial_type": ["a", "b", "a"]})


def least_squares_t(images, times_s, events, condition):
    """`times_s` has a row for each sample. A gamma of shape 3 that peaks at 1.5 s has the scale 0.75 s."""
    kernel, columns = stats.gamma(3, scale=0.75), {}
    for onset, duration, name in events.itertuples(index=False):
        response = kernel.cdf(times_s - onset) - kernel.cdf(times_s - onset - duration)
        columns[name] = columns.get(name, 0) + response.mean(1)
    others = [column for column in columns.values() if column is not columns[condition] and column.any()]
    design = np.column_stack([columns[condition], *others, np.ones(len(images)), times_s.mean(1)])
    effects, squares, *_ = np.linalg.lstsq(design, images.reshape(len(images), -1))
    variance = squares / (len(images) - design.shape[1]) * np.linalg.inv(design.T @ design)[0, 0]
    return (effects[0] / np.sqrt(variance)).reshape(images.shape[1:])


@given(st.integers(0, 1000), st.integers(14, 40), st.sampled_from([1e-12, 1.0, 1e12]))
def test_the_running_map_is_the_least_squares_fit_in_any_order(seed, count, scale):
    rng = np.random.default_rng(seed)
    images = scale * (1 + 1e-4 * rng.normal(size=(count, 3, 4)))
    times_s = 0.5 * np.arange(count)[:, None] + [0.05, 0.15]
    running = RunningActivation(EVENTS)
    for number in rng.permutation(count):
        running.add(images[number], times_s[number])
    np.testing.assert_allclose(
        running.t_values("a"), least_squares_t(images, times_s, EVENTS, "a"), atol=1e-5
    )
    assert (running.t_values("b") is None) == (count < 21)


def test_conditions_that_always_come_together_get_no_map():
    running = RunningActivation(
        pd.DataFrame({"onset": 3.0, "duration": 2.0, "trial_type": ["light", "tone"]})
    )
    for number in range(20):
        running.add(np.abs(noise(2, 2, seed=number)), np.array([0.5 * number]))
    assert running.t_values("light") is None


def test_a_follower_places_late_blocks_and_passes_over_lost_ones(tmp_path):
    iq, output = cluttered_blocks(0, blocks=22, frames=16), tmp_path / "images.nii"
    follower = Follower(output, EVENTS)
    with watching(tmp_path, output, skip_bad_blocks=True) as wait_for:
        for count, number in enumerate([1, 0, 4, 5, 2, *range(6, 15), *range(16, 22)], 1):
            np.save(tmp_path / f"b{number}.npy", iq[number])
            wait_for(count)
            assert follower.update()
        follower.choose_region((1, 6))
        live_t, live_course, newest = (
            follower.activation.t_values("a"),
            follower.region_course(),
            follower.newest_image,
        )
    series = varsfusi.open_series(output)
    images = series.read().reshape(-1, 2, 12, 12).mean(1, dtype=float)
    np.testing.assert_allclose(
        live_t, least_squares_t(images, series.centres_s().reshape(-1, 2), EVENTS, "a"), atol=1e-5
    )
    np.testing.assert_array_equal(newest, series[-1])
    power = images[:, :4, 4:9].mean((1, 2))
    np.testing.assert_allclose(live_course, 100 * (power / np.median(power) - 1), atol=1e-4)
    live_motion = [sample.motion for sample in follower.samples]
    follower.finish()
    np.testing.assert_allclose(follower.region_course(), live_course, atol=1e-3)
    np.testing.assert_allclose(follower.activation.t_values("a"), live_t, atol=1e-3)
    np.testing.assert_allclose([sample.motion for sample in follower.samples], live_motion, rtol=1e-4)


@given(st.lists(st.integers(0, 5), max_size=8), st.slices(8))
def test_chosen_rows_index_as_numpy_does(rows, part):
    values = np.arange(12).reshape(6, 2)
    np.testing.assert_array_equal(ChosenRows(values, np.array(rows, int))[(part,)], values[rows][part])


@pytest.mark.parametrize("shape", [(12, 10), (40, 16), (9, 128)])
def test_appended_raw_blocks_open_with_their_depth(tmp_path, shape):
    iq = np.stack(list(varsfusi.simulate_recording(shape=shape, block_frames=10, blocks=3, seed=1)))
    (path := tmp_path / "run.bin").write_bytes(b"".join(map(raw_bytes, iq)))
    np.testing.assert_array_equal(list(varsfusi.open_recording(path, block_frames=10, width=shape[1])), iq)
    with pytest.raises(InputError, match="its last block has"):
        varsfusi.open_recording(path, block_frames=12, width=shape[1])
