import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import varsfusi
from varsfusi.decoding import PCALDA, ClasswisePCALDA, Multicoder
from varsfusi.decoding.decoding_settings import DecodingSettings
from varsfusi.decoding.directions import ANGLES_DEG, angular_error_deg, direction_label
from varsfusi.decoding.searchlight import SHRINKAGE, searchlight
from varsfusi.decoding.session import prepare_session
from varsfusi.decoding.validation import Validator, stratified_folds
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.statistics import binomial_band, dice
from varsfusi.signals.trials import align, one_image_per_block
from varsfusi.simulation.series import Brain, SimulatedRun


def trials(count, features, classes=2, seed=0, size=0.5):
    rng = np.random.default_rng(seed)
    labels = np.arange(count) % classes
    shared = rng.normal(size=(count, 4)) @ rng.normal(size=(4, features))
    return rng.normal(size=(count, features)) + shared + size * rng.normal(size=(classes, features))[
        labels
    ], labels


@pytest.fixture(scope="module")
def run():
    return SimulatedRun.draw(Brain.draw((24, 24), "saccade", 0.1), "saccade", 40, 1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [PCALDA(), ClasswisePCALDA(), Multicoder()])
def test_scikit_learns_checks(estimator):
    failed = [item for item in check_estimator(estimator, on_fail=None) if item["status"] == "failed"]
    if isinstance(estimator, Multicoder):  # most checks use the label 0, which is no direction
        failed = [
            item
            for item in failed
            if "labels from 1 to 9" not in f"{item['exception']}{item['exception'].__cause__}"
        ]
    assert not failed


@given(st.integers(0, 99), st.integers(2, 4), st.sampled_from([5, 60, 300]))
@pytest.mark.quick("decoding")
def test_pcalda_predicts_as_the_scikit_learn_pipeline(seed, classes, features):
    x, y = trials(140, features, classes, seed, 0.2)
    theirs = make_pipeline(StandardScaler(), PCA(0.95, svd_solver="full"), LinearDiscriminantAnalysis())
    expected = theirs.fit(x[:100], y[:100]).predict_proba(x[100:])
    np.testing.assert_allclose(PCALDA().fit(x[:100], y[:100]).predict_proba(x[100:]), expected, atol=1e-5)


@pytest.mark.parametrize("estimator", [PCALDA(), ClasswisePCALDA()])
@pytest.mark.parametrize("count", [12, 60])
def test_few_trials_of_many_features_decode(estimator, count):
    x, y = trials(count, 2000, size=1.5 if count < 20 else 0.5)
    x[:, 0] = 7
    assert cross_val_score(estimator, x, np.array(["left", "right"])[y], cv=3).mean() > 0.9


def test_the_multicoder_finds_a_direction_that_it_never_saw():
    rng, labels = np.random.default_rng(0), np.repeat([*ANGLES_DEG, 5], 20)
    parts = np.column_stack(np.divmod(labels - 1, 3))
    x = np.eye(3)[parts].reshape(-1, 6) @ rng.normal(size=(6, 40)) + 0.5 * rng.normal(size=(len(labels), 40))
    assert np.mean(Multicoder().fit(x[:160], labels[:160]).predict(x[160:]) == 5) > 0.9
    assert [direction_label(name) for name in ("up-left", "135", "-90°", "Right", "10", "")] == [
        7,
        7,
        2,
        6,
        None,
        None,
    ]
    assert angular_error_deg(np.array([6, 6, 6, 3]), np.array([6, 4, 5, 9])).tolist() == [0, 180, 90, 90]


@pytest.mark.quick("decoding")
def test_the_searchlight_equals_a_scikit_learn_loop():
    x, y = trials(45, 2 * 7 * 6, 3)
    window, folds = x.reshape(45, 2, 7, 6), stratified_folds(y, 5, 0)
    model = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis(solver="lsqr", shrinkage=SHRINKAGE))
    found = searchlight(window, y, folds, 2)
    for z, x in [(0, 0), (3, 3), (6, 2), (2, 5)]:
        disc = np.hypot(*(np.indices((7, 6)) - np.array([z, x])[:, None, None])) <= 2
        assert found[z, x] == pytest.approx(
            cross_val_score(model, window[:, :, disc].reshape(45, -1), y, cv=folds).mean()
        )


