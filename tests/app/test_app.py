"""The app's main flows, in headless Chromium."""

import http.client
import re
import shlex
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from browsing import (
    CONNECTED,
    choose,
    command_of,
    follow,
    go,
    is_on_screen,
    offered,
    run_job,
    shoot,
    typed_command,
)
from playwright.sync_api import expect
from scipy.io import savemat

import varsfusi
from varsfusi.analysis.pipeline import read_pipeline
from varsfusi.app.folder import Folder
from varsfusi.app.forms import flags_of
from varsfusi.app.frame import PAGES
from varsfusi.app.jobs import Job
from varsfusi.app.names import job_title
from varsfusi.app.state import State
from varsfusi.app.timing import require_timing, timing_summary
from varsfusi.app.wording import Wording
from varsfusi.cli.filtering import FilterFlags
from varsfusi.cli.main import COMMANDS
from varsfusi.errors import InputError
from varsfusi.io.bids import find_runs
from varsfusi.io.recording import Recording
from varsfusi.reconstruction import agreement
from varsfusi.signals.transform import read_transform
from varsfusi.simulation.series import Brain, SimulatedRun
from varsfusi.simulation.studies import write_study

FLAGS = {command.__name__: flags_of(command) for command in COMMANDS}


def test_nothing_answers_without_the_token(app):
    place = urlsplit(app.address)

    def status(path, **headers):
        with closing(http.client.HTTPConnection(place.netloc)) as connection:
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

    socket = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "a" * 22 + "==",
    }
    assert {
        status(path) for path in ("/", "/?token=x", "/explore", "/report?path=x", "/_nicegui_ws/socket.io/")
    } == {403}
    assert status("/_nicegui_ws/socket.io/?EIO=4&transport=websocket", **socket) == 403
    assert (
        status(f"/?{place.query}", Host="example.test")
        == status(f"/?{place.query}", Origin="http://127.0.0.1:1")
        == 403
    )
    assert status(f"/?{place.query}") == 200
    (app.folder / "notes.txt").touch()
    for path in ("/report?path=../report.html&", "/files/..%2Freport.html?", "/files/notes.txt?"):
        assert status(path + place.query) == 404


@pytest.mark.quick("app")
def test_paths_and_links_cannot_leave_the_folder(tmp_path):
    (tmp_path / "in/study").mkdir(parents=True)
    (tmp_path / "in/study/link").symlink_to(tmp_path)
    (tmp_path / "in/a.nii").touch()
    (tmp_path / "in/a.json").symlink_to(tmp_path / "secret")
    folder = Folder(tmp_path / "in")
    for name in ("..", "../x", tmp_path / "x", "study/link/x", "study", "a.nii"):
        with pytest.raises(InputError, match="outside"):
            folder.path(name)
    assert [folder.name(name) for name in ("-x", "~/x", "new/../b")] == ["./-x", "./~/x", "b"]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass --frame-rate HZ, or frame_rate_hz.", "Set “frame rate”."),
        ("Pass --events TABLE (events= in Python).", "Set “events”."),
        ("Give another --run, or pass --overwrite.", "Give another “run”, or tick “overwrite”."),
        ("Decode it apart, or pass --no-align if so.", "Decode it apart, or untick “align” if so."),
        ("Leave out --clutter-rank, or add --method svd.", "Clear “clutter rank”, or press “Run SVD”."),
        ("Give more, or use --method ica.", "Give more, or set “method” to ICA."),
        ("Pass --block-frames 96.", "Set “block frames” to 96. Find “block frames” on the Open page."),
        ("Or leave out the filter's flags.", "Or leave out the filter's settings."),
        ("Raise trainer.max_steps.", "Raise “steps”."),
        ("Lengthen glm.fir_bin_s.", "Lengthen “FIR bin” under Model and contrasts."),
        ("Run `varsfusi reconstruct` on it first.", "Use the Reconstruct page on it first."),
        ("Or else: varsfusi finetune data.root=FILE.", "Or else: the Fine-tune page."),
        (
            "Next: varsfusi reconstruct 'day 1' --method svd_tuned --frames 32 -o a/b.mat",
            "Next: the Reconstruct page (“model” Tuned SVD-fUSI, “frames” 32, “output” a/b.mat)",
        ),
        ("Score it with `varsfusi evaluate`.", "Score it with `varsfusi evaluate` (in a terminal)."),
        ("Or use --device cpu.", "Or use --device cpu (in a terminal)."),
    ],
)
@pytest.mark.quick("app")
def test_messages_name_the_apps_fields_and_pages(message, expected):
    assert Wording(FLAGS)(message) == expected


