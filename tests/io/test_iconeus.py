"""Iconeus' IQ and binary scans, against what was planted and against pyiconeus."""

import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pyiconeus
import pytest
from helpers import direct_power, noise
from hypothesis import example, given
from hypothesis import strategies as st
from iconeus_files import write_hraw, write_raw, write_scan

from varsfusi import InputError, open_recording, open_series

IQ = noise(3, 8, 1, 5, 1, 6).astype(np.complex64)  # blocks, frames, angles, x, y, z
BLOCKS = IQ[:, :, 0, :, 0].swapaxes(2, 3)
VOXELS = np.abs(noise(1, 1, 7, 6, 1, 5)).astype(np.float32)  # kinds, poses, times, z, y, x


def assumed(item):
    return " ".join(item.assumptions)


@pytest.mark.parametrize("prefix", [b"", b"scan".ljust(117, b"\7")])
@pytest.mark.parametrize(("angles", "rows"), [(1, 1), (1, 2), (3, 1), (3, 4)])
def test_iq_equals_that_of_pyiconeus(tmp_path, prefix, angles, rows):
    path = write_raw(tmp_path / "a.raw", noise(2, 7, angles, 5, rows, 6), prefix)
    theirs = pyiconeus.open_path(path, tmp_path / "a.hraw", 1, 2)
    single = theirs.data.reshape(6, rows, 5, angles, 7, 2).transpose(3, 5, 4, 0, 1, 2).squeeze()
    single = single[None] if angles == 1 else single
    for given_path in (path, tmp_path / "a.hraw", tmp_path):
        ours = open_recording(given_path)
        np.testing.assert_allclose(list(ours), single.sum(0), rtol=1e-5)
    np.testing.assert_array_equal(ours.read(1, slice(1, None, 3)), ours[1][1::3])
    np.testing.assert_array_equal(list(open_recording(path, variable=f"angle-{angles}")), single[-1])
    assert ("are summed" in assumed(ours)) == (angles > 1)
    sizes = theirs.metadata.voxDim
    expected_m = [sizes.dz, sizes.dy, sizes.dx] if rows > 1 else [sizes.dz, sizes.dx]
    np.testing.assert_allclose(ours.acquisition.pixel_size_mm, 1e3 * np.array(expected_m))
    assert ours.acquisition.frame_rate_hz == pytest.approx(theirs.metadata.frameRate)
    assert not ours.knows_gaps


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, ["0.00011 x 0.0001 m.", "15.625 MHz", "500 Hz", "9 mm", "1540 m/s"]),
        ({"F8": [0.11, 0.4, 0.1], "F1": 15.625e6, "F3": 1.54}, ["0.11 x 0.1 mm", "1.54 mm/µs"]),
        ({"F8": [110, 400, 100], "F6": [0.002, 0.009]}, ["110 x 100 µm", "0.009 m."]),
    ],
)
def test_units_are_told_by_size_and_shown(tmp_path, fields, words):
    recording = open_recording(write_raw(tmp_path / "a.raw", IQ, **fields))
    known = recording.acquisition
    assert known.pixel_size_mm == (0.1, 0.11)
    assert known.origin_mm == pytest.approx((2, -0.22))
    assert (known.center_frequency_hz, known.sound_speed_m_s, known.frame_rate_hz) == (15.625e6, 1540, 500)
    assert all(word in assumed(recording) for word in words)


def test_numbers_that_fit_no_unit_stay_unknown(tmp_path):
    recording = open_recording(write_raw(tmp_path / "a.raw", IQ, F4=2.5, F8=[0, 0, 0], F1=None))
    known = recording.acquisition
    assert (known.frame_rate_hz, known.pixel_size_mm, known.center_frequency_hz) == (None, None, None)
    assert "frame rate (2.5) fits no usual unit" in assumed(recording)


def test_a_cut_file_keeps_its_whole_blocks(tmp_path):
    path = write_raw(tmp_path / "a.raw", IQ)
    whole = path.read_bytes()
    path.write_bytes(whole[:-1])
    with pytest.raises(InputError, match=r"cut short.*--skip-bad-blocks"):
        open_recording(path)
    halves = open_recording(path, skip_bad_blocks=True, block_frames=4)
    assert list(halves.faults) == [4, 5]
    np.testing.assert_array_equal(halves[3], BLOCKS[1, 4:])
    path.write_bytes(whole + bytes(117))
    assert "117 bytes after" in assumed(open_recording(path))
    path.write_bytes(2 * whole)
    with pytest.warns(UserWarning, match="long enough for 6 blocks, and only the 3"):
        open_recording(path)


