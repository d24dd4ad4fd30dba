"""Ways in which labs save IQ, series and events."""

import h5py
import hdf5plugin
import numpy as np
import pytest
from helpers import noise, write_v73
from scipy.io import savemat

import varsfusi
from varsfusi import InputError, open_recording, open_series, read_events

BLOCKS = noise(3, 9, 5, 4)  # block, time, z, x
STORED = BLOCKS.transpose(0, 2, 3, 1)


def same(recording, expected):
    np.testing.assert_array_equal(list(recording), expected)


@pytest.mark.parametrize("variable", [None, "blk", "blk.IQ"])
def test_a_struct_array_is_blocks(tmp_path, variable):
    savemat(
        tmp_path / "a.mat", {"blk": np.array([(own, 1.0) for own in STORED], [("IQ", object), ("t", object)])}
    )
    same(open_recording(tmp_path / "a.mat", variable=variable), BLOCKS)


@pytest.mark.parametrize("empty", [0, 1])
def test_an_empty_cell_keeps_the_later_blocks_times(tmp_path, empty):
    cells = np.empty(4, object)
    for at, own in enumerate([*STORED[:empty], np.zeros((0, 0)), *STORED[empty:]]):
        cells[at] = own
    savemat(tmp_path / "a.mat", {"IQ": cells})
    with pytest.raises(InputError, match=f"element {empty + 1} .* empty"):
        open_recording(tmp_path / "a.mat", variable="IQ")
    np.testing.assert_array_equal(
        open_recording(tmp_path / "a.mat", variable="IQ", skip_bad_blocks=True)[3], BLOCKS[2]
    )


@pytest.mark.parametrize("write", [savemat, write_v73])
def test_i_and_q_apart(tmp_path, write):
    volume = noise(5, 4, 3, 9)  # row, column, section, page
    for names in (("IBuffer", "QBuffer"), ("IData", "QData")):
        write(tmp_path / "a.mat", dict(zip(names, (volume.real, volume.imag), strict=True)))
        same(open_recording(tmp_path / "a.mat"), [volume.transpose(3, 0, 2, 1)])
    steady = volume[..., :3] + 30 * noise(
        5, 4, 3, 1, seed=1
    )  # under any name, if tissue shows which axis is time
    write(tmp_path / "v.mat", {"IQ": steady})
    same(open_recording(tmp_path / "v.mat"), [steady.transpose(3, 0, 2, 1)])
    pages = np.moveaxis(STORED, 0, -1)[:, :, None]
    write(tmp_path / "b.mat", {"IBuffer": pages.real, "QBuffer": pages.imag})
    same(open_recording(tmp_path / "b.mat"), BLOCKS)
    write(tmp_path / "c.mat", {"iq": np.stack([STORED[0].real, STORED[0].imag], axis=-1)})
    same(open_recording(tmp_path / "c.mat"), BLOCKS[:1])


def test_a_last_axis_of_two_is_iq_only_if_it_is_signed(tmp_path):
    np.save(tmp_path / "a.npy", parts := np.stack([BLOCKS.real, BLOCKS.imag], axis=-1))
    same(open_recording(tmp_path / "a.npy"), BLOCKS)
    np.save(tmp_path / "b.npy", parts[0] ** 2)
    with pytest.raises(InputError, match="only real values"):
        open_recording(tmp_path / "b.npy")


def test_falling_coordinates_are_reversed(tmp_path):
    axes = {"z_mm": 2 + 0.1 * np.arange(5), "x_mm": 1 - 0.2 * np.arange(4)}
    np.savez(tmp_path / "a.npz", iq=BLOCKS[..., ::-1], **axes)
    same(recording := open_recording(tmp_path / "a.npz"), BLOCKS)
    assert recording.acquisition.origin_mm == pytest.approx((2, 0.4))
    np.savez(tmp_path / "b.npz", power=np.abs(BLOCKS[0, ..., ::-1]), **axes)
    np.testing.assert_array_equal(open_series(tmp_path / "b.npz"), np.abs(BLOCKS[0]))


@pytest.mark.lowest
@pytest.mark.parametrize("timing", ["table", "flat", "stamps"])
def test_zea_with_its_compression_grid_and_rate(tmp_path, timing):
    z, x = np.meshgrid(0.002 + 1e-4 * np.arange(5), 2e-4 * np.arange(4), indexing="ij")
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        data = file.create_group("tracks/track_0/data/beamformed_data")
        data.create_dataset("values", data=BLOCKS[0, ..., None].view(np.float32), **hdf5plugin.Blosc())
        data["coordinates"] = np.stack([x, 0 * x, z], axis=-1)
        if timing == "stamps":
            data["timestamps"] = np.arange(9) / 500
        else:
            waits = np.tile([0.0005, 0.0005, 0.001], (9, 1))
            file["tracks/track_0/scan/time_to_next_transmit"] = (
                waits if timing == "table" else waits.ravel()[:-1]
            )
    same(recording := open_recording(tmp_path / "a.hdf5"), BLOCKS[:1])
    known = recording.acquisition
    assert (known.frame_rate_hz, *known.pixel_size_mm, *known.origin_mm) == pytest.approx(
        (500, 0.1, 0.2, 2, 0)
    )


def test_pyfus_unfolds_its_planes_and_sizes_them_in_its_own_order(tmp_path):
    volume = np.abs(noise(6, 5, 3, 7))
    about = {"voxelSize": [0.1, 0.3, 0.11], "Direction": "DV.LR.AP.TM", "size": [6, 5, 3]}
    savemat(tmp_path / "a.mat", {"I": np.hstack(list(np.moveaxis(volume, 2, 0))), "md": about})
    np.testing.assert_array_equal(series := open_series(tmp_path / "a.mat"), volume.transpose(3, 0, 2, 1))
    assert series.pixel_size_mm == pytest.approx((0.1, 0.3, 0.11))


def test_a_target_in_cells(tmp_path):
    behavior = np.zeros(1, [("targetPos", object), ("cue", object), ("target_acquire", object)])
    behavior[0] = np.array([0.0, 5.0], object), "10:00:00,500", "10:00:02,000"
    savemat(
        tmp_path / "a.mat",
        {"dop": np.ones((3, 3, 7)), "timestamps": 36000 + np.arange(7.0), "behavior": behavior},
    )
    assert open_series(tmp_path / "a.mat").events["trial_type"].tolist() == ["90"]


def test_excels_plain_csv_and_an_unknown_class_column_are_said(tmp_path):
    (tmp_path / "a.csv").write_bytes("onset;condition\r\n1;côté\r\n2;5 µl\r\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252: line 2 is '1;côté'"):
        assert read_events(tmp_path / "a.csv")["trial_type"].tolist() == ["côté", "5 µl"]
    (tmp_path / "b.csv").write_text("onset,side,response_time\n1,left,0.3\n2,right,0.4\n3,left,0.5\n")
    with pytest.warns(UserWarning, match="If 'side' holds the classes"):
        read_events(tmp_path / "b.csv")


@pytest.mark.parametrize(
    "name", ["power_doppler", "clutter_filter", "compensate_motion", "estimate_clutter_rank"]
)
def test_a_recording_is_not_taken_for_frames(name):
    with pytest.raises(InputError, match=r"recording\[0\]"):
        getattr(varsfusi, name)(varsfusi.simulate_recording(shape=(8, 8), blocks=40))
