"""The trainer's open ends: Lightning's arguments, callbacks, schedulers, losses, loggers, overlays and sweeps."""

import os
import re
import signal
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from helpers import command, inked_share, noise
from lightning import Callback
from safetensors.torch import load_file

import varsfusi
from varsfusi.data import sources
from varsfusi.data.splits import load_splits
from varsfusi.experiments.configs import compose_config
from varsfusi.experiments.objects import make_loss
from varsfusi.experiments.resolving import run_settings
from varsfusi.training.losses import Objective

ROOT = Path(__file__).parents[2]


class Signal(Callback):
    """Does as SLURM does before a time limit, once for each path in `ARMED`."""

    def __init__(self, step):
        self.step = step

    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == self.step and trainer.default_root_dir in ARMED:
            ARMED.remove(trainer.default_root_dir)
            signal.raise_signal(signal.SIGUSR2)


ARMED = set()


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return ["scale=smoke", "report=false", "model=dncnn", f"cache_dir={tmp_path_factory.mktemp('cache')}"]


def weights(folder):
    return load_file(folder / "weights.safetensors")


def logged(folder):
    return pd.concat(map(pd.read_csv, sorted(folder.glob("logs/version_*/metrics.csv"))))


def test_a_dry_run_takes_one_step_and_leaves_the_folder_free(cli, tmp_path, tiny):
    assert "for 1 steps" in cli("train", *tiny, "+trainer.fast_dev_run=true", f"output_dir={tmp_path}")
    extras = ["+trainer.log_every_n_steps=1", "+trainer.num_nodes=1", "+trainer.limit_val_batches=0"]
    assert "for 2 steps" in cli("train", *tiny, *extras, f"output_dir={tmp_path}")
    assert logged(tmp_path)["train/loss"].count() == 2
    assert "Already trained" in cli(
        "train", *tiny, *extras[1:], "+trainer.profiler=simple", f"output_dir={tmp_path}"
    )


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("+trainer.fast_dev_runs=true", "Did you mean trainer.fast_dev_run?"),
        ("+trainer.use_distributed_sampler=true", "break resuming"),
        ("+trainer.strategy=nope", "nope"),
        ("logger.name=tensorbord", "tensorboard"),
        ("+logger.projcet=a", "projcet"),
        ("+callbacks.timer.duration=5", "no _target_"),
        ("+callbacks.timer._target_=lightning.Timr", "Timr"),
        ("+callbacks.a._target_=torch.nn.ReLU", "not a Lightning callback"),
        ("+scheduler._target_=torch.optim.lr_scheduler.StepLR", "step_size"),
        ("+loss.gamma=1", "gamma"),
        ("experiment=comparison", "varsfusi benchmark"),
    ],
)
def test_a_mistake_is_named(cli, tmp_path, tiny, override, cause):
    assert cause in cli("train", *tiny, override, f"output_dir={tmp_path}", fails=True)


@pytest.mark.parametrize(
    "scheduler",
    [
        pytest.param(["scheduler=one_cycle"], marks=pytest.mark.lowest),
        ["scheduler=plateau", "scheduler.patience=0", "+scheduler.threshold=0.9"],
    ],
)
def test_a_requeued_run_keeps_its_scheduler_and_average(cli, tmp_path, tiny, scheduler):
    stop_at = 5 if "scheduler=plateau" in scheduler else 4  # plateau would count a further validation
    arguments = [
        "train",
        *tiny,
        *scheduler,
        "callbacks=[weight_average,early_stopping]",
        "trainer.max_steps=12",
    ]
    arguments += [
        "trainer.val_every=3",
        f"+callbacks.slurm={{_target_:test_extending.Signal,step:{stop_at}}}",
    ]
    requeued, previous = [], signal.signal(signal.SIGUSR2, lambda *_: requeued.append(True))
    ARMED.add(str(tmp_path / "stopped"))
    try:
        cli(*arguments, f"output_dir={tmp_path / 'stopped'}", fails=True)
    finally:
        signal.signal(signal.SIGUSR2, previous)
    assert requeued == [True]
    assert f"Resuming at step {stop_at + 1}" in cli(*arguments, f"output_dir={tmp_path / 'stopped'}")
    cli(*arguments, f"output_dir={tmp_path / 'whole'}")
    stopped, whole = (torch.load(tmp_path / name / "last.ckpt") for name in ("stopped", "whole"))
    assert stopped["lr_schedulers"] == whole["lr_schedulers"]
    assert whole["optimizer_states"][0]["param_groups"][0]["lr"] < 2e-3
    torch.testing.assert_close(stopped["state_dict"], whole["state_dict"])
    key = "layers.0.weight"
    assert not torch.equal(
        whole["state_dict"][f"model.network.{key}"], whole["current_model_state"][f"model.network.{key}"]
    )
    if varsfusi.load_reconstructor(tmp_path / "whole").provenance["training"]["steps"] == 12:
        torch.testing.assert_close(
            weights(tmp_path / "whole")[key], whole["state_dict"][f"model.network.{key}"]
        )


