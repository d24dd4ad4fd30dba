"""What figures and reports must show, and `varsfusi plot` on every kind of file."""

import io
import re
import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import varsfusi
from varsfusi.reporting.courses import barcode_figure, course_figure
from varsfusi.reporting.figures import figure_bytes
from varsfusi.reporting.images import comparison
from varsfusi.reporting.maps import NOTHING_SHOWN, Outlines, map_figure
from varsfusi.reporting.page import Page
from varsfusi.simulation.series import Brain, SimulatedRun

ANATOMY = np.random.default_rng(0).random((20, 40))


def texts(svg):
    return re.findall(
        r"<text[^>]*>([^<]*)</text>", svg if isinstance(svg, str) else figure_bytes(svg, "svg").decode()
    )


@pytest.mark.quick("reporting")
def test_a_map_has_a_true_scale_bar_its_threshold_and_its_regions_names():
    values, regions = (
        np.where(ANATOMY > 0.9, 5.0, np.nan),
        Outlines(1 + np.indices((20, 40))[1] // 20, ["V1", "$a$"]),
    )
    values[0, 0] = 500
    figure = map_figure(
        ANATOMY, {"a": values}, "t", pixel_size_mm=(0.2, 0.1), threshold="|t| > 3", outlines=regions
    )
    assert {"1 mm", "Shown: |t| &gt; 3", "V1", "$a$"} <= set(texts(figure))
    (bar,) = figure.axes[0].lines
    assert np.ptp(bar.get_xdata()) == pytest.approx(1 / 4)
    assert figure.axes[0].get_aspect() == 2
    empty = texts(map_figure(ANATOMY, {"a": values * np.nan}, "t"))
    assert NOTHING_SHOWN in empty
    assert not any("mm" in text for text in empty)


def test_no_name_or_scale_bar_lies_on_a_map():
    regions = Outlines(1 + np.indices((20, 40))[1] // 4, [f"region {number}" for number in range(10)])
    figure = map_figure(ANATOMY, {"a": 5 + ANATOMY}, "t", pixel_size_mm=(0.1, 0.1), outlines=regions)
    figure.draw_without_rendering()
    plot = figure.axes[0]
    boxes = [*map(Text.get_window_extent, plot.texts), plot.lines[0].get_window_extent()]
    assert len(boxes) == 12
    assert not any(box.overlaps(plot.get_window_extent()) for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes[:-1], 2))


@pytest.mark.parametrize(
    ("label", "shown", "options", "hidden"),
    [
        ("t", [-8, 4.5, 9], {"cut": 3.1}, (-3.1, 3.1)),
        ("t", [-4.25, 6, 9], {}, (-4.25, 4.25)),
        ("F", [6, 7, 25], {"cut": 5, "signed": False}, (2, 5)),
        ("p", [0, 0.01, 0.02], {"cut": 0.05, "signed": False}, (0.05, 0.0575)),
    ],
)
def test_a_colour_bar_marks_the_threshold(label, shown, options, hidden):
    values = np.full(ANATOMY.shape, np.nan)
    values[0, :3] = shown
    bar = map_figure(ANATOMY, {"a": values}, label, threshold="some", **options).axes[1]
    (band,) = [patch for patch in bar.patches if patch.get_gid() == "threshold"]
    assert (band.get_y(), band.get_y() + band.get_height()) == pytest.approx(hidden)
    assert options.get("cut", 4.25) in bar.get_yticks()


def test_a_weak_voxel_has_the_colour_of_its_sign_beside_a_very_strong_one():
    values = np.full(ANATOMY.shape, np.nan)
    values[0, :3] = 3.2, -3.2, 300
    shown = map_figure(ANATOMY, {"a": values}, "t", cut=3.1).axes[0].images[-1]
    (red, _, blue, _), (other_red, _, other_blue, _) = shown.to_rgba(np.array([3.2, -3.2]))
    assert red - blue > 0.2
    assert other_blue - other_red > 0.2


def test_an_empty_map_claims_no_test_and_is_not_written_over():
    figure = map_figure(ANATOMY, {"a": ANATOMY * np.nan}, "weight", threshold="|weight| > 3")
    assert "significant" not in " ".join(texts(figure))
    assert not figure.axes[0].texts


def test_courses_and_barcodes_mark_the_event_and_have_round_ticks():
    times_s = 0.215 * np.arange(-18, 60) + 0.1075
    table = pd.DataFrame(
        {"region": "V1", "trial_type": "a", "time_s": times_s, "mean": np.sin(times_s), "sem": 0.1}
    )
    for figure in (course_figure(table, "%", 4.0), barcode_figure(table, "mean", "%", 4.0)):
        assert any("event" in text and "from" not in text for text in texts(figure))
        assert all(tick == round(tick) for tick in figure.axes[0].get_xticks())


@pytest.mark.parametrize("users_settings", [{}, {"figure.autolayout": True}])
def test_a_figure_is_drawn_once_and_as_matplotlib_would(monkeypatch, users_settings):
    ours, theirs = (map_figure(ANATOMY, {"a": 5 + ANATOMY}, "t", pixel_size_mm=(0.1, 0.1)) for _ in range(2))
    Figure.savefig(theirs, expected := io.BytesIO(), dpi=60)
    draws, draw = [], Figure.draw
    monkeypatch.setattr(Figure, "draw", lambda *given: draws.append(1) or draw(*given))
    with rc_context(users_settings):
        found = io.BytesIO(figure_bytes(ours, "png", 60))
    np.testing.assert_array_equal(Image.open(found), Image.open(expected))
    assert len(draws) == 1
    assert (ours.dpi, type(ours.get_layout_engine())) == (theirs.dpi, type(theirs.get_layout_engine()))


def test_the_users_own_matplotlib_settings_stay():
    code = """
import matplotlib
before = dict(matplotlib.rcParams.items())
import varsfusi.reporting.overview
assert before == dict(matplotlib.rcParams.items())
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.quick("reporting")
def test_a_page_leads_with_its_finding_ends_with_its_methods_and_keeps_its_figures(tmp_path):
    (tmp_path / "figures").mkdir()
    for name in ("07-earlier.png", "mine.png"):
        (tmp_path / "figures" / name).touch()
    page = Page("Title")
    page.section("Details")
    with page.folded("<b>more</b>"):
        page.text("small print")
    with page.at_top():
        page.text("The finding.")
        page.figure(map_figure(ANATOMY, {"a": ANATOMY}, "t"), "A map / of things")
    page.method("It was smoothed.", "ofusa")
    page.write(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    order = [
        "The finding.",
        "<img",
        "Contents",
        "<details><summary>&lt;b&gt;more",
        "It was smoothed.",
        "Huang YA, Lambert T",
    ]
    assert [html.index(text) for text in order] == sorted(html.index(text) for text in order)
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {
        "01-a-map-of-things.png",
        "01-a-map-of-things.svg",
        "mine.png",
    }


@pytest.mark.lowest
def test_plot_draws_series_films_and_maps(cli, tmp_path):
    series = SimulatedRun.draw(Brain.draw((16, 4, 20), "visual", 0.2), "visual", 3, 0).series()
    source = series.save(tmp_path / "s.nii")
    folder = varsfusi.fit_glm(series, pipeline={"glm": {"trial_maps": True}}).save(tmp_path / "glm")
    t_map = next(folder.glob("*stat-t_statmap.nii.gz"))

    def plot(source, name, *flags):
        cli("plot", source, "-o", tmp_path / name, "--overwrite", *flags)
        return tmp_path / name

    widths = [Image.open(plot(source, "a.png", "--image", 2, "--dpi", dpi)).width for dpi in (50, 100)]
    assert widths[1] == pytest.approx(2 * widths[0], abs=1)
    assert Image.open(plot(series.select(slice(5)).save(tmp_path / "short.h5"), "a.gif")).n_frames == 5
    assert {"s.nii (simulated)", series.events["trial_type"][0]} <= set(
        texts(plot(source, "a.svg").read_text())
    )
    assert "Shown: |t| &gt; 3.1" in texts(plot(t_map, "a.svg", "--view", "sagittal").read_text())
    assert b"/FontFile2" in plot(folder / "desc-trials_stat-effect_statmap.nii.gz", "a.pdf").read_bytes()
    assert "mesh3d" in plot(t_map, "a.html").read_text()[-200_000:]
    assert "no image 999" in cli("plot", source, "-o", tmp_path / "b.png", "--image", 999, fails=True)
    assert "single image" in cli("plot", t_map, "-o", tmp_path / "b.gif", fails=True)


@pytest.mark.parametrize("methods", [0, 6, 7, 13])
def test_many_methods_are_compared_in_rows_with_each_error_below_its_image(methods):
    reference = np.full((6, 6), 10.0)
    images = {f"method {number}": reference * 0.95**number for number in range(methods)}
    drawn = [axes for axes in comparison(reference, images, "").axes if axes.images]
    by_place = {
        (axes.get_subplotspec().rowspan[0], axes.get_subplotspec().colspan[0]): axes for axes in drawn
    }
    assert len(drawn) == 1 + 2 * methods
    assert max(column for _, column in by_place) < 7
    for (row, column), axes in by_place.items():
        if axes.get_title() in images:
            expected = 10 * np.log10(images[axes.get_title()] / reference)
            np.testing.assert_allclose(by_place[row + 1, column].images[0].get_array(), expected, atol=1e-9)
