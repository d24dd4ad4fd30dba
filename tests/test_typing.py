"""Editors and type checkers see the public names."""

import inspect
import subprocess
import sys
from pathlib import Path

import varsfusi

PROGRAM = """
import varsfusi
reveal_type(varsfusi.decode(varsfusi.reconstruct("iq.mat")).accuracy)
varsfusi.reconstrct("iq.mat")
varsfusi.fit_glm("a.nii", smoothing="wide")
"""


def test_mypy_sees_signatures_and_misspellings():
    checked = subprocess.run(
        [
            sys.executable,
            "-m",
            "mypy",
            "-c",
            PROGRAM,
            "--config-file=",
            "--follow-imports=silent",
            "--no-site-packages",
        ],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    lines = checked.stdout.splitlines()
    assert 'float"' in lines[0]
    assert "reconstrct" in lines[1]
    assert '"smoothing"' in lines[2]


def test_every_public_name_has_a_docstring():
    names = [name for name in varsfusi.__all__ if name != "__version__"]
    assert [name for name in names if not inspect.getdoc(getattr(varsfusi, name))] == []
