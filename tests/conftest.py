import gc
import os
from pathlib import Path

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


def pytest_collection_finish():
    """Otherwise the garbage collector walks all of torch and its kin again and again while figures are drawn."""
    gc.freeze()
    gc.set_threshold(20_000)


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
