import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from helpers import command, inked_share, noise
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf
from safetensors.torch import load_file

import varsfusi
from varsfusi.data.augmentation import augment
from varsfusi.data.settings import Augmentation
from varsfusi.data.splits import load_splits
from varsfusi.experiments.configs import compose_config, leaves
from varsfusi.experiments.resolving import run_settings

CONF = Path(__file__).parents[2] / "conf"


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return ["scale=smoke", "report=false", f"cache_dir={tmp_path_factory.mktemp('cache')}"]


def weights(folder):
    return load_file(folder / "weights.safetensors")


@pytest.mark.parametrize(
    "group",
    [
        "data",
        "sampling",
        "model",
        "conditioning",
        "loss",
        "optimizer",
        "logger",
        "scale",
        "recipe",
        "callbacks",
    ],
)
def test_every_config_composes_to_what_it_states(group):
    for path in (CONF / group).glob("*.yaml"):
        config = compose_config("train", [f"{group}={path.stem}"])
        run_settings(config)  # it refuses what is unknown or out of range
        is_global = "@package _global_" in path.read_text()
        composed = leaves(OmegaConf.to_container(config if is_global else config[group]))
        stated = leaves(OmegaConf.to_container(OmegaConf.load(path)))
        plain = {key: value for key, value in stated.items() if key != "defaults" and "${" not in str(value)}
        assert {key: composed.get(key, {}) for key in plain} == plain, path


def test_a_root_selects_the_papers_recipe():
    run = run_settings(compose_config("train", ["data.root=somewhere"]))
    assert (run.model["widths"], run.optimizer["lr"], run.trainer.max_steps) == (
        [16, 32, 64, 128, 256],
        1e-4,
        None,
    )
    assert run_settings(compose_config("train", ["data.root=somewhere", "scale=demo"])).model["widths"] == [
        4,
        8,
        16,
    ]


@pytest.mark.parametrize(
    ("data", "blocks", "steps"), [("mouse_x", 2, 1600), ("monkey", 120, 3600), ("human", 32, 5120)]
)
@pytest.mark.parametrize("sampling", ["reduced_time", "reduced_sampling"])
def test_fine_tuning_recipes_are_table_s1(data, blocks, steps, sampling):
    run = run_settings(
        compose_config("finetune", [f"data={data}", f"sampling={sampling}", "data.root=somewhere"])
    )
    assert (run.data.split.train_blocks, run.trainer.max_steps) == (blocks, steps)


@pytest.mark.parametrize("data", ["multimice", "monkey"])
def test_splits_never_overlap(data):
    run = run_settings(compose_config("train", [f"data={data}"]))
    splits = load_splits(run.data, run.sampling)
    parts = [
        {(s.animal, index if splits.by == "time" else 0) for s in part for index in s.blocks}
        for part in (splits.train, splits.validation, splits.test)
    ]
    assert all(parts)
    assert len(set.union(*parts)) == sum(map(len, parts))


@given(st.integers(0, 1000), st.integers(1, 20), st.integers(1, 20))
def test_augmentation_moves_input_and_target_alike(seed, depth, width):
    iq = noise(3, 15, 12)
    moved, target = augment(iq, np.abs(iq[0]), Augmentation([depth, width]), np.random.default_rng(seed))
    np.testing.assert_allclose(np.abs(moved[0]), target, rtol=1e-6)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("trainer.max_step=2", "max_step"),
        ("+trainer.max_step=2", "max_step"),
        ("+model.width=3", "width"),
        ("model=nope", "varsfusi_rt"),
        ("data.root=/no/such föl[der]", "no such"),
        ("trainer.max_steps=many", "max_steps"),
        ("model=svd", "no weights"),
    ],
)
def test_a_mistake_is_an_error(cli, tmp_path, tiny, override, cause):
    assert cause in cli("train", *tiny, override, f"output_dir={tmp_path}", fails=True)


@pytest.mark.quick("training")
def test_a_seed_repeats_a_run_and_another_does_not(cli, tmp_path, tiny):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        printed = cli("train", *tiny, "model.dropout=0.2", f"seed={seed}", f"output_dir={tmp_path / name}")
    assert "simulated" in printed.splitlines()[0]
    torch.testing.assert_close(weights(tmp_path / "a"), weights(tmp_path / "b"), rtol=0, atol=0)
    assert not torch.equal(weights(tmp_path / "a")["mix.weight"], weights(tmp_path / "c")["mix.weight"])
    assert yaml.safe_load((tmp_path / "c/config.yaml").read_text())["seed"] == 1
    assert varsfusi.load_reconstructor(tmp_path / "a").provenance["training"]["simulated"]
    assert "another seed" in cli(
        "train", *tiny, "model.dropout=0.2", "seed=1", f"output_dir={tmp_path / 'a'}", fails=True
    )


def test_a_killed_run_resumes_to_the_same_weights(cli, tmp_path, tiny):
    arguments = ["train", *tiny, "trainer.max_steps=60", "trainer.val_every=10", "model.dropout=0.2"]
    with command(*arguments, f"output_dir={tmp_path / 'killed'}") as process:
        while not (tmp_path / "killed/last.ckpt").exists():
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    assert "Resuming" in cli(*arguments, f"output_dir={tmp_path / 'killed'}")
    cli(*arguments, f"output_dir={tmp_path / 'whole'}")
    torch.testing.assert_close(weights(tmp_path / "killed"), weights(tmp_path / "whole"))
    losses = pd.read_csv(tmp_path / "whole/logs/version_0/metrics.csv")["validation/loss"].dropna()
    assert losses.iloc[-1] < losses.iloc[0]