def test_a_page_with_the_reading_fields_sends_nobody_away():
    assert Wording(FLAGS, has_reading_fields=True)("Check --axes.") == "Check “axes”."


def test_the_warnings_of_poor_agreement_keep_no_flag_or_key():
    for settings in (None, agreement.ClutterFilter()):
        text = Wording(FLAGS)(agreement.warning(agreement.Agreement(3, 1), settings))
        assert "page" in text and not re.search(r"--|data\.|varsfusi ", text)


@pytest.mark.parametrize(
    "text",
    [
        "a/--frames/b.mat",
        "day--run",
        "--frames.mat",
        "glm.response.csv",
        "out/svd_tuned",
        "svd_tuned_2",
        "data.h5",
        "found 'left --run 2'",
        "--not-a-flag",
        "not a whole varsfusi weights file",
    ],
)
def test_paths_and_quoted_text_are_not_reworded(text):
    assert Wording(FLAGS)(f"{text}: it's odd. Check --frames.") == f"{text}: it's odd. Check “frames”."


@pytest.mark.quick("app")
def test_a_failed_job_keeps_its_report_warnings_and_names(tmp_path, monkeypatch):
    (tmp_path / "day --run 2").touch()
    error = "Error: day --run 2: is short for svd_tuned in pilot --task a. Check --frames."
    lines = ["Warning: early", *["blocks 1/2"] * 500, "Error: of one session", "The report is r.html", error]
    script = "import sys; print(*sys.argv[1:], sep=chr(10)); sys.exit(1)"
    popen = subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda _, **settings: popen([sys.executable, "-Sc", script, *lines], **settings)
    )
    job = Job(["batch", "--method", "svd_tuned", "--frames", "8", "-o", "pilot --task a"], tmp_path)
    while job.state == "running":
        time.sleep(0.01)
    assert (job.state, job.report, job.warnings, job.error) == ("failed", "r.html", ["early"], error)
    assert job.log.endswith(error)
    assert (
        Wording(FLAGS)(error, job.users_texts(error))
        == "Error: day --run 2: is short for Tuned SVD-fUSI in pilot --task a. Check “frames”."
    )
    assert (job.title, job_title("unheard")) == ("Batch of sessions", "Unheard")


@pytest.mark.parametrize(
    ("period_s", "words", "needs_attention"),
    [
        (None, "the 10 blocks of 0.2 s last 2.0 s. The last trial starts at 15.0 s.", True),
        (2.0, "lasts 18.2 s (10 blocks of 0.2 s). The last trial starts at 15.0 s.", False),
        (
            0.2,
            "lasts 2.0 s (10 blocks of 0.2 s). The last trial starts at 15.0 s. That is after its end",
            True,
        ),
        (0.1, "would overlap", True),
    ],
)
def test_a_recordings_length_stands_beside_its_last_trial(period_s, words, needs_attention):
    iq = np.ones((10, 100, 2, 2), np.complex64)
    recording = Recording.from_array(iq, frame_rate_hz=500, block_period_s=period_s)
    summary = timing_summary(recording, pd.DataFrame({"onset": [15.0, 1.0]}))
    assert words in summary.text and summary.needs_attention == needs_attention


@pytest.mark.quick("app")
def test_unknown_gaps_are_refused_until_they_are_stated(tmp_path):
    np.save(tmp_path / "iq.npy", np.ones((3, 50, 4, 4), np.complex64))
    state = State(Folder(tmp_path), FLAGS, recording="iq.npy")
    reading = state.readings["iq.npy"]
    reading.update(axes="btzx", frame_rate=500.0)
    with pytest.raises(InputError, match="block period is needed"):
        require_timing(state)
    for rate_hz, period in ((500.0, "0.1"), (250.0, "0.2")):
        reading.update(no_gaps=True, frame_rate=rate_hz)
        require_timing(state)
        assert state.flags("reconstruct", reading)[-2:] == ["--block-period", period]
    assert state.free_name("iq.npy") == "iq_2.npy"


