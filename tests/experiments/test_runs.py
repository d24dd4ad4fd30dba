"""What ran is what was asked for: one route to an image, a config that repeats it, and the user's own parts."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from helpers import READING, cluttered_blocks, write_recordings
from safetensors.torch import load_file
from torch.utils.data import DataLoader, Dataset

import varsfusi
from varsfusi.doppler.psnr import psnr

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def mice(tmp_path_factory):
    return write_recordings(tmp_path_factory.mktemp("mice"), [f"m{number}/s" for number in range(4)])


@pytest.fixture
def own(mice):
    return ["scale=smoke", "report=false", f"data.root={mice}", *READING]


def weights(folder):
    return load_file(folder / "weights.safetensors")


def assert_same_weights(first, second):
    torch.testing.assert_close(weights(first), weights(second), rtol=0, atol=0)


@pytest.mark.parametrize(
    "choices",
    [
        ["conditioning=none", "+data.preset.clutter_ranks={m0:2,m1:2,m2:20,m3:20}"],
        ["motion_compensation=true", "sampling=reduced_sampling", "sampling.frames=16"],
        ["model=varsfusi_rt", "sampling.frames=12", "trainer.precision=bf16-mixed"],
    ],
)
def test_validation_scoring_reconstruct_and_the_stream_make_one_image(mice, tmp_path, choices):
    trained = varsfusi.train(mice, scale="smoke", output_dir=tmp_path, overrides=[*READING, *choices])
    ranks = [word for word in choices if "ranks" in word]
    scores = varsfusi.evaluate(
        mice, methods=[trained], scale="smoke", overrides=[*READING, *ranks, "scoring.response_blocks=0"]
    )
    for name, found in (("m2/s", trained.scores), ("m3/s", scores)):
        recording = varsfusi.open_recording(mice / f"{name}.npy", axes="btzx", frame_rate_hz=500)
        images, block = varsfusi.reconstruct(recording, method=trained), found.images["block"][0]
        image = images[block * len(images) // len(recording)]
        np.testing.assert_allclose(list(found.example.values())[1], image, rtol=1e-4)
        streamed = varsfusi.DopplerStream(trained, frame_rate_hz=500).push(recording[block])
        np.testing.assert_allclose(streamed[0], image, rtol=1e-4)
    validated = trained.load().provenance["training"]["validation_psnr"]
    assert validated == pytest.approx(psnr(*trained.scores.example.values()), abs=1e-3)


def test_a_saved_config_says_only_what_acted_and_repeats_the_run(cli, tmp_path, own):
    commands = {
        "train": [
            "model=deep_fus",
            "model.dropout=0.2",
            "seed=3",
            "trainer.epochs=1",
            "+trainer.limit_val_batches=1",
        ],
        "finetune": [f"weights={tmp_path / 'train'}", "data.finetune.steps=3", "scoring.response_blocks=0"],
        "evaluate": [f"weights={tmp_path / 'finetune'}", "methods=[svd]", "data.clutter_rank=9"],
        "benchmark": [
            "methods=[dncnn]",
            "scoring.response_blocks=0",
            "scale.pixels=12",
            "report=false",
            "trainer.max_steps=1",
        ],
    }
    for command, words in commands.items():
        first, again = tmp_path / command, tmp_path / f"{command} again"
        cli(command, *own, *words, f"output_dir={first}")
        hydras_flags = ["--config-path", first, "--config-name", "config"]
        cli(
            command,
            *(hydras_flags if command == "finetune" else [first / "config.yaml"]),
            f"output_dir={again}",
        )
        for table in ("metrics.csv", "splits.csv"):
            pd.testing.assert_frame_equal(pd.read_csv(first / table), pd.read_csv(again / table))
    assert_same_weights(tmp_path / "train", tmp_path / "train again")
    assert "Already trained" in cli("train", tmp_path / "train/config.yaml")
    saved = yaml.safe_load((tmp_path / "finetune/config.yaml").read_text())
    assert (saved["architecture"], saved["trainer"]["max_steps"], saved["data"]["name"]) == (
        "deep_fus",
        3,
        "custom",
    )
    assert not {"standin", "finetune"} & set(saved["data"]) and "epochs" not in saved["trainer"]


def test_a_run_that_was_made_longer_says_so_and_can_be_repeated(cli, tmp_path, own):
    words = ["train", *own, "trainer.val_every=2", f"output_dir={tmp_path / 'longer'}"]
    cli(*words, "trainer.max_steps=3")
    assert "of a run of 3" in cli(*words, "trainer.max_steps=6")
    assert "Already trained" in cli(*words, "trainer.max_steps=6")
    cli("train", tmp_path / "longer/config.yaml", f"output_dir={tmp_path / 'again'}")
    longer, again = (torch.load(tmp_path / name / "last.ckpt")["state_dict"] for name in ("longer", "again"))
    torch.testing.assert_close(longer, again, rtol=0, atol=0)


def test_max_time_pauses_and_the_run_ends_as_one_without_it(cli, tmp_path, own):
    words = ["train", *own, "trainer.max_steps=3", "trainer.val_every=3"]
    cli(*words, f"output_dir={tmp_path / 'whole'}")
    for step in (1, 2, 3):
        printed = cli(*words, "+trainer.max_time={microseconds:1}", f"output_dir={tmp_path / 'paused'}")
        assert (f"Paused at step {step}" in printed) == (step < 3)
    assert_same_weights(tmp_path / "whole", tmp_path / "paused")
    last = varsfusi.load_reconstructor(tmp_path / "paused/last.ckpt").bare.state_dict()
    torch.testing.assert_close(last, weights(tmp_path / "whole"), rtol=0, atol=0)


@pytest.mark.parametrize("argument", ["overfit_batches=1", "check_val_every_n_epoch=5"])
def test_the_last_step_is_validated_however_lightning_loops(cli, tmp_path, own, argument):
    words = ["model=dncnn", "trainer.max_steps=3", f"+trainer.{argument}", f"output_dir={tmp_path}"]
    assert "step 3/3  validation" in cli("train", *own, *words)


def test_frozen_layers_stay_and_each_group_has_its_rate(cli, tmp_path, own):
    groups = "+parameter_groups={still:{match:[guide],lr:0.0},fast:{match:mix,lr:0.1}}"
    words = [
        "weights=vars",
        "freeze=[encoders,'operators.*']",
        groups,
        "optimizer.lr=1e-4",
        "trainer.max_steps=1",
    ]
    cli("finetune", *own, *words, "scoring.response_blocks=0", f"output_dir={tmp_path}")
    before = varsfusi.load_reconstructor("vars").bare.state_dict()
    moved = {}
    for name, after in varsfusi.load_reconstructor(tmp_path / "last.ckpt").bare.named_parameters():
        layer = name.split(".")[0]
        moved[layer] = max(moved.get(layer, 0), (after - before[name]).abs().max().item())
    assert moved["encoders"] == moved["operators"] == moved["guide"] == 0
    assert moved["mix"] == pytest.approx(1000 * moved["head"], rel=0.02)  # Adam's first step is its rate


def test_lightnings_own_callbacks_save_and_average(cli, tmp_path, own):
    prefix = "_target_:lightning.pytorch.callbacks"
    every = (
        f"+callbacks.every={{{prefix}.ModelCheckpoint,save_top_k:-1,save_last:true,monitor:validation/psnr}}"
    )
    average = f"+callbacks.swa={{{prefix}.StochasticWeightAveraging,swa_lrs:0.01,swa_epoch_start:0.75}}"
    cli("train", *own, every, average, "trainer.max_steps=4", "trainer.val_every=1", f"output_dir={tmp_path}")
    saved = sorted(tmp_path.glob("logs/**/epoch*.ckpt"))
    assert len(saved) == 4
    averaged = [varsfusi.load_reconstructor(path).bare.mix.weight for path in saved[1:3]]
    torch.testing.assert_close(weights(tmp_path)["mix.weight"], sum(averaged) / 2)


def test_a_compiled_step_gives_the_same_weights(cli, tmp_path, own):
    words = ["train", *own, "model=dncnn"]
    cli(*words, f"output_dir={tmp_path / 'plain'}")
    torch._dynamo.utils.counters.clear()
    cli(*words, "trainer.compile={backend:eager}", f"output_dir={tmp_path / 'compiled'}")
    assert torch._dynamo.utils.counters["stats"]["unique_graphs"] > 0
    torch.testing.assert_close(weights(tmp_path / "plain"), weights(tmp_path / "compiled"))


class Pairs(Dataset):
    def __init__(self, seed=0, level=7.0):
        self.blocks, self.level = cluttered_blocks(seed, 4, 32), level

    def __len__(self):
        return len(self.blocks)

    def __getitem__(self, index):
        return {"iq": self.blocks[index], "target": torch.full((12, 12), self.level), "frame_rate_hz": 500}


class PairsModule(lightning.LightningDataModule):
    def train_dataloader(self):
        return DataLoader(Pairs(0, 5.0), batch_size=2)

    def val_dataloader(self):
        return DataLoader(Pairs(1))


def brightness(reference, image):
    return reference.mean()


@pytest.mark.filterwarnings("ignore:.*given")
@pytest.mark.parametrize(
    ("data", "mean", "batch_size"),
    [
        (["+data._target_=test_runs.Pairs", "+data.level=3.0"], 3, 1),
        (["+data._target_=test_runs.PairsModule"], 5, 2),
    ],
)
def test_a_users_dataset_and_metric_are_used(cli, tmp_path, data, mean, batch_size):
    metrics = ["+metrics.bright._target_=test_runs.brightness", "+metrics.l1._target_=torch.nn.L1Loss"]
    printed = cli(
        "train", "scale=smoke", "report=false", "conditioning=none", *data, *metrics, f"output_dir={tmp_path}"
    )
    assert weights(tmp_path)["power_mean"] == pytest.approx(mean)
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["trainer"]["batch_size"] == batch_size
    assert pd.read_csv(tmp_path / "summary.csv")["bright"].item() == {3: 3, 5: 7}[mean]
    assert "bright" in printed


def test_given_images_are_the_targets_of_iq_that_holds_only_the_window(cli, tmp_path):
    for mouse in range(3):
        (folder := tmp_path / f"mice/m{mouse}").mkdir(parents=True)
        blocks = cluttered_blocks(mouse, 3)
        np.save(folder / "s.npy", blocks[:, :32])
        np.save(folder / "s_dop.npy", images := np.array([varsfusi.power_doppler(iq, 6) for iq in blocks]))
    scores = varsfusi.evaluate(tmp_path / "mice", methods=["svd", "oracle"], scale="smoke", overrides=READING)
    np.testing.assert_array_equal(scores.example["reference"], images[1])
    assert "holds only the window" in scores.notes["oracle"]
    assert "against the given images" in scores.title


def test_data_that_nothing_can_be_learnt_from_get_a_warning(cli, tmp_path):
    mice = write_recordings(tmp_path / "mice", ["m0/s", "m1/s", "m2/s"], frames=36, blocks=2)
    np.save(mice / "m1/s.npy", cluttered_blocks(1, 2, 36, gain=30))
    printed = cli(
        "train",
        "scale=smoke",
        "report=false",
        f"data.root={mice}",
        *READING,
        "conditioning=none",
        f"output_dir={tmp_path}",
    )
    assert "SVD of the input itself" in printed
    assert re.search("m1/s is (29|30|31) dB stronger than m0/s", printed)
    assert "multimice" not in printed


def test_an_edited_network_is_another_run(cli, tmp_path, own, monkeypatch):
    (tmp_path / "conf/model").mkdir(parents=True)
    (tmp_path / "conf/model/mine.yaml").write_text("_target_: edited_net.Net\n")
    code = "from varsfusi.models.varsfusi import VarsFusi\nclass Net(VarsFusi):\n    min_frames = {}\n"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("VARSFUSI_CONFIG_DIR", str(tmp_path / "conf"))
    words = ["train", *own, "model._target_=edited_net.Net", f"output_dir={tmp_path / 'run'}"]
    (tmp_path / "edited_net.py").write_text(code.format(2))
    cli(*words)
    assert type(varsfusi.load_reconstructor(tmp_path / "run").bare).__name__ == "Net"
    (tmp_path / "edited_net.py").write_text(code.format(4))
    assert "another code" in cli(*words, fails=True)


@pytest.mark.parametrize(
    ("swept", "cause"),
    [("data.clutter_rank=4,8", "different targets"), ("data.split.by=time,animal", "blocks")],
)
def test_a_sweep_says_why_it_cannot_rank(cli, tmp_path, own, swept, cause):
    assert cause in cli("train", "--multirun", *own, "model=dncnn", swept, f"output_dir={tmp_path}")
    assert pd.read_csv(tmp_path / "ranking.csv")["rank"].isna().all()


def test_optuna_follows_the_validation_score(cli, tmp_path, own):
    pytest.importorskip("optuna")
    cli("train", *own, "model=dncnn", "search=optuna", "hydra.sweeper.n_trials=3", f"output_dir={tmp_path}")
    ranking = pd.read_csv(tmp_path / "ranking.csv")
    found = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())
    assert ranking["optimizer.lr"].nunique() == 3
    assert found["best_value"] == pytest.approx(ranking["validation_psnr"][0])
    assert found["best_params"]["optimizer.lr"] == pytest.approx(ranking["optimizer.lr"][0])


def test_a_released_run_is_found_in_its_default_folder(cli, tmp_path, monkeypatch):
    from varsfusi.io.atomic import digest

    monkeypatch.chdir(tmp_path)
    stored = ROOT / "tests/stored/v1_run"
    name = digest(json.loads((stored / "identity.json").read_text()))[:8]
    shutil.copytree(stored, tmp_path / f"outputs/varsfusi-multimice-{name}")
    assert "Already trained" in cli("train", "scale=smoke", "report=false")
    assert len(list((tmp_path / "outputs").iterdir())) == 1


def test_the_literal_recipe_learns_under_weak_clutter(tmp_path):
    words = ["conditioning=none", "+data.standin.scene.tissue_db=0", "scale.blocks=4", "scale.widths=[4,8]"]
    words += ["trainer.val_every=20", "trainer.val_images=4", "sampling.frames=16"]
    trained = varsfusi.train(scale="smoke", steps=300, output_dir=tmp_path, overrides=words)
    log = pd.read_csv(tmp_path / "logs/version_0/metrics.csv")["validation/nmse"].dropna()
    target = trained.scores.example["reference"]
    of_a_flat_image = target.var() / np.mean(target**2)
    assert trained.scores.images["nmse"].mean() < 0.4 * min(of_a_flat_image, log.iloc[0])


def test_the_plain_example_trains_without_hydra(tmp_path):
    code = "import runpy, sys; sys.argv = sys.argv[1:]; runpy.run_path(sys.argv[0]); assert 'hydra' not in sys.modules"
    path = tmp_path / "plain.safetensors"
    subprocess.run(
        [sys.executable, "-c", code, ROOT / "examples/train_plain.py", path], cwd=tmp_path, check=True
    )
    assert sum(weight.numel() for weight in varsfusi.load_reconstructor(path).parameters()) > 8.6e6