@pytest.mark.parametrize("name", [path.stem for path in sorted((ROOT / "conf/scheduler").glob("*.yaml"))])
def test_every_scheduler_runs(cli, tmp_path, tiny, name):
    cli(
        "train",
        *tiny,
        f"scheduler={name}",
        "trainer.max_steps=4",
        "+trainer.log_every_n_steps=1",
        f"output_dir={tmp_path}",
    )
    assert (logged(tmp_path)["train/lr"].nunique() == 1) == (name in ("step", "plateau"))


def test_an_early_stop_is_the_runs_end(cli, tmp_path, tiny):
    impatient = [
        "callbacks=early_stopping",
        "callbacks.early_stopping.patience=1",
        "callbacks.early_stopping.min_delta=9",
    ]
    arguments = ["train", *tiny, *impatient, "trainer.max_steps=50", f"output_dir={tmp_path}"]
    assert "step 6/50" not in cli(*arguments)
    assert "stopped at step 4" in cli(*arguments)


def test_a_plain_loss_sees_images_over_the_targets_peak_and_no_stale_keys(cli, tmp_path, tiny):
    cli("train", *tiny, "loss._target_=torch.nn.L1Loss", f"output_dir={tmp_path}")
    run = run_settings(compose_config("train", ["loss._target_=torch.nn.SmoothL1Loss"]))
    assert make_loss(run.loss).beta == 1.0
    from varsfusi.data.windows import Batch

    iq, svd = torch.from_numpy(noise(1, 8, 9, 9)), varsfusi.load_reconstructor("svd", clutter_rank=1)
    target = 2 * svd(iq)
    batch = Batch(iq, target, torch.ones(1), torch.ones(1), 0 * target, 0)
    for config in ({"_target_": "torch.nn.L1Loss"}, {"_target_": "torch.nn.functional.l1_loss"}):
        assert Objective(make_loss(config))(svd, batch)[0] == pytest.approx(
            0.5 * target.mean() / target.max()
        )
    ssim = Objective(make_loss({"_target_": "varsfusi.training.losses.SsimLoss"}))
    assert ssim(svd, batch)[0] > 0.3
    assert ssim(svd, batch._replace(target=target / 2))[0] == pytest.approx(0, abs=1e-5)


def test_the_documented_loss_and_overlay_run(cli, tmp_path, monkeypatch):
    text = (ROOT / "docs/extending.md").read_text()
    for name, content in re.findall(
        r"```\w+\n(?:# @package _global_\n)?# (\S+\.(?:py|yaml))\n(.*?)```", text, re.DOTALL
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(("# @package _global_\n" if "experiment" in name else "") + content)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("VARSFUSI_CONFIG_DIR", str(tmp_path / "my_conf"))
    cli(
        "train",
        "experiment=mine",
        "scale=smoke",
        "report=false",
        "trainer.max_steps=2",
        f"output_dir={tmp_path / 'out'}",
    )
    saved = yaml.safe_load((tmp_path / "out/config.yaml").read_text())
    assert (saved["architecture"], saved["seed"], saved["loss"]["_target_"]) == (
        "deep_fus",
        7,
        "my_losses.BrightLoss",
    )
    with command("train", "--help") as process:
        assert re.search(
            r"scheduler +cosine, .*\n.*early_stopping(.|\n)*experiment +mine\n", process.stdout.read()
        )


@pytest.mark.lowest
def test_scores_and_pictures_reach_every_logger_and_wandb_goes_on(cli, tmp_path, tiny, monkeypatch):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    for name in ("CONFIG_DIR", "CACHE_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    second = "+logger.wb={_target_:lightning.pytorch.loggers.WandbLogger,offline:true}"
    for steps in (2, 4):
        cli(
            "train",
            *tiny,
            "logger.name=tensorboard",
            second,
            f"trainer.max_steps={steps}",
            f"output_dir={tmp_path}",
        )
    names = {f"validation/{name}" for name in ("loss", "psnr", "ssim", "nmse")}
    events = EventAccumulator(str(tmp_path / "logs/tensorboard")).Reload()
    assert names <= set(events.Tags()["scalars"]) & set(logged(tmp_path))
    assert [event.step for event in events.Images("validation/images")] == [2, 4]
    assert len(list(tmp_path.glob("wandb/offline-run-*/files/media/images/**/*.png"))) == 2
    assert len({path.name.split("-")[-1] for path in tmp_path.glob("wandb/offline-run-*")}) == 1


def test_two_nodes_equal_one_process(cli, tmp_path, tiny):
    arguments = ["train", *tiny, "model=deep_fus", "trainer.accelerator=cpu"]
    cli(*arguments, "trainer.batch_size=2", f"output_dir={tmp_path / 'one'}")
    with socket.create_server(("127.0.0.1", 0)) as free:
        place = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1]), "LOCAL_RANK": "0"}
    arguments += ["+trainer.num_nodes=2", "+trainer.strategy=ddp", f"output_dir={tmp_path / 'two'}"]
    nodes = [command(*arguments, env=os.environ | place | {"NODE_RANK": rank, "RANK": rank}) for rank in "01"]
    for node in nodes:
        with node:
            assert node.wait(200) == 0, node.stdout.read()
    torch.testing.assert_close(weights(tmp_path / "one"), weights(tmp_path / "two"), rtol=0, atol=1e-3)


