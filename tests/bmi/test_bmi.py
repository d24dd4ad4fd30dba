import json
import re
import runpy
import socket
import threading
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import command, inked_share, noise
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

import varsfusi
from varsfusi.bmi import decoder as decoding
from varsfusi.bmi import protocol, store
from varsfusi.bmi.decoder import OnlineDecoder
from varsfusi.bmi.preprocessing import RollingBuffer, pillbox
from varsfusi.bmi.protocol import Client
from varsfusi.bmi.replay import local_server, trials_to_significance
from varsfusi.bmi.server import MAX_CONNECTIONS, check_address, stream_maker
from varsfusi.errors import InputError
from varsfusi.signals.transform import read_transform
from varsfusi.simulation.series import Brain, SimulatedRun

HELLO = b'{"type": "hello", "version": 1}\n'
maker = cache(lambda: stream_maker("rt", 32, 500, "cpu"))


@contextmanager
def serving(folder, token=None):
    with (
        local_server(OnlineDecoder(folder), maker(), token) as port,
        closing(Client(port, token=token)) as client,
    ):
        client.port = port
        yield client


@pytest.fixture
def client(tmp_path):
    with serving(tmp_path) as own:
        yield own


def trial(client, number, finish=True):
    rng, label = np.random.default_rng(number), ("left", "right")[number % 2]
    for at in range(8):
        client("image", rng.normal(50, 1, (8, 10)) + 3 * (at > 4) * (np.arange(10) // 5 == number % 2))
    reply = client("state", state="go", trial=number)
    if finish:
        client("result", trial=number, label=label)
        client("status", wait=True)
    return reply["direction"]


def raw(port, data):
    """The replies to these bytes, until the server closes the connection."""
    with socket.create_connection(("127.0.0.1", port), 20) as connection:
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        return [json.loads(line) for line in connection.makefile("rb")]


@pytest.mark.quick("bmi")
def test_features_are_z_scores_through_the_papers_disc():
    assert pillbox()[2, 2] == pytest.approx(0.0796, abs=1e-4)
    images, buffer = np.random.default_rng(0).gamma(50, 1e18, (70, 9, 8)).astype(np.float32), RollingBuffer()
    buffer.extend(images)
    expected = ndimage.convolve(
        stats.zscore(images[-60:].astype(float), ddof=1)[-3:], pillbox()[None], mode="constant"
    )
    np.testing.assert_allclose(buffer.features(), expected, atol=1e-4)


@pytest.mark.quick("bmi")
def test_a_label_cannot_come_before_or_change_its_prediction(client):
    assert [trial(client, number) for number in range(1, 11)][-2:] == ["right", "left"]
    with pytest.raises(InputError, match="no prediction yet"):
        client("result", trial=11, label="left")
    with pytest.raises(InputError, match="only in a result"):
        client("state", state="go", trial=11, label="left")
    assert trial(client, 11, finish=False) == "right"
    assert client("result", trial=11, label=180)["correct"] is False
    assert client("state", state="go", trial=11)["direction"] == "right"
    assert client("result", trial=11, label="left")["ok"]
    with pytest.raises(InputError, match="already has"):
        client("result", trial=11, label="right")
    trial(client, 12, finish=False)
    with pytest.raises(InputError, match="third direction"):
        client("result", trial=12, label="up")
    assert client("status")["trials"] == 11


def test_frames_go_on_during_retraining(client, monkeypatch):
    for number in range(1, 6):
        trial(client, number)
    entered, release, fit = threading.Event(), threading.Event(), decoding.ClasswisePCALDA.fit

    def slow(*arguments):
        entered.set()
        release.wait(30)
        return fit(*arguments)

    monkeypatch.setattr(decoding.ClasswisePCALDA, "fit", slow)
    trial(client, 6, finish=False)
    client("result", trial=6, label="left")
    assert entered.wait(30)
    assert trial(client, 7, finish=False) == "right"
    assert client("status")["training"]
    release.set()
    assert client("status", wait=True)["trained_on"] == 6


@pytest.mark.quick("bmi")
def test_iq_in_pieces_and_in_matlabs_order_gives_the_batch_image(tmp_path):
    decoder, images, iq = OnlineDecoder(tmp_path), [], noise(70, 12, 10)
    decoder.add_image = images.append
    with local_server(decoder, maker()) as port, closing(Client(port)) as client:
        client("iq", iq[:5], end=False)
        assert client("iq", iq[5:])["windows"] == 2
        header = json.dumps({"type": "iq", "shape": iq.shape, "order": "F"}).encode()
        assert raw(port, HELLO + header + b"\r\n" + iq.tobytes("F"))[-1]["ok"]
        with pytest.raises(InputError, match="needs 32 frames"):
            client("iq", iq[:5])
    expected = varsfusi.load_reconstructor("rt")(iq[:64].reshape(2, 32, 12, 10), 500).mean(0)
    np.testing.assert_allclose(images, [expected, expected], rtol=1e-3)


FAULTS = {
    "not JSON": b"\xff\xfe hello\n",
    "a browser": b"POST / HTTP/1.1\r\n\r\n",
    "no hello": b'{"type": "status"}\n',
    "a later version": b'{"type": "hello", "version": 2}\n',
    "a list": HELLO + b"[1]\n",
    "deep nesting": HELLO + b"[" * 60000 + b"\n",
    "an endless line": HELLO + b" " * 100_000,
    "an unknown type": HELLO + b'{"type": ["x"]}\n',
    "a wrong type of value": HELLO + b'{"type": "state", "state": "go", "trial": true}\n',
    "a huge array": HELLO + b'{"type": "iq", "shape": [100000, 1000, 1000]}\n',
    "a negative shape": HELLO + b'{"type": "image", "shape": [-1, 4]}\n',
    "NaN": HELLO + b'{"type": "image", "shape": [1, 1]}\n\0\0\xc0\x7f',
    "NaN frames": HELLO + b'{"type": "iq", "shape": [1, 1, 1]}\n\0\0\xc0\x7f\0\0\0\0',
    "another shape": HELLO + b'{"type": "image", "shape": [1, 1]}\n\0\0\0\0',
}


def test_no_fault_stops_the_server(client, monkeypatch):
    trial(client, 1)
    for name, data in FAULTS.items():
        reply = raw(client.port, data)[-1]
        assert not reply["ok"] and "internal" not in reply["error"], name
    assert len(raw(client.port, HELLO + b'{"type": "image", "shape": [8, 10]}\nhalf')) == 1  # dropped
    idle = [socket.create_connection(("127.0.0.1", client.port)) for _ in range(MAX_CONNECTIONS + 5)]
    assert raw(client.port, HELLO)[0]["ok"]
    monkeypatch.setattr(protocol, "STALL_S", 0.5)
    for start in (b'{"type": ', b'{"type": "image", "shape": [8, 10]}\nhalf'):
        with closing(Client(client.port)) as stalled:
            stalled.channel.socket.sendall(start)
            assert client("status")["ok"]
            assert "stalled" in stalled.channel.read_line(20)["error"]
    for connection in idle:
        connection.close()
    monkeypatch.undo()
    trial(client, 2)
    assert client("status")["trials"] == 2


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["go", "left", "F", ""]),
    st.lists,
    max_leaves=4,
)
keys = st.sampled_from(["state", "trial", "label", "shape", "order", "wait", "end", "train", "frame_rate_hz"])


