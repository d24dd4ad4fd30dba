import json
import subprocess
import sys

import nibabel
import numpy as np
import pytest
from helpers import direct_power, noise
from matplotlib.image import imread

import varsfusi

SVD = ("--method", "svd", "--clutter-rank", 3)


@pytest.fixture
def source(tmp_path, blocks):
    np.save(tmp_path / "iq.npy", blocks)
    return tmp_path / "iq.npy"


def test_help_imports_no_torch():
    code = "import sys, atexit; atexit.register(lambda: print('torch' in sys.modules)); "
    code += "from varsfusi.cli.main import main; main(['--help'])"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "reconstruct" in printed
    assert printed.endswith("False\n")


def test_the_measured_disk(cli, outside, tmp_path):
    cli("reconstruct", outside / "disk_iq.mat", "-o", tmp_path / "svd.npy", *SVD)
    (image,) = np.load(tmp_path / "svd.npy")
    np.testing.assert_allclose(
        [image.mean(), image[64, 32], image[32, 64]], [1.6024612e7, 6.5715463e7, 4.2196775e7], rtol=1e-5
    )
    said = cli("reconstruct", outside / "disk_iq.mat", "-o", tmp_path / "rt.npy")
    assert "dB apart" in said
    assert "poorly" not in said
    assert "good" not in said  # the comparison misses too many faults to say that
    assert np.corrcoef(np.log(np.load(tmp_path / "rt.npy")).ravel(), np.log(image).ravel())[0, 1] > 0.8
    for command in (["reconstruct", "-o", tmp_path / "rf.npy"], ["info"]):
        assert "not beamformed" in cli(*command, outside / "disk_channel_rf.mat", fails=True)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.NII", "a.h5", "a.npy"])
@pytest.mark.quick("reconstruction")
def test_outputs_keep_values_geometry_and_the_gaps_between_blocks(cli, source, blocks, name):
    output = source.parent / name
    cli(
        "reconstruct",
        source,
        "-o",
        output,
        *SVD,
        "--frames",
        8,
        "--frame-rate",
        400,
        "--block-period",
        2,
        "--pixel-size",
        "0.1,0.3",
    )
    series = varsfusi.open_series(output)
    np.testing.assert_allclose(
        series, [direct_power(iq[at : at + 8], 3) for iq in blocks for at in (0, 8)], rtol=1e-4
    )
    np.testing.assert_allclose(series.onsets_s, [0, 0.02, 2, 2.02, 4, 4.02])
    assert series.pixel_size_mm == pytest.approx((0.1, 0.3))
    assert (series.metadata["Method"], series.metadata["ClutterRank"]) == ("svd", 3)


def test_nibabel_reads_lateral_depth_elevation_time(cli, source, blocks):
    output = source.parent / "sub-1_task-run_pwd.nii.gz"
    cli(
        "reconstruct",
        source,
        "-o",
        output,
        "--frames",
        10,
        "--stride",
        2,
        "--frame-rate",
        400,
        "--pixel-size",
        "0.1,0.3",
    )
    image, rt = nibabel.load(output), varsfusi.load_reconstructor("rt")
    np.testing.assert_allclose(image.get_fdata()[:, :, 0].T, [rt(iq[::2], 200) for iq in blocks], rtol=1e-5)
    assert image.header.get_zooms() == pytest.approx((0.3, 0.1, 1, 0.05))
    sidecar = json.loads(output.with_name("sub-1_task-run_pwd.json").read_text())
    assert (sidecar["TaskName"], sidecar["RepetitionTime"], sidecar["Weights"]) == (
        "run",
        0.05,
        "rt-3.safetensors",
    )


def test_a_volume_is_filtered_whole_and_networks_take_its_planes(cli, tmp_path):
    np.save(tmp_path / "v.npy", iq := noise(16, 6, 3, 5))
    cli("reconstruct", tmp_path / "v.npy", "--axes", "tzyx", "-o", tmp_path / "svd.nii", *SVD)
    np.testing.assert_allclose(varsfusi.open_series(tmp_path / "svd.nii")[0], direct_power(iq, 3), rtol=1e-4)
    cli("reconstruct", tmp_path / "v.npy", "--axes", "tzyx", "-o", tmp_path / "rt.npy", "--frame-rate", 500)
    np.testing.assert_allclose(
        np.load(tmp_path / "rt.npy")[0, :, 1], varsfusi.load_reconstructor("rt")(iq[:, :, 1], 500), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        (np.real, SVD, "complex"),
        (lambda iq: iq * [[[[1]]], [[[1]]], [[[np.nan]]]], SVD, "block 2 holds NaN"),
        (np.copy, ("--frames", 21, "--frame-rate", 500), "too few frames"),
        (np.copy, ("--method", "svd", "--clutter-rank", 20), "leaves nothing"),
        (np.copy, (), "--frame-rate"),
        (np.copy, ("--method", "varsfusi"), "needs trained weights"),
        (np.copy, (*SVD, "--block-frames", 7), "does not divide"),
    ],
)
@pytest.mark.quick("reconstruction")
def test_bad_input_gets_an_error_and_leaves_nothing(cli, source, blocks, change, flags, cause):
    np.save(source, change(blocks))
    assert cause in cli("reconstruct", source, "-o", source.parent / "out.nii.gz", *flags, fails=True)
    assert list(source.parent.iterdir()) == [source]


def test_only_overwrite_replaces_and_never_the_input(cli, source):
    (output := source.parent / "out.npy").write_text("mine")
    assert "--overwrite" in cli("reconstruct", source, "-o", output, *SVD, fails=True)
    assert output.read_text() == "mine"
    cli("reconstruct", source, "-o", output, *SVD, "--overwrite")
    assert len(np.load(output)) == 3
    assert "is an input" in cli("reconstruct", source, "-o", source, *SVD, "--overwrite", fails=True)


def test_info_and_pictures(cli, tmp_path, block):
    np.save(tmp_path / "iq.npy", block)
    printed = cli("info", tmp_path / "iq.npy", "--plot", tmp_path / "info.png")
    assert all(
        part in printed for part in ("NumPy", "40 x 48", "300", "unknown (--frame-rate", "The axes are tzx")
    )
    assert "may be time" in cli("info", tmp_path / "iq.npy", "--axes", "zxt")
    rank = varsfusi.estimate_clutter_rank(block)
    assert f"Clutter rank {rank} " in cli(
        "reconstruct",
        tmp_path / "iq.npy",
        "-o",
        tmp_path / "a.png",
        "--method",
        "svd",
        "--clutter-rank",
        "auto",
    )
    cli("reconstruct", tmp_path / "iq.npy", "-o", tmp_path / "a.nii", "--frame-rate", 500)
    assert "0.064 s" in cli("info", tmp_path / "a.nii", "--plot", tmp_path / "series.png")
    assert all(imread(tmp_path / name).std() > 0.1 for name in ("info.png", "a.png", "series.png"))


def test_repeated_frames_get_one_warning_that_names_their_block(block):
    iq = np.stack([block[:96], block[96:192]])
    iq[1, 50:64] = iq[1, 49]
    iq[1, 70:] = 0
    with pytest.warns(UserWarning, match="14 of the 32 frames of an image of block 1") as caught:
        varsfusi.reconstruct(iq, frame_rate_hz=500)
    assert sum("repeat" in str(item.message) for item in caught) == 1
    with pytest.warns(UserWarning, match="of the stream"):
        varsfusi.DopplerStream(frame_rate_hz=500).push(iq[1])
