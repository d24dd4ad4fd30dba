"""The other tests may rely on `hydra_memory`."""

import hydra_memory
import pytest

from varsfusi.experiments.configs import compose_config


def test_a_remembered_config_is_hydras_own_and_follows_an_edit(tmp_path, monkeypatch):
    (tmp_path / "experiment").mkdir()
    monkeypatch.setenv("VARSFUSI_CONFIG_DIR", str(tmp_path))
    for seed in (3, 4, 4):
        (tmp_path / "experiment/mine.yaml").write_text(f"# @package _global_\nseed: {seed}\n")
        remembered = compose_config("train", ["experiment=mine", "scale=smoke"])
        assert remembered.seed == seed
    with pytest.MonkeyPatch.context() as patch:
        hydra_memory.forget(patch)
        assert compose_config("train", ["experiment=mine", "scale=smoke"]) == remembered