@given(
    st.sampled_from(["image", "iq", "state", "result", "status", "hello"]),
    st.dictionaries(keys, values, max_size=3),
)
def test_any_message_gets_a_plain_answer(client, kind, content):
    replies = raw(client.port, HELLO + json.dumps({"type": kind, **content}).encode() + b"\n")
    assert replies[0]["ok"]
    assert "internal" not in replies[-1].get("error", "")


def test_other_addresses_need_a_token(tmp_path):
    for host in ("0.0.0.0", "", "::", "lab-computer"):  # only the check runs; nothing is opened
        with pytest.raises(InputError, match="needs a token"):
            check_address(host, None)
    with serving(tmp_path, "sesame") as client:
        for wrong in (None, "Sesame"):
            with pytest.raises(InputError, match="token is wrong"):
                Client(client.port, token=wrong)
        with pytest.raises(InputError, match="another server"):
            OnlineDecoder(tmp_path)


def test_a_killed_server_resumes_with_nothing_lost(tmp_path):
    with command("bmi", "serve", "-o", tmp_path / "killed", "--port", 0) as process:
        try:
            port = next(
                match[1]
                for line in process.stdout
                if (match := re.match(r"Listening at 127.0.0.1:(\d+)", line))
            )
            with closing(Client(int(port))) as client:
                first = [trial(client, number) for number in range(1, 7)] + [trial(client, 7, finish=False)]
        finally:
            process.kill()
    with serving(tmp_path / "killed") as client:
        assert (client.greeting["trials"], client.greeting["trained_on"], client.greeting["next_trial"]) == (
            6,
            6,
            8,
        )
        assert client("result", trial=7, label="right")["correct"]
    with serving(tmp_path / "whole") as client:
        assert [trial(client, number) for number in range(1, 8)] == first
    assert (tmp_path / "killed/trials.csv").read_text() == (tmp_path / "whole/trials.csv").read_text()


