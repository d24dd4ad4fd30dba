"""The part of a study's page that tells which trials were kept, and how noisy the runs are."""

import numpy as np
from matplotlib.figure import Figure

from varsfusi.analysis.study.run_tables import INDICES, TRIAL_HEADERS, runs_table, trials_table
from varsfusi.analysis.study.shared_sections import StudySections
from varsfusi.reporting.figures import add_colour_bar, entitle, panels
from varsfusi.reporting.images import panel_size, show_image
from varsfusi.reporting.page import Page

_RUN_HEADERS = {
    "run": "Run",
    "trials": "Trials",
    "accepted": "Accepted",
    "images": "Images",
    "images_used": "Used",
    "peak_s": "Response peaks at, s",
    "shape_fit_percent": "Shape's fit, %",
}


def _noise_figure(study: StudySections) -> Figure:
    mean = study.runs[0].mean_image()
    figure, axes = panels(1, 2, panel_size(mean.values, mean.pixel_size_mm, 4.2))
    for plot, (name, title) in zip(
        axes[0], {"tsnr": "tSNR", "cv": "coefficient of variation"}.items(), strict=True
    ):
        values = np.where(study.runs[0].mask(), study.runs[0].image(f"stat-{name}_pwd").values, np.nan)
        low, high = np.nanquantile(values, [0.01, 0.99])
        add_colour_bar(show_image(plot, values, title, mean.pixel_size_mm, vmin=low, vmax=high), plot, "")
    entitle(figure, study.title(study.runs[0].name))
    return figure


def add_quality(study: StudySections, page: Page) -> None:
    trials = trials_table(study.runs)
    runs = runs_table(study.runs)
    page.section("Quality control")
    page.text(f"{len(trials) - runs['accepted'].sum()} of {len(trials)} trials are rejected.")
    page.table(runs, _RUN_HEADERS)
    page.text(
        "The peak is that of the gamma kernel that suits a run best. The fit is the share of its response that "
        "the model's kernel explains. A run has neither if its response is too weak to tell."
    )
    if len(doubted := trials[trials["reason"] != ""]):
        with page.folded("The rejected and doubtful trials"):
            page.table(doubted, TRIAL_HEADERS)
    with page.folded("Signal and noise"):
        page.text("These indices are of the most responsive voxels' time course, before and after denoising.")
        stages = {
            f"{key}_{stage}": f"{name} {stage}"
            for key, name in INDICES.items()
            for stage in ("before", "after")
        }
        page.table(runs, {"run": "Run"} | stages)
        caption = "tSNR is a voxel's mean over its deviation. It is also high in gel and shadow."
        page.figure(_noise_figure(study), caption, "noise")
    page.notes(list(dict.fromkeys(note for run in study.runs for note in run.summary()["notes"])))
