"""A report says how its images were made and what was tested, and states no size that nobody gave."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from helpers import noise
from planted import CENTRES, ONSETS, PLAIN, images, put_run, response

import varsfusi
from varsfusi.decoding.decoding_page import _strongest
from varsfusi.io.atomic import file_digest
from varsfusi.models.weights import BUNDLED
from varsfusi.reporting.figures import StyledFigure, figure_bytes
from varsfusi.reporting.origin import add_origins, origin_of
from varsfusi.reporting.page import Page

MILLIMETRES = r"\bmm\b|mm²"


def words(markup):
    """What a reader sees, without the settings as they were typed."""
    return html.unescape(re.sub(r"(?s)<(script|style|pre)\b.*?</\1>|<[^>]*>", " ", markup))


def sizeless(seed=0, **known):
    values = images(0.1 * response(CENTRES), seed)[:, :, 0].T
    events = pd.DataFrame({"onset": [*ONSETS, 100], "duration": 4.0, "trial_type": "a"})
    return varsfusi.DopplerSeries.from_array(values, image_period_s=0.5, events=events, **known)


@pytest.mark.filterwarnings("ignore")
def test_a_study_without_a_pixel_size_and_with_a_late_event(cli, tmp_path):
    for subject in range(2):
        varsfusi.place(sizeless(subject), tmp_path, subject=subject, task="a")
    varsfusi.place(sizeless(), tmp_path, subject=2, task="a").write_bytes(b"damaged")
    settings = {
        "glm": PLAIN["glm"] | {"smoothing_mm": 0.05, "f_tests": {"any": "a"}},
        "motion": {"scrub_mm": 0.2},
        "group": {"correction": "permutation"},
    }
    result = varsfusi.analyze(tmp_path, out := tmp_path / "out", pipeline=settings)
    page = words(result.report.read_text())
    figures = " ".join(words(path.read_text()) for path in out.glob("figures/*.svg"))
    assert not re.findall(MILLIMETRES, page + figures)
    assert "lateral, pixels" in result.report.read_text()
    assert page.index("cut short") < page.index("For a,")
    methods = page[page.index("We analysed") :]
    for stated in (
        "How the images were made is unknown",
        "Gaussian of 0.5 pixels",
        "displacement above 2 pixels",
        "fixed effects.*?Bonferroni.*?one-sample t test.*?permutation",
        "F tests any",
        "not in the results: sub-2_task-a",
        r"Of 12 trials, we left out 2 \(outside the run: 2\)",
        f"varsfusi {varsfusi.__version__}",
        "Benjamini Y, Hochberg Y",
    ):
        assert re.search(stated, methods), stated
    maps_with_a_bar = [words(path.read_text()) for path in out.glob("figures/*-a-*.svg")]
    assert any("fixed effects" in text for text in maps_with_a_bar)
    assert not any("fixed effects" in text and "one-sample" in text for text in maps_with_a_bar)
    regions = pd.read_csv(out / "group/regions.csv")
    assert regions["area_mm2"].isna().all()
    assert regions["area_px2"].tolist() == regions["voxels"].tolist() != []

    group_map = out / "group/contrast-a_desc-fixed_stat-t_statmap.nii.gz"
    for flags in ([], ["--tiles"]):
        cli("plot", group_map, "-o", tmp_path / "map.svg", "--overwrite", *flags)
        drawn = words((tmp_path / "map.svg").read_text())
        assert ("row 2, column 1" in drawn) == bool(flags)
        assert not re.findall(MILLIMETRES, drawn)

    varsfusi.analyze(tmp_path, out, pipeline=settings, report=False)
    assert not [*out.glob("report.html"), *out.glob("figures/*")]


def test_motion_without_a_pixel_size_is_told_in_pixels():
    with pytest.warns(UserWarning, match="no true lengths"):
        result = varsfusi.correct_motion(sizeless().select(slice(20)))
    assert not re.findall(MILLIMETRES, repr(result) + words(figure_bytes(result.plot(), "svg").decode()))


def test_methods_say_how_each_run_was_made():
    recording = varsfusi.Recording.from_array(noise(2, 64, 16, 16), frame_rate_hz=500, pixel_size_mm=0.1)
    by_network = varsfusi.reconstruct(recording, stride=2)
    by_svd = varsfusi.reconstruct(recording, method="svd", clutter_rank=5, high_pass_hz=20)
    odd = sizeless(
        metadata={"Method": [1], "FramesPerImage": None, "ClutterFilterSettings": 3, "Simulated": True}
    )
    runs = {"a": by_network, "b": by_svd, "c": by_svd, "d": odd}
    add_origins(page := Page(""), ((name, origin_of(series)) for name, series in runs.items()))
    _, network, svd, simulated = page.methods
    for stated in ("32 frames", "stride of 2", "500 Hz", "trained on simulated data only", "was compensated"):
        assert stated in network
    assert file_digest(BUNDLED["rt"])[:12] in network
    assert "varsfusi_rt" not in network
    for stated in (
        "In b and c",
        "64 frames",
        "20 Hz",
        "(5)",
        "not compensated",
        "without a gap",
        "0.1 x 0.1 mm",
    ):
        assert stated in svd
    assert "data were simulated" in simulated
    assert [paper.split()[0] for paper in page.papers] == ["Demené", "Tolooshams"]


@pytest.mark.filterwarnings("ignore")
def test_no_figure_is_built_without_a_report(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(StyledFigure, "__init__", lambda *_, **__: pytest.fail("a figure was built"))
    run = put_run(tmp_path / "study", "sub-1_task-a", images(0.1 * response(CENTRES)))
    onsets = 6 + 8 * np.arange(10)
    pd.DataFrame({"onset": onsets, "duration": 3, "trial_type": [*"ab" * 5]}).to_csv(tmp_path / "e.csv")
    commands = {
        "group/regions.csv": ("analyze", tmp_path / "study"),
        "pairs.csv": ("connectivity", tmp_path / "study"),
        "matrix-correlation.csv": ("connectivity", run),
        "ica_maps.nii.gz": ("networks", run, "--components", 2, "--repeats", 1),
        "t.nii.gz": ("decode", run, "--events", tmp_path / "e.csv", "--folds", 2, "--searchlight-radius", 0),
    }
    for number, (written, command) in enumerate(commands.items()):
        assert "The results are in" in cli(*command, "-o", out := tmp_path / str(number), "--no-report")
        if written.endswith(".csv"):
            assert pd.read_csv(out / written).select_dtypes("number").nunique().max() >= 1
        else:
            assert np.nanstd(varsfusi.open_series(out / written)[0]) > 0.5  # of z or t
        assert not (out / "report.html").exists()
    cli("motion", run, "-o", tmp_path / "still.nii", "--no-report")
    assert not list(tmp_path.rglob("*.png"))


def test_a_decoders_weights_are_drawn_alike_whatever_their_size():
    weights = np.random.default_rng(0).normal(size=(10, 10))
    np.testing.assert_allclose(_strongest(1000 * weights), _strongest(weights))
    assert np.isfinite(_strongest(weights)).sum() == 10


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("image_period_s", "is_told"), [(0.5, True), (1.0, False)])
def test_a_resting_scan_is_told_of_a_block_period_that_was_assumed(image_period_s, is_told):
    """It has no events to run past its end. Images that were given a longer period since are right."""
    about = {"SourceBlocks": len(CENTRES), "AssumedBlockPeriod": 0.5}
    values = images(0 * CENTRES)[:, :, 0].T
    series = varsfusi.DopplerSeries.from_array(values, image_period_s=image_period_s, metadata=about)
    assert any("--block-period" in text for text in varsfusi.connectivity(series).warnings) == is_told