@pytest.mark.parametrize("options", [{}, {"select_voxels": True}, {"augment": True}, {"decoder": "cpca"}])
def test_nothing_leaks(run, options):
    series = run.series()
    session = prepare_session(series, series.events, DecodingSettings(window_s=1, folds=5, **options))
    validator, high = session.validator, binomial_band(40, 2)[1]
    assert validator.accuracy(session.window()) > high
    assert validator.accuracy(session.window(int(np.sum(session.trials.lags < 0)) - 1)) <= high
    shuffled = validator.shuffled_accuracies(session.window(), 20, np.random.default_rng(0))
    assert shuffled.mean() == pytest.approx(0.5, abs=0.06)


def test_selection_on_pure_noise_stays_at_chance():
    rng, labels = np.random.default_rng(0), np.arange(40) % 2
    validator = Validator(labels, stratified_folds(labels, 5, 0), select_voxels=True)
    scores = [validator.accuracy(rng.normal(size=(40, 1, 40, 50))) for _ in range(10)]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.07)


@given(st.floats(3, 40), st.floats(0.05, 2))
def test_images_before_an_event_end_before_it(event_s, period):
    onsets = period * np.arange(1000)
    before, at = align(onsets, np.array([event_s]), np.array([-1, 0]))[0]
    assert onsets[before] + period <= event_s + 2e-3 * period
    assert onsets[at] + period > event_s


def test_the_windows_of_a_block_are_averaged():
    onsets = (np.arange(10)[:, None] + 0.064 * np.arange(7)).ravel()
    merged = one_image_per_block(
        DopplerSeries.from_array(np.arange(70.0)[:, None, None], onsets, image_duration_s=0.064)
    )
    assert np.asarray(merged).ravel().tolist() == list(range(3, 70, 7))
    assert merged.image_duration_s == pytest.approx(0.448)


def test_decode_writes_tables_maps_and_a_page(cli, tmp_path, run):
    run.write(tmp_path / "run.nii.gz")
    events = run.task.events.replace({"left": "=1+1", "right": "<script>$a^$"})
    events.to_csv(tmp_path / "named.csv", index=False)
    arguments = [
        "decode",
        tmp_path / "run.nii.gz",
        "--events",
        tmp_path / "named.csv",
        "-o",
        tmp_path / "out",
    ]
    cli(*arguments, "--permutations", 30, "--folds", 3, "--before", 1, "--after", 6)
    summary = pd.read_csv(tmp_path / "out/summary.csv").iloc[0]
    assert summary["accuracy"] > 0.85 > summary["permutation_high"]
    assert summary["simulated"]
    assert "<script>" not in (tmp_path / "out/report.html").read_text()
    assert set(pd.read_csv(tmp_path / "out/predictions.csv")["predicted"]) == {"'=1+1", "<script>$a^$"}
    truth = run.brain.maps.max(0) > 0
    assert dice(varsfusi.open_series(tmp_path / "out/t.nii.gz")[0] > 5, truth) > 0.9
    accuracy = varsfusi.open_series(tmp_path / "out/searchlight.nii.gz")[0]
    assert accuracy[truth].mean() > 0.85 > 0.65 > np.median(accuracy[~truth])
    assert "--overwrite" in cli(*arguments, fails=True)


def test_traces_and_masks_decode(cli, tmp_path, run):
    images, regions = np.stack(list(run.images())), run.brain.maps > 0.05
    table = pd.DataFrame(
        {"time_s": run.onsets_s, "a": images[:, regions[0]].mean(1), "b": images[:, regions[1]].mean(1)}
    )
    table.to_csv(tmp_path / "traces.csv", index=False, sep=";", decimal=",")
    run.task.events.to_csv(tmp_path / "traces_events.tsv", index=False, sep="\t")
    cli(
        "decode",
        tmp_path / "traces.csv",
        "-o",
        tmp_path / "out",
        "--cumulative",
        "--no-report",
        "--permutations",
        0,
        "--folds",
        2,
    )
    assert pd.read_csv(tmp_path / "out/summary.csv")["accuracy"][0] > 0.85
    np.save(tmp_path / "mask.npy", run.brain.maps.max(0) == 0)
    session = prepare_session(run.series(), run.task.events, DecodingSettings(mask=tmp_path / "mask.npy"))
    assert session.validator.accuracy(session.window()) <= binomial_band(40, 2)[1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda events: events.assign(trial_type="one"), "expected 2 to"),
        (lambda events: events.assign(onset=events["onset"] * 1000), "none of the trials"),
        (lambda events: pd.concat([events, events[:1]]), "two trials at"),
        (lambda events: events.assign(trial_type=["odd", *events["trial_type"][1:]]), "'odd' has 1 trial"),
    ],
)
def test_unusable_events_are_explained(run, change, cause):
    with pytest.raises(varsfusi.InputError, match=cause):
        prepare_session(run.series(), change(run.task.events), DecodingSettings())
