import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import varsfusi
from scripts import reference_pages
from scripts.released_surface import facts
from varsfusi.analysis.pipeline import read_pipeline
from varsfusi.bmi.decoder import OnlineDecoder
from varsfusi.signals.transform import read_transform

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("data_cards/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_tutorial_runs_as_typed(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        said = cli(*shlex.split(line)[1:])
        assert "Warning" not in said or not line.startswith("varsfusi reconstruct")
    exec(*blocks("docs/tutorial.md", "python"))
    named = re.findall(r"`([\w/]+\.(?:png|html|json))`", (ROOT / "docs/tutorial.md").read_text())
    assert len(named) > 3
    assert all(Path(name).exists() for name in named)


def test_the_notebook_runs_and_finds_what_was_planted(tmp_path):
    notebook = nbformat.read(ROOT / "examples/from_iq_to_maps.ipynb", 4)
    checks = """
planted = recording.task.maps[0] > 0.5 * recording.task.maps[0].max()
assert abs(difference.t[planted].mean()) > 3.1
assert decoding.accuracy > decoding.chance[1]
"""
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert (tmp_path / "results/images_events.tsv").exists()


@pytest.mark.lowest
def test_the_readmes_commands_run(cli, tmp_path, monkeypatch):
    """The demo's lines are taken from the Makefile, at the smallest scale."""
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"\$\(BIN\)/varsfusi (.*) \$\(DEMO_ARGS\)", (ROOT / "Makefile").read_text()):
        cli(*line.split(), "scale=smoke")
    assert all(Path("outputs/demo", name).exists() for name in ("comparison.png", "summary.csv"))
    cli("simulate", "-o", "my_iq.mat", "--shape", 16, "--blocks", 1)
    (line,) = re.findall(r"varsfusi (reconstruct .*)", "".join(blocks("README.md", "sh")))
    cli(*shlex.split(line, comments=True))
    assert len(varsfusi.open_series("images.nii.gz")) == 9


def test_train_py_runs_in_a_clone_that_is_not_the_installed_copy(tmp_path):
    """Without `site`, Python sees the dependencies but not the editable install."""
    arguments = ["model=dncnn", "data=multimice", "scale=smoke", f"output_dir={tmp_path / 'run'}"]
    done = subprocess.run(
        [sys.executable, "-S", ROOT / "train.py", *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert varsfusi.load_reconstructor(tmp_path / "run")(np.ones((32, 16, 16), "c8"), 500).shape == (16, 16)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        assert (path := page.parent / target if target else page).exists()  # noqa: RUF018
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_generated_reference_has_every_flag_and_name():
    text = reference_pages.commands()
    flags = {re.match(r"command varsfusi (.+): (-\S+)", fact) for fact in facts()} - {None}
    sections = {section.partition("\n")[0]: section for section in text.split("## ")}
    assert len(flags) > 200
    assert [found[0] for found in flags if found[2] not in sections[found[1]]] == []
    names = reference_pages.python_names()
    assert [name for name in varsfusi.__all__[1:] if f":: varsfusi.{name}" not in names] == []


def test_the_example_pipeline_loads(tmp_path):
    (tmp_path / "p.yaml").write_text(blocks("docs/analysis.md", "yaml")[0])
    pipeline = read_pipeline(tmp_path / "p.yaml")
    assert pipeline.motion.correction == "rigid"
    assert pipeline.group.by == "genotype"


@pytest.mark.lowest
def test_what_the_first_release_stored_still_opens(tmp_path):
    """These files are never made again. A new format version adds its own."""

    stored = shutil.copytree(ROOT / "tests/stored/v1", tmp_path / "v1")
    recording, series = (
        varsfusi.open_recording(stored / "store.h5"),
        varsfusi.open_series(stored / "series.h5"),
    )
    image = varsfusi.load_reconstructor(stored / "weights.safetensors")(recording[0], 500)
    np.testing.assert_allclose(image, series[0], rtol=1e-3, atol=1e-4 * image.max())
    np.testing.assert_allclose(recording.reference(0), varsfusi.power_doppler(recording[0], 3), rtol=1e-4)
    assert read_pipeline(stored / "pipeline.yaml").glm.response == "boxcar"
    assert read_transform(stored / "transform.json").shift_mm == (0.1, 0, -0.2)
    decoder = OnlineDecoder(stored / "session")
    assert decoder.status()["trained_on"] == 4
    decoder.close()
