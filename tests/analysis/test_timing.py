"""Each image and plane is modelled at the time of its own acquisition."""

import json

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import write_iconeus
from nilearn.glm.first_level import compute_regressor
from planted import CENTRES, PLAIN, analysed, effect, images, put_run, response

from varsfusi import InputError, open_series
from varsfusi.analysis.design import task_regressors

pytestmark = pytest.mark.quick("analysis", "io")


def opened(tmp_path, sidecar, planes=1, header_s=None, **options):
    image = nibabel.Nifti1Image(np.ones((3, 3, planes, 4), np.float32), np.eye(4))
    if header_s:
        image.header.set_xyzt_units("mm", "sec")
        image.header["pixdim"][4] = header_s
    nibabel.save(image, tmp_path / "a.nii")
    (tmp_path / "a.json").write_text(json.dumps(sidecar))
    return open_series(tmp_path / "a.nii", **options)


@pytest.mark.parametrize(
    ("sidecar", "options", "centres"),
    [
        ({"RepetitionTime": 2}, {}, [1, 3]),
        ({}, {"header_s": 2}, [1, 3]),
        ({}, {"image_period_s": 2}, [1, 3]),
        ({"RepetitionTime": 2, "DelayTime": 1.5}, {"image_period_s": 2}, [0.25, 2.25]),
        (
            {"RepetitionTime": 2, "DelayAfterTrigger": 0.5, "PowerDopplerIntegrationDuration": 400},
            {},
            [0.7, 2.7],
        ),
        ({"RepetitionTime": 2, "PowerDopplerIntegrationDuration": 0.4}, {}, [0.2, 2.2]),
        ({"DelayAfterTrigger": 0.5}, {"header_s": 2}, [1.5, 3.5]),
        ({"VolumeTiming": [0, 1, 3, 4], "DelayAfterTrigger": 2, "AcquisitionDuration": 0.2}, {}, [2.1, 3.1]),
        ({"VolumeTiming": [3, 2, 1]}, {"image_period_s": 2}, [1, 3]),
        ({"RepetitionTime": "fast"}, {"image_period_s": 2}, [1, 3]),
        ({"RepetitionTime": 2000}, {"image_period_s": 2}, [1, 3]),
    ],
)
def test_the_sources_of_timing_are_merged(tmp_path, sidecar, options, centres):
    assert opened(tmp_path, sidecar, **options).centres_s()[:2] == pytest.approx(centres)


def test_a_conflict_is_named_and_broken_timing_points_to_the_flag(tmp_path):
    with pytest.warns(UserWarning, match="header has images 1 s apart, and its sidecar 2 s"):
        assert opened(tmp_path, {"RepetitionTime": 2}, header_s=1).onsets_s[1] == 2
    with pytest.raises(InputError, match="--image-period"):
        opened(tmp_path, {"VolumeTiming": [0, 1]})
    with pytest.raises(InputError, match="SliceTiming has 2 times"):
        opened(tmp_path, {"RepetitionTime": 2, "SliceTiming": [0, 1]}, planes=3)


@pytest.mark.parametrize("name", ["spm", "glover"])
def test_fmri_responses_are_nilearns_and_hold_at_uneven_times(name):
    events, even = (
        pd.DataFrame({"onset": [10.0, 50.0], "duration": 5.0, "trial_type": "a"}),
        np.arange(0, 100, 0.5),
    )
    ours = task_regressors(events, even, name)["a"].to_numpy()
    np.testing.assert_allclose(
        ours, compute_regressor(([10, 50], [5, 5], [1, 1]), name, even)[0][:, 0], atol=0.02
    )
    some = np.r_[0:30, 70:200:3]
    np.testing.assert_allclose(task_regressors(events, even[some], name)["a"], ours[some])


def test_a_short_event_is_not_stretched(tmp_path):
    put_run(tmp_path, "sub-1_task-a", images(response(CENTRES, 0.1)), events={"duration": 0.1})
    analysed(tmp_path)
    assert effect(tmp_path) == pytest.approx([100], rel=0.03)
    brief = pd.DataFrame({"onset": [10.3], "duration": 0.1, "trial_type": "a"})
    assert task_regressors(brief, CENTRES, "boxcar")["a"].sum() == pytest.approx(0.2)


def test_each_plane_is_modelled_at_its_own_time(tmp_path):
    starts = np.array([0, 1.8, 0.6, 1.2])
    courses = np.array([0.1 * response(2.4 * np.arange(40) + start + 0.3, 1.0) for start in starts])
    values = images(courses, planes=4, noise=0.001)
    put_run(
        tmp_path,
        "sub-1_task-a",
        values,
        {"RepetitionTime": 2.4, "SliceTiming": starts.tolist()},
        {"duration": 1.0},
    )
    analysed(tmp_path, PLAIN | {"quality": {"reject": False}})
    found = nibabel.load(next(tmp_path.glob("derivatives/sub-1/fusi/*a_contrast-a_stat-effect*"))).get_fdata()
    assert found[2:7, 4:9].mean((0, 1)) == pytest.approx([10] * 4, rel=0.02)


def poses(*elevations_mm):
    to_lab = np.tile(np.eye(4), (len(elevations_mm), 1, 1))
    to_lab[:, 1, 3] = np.array(elevations_mm) / 1e3
    return to_lab


def test_iconeus_poses_keep_their_times_and_only_regular_ones_are_stacked(tmp_path):
    data, path = np.random.default_rng(0).random((2, 3, 2, 6, 1, 5)), tmp_path / "a.scan"
    ends = np.array([[1, 3, 5], [2, 4, 6], [7, 9, 11], [8, 10, 12]])  # each pose twice in a row
    write_iconeus(path, data, "4Dscan", ends, poses(0, 0.8, 0.4))
    series = open_series(path)
    np.testing.assert_allclose(
        series.centres_s()[:, None] + series.delays_s.ravel(), ends[:, [0, 2, 1]] - 0.5
    )
    turned = poses(0, 0.4, 0.8)
    turned[2, :2, :2] = [[0, -1], [1, 0]]
    for to_lab, cause in ((turned, "rotated"), (poses(0, 0.4, 3), "unevenly")):
        write_iconeus(path, data, "4Dscan", ends, to_lab)
        with pytest.raises(InputError, match=f"{cause}.*--variable pose-1"):
            open_series(path)
    last = open_series(path, variable="pose-3")
    np.testing.assert_allclose(last, data[:, 2, :, :, 0].reshape(4, 6, 5), rtol=1e-6)
    assert (last.ends_s().tolist(), last.affine[2, 3]) == ([5, 6, 11, 12], pytest.approx(3))
