"""`watch` against writers. Each step of a writer waits for what it expects in the journal, and never for a time."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import autc_record, command, write_v73
from iconeus_files import write_hraw
from scipy.io import savemat

import varsfusi
from varsfusi.app.live_views import Monitor
from varsfusi.errors import InputError
from varsfusi.io.atomic import partial_folder
from varsfusi.live import arrivals, source
from varsfusi.live.journal import read_entries
from varsfusi.reconstruction.plan import Plan

SVD = {"method": "svd", "frames": 8, "clutter_rank": 2}
READING = {"frame_rate_hz": 500.0, "block_period_s": 0.5, "pixel_size_mm": 0.1}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def iq():
    return np.stack(list(varsfusi.simulate_recording(shape=(12, 10), block_frames=16, blocks=6, seed=3)))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "scan").mkdir()
    return tmp_path / "scan"


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def made(output):
    return [(entry.name, entry.block) for entry, *_ in read_entries(partial_folder(output))]


@contextmanager
def watching(source, output, **settings):
    """Yields a function that waits until so many blocks are made."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(varsfusi.watch, source, output, stop=stop, **(SVD | READING | settings))
        try:
            yield lambda count: until(lambda: running.done() or len(made(output)) >= count)
        finally:
            stop.set()
            running.result()


@pytest.fixture
def refusals(monkeypatch):
    """The names of the files that were tried and found wanting."""
    names, take_one = [], arrivals.Arrivals._try

    def noting(self, arrival, is_likely):
        is_taken = take_one(self, arrival, is_likely)
        if arrival.obstacle is not None:
            names.append(arrival.path.name)
        return is_taken

    monkeypatch.setattr(arrivals.Arrivals, "_try", noting)
    return names


def assert_equals_reconstruct(source, output, method=SVD, skip=False, **reading):
    recording = varsfusi.open_recording(source, **READING, **reading, skip_bad_blocks=skip)
    other = source.parent / "afterwards" / output.name
    expected, found = (
        varsfusi.reconstruct(recording, other, **method, skip_bad_blocks=skip),
        varsfusi.open_series(output),
    )
    np.testing.assert_array_equal(found.read(), expected.read())
    for path in other.parent.glob("*.[jt]s*"):  # the sidecar, confounds and events
        assert (output.parent / path.name).read_text() == path.read_text()
    assert not list(output.parent.glob(".*"))