def test_a_folder_of_blocks_is_reconstructed(cli, tmp_path):
    (folder := tmp_path / "iq").mkdir()
    for number, block in zip((9, 10, 11), IQ, strict=True):
        write_raw(folder / f"block{number}.RAW", block[None])
    cli(
        "reconstruct",
        folder,
        "-o",
        tmp_path / "a.mat",
        "--method",
        "svd",
        "--clutter-rank",
        2,
        "--block-period",
        1,
    )
    series = open_series(tmp_path / "a.mat")
    np.testing.assert_allclose(series, [direct_power(block, 2) for block in BLOCKS], rtol=1e-3)
    assert (series.onsets_s.tolist(), series.pixel_size_mm) == ([0, 1, 2], (0.1, 0.11))


def test_half_a_pair_is_named_and_other_raw_files_are_read_as_before(tmp_path):
    write_raw(tmp_path / "a.raw", IQ).rename(tmp_path / "b.raw")
    with pytest.raises(InputError, match=r"put b\.hraw beside it"):
        open_recording(tmp_path / "b.raw")
    with pytest.raises(InputError, match=r"Put a\.raw beside it"):
        open_recording(tmp_path / "a.hraw")
    np.save(tmp_path / "iq.npy", BLOCKS)
    np.testing.assert_array_equal(list(open_recording(tmp_path)), BLOCKS)
    renamed = (tmp_path / "iq.npy").rename(tmp_path / "iq.raw")
    np.testing.assert_array_equal(list(open_recording(renamed)), BLOCKS)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"F11": 1e12}, "above the limit"),
        ({"F11": 0}, "number of blocks"),
        ({"F9": [1e9, 1e9, 1e9, 1, 8]}, "cut short"),
        ({"F9": [5, 1, 6.5, 1, 8]}, "whole number"),
        ({"F12": None}, "prefix flag"),
    ],
)
def test_absurd_counts_are_refused(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(write_raw(tmp_path / "a.raw", IQ, **fields), skip_bad_blocks=True)


@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:iconeus_files")
@given(st.integers(1, 12), st.none() | st.lists(st.floats() | st.integers(-2, 9), max_size=6))
def test_any_header_of_iq_is_read_or_refused(tmp_path_factory, number, values):
    path = write_raw(tmp_path_factory.mktemp("raw") / "a.raw", IQ, **{f"F{number}": values})
    try:
        recording = open_recording(path)
    except InputError:
        assert number in (9, 11, 12)
        return
    assert recording[0].shape == recording.block_shape
    if number not in (9, 11, 12):
        np.testing.assert_array_equal(list(recording), BLOCKS)


def test_large_files_are_not_loaded(tmp_path):
    write_hraw(tmp_path / "a.hraw", (1000, 200, 1, 64, 1, 64))
    scan = write_scan(tmp_path / "a.scan", np.zeros((1, 1, 5000, 1, 1, 1)))
    with (tmp_path / "a.raw").open("wb") as raw, scan.open("r+b") as file:
        raw.truncate(8 * 1000 * 200 * 64 * 64)
        file.seek(92)
        file.write(struct.pack("<3Q", 256, 1, 256))
        file.truncate(3 << 30)
    tracemalloc.start()
    shapes = open_recording(tmp_path / "a.raw")[999].shape, open_series(scan)[4999].shape
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shapes == ((200, 64, 64), (256, 256)) and peak < 40e6


@pytest.mark.parametrize(("rows", "places"), [(1, [0]), (3, [0]), (1, [0, 2, 1]), (2, [0.5, 0])])
def test_a_scan_equals_that_of_pyiconeus(tmp_path, rows, places):
    voxels = np.abs(noise(2, len(places), 4, 6, rows, 5))
    shifts_m = np.outer(places, [0, 4e-4, 0]) + np.array([1e-3, 2e-3, 3e-3])
    path = write_scan(tmp_path / "a.scan", voxels, shifts_m=shifts_m, codes=(1, 0), toggles_s=[0.5, 1.1])
    theirs, ours = pyiconeus.open_path(path), open_series(path)
    images = ours.read().reshape(4, 6, -1, 5)
    assert images.shape[2] == rows * len(places)
    middles_s = ours.centres_s()[:, None] + (0 if ours.delays_s is None else ours.delays_s.ravel())
    middles_s = np.broadcast_to(middles_s, (4, images.shape[2]))
    their_ends_s = np.reshape(theirs.measuredTimes, (4, len(places), rows))
    lab_to_index = np.linalg.inv(ours.metadata["AffineToLab"] @ ours.affine)
    for pose, row, z, x in np.ndindex(len(places), rows, 6, 5):
        in_lab_m = theirs.get_probe_to_lab()[pose] @ theirs.get_voxel_to_probe() @ [x + 1, row + 1, z + 1, 1]
        index = lab_to_index @ [*1e3 * in_lab_m[:3], 1]
        plane = round(index[2])
        np.testing.assert_allclose(index[:3], [x, z, plane], atol=1e-6)
        np.testing.assert_allclose(images[:, z, plane, x], theirs.voxels[x, row, z, :, pose, 1], rtol=1e-6)
        np.testing.assert_allclose(
            middles_s[:, plane], their_ends_s[:, pose, row] - theirs.integrationWindowDuration / 2
        )
    np.testing.assert_allclose(ours.events["onset"], theirs.stimulationToggleTimes[:1])
    assert "kind-2 is read" in assumed(ours)
    np.testing.assert_array_equal(ours[::-2], ours.read()[::-2])


def test_kinds_and_poses_are_chosen(tmp_path):
    voxels = np.abs(noise(2, 2, 3, 6, 1, 5)).astype(np.float32)
    path = write_scan(tmp_path / "a.scan", voxels, angles=[[0, 0, 0], [0, 0, 0.2]], codes=(0, 2))
    with pytest.raises(InputError, match=r"rotated.*pose-1 to pose-2"):
        open_series(path)
    series = open_series(path, variable="kind-2/pose-2")
    np.testing.assert_array_equal(series, voxels[1, 1, :, :, 0])
    np.testing.assert_allclose(series.ends_s(), [0.8, 1.6, 2.4])
    with pytest.raises(InputError, match=r"kind-2 \(velocity band\)"):
        open_series(path, variable="kind-3")


def test_toggles_are_events_unless_a_table_is_beside_them(tmp_path):
    series = open_series(write_scan(tmp_path / "a.scan", VOXELS, toggles_s=[0.1, 0.9, 2.0], delay_s=5))
    np.testing.assert_allclose(series.events[["onset", "duration"]], [[0.1, 0.8], [2.0, 0.8]], atol=1e-12)
    assert all(
        words in assumed(series) for words in ("on and off in turn", "to the end", "5 s after the trigger")
    )
    (tmp_path / "a_events.tsv").write_text("onset\tduration\n1.5\t1\n")
    assert open_series(tmp_path / "a.scan").events["onset"].tolist() == [1.5]
    disordered = open_series(write_scan(tmp_path / "b.scan", VOXELS, toggles_s=[2, 1]))
    assert disordered.events is None and "cannot be read" in assumed(disordered)


@pytest.mark.parametrize(("integration_s", "taken_s"), [(0.3, 0.3), (0.4, 0.4), (1.2, 1.2), (0, 0.4)])
def test_an_image_keeps_its_middle_when_it_is_saved(tmp_path, integration_s, taken_s):
    series = open_series(write_scan(tmp_path / "a.scan", VOXELS, integration_s=integration_s))
    for found in (series, open_series(series.save(tmp_path / "a.nii"))):
        np.testing.assert_allclose(found.centres_s(), 0.4 * np.arange(1, 8) - taken_s / 2, atol=1e-8)


@pytest.mark.filterwarnings("error")
@given(st.integers(4, 800), st.binary(min_size=1, max_size=8), st.integers(0, 3000))
@example(116, struct.pack("<Q", 1 << 62), 0)
@example(124, bytes(8), 0)
@example(32, bytes(8), 0)
def test_any_damaged_scan_is_read_or_refused(tmp_path_factory, place, junk, lost):
    voxels = np.abs(noise(1, 2, 3, 6, 1, 5)).astype(np.float32)
    shifts_m = [[0, 0, 0], [0, 4e-4, 0]]
    path = write_scan(tmp_path_factory.mktemp("scan") / "a.scan", voxels, shifts_m=shifts_m, toggles_s=[1, 2])
    whole = path.read_bytes()
    path.write_bytes(whole[:place] + junk + whole[place + len(junk) :])
    with suppress(InputError):
        series = open_series(path)
        assert series.read().shape == series.shape and np.isfinite(series.affine).all()
    path.write_bytes(whole[: max(0, len(whole) - 1 - lost)])
    with pytest.raises(InputError):
        open_series(path)
