"""Runs are named for the user, and velocity is written beside them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import varsfusi
from varsfusi import DopplerSeries, InputError, Recording
from varsfusi.io.bids import find_runs

EVENTS = pd.DataFrame({"onset": [1.0, 3.0], "duration": 1.0, "trial_type": ["a", "b"], "Speed": [2, 3]})


def a_series(**known):
    images = np.random.default_rng(0).uniform(1, 2, (10, 4, 4))
    return DopplerSeries.from_array(images, image_period_s=0.5, pixel_size_mm=0.1, **known)


def test_a_series_is_placed_with_its_events_and_confounds(cli, tmp_path):
    source = a_series(events=EVENTS, confounds=pd.DataFrame({"speed": range(10)})).save(tmp_path / "a.h5")
    study = tmp_path / "my study"
    study.mkdir()
    (study / "task-look_events.tsv").write_text("onset\tduration\n2\t1\n")
    cli(
        "place", source, "-o", study, "--subject", "sub-01", "--task", "look", "--session", "a", "--run", "02"
    )
    (run,) = find_runs(study)
    assert run == study / "sub-01/ses-a/fusi/sub-01_ses-a_task-look_run-02_pwd.nii.gz"
    np.testing.assert_array_equal(varsfusi.open_series(run), a_series())
    beside = {path.name.partition("run-02_")[2]: path for path in run.parent.iterdir()}
    assert varsfusi.read_events(beside["events.tsv"])["onset"].tolist() == [1, 3]
    assert beside["desc-confounds_timeseries.tsv"].read_text().split()[:2] == ["speed", "0.0"]
    assert json.loads(beside["pwd.json"].read_text())["TaskName"] == "look"
    assert {"Name", "BIDSVersion"} <= set(json.loads((study / "dataset_description.json").read_text()))


def test_nothing_is_replaced_unasked_and_bad_names_are_refused(tmp_path):
    names = {"subject": 1, "task": "a"}
    run = varsfusi.place(a_series(), tmp_path, **names, events=EVENTS)
    with pytest.raises(InputError, match="another --run"):
        varsfusi.place(a_series(), tmp_path, **names)
    run.unlink()
    later = EVENTS.assign(onset=[2.0, 4.0])
    with pytest.raises(InputError, match="other events"):
        varsfusi.place(a_series(), tmp_path, **names, events=later)
    varsfusi.place(a_series(), tmp_path, **names, events=EVENTS)
    varsfusi.place(a_series(), tmp_path, **names, events=later, overwrite=True)
    assert varsfusi.read_events(run.with_name("sub-1_task-a_events.tsv"))["onset"].tolist() == [2, 4]
    for bad in ({"subject": "../x"}, {"task": "a_b"}, {"run": "x"}, {"session": ""}):
        with pytest.raises(InputError, match="BIDS allows no others"):
            varsfusi.place(a_series(), tmp_path, **names | bad)
    assert len(find_runs(tmp_path)) == 1


@pytest.mark.parametrize("method", ["svd", "rt"])
def test_reconstruct_places_a_run_and_writes_the_planted_velocity(cli, tmp_path, method):
    rng, frames = np.random.default_rng(0), np.arange(64)[:, None, None]

    def speckle(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    turn = np.where(np.arange(16) < 8, 1.0, -1.0) + rng.normal(0, 0.2, (16, 16))  # radians per frame
    iq = 100 * speckle(16, 16) + np.exp(1j * turn * frames) * speckle(16, 16) + 0.05 * speckle(64, 16, 16)
    np.save(tmp_path / "iq.npy", iq.astype(np.complex64))
    EVENTS.to_csv(tmp_path / "trials.csv")
    words = [
        "reconstruct",
        tmp_path / "iq.npy",
        "-o",
        tmp_path / "study",
        "--axes",
        "tzx",
        "--method",
        method,
    ]
    words += ["--subject", 3, "--task", "look", "--events", tmp_path / "trials.csv", "--velocity"]
    words += ["--clutter-rank", 1] if method == "svd" else []
    assert "--frame-rate" in cli(*words, fails=True)
    assert "--center-frequency" in cli(*words, "--frame-rate", 500, fails=True)
    assert "Tissue motion" in cli(*words, "--frame-rate", 500, "--center-frequency", 15e6)
    (run,) = find_runs(tmp_path / "study")
    assert len(varsfusi.read_events(run.with_name("sub-3_task-look_events.tsv"))) == 2
    velocity = varsfusi.open_series(run.with_name("sub-3_task-look_vel.nii.gz"))
    assert (velocity.shape, velocity.metadata["Units"]) == (varsfusi.open_series(run).shape, "mm/s")
    per_radian_mm_s = 1e3 * 1540 * 500 / (4 * np.pi * 15e6)
    halves = np.median(velocity[:][..., :8]), np.median(velocity[:][..., 8:])
    np.testing.assert_allclose(halves, [per_radian_mm_s, -per_radian_mm_s], rtol=0.25)
    with pytest.raises(InputError, match="Give an output"):
        varsfusi.reconstruct(Recording.from_array(iq), velocity=True)


def test_a_subject_that_lost_its_leading_zero_is_named(tmp_path):
    varsfusi.place(a_series(), tmp_path, subject="01", task="a")
    with pytest.warns(UserWarning, match="both sub-01 and sub-1,"):
        varsfusi.place(a_series(), tmp_path, subject=1, task="b")


def test_placing_says_what_the_reader_assumed(tmp_path, caplog):
    series = a_series()
    series.assumptions.append("The toggles are events.")
    with caplog.at_level("INFO", "varsfusi"):
        varsfusi.place(series, tmp_path, subject=1, task="a")
    assert "Assumed: The toggles are events." in caplog.text


@pytest.mark.parametrize("corrected", [{"trial_type": ["b", "a"]}, {"duration": 2.0}])
def test_an_old_table_with_the_same_onsets_does_not_win_in_silence(tmp_path, corrected):
    a_series(events=EVENTS).save(tmp_path / "a.mat")
    with warnings.catch_warnings(action="error"):
        a_series(events=EVENTS).save(tmp_path / "a.mat", overwrite=True)
    with pytest.warns(UserWarning, match="has other events"):
        a_series(events=EVENTS.assign(**corrected)).save(tmp_path / "a.mat", overwrite=True)
