"""Motion correction of a series, and the brain mask, against what was planted."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import inked_share
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import varsfusi
from varsfusi import DopplerSeries, InputError
from varsfusi.signals.motion import measure_motion
from varsfusi.signals.transform import Image, Transform
from varsfusi.simulation.animal import Animal
from varsfusi.simulation.presets import preset_scene
from varsfusi.simulation.series import Brain, SimulatedRun

BRAIN = Brain.draw((48, 48), "blocks", 0.5)


def shifted(power, shifts, noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    images = [ndimage.shift(power, shift, mode="nearest").clip(power.min()) for shift in shifts]
    return (np.array(images) * np.exp(noise * rng.normal(size=np.shape(images)))).astype(np.float32)


def as_series(images, **known):
    return DopplerSeries.from_array(images, image_period_s=0.5, pixel_size_mm=0.1, **known)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from([(48, 48), (32, 10, 32), (32, 3, 32)]))
@pytest.mark.quick("signals")
def test_planted_shifts_come_back_within_a_tenth_of_a_voxel(seed, shape):
    power, rng = Brain.draw(shape, "blocks", 0).power, np.random.default_rng(seed)
    shifts = rng.normal(0, 0.7, (12, len(shape))) * (np.array(shape) >= 8)
    shifts[3, 0], shifts[7:] = 5, 0
    result = varsfusi.correct_motion(as_series(shifted(power, shifts, seed=seed)))
    measured = result.parameters.filter(like="shift").to_numpy() / 0.1
    assert np.abs(measured - measured[7:].mean(0) - shifts).max() < 0.1
    steps_mm = 0.1 * np.linalg.norm(np.diff(shifts, axis=0), axis=1)
    np.testing.assert_allclose(result.parameters["frame_displacement_mm"][1:], steps_mm, atol=0.015)


def test_a_turn_has_the_sign_of_a_transform_and_is_undone_despite_a_burst_and_a_lost_image():
    still = Image(BRAIN.power, (0.1, 0.1))
    turned = Transform.in_plane(0.2, 0, 4).apply(still, still, fill=BRAIN.power.min())
    images = np.concatenate(
        [shifted(BRAIN.power, np.zeros((12, 2)), 0.02), shifted(turned, np.zeros((3, 2)), 0.02)]
    )
    images[4] = 50 * BRAIN.power.max() * np.random.default_rng(0).random((48, 48))
    images[6] = np.nan
    result = varsfusi.correct_motion(as_series(images))
    np.testing.assert_allclose(result.parameters["rotation_deg"], [0] * 12 + [4] * 3, atol=0.15)
    assert result.parameters["shift_depth_mm"].iloc[-1] == pytest.approx(0.2, abs=0.01)
    assert np.corrcoef(np.log(result.series[[0, -1]][:, 5:-5, 5:-5]).reshape(2, -1))[0, 1] > 0.98


@pytest.mark.parametrize(("nonrigid", "response", "most"), [(False, 1, 0.02), (True, 0.4, 0.1)])
def test_a_response_is_not_taken_for_motion(nonrigid, response, most):
    """Of 50% for the rigid fit, and of 20% for the other."""
    active = BRAIN.power * (1 + response * BRAIN.maps[0])
    images = np.concatenate([shifted(power, np.zeros((10, 2)), 0.03) for power in (BRAIN.power, active)])
    motion = measure_motion(images, np.ones(2), nonrigid)
    places = np.array([motion._moved_places(number) for number in range(20)])
    assert np.abs(places[10:].mean(0) - places[:10].mean(0)).max() < most


def test_bending_is_undone_only_by_the_nonrigid_fit():
    rng, (z, x) = np.random.default_rng(0), np.indices((48, 48))
    bend = np.sin(2 * np.pi * x / 48) * np.cos(np.pi * z / 48)
    bends = rng.normal(0, 0.6, (14, 1, 1)) * bend
    levels = [ndimage.map_coordinates(np.log(BRAIN.power), [z - down, x], mode="nearest") for down in bends]
    series = as_series(np.exp(levels + rng.normal(0, 0.01, (14, 48, 48))))
    motion = measure_motion(series[:], np.ones(2), nonrigid=True)
    errors = np.reshape([motion._moved_places(number)[0] for number in range(14)], bends.shape) - bends
    assert np.abs(errors - errors.mean(0))[:, 4:-4, 4:-4].mean() < 0.1
    spread = {
        kind: np.log(varsfusi.correct_motion(series, correction=kind).series[:][:, 4:-4, 4:-4]).std(0).mean()
        for kind in ("rigid", "nonrigid")
    }
    assert spread["nonrigid"] < 0.6 * spread["rigid"]


def test_the_automatic_mask_leaves_out_gel_and_skull():
    animal, rng = Animal(preset_scene("mouse", shape=(64, 64)), 3, 0), np.random.default_rng(0)
    power = np.pad(animal.expected_power(), ((16, 0), (0, 0)), constant_values=animal.expected_power().min())
    z, x = np.indices(power.shape)
    power = power + 0.3 * power.max() * np.exp(-(((z - 8 - (x - 32) ** 2 / 250) / 2) ** 2))
    mask = varsfusi.brain_mask(as_series(shifted(power, np.zeros((10, 2)), seed=rng)))
    assert not mask[:14].any()
    assert mask[16:][animal.brain > 0].mean() > 0.97


def test_the_command_writes_the_series_its_confounds_and_a_carpet(cli, tmp_path):
    shifts = np.outer(np.arange(10) > 6, [1.5, 0])
    source = as_series(shifted(BRAIN.power, shifts), confounds=pd.DataFrame({"speed": range(10)})).save(
        tmp_path / "a.nii"
    )
    assert "0.15" in cli("motion", source, "-o", tmp_path / "b.nii")
    np.testing.assert_array_equal(
        varsfusi.open_series(tmp_path / "b.nii"), varsfusi.correct_motion(source).series
    )
    table = pd.read_csv(tmp_path / "b_desc-confounds_timeseries.tsv", sep="\t")
    assert list(table) == [
        "speed",
        "shift_depth_mm",
        "shift_lateral_mm",
        "rotation_deg",
        "frame_displacement_mm",
    ]
    assert inked_share(tmp_path / "b_carpet.png") > 0.2
    assert "nonrigid" in cli(
        "motion", source, "-o", tmp_path / "c.nii", "--correction", "elastic", fails=True
    )
    with pytest.raises(InputError, match="too few"):
        varsfusi.correct_motion(as_series(np.ones((5, 3, 3))))


def test_motion_that_follows_the_task_is_mostly_undone_and_can_be_scrubbed():
    run = SimulatedRun.draw(Brain.draw((32, 32), "visual", 0.1), "visual", 5, 0)
    series = replace(run, global_noise=0).series()
    moving = run.task.courses(series.centres_s())[0] > 0.5
    images = [
        ndimage.shift(image, (0.6 * moves, 0), mode="nearest")
        for image, moves in zip(series, moving, strict=True)
    ]
    series = as_series(np.array(images).clip(1e-3 * run.brain.power.min()), events=series.events)
    silent = ~ndimage.binary_dilation(run.brain.maps[0] > 0, iterations=2)
    sizes, keep_all = {}, {"quality": {"reject": False}}  # or moved images would be left out as another place
    for correction in ("none", "rigid"):
        glm = varsfusi.fit_glm(series, motion=correction, pipeline=keep_all)
        sizes[correction] = np.median(np.abs(glm.contrast(glm.conditions[0]).effect[silent]))
    assert sizes["rigid"] < 0.25 * sizes["none"]  # interpolation cannot restore vessels one voxel wide
    scrubbed = varsfusi.fit_glm(
        series, pipeline=keep_all | {"motion": {"scrub_mm": 0.03, "confounds": True}}
    )._fit
    assert np.flatnonzero(~scrubbed.kept).tolist() == (1 + np.flatnonzero(np.diff(moving))).tolist()
    assert scrubbed.confounds.shape[1] >= 5


@pytest.mark.parametrize("bend", [0, 1 / 150])
def test_a_brain_that_moves_under_a_still_skull_is_found(bend):
    shifts, (z, x) = np.random.default_rng(0).normal(size=(12, 2)), np.indices((48, 48))
    images, depth = shifted(BRAIN.power, shifts), z - bend * (x - 24) ** 2
    images[:, depth < 11], images[:, depth < 8] = 3 * BRAIN.power.max(), BRAIN.power.min()
    found = varsfusi.correct_motion(as_series(images)).parameters["shift_depth_mm"] / 0.1
    assert np.polyfit(shifts[:, 0], found, 1)[0] == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("level", [0, 100])
def test_images_without_anatomy_are_left_alone(level):
    images = level + np.random.default_rng(0).normal(size=(40, 24, 24)).astype(np.float32)
    images[np.arange(40) % 10 < 3, 6:12, 5:12] += 10
    with pytest.warns(UserWarning, match="no anatomy"):
        result = varsfusi.correct_motion(as_series(images))
    np.testing.assert_array_equal(result.series, images)
    assert not result.parameters.to_numpy().any()


def test_a_lost_part_moves_with_the_brain_and_costs_no_other_image():
    images = shifted(BRAIN.power, np.outer(np.arange(8) == 2, [3, 0]))
    images[2, 20:24, 10:14], images[5] = np.nan, np.nan
    expected = np.zeros(images.shape, bool)
    expected[2, 17:21, 10:14], expected[5] = True, True
    corrected = varsfusi.correct_motion(as_series(images)).series[:]
    np.testing.assert_array_equal(np.isnan(corrected), expected)
    assert corrected[~expected].all()
    moved_back, never_moved = (
        np.nanmedian(np.abs(own / BRAIN.power - 1)) for own in (corrected[2], images[0])
    )
    assert moved_back < 1.1 * never_moved


def test_the_stated_quantity_wins_over_the_values():
    levels = shifted(BRAIN.power, np.zeros((6, 2)))
    with pytest.raises(InputError, match="signed"):
        varsfusi.brain_mask(as_series(levels, quantity="signed"))
    noisy = levels.copy()
    noisy[:, :2] = -levels.max()
    assert varsfusi.brain_mask(as_series(noisy, quantity="power")).mean() > 0.5
    levels[:, 20, 20] = -levels.mean()  # as power, it would be raised to the floor
    assert varsfusi.correct_motion(as_series(levels, quantity="signed")).series[0][20, 20] < 0
    labels = [axes.get_ylabel() for axes in as_series(levels, quantity="signed").plot().axes]
    assert "mean" in labels
    assert "power, dB" not in labels
