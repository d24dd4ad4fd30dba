import numpy as np
import pandas as pd
import pytest
from scipy import stats

from varsfusi.evaluation.intervals import estimate, paired
from varsfusi.evaluation.metrics import METRICS
from varsfusi.evaluation.response import RESPONSE_METRICS
from varsfusi.experiments.benchmark.cases import Benchmark
from varsfusi.experiments.benchmark.claims import CLAIMS, judge_claims
from varsfusi.experiments.benchmark.report import claims_text
from varsfusi.experiments.configs import compose_config
from varsfusi.reporting.tables import readable, summary_text
from varsfusi.schema import checked


def scores(method, values, case="multimice", experiment="comparison"):
    """Rows of a metrics table, from values (animals, seeds)."""
    rows = [
        {"animal": animal, "recording": animal, "seed": seed, "psnr": value}
        for (animal, seed), value in np.ndenumerate(np.reshape(values, (len(values), -1)))
    ]
    return pd.DataFrame(rows).assign(
        method=method, case=case, experiment=experiment, value=None, conditioning="whitened"
    )


def test_with_one_seed_the_interval_is_the_paired_t_tests():
    first, second = np.random.default_rng(0).normal(size=(2, 6))
    found = paired([(1, scores("a", first)), (-1, scores("b", second))], "psnr")
    expected = stats.ttest_rel(first, second).confidence_interval()
    assert (found.mean - found.half_width, found.mean + found.half_width) == pytest.approx(tuple(expected))


def test_a_method_without_seeds_is_paired_with_every_seed():
    rival = np.array([20.0, 30, 40, 50])
    found = paired([(1, scores("a", rival[:, None] + [1, 2, 3])), (-1, scores("b", rival))], "psnr")
    assert found == (pytest.approx(2), pytest.approx(4.303 / np.sqrt(3), rel=1e-3), "4 animals, 3 seeds")


@pytest.mark.parametrize("seed_spread", [0.0, 1.0, 3.0])
def test_the_interval_covers_the_truth_when_seeds_differ(seed_spread):
    rng = np.random.default_rng(1)
    tables = (
        rng.normal(size=(5, 1)) + seed_spread * rng.normal(size=3) + 0.3 * rng.normal(size=(5, 3))
        for _ in range(500)
    )
    found = [estimate(pd.DataFrame(table)) for table in tables]
    assert 0.9 <= np.mean([abs(own.mean) < own.half_width for own in found]) <= 0.99


@pytest.mark.parametrize(
    ("lead", "verdict"),
    [
        ([-0.2, -0.3, -0.25], "held"),
        ([-1.0, -1.1, -1.2], "not held"),
        ([0.5, -0.4, -1.0], "undecided"),
        ([5.0, 5.0], "undecided"),
    ],
)
@pytest.mark.quick("experiments.benchmark")
def test_a_verdict_follows_the_paired_interval_and_its_margin(lead, verdict):
    oracle = 30 + 5.0 * np.arange(len(lead))
    table = judge_claims(
        {"metrics": pd.concat([scores("varsfusi", oracle + lead), scores("oracle", oracle)])}
    )
    about_oracle = table["claim"].str.contains("close to Oracle")
    assert table.loc[about_oracle, ["verdict", "conditioning"]].to_numpy().tolist() == [[verdict, "whitened"]]
    assert set(table.loc[~about_oracle, "verdict"]) == {"undecided"}


def test_a_claim_with_a_rival_missing_is_not_held_on_the_others():
    rows = pd.concat([scores("varsfusi", [31.0, 32, 33.1]), scores("svd", [21.0, 22, 23])])
    (row,) = judge_claims({"metrics": rows}).query("claim.str.startswith('It beats SVD')").itertuples()
    assert (row.verdict, "svd_tuned: not scored" in row.evidence) == ("undecided", True)


