"""What a release offered, every later one offers."""

from contextlib import closing

import numpy as np
import pytest
from hydra.utils import get_object

from scripts.released_surface import facts, recorded
from varsfusi.bmi.decoder import OnlineDecoder
from varsfusi.bmi.protocol import Client
from varsfusi.bmi.replay import local_server

TARGETS = sorted(fact.removeprefix("target: ") for fact in recorded() if fact.startswith("target: "))


@pytest.mark.quick
def test_every_released_flag_key_signature_and_message_stands():
    released = {fact for fact in recorded() if not fact.startswith("target: ")}
    assert len(released) > 1000
    assert sorted(released - facts()) == []


def test_what_is_new_is_pinned_too():
    assert sorted(facts() - recorded()) == [], "Run python -m scripts.released_surface."


@pytest.mark.parametrize("target", TARGETS)
def test_a_target_in_a_saved_config_resolves(target):
    assert get_object(target).__name__ == target.rpartition(".")[2]


def test_the_servers_replies_keep_their_keys(tmp_path):
    status = {"ok", "directions", "next_trial", "trials", "predicted", "correct", "trained_on"}
    status |= {"pretrained_on", "training", "warning"}
    with local_server(OnlineDecoder(tmp_path), None) as port, closing(Client(port)) as client:
        assert set(client.greeting) >= status | {"version"}
        for image in np.random.default_rng(0).random((3, 8, 8)):
            assert client("image", image) == {"ok": True}
        assert set(client("state", state="go", trial=1)) >= {"trial", "direction", "angle_deg", "trained_on"}
        assert set(client("result", trial=1, label="left")) >= {"trial", "correct"}
        assert set(client("status")) >= status
