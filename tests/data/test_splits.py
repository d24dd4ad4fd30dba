import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import READING, cluttered_blocks, write_recordings
from hypothesis import given
from hypothesis import strategies as st

import varsfusi
from varsfusi.data.animals import animal_of
from varsfusi.data.contents import SeenBlocks, content_of
from varsfusi.data.settings import Data, Sampling, Split
from varsfusi.data.sources import Source
from varsfusi.errors import InputError
from varsfusi.experiments.objects import open_splits
from varsfusi.io.tables import write_table


def opened(root, **split):
    return open_splits(Data(root=str(root), axes="btzx", frame_rate_hz=500, split=Split(**split)), Sampling())


def names(splits):
    return [
        [source.recording.name for source in part] for part in (splits.train, splits.validation, splits.test)
    ]


@pytest.mark.parametrize(
    ("name", "animal", "is_assumed"),
    [
        ("sub-01/ses-2/run", "sub-01", False),
        ("train/Mouse_1AAN-run1-fUS_block_001_delayshift0", "Mouse_1AAN", False),
        ("2024-03-01/mouse3/run2", "mouse3", False),
        ("day1/m12/a", "m12", False),
        ("m1_session2", "m1", False),
        ("ratA_left", "ratA", False),
        ("iq/joey/M1", "joey", True),
        ("val/joey_day3", "joey", True),
        ("rate_500/a", "rate_500", True),
    ],
)
@pytest.mark.quick("data")
def test_an_animal_is_read_from_a_name(name, animal, is_assumed):
    assert animal_of(name) == (animal, is_assumed)


@pytest.mark.quick("data")
def test_the_files_of_an_animal_stay_together(tmp_path):
    files = [f"{mouse}_s{session}" for mouse in ("m1", "M2", "m2", "m3") for session in (1, 2)]
    files = [name.replace("M2_s", "M2_t") for name in files]
    train, validation, test = names(opened(write_recordings(tmp_path, files, blocks=2)))
    assert (train, test) == (["m1_s1", "m1_s2"], ["m3_s1", "m3_s2"])
    assert len(validation) == 4


def test_numbered_files_of_several_animals_in_one_folder_are_told_apart(tmp_path):
    for mouse in range(3):
        for number, block in enumerate(cluttered_blocks(mouse, 2)):
            np.save(tmp_path / f"mouse{mouse}_block{number}.npy", block)
    table = open_splits(Data(root=str(tmp_path), frame_rate_hz=500), Sampling()).table()
    assert table.drop(columns="recording").to_numpy().tolist() == [
        ["mouse0", "train", 0, 1],
        ["mouse1", "validation", 2, 3],
        ["mouse2", "test", 4, 5],
    ]


def test_what_was_assumed_of_the_animals_is_said(tmp_path):
    assert "Assumed: a is a, b is b" in opened(write_recordings(tmp_path, "abc")).describe("mine")


def test_folders_that_name_a_split_mean_it(tmp_path):
    places = ["Test/m0/s", "train/m1/s", "train/m2/s", "valid/m3/s"]
    assert names(opened(write_recordings(tmp_path, places))) == [places[1:3], places[3:], places[:1]]
    write_recordings(tmp_path, ["m4/s"])
    with pytest.raises(InputError, match="m4/s lie outside"):
        opened(tmp_path)


def test_the_authors_folders_validate_on_the_last_training_blocks(tmp_path):
    splits = opened(
        write_recordings(tmp_path, ["train/Mouse_A/r", "test/Mouse_A/r", "test_out/Mouse_2ABR/r"])
    )
    assert splits.table().to_numpy().tolist() == [
        ["train/Mouse_A/r", "Mouse_A", "train", 0, 4],
        ["train/Mouse_A/r", "Mouse_A", "validation", 5, 5],
        ["test/Mouse_A/r", "Mouse_A", "test", 0, 5],
        ["test_out/Mouse_2ABR/r", "Mouse_2ABR", "test", 0, 5],
    ]
    assert [source.seen for source in splits.test] == [True, False]


@pytest.fixture(scope="module")
def mice(tmp_path_factory):
    return write_recordings(
        tmp_path_factory.mktemp("mice"), ["=m0/s", "m1/s", "m1/t", "m2/s", "m3/s"], blocks=10
    )


@given(st.sampled_from(["animal", "time"]), st.floats(0.05, 0.3), st.floats(0, 0.3), st.booleans())
def test_no_block_is_in_two_parts_and_the_saved_table_gives_the_same_split(mice, by, val, test, holds_out):
    splits = opened(mice, by=by, val_fraction=val, test_fraction=test, test_animals=["m2"] * holds_out)
    places = [(source.recording.name, index) for source in splits.sources for index in source.blocks]
    assert len(places) == len(set(places)) == 50
    assert not holds_out or all(source.animal != "m2" for source in splits.train + splits.validation)
    write_table(table := mice.parent / "splits.csv", splits.table())
    again = opened(mice, table=str(table)).table()
    assert sorted(again.to_numpy().tolist()) == sorted(splits.table().to_numpy().tolist())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("recording,split\nm1,train\nm1/s.npy,test\n", "lines 2 and 3 both have block 0"),
        ("animal,split\nm9,train\n", "'m9', which is not in the data"),
        ("animal,split\nm1,trian\n", "the split 'trian'"),
        ("recording,split,first_block,last_block\nm1/s,train,1,10\n", "has 0 to 9"),
        ("recording,split,blocks\nm1/s,train,1-3\n", "first_block and last_block"),
    ],
)
def test_a_mistake_in_a_table_is_named(mice, tmp_path, text, cause):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        opened(mice, table=str(tmp_path / "table.csv"))


