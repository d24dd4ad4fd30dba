"""Each command and its function give the same result, and only the command prints."""

import json
import logging
import subprocess
import sys
import warnings

import nibabel
import numpy as np
import pandas as pd
import pytest
from planted import CENTRES, PLAIN, images, put_run, response

import varsfusi
from varsfusi.reporting.console import showing_progress
from varsfusi.reporting.progress import Ticker

SMALL = ["scale=smoke", "report=false", "scoring.response_blocks=0"]


@pytest.fixture
def quiet(capfd):
    """Calls a function, and checks that it printed nothing."""

    def call(function, *arguments, **keywords):
        capfd.readouterr()
        with warnings.catch_warnings(action="ignore"):
            result = function(*arguments, **keywords)
        assert tuple(capfd.readouterr()) == ("", "")
        assert len(repr(result)) < 2000
        return result

    return call


@pytest.fixture
def command(capfd):
    from varsfusi.cli.main import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        assert not stopped.value.code, stopped.value.code

    return run


@pytest.fixture
def iq(command, tmp_path):
    command("simulate", "-o", tmp_path / "iq.h5", "--shape", 16, "--blocks", 8, "--block-frames", 64)
    return tmp_path / "iq.h5"


@pytest.mark.quick("cli")
def test_reconstruct(command, quiet, iq, tmp_path):
    command("reconstruct", iq, "-o", tmp_path / "a.nii.gz")
    series = quiet(varsfusi.reconstruct, varsfusi.open_recording(iq))
    series.save(tmp_path / "b.nii.gz")
    for ending in (".nii.gz", ".json", "_desc-confounds_timeseries.tsv", "_events.tsv"):
        assert (tmp_path / f"a{ending}").read_bytes() == (tmp_path / f"b{ending}").read_bytes()
    np.testing.assert_array_equal(quiet(varsfusi.reconstruct, iq, tmp_path / "c.h5"), series)


@pytest.mark.parametrize("name", ["train", "finetune"])
def test_training(command, quiet, iq, tmp_path, name):
    command(name, "data=custom", f"data.root={iq}", f"output_dir={tmp_path / 'a'}", *SMALL)
    in_memory = varsfusi.Recording.from_array(np.stack(list(varsfusi.open_recording(iq))), frame_rate_hz=500)
    weights = quiet(getattr(varsfusi, name), in_memory, output_dir=tmp_path / "b", overrides=SMALL)
    theirs = pd.read_csv(tmp_path / "a/summary.csv")
    np.testing.assert_allclose(weights.scores.summary()["psnr"], theirs["psnr"], rtol=1e-5)
    methods = (weights, weights.load(), weights.save(tmp_path / "copy.safetensors"))
    expected = varsfusi.reconstruct(in_memory, method=tmp_path / "a")
    for method in methods:
        np.testing.assert_allclose(varsfusi.reconstruct(in_memory, method=method), expected, rtol=1e-4)
    drawn, reference = weights.plot().axes[0].images[0].get_array(), weights.scores.example["reference"]
    np.testing.assert_allclose(
        drawn.clip(-30), 10 * np.log10(reference / reference.max()).clip(-3), atol=1e-3
    )


def test_evaluate(command, quiet, iq, tmp_path, monkeypatch):
    command(
        "evaluate",
        "data=custom",
        f"data.root={iq}",
        "methods=[svd,rt]",
        f"output_dir={tmp_path / 'a'}",
        *SMALL,
    )
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    overrides = {"scoring.response_blocks": 0}
    scores = quiet(varsfusi.evaluate, iq, methods=["svd", "rt"], scale="smoke", overrides=overrides)
    assert not list(empty.iterdir())
    assert (scores.save("b") / "summary.csv").read_text() == (tmp_path / "a/summary.csv").read_text()
    with pytest.raises(varsfusi.InputError, match="scorng"):
        varsfusi.evaluate(iq, overrides={"scorng.blocks": 1})


