import re

import numpy as np
import pytest
from nilearn.mass_univariate import permuted_ols
from planted import CENTRES, PLAIN, images, put_run, response
from scipy import stats

import varsfusi
from scripts.group_calibration import CORRECTIONS, share_found
from varsfusi.analysis.study.resampling import least_p, peak_p
from varsfusi.signals.statistics import t_test


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_small_groups_of_unequal_spread_keep_their_error_rate_and_find_a_strong_effect(correction):
    assert share_found("3 against 8, the 3 spread 3 times as much", correction, 0, 30, 39) <= 0.1
    assert share_found("3 against 8, alike", correction, 10, 5, 39) == 1


@pytest.mark.parametrize("ratio", [0.3, 1, 3, 10, 1000])
def test_two_groups_p_holds_in_the_far_tail_at_any_ratio_of_spreads(ratio):
    rng = np.random.default_rng(0)
    first, second = ratio * rng.normal(size=(3, 50000)), rng.normal(size=(8, 50000))
    found = t_test(first, second)
    assert 0.015 < np.mean(found.p < 0.05) < 0.06
    assert np.mean(found.p < 0.001) < 0.0017  # a quarter too many at worst, and three standard errors
    assert (found.p > 0.999 * stats.ttest_ind(first, second, equal_var=False).pvalue).all()


def test_flipped_signs_agree_with_nilearn_and_cannot_beat_their_number():
    values, tested = np.random.default_rng(0).normal(size=(10, 40)), np.ones(40, bool)
    values[:, :5] += 1.5
    theirs = permuted_ols(np.ones((10, 1)), values, n_perm=1000, random_state=0)
    np.testing.assert_allclose(peak_p(values, None, tested, 2000), 10 ** -theirs["logp_max_t"][0], atol=0.05)
    assert peak_p(values[:4] + 100, None, tested, 2000).min() == least_p(4, 2000) == 1 / 8


def test_the_report_claims_only_what_the_test_over_animals_found(tmp_path):
    for number, size in enumerate([0.2, -0.03, 0.01]):
        put_run(tmp_path / "study", f"sub-{number}_task-a", images(size * response(CENTRES), number))
    pipeline = PLAIN | {"group": {"correction": "permutation"}}
    with pytest.warns(UserWarning, match="cannot reach p < 0.05"):
        result = varsfusi.analyze(tmp_path / "study", tmp_path / "out", pipeline=pipeline, jobs=1)
    assert result.contrast("a", "fixed").significant().any()
    claims = re.findall(r"For a, [^.]*", result.report.read_text())
    assert claims == ["For a, nothing was significant (one-sample t of 3 subjects)"] * 2
