"""A write that fails leaves nothing under a final name, and a file that is cut does no harm."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest

from varsfusi import InputError
from varsfusi.data.sources import Source
from varsfusi.io.atomic import copy_folder
from varsfusi.reporting.figures import panels
from varsfusi.reporting.page import Page
from varsfusi.simulation.recording import simulate_recording


def fill_the_disk(path, *_):
    with Path(path).open("wb") as file:
        file.write(b"half")
    raise OSError(errno.ENOSPC, "no space")


def test_a_full_disk_leaves_no_half_figure(tmp_path, monkeypatch):
    page = Page("A page")
    page.figure(panels(1, 1, (1, 1))[0])
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(InputError, match="disk space"):
        page.write(tmp_path / "report.html")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_a_full_disk_leaves_no_half_copy_of_a_folder(tmp_path, monkeypatch):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/a.csv").write_text("a,b")
    copy_folder(tmp_path / "results", tmp_path / "first")
    assert (tmp_path / "first/a.csv").read_text() == "a,b"
    monkeypatch.setattr(shutil, "copyfile", lambda _, target, **__: fill_the_disk(target))
    with pytest.raises(InputError, match="cannot be written"):
        copy_folder(tmp_path / "results", tmp_path / "second")
    assert {path.name for path in tmp_path.iterdir()} == {"results", "first"}


def test_a_cached_block_that_was_cut_is_made_again(tmp_path):
    recording = simulate_recording(shape=(16, 16), blocks=1, block_frames=40)
    source = Source(recording, [0], "mouse", 4, 4, cache=tmp_path)
    expected = recording[0][3:30:4]
    for _ in ("made", "read"):
        np.testing.assert_array_equal(source.frames(0, slice(3, 30, 4)), expected)
    (cached,) = tmp_path.rglob("iq-0.npy")
    whole = cached.read_bytes()
    cached.write_bytes(whole[:1000])
    np.testing.assert_array_equal(source.frames(0, slice(3, 30, 4)), expected)
    assert cached.read_bytes() == whole
