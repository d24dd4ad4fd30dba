"""Every key of every command acts, or is refused.

The keys come from the composed configs, so a new one is tested as soon as it exists. Each is changed in turn, on the
command line or in an overlay. Training and scoring are replaced by a record of what they are given.
"""

import pickle
import zlib
from dataclasses import fields, replace
from pathlib import Path

import pandas as pd
import pytest
import yaml
from helpers import write_recordings
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from varsfusi.data.contents import array_digest
from varsfusi.data.settings import Data, Sampling
from varsfusi.data.splits import load_splits
from varsfusi.errors import InputError
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import Scores, score
from varsfusi.evaluation.settings import Scoring
from varsfusi.experiments import launch, request, runs, training_runs
from varsfusi.experiments.benchmark import running
from varsfusi.experiments.configs import compose_config, leaves
from varsfusi.experiments.request import compose_request
from varsfusi.experiments.resolving import resolve
from varsfusi.flags import as_override
from varsfusi.models.weights import save_weights

TINY = ["scale=smoke", "cache_dir=cache"]
VALIDATING = ["data.split.val_blocks=3", "scale.val_images=2"]
FILES = ["data.root=mice", "data.axes=btzx", "data.frame_rate_hz=500"]
ONE_CASE = ["methods=[svd,varsfusi]", "~experiments.comparison.cases.multimice"]
TUNED = "+experiments.comparison.common={weights:tuned}"
SITUATIONS = {
    "train": ("train", [*TINY, "data=multimice", "scale.pixels=20", "scale.val_images=2"], ""),
    "train on files": ("train", [*TINY, *FILES, "scale.val_images=2"], "data."),
    "finetune": ("finetune", [*TINY, *FILES, "weights=vars", *VALIDATING], ""),
    "evaluate": ("evaluate", [*TINY, *FILES, "methods=[svd]"], ""),
    "benchmark": ("benchmark", [*TINY, "scale.pixels=20", *ONE_CASE, TUNED], ""),
}
"""The command, its words, and the keys that are changed."""

# For a key whose own value does not suggest another.
OTHER_VALUES = {
    "output_dir": "elsewhere",
    "cache_dir": "other cache",
    "weights_dir": "other weights",
    "architecture": "dncnn",
    "weights": "rt-1",
    "methods": ["oracle"],
    "extra_methods": ["oracle"],
    "motion_compensation": lambda command: command != "finetune",
    "first_layers_from": "vars",
    "freeze": ["head"],
    "parameter_groups": {"head": {"match": ["head"], "lr": 0.5}},
    "metrics": {"l1": {"_target_": "torch.nn.L1Loss"}},
    "scheduler": {"_target_": "torch.optim.lr_scheduler.StepLR", "step_size": 1},
    "callbacks": {"summary": {"_target_": "lightning.pytorch.callbacks.ModelSummary"}},
    "model._target_": "varsfusi.baselines.dncnn.DnCnn",
    "loss._target_": "torch.nn.L1Loss",
    "optimizer._target_": "torch.optim.AdamW",
    "logger.name": "tensorboard",
    "conditioning.name": "none",
    "scale.conditioning": "none",
    "scale.schedule": "constant",
    "scale.crop": 8,
    "scale.dropout": 0.5,
    "model.dropout": 0.5,
    "trainer.schedule": "constant",
    "trainer.accelerator": "gpu",
    "trainer.precision": "bf16-mixed",
    "trainer.val_images": 5,
    "scale.val_images": 5,
    "scoring.device": "cuda",
    "scoring.blocks": 1,
    "scoring.response_blocks": 6,
    "sampling.stride": 2,
    "data.root": "other mice",
    "data.target": "oracle",
    "data.doppler": "other mice",
    "data.variable": "missing",
    "data.axes": "btxz",
    "data.width": 6,
    "data.block_frames": 32,
    "data.frame_rate_hz": 800.0,
    "data.clutter_rank": 3,
    "data.motion_compensation": True,
    "data.filter": "effusive",
    "data.noise_rank": 2,
    "data.high_pass_hz": 20.0,
    "data.high_pass_order": 2,
    "data.filter_mask": "missing.npy",
    "data.filter_frames": 24,
    "data.integrated_frames": 24,
    "data.noise_floor": True,
    "data.repeats": {"0": 3},
    "data.preset.frame_rate_hz": 800.0,
    "data.preset.clutter_rank": 3,
    "data.preset.clutter_ranks": {"m0": 3},
    "data.preset.guidance_ranks": {"reduced_time": 9},
    "data.split.by": lambda command: "animal" if command == "finetune" else "time",
    "data.split.recordings": 2,
    "data.split.train_blocks": 1,
    "data.split.val_blocks": 2,
    "data.split.val_fraction": 0.8,
    "data.split.test_fraction": 0.5,
    "data.split.test_animals": ["m0"],
    "data.split.table": "table.csv",
    "data.finetune.blocks": 1,
    "data.augmentation.rotation_degrees": 60.0,
    "data.augmentation.crop": [8, 8],
    "data.standin.species": "monkey",
    "data.standin.movement": {"strength": 2.0},
    "data.standin.least_pixels": 100,
    **dict.fromkeys(
        [f"data.preset.clutter_ranks.{mouse}" for mouse in ("1AAN", "1ABN", "2AAR", "2ABR", "A", "B")], 7
    ),
    **dict.fromkeys([f"roots.{name}" for name in ("multimice", "mouse_x", "monkey", "human")], "other mice"),
    **dict.fromkeys(["events.monkey", "events.human"], "table.csv"),
    **dict.fromkeys(["block_periods_s.monkey", "block_periods_s.human"], 2.0),
}
OF_THE_RUNS = [
    "data.clutter_rank",
    "data.frame_rate_hz",
    "data.target",
    "data.axes",
    "sampling.stride",
    "model.dropout",
]
"""Keys that the benchmark's own config lacks, and that it passes on."""
TESTED_ELSEWHERE = ("overwrite", "report")  # below, and in test_benchmark.py


