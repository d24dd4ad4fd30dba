import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.glm import ARModel, compute_contrast
from nilearn.glm.first_level import run_glm
from scipy import linalg, stats

from varsfusi.analysis.design import drift_regressors, task_regressors
from varsfusi.analysis.pipeline import Group, Quality, Runs
from varsfusi.analysis.run.ar1_glm import fit_ar1_glm
from varsfusi.analysis.run.quality import judge_trials, trial_spans
from varsfusi.analysis.study import groups
from varsfusi.errors import InputError
from varsfusi.signals.artefacts import flooded_shares
from varsfusi.signals.missing import clear_missing
from varsfusi.simulation.series import slow_noise

pytestmark = pytest.mark.quick("analysis.run", "analysis.study")

TIMES = 0.5 * np.arange(400)
EVENTS = pd.DataFrame({"onset": 12.0 + 22 * np.arange(8), "duration": 8.0, "trial_type": ["a", "b"] * 4})
TASK, DRIFTS = task_regressors(EVENTS, TIMES, "gamma").to_numpy(), drift_regressors(TIMES, 128)


def series(voxels, rho, seed=0):
    return slow_noise(np.random.default_rng(seed), voxels, len(TIMES), rho).T


def test_t_equals_nilearns():
    values = (1000 + series(200, 0.4) + 2 * TASK[:, :1]).astype(np.float32)
    design, exact = np.column_stack([TASK, DRIFTS]), values.astype(float) - 1000
    first = np.eye(design.shape[1])[0]
    theirs = {
        model: compute_contrast(*run_glm(exact, design, model), first).stat() for model in ("ols", "ar1")
    }
    np.testing.assert_allclose(
        fit_ar1_glm(values, TASK, DRIFTS, ar1=False).test.t[0], theirs["ols"], rtol=1e-4
    )
    # Given our coefficients, nilearn differs only in that it does not scale the first image.
    fit = fit_ar1_glm(values, TASK, DRIFTS)
    expected = [
        ARModel(design, rho).fit(own).Tcontrast(first).t for rho, own in zip(fit.rho, exact.T, strict=True)
    ]
    np.testing.assert_allclose(fit.test.t[0], np.ravel(expected), rtol=0.01)
    # Its own coefficients are noisier, and lower by the fit's bias.
    assert 0.96 < np.mean(fit.test.t[0] / theirs["ar1"]) < 1


