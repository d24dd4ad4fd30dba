"""Decoding across runs, by any column, and the searchlight's q values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import varsfusi
from varsfusi import DopplerSeries, InputError
from varsfusi.decoding.directions import ANGLES_DEG, angular_error_deg
from varsfusi.decoding.searchlight import Searchlight
from varsfusi.decoding.validation import stratified_folds
from varsfusi.signals.haemodynamics import gamma_response
from varsfusi.signals.transform import Transform
from varsfusi.simulation.series import Brain, SimulatedRun

BRAIN = Brain.draw((32, 32), "saccade", 0.15)


def day(seed, brain=BRAIN):
    return SimulatedRun.draw(brain, "saccade", 12, seed).series()


def test_days_are_aligned_and_scaled_and_folds_leave_whole_runs_out():
    elsewhere = replace(BRAIN, power=7 * BRAIN.power).moved(Transform.in_plane(0.4, -0.5, 3))
    result = varsfusi.decode([day(0), day(1, elsewhere), day(2)], permutations=20)
    assert result.accuracy > 0.9
    runs = result.predictions["run"].to_numpy()
    assert [(set(runs[train]), set(runs[test])) for train, test in result._session.validator.folds][1] == (
        {1, 3},
        {2},
    )
    carried = varsfusi.decode(day(0), test=day(1, elsewhere), permutations=50)
    assert (carried.accuracy, set(carried.predictions["run"]), carried.summary["trials"]) == (1, {2}, 12)
    assert 0.35 < carried.shuffled.mean() < 0.65
    with pytest.raises(InputError, match="first run's vessels"):
        varsfusi.decode(
            [day(0), day(1, replace(BRAIN, power=np.random.default_rng(0).uniform(1, 9, (32, 32))))]
        )
    with pytest.raises(InputError, match="twice"):
        varsfusi.decode(series := day(0), test=series)


def test_the_command_trains_on_one_and_tests_on_another(cli, tmp_path):
    paths = [day(seed).save(tmp_path / f"{seed}.nii") for seed in range(2)]
    cli(
        "decode",
        paths[0],
        "--test",
        paths[1],
        "-o",
        tmp_path / "out",
        "--permutations",
        0,
        "--mask",
        "auto",
        "--motion",
        "rigid",
    )
    assert pd.read_csv(tmp_path / "out/summary.csv")["accuracy"][0] > 0.9
    assert "trained on 1 run and tested on 1 other run" in (tmp_path / "out/report.html").read_text()


def test_another_column_is_decoded_balanced_over_the_others_and_weights_follow_the_response():
    """Only the side shows in the images. The hand mostly goes with it, and would else seem to be decoded."""
    rng, onsets = np.random.default_rng(0), 6 + 14.0 * np.arange(160)
    side = rng.permutation(["left", "right"] * 80)
    hand = np.where((side == "left") == (rng.random(160) < 0.8), 1, 2)
    times_s = 0.5 + np.arange(2260)
    images = 100 + rng.normal(size=(len(times_s), 6, 6))
    images[:, 0] += 4 * sum(gamma_response(times_s - onset, 4.0) for onset in onsets[side == "left"])[:, None]
    events = pd.DataFrame({"onset": onsets, "duration": 4.0, "trial_type": side, "Hand": hand})
    series = DopplerSeries.from_array(images, image_period_s=1, events=events)
    balanced = varsfusi.decode(series, label="hand")
    assert balanced.accuracy < balanced.chance[1]
    unbalanced = varsfusi.decode(series, label="hand", balance_over=[])
    assert unbalanced.accuracy > unbalanced.chance[1]
    times_s, weights = varsfusi.decode(series).weights_over_time
    share = np.abs(weights[:, 0, 0]).sum(-1) / np.abs(weights[:, 0]).sum((1, 2))
    assert share[times_s == 4] > 0.5 > 0.3 > share[times_s <= 0].max()


def test_the_searchlights_q_finds_tuned_voxels_and_seldom_anything_in_noise():
    rng, labels, discoveries = np.random.default_rng(0), np.repeat(list(ANGLES_DEG), 6), []
    folds = stratified_folds(labels, 3, 0)
    for _ in range(20):
        window = ndimage.gaussian_filter(rng.normal(size=(48, 1, 10, 10)), (0, 0, 1, 1))
        discoveries.append(
            np.any(Searchlight(window, labels, folds, 1.0, None).q_values(angular_error_deg, rng) < 0.05)
        )
    assert sum(discoveries) <= 2
    angles = np.radians([ANGLES_DEG[label] for label in labels])
    window[:, 0, 2, 2:4] += np.column_stack([np.cos(angles), np.sin(angles)])
    light = Searchlight(window, labels, folds, 1.0, None)
    q, error = light.q_values(angular_error_deg, rng), light.mean_error(angular_error_deg)
    assert q[2, 2] < 0.01 < q[6:, 6:].min()
    assert error[2, 2] < 20 < 75 < error[6:, 6:].mean()
