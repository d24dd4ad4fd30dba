import gc
import os
from pathlib import Path

import hydra_memory
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from varsfusi import simulate_recording
from varsfusi.cli.main import main

os.environ["VARSFUSI_KERNELS"] = "compiled"  # so that no test changes paths halfway
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
FIRST = ("app", "experiments", "training", "test_docs.py", "analysis", "models")
"""These have the longest files. If one of those came last, the other worker would wait for it."""


def _rank(item):
    folder = item.path.relative_to(TESTS).parts[0] if item.path.is_relative_to(TESTS) else None
    return FIRST.index(folder) if folder in FIRST else len(FIRST)


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(items):
    """A file stays on one worker with its fixtures, and so do all that use the app."""
    items.sort(key=_rank)
    for item in items:
        group = "app" if item.path.parent == TESTS / "app" else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_configure():
    gc.set_threshold(20_000)


def pytest_collection_finish():
    """Otherwise the garbage collector walks all of torch and its kin again and again while figures are drawn."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def hydra_remembers():
    with pytest.MonkeyPatch.context() as patch:
        hydra_memory.remember(patch)
        yield


@pytest.fixture
def cli(capsys):
    """Runs a command in this process and returns what it printed. With `fails`, returns its error."""

    def run(*arguments, fails=False):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert bool(stopped.value.code) == fails, (stopped.value.code, printed)
        return str(stopped.value.code) if fails else printed.out + printed.err

    return run


@pytest.fixture(scope="session")
def outside():
    """The folder of measured and MATLAB-written files."""
    if not os.environ.get("VARSFUSI_TEST_DATA"):
        pytest.skip("VARSFUSI_TEST_DATA is not set")
    return Path(os.environ["VARSFUSI_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def block():
    """One simulated block, (300, 40, 48)."""
    return simulate_recording(shape=(40, 48), seed=11)[0]


@pytest.fixture(scope="session")
def blocks():
    """Three small blocks of 20 frames whose axes all differ in length."""
    return np.stack(list(simulate_recording(shape=(12, 10), block_frames=20, blocks=3, seed=12)))