def test_the_filters_form_has_the_filters_flags():
    flags = FLAGS["reconstruct"]
    offered = [name for name, flag in flags.items() if flag.panel == flags["filter"].panel]
    assert offered == [item.name for item in fields(FilterFlags)]


def test_a_scanners_blocks_are_carried_to_a_map(app, page, cli, monkeypatch):
    """It comes first, to the empty folder. The files have IQ and nothing else. No BIDS name is typed."""
    expect(page.locator(".first-step")).to_contain_text("None was found")
    expect(page.locator(".later-steps")).to_contain_text(re.compile("timing.*Check.*Reconstruct.*Analyse"))
    assert all(is_on_screen(page.get_by_role("link", name=name, exact=True)) for name in PAGES)
    shoot(page, "empty")
    recording = varsfusi.simulate_recording(
        task="visual", trials=6, response=0.6, shape=(24, 24), block_frames=64
    )
    (app.folder / "scan").mkdir()
    for number, block in enumerate(recording):
        savemat(app.folder / f"scan/block_{number}.mat", {"IQ": block.transpose(1, 2, 0)})
    recording.events.to_csv(app.folder / "trials.csv", index=False)
    go(page, "Open")
    choose(page, "A recording, series or study", "scan")
    expect(page.locator(".timing")).to_contain_text("does not state its timing")
    page.get_by_text("Pixel size and axes").click()
    page.get_by_label("pixel size, mm").fill("0.1")
    page.get_by_role("button", name="Read again").click()
    expect(page.locator(".facts")).to_contain_text("0.1")
    assert "--" not in page.locator(".facts").inner_text()
    follow(page, "Go on to Reconstruct")
    expect(page.locator(".assumed")).to_contain_text("Find “axes” on the Open page")
    page.get_by_label("frame rate, Hz").fill("500")
    picture = page.get_by_alt_text("comparison")
    expect(page.locator(".checks")).to_contain_text(re.compile("dB from the SVD.*Tissue motion"))
    assert "good" not in page.locator(".checks").inner_text()
    page.get_by_role("button", name="Run the model").click()
    expect(page.locator(".error")).to_contain_text("the block period is needed")
    choose(page, "events", "trials.csv")
    page.get_by_text("no gaps", exact=True).click()
    expect(page.locator(".timing")).to_contain_text("That is after its end")
    shoot(page, "no_gaps")
    page.get_by_text("no gaps", exact=True).click()
    page.get_by_label("block period, s").fill("2.2")
    expect(page.locator(".timing")).to_contain_text(f"lasts {(len(recording) - 1) * 2.2 + 64 / 500:.1f} s")
    first = picture.get_attribute("src")
    page.get_by_label("frames", exact=True).fill("400")
    expect(page.locator(".error")).to_contain_text("400")
    page.get_by_label("frames", exact=True).fill("32")
    page.get_by_label("block", exact=True).fill("3")
    expect(picture).not_to_have_attribute("src", first)
    page.get_by_label("task", exact=True).fill("visual")
    page.get_by_text("also axial velocity").click()
    job = run_job(page, "Run the model", "failed")
    job.get_by_text("Command and log").click()
    expect(job.locator(".log")).to_contain_text("Pass --center-frequency HZ")
    expect(job.locator(".failure")).to_contain_text("Set “centre frequency”")
    page.get_by_label("centre frequency").fill("15600000")
    run_job(page, "Run SVD")
    words = shlex.split(typed_command(run_job(page, "Run the model")))
    expect(page.locator(".result")).to_contain_text("dB from the SVD")
    assert is_on_screen(page.locator(".result"))
    shoot(page, "reconstruct")
    (run,) = find_runs(app.folder / "study")
    monkeypatch.chdir(app.folder)
    cli(*words[1:], "-o", "typed")
    (typed,) = find_runs(Path("typed"))
    np.testing.assert_allclose(varsfusi.open_series(typed), varsfusi.open_series(run), rtol=1e-4)
    velocities = [own.with_name("sub-01_task-visual_run-1_vel.nii.gz") for own in (typed, run)]
    np.testing.assert_allclose(*map(varsfusi.open_series, velocities), atol=1e-3)

    go(page, "Analyse")
    assert "scan" not in str(offered(page, "study"))
    run_job(page, "Save and run")
    follow(page, "Explore the maps")
    expect(page.locator(".map img")).to_be_visible()
    t = varsfusi.open_series(next(app.folder.glob("results/study_analysis/group/*fixed_stat-t_*")))[0]
    assert t[recording.task.maps[0] > 0].mean() > 2
    follow(page, "Show the images")
    expect(page.locator(".facts")).to_contain_text("power Doppler")
    shoot(page, "series")


