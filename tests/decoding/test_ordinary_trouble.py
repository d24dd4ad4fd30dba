"""Decoding of series with gaps, lost images, drift and sharp vessels, against what was planted."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

import varsfusi
from varsfusi import DecodingResult, DopplerSeries
from varsfusi.decoding.blocks import class_blocks
from varsfusi.decoding.decoding_settings import DecodingSettings
from varsfusi.decoding.session import prepare_session
from varsfusi.decoding.validation import shuffled_labels

pytestmark = pytest.mark.quick("decoding")

ONSETS = 6 + 10 * np.arange(40.0)
MIXED = np.random.default_rng(0).permutation(["a", "b"] * 20)


def events(labels, onsets=ONSETS):
    return pd.DataFrame({"onset": onsets, "duration": 4.0, "trial_type": labels})


def responding(labels, size, rng, width=8):
    """An image a second, with 4% noise. A corner rises during the trials of class a."""
    images = 100 + 4 * rng.normal(size=(410, width, width))
    for onset in ONSETS[labels == "a"].astype(int):
        images[onset : onset + 4, 2:5, 2:5] += size
    return images


def decoded(images, labels, **settings):
    series = (
        images if isinstance(images, DopplerSeries) else DopplerSeries.from_array(images, image_period_s=1)
    )
    return DecodingResult(prepare_session(series, events(labels), DecodingSettings(after_s=4, **settings)))


def test_times_are_those_of_the_images_when_gaps_follow_them():
    starts_s = 2.0 * np.arange(210)
    onsets_s = ONSETS + np.random.default_rng(0).uniform(0, 2, 40)
    course = np.exp(-0.5 * ((starts_s[:, None] + 0.25 - onsets_s - 2) / 1.2) ** 2).sum(1)
    series = DopplerSeries.from_array((100 + 20 * course)[:, None, None], starts_s, image_duration_s=0.5)
    settings = DecodingSettings(mask=np.ones((1, 1)), before_s=2, after_s=8, permutations=0, folds=2)
    result = DecodingResult(prepare_session(series, events(MIXED, onsets_s), settings))
    curve = result.event_related.groupby("time_s")["mean"].mean()
    assert np.average(curve.index, weights=curve.clip(0)) == pytest.approx(2, abs=0.15)
    last_ends_s = [starts_s[starts_s + 0.5 <= onset + 4].max() + 0.5 - onset for onset in onsets_s]
    assert result.summary["time_s"] == pytest.approx(np.mean(last_ends_s), abs=0.002)
    assert len(result._before_event) == 1  # the image that the event interrupts ends before it on average


def test_blocks_of_one_class_are_held_out_and_shuffled_whole():
    rng, blocks = np.random.default_rng(0), np.arange(40) // 4
    labels = np.array(["a", "b"])[blocks % 2]
    drifting = [
        decoded(responding(labels, 0, rng) + rng.normal(size=(410, 8, 8)).cumsum(0), labels)
        for _ in range(20)
    ]
    assert sum(result.accuracy > result.chance[1] for result in drifting) <= 1
    assert np.mean([result.accuracy for result in drifting]) < 0.56
    result = decoded(responding(labels, 10, rng), labels)
    assert result.accuracy > result.chance[1] == stats.binom.ppf(0.975, 10, 0.5) / 10
    validator = result._session.validator
    assert not any(set(blocks[train]) & set(blocks[test]) for train, test in validator.folds)
    shuffles = shuffled_labels(validator.labels, validator.folds, 20, rng, validator.blocks).reshape(
        20, 10, 4
    )
    assert not np.ptp(shuffles, axis=2).any()
    assert np.ptp(shuffles, axis=0).all()


def test_two_blocks_prove_nothing_and_a_random_order_has_none():
    rng, labels = np.random.default_rng(0), np.repeat(["a", "b"], 20)
    result = decoded(responding(labels, 10, rng), labels, permutations=9, folds=2)
    assert (result.chance[1], result.summary["p"]) == (1, 1)
    assert "few blocks" in result.warnings[0]
    orders = (rng.permutation(np.arange(40) % 2) for _ in range(30))
    assert all(class_blocks(order, ONSETS, np.zeros(40)) is None for order in orders)


def test_sharp_vessels_do_not_spoil_augmentation():
    rng, scores = np.random.default_rng(0), []
    for _ in range(4):
        vessels = np.exp(4 * ndimage.gaussian_filter(rng.normal(size=(12, 12)), 1))
        images = vessels * responding(MIXED, 4, rng, 12)
        scores.append(
            [decoded(images, MIXED, augment=augment, folds=4).accuracy for augment in (False, True)]
        )
    plain, augmented = np.mean(scores, 0)
    assert plain > 0.8
    assert augmented == pytest.approx(plain, abs=0.08)


@pytest.mark.parametrize("way", ["excluded", "nan", "zero", "skipped"])
def test_lost_images_cost_no_trials_and_do_not_count(way):
    images, is_lost = responding(MIXED, 10, np.random.default_rng(0)), np.arange(410) % 23 == 9
    images[is_lost] = {"nan": np.nan, "zero": 0}.get(way, 1e6)
    series = DopplerSeries.from_array(
        images, image_period_s=1, excluded=is_lost if way == "excluded" else None
    )
    result = decoded(series.select(~is_lost) if way == "skipped" else series, MIXED, folds=4)
    assert (len(result.predictions), result.accuracy) == (40, 1)
    images[is_lost] = np.nan
    trials = images[ONSETS.astype(int)[:, None] + np.arange(-3, 4)]
    changes = np.nanmean(trials[:, 3:], 1) - np.nanmean(trials[:, :3], 1)
    expected = stats.ttest_1samp(changes, 0).statistic
    np.testing.assert_allclose(result.t_maps["all trials against baseline"].t, expected, atol=1e-3)


@pytest.mark.parametrize("motion", ["none", "rigid"])
def test_a_lost_part_of_a_trial_costs_that_part(motion):
    rng = np.random.default_rng(0)
    images = np.exp(4 * ndimage.gaussian_filter(rng.normal(size=(16, 16)), 1)) * responding(
        MIXED, 20, rng, 16
    )
    images[2:12, 2:5, 2:5] = np.nan
    result = decoded(images, MIXED, folds=4, motion=motion)
    assert result.accuracy >= 39 / 40
    assert result.t_maps["a against the others"].t[2:5, 2:5].min() > 5
    assert np.isfinite(result.event_related["mean"]).all()


def test_pooled_runs_keep_their_voxels_when_a_trial_lacks_its_first_image():
    rng = np.random.default_rng(0)
    runs = [
        DopplerSeries.from_array(responding(MIXED, 10, rng), image_period_s=1).excluding([2]) for _ in "ab"
    ]
    assert varsfusi.decode(runs, events(MIXED), align=False, after_s=4).accuracy == 1
