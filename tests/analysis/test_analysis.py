import json
import re
import shutil
import sys
from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pytest
import zarr

from scripts.planted_truth import recovery
from varsfusi.analysis.pipeline import Atlas, Pipeline, read_pipeline, write_pipeline
from varsfusi.analysis.study.analysing import Study
from varsfusi.analysis.study.atlas import load_regions
from varsfusi.analysis.study.comparisons import read_participants
from varsfusi.analysis.study.runs import Run, analyse_run
from varsfusi.analysis.study.template import displacement_voxels
from varsfusi.errors import InputError
from varsfusi.signals.statistics import dice
from varsfusi.signals.transform import Transform, read_image, read_transform
from varsfusi.simulation.series import Brain, SimulatedRun
from varsfusi.simulation.studies import write_slices, write_study

FIRST = "sub-01/fusi/sub-01_task-blocks_run-1"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_study(folder, Brain.draw((40, 48), "blocks", 0.1), "blocks", subjects=4, runs=1, trials=8)
    return folder


@pytest.fixture
def study(original, tmp_path):
    return shutil.copytree(original, tmp_path / "my study [é]")


def truth(study, subject):
    return np.load(study / f"derivatives/truth/sub-{subject}_task-blocks_run-1_truth.npz")


@pytest.mark.lowest
def test_a_study_gives_the_planted_truth_and_is_not_redone(cli, study, tmp_path):
    out = tmp_path / "out"
    cli("analyze", study, "-o", out)
    quality, template = pd.read_csv(out / "quality.csv"), read_image(out / "template/template_pwd.nii.gz")
    to_atlas = read_transform(out / "template/template_to-atlas_xfm.json")
    for subject in ("01", "02", "03", "04"):
        base, planted = f"sub-{subject}/fusi/sub-{subject}_task-blocks_run-1", truth(study, subject)
        own = quality[quality["run"].str.startswith(f"sub-{subject}")].reset_index()
        assert own.index[~own["accepted"]].tolist() == planted["burst_trials"].tolist()
        t = read_image(out / f"{base}_contrast-a_stat-t_statmap.nii.gz").values
        assert dice(t > 4, planted["maps"][0] > 0.03) > 0.8
        fitted = read_transform(out / f"{base}_to-template_xfm.json").then(to_atlas)
        assert displacement_voxels(fitted, Transform.from_matrix(planted["to_atlas"]), template) < 0.5
    written, given = (
        nibabel.load(name)
        for name in (out / f"{FIRST}_contrast-a_stat-t_statmap.nii.gz", study / f"{FIRST}_pwd.nii.gz")
    )
    assert written.shape == given.shape[:3]
    np.testing.assert_allclose(written.affine, given.affine)
    effect = read_image(out / "group/contrast-b_desc-fixed_stat-effect_statmap.nii.gz").values
    assert np.median(effect[truth(study, "01")["maps"][1] > 0.08]) == pytest.approx(10, abs=2)
    regions = pd.read_csv(out / "group/regions.csv").query("test == 'fixed' and contrast == 'a'").iloc[0]
    assert regions["region"] == "area a"
    assert regions["portion_percent"] > 90
    courses = pd.read_csv(out / "group/region_courses.csv").query("test == 'fixed' and contrast == 'a'")
    peaks = courses.groupby("region")["mean"].max()
    assert peaks["area a"] > 6 > 2 > peaks["area b"]
    page = (out / "report.html").read_text()
    assert "Plotly.newPlot" in page
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=\"http", page)

    stamps = {path: path.stat().st_mtime_ns for path in out.glob("sub-*/fusi/*")}
    assert cli("analyze", study, "-o", out, "--no-report").count("unchanged") == 4
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    group_map = out / "group/contrast-a_desc-fixed_stat-t_statmap.nii.gz"
    for name, flags, label in [
        ("map.svg", [], "Shown: "),
        ("barcode.svg", ["--barcode"], ">area b<"),
        ("voxel.svg", ["--voxel", "20,20"], ">Voxel (20, 20) in sub-01"),
    ]:
        cli("plot", group_map, "-o", tmp_path / name, *flags)
        assert label in (tmp_path / name).read_text()
    assert "area a" in cli("plot", group_map, "-o", tmp_path / "x.png", "--region", "nowhere", fails=True)


