"""Every layout reads back exactly."""

import json

import h5py
import nibabel
import numpy as np
import pytest
import torch
import zarr
from helpers import autc_record, noise, write_caltech, write_echoframe, write_iconeus, write_v73
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from varsfusi import InputError, open_recording, open_series, simulate_recording
from varsfusi.io.formats.matlab import read_matlab
from varsfusi.io.raw import whole

pytestmark = pytest.mark.quick("io", "io.formats")

IMAGES = np.random.default_rng(0).random((7, 6, 5)).astype(np.float32)


def same(recording, blocks):
    np.testing.assert_array_equal(list(recording), blocks)
    np.testing.assert_array_equal(recording.read(len(blocks) - 1, slice(1, 9, 3)), blocks[-1][1:9:3])


def cell(*items):
    cells = np.empty((1, len(items)), object)
    cells[0, :] = items
    return cells


@pytest.mark.parametrize(
    "write", [savemat, lambda path, content: savemat(path, content, do_compression=True), write_v73]
)
@pytest.mark.parametrize(
    "wrap",
    [
        lambda iq: {"IQ": iq, "other": np.ones((4, 4, 4)), "filter": np.array([1j, 2])},
        lambda iq: {"data": {"iq": iq[:, :, None]}},
        lambda iq: {"IData": iq.real, "QData": iq.imag},
    ],
)
@pytest.mark.lowest
def test_matlab(tmp_path, blocks, write, wrap):
    write(path := tmp_path / "scän [1].MAT", wrap(blocks.transpose(2, 3, 1, 0)) | {"frame_rate_hz": 400.0})
    same(recording := open_recording(path), blocks)
    assert recording.acquisition.frame_rate_hz == 400
    assert open_recording(path, frame_rate_hz=250).acquisition.frame_rate_hz == 250


def test_matlab_cells_and_several_candidates(tmp_path, blocks):
    first, second = (iq.transpose(1, 2, 0) for iq in blocks[:2])
    savemat(tmp_path / "a.mat", {"IQData": cell(first, second)})
    with pytest.raises(InputError, match=r"IQData\{1\}.*IQData\{2\}.*--variable"):
        open_recording(tmp_path / "a.mat")
    same(open_recording(tmp_path / "a.mat", variable="IQData"), blocks[:2])
    same(open_recording(tmp_path / "a.mat", variable="IQData{2}"), blocks[1:2])


@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
@pytest.mark.lowest
def test_files_that_matlab_wrote(outside, version):
    recording = open_recording(outside / f"matlab/complex_{version}.mat", axes="zt")
    assert recording[0].ravel().tolist() == [1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]


def test_matlabs_versions_agree(outside):
    old, new = (read_matlab(outside / f"matlab/mixed_{version}.mat") for version in ("v7", "v7.3"))
    numeric = [name for name, array in old.items() if array.dtype.kind in "fc" and np.prod(array.shape)]
    assert any(old[name].dtype.kind == "c" for name in numeric)
    for name in numeric:
        np.testing.assert_array_equal(whole(new[name]), whole(old[name]), err_msg=name)


@given(
    st.permutations("btzx"),
    st.sampled_from(["npy", "fortran", "npz", "compressed", "h5"]),
    st.sampled_from(["<c8", ">c8", "<c16"]),
)
def test_plain_arrays_in_any_order(tmp_path_factory, blocks, axes, kind, dtype):
    array, path = (
        blocks.transpose(["btzx".index(letter) for letter in axes]).astype(dtype, "C"),
        tmp_path_factory.mktemp("a") / "x",
    )
    with path.open("w+b") as file:
        if kind == "h5":
            with h5py.File(file, "w") as content:
                content["group/iq"] = array
        elif kind in ("npy", "fortran"):
            np.save(file, np.asfortranarray(array) if kind == "fortran" else array)
        else:
            (np.savez if kind == "npz" else np.savez_compressed)(file, iq=array, note=np.arange(3))
    same(open_recording(path, axes="".join(axes)), blocks)


