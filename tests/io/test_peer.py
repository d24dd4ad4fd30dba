"""Against ConfUSIus 0.8. VARSFUSI_PEER is the Python of an environment that has it."""

import json
import os
import subprocess
import sysconfig
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import autc_record, write_echoframe, write_iconeus

import varsfusi
from varsfusi.cli.main import main

pytestmark = pytest.mark.skipif(not os.environ.get("VARSFUSI_PEER"), reason="VARSFUSI_PEER is not set")
PEER = """
import json, numpy
from confusius import io
from confusius.bids.validation import validate_metadata
from confusius.iq.process import compute_power_doppler_volume
from confusius.xarray.create import create_voxeldata

def keep(name, data):
    sizes = [float(data.fusi.spacing[axis]) for axis in "ji"]
    ordered = data.transpose("time", "k", "j", "i").values[:, 0]
    numpy.savez(name, values=ordered, times=data["time"].values, sizes=sizes)

keep("ours", io.load("sub-1_task-a_pwd.nii.gz"))
validate_metadata(json.load(open("sub-1_task-a_pwd.json")))
files = "echoframe/fUSi_BF.dat", "echoframe/ScanParameters.mat"
keep("echoframe", io.load_echoframe_dat(*files))
io.convert_echoframe_dat_to_zarr(*files, "iq.zarr", show_progress=False)
io.convert_autc_dats_to_zarr("autc", "autc.zarr", (1, 1, 1), compound_sampling_frequency=500, show_progress=False)
keep("autc", io.load("autc.zarr"))
keep("iconeus", io.load_scan("a.scan"))
power = numpy.stack([compute_power_doppler_volume(iq[:, None], low_cutoff=3) for iq in numpy.load("iq.npy")])
numpy.save("power", power)
grid = {"dims": ("time", "k", "j", "i"), "dt": 0.4, "spacing": (0.4, 0.1, 0.2)}
series = create_voxeldata(power.reshape(3, 1, 12, 10), **grid, name="power_doppler")
io.save(series, "theirs.nii.gz")
io.save(series, "theirs.zarr")
"""
CONVERSION = """
import numpy
from confusius.signal import detrend
from confusius.validation import validate_voxeldata
from varsfusi import DopplerSeries

images = numpy.random.default_rng(0).random((8, 6, 5))
series = DopplerSeries.from_array(images, image_period_s=0.4, pixel_size_mm=(0.1, 0.2))
validate_voxeldata(array := series.to_xarray())
back = DopplerSeries.from_xarray(detrend(array).isel(j=slice(2, None)))
numpy.testing.assert_allclose(back.centres_s(), series.centres_s())
numpy.testing.assert_allclose(back.grid.position_mm((0, 1)), series.grid.position_mm((2, 1)))
"""


def test_it_takes_our_xarray_and_we_take_its():
    """The peer's own packages come first on its path, and ours fill in."""
    paths = [str(Path(varsfusi.__file__).parents[1]), sysconfig.get_path("purelib")]
    subprocess.run(
        [os.environ["VARSFUSI_PEER"], "-c", f"import sys; sys.path += {paths}\n{CONVERSION}"], check=True
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory, blocks):
    folder = tmp_path_factory.mktemp("peer")
    for name in ("echoframe", "autc"):
        (folder / name).mkdir()
    np.save(folder / "iq.npy", blocks)
    write_echoframe(folder / "echoframe", blocks)
    (folder / "autc/bf0_part001.dat").write_bytes(
        b"".join(autc_record(at, iq) for at, iq in enumerate(blocks, 1))
    )
    write_iconeus(folder / "a.scan", np.abs(blocks[0])[:, :, None], "2Dscan", 0.4 * np.arange(1, 21))
    with h5py.File(folder / "a.scan", "a") as file:
        for name in ("npose", "nblockRepeat"):
            file[f"acqMetaData/imgDim/{name}"] = [[1]]
        for name in (
            "Machine_SN",
            "Neuroscan_version",
            "Subject_tag",
            "Session_tag",
            "Scan_tag",
            "Project_tag",
            "Date",
        ):
            file[f"scanMetaData/{name}"] = np.array([["2026-01-01 00:00:00"]], "S")
    flags = "--method svd --frames 10 --frame-rate 500 --block-period 0.5 --pixel-size 0.1,0.2"
    with pytest.raises(SystemExit):
        main(
            [
                "reconstruct",
                str(folder / "iq.npy"),
                "-o",
                str(folder / "sub-1_task-a_pwd.nii.gz"),
                *flags.split(),
            ]
        )
    subprocess.run([os.environ["VARSFUSI_PEER"], "-c", PEER], cwd=folder, check=True)
    return folder


def test_it_reads_our_nifti(folder):
    theirs, ours = np.load(folder / "ours.npz"), varsfusi.open_series(folder / "sub-1_task-a_pwd.nii.gz")
    np.testing.assert_array_equal(theirs["values"], ours)
    np.testing.assert_allclose(theirs["times"], [0, 0.02, 0.5, 0.52, 1, 1.02], atol=1e-6)
    np.testing.assert_allclose(theirs["sizes"], [0.1, 0.2], rtol=1e-5)
    assert json.loads((folder / "sub-1_task-a_pwd.json").read_text())["TaskName"] == "a"


@pytest.mark.parametrize("name", ["theirs.nii.gz", "theirs.zarr"])
def test_we_read_its_series_and_match_its_power(folder, blocks, name):
    series = varsfusi.open_series(folder / name)
    np.testing.assert_allclose(series, np.load(folder / "power.npy").reshape(series.shape), rtol=1e-6)
    np.testing.assert_allclose(series, [varsfusi.power_doppler(block, 3) for block in blocks], rtol=1e-3)
    np.testing.assert_allclose(series.onsets_s, [0, 0.4, 0.8], atol=1e-6)
    assert series.pixel_size_mm == pytest.approx((0.1, 0.2))


@pytest.mark.parametrize(
    ("ours", "theirs"), [("echoframe/fUSi_BF.dat", "echoframe"), ("iq.zarr", "echoframe"), ("autc", "autc")]
)
def test_both_read_the_same_iq(folder, ours, theirs):
    recording, theirs = varsfusi.open_recording(folder / ours), np.load(folder / f"{theirs}.npz")
    assert recording.block_frames == 20
    np.testing.assert_array_equal(np.concatenate(list(recording)), theirs["values"])
    if ours != "autc":
        assert recording.acquisition.frame_rate_hz == pytest.approx(1 / np.diff(theirs["times"])[0])
        np.testing.assert_allclose(recording.acquisition.pixel_size_mm, theirs["sizes"], rtol=1e-5)


def test_both_read_the_same_iconeus_scan(folder):
    series, theirs = varsfusi.open_series(folder / "a.scan"), np.load(folder / "iconeus.npz")
    np.testing.assert_array_equal(series, theirs["values"])
    np.testing.assert_allclose(series.ends_s(), theirs["times"])
    np.testing.assert_allclose(series.pixel_size_mm, theirs["sizes"])
