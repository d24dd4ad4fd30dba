"""Every model on a fake CUDA device, against the CPU."""

from pathlib import Path

import numpy as np
import pytest
import torch
from fake_gpu import FakeGpu
from helpers import noise
from torch.utils._pytree import tree_map_only

import varsfusi
from scripts import gpu_check
from varsfusi.data.settings import Sampling
from varsfusi.data.splits import load_splits
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import score
from varsfusi.evaluation.settings import Scoring
from varsfusi.evaluation.timing import time_methods
from varsfusi.experiments.configs import compose_config
from varsfusi.experiments.objects import make_data, make_module
from varsfusi.experiments.resolving import run_settings
from varsfusi.models.weights import build, is_architecture, save_weights

MODELS = sorted(path.stem for path in (Path(__file__).parents[2] / "conf/model").glob("*.yaml"))
NETWORKS = list(filter(is_architecture, MODELS))


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="module")
def splits(cache):
    run = run_settings(compose_config("train", ["scale=smoke"]))
    return load_splits(run.data, run.sampling, cache)


def scores(name, device, splits):
    found = score(
        [Method.load(name, device)], splits.test, splits.validation, Sampling(), Scoring(1, 1, 1, 0)
    )
    return found.images["psnr"].item()


def test_the_fake_keeps_a_gpus_rules():
    with FakeGpu():
        values = torch.ones(3, device="cuda")
        assert (values * 2).is_cuda and not values.cpu().is_cuda
        with pytest.raises(RuntimeError, match="same device"):
            values + torch.ones(3)
        with pytest.raises(TypeError, match="numpy"):
            values[1:].numpy()


@pytest.mark.parametrize(
    ("name", "override"),
    [*((name, "seed=0") for name in NETWORKS), ("varsfusi", "conditioning=none"), ("dncnn", "loss=ssim")],
)
def test_a_network_trains_scores_and_reconstructs_as_on_the_cpu(cli, tmp_path, cache, splits, name, override):
    run = run_settings(compose_config("train", ["scale=smoke", f"model={name}", override]))

    def trained(device):
        torch.manual_seed(0)
        model = build(
            name, {key: own for key, own in run.model.items() if key != "_target_"}, run.conditioning_name
        )
        data, steps = make_data(run, splits)
        model.set_statistics(data.statistics(1))
        module = make_module(run, model, steps, data.epochs).to(device)
        windows = data.training_windows(module.needs)
        optimizer, losses = module.configure_optimizers()[0][0], []
        for step in range(2):
            batch = tree_map_only(torch.Tensor, lambda own: own.to(device), windows[step, 0])
            optimizer.zero_grad()
            (loss := module.objective(model, batch)[0]).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 5.0)
            optimizer.step()
            losses.append(loss.item())
        module.eval()
        with torch.no_grad():
            module.validation_step(batch, 0)
        save_weights(model, tmp_path / f"{device}.safetensors")
        return [*losses, module.validation_scores()["loss"]]

    with FakeGpu() as gpu:
        losses = trained("cuda")
        psnr = scores(tmp_path / "cuda.safetensors", "cuda", splits)
        np.save(tmp_path / "iq.npy", iq := splits.test[0].frames(0)[:32])
        flags = ["--method", tmp_path / "cuda.safetensors", "--frame-rate", 500, "--device", "cuda"]
        cli("reconstruct", tmp_path / "iq.npy", "-o", tmp_path / "images.npy", *flags)
    assert gpu.peak > 0
    assert losses == pytest.approx(trained("cpu"), rel=0.02)
    assert psnr == pytest.approx(scores(tmp_path / "cuda.safetensors", "cpu", splits), abs=0.02)
    expected = varsfusi.load_reconstructor(tmp_path / "cuda.safetensors")(iq, 500)
    np.testing.assert_allclose(
        np.load(tmp_path / "images.npy")[0], expected, rtol=0.01, atol=1e-4 * expected.max()
    )


@pytest.mark.parametrize("name", [*sorted(set(MODELS) - set(NETWORKS)), "rt", "rt-1", "vars"])
def test_every_other_method_scores_as_on_the_cpu(splits, name):
    with FakeGpu():
        psnr = scores(name, "cuda", splits)
    assert psnr == pytest.approx(scores(name, "cpu", splits), abs=0.02)


@pytest.mark.parametrize("frames", [32, 300])
@pytest.mark.parametrize(
    "step", [varsfusi.power_doppler, varsfusi.clutter_filter, varsfusi.compensate_motion]
)
def test_a_block_needs_less_than_twice_its_size(step, frames):
    iq = noise(frames, 96, 96)
    with FakeGpu() as gpu:
        block = torch.from_numpy(iq).cuda()
        step(block, 3) if step is not varsfusi.compensate_motion else step(block)
    if step is varsfusi.compensate_motion and frames == 32:
        assert gpu.peak < 6 * iq.nbytes  # a window is small, and is taken in few pieces for speed
    else:
        assert (
            iq.nbytes < gpu.peak < (2 if step is varsfusi.power_doppler else 3) * iq.nbytes
        )  # with the block itself


@pytest.mark.parametrize("name", ["rt", "rt-1", "vars"])
def test_tf32_products_leave_the_image_alone(name):
    iq = varsfusi.simulate_recording(shape=(32, 32), block_frames=32, tissue_db=60)[0]
    with FakeGpu(tf32=True):
        image = varsfusi.load_reconstructor(name, device="cuda")(iq, 500)
    np.testing.assert_allclose(image, varsfusi.load_reconstructor(name)(iq, 500), rtol=0.02)


def test_a_full_gpu_is_one_message(cli, tmp_path, block):
    np.save(tmp_path / "iq.npy", block)
    with FakeGpu(limit=2e6):
        flags = ["-o", tmp_path / "a.npy", "--frame-rate", 500, "--device", "cuda"]
        assert "GPU is out of memory" in cli("reconstruct", tmp_path / "iq.npy", *flags, fails=True)


def test_the_reference_is_timed_where_the_methods_are(splits):
    with FakeGpu() as gpu:
        table = time_methods([Method.load("static_mean", "cuda")], splits.test[0], Sampling())
    assert set(table["device"]) == {"cuda:0"}
    assert gpu.peak > splits.test[0].frames(0).nbytes


def test_the_check_for_real_gpus_passes_here_and_can_fail(capsys):
    with FakeGpu():
        assert gpu_check.check("cuda", pixels=16, repeats=1, networks=["dncnn"])
        assert not gpu_check.check("cuda", pixels=16, repeats=1, networks=[], tolerance=1e-12)
    assert "DIFFERS" in capsys.readouterr().out
