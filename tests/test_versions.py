"""Every output names the version that wrote it, and the version follows the stored formats."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from PIL import Image
from scipy.io import loadmat

import varsfusi
from varsfusi import InputError, open_series
from varsfusi.analysis.pipeline import Pipeline, write_pipeline
from varsfusi.bmi import store
from varsfusi.reporting.figures import panels, save_figure
from varsfusi.reporting.films import save_film
from varsfusi.reporting.page import Page
from varsfusi.signals.transform import Transform, read_transform, write_transform

STORED = Path(__file__).parent / "stored"
VERSION = varsfusi.__version__

# A line for each release in which a format changed. Add lines, and never edit one.
FORMATS_SINCE = {
    (1, 0): {
        "analysis/pipeline.py": 1,
        "analysis/study/group_files.py": 1,
        "bmi/protocol.py": 1,
        "bmi/store.py": 1,
        "experiments/jobs.py": 2,
        "io/formats/matlab_series.py": 1,
        "io/formats/series_files.py": 1,
        "io/formats/store.py": 3,
        "models/weights.py": 4,
        "reconstruction/sessions/records.py": 1,
        "signals/transform.py": 2,
    },
}


def test_a_new_format_version_needs_a_new_release():
    package = Path(varsfusi.__file__).parent
    found = {}
    for path in package.rglob("*.py"):
        if match := re.search(r"^(?:FORMAT_|IDENTITY_)?VERSION = (\d+)$", path.read_text("utf-8"), re.M):
            found[path.relative_to(package).as_posix()] = int(match[1])
    release = tuple(map(int, VERSION.split(".")[:2]))
    latest = max(since for since in FORMATS_SINCE if since <= release)
    assert found == FORMATS_SINCE[latest], "Raise the second number of __version__, and add to FORMATS_SINCE."


def mark_of(path):
    """What the format's own library finds in the place for a file's maker."""
    if ".nii" in path.suffixes:
        return nibabel.load(path).header["descrip"].item().decode()
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file.attrs["varsfusi_version"]
    if path.suffix == ".mat":
        return loadmat(path)["varsfusi_version"].item()
    if path.suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            return archive.comment.decode()
    if path.suffix in (".png", ".gif"):
        with Image.open(path) as picture:
            return picture.info.get("Software") or picture.info["comment"].decode()
    if path.suffix == ".npy":
        return json.loads(Path(f"{path}.json").read_text())["SoftwareVersions"]
    if path.suffix in (".csv", ".tsv"):
        return json.loads(path.with_name("varsfusi_version.json").read_text())["varsfusi_version"]
    return path.read_text("latin-1")


@pytest.mark.filterwarnings("ignore")
def test_every_output_names_the_version(cli, tmp_path):
    out = tmp_path / "out"
    cli("simulate", "-o", tmp_path / "run.nii.gz", "--shape", "16,16", "--trials", "10", "--task", "saccade")
    run = open_series(tmp_path / "run.nii.gz")
    varsfusi.fit_glm(run).save(out / "glm")
    varsfusi.decode(run, permutations=0).save(out / "decode", report=False)
    short = varsfusi.DopplerSeries.from_array(run[:3], np.arange(3.0), affine=run.affine)
    for ending in ("nii.gz", "h5", "mat", "npy", "png"):
        short.save(out / f"series_{ending[:3]}.{ending}")
    save_film(short, out / "film.gif", 20)
    for ending in ("h5", "mat", "npz"):
        iq = out / f"iq_{ending}.{ending}"
        cli("simulate", "-o", iq, "--shape", "16,16", "--blocks", "1", "--block-frames", "40")
        assert varsfusi.open_recording(iq).block_shape == (40, 16, 16)
    for ending in ("svg", "pdf"):
        save_figure(panels(1, 1)[0], out / f"figure.{ending}")
    Page("A page").write(out / "page/report.html")
    write_pipeline(out / "pipeline.yaml", Pipeline())
    write_transform(out / "transform.json", Transform())
    assert read_transform(out / "transform.json") == Transform()
    store.write_settings(out / "session", {"directions": 2})
    assert store.read_settings(out / "session") == {"directions": 2}

    files = [*out.rglob("*.*"), tmp_path / "run.nii.gz", tmp_path / "run.json"]
    # The images that these belong to have it.
    companions = {*out.glob("glm/*.json"), *out.glob("decode/*.json"), *out.glob("*_events.tsv")}
    assert {".csv", ".tsv", ".gz", ".html"} <= {path.suffix for path in files}
    assert [path for path in files if path not in companions and VERSION not in mark_of(path)] == []


def test_a_study_that_we_wrote_is_not_taken_for_our_results(cli, tmp_path):
    cli("simulate", "-o", tmp_path / "a", "--shape", "16,16", "--trials", "2", "--subjects", "1")
    description = json.loads((tmp_path / "a/dataset_description.json").read_text())
    assert description["GeneratedBy"] == [{"Name": "varsfusi", "Version": VERSION}]
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    with pytest.raises(InputError, match="from elsewhere"):
        varsfusi.analyze(tmp_path / "a", output=tmp_path / "b")


def test_the_stored_matlab_series_opens():
    series = open_series(STORED / "v1_mat/series.mat")
    np.testing.assert_array_equal(series.read(), np.arange(1, 25).reshape(4, 2, 3))
    np.testing.assert_array_equal(series.onsets_s, [0, 1, 2, 3.5])
    np.testing.assert_array_equal(series.affine, np.diag([0.1, 0.2, 0.4, 1]))
    assert series.image_duration_s == 0.5
    assert series.events[["onset", "duration", "trial_type"]].to_numpy().tolist() == [[1, 2, "a"]]
