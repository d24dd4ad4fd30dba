"""docs/vars_fusi.md leads from every part of the paper to code that exists."""

import ast
import re
import shlex
from pathlib import Path

import pytest
import yaml

from varsfusi.experiments.benchmark.figures.paper import FIGURES
from varsfusi.experiments.configs import compose_config
from varsfusi.reporting.citations import PAPERS

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/vars_fusi.md").read_text(encoding="utf-8")


def rows_under(header):
    """The cells of the table whose first column has this header."""
    table = PAGE[PAGE.index(f"| {header} |") :].partition("\n\n")[0]
    return [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]


def defined_in(path):
    """A file's functions and classes, and its methods as `Class.method`."""
    names = set()
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
            names |= {f"{node.name}.{own.name}" for own in node.body if isinstance(own, ast.FunctionDef)}
    return names


def test_each_name_is_defined_in_the_file_that_it_links():
    links = re.findall(r"\[`([\w.]+)`\]\(\.\./([^)]+\.py)\)", PAGE)
    assert len(links) == PAGE.count(".py)") > 20
    assert [(name, file) for name, file in links if name not in defined_in(ROOT / file)] == []


def test_every_equation_has_one_row():
    numbers = []
    for cell, *_ in rows_under("Eq."):
        for first, last in re.findall(r"(\d+)(?: to (\d+))?", cell):
            numbers += range(int(first), int(last or first) + 1)
    assert sorted(numbers) == list(range(1, 22))


def test_each_figures_command_runs_the_experiments_that_it_shows():
    needed = {
        figure.number: {key.experiment for panel in figure.panels for key in panel.keys} for figure in FIGURES
    }
    for numbers, _, override in rows_under("Fig."):
        config = compose_config("benchmark", shlex.split(override.strip("`")))
        shown = [needed.pop(number) for number in numbers.split(", ")]
        assert set(config.experiments) == set().union(*shown)
    assert needed == {}


@pytest.mark.parametrize("command", ["train", "finetune", "benchmark"])
def test_each_command_composes(command):
    (typed,) = re.findall(rf"varsfusi {command} ([^`\n]+)", PAGE)
    config = compose_config(command, shlex.split(typed))
    if command == "benchmark":
        needed = {key.experiment for figure in FIGURES for panel in figure.panels for key in panel.keys}
        assert needed <= set(config.experiments)
    else:
        assert (config.scale.name, config.conditioning.name) == ("paper", "none")


def test_the_page_the_citation_file_and_the_reports_cite_one_paper():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["references"][0]
    for key in ("title", "journal", "year", "doi"):
        assert str(cited[key]) in PAGE
        assert str(cited[key]) in PAPERS["vars"]
