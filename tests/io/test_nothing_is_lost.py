"""A series keeps what it knows, and what the user names is used or refused."""

from dataclasses import replace

import h5py
import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from planted import AFFINE

import varsfusi
from varsfusi import DopplerSeries, InputError

EVENTS = pd.DataFrame({"onset": np.arange(10, 140, 25.0), "duration": 5.0, "trial_type": "a"})
DELAYS_S = np.reshape([0.1, -0.1, 0.0], (1, 3, 1))


def through_nibabel_file(series, folder):
    nibabel.save(series.to_nifti(), folder / "bare.nii.gz")
    return varsfusi.open_series(folder / "bare.nii.gz")


WAYS = {
    "nii": lambda series, folder: varsfusi.open_series(series.save(folder / "a.nii.gz")),
    "h5": lambda series, folder: varsfusi.open_series(series.save(folder / "a.h5")),
    "npy": lambda series, folder: varsfusi.open_series(series.save(folder / "a.npy")),
    "place": lambda series, folder: varsfusi.open_series(varsfusi.place(series, folder, subject=1, task="a")),
    "nibabel": lambda series, _: DopplerSeries.from_nifti(series.to_nifti()),
    "nibabel's load": lambda series, folder: DopplerSeries.from_nifti(
        nibabel.load(series.save(folder / "a.nii"))
    ),
    "nibabel's save": through_nibabel_file,
    "correct_motion": lambda series, _: varsfusi.correct_motion(series).series,
    "xarray": lambda series, _: DopplerSeries.from_xarray(series.to_xarray()),
}


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([*WAYS, "select", "between"]), min_size=1, max_size=4),
    st.sampled_from([(0.5,), (0.5, 3.0)]),
    st.sampled_from([(None, None), (0.25, None), (0.25, DELAYS_S)]),
)
@example([*WAYS, "select", *WAYS], (0.5,), (0.25, DELAYS_S))
@example([*WAYS, "between"], (0.5,), (None, None))
def test_a_series_loses_nothing(tmp_path_factory, chain, steps_s, acquisition):
    duration_s, delays_s = acquisition
    anatomy = np.random.default_rng(0).random((12, 3, 11), np.float32)
    values = anatomy + np.arange(12, dtype=np.float32)[:, None, None, None]
    values[7, 0, 0, 0] = np.nan
    onsets_s = np.cumsum(np.resize(steps_s, 12)) - steps_s[0]
    kept = np.arange(12)
    series = DopplerSeries.from_array(
        values,
        onsets_s,
        image_duration_s=duration_s,
        delays_s=delays_s,
        affine=AFFINE,
        events=EVENTS,
        confounds=pd.DataFrame({"speed": kept / 4}),
        excluded=kept % 5 == 0,
        quantity="signed",
        metadata={"Units": "mm/s"},
    )
    for way in chain:
        if way == "select":
            series, kept = series.select(np.arange(len(kept)) != 2), np.delete(kept, 2)
        elif way == "between":
            series, kept = series.between(onsets_s[kept[1]] - 0.01), kept[1:]
        else:
            series = WAYS[way](series, tmp_path_factory.mktemp("step"))
    np.testing.assert_allclose(series, values[kept], rtol=0, atol=0.02 * ("correct_motion" in chain))
    np.testing.assert_allclose(series.centres_s(), onsets_s[kept] + (duration_s or 0) / 2, atol=1e-6)
    np.testing.assert_allclose(series.affine, AFFINE, atol=1e-6)
    if delays_s is not None:
        np.testing.assert_allclose(series.delays_s, delays_s, atol=1e-6)
    assert series.events.to_dict("list") == EVENTS.to_dict("list")
    assert series.confounds["speed"].tolist() == (kept / 4).tolist()
    assert np.isnan(series.samples()).all((1, 2, 3)).tolist() == (kept % 5 == 0).tolist()
    assert (series.quantity, series.metadata["Units"]) == ("signed", "mm/s")


@pytest.fixture
def run():
    values = 100 + np.random.default_rng(0).normal(size=(300, 12, 10))
    return DopplerSeries.from_array(values, image_period_s=0.5, pixel_size_mm=0.1, events=EVENTS)


def test_an_image_that_another_library_cut_gets_no_made_up_times(run):
    with pytest.warns(UserWarning, match="not restored"):
        cut = DopplerSeries.from_nifti(run.select([0, 1, 5, 6]).to_nifti().slicer[..., 1:])
    assert cut.onsets_s is None


def test_a_file_that_is_open_elsewhere_is_read(run, tmp_path):
    with h5py.File(run.select([3]).save(tmp_path / "a.h5")):
        np.testing.assert_array_equal(varsfusi.open_series(tmp_path / "a.h5")[0], run[3])


def test_one_wild_value_does_not_decide_the_quantity(run):
    power, change = run[:], run[:] - 100
    power[0, 0, 0], change[0, 0, 0] = -1e4, 1e4
    assert run.holds_power(power)
    assert not run.holds_power(change)
    assert replace(run, quantity="power").holds_power(change)


def test_masks_and_confounds_act_alike_in_every_form(run, tmp_path):
    inside, speed = np.zeros((12, 10), bool), np.sin(np.arange(300.0))
    inside[2:7, 3:] = True
    table = pd.DataFrame({"speed": speed})
    table.to_csv(tmp_path / "c.tsv", sep="\t", index=False)
    expected = varsfusi.fit_glm(run, mask=inside, confounds=table).contrast("a").p
    image = nibabel.Nifti1Image(inside.T[:, :, None] + 1e-16, run.affine)
    for mask, confounds in [(image, speed), (inside + 1e-16, tmp_path / "c.tsv")]:
        found = varsfusi.fit_glm(run, mask=mask, confounds=confounds).contrast("a").p
        np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_masked_region_or_seed_is_named(run):
    labels = np.repeat([1, 2, 3], 40).reshape(12, 10)
    atlas = nibabel.Nifti1Image(labels.T[:, :, None].astype("i2"), run.affine)
    with pytest.warns(UserWarning, match="left out: .*3"):
        assert len(varsfusi.connectivity(run, atlas=atlas, mask=labels < 3).correlation) == 2
    with pytest.raises(InputError, match="seed 'deep'"):
        varsfusi.connectivity(run, seeds={"deep": labels == 3}, mask=labels < 3)


def test_a_part_is_not_tested_against_its_whole(run):
    with pytest.raises(InputError, match="given twice"):
        varsfusi.decode(run, test=run.between(50))