def test_every_claim_names_cases_and_methods_that_its_experiment_has():
    for name in {claim.experiment for claim in CLAIMS}:
        settings = checked(Benchmark, compose_config("benchmark", [f"experiment={name}"]), ["experiments"])
        cases = settings.experiments[name].checked_cases(None, [])
        differences = [own for claim in CLAIMS if claim.experiment == name for own in claim.differences]
        for term in (term for difference in differences for term in difference.terms):
            assert term.method in [*cases[term.case].methods, "reference"]
            assert term.value in next(iter(cases[term.case].vary.values()), [None])


def test_a_table_shows_no_empty_column_and_puts_notes_below():
    summary = pd.DataFrame(
        {"method": ["svd", "net"], "psnr": [27.0, 31.0], "psnr_ci": np.nan, "animals": 2}
    ).assign(note=["clutter_rank=5", ""], conditioning=None, response_gain=np.nan)
    header, _, _, *notes = summary_text(summary).splitlines()
    assert header.split() == ["method", "psnr"]
    assert notes == ["svd: clutter_rank=5", "A mean of fewer than 3 animals has no interval."]


def test_a_users_score_is_shown_with_digits_that_suit_it():
    ours = {name + end: 1.0 for name in (*METRICS, *RESPONSE_METRICS) for end in ("", "_ci")}
    summary = pd.DataFrame({"method": ["a", "b"], "mae": [0.00123, np.nan], "mae_ci": 0.0002, "images": 9})
    table = readable(summary.assign(**ours))
    assert table["mae"].tolist() == ["0.00123 ± 0.00020", ""]
    assert [name for name in table if name in ("gain_5", "gain_10", "gain_20", "images")] == []


def about_oracle(ours, oracles):
    table = judge_claims({"metrics": pd.concat([ours, oracles])})
    return table[table["claim"].str.contains("close to Oracle")]


def test_a_claim_shows_the_same_difference_for_the_conditioning_alone():
    ours = scores("varsfusi", [31.0, 32, 33]).assign(conditioning="anchored")
    oracle, alone = scores("oracle", [30.0, 31, 32]), scores("anchored_alone", [28.0, 29, 30])
    assert about_oracle(ours, oracle)["evidence_conditioning_alone"].item() == ""
    (row,) = about_oracle(ours, pd.concat([oracle, alone])).itertuples()
    assert (row.verdict, row.evidence_conditioning_alone) == (
        "held",
        "multimice, over oracle: -2.00 ± 0.00 dB",
    )


def test_the_papers_psnr_gets_a_verdict_of_its_own():
    ours = scores("varsfusi", [31.0, 32, 33]).assign(psnr_paper=[20.0, 21, 22])
    table = about_oracle(ours, scores("oracle", [30.0, 31, 32]).assign(psnr_paper=[23.0, 24, 25]))
    (row,) = table.itertuples()
    assert (row.verdict, row.evidence) == ("held", "multimice, over oracle: 1.00 ± 0.00 dB")
    assert row.verdict_psnr_paper == "not held"
    assert row.evidence_psnr_paper == "multimice, over oracle: -3.00 ± 0.00 dB"
    assert "by psnr_paper: not held" in claims_text(table)


@pytest.mark.parametrize(
    ("columns", "rests_on"),
    [
        ({"simulated": False}, "measured data"),
        ({"simulated": False, "weights_simulated": False}, "measured data"),
        ({"simulated": False, "weights_simulated": True}, "weights trained on simulated data"),
        ({"simulated": [False, True, False], "weights_simulated": True}, "simulated data"),
    ],
)
def test_a_claim_says_whether_it_rests_on_simulation(columns, rests_on):
    ours = scores("varsfusi", [31.0, 32, 33]).assign(**columns)
    elsewhere = scores("varsfusi", [1.0, 2, 3], case="new mouse").assign(simulated=True)
    table = about_oracle(
        pd.concat([ours, elsewhere]), scores("oracle", [30.0, 31, 32]).assign(simulated=False)
    )
    assert table[["rests_on", "simulated"]].to_numpy().tolist() == [[rests_on, "simulated" in rests_on]]
    assert rests_on in claims_text(table)