def test_an_example_is_fine_tuned_and_reconstructed_with_its_weights(app, page):
    go(page, "Open")
    run_job(page, "IQ recording")
    expect(page.locator(".facts")).to_contain_text("IQ, simulated")
    assert is_on_screen(page.get_by_alt_text("overview")) and is_on_screen(page.locator(".facts"))
    shoot(page, "open")
    go(page, "Fine-tune")
    assert not any("nii" in name or "csv" in name for name in offered(page, "recording"))
    expect(page.get_by_label("blocks to learn from")).to_have_value("16")
    page.get_by_label("steps").fill("10")
    page.get_by_label("blocks to learn from").fill("3")
    run_job(page, "Fine-tune")
    scores = pd.read_csv(app.folder / "results/recording_tuned/summary.csv", index_col="method")["psnr"]
    for name in ("before", "after"):
        expect(page.locator(".scores tr", has_text=name)).to_contain_text(f"{scores[name]:.2f}")
    assert is_on_screen(page.get_by_alt_text("before and after")) and is_on_screen(page.locator(".scores"))
    shoot(page, "finetune")
    follow(page, "Reconstruct with these weights")
    expect(page.get_by_alt_text("comparison")).to_be_visible()
    page.get_by_text("as a file").click()
    assert "--method results/recording_tuned/weights.safetensors" in typed_command(
        run_job(page, "Run the model")
    )
    shoot(page, "reconstruct_file")
    follow(page, "Analyse it")
    expect(page.get_by_role("combobox", name="series")).to_have_value(
        "results/recording_pwd.nii.gz (Doppler series)"
    )
    expect(page.locator(".reason")).to_contain_text("has 2 kinds of trial. For maps of a task")
    shoot(page, "reason")


def test_a_study_is_analysed_registered_and_explored(app, page):
    name = "<img src=x> study"
    write_study(
        app.folder / name, Brain.draw((32, 32), "visual", 0.1), "visual", subjects=2, runs=1, trials=6
    )
    go(page, "Open")
    choose(page, "A recording, series or study", name)
    expect(page.locator(".facts")).to_contain_text("power Doppler")
    go(page, "Analyse")
    page.get_by_label("output folder").fill("../elsewhere")
    page.get_by_role("button", name="Save and run").click()
    expect(page.locator(".error")).to_contain_text("outside the app's folder")
    page.get_by_label("output folder").fill("out")
    choose(page, "start from a template", "OfUSA")
    expect(page.get_by_label("drift, s")).to_have_value("0")
    page.get_by_text("Quality", exact=True).click()
    page.get_by_label("min tSNR").fill("4.5")
    job = run_job(page, "Save and run", None)
    job.get_by_role("button", name="Cancel").click()
    expect(job.locator(".status")).to_have_text("cancelled")
    saved = read_pipeline(app.folder / "pipeline.yaml")
    assert (saved.quality.min_tsnr, saved.glm.response) == (4.5, "boxcar")
    (app.folder / "pipeline.yaml").write_text("quality: {min_tsnr: 3}")
    page.get_by_role("button", name="Load").click()
    expect(page.get_by_label("min tSNR")).to_have_value("3")
    shoot(page, "analyse")
    run_job(page, "Save and run", None)
    page.reload()
    expect(page.locator(".job .status").first).to_have_text("done")
    assert page.locator("img[src=x]").count() == 0
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Open the report").first.click()
    shoot(opened.value, "report")
    opened.value.get_by_text("In three dimensions").first.click()
    expect(opened.value.locator(".js-plotly-plot canvas").first).to_be_visible()
    figure = opened.value.get_by_role("link", name="SVG").first.evaluate("link => link.href")
    assert b"<svg" in page.request.get(figure).body()[:400]
    opened.value.close()

    go(page, "Register")
    expect(page.get_by_alt_text("overlay")).to_be_visible()
    fitted = read_transform(next(app.folder.glob("out/sub-02/fusi/*_xfm.json")))
    assert float(page.get_by_label("lateral shift").input_value()) == pytest.approx(
        fitted.shift_mm[2], abs=0.03
    )
    page.get_by_label("shift in depth").fill("-0.25")
    expect(page.locator(".command")).to_contain_text("--shift=-0.25,")
    run_job(page, "Save")
    page.get_by_role("button", name="Use in the pipeline").click()
    expect(page.get_by_text("The pipeline now takes")).to_be_visible()
    shoot(page, "register")
    assert read_transform(app.folder / "transform.json").shift_mm[0] == -0.25

    follow(page, "Explore the maps")
    expect(page.get_by_role("combobox", name="map", exact=True)).to_have_value("stimulus, fixed effects: t")
    page.get_by_label("threshold").fill("5")
    page.get_by_text("region outlines").click()
    expect(command_of(page, "map")).to_contain_text("--threshold 5 --no-outlines")
    expect(page.locator(".barcode img")).to_be_visible()
    page.keyboard.press("Escape")
    page.locator(".map img").click()
    expect(command_of(page, "voxel")).to_contain_text(re.compile(r"--voxel 1[4-7],1[6-9]"))
    expect(command_of(page, "region")).to_contain_text("--region")
    page.keyboard.press("Escape")
    ring, image = (page.locator(name).first.bounding_box() for name in (".map circle", ".map img"))
    for place, size in (("x", "width"), ("y", "height")):
        assert abs(ring[place] + ring[size] / 2 - image[place] - image[size] / 2) < 8
    expect(page.locator(".js-plotly-plot canvas").first).to_be_visible()
    shoot(page, "explore")
    for format, mark in {"png": b"\x89PNG", "svg": b"<svg"}.items():
        with page.expect_download() as download:
            page.locator(".map").get_by_role("button", name=format).click()
        assert mark in download.value.path().read_bytes()[:400]


