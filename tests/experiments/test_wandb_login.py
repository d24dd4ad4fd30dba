"""Finding W&B's key, in a home folder of the test's own."""

import os
import socket

import pytest

from varsfusi.experiments.wandb_login import would_ask_for_key

KEY = "0" * 40
OWN_SERVER = "[default]\nbase_url = http://lab.invalid:8080\n"


def entry(host):
    return f"machine {host}\n  login user\n  password {KEY}\n"


@pytest.mark.parametrize(
    ("variables", "files", "asks"),
    [
        ({}, {}, True),
        ({"WANDB_API_KEY": KEY}, {}, False),
        ({"WANDB_API_KEY": ""}, {}, True),
        ({"WANDB_MODE": "offline"}, {}, False),
        ({}, {".netrc": entry("api.wandb.ai")}, False),
        ({}, {".netrc": entry("other.invalid")}, True),
        ({}, {".netrc": "not a netrc file"}, True),
        ({"NETRC": "~/keys"}, {"keys": entry("api.wandb.ai")}, False),
        ({"WANDB_BASE_URL": "http://lab.invalid"}, {".netrc": entry("api.wandb.ai")}, True),
        ({}, {".config/wandb/settings": OWN_SERVER, ".netrc": entry("lab.invalid:8080")}, False),
    ],
)
def test_a_key_is_found_without_the_network(tmp_path, monkeypatch, variables, files, asks):
    for name in [name for name in os.environ if name.startswith(("WANDB_", "NETRC"))]:
        monkeypatch.delenv(name)
    for name, value in {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path), **variables}.items():
        monkeypatch.setenv(name, value)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it opened a connection"))
    assert would_ask_for_key() is asks