def test_a_bad_run_a_given_transform_and_a_comparison(cli, study, tmp_path):
    bad = study / "sub-04/fusi/sub-04_task-blocks_run-1_pwd.nii.gz"
    bad.write_bytes(bad.read_bytes()[:100_000])
    for path in study.glob("sub-*/fusi/*_events.tsv"):
        path.write_text(path.read_text().replace("\ta\n", "\t<b>=a\n").replace("\tb\n", "\t=b\n"))
    (tmp_path / "by hand.yaml").write_text("shift_mm: [0.1, 0.2]")
    (tmp_path / "p.yaml").write_text(
        "group: {test: paired, correction: none}\nregistration:\n  transforms: {sub-02: by hand.yaml}\n"
    )
    assert bad.name in cli(
        "analyze", study, "-o", tmp_path / "out", "--pipeline", tmp_path / "p.yaml", fails=True
    )
    assert read_transform(
        tmp_path / "out/sub-02/fusi/sub-02_task-blocks_run-1_to-template_xfm.json"
    ).shift_mm == (0.1, 0, 0.2)
    paired = pd.read_csv(tmp_path / "out/group/regions.csv").query(
        "test == 'paired' and portion_percent > 20"
    )
    assert np.sign(paired.set_index("region")["peak_t"])[["area a", "area b"]].tolist() == [1, -1]
    page = (tmp_path / "out/report.html").read_text()
    assert "<b>=a" not in page
    assert "sub-04_task-blocks_run-1 failed" in page
    assert "'=b" in set(pd.read_csv(tmp_path / "out/quality.csv")["trial_type"])


@pytest.mark.lowest
def test_volumes_and_two_groups(cli, tmp_path):
    cli(
        "simulate",
        "-o",
        tmp_path / "study",
        "--shape",
        "20,4,24",
        "--runs",
        1,
        "--trials",
        5,
        "--task",
        "visual",
    )
    shutil.rmtree(tmp_path / "study/atlas")
    (tmp_path / "p.yaml").write_text("group: {test: two_sample, by: group}")
    cli("analyze", tmp_path / "study", "-o", tmp_path / "out", "--pipeline", tmp_path / "p.yaml")
    results = json.loads((tmp_path / "out/group/results.json").read_text())["results"]
    assert [item["test"] for item in results] == ["fixed", "onesample", "twosample"]
    planted = np.load(next(tmp_path.glob("study/derivatives/truth/sub-01*")))["maps"][0]
    t = read_image(tmp_path / "out/group/contrast-stimulus_desc-fixed_stat-t_statmap.nii.gz").values
    assert dice(t > 4, planted > 0.03) > 0.7


@pytest.mark.parametrize(
    ("rows", "cause"), [("sub-01\ta\n01\tb", "both 'a' and 'b'"), ("sub-01\ta\nsub-02\tA", "letter case")]
)
def test_an_unclear_group_is_refused(tmp_path, rows, cause):
    (tmp_path / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}\n")
    with pytest.raises(InputError, match=cause):
        read_participants(tmp_path, "group")


def test_a_subject_without_a_group_is_named(tmp_path):
    write_study(tmp_path / "in", Brain.draw((16, 16), "visual", 0.1), "visual", subjects=2, runs=1, trials=3)
    (tmp_path / "in/participants.tsv").write_text("participant_id\tgroup\nsub-01\ta\nsub-02\tn/a\n")
    pipeline = Pipeline()
    pipeline.group.test, pipeline.group.by = "two_sample", "group"
    (analysis := Study(tmp_path / "in", tmp_path / "out", pipeline)).analyse(report=False)
    assert "sub-02 has no group in participants.tsv, and is not compared." in analysis.warnings


def single(tmp_path, run, pipeline):
    run.write(path := tmp_path / "sub-1/fusi/sub-1_task-a_pwd.nii")
    analyse_run(own := Run.at(path, tmp_path, tmp_path / "out"), pipeline)
    return own


def test_a_null_run_has_the_nominal_false_positives(tmp_path):
    silent = SimulatedRun.draw(Brain.draw((64, 64), "blocks", 0), "blocks", 12, 3)
    # Under shared noise the rate holds only over many runs.
    run = single(tmp_path, replace(silent, global_noise=0), Pipeline())
    assert np.mean(
        np.abs([run.image(f"contrast-{name}_stat-t_statmap").values for name in "ab"]) > 1.965
    ) == pytest.approx(0.05, abs=0.012)
    assert all(trial["accepted"] for trial in run.summary()["trials"])
    assert not run.summary()["warnings"]


def test_components_that_carry_the_task_are_named_and_confounds_are_used(tmp_path):
    made, pipeline = SimulatedRun.draw(Brain.draw((24, 24), "visual", 0.4), "visual", 10, 3), Pipeline()
    pipeline.denoise.components = 2
    run = single(tmp_path, made, pipeline)
    assert "It is kept" in " ".join(run.summary()["warnings"])
    strong = run.image("contrast-stimulus_stat-t_statmap").values.max()
    course = made.task.courses(made.onsets_s + 0.25)[0] + np.random.default_rng(0).normal(
        0, 0.01, len(made.onsets_s)
    )
    pd.DataFrame({"Speed": course}).to_csv(
        tmp_path / "sub-1/fusi/sub-1_task-a_desc-confounds_timeseries.tsv", index=False
    )
    pipeline.glm.confounds = ["speed"]
    assert analyse_run(run, pipeline)
    assert run.image("contrast-stimulus_stat-t_statmap").values.max() < strong / 3