def test_decoding_and_networks_start_from_forms(app, page):
    page.context.new_page().goto(f"{app.base}/analyse")  # a tab that does not know the new file
    SimulatedRun.draw(Brain.draw((16, 16), "saccade", 0.2), "saccade", 24, 0).write(app.folder / "task.nii")
    go(page, "Open")
    choose(page, "A recording, series or study", "task.nii")
    expect(page.locator(".facts")).to_contain_text("16 x 16")
    follow(page, "Go on to Analyse")
    page.get_by_label("permutations").fill("10")
    page.get_by_label("folds").fill("2")
    choose(page, "motion", "rigid")
    choose(page, "mask", "auto")
    typed = typed_command(run_job(page, "Run"))
    assert all(flag in typed for flag in ("--folds 2", "--motion rigid", "--mask auto", "--permutations 10"))
    shoot(page, "decode")
    assert pd.read_csv(app.folder / "results/task_decode/summary.csv")["accuracy"][0] > 0.8
    page.get_by_role("tab", name="Networks").click()
    page.get_by_label("components").fill("2")
    run_job(page, "Run")
    assert len(pd.read_csv(app.folder / "results/task_networks/ica_maps.csv")) == 2
    page.get_by_role("tab", name="Motion correction").click()
    (app.folder / "results/task_still.nii.gz").touch()
    run_job(page, "Run")
    still = varsfusi.open_series(app.folder / "results/task_still_2.nii.gz")
    np.testing.assert_allclose(still, varsfusi.correct_motion(app.folder / "task.nii").series, rtol=1e-4)
    page.get_by_role("tab", name="Add a run").click()
    page.get_by_label("study folder").fill("saccades")
    run_job(page, "Run")
    shoot(page, "place")
    follow(page, "Analyse the study")
    page.get_by_role("tab", name="Connectivity").click()
    run_job(page, "Run")
    shoot(page, "connectivity")
    assert "partial correlation" in (app.folder / "results/saccades_connectivity/report.html").read_text()


def test_connecting_does_not_reset_what_was_typed(app, page):
    received = []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda frame: received.append(frame)))
    page.goto(f"{app.base}/analyse")
    page.wait_for_function(CONNECTED)
    page.get_by_role("tab", name="Study").click()
    page.get_by_label("pipeline file").fill("../outside.yaml")
    page.get_by_role("button", name="Load").click()
    expect(page.locator(".error")).to_contain_text("outside the app's folder")
    assert received
    # Whether such a message undoes a keystroke is a matter of timing, so none may be sent.
    assert not [frame for frame in received if "updateValue" in frame]
