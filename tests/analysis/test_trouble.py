"""Lost samples, bursts, filters, slow responses and rhythms give the right numbers."""

import numpy as np
import pandas as pd
import pytest
from planted import CENTRES, ONSETS, analysed, effect, put_run, response
from planted import images as stored_images
from scipy import stats

import varsfusi
from scripts.calibration import EVENTS, calibrate
from varsfusi import DopplerSeries, InputError
from varsfusi.analysis.pipeline import Pipeline
from varsfusi.decoding.cutting import cut_trials
from varsfusi.signals.haemodynamics import gamma_response, published_response

TIMES = 0.25 + 0.5 * np.arange(640)


def planted(size=0.1, peak_s=1.5, rows=2, noise=0.01):
    course = sum(gamma_response(TIMES - onset, 5.0, peak_s) for onset in EVENTS["onset"])
    images = 100 * (1 + noise * np.random.default_rng(0).normal(size=(640, 10, 10)))
    images[:, :rows] *= 1 + size * course[:, None, None]
    return images


def series(images, **more):
    return DopplerSeries.from_array(images, image_period_s=0.5, pixel_size_mm=0.1, **more)


@pytest.mark.parametrize(
    "kind", ["peak at 5 s", "low-passed at 0.2 Hz", "brain-wide bursts", "local bursts", "another plane"]
)
def test_trouble_costs_neither_the_effect_nor_the_error_rate(kind):
    found = calibrate(kind, 2, 4, Pipeline())
    assert found.at_5_percent < 8
    assert found.effect_percent == pytest.approx(100, abs=15)
    assert found.power > 60


def test_vasomotion_at_the_tasks_period_is_no_response():
    assert calibrate("vasomotion", 1, 25, Pipeline()).at_5_percent < 9


def test_the_peak_is_fitted_only_to_a_response_and_a_wrong_one_is_named():
    slow = series(planted(peak_s=4.1))
    fitted = varsfusi.fit_glm(slow, EVENTS)
    assert fitted.response == 4.1 and fitted.shape_fit > 0.97
    assert fitted.contrast("a").effect[:2].mean() == pytest.approx(9.85, rel=0.02)
    with pytest.warns(UserWarning, match="assumed shape.*peaks at 4.1 s"):
        varsfusi.fit_glm(slow, EVENTS, response="gamma")
    assert varsfusi.fit_glm(slow, EVENTS, pipeline={"glm": {"peak_s": 4}}).response == 4
    silent = varsfusi.fit_glm(series(planted(0)), EVENTS)
    assert (silent.response, silent.shape_fit) == ("gamma", None)
    with pytest.raises(InputError, match="peak_s"):
        varsfusi.fit_glm(slow, EVENTS, pipeline={"glm": {"peak_s": 4, "response": "spm"}})


@pytest.mark.parametrize(
    ("name", "kernel"), [("claron2021", stats.invgamma(2.5, scale=12.7)), ("verhoef2025", stats.gamma(6))]
)
def test_the_fusi_kernels_are_the_published_densities(name, kernel):
    times_s = np.arange(0, 30, 0.1)
    expected = kernel.pdf(times_s) / kernel.cdf(32)
    np.testing.assert_allclose(published_response(times_s, 1e-3, name) / 1e-3, expected, atol=1e-3)


def test_a_gap_in_some_voxels_equals_leaving_those_images_out_for_them_alone():
    images = planted()
    whole = varsfusi.fit_glm(series(images), EVENTS, noise="ols").contrast("a")
    absent = np.r_[24:28, 84:88, 340:370]
    without = varsfusi.fit_glm(series(images).excluding(absent), EVENTS, noise="ols").contrast("a")
    images[absent, 0] = np.nan
    gapped = varsfusi.fit_glm(series(images), EVENTS, noise="ols").contrast("a")
    np.testing.assert_allclose(gapped.t[0], without.t[0], rtol=1e-3)
    np.testing.assert_allclose(gapped.t[1:], whole.t[1:], atol=1e-3)


def test_losing_2_percent_of_the_images_costs_no_trial():
    damaged = series(planted()).excluding(np.arange(3, 640, 47))
    assert varsfusi.fit_glm(damaged, EVENTS).trials["accepted"].all()
    trials = cut_trials(damaged, EVENTS, 4, 5, 10)
    assert len(trials.events) == len(EVENTS) and np.nanmin(trials.images) > 90


def test_a_trials_verdict_does_not_depend_on_its_response():
    measures = [
        varsfusi.fit_glm(series(planted(size, rows=10)), EVENTS).trials[["accepted", "tsnr", "common_mode"]]
        for size in (0, 0.3, -0.3)
    ]
    for responding in measures[1:]:
        pd.testing.assert_frame_equal(responding, measures[0], rtol=1e-3)


def test_rest_may_be_a_condition_of_its_own():
    rest = pd.DataFrame({"onset": np.arange(-15, 320, 30.0), "duration": 25.0, "trial_type": "Rest"})
    glm = varsfusi.fit_glm(series(planted()), pd.concat([EVENTS, rest]))
    assert glm.contrast("a - Rest").effect[:2].mean() == pytest.approx(9.85, rel=0.02)
    assert np.nanmean(glm.trial_maps()[:, :2]) == pytest.approx(9.85, rel=0.02)
    with pytest.raises(InputError, match="baseline"):
        glm.contrast("Rest")


@pytest.mark.parametrize(
    "analyse",
    [
        varsfusi.fit_glm,
        varsfusi.connectivity,
        lambda made: varsfusi.decode(made, folds=2),
        lambda made: varsfusi.find_networks(made, components=2, repeats=1),
    ],
)
def test_every_analysis_repeats_a_networks_low_gain(analyse):
    events = EVENTS.assign(trial_type=["a", "b"] * 5)
    with pytest.warns(UserWarning) as caught:
        analyse(series(planted(), events=events, metadata={"SmallResponseGain": 0.44}))
    assert any("keeps 44% of a response" in str(item.message) for item in caught)


def test_a_study_with_gaps_and_listed_rest_reports_its_shape_and_its_gain(tmp_path):
    values = stored_images(0.1 * response(CENTRES))
    values[:5, :, :, 70] = np.nan
    events = {
        "onset": [*ONSETS, 0, *(ONSETS + 4)],
        "duration": [4] * 5 + [8] + [12] * 4 + [14],
        "trial_type": ["a"] * 5 + ["rest"] * 6,
    }
    put_run(tmp_path, "sub-1_task-a", values, {"RepetitionTime": 0.5, "SmallResponseGain": 0.44}, events)
    analysed(tmp_path, report=True)
    assert effect(tmp_path) == pytest.approx([10], rel=0.04)
    (row,) = pd.read_csv(tmp_path / "derivatives/runs.csv").itertuples()
    assert row.peak_s == 1.5 and row.shape_fit_percent > 97
    assert pd.read_table(next(tmp_path.glob("derivatives/sub-1/fusi/*regions.tsv"))).notna().all(axis=None)
    page = (tmp_path / "derivatives/report.html").read_text()
    assert "Response peaks at" in page and "keeps 44%" in page