def test_a_tuning_sweep_shares_references_survives_a_failure_resumes_and_ranks(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    computed, power = [], sources.Source.filtered_power
    monkeypatch.setattr(sources.Source, "filtered_power", lambda *given: computed.append(1) or power(*given))
    arguments = [
        "finetune",
        "--multirun",
        "scale=smoke",
        "report=false",
        "scoring.response_blocks=0",
        "optimizer.lr=1e-6,-1,1e-4",
    ]
    assert "1 of 3 trial(s) failed" in cli(*arguments, fails=True)
    assert len(computed) == len(list(tmp_path.glob("outputs/sweep-*/.cache/*/reference-*")))
    (folder,) = tmp_path.glob("outputs/sweep-*")
    ranking, stamp = pd.read_csv(folder / "ranking.csv"), (folder / "0/summary.csv").stat().st_mtime_ns
    trials = [varsfusi.load_reconstructor(folder / name).provenance["training"] for name in "02"]
    best_first = sorted((trial["validation_psnr"] for trial in trials), reverse=True)
    assert ranking["validation_psnr"][:2].tolist() == pytest.approx(best_first)
    assert ranking["rank"].isna().tolist() == [False, False, True]
    assert "learning rate" in ranking["failure"][2]
    assert inked_share(folder / "ranking.png") > 0.02
    cli(*arguments, fails=True)
    assert (folder / "0/summary.csv").stat().st_mtime_ns == stamp
    pd.testing.assert_frame_equal(pd.read_csv(folder / "ranking.csv"), ranking)


def test_the_documented_slurm_line_requeues(cli):
    printed = cli("train", "--cfg", "hydra", "-p", "hydra.launcher", "hydra/launcher=submitit_slurm")
    assert yaml.safe_load(printed)["max_num_timeout"] > 100


@pytest.mark.lowest
def test_the_fno_in_its_tucker_form_is_smaller_and_is_stored_whole(cli, tmp_path, tiny):
    sizes = []
    for form in ("null", "tucker"):
        flags = ["model=fno", f"model.factorization={form}", "model.width=8", f"output_dir={tmp_path / form}"]
        cli("train", *tiny, *flags)
        model = varsfusi.load_reconstructor(tmp_path / form)
        sizes.append(sum(weight.numel() for weight in model.parameters()))
        iq, last = noise(32, 21, 40), varsfusi.load_reconstructor(tmp_path / form / "last.ckpt")
        np.testing.assert_array_equal(model(iq, 500), last(iq, 500).reshape(21, 40))
    assert sizes[1] < 0.6 * sizes[0]


@pytest.mark.parametrize("flat", [False, True])
def test_the_authors_folders_and_cache_get_each_mouses_rank(tmp_path, flat):
    ranks = {"1AAN": 40, "1ABN": 50, "2AAR": 60, "2ABR": 30, "A": 60}
    for mouse in ranks:
        for run, block in [(run, block) for run in ("run1", "run2") for block in (1, 2)]:
            name = f"Mouse_{mouse}-{run}-fUS_block_00{block}_delayshift0.pt"
            path = tmp_path / (name if flat else f"Mouse_{mouse}/{run}/fUS_block_00{block}.pt")
            path.parent.mkdir(parents=True, exist_ok=True)
            torch.save({"iq_signal": torch.from_numpy(noise(4, 5, 70)), "dop_signal": torch.ones(4, 5)}, path)

    def opened(root):
        run = run_settings(compose_config("train", ["data=multimice", f"data.root={root}"]))
        splits = load_splits(run.data, run.sampling)
        return splits.train + splits.validation + splits.test

    assert sorted((own.animal, own.clutter_rank, len(own.blocks)) for own in opened(tmp_path)) == [
        (f"Mouse_{mouse}", rank, 2) for mouse, rank in ranks.items() for _ in range(2)
    ]
    for path in list(tmp_path.glob("Mouse_*")):
        path.rename(path.with_name(path.name.replace("Mouse_", "Mouse_9")))
    with pytest.warns(UserWarning, match="match no animal"):
        assert {own.clutter_rank for own in opened(tmp_path)} == {50}