def npy_bytes(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def mat_bytes(block, **options):
    savemat(file := io.BytesIO(), {"IQ": block.transpose(1, 2, 0)}, **options)
    return file.getvalue()


def raw_bytes(block):
    return np.stack([block.real, block.imag], axis=1).swapaxes(2, 3).astype("<f8").tobytes()


@pytest.mark.parametrize(
    ("ending", "encode", "reading"),
    [
        ("npy", npy_bytes, {}),
        ("mat", mat_bytes, {}),
        ("mat", partial(mat_bytes, do_compression=True), {}),
        ("bin", raw_bytes, {"block_frames": 16, "width": 10}),
    ],
)
@pytest.mark.parametrize("is_preallocated", [False, True])
def test_half_written_files_are_waited_for(folder, iq, refusals, ending, encode, reading, is_preallocated):
    output = folder / "images.nii.gz"
    (folder.parent / "scan_events.tsv").write_text("onset\tduration\ttrial_type\n0.5\t0.5\tlight\n")
    savemat(folder / "parameters.mat", {"gain": 3.0})
    with watching(folder, output, **reading) as wait_for:
        for count, (number, share) in enumerate([(8, 0.5), (9, 0.97), (10, 0.3)]):
            path, content = folder / f"block_{number}.{ending}", encode(iq[count])
            path.write_bytes(
                content[: int(share * len(content))].ljust(len(content) * is_preallocated, b"\0")
            )
            until(lambda: path.name in refusals)  # noqa: B023
            assert len(made(output)) == count
            with path.open("r+b") as file:
                file.write(content)
            wait_for(count + 1)
    assert varsfusi.read_events(folder / "images_events.tsv")["trial_type"].tolist() == ["light"]
    assert_equals_reconstruct(folder, output, **reading)


def test_a_network_makes_each_image_once_and_is_checked_as_by_reconstruct(folder, block, monkeypatch):
    output, calls, images = folder / "images.h5", [], Plan.images
    monkeypatch.setattr(Plan, "images", lambda plan, windows: calls.append(1) or images(plan, windows))
    network = {"method": "rt", "frames": None, "clutter_rank": None}
    with watching(folder, output, **network) as wait_for:
        for number in range(2):
            write_v73(folder / f"iq{number}.mat", {"IQ": block[128 * number :][:128].transpose(1, 2, 0)})
            wait_for(number + 1)
    assert len(calls) == 2
    assert "AgreementWithSvd" in varsfusi.open_series(output).metadata
    assert_equals_reconstruct(folder, output, network)


@pytest.mark.quick("live")
def test_late_lost_damaged_and_rewritten_files(folder, iq):
    output = folder.parent / "out" / "images.npy"
    with pytest.warns(UserWarning, match="3 block.s. are missing"), watching(folder, output) as wait_for:
        for count, number in enumerate([2, 1, 6, 3], 1):
            np.save(folder / f"{number}.npy", iq[number - 1])
            wait_for(count)
        np.save(folder / "2.npy", np.concatenate([2 * iq[1, :8], iq[1, 8:]]))
        np.save(folder / "4.npy", iq[3] * np.nan)
        (folder / "7.npy").write_bytes(npy_bytes(iq[0])[:500])
    assert varsfusi.open_series(output).metadata["SkippedBlocks"] == [3, 4, 6]
    assert_equals_reconstruct(folder, output, skip=True)


def test_temporary_names_are_not_blocks_even_if_one_is_left(folder, iq):
    output = folder.parent / "images.nii"
    with pytest.warns(UserWarning, match="named like b3.npy alone"), watching(folder, output) as wait_for:
        for number, temporary in enumerate(["tmp_a.npy", "b1.npy.part", ".b2.npy", "current.npy"]):
            (folder / temporary).write_bytes(npy_bytes(iq[number]))
            (folder / temporary).rename(folder / f"b{number}.npy")
            wait_for(number + 1)
        (folder / "current.npy").write_bytes(npy_bytes(iq[4])[:9000])
    (folder / "current.npy").unlink()
    assert_equals_reconstruct(folder, output)


def test_a_scanner_that_uses_one_name_for_all_blocks_is_warned_of(folder, iq):
    output = folder.parent / "images.nii"
    with pytest.warns(UserWarning, match="iq.npy was written over"), watching(folder, output) as wait_for:
        for number in range(2):
            np.save(folder / "iq.npy", iq[number])
            wait_for(number + 1)


def test_blocks_that_are_moved_away_are_said_to_shift_the_times(folder, iq):
    output = folder.parent / "images.nii"
    with (
        pytest.warns(UserWarning, match="9.npy.*times count from 10.npy"),
        watching(folder, output) as wait_for,
    ):
        for number in range(3):
            np.save(folder / f"{number + 9}.npy", iq[number])
        wait_for(3)
        (folder / "9.npy").unlink()


@pytest.mark.parametrize("pace_s", [0.032, 1.5])
def test_pauses_that_the_times_lack_are_warned_of(folder, iq, pace_s):
    for number, block in enumerate(iq):  # each lasts 0.032 s
        np.save(folder / f"{number}.npy", block)
        os.utime(folder / f"{number}.npy", (0, 1e9 + number * pace_s))
    expected = (
        pytest.warns(UserWarning, match="every 1.5 s, but lasts 0.032") if pace_s > 1 else nullcontext()
    )
    with expected, watching(folder, folder.parent / "images.nii", block_period_s=None) as wait_for:
        wait_for(len(iq))


def test_an_iconeus_file_whose_header_comes_late_and_counts_too_few(folder, iq, refusals):
    output, stored = folder.parent / "out" / "images.nii", iq.swapaxes(2, 3)[:, :, None, :, None]
    (folder / "a.raw").write_bytes(stored[:2].tobytes())
    surplus = "long enough for 4 blocks, and only the 3"
    with pytest.warns(UserWarning, match=surplus), watching(folder, output) as wait_for:
        until(lambda: "a.raw" in refusals)
        write_hraw(folder / "a.hraw", stored[:3].shape, False)
        wait_for(2)
        with (folder / "a.raw").open("ab") as file:
            file.write(stored[2:4].tobytes())
        wait_for(3)
    with pytest.warns(UserWarning, match=surplus):
        assert_equals_reconstruct(folder, output)


def append_raw(path, iq):
    with path.open("ab") as file:
        file.write(raw_bytes(iq[-1]))


def append_npy(path, iq):
    content = npy_bytes(iq)
    with path.open("r+b" if path.exists() else "wb") as file:
        file.seek(128)
        file.write(content[128:])
        file.seek(0)
        file.write(content[:128])


def append_frames(path, iq):
    append_npy(path, np.concatenate(iq))


def append_hdf5(path, iq):
    with h5py.File(copy := path.with_name(".copy"), "a") as file:  # one process cannot open a file both ways
        shape = iq.shape[1:]
        stored = file.get("iq") or file.create_dataset("iq", (0, *shape), "c8", maxshape=(None, *shape))
        stored.resize(len(iq), axis=0)
        stored[-1] = iq[-1]
    with path.open("r+b" if path.exists() else "wb") as file:
        file.write(copy.read_bytes())


def append_autc(path, iq):
    with path.open("ab") as file:
        file.write(autc_record(len(iq), iq[-1]))


@pytest.mark.parametrize(
    ("name", "append", "reading", "is_named"),
    [
        ("run1.bin", append_raw, {"block_frames": 16, "width": 10}, True),
        ("iq.bin", append_raw, {"block_frames": 16, "width": 10}, False),
        ("iq.npy", append_npy, {}, False),
        ("iq.npy", append_frames, {"block_frames": 16}, True),
        ("iq.h5", append_hdf5, {}, True),
        ("bf_part1.dat", append_autc, {}, False),
    ],
)
def test_blocks_that_are_appended_to_one_file(folder, iq, name, append, reading, is_named, monkeypatch):
    output, watched = folder.parent / "out" / "images.nii", folder / name if is_named else folder
    calls, images = [], Plan.images
    monkeypatch.setattr(Plan, "images", lambda plan, windows: calls.append(1) or images(plan, windows))
    with watching(watched, output, **reading) as wait_for:
        for count in range(1, 5):
            append(folder / name, iq[:count])
            wait_for(count)
    assert len(calls) == 4
    expected = varsfusi.reconstruct(iq[:4], **SVD, frame_rate_hz=500)
    np.testing.assert_array_equal(varsfusi.open_series(output).read(), expected.read())
    assert_equals_reconstruct(watched, output, **reading)


SWMR_WRITER = """
import sys, h5py, numpy
iq = numpy.load(sys.argv[1])
with h5py.File(sys.argv[2], "w", libver="latest") as file:
    stored = file.create_dataset("iq", (0, *iq.shape[1:]), "c8", maxshape=iq.shape, chunks=iq[:1].shape)
    file.swmr_mode = True
    for number, _ in enumerate(sys.stdin):
        stored.resize(number + 1, axis=0)
        stored[number] = iq[number]
        stored.flush()
"""


def test_volumes_in_an_hdf5_file_that_its_writer_keeps_open(folder, iq):
    output, volumes = folder.parent / "out" / "images.nii", np.stack([iq, iq[::-1]], axis=3)
    np.save(folder.parent / "volumes.npy", volumes)
    words = [sys.executable, "-c", SWMR_WRITER, folder.parent / "volumes.npy", folder / "iq.h5"]
    monitor = Monitor(output, None)
    with (
        subprocess.Popen(words, stdin=subprocess.PIPE, bufsize=0) as writer,
        watching(folder, output, axes="btzyx") as wait_for,
    ):
        for count in range(1, 4):
            writer.stdin.write(b"\n")
            wait_for(count)
        assert monitor.view(is_written=False).samples == 3
        monitor.choose_pixel(5, 15)  # in the second plane
        course = [value for _, value in monitor.view(is_written=False).course["series"][0]["data"]]
    assert_equals_reconstruct(folder, output, axes="btzyx")
    power = varsfusi.open_series(output).read()[:, 3:8, 1, 3:8].reshape(3, -1).mean(1)
    np.testing.assert_allclose(course, 100 * (power / np.median(power) - 1), atol=0.05)


def test_the_unfilled_end_of_a_preallocated_file_is_left_out(folder, iq):
    output = folder / "images.nii"
    stored = np.lib.format.open_memmap(folder / "iq.npy", "w+", np.complex64, iq.shape)
    with pytest.warns(UserWarning, match="3 block.s.*blank in part"), watching(folder, output) as wait_for:
        for number in range(3):
            stored[number] = iq[number]
            wait_for(number + 1)
        stored[3, :10] = iq[3, :10]
    expected = varsfusi.reconstruct(iq[:3], **SVD, frame_rate_hz=500)
    np.testing.assert_array_equal(varsfusi.open_series(output).read(), expected.read())


def test_a_matlab_file_that_stays_partly_zeros_is_left_out(folder, iq):
    output, content = folder / "images.nii", mat_bytes(iq[0])
    with pytest.warns(UserWarning, match="2.mat: is blank in part"), watching(folder, output) as wait_for:
        (folder / "1.mat").write_bytes(content)
        wait_for(1)
        (folder / "2.mat").write_bytes(content[:999].ljust(len(content), b"\0"))
    assert len(varsfusi.open_series(output)) == 2


def test_a_field_of_view_and_whole_numbers_do_not_look_unwritten(folder, iq):
    coarse = np.round(iq * 3 / np.abs(iq).mean())
    coarse[..., 8:, 7:] = 0
    with watching(folder, folder / "images.nii") as wait_for:
        for number, block in enumerate(coarse):
            np.save(folder / f"{number}.npy", block)
            wait_for(number + 1)
    expected = varsfusi.reconstruct(coarse, **SVD, frame_rate_hz=500)
    np.testing.assert_array_equal(varsfusi.open_series(folder / "images.nii").read(), expected.read())


def test_no_file_is_opened_again_as_others_come(folder, iq, monkeypatch):
    opened, open_recording = [], source.open_recording
    monkeypatch.setattr(
        source, "open_recording", lambda path, **rest: opened.append(path) or open_recording(path, **rest)
    )
    for number in range(40):
        np.save(folder / f"{number}.npy", iq[number % 6])
    series = varsfusi.watch(folder, folder / "images.nii", idle_s=0.3, **SVD, **READING)
    assert len(series) == 80
    assert max(opened.count(folder / f"{number}.npy") for number in range(3, 40)) == 1


def test_the_command_goes_on_after_a_kill_and_ends_on_a_signal(folder, iq, cli):
    output = folder / "images.nii.gz"
    arguments = ["watch", folder, "-o", output, "--method", "svd", "--frames", 8, "--clutter-rank", 2]
    arguments += ["--frame-rate", 500, "--block-period", 0.5, "--pixel-size", 0.1]
    for number in range(3):
        np.save(folder / f"{number}.npy", iq[number])
    with command(*arguments) as process:
        try:
            until(lambda: len(made(output)) == 3)
            assert "another watch is writing it" in cli(*arguments, fails=True)
        finally:
            process.kill()
    with (partial_folder(output) / "images").open("r+b") as file:  # as a power cut may leave it
        file.seek(-8, 2)
        file.write(bytes(8))
    with (partial_folder(output) / "entries").open("ab") as file:
        file.write(b'["3.npy", 0')

    def write_and_interrupt():
        try:
            np.save(folder / "3.npy", iq[3])
            until(lambda: len(made(output)) == 4)
            np.save(folder / "4.npy", iq[4])
        finally:
            signal.raise_signal(signal.SIGINT)

    threading.Thread(target=write_and_interrupt).start()
    assert "Resuming after 4 image(s)" in cli(*arguments)
    assert_equals_reconstruct(folder, output)


def test_a_run_is_placed_in_a_study(folder, iq):
    np.save(folder / "iq.npy", iq)
    events = pd.DataFrame({"onset": [1.0], "duration": [0.5]})
    series = varsfusi.watch(
        folder, folder.parent / "study", idle_s=0.01, subject=1, task="light", events=events, **SVD, **READING
    )
    assert series.path.name == "sub-1_task-light_pwd.nii.gz"
    assert varsfusi.open_series(series.path).events["onset"].tolist() == [1.0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"method": "svd", "clutter_rank": "auto"},
            "automatic clutter rank is chosen on blocks from the whole",
        ),
        ({"method": "svd_tuned"}, "tuning of this method"),
        ({"idle_s": 0}, "positive number of seconds"),
        ({"idle_s": 0.01, "method": "svd"}, "no block has arrived"),
    ],
)
def test_what_cannot_be_done_is_refused_without_a_block(folder, settings, message):
    with pytest.raises(InputError, match=message):
        varsfusi.watch(folder, folder / "images.nii", **settings)
    assert not list(folder.iterdir())
