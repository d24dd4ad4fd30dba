import re
from pathlib import Path

import pandas as pd
import pytest

from varsfusi.evaluation.configs import compose_config
from varsfusi.evaluation.experiments import Benchmark
from varsfusi.schema import checked

ROOT = Path(__file__).parents[1]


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
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "Training" not in cli(*arguments)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "metrics.csv"), first)
    assert "Training" in cli(*arguments, "methods=[dncnn]", "trainer.max_steps=3")


def test_the_papers_experiments_run(cli, tmp_path):
    cli(
        "benchmark",
        "experiment=paper",
        "scale=smoke",
        "methods=[deep_fus]",
        "scoring.response_blocks=0",
        f"output_dir={tmp_path}",
    )
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary["experiment"].nunique() == 9
    assert summary.loc[summary["case"] == "half rate", "note"].item() == "interpolated"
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
        f"output_dir={tmp_path / 'out'}",
    )
    assert pd.read_csv(tmp_path / "out/metrics.csv").groupby("method")["psnr"].mean()["lag_net"] > 0


def test_decoding_scores_both_tasks_and_modes_and_resumes(cli, tmp_path):
    changes = ["scale.decoding.trials=16", "scale.decoding.animals=1", "scale.decoding.pixels=24"]
    arguments = [
        "benchmark",
        "experiment=decoding",
        "scale=smoke",
        "methods=[svd]",
        *changes,
        f"output_dir={tmp_path}",
    ]
    cli(*arguments)
    table = pd.read_csv(tmp_path / "metrics.csv")
    assert table.groupby("case")["method"].agg(tuple).tolist() == [("reference", "svd")] * 4
    assert table["accuracy"].between(0, 1).all()
    assert (table.loc[table["method"] == "reference", "difference"] == 0).all()
    cli(*arguments)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "metrics.csv"), table)
