import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import noise

import varsfusi
from varsfusi.experiments.benchmark.cases import Benchmark
from varsfusi.experiments.configs import compose_config
from varsfusi.schema import checked

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", [path.stem for path in sorted((ROOT / "conf/experiment").glob("*.yaml"))])
def test_every_experiment_composes(name):
    settings = checked(Benchmark, compose_config("benchmark", [f"experiment={name}"]), ["experiments"])
    assert all(
        case.methods
        for item in settings.experiments.values()
        for case in item.checked_cases(None, []).values()
    )
    assert name in settings.experiments or len(settings.experiments) == 10


def test_smoke_runs_every_method_and_reuses_only_matching_weights(cli, tmp_path):
    arguments = ["benchmark", "experiment=smoke", f"output_dir={tmp_path}"]
    cli(*arguments)
    first = pd.read_csv(tmp_path / "metrics.csv")
    assert set(first["method"]) == {"rt"} | {path.stem for path in (ROOT / "conf/model").glob("*.yaml")}
    assert first[(first["method"] == "deep_fus") & (first["value"] == 48)].empty
    page = (tmp_path / "report.html").read_text()
    assert "cannot run" in page
    drawn = "".join(path.read_text() for path in tmp_path.glob("figures/*.svg"))
    assert not re.findall(
        "svd_[a-z]+|deep_fus|static_mean|robust_pca|varsfusi_[a-z]+", re.sub(r'src=".*?"', "", page) + drawn
    )
    assert not re.search(r'(src|href)="(?!data:|#|figures/)', page)
    arguments.append("report=false")
    assert "Training" not in cli(*arguments)
    assert not [*tmp_path.glob("report.html"), *tmp_path.glob("figures/*")]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "metrics.csv"), first)
    assert "Training" in cli(*arguments, "methods=[dncnn]", "trainer.max_steps=3")


def test_the_papers_experiments_run(cli, tmp_path):
    cli(
        "benchmark",
        "experiment=paper",
        "scale=smoke",
        "methods=[deep_fus]",
        "report=false",
        "scoring.response_blocks=0",
        f"output_dir={tmp_path}",
    )
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary["experiment"].nunique() == 9
    assert summary.loc[summary["case"] == "half rate", "note"].item() == "interpolated"
    ablations = pd.read_csv(tmp_path / "metrics.csv").query(
        "experiment == 'ablations' and case == 'multimice'"
    )
    assert ablations.groupby("seed")["psnr"].mean().nunique() == 2
    assert pd.read_csv(tmp_path / "timing.csv")["collection_ms"].tolist() == [600, 64, 600, 576]


def test_the_documented_method_joins_a_benchmark(cli, tmp_path, monkeypatch):
    page = (ROOT / "docs/benchmark.md").read_text()
    for name, content in re.findall(r"```(?:python|yaml)\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("VARSFUSI_CONFIG_DIR", str(tmp_path / "my_conf"))
    cli(
        "benchmark",
        "scale=smoke",
        "methods=[svd]",
        "extra_methods=[lag_net]",
        "report=false",
        f"output_dir={tmp_path / 'out'}",
    )
    trained = list(tmp_path.glob("out/weights/*/weights.safetensors"))
    assert {type(varsfusi.load_reconstructor(path).bare).__name__ for path in trained} == {"LagNet"}
    alone = varsfusi.evaluate(
        methods=trained[:1], scale="smoke", overrides=["data=multimice", "scoring.response_blocks=0"]
    )
    table = pd.read_csv(tmp_path / "out/metrics.csv").query("method == 'lag_net' and case == 'multimice'")
    assert pytest.approx(alone.images["psnr"].mean()) in table.groupby("seed")["psnr"].mean().tolist()


def test_decoding_scores_both_tasks_and_modes_and_resumes(cli, tmp_path):
    changes = ["scale.decoding.trials=12", "scale.decoding.animals=1", "report=false"]
    arguments = ["benchmark", "experiment=decoding", "scale=smoke", "methods=[svd]", *changes]
    cli(*arguments, f"output_dir={tmp_path}")
    table = pd.read_csv(tmp_path / "metrics.csv")
    assert table.groupby("case")["method"].agg(tuple).tolist() == [("reference", "svd")] * 5
    confusion = pd.read_csv(tmp_path / "decoding_confusion.csv")
    right = confusion.query("true == predicted").groupby(["case", "method"])["trials"].sum()
    shares = right / confusion.groupby(["case", "method"])["trials"].sum()
    np.testing.assert_allclose(table.groupby(["case", "method"])["accuracy"].mean(), shares)
    assert (table.loc[table["method"] == "reference", "difference"] == 0).all()
    cli(*arguments, f"output_dir={tmp_path}")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "metrics.csv"), table)


