"""A Lightning checkpoint as weights, and finding a class's model config."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

from varsfusi import InputError, load_reconstructor
from varsfusi.models.weights import architecture_of, build, model_class, weights_header

RUN = Path(__file__).parents[1] / "stored/v1_run"
VARS = "varsfusi.models.varsfusi.VarsFusi"


class Module(lightning.LightningModule):
    def __init__(self, model):
        super().__init__()
        self.model, self.loss = model, torch.nn.Linear(1, 1)

    def training_step(self, *_):
        return sum(parameter.square().sum() for parameter in self.parameters())

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.05)

    def on_save_checkpoint(self, checkpoint):
        checkpoint["varsfusi"] = json.dumps(weights_header(self.model))


@pytest.mark.parametrize(
    ("name", "conditioning"), [("varsfusi", "none"), ("varsfusi", "whitened"), ("varsfusi_rt", "none")]
)
def test_lightnings_own_checkpoint_gives_the_trained_images(tmp_path, blocks, name, conditioning):
    torch.manual_seed(0)
    model = build(name, {"widths": [4, 8]}, conditioning)
    model.motion_compensation = conditioning == "whitened"
    model.provenance["training"] = {"steps": 1, "validation_psnr": 30.0, "seed": 4}
    saver = ModelCheckpoint(tmp_path)
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    lightning.Trainer(max_steps=3, accelerator="cpu", callbacks=[saver], **quiet).fit(Module(model), range(3))
    loaded = load_reconstructor(saver.best_model_path)
    np.testing.assert_array_equal(loaded(blocks[0], 500), model.eval()(blocks[0], 500))
    assert loaded.provenance["training"] == {"steps": 3, "seed": 4}


def test_a_released_checkpoint_takes_its_header_from_the_weights_beside_it(tmp_path, cli):
    content = torch.load(RUN / "last.ckpt", weights_only=True)
    content["global_step"], content["state_dict"]["model.mix.bias"] = 7, torch.tensor([5.0])
    torch.save(content, tmp_path / "last.ckpt")
    with pytest.raises(InputError, match="which network"):
        load_reconstructor(tmp_path / "last.ckpt")
    shutil.copy(RUN / "weights.safetensors", tmp_path)
    model = load_reconstructor(tmp_path / "last.ckpt")
    assert model.mix.bias.item() == 5 and model.provenance["training"]["steps"] == 7
    assert "validation_loss" not in model.provenance["training"]
    assert "varsfusi" in cli("info", tmp_path / "last.ckpt")


def test_a_checkpoint_with_objects_or_without_its_end_is_refused(tmp_path):
    content = torch.load(RUN / "last.ckpt", weights_only=True)
    torch.save(content | {"extra": Path("a")}, tmp_path / "objects.ckpt")
    (tmp_path / "cut.ckpt").write_bytes((RUN / "last.ckpt").read_bytes()[:5000])
    for name in ("objects.ckpt", "cut.ckpt"):
        with pytest.raises(InputError, match="not a whole Lightning checkpoint"):
            load_reconstructor(tmp_path / name)


def test_reading_a_checkpoint_imports_neither_lightning_nor_hydra():
    code = f"import sys, varsfusi; varsfusi.load_reconstructor({str(RUN / 'last.ckpt')!r}); "
    code += "print({'lightning', 'hydra', 'omegaconf'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_class_is_found_by_its_config(tmp_path, monkeypatch):
    configs = {
        "broken": "a: [",
        "circle": "defaults: [circle]",
        "mine": "_target_: lab.Net",
        "narrow": "defaults: [varsfusi, _self_]\nwidths: [2, 4]",
        "narrower": "# @package _global_\ndefaults:\n  - narrow\n  - override /loss: log\nmodel: {modes: 3}",
        "other": "defaults: [varsfusi]\n_target_: lab.Other",
        "sharp": "defaults: [svd]\nclutter_rank: 2",
    }
    (tmp_path / "model").mkdir()
    for name, text in configs.items():
        (tmp_path / f"model/{name}.yaml").write_text(text)
    monkeypatch.setenv("VARSFUSI_CONFIG_DIR", str(tmp_path))
    for name in ("varsfusi_real", "narrow", "narrower"):
        assert architecture_of(VARS, name) == name and model_class(name).__name__ == "VarsFusi"
    assert architecture_of(VARS, "other") == "varsfusi"
    assert architecture_of("lab.Net", "varsfusi") == "mine"
    assert architecture_of("no.such.Net", "circle") is None
    assert load_reconstructor("sharp").clutter_rank == 2