@given(st.floats(-0.5, 0.9), st.lists(st.integers(0, 399), max_size=30))
def test_ar1_equals_dense_generalised_least_squares(rho, dropped):
    values, kept = series(2, rho) + TASK, ~np.isin(np.arange(400), dropped)
    fit, design = fit_ar1_glm(values, TASK, DRIFTS, kept), np.column_stack([TASK, DRIFTS])[kept]
    stretches = np.unique(np.cumsum(~kept)[kept], return_counts=True)[1]
    for voxel, own in enumerate(fit.rho):
        root = np.linalg.cholesky(
            linalg.block_diag(*(linalg.toeplitz(own ** np.arange(size)) for size in stretches))
        )
        x, y = np.linalg.solve(root, design), np.linalg.solve(root, values[kept, voxel])
        beta, (residual,), *_ = np.linalg.lstsq(x, y)
        error = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * residual / (len(x) - x.shape[1]))
        np.testing.assert_allclose(fit.test.t[:, voxel], (beta / error)[:2], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("rho", [0, 0.4, 0.8])
def test_false_positives_are_at_the_nominal_rate(rho):
    values = series(20000, rho).astype(np.float32)
    assert np.mean(fit_ar1_glm(values, TASK, DRIFTS).test.p < 0.05) == pytest.approx(0.05, abs=0.007)
    assert (np.mean(fit_ar1_glm(values, TASK, DRIFTS, ar1=False).test.p < 0.05) > 0.1) == (rho > 0)


def test_a_condition_without_rest_is_refused():
    with pytest.raises(InputError, match="cannot be told"):
        fit_ar1_glm(series(1, 0), np.ones((400, 1)), DRIFTS)


@pytest.mark.parametrize("response", ["gamma", "boxcar", "spm", "glover"])
def test_a_long_event_reaches_one(response):
    course = task_regressors(
        pd.DataFrame({"onset": [20.0], "duration": 100.0, "trial_type": "a"}), TIMES, response
    )["a"]
    assert course[[30, 200]].tolist() == pytest.approx([0, 1], abs=0.02)


def test_each_criterion_rejects_its_trial():
    rng = np.random.default_rng(0)
    images, spans = rng.normal(100, 2, (400, 20, 20)), trial_spans(EVENTS, TIMES, Runs())
    part = [slice(span.start, span.stop) for span in spans]
    images[spans[1].onset] *= 3 * rng.uniform(0.6, 9, (20, 20)) * (np.arange(20) > 4) + (np.arange(20) <= 4)
    images[part[3]] = rng.uniform(50, 150, images[part[3]].shape)
    images[spans[5].onset : spans[5].offset, :] -= 5
    images[part[6]] += (
        rng.normal(0, 6, (part[6].stop - part[6].start, 1, 1))
        + np.linspace(0, 15, part[6].stop - part[6].start)[:, None, None]
    )
    flooded = flooded_shares(images, np.full((20, 20), 100), 2)
    table = judge_trials(images, EVENTS, spans, np.ones(400, bool), flooded, Quality())
    assert table["reason"].tolist()[:5] == ["", "burst", "", "tSNR", ""]
    speckled, sound = rng.gamma(16, size=images.shape), np.ones(400, bool)  # a tSNR of 4 throughout
    for quality, accepted in ((Quality(), True), (Quality(min_tsnr=5), False)):
        judged = judge_trials(speckled, EVENTS, spans, sound, np.zeros(400), quality)
        assert (judged["accepted"] == accepted).mean() > 0.8
    assert "CNR" in table["reason"][5]
    assert table["reason"].tolist()[6:] == ["common mode", ""]
    assert table["tsnr"][0] == pytest.approx(
        56, rel=0.1
    )  # 100 / 2, and the bias of a deviation from 8 images


def units(effects, variances=None):
    variances = np.ones_like(effects) if variances is None else variances
    return [groups.Unit(e, v, 100, e[None, :3], e[None, :3]) for e, v in zip(effects, variances, strict=True)]


def test_group_statistics_equal_scipys():
    rng, settings = np.random.default_rng(0), Group(correction="none")
    one, two, variances = rng.normal(1, 1, (6, 30)), rng.normal(0, 2, (6, 30)), rng.uniform(1, 5, (6, 30))
    fixed = groups.fixed_result("", units(one, variances), settings, "subject")
    np.testing.assert_allclose(fixed.maps["effect"], np.average(one, 0, 1 / variances), rtol=1e-5)
    np.testing.assert_allclose(fixed.maps["median"], np.median(one, 0))
    expected = {
        "onesample": stats.ttest_1samp(one, 0),
        "twosample": stats.ttest_ind(one, two, equal_var=False),
        "paired": stats.ttest_rel(one, two),
    }
    for test, theirs in expected.items():
        result = groups.random_result(
            "", test, units(one), units(two) * (test != "onesample"), settings, "subject"
        )
        p = 2 * stats.t.sf(abs(theirs.statistic), 5) if test == "twosample" else theirs.pvalue
        np.testing.assert_allclose([result.t, result.p], [theirs.statistic, p])


@pytest.mark.parametrize("correction", ["fdr", "bonferroni", "permutation"])
@pytest.mark.parametrize("test", ["onesample", "twosample"])
def test_corrections_find_the_effect_and_little_else(correction, test):
    effects = np.random.default_rng(1).normal(size=(24, 500))
    effects[:12, :10] += 4
    settings = Group(correction=correction, permutations=300)
    result = groups.random_result(
        "", test, units(effects[:12]), units(effects[12:]) * (test == "twosample"), settings, ""
    )
    assert (result.p[:10] < 0.05).all()
    assert np.sum(result.p[10:] < 0.05) <= 2 * (correction == "fdr")


def test_a_lost_image_costs_no_voxels_and_a_lost_sample_no_more_than_itself():
    images = np.ones((6, 4, 5))
    images[2], images[4, 3, 3], images[:, 0] = np.nan, np.inf, 0
    assert np.flatnonzero(clear_missing(images).lost).tolist() == [2]
    assert images.sum((1, 2)).tolist() == [15, 15, 0, 15, 15, 15]