def test_a_pipeline_survives_its_file(tmp_path):
    pipeline = read_pipeline("ofusa")
    pipeline.runs.select, pipeline.atlas.labels = (
        {"run": "01", "task": "no"},
        str(tmp_path / "${x}/atlas.nii"),
    )
    write_pipeline(tmp_path / "saved/p.yaml", pipeline)
    assert read_pipeline(tmp_path / "saved/p.yaml") == pipeline
    assert str(tmp_path) not in (tmp_path / "saved/p.yaml").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("glm: {nois: ols}", "noise"),
        ("glm: {noise: ar2}", "ar1"),
        ("quality: {burst_share: 50}", "fraction"),
        ("quality: {min_tsnr: high}", "min_tsnr"),
        ("glm: ols", "Indent"),
        ("glm: {}\nglm: {}", "twice"),
        ("format_version: 2", "Upgrade"),
        ("runs: {select: [a]}", "mapping"),
    ],
)
def test_a_mistake_in_a_pipeline_is_named(tmp_path, text, cause):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"p\.yaml.*{cause}"):
        read_pipeline(tmp_path / "p.yaml")


@pytest.mark.lowest
def test_a_local_brainglobe_atlas_comes_in_our_axes(tmp_path, monkeypatch):
    monkeypatch.setenv("BRAINGLOBE_CONFIG_DIR", str(tmp_path))
    from brainglobe_atlasapi import config

    monkeypatch.setattr(config, "read_config", lambda *_: {})
    root, labels = (
        tmp_path / "brainglobe-atlasapi",
        np.ones((4, 6, 8), np.uint32),
    )  # front-back, top-bottom, sides
    labels[:, :2] = 614454277
    for name, values in {
        "a/annotations_compressed": labels,
        "t/template": (labels % 7).astype(np.uint16),
    }.items():
        scale = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [0.3, 0.1, 0.2]}]}
        axes = [{"name": axis, "type": "space", "unit": "millimeter"} for axis in "zyx"]
        about = {
            "ome": {"version": "0.5", "multiscales": [{"name": name, "axes": axes, "datasets": [scale]}]}
        }
        zarr.open_group(root / f"{name}.ome.zarr", attributes=about).create_array(
            "0", data=values, dimension_names=list("zyx")
        )
    (root / "terminology.csv").write_text(
        "identifier,parent_identifier,name,abbreviation,color_hex_triplet,root_identifier_path\n"
        '1,,root,root,#FFFFFF,[1]\n614454277,1,Cortex,CTX,#00FF00,"[1, 614454277]"\n'
    )
    manifest = {"name": "tiny", "version": "1.0", "resolution": [300, 100, 200], "shape": labels.shape}
    manifest |= {
        "terminology": {"location": "/"},
        "annotation_set": {"location": "/a", "template": {"location": "/t"}},
    }
    (root / "atlases/tiny/1_0").mkdir(parents=True)
    (root / "atlases/tiny/1_0/manifest.json").write_text(json.dumps(manifest))
    regions = load_regions(Atlas(brainglobe="tiny", brainglobe_dir=str(tmp_path)), tmp_path)
    assert regions.names == ["root", "CTX"]
    assert regions.labels.values[:, 0, 0].tolist() == [2, 2, 1, 1, 1, 1]
    assert regions.labels.pixel_size_mm == pytest.approx((0.1, 0.3, 0.2))


@pytest.fixture(scope="module")
def slices(tmp_path_factory):
    write_slices(folder := tmp_path_factory.mktemp("slices"), (40, 48))
    return folder


def test_planted_networks_are_recovered_and_matched_across_six_slices(cli, slices, tmp_path):
    cli("networks", slices, "-o", tmp_path, "--components", 8, "--repeats", 4, "--no-report")
    for method in ("ica", "iva-g"):
        assert recovery(slices, tmp_path / f"{method}_maps.nii.gz").min() >= 0.9
        assert pd.read_csv(tmp_path / f"{method}_maps.csv")["stimulus_r"].max() > 0.7
    assert pd.read_csv(tmp_path / "correlation_maps.csv")["peak_r"].min() > 0.6


@pytest.mark.lowest
def test_resting_data_and_the_laplacian_prior(cli, slices, tmp_path):
    for path in slices.glob("slice-[12].*"):
        shutil.copy(path, tmp_path)
    cli(
        "networks",
        tmp_path,
        "-o",
        tmp_path / "out",
        "--components",
        5,
        "--repeats",
        1,
        "--method",
        "iva-l-sos",
    )
    assert recovery(slices, tmp_path / "out/iva-l-sos_maps.nii.gz").min() >= 0.85
    assert not (tmp_path / "out/correlation_maps.csv").exists()
    assert "two or more" in cli(
        "networks", tmp_path / "slice-1.nii.gz", "-o", tmp_path / "x", "--method", "iva-g", fails=True
    )


@pytest.mark.parametrize("command", ["analyze", "connectivity"])
def test_a_missing_extra_is_named_before_any_work(cli, original, tmp_path, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    assert ".[analysis]" in cli(command, original, "-o", tmp_path / "results", fails=True)
    assert not (tmp_path / "results").exists()
