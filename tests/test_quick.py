"""`make test-quick` leaves no package out."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.quick
def test_every_package_is_named_by_a_quick_test():
    folders = [path.parent.relative_to(ROOT / "varsfusi") for path in ROOT.glob("varsfusi/*/**/__init__.py")]
    packages = {".".join(folder.parts) for folder in folders} | {"baselines"}
    sources = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    marks = re.findall(r"pytest\.mark\.quick\((.*?)\)", sources, re.DOTALL)
    named = set(re.findall(r'"([\w.]+)"', " ".join(marks)))
    assert named == packages, (
        "Mark a short test of each package with pytest.mark.quick and the package's name."
    )