def test_two_processes_equal_one(cli, tmp_path, tiny):
    arguments = ["train", *tiny, "trainer.max_steps=4", "trainer.accelerator=cpu"]
    with command(*arguments, "trainer.devices=2", f"output_dir={tmp_path / 'two'}", cwd=tmp_path) as process:
        assert process.wait(200) == 0, process.stdout.read()
    assert os.listdir(tmp_path) == ["two"]  # noqa: PTH208
    cli(*arguments, "trainer.batch_size=2", f"output_dir={tmp_path / 'one'}")
    one, two = (pd.read_csv(tmp_path / name / "metrics.csv") for name in ("one", "two"))
    pd.testing.assert_frame_equal(one, two, rtol=1e-3)


@pytest.mark.parametrize("model", ["varsfusi", "varsfusi_rt", "deep_fus"])
def test_bfloat16_is_close_to_float32(cli, tmp_path, tiny, model):
    losses = []
    for precision in ("32-true", "bf16-mixed"):
        cli(
            "train",
            *tiny,
            f"model={model}",
            f"trainer.precision={precision}",
            f"output_dir={tmp_path / precision}",
        )
        losses.append(
            varsfusi.load_reconstructor(tmp_path / precision).provenance["training"]["validation_loss"]
        )
    assert losses[0] != losses[1]
    assert losses[1] == pytest.approx(losses[0], rel=0.2)


def test_wandb_logs_images_offline(cli, tmp_path, tiny, monkeypatch):
    for name in ("CONFIG_DIR", "CACHE_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    cli("train", *tiny, "logger=wandb", f"output_dir={tmp_path}")
    (picture,) = tmp_path.glob("wandb/offline-run-*/files/media/images/**/*.png")
    assert inked_share(picture) > 0.2


def test_files_and_their_store_train_alike(cli, tmp_path):
    root = tmp_path / "my mice [é]"
    for animal in range(3):
        (root / f"m{animal}").mkdir(parents=True)
        for index, iq in enumerate(
            varsfusi.simulate_recording(shape=(16, 16), block_frames=40, blocks=2, animal=animal)
        ):
            np.save(root / f"m{animal}/block_{index}.npy", iq)
    assert "frame_rate_hz" in cli("train", "data=custom", f"data.root={root}", fails=True)
    cli("prepare", root, "-o", tmp_path / "store.h5", "--frame-rate", 500)
    for name, source in (("a", root), ("b", tmp_path / "store.h5")):
        printed = cli(
            "train",
            "scale=smoke",
            "report=false",
            "data=custom",
            f"data.root={source}",
            "data.frame_rate_hz=500",
            f"output_dir={tmp_path / name}",
        )
        assert "(measured), split by animal" in printed
    torch.testing.assert_close(weights(tmp_path / "a"), weights(tmp_path / "b"))


def test_fine_tuning_scores_later_blocks_and_spares_its_source(cli, tmp_path, tiny):
    cli("train", *tiny, f"output_dir={tmp_path / 'source'}")
    before = (tmp_path / "source/weights.safetensors").read_bytes()
    arguments = [
        "finetune",
        *tiny,
        f"weights={tmp_path / 'source'}",
        "data=monkey",
        "sampling=reduced_sampling",
    ]
    assert "never overwritten" in cli(
        *arguments, f"output_dir={tmp_path / 'source'}", "overwrite=true", fails=True
    )
    cli(*arguments, f"output_dir={tmp_path / 'tuned'}")
    table = pd.read_csv(tmp_path / "tuned/metrics.csv")
    assert set(table["method"]) == {"svd", "svd_tuned", "oracle", "static_mean", "before", "after"}
    assert table["block"].min() >= 3
    assert (tmp_path / "source/weights.safetensors").read_bytes() == before
    assert weights(tmp_path / "tuned")["window_duration_s"] == pytest.approx(32 * 7 / 500)


def test_fine_tuning_that_only_does_harm_says_that_it_kept_the_start(cli, tmp_path, tiny):
    harmful = ["weights=rt-2", "+optimizer.maximize=true", "scoring.response_blocks=0"]
    assert "kept the starting weights: no step" in cli("finetune", *tiny, *harmful, f"output_dir={tmp_path}")
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="method")
    assert summary.loc["after", "psnr"] == summary.loc["before", "psnr"]
    assert "kept the starting weights" in summary.loc["after", "note"]


@pytest.mark.parametrize("launcher", ["basic", "submitit_local"])
def test_a_sweep_ends_in_one_table(cli, tmp_path, tiny, launcher):
    cli(
        "evaluate",
        "--multirun",
        *tiny,
        "methods=[oracle]",
        "scoring.response_blocks=0",
        "sampling.frames=8,128",
        f"hydra/launcher={launcher}",
        f"output_dir={tmp_path}",
    )
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table["sampling.frames"].tolist() == [8, 128]
    assert table["psnr"][1] > table["psnr"][0]
