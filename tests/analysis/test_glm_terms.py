"""Contrasts, F tests, regressors, impulse responses and trial maps, against planted truths and nilearn."""

import numpy as np
import pandas as pd
import pytest
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from nilearn.signal import high_variance_confounds
from scipy import linalg

import varsfusi
from varsfusi import DopplerSeries, InputError
from varsfusi.analysis.pipeline import Denoise
from varsfusi.analysis.run.denoising import compcor
from varsfusi.signals.haemodynamics import gamma_response
from varsfusi.simulation.noises import NOISES
from varsfusi.simulation.series import slow_noise

TIMES = 0.25 + 0.5 * np.arange(760)
RNG = np.random.default_rng(0)
EVENTS = pd.DataFrame(
    {"onset": 10 + 20 * np.arange(18.0), "duration": 4.0, "trial_type": RNG.permutation([*"abc"] * 6)}
)
EVENTS["Strength"] = RNG.uniform(1, 3, 18).round(2)
TRIALS = np.array([gamma_response(TIMES - onset, 4.0) for onset in EVENTS["onset"]])


def series_with(course, noise=0.01, seed=0, side=8):
    """The first row of voxels follows `course`, in percent."""
    change = noise * np.random.default_rng(seed).normal(size=(len(TIMES), side, side))
    change[:, 0] += np.reshape(course, (-1, 1)) / 100
    return DopplerSeries.from_array(50 * (1 + change), image_period_s=0.5, events=EVENTS)


def planted(**effects):
    return EVENTS["trial_type"].map(effects).fillna(0).to_numpy() @ TRIALS


