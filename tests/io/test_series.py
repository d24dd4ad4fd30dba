"""Series and recordings as a notebook meets them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import direct_power, noise
from hypothesis import given
from hypothesis import strategies as st
from nilearn.image import mean_img
from planted import AFFINE

import varsfusi
from varsfusi import DopplerSeries, InputError, Recording

pytestmark = [pytest.mark.filterwarnings("ignore:The (pixel size|sidecar)"), pytest.mark.quick("series")]
TURNED = AFFINE[:, [1, 0, 2, 3]] * [1, -1, 1, 1]


def series_of(shape=(6, 5, 4), steps=(0.5,), affine=AFFINE, **known):
    onsets_s = 2 + np.cumsum(np.resize(steps, shape[0]))
    values = np.random.default_rng(0).random(shape, np.float32)
    return DopplerSeries.from_array(values, onsets_s, image_duration_s=0.25, affine=affine, **known)


def assert_same(found, expected):
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_allclose(found.centres_s(), expected.centres_s(), atol=1e-6)
    np.testing.assert_allclose(found.affine, expected.affine, atol=1e-6)


@pytest.mark.lowest
@given(
    st.sampled_from([(6, 5, 4), (3, 5, 2, 4), (2, 1, 7)]),
    st.lists(st.sampled_from([0.25, 0.5, 3.0]), min_size=1, max_size=3),
    st.sampled_from([AFFINE, TURNED]),
)
def test_a_series_comes_back_from_nibabel_xarray_and_its_files(tmp_path_factory, shape, steps, affine):
    series, folder = series_of(shape, steps, affine), tmp_path_factory.mktemp("saved")
    assert_same(DopplerSeries.from_nifti(series.to_nifti()), series)
    assert_same(DopplerSeries.from_xarray(series.to_xarray()), series)
    for name in ("a.nii.gz", "b.h5"):
        assert_same(varsfusi.open_series(series.save(folder / name)), series)


@pytest.mark.lowest
def test_nilearn_and_xarray_see_the_voxels_where_they_are():
    series = series_of()
    np.testing.assert_allclose(mean_img(series.to_nifti()).get_fdata()[:, :, 0].T, series.mean(), rtol=1e-5)
    assert series.to_nifti().header.get_zooms() == pytest.approx((0.1, 0.12, 0.4, 0.5))
    array = series.to_xarray()
    assert (float(array["x"][0, 2, 3]), float(array["y"][0, 2, 3])) == pytest.approx((-0.7, 2.24))
    cropped = DopplerSeries.from_xarray(array.isel(k=0, j=slice(2, None), i=slice(1, None, 2)))
    np.testing.assert_allclose(cropped.grid.position_mm((0, 1)), series.grid.position_mm((2, 3)))
    plain = xarray.DataArray(
        series[:], {"time": np.arange(6.0), "z": 0.2 * np.arange(5), "x": 0.1 * np.arange(4)}
    )
    assert DopplerSeries.from_xarray(plain.transpose("x", "time", "z")).pixel_size_mm == pytest.approx(
        (0.2, 0.1)
    )
    with pytest.raises(InputError, match="dimensions"):
        DopplerSeries.from_xarray(xarray.DataArray(series[:]))


def test_a_part_keeps_its_times_confounds_and_plane_times(tmp_path):
    series = series_of(
        (6, 5, 2, 4), confounds=pd.DataFrame({"speed": range(6)}), delays_s=np.c_[[0.06, -0.06]][None]
    )
    part = series.between(3.0, 4.5)
    assert part.onsets_s.tolist() == [3.0, 3.5, 4.0]
    assert part.confounds["speed"].tolist() == [1, 2, 3]
    np.testing.assert_array_equal(part, series[1:4])
    np.testing.assert_array_equal(series.select([0, -1]), series[[0, 5]])
    for name in ("a.nii", "b.h5"):
        np.testing.assert_allclose(varsfusi.open_series(part.save(tmp_path / name)).delays_s, series.delays_s)
    with pytest.raises(InputError, match="already exists"):
        part.save(tmp_path / "a.nii")


def test_saving_never_replaces_a_users_events(tmp_path):
    series = series_of(events=pd.DataFrame({"onset": [1.0], "duration": [2.0], "trial_type": ["a"]}))
    (tmp_path / "a_events.tsv").write_text("onset\n7\n")
    with pytest.warns(UserWarning, match="other events"):
        series.save(tmp_path / "a.nii")
    assert (tmp_path / "a_events.tsv").read_text() == "onset\n7\n"


def test_reprs_are_short_and_a_bad_index_is_explained():
    series, recording = series_of(), varsfusi.simulate_recording(blocks=3, shape=(16, 20))
    assert repr(series) == "<DopplerSeries: 6 images of 5 x 4, 2.5 to 5.25 s, 0.12 x 0.1 mm>"
    assert (
        repr(recording)
        == "<Recording 'simulated-mouse-0': 3 blocks of 300 frames, 16 x 20, 500 Hz, simulated>"
    )
    for item, message in ((series, "no image 6 among 6"), (recording, "no block 6 among 3")):
        with pytest.raises(IndexError, match=message):
            item[6]
        for index in (1.5, "a", (0, 1)):
            with pytest.raises(TypeError, match=r"number|time alone"):
                item[index]
    assert len(list(series)) == 6
    assert series.plot()._repr_png_().startswith(b"\x89PNG")


def test_an_array_is_reconstructed_with_its_times():
    iq = noise(3, 20, 6, 5)
    recording = Recording.from_array(iq, frame_rate_hz=100, block_period_s=0.5, pixel_size_mm=0.1)
    model = varsfusi.load_reconstructor("svd", clutter_rank=1)
    series = varsfusi.reconstruct(recording, method=model, frames=10, clutter_rank=2)
    np.testing.assert_allclose(series[3], direct_power(iq[1, 10:], 2), rtol=1e-4)
    np.testing.assert_allclose(series.onsets_s, [0, 0.1, 0.5, 0.6, 1, 1.1])
    assert model.clutter_rank == 1
    assert recording.identity() != Recording.from_array(2 * iq).identity()
    with pytest.raises(InputError, match="complex"):
        varsfusi.reconstruct(iq.real)


def test_with_an_output_memory_does_not_grow(tmp_path):
    block, peaks = noise(4, 64, 64), []
    for count in (40, 40, 400):
        recording = Recording(lambda _, frames: block[frames], count, block.shape)
        tracemalloc.start()
        series = varsfusi.reconstruct(
            recording, tmp_path / "a.npy", method="svd", clutter_rank=1, overwrite=True
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(series) == 400
    assert peaks[2] - peaks[1] < 0.2 * 4 * np.prod(series.shape)


@pytest.mark.parametrize("blocks", [1, 3])
def test_the_images_of_a_single_beam_are_read_as_they_were_written(tmp_path, blocks):
    iq = np.random.default_rng(0).normal(size=(blocks, 16, 9, 1, 2)) @ [1, 1j]
    np.save(tmp_path / "beam.npy", iq[..., 0].transpose(0, 2, 1).astype(np.complex64))
    recording = varsfusi.open_recording(tmp_path / "beam.npy", axes="bzt")
    expected = varsfusi.reconstruct(recording, method="svd", clutter_rank=2)
    varsfusi.reconstruct(recording, tmp_path / "images.npy", method="svd", clutter_rank=2)
    assert expected.shape == (blocks, 9, 1)
    np.testing.assert_array_equal(varsfusi.open_series(tmp_path / "images.npy"), expected)