def test_another_process_gets_the_same_split(mice, tmp_path):
    splits = opened(mice, by="time")
    splits.use_cache(tmp_path)
    sent = pickle.loads(pickle.dumps(splits))
    pd.testing.assert_frame_equal(sent.table(), splits.table())
    assert sent.train[0].cache == tmp_path


@given(st.sampled_from([16, 24, 32, 48, 96]), st.integers(0, 3))
def test_seen_frames_are_found_however_they_are_cut_into_blocks(length, trained):
    blocks = cluttered_blocks(0, 4, 48, size=4)
    seen = SeenBlocks()
    seen.add(blocks.shape[1:], [content_of(varsfusi.Recording.from_array(blocks), trained).marks])
    recut = varsfusi.Recording.from_array(blocks.reshape(-1, length, 4, 4))
    expected = {frame // length for frame in range(48 * trained, 48 * (trained + 1))}
    assert (
        SeenBlocks.by_weights([{"training": {"seen": seen.stored()}}]).among(recut, range(len(recut)))
        == expected
    )


@pytest.mark.parametrize("kept", [slice(1, None), slice(30, None), slice(8)])
def test_a_seen_block_is_known_without_some_of_its_frames(kept):
    blocks = cluttered_blocks(0, 4, 48, size=4)
    seen = SeenBlocks()
    seen.add(blocks.shape[1:], [content_of(varsfusi.Recording.from_array(blocks), 2).marks])
    assert seen.among(varsfusi.Recording.from_array(blocks[:, kept]), range(4)) == {2}


@pytest.mark.parametrize("remembered_bytes", [0, 1 << 30])
def test_an_edit_of_any_frame_changes_a_files_content(tmp_path, monkeypatch, remembered_bytes):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("varsfusi.data.contents._REMEMBERED_BYTES", remembered_bytes)
    blocks, digests = cluttered_blocks(0, 1), []
    for gain in (1, 1, 2):
        blocks[0, 5] *= gain
        np.save(tmp_path / "iq.npy", blocks)
        digests += [
            content_of(varsfusi.open_recording(tmp_path / "iq.npy", axes="btzx"), 0).digest for _ in "ab"
        ]
    assert len(set(digests[:4])) == len(set(digests[4:])) == 1 < len(set(digests))


def test_no_command_calls_a_seen_block_a_test_block(cli, tmp_path):
    mice = write_recordings(tmp_path / "mice", ["m0/s", "m1/s", "m2/s"])
    words = ["scale=smoke", "report=false", *READING, "scoring.response_blocks=0"]
    cli("train", *words, f"data.root={mice}", "data.split.by=time", f"output_dir={tmp_path / 'run'}")
    assert pd.read_csv(tmp_path / "run/splits.csv").query("split == 'train'")["last_block"].tolist() == [
        3,
        3,
        3,
    ]
    renamed = tmp_path / "copy.npy"
    renamed.write_bytes((mice / "m2/s.npy").read_bytes())
    tuning = [f"data.root={renamed}", "data.split.train_blocks=1", f"output_dir={tmp_path / 'tuned'}"]
    assert "left out" in cli("finetune", *words, f"weights={tmp_path / 'run'}", *tuning)
    assert set(pd.read_csv(tmp_path / "tuned/metrics.csv")["block"]) == {4, 5}
    scoring = ["evaluate", *words, f"weights={tmp_path / 'tuned'}", "methods=[svd]", f"output_dir={tmp_path}"]
    assert "on 4 of the test blocks" in cli(
        *scoring, f"data.root={mice}"
    )  # the weights before them saw these
    assert set(pd.read_csv(tmp_path / "metrics.csv")["block"]) == {4, 5}
    (tmp_path / "table.csv").write_text("recording,split,last_block\nm0/s,test,2\n")
    table = f"data.split.table={tmp_path / 'table.csv'}"
    assert "every test block" in cli(*scoring, f"data.root={mice}", table, fails=True)


def test_a_cached_reference_is_never_that_of_other_content(tmp_path):
    blocks = cluttered_blocks(0, 1)
    recording = varsfusi.Recording.from_array(blocks)
    first = Source(recording, [0], "", 6, 6, tmp_path).reference(0)
    blocks[0, 7] *= 3  # the recording still reads this array
    second = Source(recording, [0], "", 6, 6, tmp_path).reference(0)
    np.testing.assert_allclose(second, varsfusi.power_doppler(blocks[0], 6), rtol=1e-5)
    assert not np.allclose(first, second)


def test_an_oracle_target_is_the_power_of_the_windows_frames_after_the_blocks_filter(tmp_path):
    (block,) = blocks = cluttered_blocks(0, 1)
    left, values, right = np.linalg.svd(block.reshape(64, -1).astype(complex), full_matrices=False)
    blood = ((left[:, 6:] * values[6:]) @ right[6:]).reshape(block.shape)
    source = Source(varsfusi.Recording.from_array(blocks), [0], "", 6, 6, tmp_path, oracle=True)
    for frames in (slice(0, 8), slice(3, 60, 4)):
        np.testing.assert_allclose(
            source.target(0, frames), np.mean(np.abs(blood[frames]) ** 2, 0), rtol=1e-3
        )
