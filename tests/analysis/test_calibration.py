"""Noise is not called a response, an intention or a correlation."""

import numpy as np
import pandas as pd
import pytest
from planted import CENTRES, ONSETS, PLAIN, analysed, effect, images, in_world, put_run, response

from scripts.calibration import EVENTS, calibrate
from varsfusi import DopplerSeries
from varsfusi.analysis.design import drift_regressors, task_regressors
from varsfusi.analysis.networks.slices import Slice, stimulus_correlation
from varsfusi.analysis.pipeline import Group, Pipeline, pipeline_from, read_pipeline
from varsfusi.analysis.run.model import fit_run
from varsfusi.analysis.run.spectral_glm import fit_spectral_glm
from varsfusi.analysis.study import groups
from varsfusi.bmi.chance import accuracy_band, angular_error_band
from varsfusi.decoding.directions import angular_error_deg
from varsfusi.decoding.session import DecodingSettings, prepare_session
from varsfusi.simulation.noises import NOISES
from varsfusi.simulation.series import slow_noise


@pytest.mark.parametrize(
    ("kind", "rate_hz", "runs"),
    [*((kind, 1, 60 if kind == "shared modes" else 10) for kind in NOISES), ("white plus slow", 16, 6)],
)
def test_the_default_model_is_calibrated(kind, rate_hz, runs):
    found = calibrate(kind, rate_hz, runs, Pipeline())
    assert 3.5 < found.at_5_percent < 6.5
    assert found.at_01_percent < 0.3
    assert found.effect_percent == pytest.approx(100, abs=5)


def test_the_suite_exposes_a_single_coefficient():
    assert calibrate("white plus slow", 4, 3, pipeline_from({"glm": {"noise": "ar1"}})).at_5_percent > 10


