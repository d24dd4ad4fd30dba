"""What a command declares that it refuses, its function refuses too. Nor does either take a wrong unit in silence."""

import inspect
import subprocess
import sys
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from typer.models import OptionInfo

import varsfusi
from varsfusi import DopplerSeries, InputError, Recording
from varsfusi.cli.main import cli

pytestmark = pytest.mark.quick("cli")

COMMANDS = {
    item.callback.__name__: inspect.signature(item.callback).parameters for item in cli.registered_commands
}
IMAGES = 100 + np.random.default_rng(0).normal(size=(120, 16, 16))
EVENTS = pd.DataFrame({"onset": 5 + 6 * np.arange(8.0), "duration": 2.0, "trial_type": ["a", "b"] * 4})
SERIES = DopplerSeries.from_array(IMAGES, image_period_s=0.5, events=EVENTS)
IQ = np.random.default_rng(0).normal(size=(64, 4, 8)).view(complex)
FUNCTIONS = {
    "decode": ("decode", SERIES),
    "networks": ("find_networks", SERIES),
    "connectivity": ("connectivity", SERIES),
    "motion": ("correct_motion", SERIES),
    "analyze": ("analyze", "study", "results"),
    "reconstruct": ("reconstruct", IQ),
    "simulate": ("simulate_recording",),
}
RENAMED = {("networks", "method"): "methods"}
ONLY_COMMANDS = {"session", "subjects", "runs", "slices"}  # of the kinds of `simulate` that have no function


def refused_values(option):
    """Just outside its range, and a word that its menu lacks."""
    low, high = option.min, option.max
    values = ([] if low is None else [low - 1]) + ([] if high is None else [high + 1])
    is_menu = "|" in (option.metavar or "") and option.metavar.islower()
    return [*values, "unheard-of"] if is_menu else values


DECLARED = [
    (command, name, value)
    for command in FUNCTIONS
    for name, parameter in COMMANDS[command].items()
    if isinstance(option := get_args(parameter.annotation)[1], OptionInfo) and name not in ONLY_COMMANDS
    for value in refused_values(option)
]


@pytest.mark.parametrize(("command", "name", "value"), DECLARED)
def test_a_function_refuses_what_its_command_does(command, name, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, *arguments = FUNCTIONS[command]
    with pytest.raises(InputError, match=f"(found |unknown .*'){value}"):
        getattr(varsfusi, function)(*arguments, **{RENAMED.get((command, name), name): value})


def test_the_flags_of_decode_have_its_defaults():
    flags = {name: parameter.default for name, parameter in COMMANDS["decode"].items()}
    parameters = inspect.signature(varsfusi.decode).parameters
    shared = set(parameters) - {"series", "output", "classes"}
    assert {name: flags[name] for name in shared} == {name: parameters[name].default for name in shared}


def test_declaring_the_flags_imports_nothing_slow():
    code = "import sys, varsfusi.cli.main; print({'sklearn', 'scipy', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def velocity(**changes):
    return varsfusi.axial_velocity(IQ, **{"frame_rate_hz": 500, "center_frequency_hz": 15.6e6} | changes)


@pytest.fixture
def takers(tmp_path):
    """By keyword, the public functions that take it."""
    np.save(tmp_path / "iq.npy", IQ)
    series = [
        partial(DopplerSeries.from_array, IMAGES),
        partial(varsfusi.open_series, SERIES.save(tmp_path / "a.nii")),
    ]
    recordings = [
        partial(Recording.from_array, IQ),
        partial(varsfusi.open_recording, tmp_path / "iq.npy", axes="tzx"),
    ]
    reconstruct = partial(varsfusi.reconstruct, Recording.from_array(IQ), method="svd")
    return {
        "pixel_size_mm": [*series, *recordings, varsfusi.simulate_recording],
        "center_frequency_hz": [velocity, reconstruct, varsfusi.simulate_recording],
        "sound_speed_m_s": [velocity],
        "searchlight_radius_mm": [partial(varsfusi.decode, SERIES)],
        "image_period_s": [*series, partial(DopplerSeries.from_nifti, SERIES.to_nifti())],
        "block_period_s": recordings,
        "frame_rate_hz": [*recordings, velocity, reconstruct, partial(varsfusi.DopplerStream, "svd")],
        "window_s": [partial(varsfusi.decode, SERIES)],
    }


def test_an_impossible_unit_is_refused_and_an_unlikely_one_is_named(takers):
    for name, value, unit in [
        ("pixel_size_mm", 100, "millimetres"),
        ("pixel_size_mm", 1e-4, "millimetres"),
        ("searchlight_radius_mm", 200, "millimetres"),
        ("center_frequency_hz", 15.6, "hertz"),
        ("sound_speed_m_s", 1.54, "metres per second"),
    ]:
        for function in takers[name]:
            with pytest.raises(InputError, match=unit):
                function(**{name: value})
    for name, value, unit in [
        ("image_period_s", 500, "milliseconds, give 0.5"),
        ("block_period_s", 500, "milliseconds, give 0.5"),
        ("window_s", 4000, "milliseconds, give 4"),
        ("frame_rate_hz", 0.5, "kilohertz, give 500"),
    ]:
        for function in takers[name]:
            with pytest.warns(UserWarning, match=unit):
                function(**{name: value})