def test_decode(command, quiet, tmp_path):
    command(
        "simulate",
        "-o",
        source := tmp_path / "s.nii.gz",
        "--task",
        "saccade",
        "--trials",
        20,
        "--shape",
        24,
        "--response",
        0.5,
    )
    command("decode", source, "-o", tmp_path / "a", "--permutations", 5, "--folds", 3, "--no-report")
    events = pd.read_csv(tmp_path / "s_events.tsv", sep="\t")
    series = varsfusi.DopplerSeries.from_nifti(nibabel.load(source))
    result = quiet(varsfusi.decode, series, events, permutations=5, folds=3)
    theirs = pd.read_csv(tmp_path / "a/accuracy_over_time.csv")
    pd.testing.assert_frame_equal(result.over_time, theirs)
    assert result.accuracy == pd.read_csv(tmp_path / "a/summary.csv")["accuracy"][0] > result.chance[1]
    np.testing.assert_allclose(result.searchlight, varsfusi.open_series(tmp_path / "a/searchlight.nii.gz")[0])
    np.testing.assert_allclose(result.plot().axes[0].lines[0].get_ydata(), theirs["accuracy"])


def test_analyze_and_fit_glm(command, quiet, tmp_path):
    root = tmp_path / "study"
    runs = [put_run(root, f"sub-{n}_task-a", images(0.1 * response(CENTRES), n)) for n in range(2)]
    (tmp_path / "p.yaml").write_text(json.dumps(PLAIN))
    command("analyze", root, "-o", tmp_path / "a", "--pipeline", tmp_path / "p.yaml", "--no-report")
    result = quiet(varsfusi.analyze, str(root), str(tmp_path / "b"), pipeline=PLAIN, report=False)
    theirs = nibabel.load(tmp_path / "a/group/contrast-a_desc-fixed_stat-t_statmap.nii.gz")
    np.testing.assert_allclose(result.contrast("a", "fixed").to_nifti().get_fdata(), theirs.get_fdata())
    assert len(result.regions) == len(pd.read_csv(result.save(tmp_path / "c") / "group/regions.csv"))
    drawn = np.ma.masked_invalid(result.plot("a", "fixed").axes[0].images[-1].get_array())
    fixed = result.contrast("a", "fixed")
    np.testing.assert_allclose(drawn.compressed(), fixed.t[fixed.significant()], rtol=1e-5)
    folder = quiet(varsfusi.fit_glm, runs[0], pipeline=PLAIN).save(tmp_path / "glm")
    name = "contrast-a_stat-t_statmap.nii.gz"
    np.testing.assert_allclose(
        nibabel.load(folder / name).get_fdata(),
        nibabel.load(tmp_path / f"a/sub-0/fusi/sub-0_task-a_{name}").get_fdata(),
        rtol=1e-5,
    )


def test_networks(command, quiet, tmp_path):
    command("simulate", "-o", tmp_path / "s", "--kind", "slices", "--slices", 2, "--trials", 4, "--shape", 24)
    command(
        "networks",
        tmp_path / "s",
        "-o",
        tmp_path / "a",
        "--components",
        3,
        "--repeats",
        2,
        "--method",
        "iva-g",
        "--no-report",
    )
    result = quiet(varsfusi.find_networks, tmp_path / "s", methods="iva-g", components=3, repeats=2)
    theirs = np.asarray(varsfusi.open_series(tmp_path / "a/iva-g_maps.nii.gz"))
    np.testing.assert_allclose(result.components["iva-g"].maps.swapaxes(1, 2), theirs, atol=1e-5)
    drawn = [axes.images[-1].get_array() for axes in result.plot(1).axes if axes.images]
    peaks = np.abs(result.components["iva-g"].maps[1]).max((1, 2))
    assert [np.nanmax(np.abs(image)) for image in drawn] == pytest.approx(peaks)


def test_info_and_the_analyses_do_not_wait_for_torch(iq):
    code = f"""
import sys, contextlib, varsfusi
from varsfusi.cli.main import main
with contextlib.suppress(SystemExit):
    main(["info", {str(iq)!r}])
varsfusi.decode, varsfusi.analyze, varsfusi.fit_glm, varsfusi.find_networks
assert "torch" not in sys.modules
"""
    assert "frames per block  64" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.lowest
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr("varsfusi.reporting.console._BAR_DELAY_S", 0)
    with showing_progress():
        ticker = Ticker("block", 2, interval_s=0)
        ticker(), ticker()
    printed = capsys.readouterr().err
    assert ("\r" in printed and "%|" in printed) == terminal
    assert printed.startswith("block 1/2  time left") != terminal
    assert not logging.getLogger("varsfusi").handlers
