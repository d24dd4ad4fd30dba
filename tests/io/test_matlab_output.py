"""Series as MATLAB files, read back by SciPy, by mat73 and by us."""

import tracemalloc

import mat73
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat
from scipy.io.matlab import matfile_version

from varsfusi import DopplerSeries, InputError, open_series
from varsfusi.io.formats import matlab_writing

EVENTS = pd.DataFrame({"onset": [1.0, 3.0], "duration": [0.5, 1.0], "trial_type": ["läuft", "=b"]})
AFFINE = np.array([[0, -0.1, 0, 3], [0.11, 0, 0, -2], [0, 0, 0.4, 1], [0, 0, 0, 1]])


@pytest.fixture(params=["5", "7.3"])
def load(request, monkeypatch):
    """The independent reader of the version that is written."""
    if request.param == "5":
        return loadmat
    monkeypatch.setattr(matlab_writing, "MAX_V5_BYTES", 0)
    return mat73.loadmat


def images_of(*shape):
    return np.random.default_rng(0).uniform(1, 2, shape).astype(np.float32)


@pytest.mark.parametrize(
    "shape", [(7, 3, 5), (4, 4, 4), (1, 3, 5), (3, 5, 1), (1, 1, 1), (7, 3, 2, 5), (1, 3, 2, 5), (2, 3, 1, 5)]
)
def test_a_series_comes_back_as_it_was(tmp_path, load, shape):
    images, onsets_s, is_volume = images_of(*shape), 0.1 + np.arange(shape[0]) ** 1.5, len(shape) == 4
    delays_s = np.linspace(-0.1, 0.1, shape[2]).reshape(1, -1, 1) if is_volume else None
    metadata = {"Simulated": True, "Note": "µ" * 5000}
    series = DopplerSeries.from_array(
        images,
        onsets_s,
        image_duration_s=0.3,
        affine=AFFINE,
        events=EVENTS,
        delays_s=delays_s,
        metadata=metadata,
    ).excluding([0])
    path = series.save(tmp_path / "a.mat")
    assert matfile_version(path) == ((1, 0) if load is loadmat else (2, 0))
    theirs, expected = load(path), images.transpose((1, 3, 2, 0) if is_volume else (1, 2, 0))
    np.testing.assert_array_equal(np.squeeze(theirs["power_doppler"]), expected.squeeze(), strict=True)
    np.testing.assert_array_equal(np.ravel(theirs["onsets_s"]), onsets_s)
    sizes = np.ravel(theirs["voxel_size_mm" if is_volume else "pixel_size_mm"])
    np.testing.assert_allclose(sizes, [0.1, 0.11, 0.4][: len(shape) - 1])
    np.testing.assert_array_equal(theirs["affine"], AFFINE)

    for found in (open_series(path), open_series(path.rename(tmp_path / "alone.mat"))):
        assert found.shape == shape and found.image_duration_s == 0.3
        np.testing.assert_array_equal(found.onsets_s, onsets_s)
        np.testing.assert_array_equal(found.affine, AFFINE)
        np.testing.assert_array_equal(found.delays_s, delays_s)
        assert found.events[list(EVENTS)].to_dict("list") == EVENTS.to_dict("list")
        assert found.excluded[0] and metadata.items() <= found.metadata.items()
    np.testing.assert_array_equal(found, images)


def test_what_is_unknown_is_absent(tmp_path, load):
    path = DopplerSeries.from_array(images_of(3, 4, 5)).save(tmp_path / "a.mat")
    assert not {"pixel_size_mm", "affine", "onsets_s"} & set(load(path))
    found = open_series(path)
    assert (found.pixel_size_mm, found.onsets_s) == (None, None)
    assert open_series(path, image_period_s=2).onsets_s.tolist() == [0, 2, 4]


def test_memory_does_not_grow_with_the_series(tmp_path, load, monkeypatch):
    monkeypatch.setattr("varsfusi.io.series._PIECE_BYTES", 1 << 17)
    images = images_of(500, 64, 64)
    tracemalloc.start()
    DopplerSeries.from_array(images).save(tmp_path / "a.mat")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < images.nbytes / 5
    np.testing.assert_array_equal(load(tmp_path / "a.mat")["power_doppler"], images.transpose(1, 2, 0))


def test_a_file_that_was_edited_and_saved_again(tmp_path):
    images = images_of(1, 4, 5)
    path = DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1, events=EVENTS).save(
        tmp_path / "a.mat"
    )
    content = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    content["power_doppler"] = content["power_doppler"][..., 0]  # as MATLAB saves one image
    savemat(path, content | {"pixel_size_mm": [0.2, 0.3], "other": images_of(3, 3, 3)})
    (tmp_path / "a_events.tsv").write_text("onset\tduration\n0.5\t1\n")
    found = open_series(path)
    np.testing.assert_array_equal(found, images)
    assert found.pixel_size_mm == (0.2, 0.3) and found.events["onset"].tolist() == [0.5]
    other = open_series(path, variable="other", image_period_s=1)
    np.testing.assert_array_equal(other, images_of(3, 3, 3).transpose(2, 0, 1))
    savemat(path, content | {"varsfusi_format_version": 2})
    with pytest.raises(InputError, match="format version 2"):
        open_series(path)