def other_value(command, key, value):
    if key in OTHER_VALUES:
        other = OTHER_VALUES[key]
        return other(command) if callable(other) else other
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value + 1
    if isinstance(value, float):
        return value / 2
    if isinstance(value, list) and value:
        return [item + 1 for item in value]
    assert key.endswith(".name"), f"Give {key} another value in OTHER_VALUES."
    return "renamed"


def batch_digest(batch):
    return [array_digest(part.numpy()) for part in batch[:5]]


class Recorder:
    """Stands in for training and scoring."""

    def __init__(self):
        self.given = []

    def fit(self, module, data, trainer, checkpoint):
        model, optimizers = module.model, module.configure_optimizers()
        (optimizer,), schedulers = optimizers if isinstance(optimizers, tuple) else ([optimizers], [])
        windows = data.training_windows(module.needs)
        self.given += [
            [array_digest(tensor.numpy()) for tensor in model.state_dict().values()],
            [(own.requires_grad, own.shape) for own in model.parameters()],
            [getattr(layer, "dropout", None) for layer in model.modules()],
            (
                repr(module.objective.loss),
                repr(optimizer),
                module.needs,
                module.compile_options,
                module.notes,
            ),
            [type(own["scheduler"]) for own in schedulers],
            [batch_digest(windows[step, 0]) for step in range(6)],
            (len(windows.pairs), data.provenance(), data.epochs, data.workers, data.batch_size),
            (
                trainer.max_steps,
                trainer.accumulate_grad_batches,
                trainer.gradient_clip_val,
                trainer.precision,
            ),
            (trainer.num_devices, Path(trainer.default_root_dir).parts[0], data.splits.train[0].cache),
            [type(own) for own in (*trainer.callbacks, *trainer.loggers)],
        ]
        model.provenance["training"] = data.provenance() | module.notes | {"steps": 1}
        save_weights(model, Path(trainer.default_root_dir) / "weights.safetensors")

    def score(self, methods, sources, validation, sampling, scoring, metrics=None, seed=0, is_test=True):
        self.given += [
            [
                (method.label, method.model.motion_compensation, method.model.conditioning)
                for method in methods
            ],
            [method.identity() for method in methods if not method.is_users_own],
            [[source.identity(), source.cache] for source in (*sources, *validation)],
            (sampling, scoring, list(metrics or {}), seed),
        ]
        if len(methods) > 1 and methods[1].label == "varsfusi":  # the benchmark's report needs real scores
            raise Recorded
        return Scores(pd.DataFrame(), pd.DataFrame(), dict.fromkeys((method.label for method in methods), ""))

    def report(self, scores, job, folder, part):
        self.given += [job.run.data.name, folder.parts[0], job.splits.table().to_csv()]
        return scores