@pytest.mark.quick("analysis.run")
def test_contrasts_and_f_equal_nilearns():
    series = series_with(planted(a=3, b=1))
    glm = varsfusi.fit_glm(series, noise="ols", drift_s=0)
    labels, fits = run_glm(
        series[:].reshape(len(series), -1).astype(float), glm.design.assign(one=1).to_numpy(), "ols"
    )
    theirs = compute_contrast(labels, fits, np.array([1, -0.5, -0.5, 0]), "t")
    np.testing.assert_allclose(glm.contrast("a - (b + c) / 2").t.ravel(), theirs.stat(), atol=1e-3)
    theirs = compute_contrast(labels, fits, np.array([[1, -1, 0, 0], [0, 1, -1, 0]]), "F")
    ours = glm.f_test("a - b, b - c", "a - c")  # the third adds nothing
    np.testing.assert_allclose(ours.values.ravel(), theirs.stat(), rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(ours.p.ravel(), theirs.p_value(), atol=1e-3)
    assert glm.contrast("a - b").effect[0].mean() == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("kind", ["white plus slow", "1/f", "heavy tails"])
def test_contrasts_and_f_are_calibrated_where_all_conditions_respond_alike(kind):
    t, f = [], []
    for seed in range(8):
        change = (
            NOISES[kind](np.random.default_rng(seed), len(TIMES), 400, 0.5)
            + planted(a=1, b=1, c=1)[:, None] / 100
        )
        glm = varsfusi.fit_glm(
            DopplerSeries.from_array((1 + change).clip(0).reshape(-1, 20, 20), image_period_s=0.5), EVENTS
        )
        t.append(glm.contrast("a - b").p)
        f.append(glm.f_test("a - b", "b - c").p)
    for p in (t, f):
        assert 0.035 < np.mean(np.array(p) < 0.05) < 0.065
        assert np.mean(np.array(p) < 0.001) < 0.003


def test_a_modulator_and_a_continuous_regressor_give_their_planted_slopes():
    speed = 5 + 2 * slow_noise(np.random.default_rng(1), 1, len(TIMES), 0.9)[0]
    answer = sum(
        value * gamma_response(TIMES - time_s + 0.25, 0.5)
        for time_s, value in zip(TIMES, speed - 5, strict=True)
    )
    sizes = np.where(EVENTS["trial_type"] == "a", 2 * EVENTS["Strength"], 0)
    glm = varsfusi.fit_glm(
        series_with(sizes @ TRIALS + 0.7 * answer, 0.003),
        modulators="strength",
        regressors=pd.DataFrame({"speed": speed}),
    )
    assert glm.contrast("a_by_strength").effect[0].mean() == pytest.approx(2, rel=0.05)
    assert abs(glm.contrast("b_by_strength").effect[0].mean()) < 0.1
    assert glm.contrast("speed").effect[0].mean() == pytest.approx(0.7, rel=0.05)
    at_rest = DopplerSeries.from_array(series_with(0.7 * answer)[:], image_period_s=0.5)
    assert (
        varsfusi.fit_glm(at_rest, regressors=pd.DataFrame({"speed": speed})).contrast("speed").t[0].min() > 5
    )


def test_the_impulse_response_has_any_shape_and_each_trial_its_own_size(tmp_path):
    shape = np.array([0, 1, 4, 2, 0, -2, -1, 0, 0, 0, 0, 0])
    onsets = EVENTS["onset"][EVENTS["trial_type"] == "a"]
    course = sum(
        np.append(shape, 0)[np.where(onset > TIMES, 12, (TIMES - onset).astype(int).clip(0, 12))]
        for onset in onsets
    )
    responses = varsfusi.fit_glm(series_with(course, 0.005)).fir(1.0)
    np.testing.assert_allclose(responses["a"][:][:, 0].mean(1), shape, atol=0.25)
    np.testing.assert_allclose(responses["b"][:][:, 0].mean(1), 0, atol=0.25)
    glm = varsfusi.fit_glm(
        series_with(EVENTS["Strength"].to_numpy() @ TRIALS, 0.005), pipeline={"glm": {"trial_maps": True}}
    )
    np.testing.assert_allclose(glm.trial_maps()[:, 0].mean(1), EVENTS["Strength"], atol=0.25)
    saved = varsfusi.open_series(glm.save(tmp_path) / "desc-trials_stat-effect_statmap.nii.gz")
    np.testing.assert_allclose(saved, glm.trial_maps())


def test_a_mask_keeps_noisy_gel_out_of_quality_control_and_gives_compcor_its_voxels():
    rng = np.random.default_rng(0)
    images = series_with(planted(a=2), side=20)[:][:, ::-1].copy()
    images *= 1 + 0.03 * slow_noise(rng, 1, len(TIMES), 0.8).T[:, :, None] * rng.uniform(0.5, 1.5, (20, 20))
    calm = DopplerSeries.from_array(images.copy(), image_period_s=0.5, events=EVENTS)
    images[(TIMES.astype(int) % 40 == 12), :12] *= 4  # bubbles in the gel
    series, mask = (
        DopplerSeries.from_array(images, image_period_s=0.5, events=EVENTS),
        np.indices((20, 20))[0] >= 12,
    )
    only_bursts = {"quality": {"common_correlation": 1}}
    assert varsfusi.fit_glm(series, pipeline=only_bursts).trials["accepted"].sum() == 9
    masked = varsfusi.fit_glm(series, mask=mask, pipeline=only_bursts)
    assert masked.trials["accepted"].all()
    assert np.isnan(masked.contrast("a").p[~mask]).all()
    for voxels in ("outside", "variable"):
        cleaned = varsfusi.fit_glm(
            calm, mask=mask, pipeline=only_bursts | {"denoise": {"compcor": 2, "compcor_voxels": voxels}}
        )
        assert cleaned.contrast("a").t[-1].mean() > 2 * masked.contrast("a").t[-1].mean()
        assert cleaned.contrast("a").effect[-1].mean() == pytest.approx(2, rel=0.15)
        assert abs(cleaned.contrast("a").effect[12:-1].mean()) < 0.3


def test_compcor_spans_what_nilearns_does():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 1000))
    values[:, :50] += 5 * rng.normal(size=(200, 2)) @ rng.normal(size=(2, 50))
    values -= values.mean(0)
    ours = compcor(
        values, values[:, :0], Denoise(compcor=2), values[:, :0], np.ones((200, 1)), np.ones(200, bool)
    )
    theirs = high_variance_confounds(values, 2, percentile=5, detrend=False)
    assert np.cos(linalg.subspace_angles(ours, theirs)).min() > 0.995


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"pipeline": {"glm": {"contrasts": {"x": "a - d"}}}}, "'d', which is no condition"),
        ({"pipeline": {"glm": {"contrasts": {"a": "a - b"}}}}, "has a condition's name"),
        ({"modulators": ["trial_type"]}, "not a number"),
        ({"modulators": ["size"]}, "unknown column"),
        ({"regressors": ["speed"]}, "confounds"),
        ({"motion": "elastic"}, "nonrigid"),
        ({"pipeline": {"denoise": {"compcor": 2, "compcor_voxels": "outside"}}}, "no mask"),
    ],
)
def test_a_bad_setting_is_refused_before_an_image_is_read(arguments, cause):
    unread = DopplerSeries(None, (len(TIMES), 8, 8), TIMES, events=EVENTS)
    with pytest.raises(InputError, match=cause):
        varsfusi.fit_glm(unread, **arguments)


def test_a_modulator_may_have_decimal_commas_and_one_that_is_constant_is_named(tmp_path):
    series = series_with(EVENTS["Strength"].to_numpy() @ TRIALS)
    EVENTS.to_csv(tmp_path / "events.csv", sep=";", decimal=",", index=False)
    designs = [
        varsfusi.fit_glm(series, events, modulators="strength").design
        for events in (EVENTS, tmp_path / "events.csv")
    ]
    pd.testing.assert_frame_equal(*designs)
    with pytest.warns(UserWarning, match="varies within no condition"):
        varsfusi.fit_glm(series, EVENTS.assign(Strength=1), modulators="strength")
