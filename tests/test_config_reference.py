"""The generated page explains every key and choice under conf/."""

import re

import pytest
import yaml
from omegaconf import OmegaConf

from scripts import reference_pages
from scripts.reference_pages import CONF, Key, keys_of
from varsfusi.experiments.configs import leaves, lies_under


@pytest.fixture(scope="module")
def meanings():
    """What the page says of each key or choice, by the first cell of its row."""
    rows = re.findall(r"^\| `(.+?)` \|(?:.*\|)? (.*) \|$", reference_pages.config_keys(), re.MULTILINE)
    assert [name for name, meaning in rows if not meaning] == []
    return dict(rows)


def unexplained(keys, meanings):
    keys = [key for key in keys if not key.endswith("_target_")]
    return [key for key in keys if not any(lies_under(key, name) for name in meanings)]


def test_every_choice_has_a_meaning(meanings):
    choices = [f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml")]
    assert len(choices) > 80
    assert unexplained(choices, meanings) == []


def test_every_key_of_every_file_has_a_meaning(meanings):
    keys = set()
    for path in CONF.glob("**/*.yaml"):
        content = yaml.safe_load(text := path.read_text()) or {}
        content.pop("defaults", None)
        for experiment in content.pop("experiments", {}).values():
            cases = [experiment.get("common", {}), *experiment["cases"].values()]
            keys |= {f"experiments.NAME.{key}" for key in experiment}
            keys |= {f"cases.CASE.{key}" for case in cases for key in case}
        group = "" if path.parent == CONF or "@package _global_" in text else path.parent.name
        keys |= set(leaves(content, group)) - {group}
    assert len(keys) > 200
    assert unexplained(keys, meanings) == []


def test_keys_that_only_the_code_has_reach_the_page(meanings):
    assert "Weights & Biases" in meanings["tags"]
    assert {"data.dataset", "data.preset.target", "sampling.frame_choices"} <= set(meanings)


@pytest.mark.parametrize("group", ["model", "loss", "scheduler", "callbacks"])
def test_a_class_explains_its_own_arguments(group):
    """`model.modes` of one network says nothing about another's. A file that extends another may rely on it."""
    for path in reference_pages.groups()[group]:
        if "\n  - _self_" not in path.read_text():
            assert [key.name for key in keys_of(path) if not key.meaning] == [], path


def test_keys_are_read_with_their_values_and_comments(tmp_path):
    (path := tmp_path / "group/choice.yaml").parent.mkdir()
    path.write_text(
        "_target_: A\nouter:\n  size: # two sides\n    - 3\n    - ${b}\nfree: # any\n  c: 1\nbare: {}\n"
    )
    assert keys_of(path) == [
        Key("group.outer.size", "[3, ${b}]", "two sides"),
        Key("group.free", "", "any"),
        Key("group.bare", "{}", ""),
    ]


@pytest.mark.parametrize(("output_dir", "expected"), [(None, "outputs/sweep-train-1a"), ("mine", "mine")])
def test_a_sweeps_folder_is_output_dir_or_named_after_the_command(output_dir, expected, monkeypatch):
    monkeypatch.setenv("VARSFUSI_SWEEP", "train-1a")
    config = OmegaConf.merge(OmegaConf.load(CONF / "launching.yaml"), {"output_dir": output_dir})
    assert config.hydra.sweep.dir == expected