def write_session(folder):
    """A recording with no times in it, of a block every 2 s. From 1.5 s after a cue, that side's half brightens."""
    sides = ["left", "right"] * 7
    blocks = noise(6 * len(sides), 256, 20, 24) + 100 * noise(20, 24, seed=1)
    for trial, side in enumerate(sides):
        half = slice(0, 12) if side == "left" else slice(12, 24)
        blocks[6 * trial + 3 : 6 * trial + 5, ..., half] += noise(2, 256, 20, 12, seed=trial + 2)
    np.save(folder / "run.npy", blocks)
    events = pd.DataFrame({"onset": 12.0 * np.arange(len(sides)) + 4.5, "duration": 6.2, "trial_type": sides})
    events.to_csv(folder / "my trials.csv", index=False)


def test_decoding_takes_a_users_recordings_and_events(cli, tmp_path):
    write_session(tmp_path)
    arguments = [
        "benchmark",
        "experiment=decoding",
        "scale=smoke",
        "methods=[svd]",
        f"output_dir={tmp_path}/out",
    ]
    arguments += [f"roots.{name}={tmp_path / 'run.npy'}" for name in ("monkey", "human")]
    assert "block_periods_s.monkey" in cli(*arguments, fails=True)
    arguments += ["block_periods_s.monkey=2", "block_periods_s.human=2"]
    assert "events.monkey" in cli(*arguments, fails=True)
    cli(*arguments, *(f"events.{name}={tmp_path / 'my trials.csv'}" for name in ("monkey", "human")))

    table, curves, confusion = (
        pd.read_csv(tmp_path / f"out/decoding{name}.csv") for name in ("", "_over_time", "_confusion")
    )
    assert table[["accuracy", "simulated", "trials"]].drop_duplicates().to_numpy().tolist() == [
        [1, False, 12]
    ]
    latest_image = curves[curves["case"].str.startswith("effectors")].groupby("time_s")["accuracy"].mean()
    assert latest_image.index.tolist() == pytest.approx([-1.86, 0.14, 2.14, 4.14])
    assert (latest_image > 0.9).tolist() == [False, False, True, True]
    assert (confusion["trials"] == 6 * (confusion["true"] == confusion["predicted"])).all()
    assert "left (red) against right (blue)" in (tmp_path / "out/report.html").read_text()
    for path in (tmp_path / "out/cases").glob("*.npz"):
        (left_against_right,) = np.load(path)["contrasts"]
        assert np.nanmin(left_against_right[:, :8]) > 0 > np.nanmax(left_against_right[:, 16:])


def test_clutter_trains_both_recipes_at_each_level(cli, tmp_path):
    levels = "experiments.clutter.common.vary.tissue_db=[10,50]"
    methods = ["methods=[svd_tuned,dncnn]", "scoring.response_blocks=0"]
    cli("benchmark", "experiment=clutter", "scale=smoke", levels, *methods, f"output_dir={tmp_path}")
    table = pd.read_csv(tmp_path / "metrics.csv")
    networks = table[table["method"] == "dncnn"]
    assert networks.groupby("case")["conditioning"].agg(set).tolist() == [{"none"}, {"whitened"}]
    assert len(list((tmp_path / "weights").iterdir())) == 4
    weak, strong = table.groupby("value")["clutter_db"].mean()
    assert strong - weak == pytest.approx(40, abs=5)
    page = (tmp_path / "report.html").read_text()
    assert "DnCNN (literal)" in page
    assert re.findall("<h2.*?>(.*)</h2>", page)[-2:] == ["The paper&#39;s claims", "Methods"]
