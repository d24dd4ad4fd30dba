import warnings

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import varsfusi
from varsfusi import ClutterFilter, InputError, open_recording
from varsfusi.data.opening import open_sources
from varsfusi.data.settings import Data, Sampling
from varsfusi.io.axes import ReadOptions
from varsfusi.io.open import open_recordings
from varsfusi.io.rig import SETTINGS, find_rig, read_rig

RIG = "frame rate: 0,5 kHz\nblock_period: 0.8\npixel-size: [0.1, 0.11]\nvariable: IQ\naxes: xzt\n"


@pytest.fixture
def mouse(tmp_path, blocks):
    """MATLAB blocks that cannot be read right without being told the variable and the axes."""
    folder = tmp_path / "data" / "mouse"
    folder.mkdir(parents=True)
    for number, block in enumerate(blocks):
        scipy.io.savemat(folder / f"block_{number}.mat", {"IQ": block.T, "other": 2 * block})
    (folder.parent / "rig.yaml").write_text(RIG)
    return folder


def add(mouse, lines):
    (mouse.parent / "rig.yaml").write_text(RIG + lines)


def test_a_rig_says_how_to_read_and_a_typed_value_wins(mouse, blocks):
    recording = open_recording(mouse)
    np.testing.assert_array_equal(list(recording), blocks)
    assert recording.acquisition == varsfusi.Acquisition(500, (0.1, 0.11), block_period_s=0.8)
    typed = open_recording(mouse, frame_rate_hz=400, variable="other", axes="tzx")
    np.testing.assert_array_equal(typed[1], 2 * blocks[1])
    assert typed.acquisition.frame_rate_hz == 400
    assert "500" not in " ".join(typed.assumptions).replace(str(mouse.parent), "")


def test_the_nearest_rig_stands_alone_and_is_no_block(mouse, blocks):
    other = mouse.with_name("rat")
    other.mkdir()
    np.save(other / "iq.npy", blocks)
    (other / "Rig.yml").write_text("frame_rate_hz: 1000\nvariable: IQ")
    first, second = open_recordings(mouse.parent, ReadOptions())
    assert (len(first), first.acquisition.frame_rate_hz) == (3, 500)
    assert (len(second), second.acquisition) == (3, varsfusi.Acquisition(1000))
    np.testing.assert_array_equal(first[2], blocks[2])


def test_a_rig_in_the_home_folder_holds_only_for_files_right_there(mouse, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(mouse.parent))
    assert find_rig(mouse) is None
    assert find_rig(mouse.parent).values["frame_rate_hz"] == 500


def test_a_file_that_states_its_own_wins_and_the_difference_is_said(mouse, cli):
    store = mouse.parent / "store.h5"
    cli("prepare", mouse, "-o", store, "--frame-rate", 400)
    with pytest.warns(
        UserWarning, match="frame rate 500 Hz, and the recording itself the frame rate 400 Hz"
    ) as said:
        assert open_recording(store).acquisition.frame_rate_hz == 400
    assert len(said) == 1  # the period and the pixel size agree
    with warnings.catch_warnings(action="error"):
        assert open_recording(store, frame_rate_hz=500).acquisition.frame_rate_hz == 500


