import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from varsfusi.evaluation.scoring import Scores
from varsfusi.experiments.benchmark import report
from varsfusi.experiments.benchmark.cases import Benchmark
from varsfusi.experiments.benchmark.figures.paper import FIGURES
from varsfusi.experiments.configs import compose_config
from varsfusi.schema import checked

PSNRS = {"svd_tuned": 20.0, "varsfusi": 30.0, "my_net": 25.0}


def scores(**columns):
    """One recording of two blocks. psnr_paper is 3 dB below psnr."""
    rows = [
        {"method": method, "psnr": psnr + change, "psnr_paper": psnr + change - 3}
        | {"conditioning": "whitened" if method == "varsfusi" else None}
        for method, psnr in PSNRS.items()
        for change in (-1, 1)
    ]
    images = pd.DataFrame(rows).assign(animal="a", recording="r", ssim=0.9, nmse=0.1, seed=0, **columns)
    example = {name: 1 + np.eye(4) for name in ("reference", *PSNRS)}
    return Scores(images, pd.DataFrame(), dict.fromkeys(PSNRS, ""), example)


@pytest.fixture
def written(monkeypatch, tmp_path):
    """Writes a report of one case, with nothing rendered. Returns its text and the figures that became PDFs."""

    def write(experiment, case, scored):
        figures = []

        def keep(figure, kind, _):
            figures.extend([figure] if kind == "pdf" else [])
            return b""

        monkeypatch.setattr("varsfusi.reporting.page.figure_bytes", keep)
        page = report.start("smoke", [], "varsfusi benchmark")
        report.add_case(page, experiment, case, None, {None: scored})
        report.add_paper_figures(page)
        page.write(tmp_path / "report.html")
        return html.unescape((tmp_path / "report.html").read_text()), figures

    return write


def test_every_panel_names_a_case_that_its_experiment_has():
    config = compose_config("benchmark", ["experiment=[paper,decoding]"])
    experiments = checked(Benchmark, config, ["experiments"]).experiments
    cases = {name: experiment.checked_cases(None, []) for name, experiment in experiments.items()}
    for key in (key for figure in FIGURES for panel in figure.panels for key in panel.keys):
        assert next(iter(cases[key.experiment][key.case].vary), None) == key.varied
    letters = {own.number: "".join(dict.fromkeys(panel.letter for panel in own.panels)) for own in FIGURES}
    assert [letters[number] for number in "12345"] == ["bcd", "abcd", "abcd", "bcdefghi", "bcdefghi"]


@pytest.mark.parametrize(
    ("columns", "label"),
    [
        ({"simulated": True}, " (simulated)"),
        ({"simulated": False, "weights_simulated": True}, " (weights trained on simulated data)"),
        ({"simulated": False}, ""),
    ],
)
@pytest.mark.quick("experiments.benchmark.figures")
def test_a_figure_draws_what_ran_and_names_what_did_not(written, tmp_path, columns, label):
    page, (figure, _) = written("comparison", "new mouse", scores(**columns))
    texts = {text.get_text() for text in figure.findobj(Text)}
    assert texts & set("abcd") == {"c", "d"}
    assert {f"New mouse{label}", "Ground truth", "Tuned SVD-fUSI", "VARS-fUSI (whitened)", "my_net"} <= texts
    by_label = {axes.get_ylabel(): axes for axes in figure.axes}
    for name, offset in (("PSNR, dB", 0), ("Paper's PSNR, dB", -3)):
        medians = [line.get_ydata()[0] for line in by_label[name].lines if line.get_color() == "k"]
        assert medians == [psnr + offset for psnr in PSNRS.values()]
    assert "Not drawn: a and b (no result of experiment=comparison, case 'multimice')" in page
    assert "Not drawn: c (only one recording was scored)" in page
    table = (tmp_path / "tables/comparison-new-mouse.md").read_text()
    assert f"new mouse{label}." in table
    assert "| VARS-fUSI | whitened | 30.00 | 27.00 |" in table


def test_a_users_experiment_gets_pictures_and_only_our_stale_files_go(written, tmp_path):
    written("comparison", "multimice", scores(simulated=True))
    assert (tmp_path / "figures/fig2.pdf").exists()
    for own in ("tables/notes.md", "figures/fig2_edited.png"):
        (tmp_path / own).write_text("mine")
    page, _ = written("mine", "rats", scores(simulated=False))
    assert re.findall(r'href="figures/(.*?)\.png', page) == ["01-main-result", "02-mine-rats"]
    assert [path.name for path in tmp_path.glob("figures/fig*")] == ["fig2_edited.png"]
    assert {path.name for path in tmp_path.glob("tables/*")} == {"mine-rats.md", "mine-rats.tex", "notes.md"}