class Recorded(Exception):
    pass


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("keys")
    write_recordings(home / "mice", [f"m{number}/s" for number in range(4)])
    write_recordings(home / "other mice", [f"m{number}/s" for number in range(3)], blocks=5)
    (home / "table.csv").write_text("animal,split\nm3,train\nm0,val\nm1,test\n")
    (home / "conf/experiment").mkdir(parents=True)
    return home


@pytest.fixture
def quick_composing(monkeypatch):
    """Hydra reads every file again for each call. Here it does so once for each choice of files."""
    compose, known = request.compose, {}

    def composed(name, words, **options):
        values = [word for word in words if word.startswith("++")]
        if "experiment=mine" in words:
            return compose(name, words, **options)
        if (key := (name, *(word for word in words if word not in values))) not in known:
            known[key] = pickle.dumps(compose(name, list(key[1:]), **options))
        config = pickle.loads(known[key])
        ConfigLoaderImpl._apply_overrides_to_config(OverridesParser.create().parse_overrides(values), config)
        config.hydra.overrides.task = [*config.hydra.overrides.task, *values]
        return config

    monkeypatch.setattr(request, "compose", composed)


def outcome(command, words, monkeypatch):
    """What reaches training and scoring, or the refusal."""
    recorder = Recorder()
    monkeypatch.setattr(training_runs, "fit", recorder.fit)
    monkeypatch.setattr(runs, "_report", recorder.report)
    for module in (runs, running):
        monkeypatch.setattr(module, "score", recorder.score)
    try:
        launch._work(compose_request(command, ["output_dir=out", "overwrite=true", *words]))
    except InputError as error:
        return error
    except Recorded:
        pass
    return recorder.given


def changing(command, key, value, words):
    """The words with the key changed: for a quarter of the keys in an overlay, and else on the command line."""
    is_on_the_command_line = any(word.startswith(f"{key}=") for word in [*words, "output_dir="])
    is_in_overlay = zlib.crc32(key.encode()) % 4 == 0 or key == "data.root"
    if not is_in_overlay or is_on_the_command_line:
        return [*words, as_override(f"++{key}", value)]
    overlay = OmegaConf.create({"defaults": ["comparison", "_self_"]} if command == "benchmark" else {})
    OmegaConf.update(overlay, key, value)
    Path("conf/experiment/mine.yaml").write_text(f"# @package _global_\n{OmegaConf.to_yaml(overlay)}")
    return ["experiment=mine", *words]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("situation", SITUATIONS)
def test_every_key_acts_or_is_refused(situation, home, monkeypatch, quick_composing):
    monkeypatch.chdir(home)
    monkeypatch.setenv("VARSFUSI_CONFIG_DIR", str(home / "conf"))
    command, words, prefix = SITUATIONS[situation]
    keys = leaves(OmegaConf.to_container(compose_config(command, words)))
    if command == "benchmark":
        keys = {key: value for key, value in keys.items() if not key.startswith("experiments.")}
        keys |= dict.fromkeys(OF_THE_RUNS)
    usual = outcome(command, words, monkeypatch)
    assert isinstance(usual, list), usual
    assert outcome(command, words, monkeypatch) == usual
    silent, acting = [], 0
    for key, value in keys.items():
        if key.startswith(prefix) and key not in TESTED_ELSEWHERE:
            found = outcome(
                command, changing(command, key, other_value(command, key, value), words), monkeypatch
            )
            acting += isinstance(found, list)
            if found == usual:
                silent.append(key)
    assert silent == []
    assert acting >= 14  # so that refusing everything does not pass


def test_every_key_of_scoring_changes_the_scores(home):
    splits = load_splits(Data(root=str(home / "mice"), axes="btzx", frame_rate_hz=500), Sampling())
    others = {"blocks": 1, "tuning_blocks": 4, "calibration_blocks": 2, "response_blocks": 4}

    def summary(scoring, seed=0):
        methods = [Method.load(name, "cpu") for name in ("svd_tuned", "static_mean")]
        return score(methods, splits.test, splits.validation, Sampling(), scoring, seed=seed).summary()

    usual = Scoring(2, 1, 1, 0)
    for item in fields(Scoring):
        if item.name != "device":
            assert not summary(replace(usual, **{item.name: others[item.name]})).equals(summary(usual)), (
                item.name
            )
    responding = replace(usual, response_blocks=4)
    assert not summary(responding, seed=1).equals(summary(responding))


