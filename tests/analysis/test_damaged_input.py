"""Noise with outliers, patches of zeros or an earlier low-pass filter gives no finding in silence."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import varsfusi
from varsfusi.decoding.decoding_settings import DecodingSettings
from varsfusi.decoding.session import prepare_session
from varsfusi.errors import InputError
from varsfusi.signals.artefacts import spoiled_images
from varsfusi.signals.haemodynamics import gamma_response
from varsfusi.signals.low_pass import cutoff_hz
from varsfusi.signals.missing import mark_zero_patches

pytestmark = pytest.mark.filterwarnings("ignore:There is no atlas")

ALL = np.ones(300, bool)
EVENTS = pd.DataFrame({"onset": np.arange(15, 280, 30.0), "duration": 5.0, "trial_type": "a"})
LABELS = np.random.default_rng(1).permutation(["a", "b"] * 14)
TRIALS = pd.DataFrame({"onset": 8 + 10.0 * np.arange(28), "duration": 4.0, "trial_type": LABELS})
IN_A = TRIALS["onset"][LABELS == "a"].to_numpy(int) + 3


def noise(seed=0):
    return 100 + 2 * np.random.default_rng(seed).standard_normal((300, 16, 16))


def as_series(images, period_s=1, **more):
    return varsfusi.DopplerSeries.from_array(images, image_period_s=period_s, pixel_size_mm=0.1, **more)


def percent(images):
    return 100 * (images / images.mean(0) - 1)


def low_passed(images, hz, period_s=1):
    return signal.sosfiltfilt(signal.butter(4, hz, fs=1 / period_s, output="sos"), images, axis=0)


def connections(series):
    return np.sum(varsfusi.connectivity(series).matrices[0].p < 0.05)


@pytest.mark.parametrize("factor", [0, 0.82, 2])
@pytest.mark.parametrize("is_power", [True, False])
def test_a_brain_wide_outlier_is_found_in_power_and_in_percent(factor, is_power):
    images = noise()
    images[48] *= factor
    found = spoiled_images(images if is_power else percent(images), ALL, 1, is_power)
    assert np.flatnonzero(found).tolist() == [48]


def test_a_lost_image_in_percent_connects_nothing():
    images = noise()
    images[48] = 0
    with pytest.warns(UserWarning, match="1 of 300 images"):
        assert connections(as_series(percent(images))) == 0


@pytest.mark.parametrize("period_s", [0.2, 1, 2.5])
def test_a_brain_wide_response_in_percent_is_no_outlier(period_s):
    course = sum(gamma_response(period_s * np.arange(300) - onset, 5) for onset in np.arange(5, 750, 30))
    images = noise() + 20 * (course / course.max())[:, None, None]
    assert not spoiled_images(percent(images), ALL, period_s, False).any()


@pytest.mark.parametrize(("hz", "period_s"), [(0.1, 0.25), (0.03, 1)])
def test_a_filters_ends_connect_nothing(hz, period_s):
    runs = (as_series(low_passed(noise(seed), hz, period_s), period_s) for seed in range(12))
    assert sum(connections(run) > 0 for run in runs) <= 2


def test_a_filter_is_told_from_slow_noise():
    values = noise().reshape(300, -1) - 100
    assert cutoff_hz(low_passed(values, 0.1), 1) == pytest.approx(0.1, rel=0.15)
    assert cutoff_hz(values, 1) is None
    assert cutoff_hz(values.cumsum(0), 1) is None


def test_a_low_pass_near_the_task_gets_a_warning(recwarn):
    varsfusi.fit_glm(as_series(low_passed(noise(), 0.2)), EVENTS)
    assert not [item for item in recwarn if "low-passed" in str(item.message)]
    with pytest.warns(UserWarning, match="low-passed at about 0.05"):
        varsfusi.fit_glm(as_series(low_passed(noise(), 0.05)), EVENTS)


def test_a_patch_of_zeros_is_as_one_of_nan():
    images, effects = noise(), []
    for filling in (0, np.nan):
        images[48:50, :4, :8] = filling
        effects.append(varsfusi.fit_glm(as_series(images), EVENTS).contrast("a").effect)
    np.testing.assert_allclose(*effects, atol=1e-5)


def test_a_mask_a_lone_zero_and_an_empty_image_are_no_patches():
    images = noise()
    images[:, :3], images[5, 8, 8], images[9] = 0, 0, 0
    mark_zero_patches(images)
    assert np.isfinite(images).all()


@pytest.mark.parametrize(("place", "filling"), [((IN_A,), 300), ((IN_A, slice(4), slice(8)), 0)])
def test_decode_leaves_out_what_spoils_one_class_and_warns(place, filling):
    images = noise()
    assert not prepare_session(as_series(images), TRIALS, DecodingSettings()).loss_warnings()
    images[place] = filling
    result = varsfusi.DecodingResult(prepare_session(as_series(images), TRIALS, DecodingSettings(folds=4)))
    assert result.accuracy < 0.8
    assert "uneven between the classes" in result.warnings[0]


def test_decode_warns_of_images_excluded_in_one_class():
    session = prepare_session(as_series(noise()).excluding(IN_A), TRIALS, DecodingSettings())
    assert "0.0% in b" in session.loss_warnings()[0]


def test_percent_change_that_is_stated_as_power_is_refused():
    with pytest.raises(InputError, match="stated as power, but 50% of its values are negative"):
        varsfusi.fit_glm(as_series(percent(noise()), quantity="power"), EVENTS)
