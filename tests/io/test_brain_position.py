"""An Iconeus `.bps` puts each voxel at inverse(BrainToLab) @ probe_to_lab @ voxel_to_probe."""

import json
import warnings
from contextlib import suppress

import nibabel
import numpy as np
import pyiconeus
import pytest
from helpers import noise, write_iconeus
from hypothesis import given
from hypothesis import strategies as st
from iconeus_files import write_bps, write_scan
from scipy.spatial.transform import Rotation

import varsfusi
from varsfusi import InputError, open_series
from varsfusi.io.formats.iconeus_bps import read_brain_position
from varsfusi.signals.transform import read_image, read_pair, read_transform

ANGLES = [0.1, -0.2, 0.3]
ATLAS_AFFINE = np.array([[-0.25, 0, 0, 8], [0, 0.25, 0, -8], [0, 0, 0.25, -8], [0, 0, 0, 1]])
ATLAS_SHAPE = (64, 64, 64)


def brain_to_lab(unit_m=1.0):
    matrix = np.eye(4)
    turn = Rotation.from_euler("xyz", [0.2, 0.1, -0.15]).as_matrix()
    matrix[:3] = np.c_[unit_m * turn @ np.diag([1.1, 1, 0.95]), [1.3e-3, 2.1e-3, 0.4e-3]]
    return matrix


def a_scan(path, times=3, poses=2, **known):
    along_elevation = Rotation.from_euler("xyz", ANGLES).apply([0, 4e-4, 0])
    shifts_m = np.array([1e-3, 2e-3, 3e-3]) + np.outer(range(poses), along_elevation)
    voxels = 100 + np.abs(noise(1, poses, times, 12, 1, 10))
    return write_scan(path, voxels, shifts_m=shifts_m, angles=ANGLES, **known)


def places_mm(scan_path, bps_path, unit_mm=1e3):
    """(z, poses, x, 3), by pyiconeus alone."""
    scan, to_brain = pyiconeus.open_path(scan_path), np.linalg.inv(pyiconeus.open_path(bps_path).data)
    z, x = np.indices((scan.sizeZ, scan.sizeX)) + 1
    indices = np.stack([x, np.ones_like(x), z, np.ones_like(x)], -1)
    poses = [
        indices @ (to_brain @ to_lab @ scan.get_voxel_to_probe()).T for to_lab in scan.get_probe_to_lab()
    ]
    return unit_mm * np.stack(poses, 1)[..., :3]


def places_by_affine(series):
    z, y, x = np.indices((series.shape[1], series.grid.counts[2], series.shape[-1]))
    return nibabel.affines.apply_affine(series.affine, np.stack([x, z, y], -1))


def write_atlas(path, values):
    nibabel.Nifti1Image(values.astype(np.float32), ATLAS_AFFINE).to_filename(path)
    return path


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    ("unit_m", "words"), [(1, "in metres"), (1e-3, "in millimetres"), (1e-6, "in micrometres")]
)
def test_voxels_land_where_pyiconeus_has_them(tmp_path, binary, unit_m, words):
    scan, bps = a_scan(tmp_path / "a.scan"), write_bps(tmp_path / "a.bps", brain_to_lab(unit_m), binary)
    expected = places_mm(scan, bps, 1e3 * unit_m)
    series = open_series(scan, transform=bps)
    np.testing.assert_allclose(places_by_affine(series), expected, atol=1e-9)
    assert words in " ".join(series.assumptions)
    second = open_series(scan, variable="pose-2", transform=bps)
    np.testing.assert_allclose(places_by_affine(second), expected[:, 1:], atol=1e-9)


def test_an_unusual_unit_leaves_the_brain_its_size(cli, tmp_path):
    bps = write_bps(tmp_path / "a.bps", np.diag([4e-3, 4e-3, 4e-3, 1]))
    np.testing.assert_allclose(read_brain_position(bps).lab_to_brain_mm, np.eye(4))
    assert "units of 4 mm" in str(cli("info", bps))


def test_a_scan_of_version_1_is_placed_too(tmp_path):
    to_lab = brain_to_lab()
    to_lab[:3, :3] = Rotation.from_euler("xyz", ANGLES).as_matrix()
    write_iconeus(tmp_path / "a.scan", np.ones((2, 6, 1, 5)), "2Dscan", [1, 2], to_lab)
    series = open_series(tmp_path / "a.scan", transform=write_bps(tmp_path / "a.bps", brain_to_lab()))
    in_probe_m = [4 * 1.1e-4 - 1e-3, 0, -3 * 1e-4 - 2e-3, 1]  # of lateral index 3 and depth index 2
    expected_m = np.linalg.inv(brain_to_lab()) @ to_lab @ in_probe_m
    np.testing.assert_allclose(series.grid.position_mm((2, 3)), 1e3 * expected_m[:3])


def test_place_writes_the_run_in_the_brains_frame(cli, tmp_path):
    scan, bps = a_scan(tmp_path / "a.scan"), write_bps(tmp_path / "a.bps", brain_to_lab())
    cli("place", scan, "-o", tmp_path / "study", "--subject", 1, "--task", "a", "--transform", bps)
    (run,) = (tmp_path / "study").rglob("*.nii.gz")
    for series in (open_series(run), open_series(run, transform=bps)):  # a second time changes nothing
        np.testing.assert_allclose(places_by_affine(series), places_mm(scan, bps), atol=1e-5)