def test_a_series_beside_a_rig_still_opens(mouse, cli):
    scipy.io.savemat(mouse.parent / "images.mat", {"doppler": np.ones((6, 5, 4))})
    assert "power Doppler" in cli("info", mouse.parent / "images.mat")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frame_rte: 500", "Did you mean frame_rate"),
        ("fps: 500", "Did you mean frame_rate"),
        ("colour: red", "unknown key 'colour'"),
        ("frame_rate: 1,000", "decimal or a number of thousands"),
        ("frame_rate: 500\nFrame rate: 400", "twice"),
        ("frame_rate: -5", "positive"),
        ("block_period: 5 Hz", "not a number"),
        ("center_frequency: 15.6", "15.6e6"),
        ("pixel_size: 1,5", "one size or two"),
        ("block_frames: 2.5", "whole number"),
        ("filter: iconius", "iconeus"),
        ("noise_floor: maybe", "yes or no"),
        ("filter_mask: gone.npy", "no file"),
        ("variable: IQdata", "no variable 'IQdata'"),
    ],
)
def test_a_slip_is_refused_with_the_rigs_name(mouse, text, message):
    (mouse.parent / "rig.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as refused:
        open_recording(mouse)
    assert "rig.yaml" in str(refused.value)


@given(
    st.integers(1, 99),
    st.integers(1, 99),
    st.sampled_from(".,"),
    st.sampled_from(["x", " x ", ", ", "; ", " "]),
)
def test_two_pixel_sizes_read_right_with_either_decimal_mark(z, x, mark, between):
    text = f"0{mark}{z:02}{between}0{mark}{x:02}"
    assert SETTINGS["pixel_size_mm"].value(text, None) == [z / 100, x / 100]


def test_commands_mention_it_and_use_its_filter(mouse, blocks, cli, tmp_path):
    add(mouse, "clutter_rank: 3\nhigh pass: 30 Hz\n")
    assert "rig.yaml: frame rate 500 Hz, block period 0.8 s" in cli("info", mouse)
    for flags, rank in (([], 3), (["--clutter-rank", 5], 5)):
        output = tmp_path / f"{rank}.h5"
        assert "high pass 30 Hz" in cli("reconstruct", mouse, "-o", output, "--method", "svd", *flags)
        expected = ClutterFilter(rank, high_pass_hz=30).power(blocks[1], 500)
        np.testing.assert_allclose(varsfusi.open_series(output)[1], expected, rtol=1e-4)
    assert "rig.yaml" in cli("prepare", mouse, "-o", tmp_path / "store.h5")
    assert open_recording(tmp_path / "store.h5").filter == ClutterFilter(3, high_pass_hz=30)
    preset = varsfusi.reconstruct(mouse, method="svd", filter="effusive")
    assert preset.metadata["ClutterFilterSettings"] == {"clutter_rank": "40%"}


def test_a_rank_for_whole_blocks_is_not_used_on_a_few_frames_in_silence(mouse):
    add(mouse, "clutter_rank: 4\n")
    with pytest.warns(UserWarning, match="meant for 20 frames, and is used on 10. --clutter-rank 2"):
        varsfusi.reconstruct(mouse, method="svd", frames=10)


def test_a_filter_that_does_not_fit_names_the_rig(mouse, cli, tmp_path):
    add(mouse, "clutter_rank: 30\n")
    for command in (["prepare"], ["reconstruct", "--method", "svd"]):
        error = cli(*command, mouse, "-o", tmp_path / "out.h5", fails=True)
        assert "leaves nothing of 20 frames" in error and "rig.yaml" in error


def test_training_takes_it_and_says_so(mouse):
    add(mouse, "clutter_rank: 3\nnoise_rank: 2\n")
    opened = open_sources(Data(root=str(mouse.parent), noise_rank=1), Sampling(frames=8))
    (source,) = opened.sources
    assert (source.frame_rate_hz, source.filter) == (500, ClutterFilter(3, noise_rank=1))
    assert any("rig.yaml" in note for note in opened.notes)


def test_a_changed_setting_makes_other_work_and_a_comment_does_not(mouse):
    before = open_recording(mouse).identity()
    add(mouse, "# the left probe\n")
    assert open_recording(mouse).identity() == before
    add(mouse, "noise_floor: yes\n")
    assert open_recording(mouse).identity() != before
    assert read_rig(mouse.parent / "rig.yaml").values["noise_floor"] is True


def test_blocks_that_last_longer_than_their_period_are_refused(blocks):
    def made(share):
        period_s = share * blocks.shape[1] / 500
        recording = varsfusi.Recording.from_array(blocks, frame_rate_hz=500, block_period_s=period_s)
        return varsfusi.reconstruct(recording, method="svd")

    assert len(made(0.99)) == len(blocks)
    with pytest.raises(InputError, match="would overlap"):
        made(0.5)


def test_cutting_blocks_questions_a_period_that_was_given_for_whole_ones(tmp_path, blocks):
    np.save(path := tmp_path / "a.npy", blocks)
    half = blocks.shape[1] // 2
    (tmp_path / "rig.yaml").write_text("block_period: 1\n")
    with pytest.warns(UserWarning, match="each stored block into 2"):
        open_recording(path, block_frames=half)
    with warnings.catch_warnings(action="error"):
        open_recording(path, block_frames=half, block_period_s=1)
        (tmp_path / "rig.yaml").write_text(f"block_period: 1\nblock_frames: {half}\n")
        open_recording(path)


def test_whole_recordings_in_one_folder_are_not_joined_in_silence(tmp_path, blocks):
    for name in ("stimulus", "baseline"):
        np.save(tmp_path / f"{name}.npy", blocks)
    with pytest.warns(UserWarning, match="baseline.npy.*stimulus.npy are joined"):
        assert len(open_recording(tmp_path)) == 2 * len(blocks)