def test_a_long_array_is_cut_into_blocks_and_a_beam_needs_no_x(tmp_path, blocks):
    np.save(tmp_path / "long.npy", np.concatenate(blocks))
    same(open_recording(tmp_path / "long.npy", block_frames=20), blocks)
    np.save(tmp_path / "beam.npy", blocks[0, :, :, 0])
    same(open_recording(tmp_path / "beam.npy", axes="tz"), blocks[:1, :, :, :1])


@pytest.mark.parametrize("frames", [250, 300])
def test_caltech_blocks_sort_by_number_and_tell_their_length(tmp_path, frames):
    made = np.stack(list(simulate_recording(shape=(30, 128), block_frames=frames, blocks=2)))
    write_caltech(tmp_path, made, first=999)
    same(open_recording(tmp_path), made)
    with pytest.raises(InputError, match=f"scrambled.*--block-frames {frames}"):
        open_recording(tmp_path, block_frames=550 - frames)


def test_torch_blocks(tmp_path, blocks):
    for index, iq in enumerate(blocks):
        torch.save(
            {"iq_signal": torch.tensor(iq).permute(1, 2, 0), "dop_signal": torch.ones(12, 10)},
            tmp_path / f"{index + 9}.pt",
        )
    same(open_recording(tmp_path), blocks)


@pytest.mark.parametrize("version", [0, 1])
def test_echoframe(tmp_path, blocks, version):
    for path in (write_echoframe(tmp_path, blocks, version), tmp_path):
        same(recording := open_recording(path), blocks)
        assert recording.acquisition.frame_rate_hz == 500
        assert recording.acquisition.pixel_size_mm == pytest.approx((0.1, 0.2))


def test_autc_orders_blocks_across_parts(tmp_path, blocks):
    (tmp_path / "bf_part1.dat").write_bytes(autc_record(3, blocks[2]) + autc_record(1, blocks[0]))
    (tmp_path / "bf_part2.dat").write_bytes(autc_record(2, blocks[1]))
    (tmp_path / "bf_part3.dat").touch()
    same(open_recording(tmp_path), blocks)


@pytest.mark.lowest
def test_confusius_zarr_has_blocks_where_time_has_gaps(tmp_path, blocks):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("iq", data=np.concatenate(blocks)[:, None], dimension_names=("time", "z", "y", "x"))
    times = (np.arange(3)[:, None] + np.arange(20) / 500).ravel()
    for name, values in {"time": times, "y": 0.1 * np.arange(12), "x": 0.2 * np.arange(10)}.items():
        group.create_array(name, data=values, dimension_names=(name,))
    same(recording := open_recording(tmp_path / "a.zarr"), blocks)
    assert recording.acquisition.frame_rate_hz == pytest.approx(500)
    assert recording.acquisition.pixel_size_mm == pytest.approx((0.1, 0.2))
    assert recording.onsets_s().tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", ["tracks/track_0/data/beamformed_data/values", "data/beamformed_data"])
def test_zea(tmp_path, blocks, name):
    for file_name, parts in (("iq.hdf5", 2), ("rf.hdf5", 1)):
        with h5py.File(tmp_path / file_name, "w") as file:
            file[name] = np.stack([blocks[0].real, blocks[0].imag][:parts], axis=-1)
    same(open_recording(tmp_path / "iq.hdf5"), blocks[:1])
    with pytest.raises(InputError, match="RF"):
        open_recording(tmp_path / "rf.hdf5")


@pytest.mark.lowest
def test_the_store_reads_a_window_without_its_block(cli, tmp_path, blocks):
    from helpers import direct_power

    np.save(tmp_path / "a.npy", blocks)
    cli("prepare", tmp_path / "a.npy", "-o", tmp_path / "a.h5", "--clutter-rank", 3, "--frame-rate", 500)
    same(recording := open_recording(tmp_path / "a.h5"), blocks)
    np.testing.assert_allclose(recording.reference(1), direct_power(blocks[1], 3), rtol=1e-4)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        assert file["recordings/0/iq"].chunks == (1, 1, 12, 10)
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        open_recording(tmp_path / "a.h5")


