"""No result changes when an input is stored in another orientation, and different places stay apart."""

import json

import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import (
    AFFINE,
    CENTRES,
    ORIENTATIONS,
    PATCH,
    PLAIN,
    analysed,
    effect,
    images,
    in_world,
    put_run,
    response,
    save,
)

from varsfusi import open_series
from varsfusi.analysis.study.map_view import MapView
from varsfusi.bmi.pretraining import EarlierDay
from varsfusi.decoding.session import DecodingSettings, prepare_session
from varsfusi.io.formats.nifti import write_map
from varsfusi.signals.transform import Transform, labels_on, read_image, read_transform

orientations = st.sampled_from(ORIENTATIONS)
COURSE = 0.1 * response(CENTRES)
MIRRORED = np.array([[0, -1], [1, 1], [2, 1]])


def moved(elevation_mm=0.0, lateral_mm=0.0):
    affine = AFFINE.copy()
    affine[[2, 0], 3] += elevation_mm, lateral_mm
    return affine


@settings(max_examples=100)
@given(orientations, st.sampled_from([(5, 4, 1), (5, 4, 3), (1, 4, 1)]), st.booleans())
def test_an_image_has_one_upright_form_and_goes_back_as_it_came(
    tmp_path_factory, orientation, shape, swapped
):
    folder, values = tmp_path_factory.mktemp("a"), np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    affine = (
        AFFINE[[0, 2, 1, 3]] * [[1], [1], [-1], [1]] if swapped and shape[0] > 1 else AFFINE
    )  # depth is down in RAS
    image = read_image(path := save(folder / "a.nii", values, affine, orientation))
    np.testing.assert_array_equal(image.volume, values.transpose(1, 2, 0))
    np.testing.assert_allclose(image.grid.affine, affine, atol=1e-6)
    write_map(folder / "b.nii", image.values, image.grid)
    given, written = nibabel.load(path), nibabel.load(folder / "b.nii")
    np.testing.assert_array_equal(written.get_fdata(), given.get_fdata())
    np.testing.assert_allclose(written.affine, given.affine, atol=1e-6)


def write_study(root, first, second, atlas):
    put_run(root, "sub-1_task-a", images(COURSE), orientation=first)
    put_run(root, "sub-2_task-a", np.roll(images(COURSE, 1), 1, 0), orientation=second)
    labels = np.where(np.arange(20) < 10, 1, 2)[:, None, None] * np.ones((20, 16, 1), np.int16)
    save(root / "atlas/a_dseg.nii", labels.astype(np.int16), orientation=atlas)
    analysed(root, {})
    tables = [pd.read_csv(root / "derivatives" / name) for name in ("group/regions.csv", "registration.csv")]
    return in_world(root / "derivatives/group/contrast-a_desc-fixed_stat-effect_statmap.nii.gz"), *tables


@pytest.fixture(scope="module")
def upright_study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("upright"), *[ORIENTATIONS[0]] * 3)


@settings(max_examples=5)
@given(orientations, orientations, orientations)
def test_a_study_is_the_same_in_any_orientation(tmp_path_factory, upright_study, first, second, atlas):
    found, regions, registration = write_study(root := tmp_path_factory.mktemp("s"), first, second, atlas)
    np.testing.assert_allclose(found, upright_study[0], atol=0.02)
    assert found[PATCH].mean() == pytest.approx(10, abs=0.7)
    columns = ["voxels", "area_mm2", "peak_lateral_mm", "peak_depth_mm"]
    assert regions["region"][0] == "region 1"
    np.testing.assert_allclose(regions[columns][:1], upright_study[1][columns][:1], atol=1e-4)
    assert regions["area_mm2"][0] == pytest.approx(regions["voxels"][0] * 0.012)
    assert registration["lateral_mm"][1] == pytest.approx(-0.1, abs=0.02)
    view = MapView(root / "derivatives/group/contrast-a_desc-fixed_stat-t_statmap.nii.gz")
    (line,) = view.voxel_figure((6, 4), "sub-2_task-a").axes[0].lines
    assert np.corrcoef(line.get_ydata(), COURSE)[0, 1] > 0.9


@settings(max_examples=10)
@given(orientations, orientations)
def test_a_mask_means_the_same_voxels(tmp_path_factory, stored, drawn):
    folder, mask = tmp_path_factory.mktemp("d"), np.zeros((20, 16, 1), np.uint8)
    mask[PATCH] = 1
    series = open_series(save(folder / "a.nii", images(COURSE), orientation=stored), image_period_s=0.5)
    events = pd.DataFrame({"onset": 8 + 8 * np.arange(8.0), "duration": 4.0, "trial_type": ["a", "b"] * 4})
    unplaced = nibabel.Nifti1Image(mask, AFFINE).as_reoriented(stored).get_fdata()
    for path in (
        save(folder / "m.nii", mask, orientation=drawn),
        save(folder / "cropped.nii", mask[2:], moved(lateral_mm=0.2), drawn),
        save(folder / "unplaced.nii", unplaced, np.eye(4)),
    ):
        session = prepare_session(series, events, DecodingSettings(mask=path, folds=2))
        np.testing.assert_array_equal(session.validator.mask, mask[:, :, 0].T)


@pytest.mark.parametrize("mirrored", ["series", "mask"])
def test_a_mirror_of_the_identity_is_undone_too(tmp_path, mirrored):
    mask = np.zeros((20, 16, 1), np.uint8)
    mask[PATCH] = 1
    series, drawn = (
        read_image(
            save(tmp_path / f"{name}.nii", mask, np.eye(4), MIRRORED if name == mirrored else ORIENTATIONS[0])
        )
        for name in ("series", "mask")
    )
    np.testing.assert_array_equal(labels_on(drawn, series.grid, tmp_path), mask[:, :, 0].T)