def test_the_model_holds_with_images_left_out_few_voxels_and_fast_events():
    rng, times = np.random.default_rng(0), 0.25 * np.arange(1200)
    events = pd.DataFrame(
        {"onset": np.cumsum(rng.uniform(2, 8, 55)), "duration": 0.5, "trial_type": ["a", "b"] * 27 + ["a"]}
    )
    task, drifts = task_regressors(events, times, "gamma").to_numpy(), drift_regressors(times, 128)
    kept = ~((np.arange(1200) // 70 % 5 == 2) | (rng.random(1200) < 0.02))
    values = NOISES["white plus slow"](rng, 1200, 3000, 0.25)
    assert 0.035 < np.mean(fit_spectral_glm(values, task, drifts, kept).test.p < 0.05) < 0.065
    few = [fit_spectral_glm(own, task, drifts).test.p for own in np.split(values[:, :600], 150, axis=1)]
    assert 0.025 < np.mean(np.array(few) < 0.05) < 0.07


def test_fixed_effects_allow_for_estimated_weights():
    rng = np.random.default_rng(0)
    units = [
        groups.Unit(rng.normal(size=40000), rng.chisquare(20, 40000) / 20, 20, *np.zeros((2, 1, 1)))
        for _ in range(8)
    ]
    assert np.mean(groups.fixed_result("", units, Group(correction="none"), "").p < 0.05) == pytest.approx(
        0.05, abs=0.006
    )


def test_components_and_cnr_are_the_users_choice_and_come_with_warnings():
    rng, times = np.random.default_rng(0), 0.5 * np.arange(640)
    change = 0.01 * rng.normal(size=(640, 12, 12)) + 0.02 * slow_noise(rng, 1, 640, 0.95).reshape(-1, 1, 1)
    series = DopplerSeries.from_array(1 + change, times)
    usual, papers = (fit_run(series, EVENTS, own) for own in (Pipeline(), read_pipeline("ofusa")))
    low = usual.trials["cnr"] < 0.2
    assert low.any() and not usual.warnings and not usual.removing.any()
    assert (usual.trials["accepted"] == (usual.trials["common_mode"] < 0.9)).all()
    assert usual.trials["reason"][low].str.contains("CNR").all()
    assert not papers.trials["accepted"][low].any()
    assert all(word in " ".join(papers.warnings) for word in ("opposite", "by their outcome"))


def test_an_animals_sessions_are_the_units_and_count_alike(tmp_path):
    for session, size, runs in (("A", 0.02, 3), ("B", 0.04, 1), ("C", 0.12, 1)):
        for run in range(runs):
            put_run(
                tmp_path,
                f"sub-1_ses-{session}_task-a_run-{run}",
                images(size * response(CENTRES), ord(session) + 9 * run),
            )
    analysed(tmp_path)
    t = in_world(tmp_path / "derivatives/group/contrast-a_desc-onesample_stat-t_statmap.nii.gz")[2:7, 4:9]
    assert t.mean() == pytest.approx(6 / (np.std([2, 4, 12], ddof=1) / 3**0.5), rel=0.05)
    put_run(tmp_path, "sub-2_task-a", images(0.06 * response(CENTRES), 5))
    analysed(tmp_path)
    assert effect(tmp_path, "group/*onesample_stat-effect*") == pytest.approx([6], rel=0.03)


def test_regions_lose_what_the_maps_lose_and_their_p_is_corrected(tmp_path):
    speed = np.random.default_rng(0).normal(size=len(CENTRES)) + 2 * response(CENTRES)
    for subject in range(3):
        values = images(0.05 * speed + 0.1 * np.cos(np.pi * CENTRES / 90), subject)
        path = put_run(tmp_path, f"sub-{subject}_task-a", values)
        pd.DataFrame({"speed": speed}).to_csv(
            str(path).replace("pwd.nii", "desc-confounds_timeseries.tsv"), index=False
        )
    analysed(tmp_path, PLAIN | {"glm": {"confounds": ["speed"]}, "quality": {"reject": False}})
    assert (
        pd.read_table(next(tmp_path.glob("derivatives/sub-0/fusi/*regions.tsv"))).iloc[:, 1:].std().max()
        < 0.4
    )
    courses = pd.read_csv(tmp_path / "derivatives/group/region_courses.csv").query("test == 'onesample'")
    assert (courses["p_uncorrected"] < 0.05).any() and not (courses["p"] < 0.05).any()


def test_a_blank_class_is_named_and_its_response_is_no_rest(tmp_path):
    put_run(
        tmp_path,
        "sub-1_task-a",
        images(0.1 * response(CENTRES)),
        events={"trial_type": ["a", "", "a", "", "a"]},
    )
    with pytest.warns(UserWarning, match="no trial_type.*line 3, 5"):
        analysed(tmp_path)
    assert effect(tmp_path) == pytest.approx([10], rel=0.03)


@pytest.mark.parametrize("cumulative", [False, True])
def test_the_decoded_window_ends_with_each_trial(cumulative):
    rng, onsets = np.random.default_rng(0), 0.5 * np.arange(500)
    ends = np.broadcast_to((onsets + 0.5)[:, None, None], (500, 2, 2))  # each image holds the time of its end
    series = DopplerSeries.from_array(ends, onsets, image_duration_s=0.5)
    events = pd.DataFrame(
        {
            "onset": 10.3 + 18.1 * np.arange(12),
            "duration": rng.uniform(2, 7, 12),
            "trial_type": ["a", "b"] * 6,
        }
    )
    window = prepare_session(series, events, DecodingSettings(folds=2, cumulative=cumulative)).window()[
        :, :, 0, 0
    ]
    early = events["onset"] + events["duration"] - window[:, -1]
    assert early.between(0, 0.5).all()
    np.testing.assert_allclose(np.diff(window), 0.5)


@pytest.mark.parametrize(("codes", "shares"), [([4, 6], [0.8, 0.2]), ([1, 3, 7, 9], [0.25] * 4)])
def test_guessing_stays_in_the_bands_at_every_look(codes, shares):
    rng, counts = np.random.default_rng(0), np.arange(1, 101)
    labels = np.repeat(codes, np.multiply(shares, 100).astype(int))
    guesses, drawn = np.full(100, codes[0]), rng.choice(labels, (4000, 100))
    high, low_error = accuracy_band(labels)[1], angular_error_band(labels, guesses)[0]
    assert 0.012 < ((drawn == guesses).cumsum(1) / counts > high).any(1).mean() < 0.033
    assert (angular_error_deg(drawn, guesses).cumsum(1) / counts < low_error - 1e-9).any(1).mean() < 0.04


def test_the_best_lag_gains_nothing_from_noise_and_finds_a_response():
    rng, lags_s = np.random.default_rng(0), np.arange(0, 6.01, 0.25)
    events = pd.DataFrame({"onset": ONSETS, "duration": 2.0, "trial_type": "a"})
    boxcars = Slice("", DopplerSeries.from_array(np.zeros((180, 1, 1)), CENTRES), events).lagged(lags_s)["a"]
    noises = slow_noise(rng, 300, 180, 0.6)
    searched = np.abs([stimulus_correlation([boxcars], [own], lags_s)[1] for own in noises])
    fixed = np.abs([stimulus_correlation([boxcars[:1]], [own], lags_s[:1])[1] for own in noises])
    assert searched.mean() < fixed.mean()
    lag_s, r = stimulus_correlation([boxcars], [0.1 * noises[0] - boxcars[12]], lags_s)
    assert (lag_s, r) == (pytest.approx(3, abs=0.3), pytest.approx(-0.95, abs=0.05))