def test_bids_timing_is_inherited_and_wins_over_the_header(tmp_path):
    (folder := tmp_path / "sub-1/fusi").mkdir(parents=True)
    image = nibabel.Nifti1Image(IMAGES.T[:, :, None], np.diag([0.2, 0.1, 0.4, 1]))
    nibabel.save(image, path := folder / "sub-1_task-a_pwd.nii.gz")
    (tmp_path / "task-a_pwd.json").write_text(json.dumps({"RepetitionTime": 0.5}))
    (tmp_path / "task-b_pwd.json").write_text(json.dumps({"RepetitionTime": 9}))
    np.testing.assert_array_equal(series := open_series(path), IMAGES)
    assert series.onsets_s[2] == 1
    assert series.pixel_size_mm == pytest.approx((0.1, 0.2))


def test_iconeus(tmp_path):
    write_iconeus(tmp_path / "a.scan", IMAGES[:, :, None], "2Dscan", 0.4 * np.arange(1, 8))
    np.testing.assert_array_equal(series := open_series(tmp_path / "a.scan"), IMAGES)
    np.testing.assert_allclose(series.onsets_s, 0.4 * np.arange(7), atol=1e-9)
    assert series.pixel_size_mm == pytest.approx((0.1, 0.11))
    poses = np.abs(noise(4, 3, 1, 6, 1, 5))
    to_lab = np.tile(np.eye(4), (3, 1, 1))
    to_lab[:, 1, 3] = [0, 6e-4, 3e-4]
    write_iconeus(tmp_path / "b.scan", poses, "4Dscan", np.arange(1, 13), to_lab)
    np.testing.assert_array_equal(
        open_series(tmp_path / "b.scan"), poses[:, :, 0, :, 0][:, [0, 2, 1]].swapaxes(1, 2)
    )
    (tmp_path / "c.scan").write_bytes(b"scan" + bytes(99))
    with pytest.raises(InputError, match="cut short"):
        open_series(tmp_path / "c.scan")


def test_urban_lab_files_are_flipped_to_our_directions(tmp_path):
    data = np.abs(noise(6, 5, 3, 7))
    savemat(
        tmp_path / "a.mat", {"scanfus": {"Data": data, "VoxelSize": [100, 110, 300], "Direction": "DV.RL.AP"}}
    )
    np.testing.assert_array_equal(
        series := open_series(tmp_path / "a.mat"), data.transpose(3, 0, 2, 1)[..., ::-1]
    )
    assert series.pixel_size_mm == pytest.approx((0.1, 0.3, 0.11))
    savemat(
        tmp_path / "b.mat",
        {"I": data, "md": {"voxelSize": [0.1, 0.11, 0.3], "Direction": "DV.LR.AP", "imageSize": [6, 5, 3]}},
    )
    np.testing.assert_array_equal(open_series(tmp_path / "b.mat"), data.transpose(3, 0, 2, 1))


def test_a_caltech_session_brings_its_trials(tmp_path):
    behavior = np.array(
        [([-5.0, 0], "10:00:00,500", "10:00:02,000"), ([5.0, 0], "10:00:02,500", "")],
        dtype=[("targetPos", object), ("cue", object), ("target_acquire", object)],
    )
    savemat(
        tmp_path / "s.mat",
        {"dop": IMAGES.transpose(1, 2, 0), "timestamps": 36000 + np.arange(7) / 2, "behavior": behavior},
    )
    np.testing.assert_array_equal(series := open_series(tmp_path / "s.mat"), IMAGES)
    assert series.events[["onset", "duration", "trial_type"]].to_numpy().tolist() == [[0.5, 1.5, "180"]]