def test_the_example_client_learns(client, capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/bmi_client.py"))["main"](client.port)
    assert re.search(r"trial 20: target (\w+), predicted \1", capsys.readouterr().out)


def test_pretraining_on_a_shifted_day_reaches_significance_sooner(cli, tmp_path):
    common = ["--task", "saccade", "--shape", 40, "--response", 0.06, "--trials", 30]
    cli("simulate", "-o", tmp_path / "one.nii", *common)
    cli("simulate", "-o", tmp_path / "two.nii", *common, "--session", 1, "--shift", "0.4,-0.4,5")
    cli("bmi", "replay", tmp_path / "one.nii", "-o", tmp_path / "one")
    (tmp_path / "given.yaml").write_text("shift_mm: [0.4, -0.4]\nrotation_deg: 5\n")
    starts = {
        "cold": [],
        "session": ["--pretrain", tmp_path / "one/session"],
        "series": ["--pretrain", tmp_path / "one.nii", "--transform", tmp_path / "given.yaml"],
    }
    reached = {}
    for name, flags in starts.items():
        cli("bmi", "replay", tmp_path / "two.nii", "-o", tmp_path / name, *flags)
        reached[name] = trials_to_significance(pd.read_csv(tmp_path / name / "replay.csv"))
    assert max(reached["session"], reached["series"]) < (reached["cold"] or np.inf)
    fitted = read_transform(tmp_path / "session/session/alignment.json")
    assert fitted.shift_mm == pytest.approx((0.4, 0, -0.4), abs=0.05)
    assert inked_share(tmp_path / "session/session/alignment.png") > 0.2


def test_eight_directions_replay_from_the_simulator(cli, tmp_path):
    assert "(simulated)" in cli("bmi", "replay", "-o", tmp_path, "--directions", 8, "--trials", 64)
    last = pd.read_csv(tmp_path / "replay.csv").iloc[-1]
    assert last["angular_error_deg"] < last["error_chance_low"]


def test_iq_replays(cli, tmp_path):
    flags = ["--task", "saccade", "--trials", 6, "--shape", 12, "--block-frames", 32]
    cli("simulate", "-o", tmp_path / "iq.npz", *flags)
    cli("bmi", "replay", tmp_path / "iq.npz", "-o", tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/replay.csv")["trained_on"].tolist()[-1] == 5


def test_a_frozen_decoder_never_retrains_and_pretraining_takes_failed_trials_too(cli, tmp_path):
    brain = Brain.draw((24, 24), "saccade", 0.2)
    for day in (0, 1):
        SimulatedRun.draw(brain, "saccade", 12, day).write(tmp_path / f"day{day}.nii")
    cli("bmi", "replay", tmp_path / "day0.nii", "-o", tmp_path / "first")
    for trial in store.read_trials(session := tmp_path / "first/session").values():
        store.write_trial(session, replace(trial, train=False))
    cli("bmi", "replay", tmp_path / "day1.nii", "-o", tmp_path / "out", "--pretrain", session, "--frozen")
    table, confusion = (
        pd.read_csv(tmp_path / f"out/{name}.csv", index_col=0) for name in ("replay", "confusion")
    )
    assert set(table["trained_on"]) == {12}
    assert np.trace(confusion) == np.sum(table["label"] == table["prediction"]) >= 10
    assert confusion.sum(axis=1).to_dict() == table["label"].value_counts().to_dict()
    assert "--pretrain" in cli("bmi", "replay", "-o", tmp_path / "x", "--frozen", fails=True)