@pytest.mark.parametrize("poses", [1, 3])
def test_register_takes_it_as_the_transform_to_an_atlas(cli, tmp_path, poses):
    scan, bps = a_scan(tmp_path / "a.scan", poses=poses), write_bps(tmp_path / "a.bps", brain_to_lab())
    ramp = np.array([1, -2, 3.0])
    world_mm = nibabel.affines.apply_affine(ATLAS_AFFINE, np.moveaxis(np.indices(ATLAS_SHAPE), 0, -1))
    atlas = write_atlas(tmp_path / "atlas.nii", 100 + world_mm @ ramp)
    cli("register", scan, atlas, "-o", tmp_path / "fit.json", "--transform", bps)
    moving, fixed = read_pair(scan, atlas)
    seen = read_transform(tmp_path / "fit.json", moving, fixed).inverse().apply(fixed, moving)
    np.testing.assert_allclose(seen, (100 + places_mm(scan, bps) @ ramp).squeeze(), atol=1e-3)


@pytest.mark.parametrize("way", ["atlas.transform", "registration.transforms", "place"])
def test_a_study_finds_its_regions_by_it(tmp_path, way):
    scan = a_scan(tmp_path / "a.scan", times=120, poses=1, toggles_s=[6, 10, 18, 22, 30, 34])
    bps = write_bps(tmp_path / "a.bps", brain_to_lab())
    i, j, k = np.indices(ATLAS_SHAPE)
    labels = 1 + i % 2 + 2 * (j % 2) + 4 * (k % 2)
    atlas = write_atlas(tmp_path / "labels.nii", labels)
    varsfusi.place(scan, tmp_path / "study", subject=1, task="a", transform=bps if way == "place" else None)
    pipeline = {"atlas": {"labels": str(atlas)}}
    if way == "atlas.transform":
        pipeline["atlas"]["transform"] = str(bps)
    elif way == "registration.transforms":
        pipeline["registration"] = {"template": str(atlas), "transforms": {"sub-1": str(bps)}}
    (tmp_path / "pipeline.yaml").write_text(json.dumps(pipeline))
    with warnings.catch_warnings(record=True, action="always") as said:
        varsfusi.analyze(
            tmp_path / "study", tmp_path / "out", pipeline=tmp_path / "pipeline.yaml", jobs=1, report=False
        )
    assert any("taken to be in metres" in str(item.message) for item in said) == (way != "place")
    (found,) = (tmp_path / "out").rglob("sub-1*_dseg.nii.gz")
    indices = nibabel.affines.apply_affine(np.linalg.inv(ATLAS_AFFINE), places_mm(scan, bps)[:, 0])
    np.testing.assert_array_equal(open_series(found)[0], labels[tuple(indices.round().astype(int).T)].T)


def test_it_is_refused_where_it_would_mislead(tmp_path):
    scan, bps = a_scan(tmp_path / "a.scan"), write_bps(tmp_path / "a.bps", brain_to_lab())
    moving, atlas = read_image(scan), read_image(write_atlas(tmp_path / "atlas.nii", np.ones(ATLAS_SHAPE)))
    far = brain_to_lab()
    far[0, 3] = 0.1
    for cause, arguments in {
        "between two sessions": (bps,),
        "where the probe was": (bps, atlas, atlas),
        "frame of its own": (bps, moving, moving),
        "has no affine": (bps, moving, atlas._replace(has_origin=False)),
        "outside the atlas": (write_bps(tmp_path / "far.bps", far), moving, atlas),
        "can be inverted": (write_bps(tmp_path / "turned.bps", brain_to_lab().T), moving, atlas),
    }.items():
        with pytest.raises(InputError, match=cause):
            read_transform(*arguments)
    with pytest.raises(InputError, match="holds no images"):
        open_series(bps)


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 139), st.binary(min_size=1, max_size=8), st.integers(0, 139))
def test_any_damaged_file_is_read_or_refused(tmp_path_factory, place, junk, kept):
    path = write_bps(tmp_path_factory.mktemp("bps") / "a.bps", brain_to_lab())
    whole = path.read_bytes()
    path.write_bytes(whole[:place] + junk + whole[place + len(junk) :])
    with suppress(InputError):
        scale = np.cbrt(abs(np.linalg.det(read_brain_position(path).lab_to_brain_mm)))
        assert 1 / 1.5 <= scale <= 1.5
    path.write_bytes(whole[:kept])
    with pytest.raises(InputError):
        read_brain_position(path)


def test_planes_between_which_the_motor_moved_are_not_pooled(tmp_path):
    voxels = 100 + np.abs(noise(1, 1, 120, 12, 1, 10))
    for run, shift_m in ((1, 0), (2, 3e-3)):
        path = tmp_path / f"{run}.scan"
        write_scan(path, voxels, shifts_m=np.array([[0, shift_m, 0]]), toggles_s=[6, 10, 18, 22, 30, 34])
        varsfusi.place(path, tmp_path / "study", subject=1, task="a", run=run)
    with pytest.warns(UserWarning, match="run-2 lies elsewhere"):
        varsfusi.analyze(tmp_path / "study", tmp_path / "out", jobs=1, report=False)