def test_register_networks_and_the_closed_loop_undo_a_mirror(cli, tmp_path):
    events = {"trial_type": ["left", "right", "left", "right", "left"]}
    plain = put_run(tmp_path, "sub-1_task-a", images(COURSE), events=events)
    mirrored = put_run(tmp_path, "sub-2_task-a", images(COURSE), events=events, orientation=MIRRORED)
    assert "Similarity 1.00" in cli("register", mirrored, plain, "-o", tmp_path / "t.json")
    np.testing.assert_allclose(read_transform(tmp_path / "t.json").matrix, np.eye(4), atol=0.01)
    cli(
        "networks",
        plain,
        mirrored,
        "-o",
        tmp_path / "n",
        "--method",
        "ica",
        "--components",
        2,
        "--repeats",
        1,
        "--no-report",
    )
    maps = nibabel.load(tmp_path / "n/correlation_maps.nii.gz").get_fdata()
    np.testing.assert_allclose(maps[:, :, 0], maps[:, :, 1], atol=1e-4)
    days = [EarlierDay.read(path, AFFINE) for path in (plain, mirrored)]
    np.testing.assert_allclose(days[0].features, days[1].features, atol=1e-4)


def test_a_transform_that_was_written_for_the_stored_axes_keeps_its_meaning(tmp_path):
    values = images(COURSE)[..., 0]
    fixed, moving = (
        read_image(save(tmp_path / "a.nii", values, orientation=own)) for own in (ORIENTATIONS[0], MIRRORED)
    )
    (tmp_path / "t.yaml").write_text("scale: [1, 1, -1]\nshift_mm: [0, 0, 0.2]")
    found = read_transform(tmp_path / "t.yaml", moving, fixed)
    np.testing.assert_allclose(found.matrix, Transform((0, 0, 0.2)).matrix, atol=1e-9)


def test_a_header_without_orientation_is_not_mirrored_and_a_size_keeps_directions(tmp_path):
    image = nibabel.Nifti1Image(values := images(COURSE), None)
    image.header.set_zooms((0.1, 0.1, 0.4, 1))
    nibabel.save(image, tmp_path / "a.nii")
    mirrored = save(tmp_path / "b.nii", values, orientation=MIRRORED)
    for series in (open_series(tmp_path / "a.nii"), open_series(mirrored, pixel_size_mm=0.2)):
        np.testing.assert_array_equal(series.upright()[0], values[:, :, 0, 0].T)


@pytest.mark.parametrize(
    ("second", "affine"), [("chunk-2", AFFINE), ("acq-2", AFFINE), ("pose-2", AFFINE), ("run-2", moved(0.2))]
)
def test_other_places_are_not_pooled(tmp_path, second, affine):
    put_run(tmp_path, f"sub-1_task-a_{second.replace('2', '1')}", images(COURSE))
    put_run(tmp_path, f"sub-1_task-a_{second}", images(0 * COURSE, 1), affine=affine)
    analysed(tmp_path, {})
    assert effect(tmp_path, "group/*fixed_stat-effect*") == pytest.approx([10, 0], abs=0.5)
    index = json.loads((tmp_path / "derivatives/group/results.json").read_text())
    assert [own["template"] for own in index["results"]] == ["template", "template/place-2"]


def test_unregistered_runs_meet_by_their_affines(tmp_path):
    put_run(tmp_path, "sub-1_task-a", images(COURSE))
    put_run(tmp_path, "sub-2_task-a", images(COURSE, 1)[2:], affine=moved(lateral_mm=0.2))
    analysed(tmp_path, PLAIN)
    assert effect(tmp_path, "group/*onesample_stat-effect*") == pytest.approx([10], abs=0.3)


@pytest.mark.parametrize("stranger", [1, 3])
def test_a_run_that_cannot_be_registered_stays_out(tmp_path, stranger):
    for subject in (1, 2, 3):
        values = images(0 * COURSE, vessels=9) if subject == stranger else images(COURSE, subject)
        put_run(tmp_path, f"sub-{subject}_task-a", values)
    assert f"sub-{stranger}_task-a does not show" in " ".join(analysed(tmp_path, {}).warnings)
    assert effect(tmp_path, "group/*onesample_stat-effect*") == pytest.approx([10], abs=0.5)


def test_scaled_labels_are_whole_again_and_old_results_are_made_again(tmp_path):
    put_run(tmp_path, "sub-1_task-a", images(COURSE))
    labels = nibabel.Nifti1Image(
        np.repeat([0.0, 3, 7], [1, 9, 10])[:, None, None] * np.ones((20, 16, 1)), AFFINE
    )
    labels.set_data_dtype(np.int16)
    (tmp_path / "atlas").mkdir()
    nibabel.save(labels, tmp_path / "atlas/a_dseg.nii")
    analysed(tmp_path)
    assert pd.read_csv(tmp_path / "derivatives/group/regions.csv")["region"][0] == "region 3"
    run_map = next(tmp_path.glob("derivatives/sub-1/fusi/*_stat-t_statmap.nii.gz"))
    made = run_map.stat().st_mtime_ns
    analysed(tmp_path)
    assert run_map.stat().st_mtime_ns == made
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("varsfusi.analysis.study.runs._REVISION", 1)
        analysed(tmp_path)
    assert run_map.stat().st_mtime_ns != made