def test_overwrite_acts_in_evaluate(cli, tmp_path):
    words = [
        "evaluate",
        "scale=smoke",
        "methods=[oracle]",
        "scoring.response_blocks=0",
        f"output_dir={tmp_path}",
    ]
    cli(*words)
    assert "holds scores" in cli(*words, "overwrite=false", fails=True)


@pytest.mark.parametrize(
    ("command", "words", "key", "expected"),
    [
        ("finetune", ["scale=smoke", "data.finetune.steps=6"], "trainer.max_steps", 6),
        ("finetune", ["scale=smoke", "data.finetune.blocks=9"], "data.split.train_blocks", 9),
        ("finetune", ["scale.finetune_steps=5000"], "trainer.max_steps", 5000),
        ("finetune", ["scale=smoke", "scale.val_every=400"], "trainer.val_every", 400),
        ("finetune", ["trainer.epochs=3"], "trainer.max_steps", None),
        ("train", ["model=varsfusi_rt", "scale.lr=0.1"], "optimizer.lr", 0.1),
        ("train", ["scale.pixels=200"], "data.standin.scene.shape", [200, 200]),
        ("train", ["scale.dropout=0.4", "data.root=somewhere"], "model.dropout", 0.4),
    ],
)
@pytest.mark.quick("experiments")
def test_what_was_typed_wins_over_a_cap(command, words, key, expected):
    config = resolve(compose_request(command, words)).request.config
    assert OmegaConf.select(config, key) == expected


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["train", "trainer.epochs=3", "trainer.max_steps=2"], "trainer.max_steps is set too"),
        (["train", "scheduler=step", "trainer.schedule=constant"], "a scheduler replaces it"),
        (["train", "model=varsfusi_rt", "conditioning=whitened"], "of its own"),
        (["train", "model=deep_fus", "scale.widths=[2,2]"], "scale.widths has no effect"),
        (["train", "+weights=vars", "model=deep_fus"], "the weights decide the network"),
        (["train", "model._target_=torch.nn.Linear"], "no model config offers"),
        (["train", "+trainer.max_epochs=50"], "trainer.epochs"),
        (["train", "freeze=[encoder]"], "no parameter's name matches"),
        (["finetune", "+model.dropout=0.3"], "the weights decide the network"),
        (["benchmark", "methods=[svd]", "optimizer.lr=1"], "nothing is trained"),
        (["benchmark", "+sampling=reduced_sampling"], "chooses its own sampling"),
    ],
)
def test_a_refusal_says_why(cli, tmp_path, words, cause):
    assert cause in cli(*words, "scale=smoke", f"output_dir={tmp_path}", fails=True)
    assert not list(tmp_path.glob("*.safetensors"))


def test_the_papers_recipe_is_written_out_and_is_what_the_paper_scale_runs():
    text = (Path(__file__).parents[2] / "conf/recipe/paper.yaml").read_text()
    assert "${" not in text
    run = resolve(compose_request("train", ["recipe=paper", "data=multimice"])).run
    usual = resolve(compose_request("train", ["scale=paper", "data=multimice"])).run
    assert (run.data.split.by, run.data.split.test_fraction, run.data.split.test_animals) == (
        "time",
        0.1,
        ["2ABR"],
    )
    assert replace(run, data=replace(run.data, split=usual.data.split)) == usual
    for name, stated in yaml.safe_load(text)["for_data"].items():
        preset = leaves(
            OmegaConf.to_container(compose_config("finetune", [f"data={name}", "scale=paper"]).data)
        )
        assert leaves(stated).items() <= {key: preset[key] for key in leaves(stated)}.items()
    human = resolve(compose_request("finetune", ["recipe=paper", "data=human"])).run
    assert (human.data.augmentation.crop, human.trainer.max_steps, human.data.split.train_blocks) == (
        [208, 128],
        5120,
        32,
    )


def test_scores_that_are_asked_for_no_report_draw_none(cli, tmp_path):
    cli("evaluate", "scale=smoke", "methods=[oracle]", "report=false", f"output_dir={tmp_path}")
    assert "oracle" in (tmp_path / "summary.csv").read_text()
    assert list(tmp_path.glob("*.png")) == []
