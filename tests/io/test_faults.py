"""Damaged files, kills and a full disk."""

import json
import pickle
import resource
import struct
import time
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import torch
from helpers import autc_record, command, noise, write_caltech, write_echoframe, write_v73
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from varsfusi import InputError, open_recording

SVD = ("--method", "svd", "--clutter-rank", 2)
KINDS = ["npy", "npz", "mat", "v73", "echoframe", "autc", "caltech"]


def write(folder, kind, blocks):
    """The file, and the options that open it."""
    path = folder / {"v73": "a.mat", "autc": "bf_part1.dat", "caltech": "fUS_block_001.bin"}.get(
        kind, f"a.{kind}"
    )
    match kind:
        case "npy" | "npz":
            (np.save if kind == "npy" else np.savez)(path, blocks)
        case "mat" | "v73":
            (savemat if kind == "mat" else write_v73)(path, {"IQ": blocks.transpose(2, 3, 1, 0)})
        case "echoframe":
            path = write_echoframe(folder, blocks, padding=0)
        case "autc":
            path.write_bytes(b"".join(autc_record(number, iq) for number, iq in enumerate(blocks, 1)))
        case "caltech":
            write_caltech(folder, blocks[:1])
    return path, {"width": 10, "block_frames": 20} if kind == "caltech" else {}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0, 0.001, 0.53, 0.99])
def test_a_cut_file_is_named(tmp_path, blocks, kind, share):
    path, options = write(tmp_path, kind, blocks)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=path.name):
        list(open_recording(path, **options))


@pytest.mark.parametrize("kind", ["npy", "npz", "echoframe", "autc", "caltech"])
@settings(max_examples=120)
@given(
    st.lists(st.tuples(st.integers(0, 140), st.binary(min_size=1, max_size=8)), min_size=1, max_size=3),
    st.integers(0, 3),
)
def test_any_damage_to_a_header_reads_or_raises_in_little_memory(
    tmp_path_factory, blocks, kind, changes, cut
):
    path, options = write(tmp_path_factory.mktemp("fuzz"), kind, blocks)
    content = bytearray(path.read_bytes())
    for at, patch in changes:
        content[at : at + len(patch)] = patch
    path.write_bytes(content[: len(content) >> cut] if cut == 3 else content)
    tracemalloc.start()
    with suppress(InputError):
        recording = open_recording(path, **options)
        assert all(iq.shape == recording.block_shape and np.isfinite(iq).all() for iq in recording)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


def test_a_header_that_claims_terabytes(tmp_path, blocks):
    path = write_echoframe(tmp_path, blocks)
    path.write_bytes(struct.pack("<3Q", 0, 64, 2**40) + path.read_bytes()[24:])
    with pytest.raises(InputError, match="cut short"):
        open_recording(path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_no_file_runs_code(tmp_path):
    trap = Trap(tmp_path / "ran")
    torch.save({"iq_signal": trap}, tmp_path / "a.pt")
    (tmp_path / "b.pt").write_bytes(pickle.dumps(trap))
    np.save(tmp_path / "c.npy", np.array([trap]))
    np.savez(tmp_path / "d.npz", iq=np.array([trap]))
    for path in list(tmp_path.iterdir()):
        with pytest.raises(InputError):
            list(open_recording(path))
    assert not trap.path.exists()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("missing", "missing before b_4"),
        ("shape", "b_3.npy.*shape"),
        ("nan", "b_3.npy.*NaN"),
        ("empty", "b_3.npy.*empty"),
    ],
)
def test_a_bad_block_stops_the_run_or_is_skipped_and_listed(cli, tmp_path, fault, cause):
    import re

    (folder := tmp_path / "in").mkdir()
    for number in range(1, 6):
        np.save(folder / f"b_{number}.npy", noise(10, 6, 5, seed=number))
    bad = folder / "b_3.npy"
    {
        "missing": bad.unlink,
        "shape": lambda: np.save(bad, noise(10, 5, 6)),
        "nan": lambda: np.save(bad, noise(10, 6, 5) * np.nan),
        "empty": lambda: bad.write_bytes(b""),
    }[fault]()
    for name, arguments in (("a.nii", ["reconstruct", "--method", "svd"]), ("a.h5", ["prepare"])):
        arguments += [folder, "-o", tmp_path / name, "--frame-rate", 10, "--block-period", 2]
        assert re.search(cause, cli(*arguments, fails=True))
        assert not (tmp_path / name).exists()
        cli(*arguments, "--skip-bad-blocks")
    sidecar = json.loads((tmp_path / "a.json").read_text())
    assert sidecar["SkippedBlocks"] == [2]
    assert sidecar["VolumeTiming"] == open_recording(tmp_path / "a.h5").onsets_s().tolist() == [0, 2, 6, 8]


@pytest.mark.parametrize("how", ["kill", "full disk"])
@pytest.mark.parametrize("name", ["reconstruct", "prepare"])
def test_a_stopped_run_leaves_no_output_and_resumes_to_the_same(cli, tmp_path, name, how):
    count = {"reconstruct": 6000, "prepare": 400}[name] if how == "kill" else 400
    np.save(tmp_path / "iq.npy", noise(count, 8, 12, 12))
    arguments = [name, tmp_path / "iq.npy", *(SVD if name == "reconstruct" else ()), "-o"]
    output, whole = (
        tmp_path / f"{stem}.{'npy' if name == 'reconstruct' else 'h5'}" for stem in ("out", "whole")
    )
    if how == "kill":
        mark = tmp_path / f".{output.name}.partial" / ("progress" if name == "reconstruct" else "unfinished")
        with command(*arguments, output) as process:
            while not mark.exists():
                assert process.poll() is None
                time.sleep(0.002)
            time.sleep(0.03)
            process.kill()
    else:
        with command(
            *arguments,
            output,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        ) as process:
            assert "Free some disk space" in process.communicate()[0]
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["iq.npy"]
    cli(*arguments, output)
    cli(*arguments, whole)
    assert output.read_bytes() == whole.read_bytes()
    assert not list(tmp_path.glob(".*"))
