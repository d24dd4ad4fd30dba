"""The benchmark's report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from varsfusi.evaluation.intervals import paired
from varsfusi.evaluation.scoring import REFERENCE, Scores
from varsfusi.experiments.benchmark.claims import HELD, NOT_RUN, verdict
from varsfusi.reporting.figures import label_ticks, panels
from varsfusi.reporting.images import comparison
from varsfusi.reporting.page import Page
from varsfusi.reporting.tables import footnotes, method_caption, readable, with_interval
from varsfusi.reporting.words import labelled, listed

_YARDSTICKS = ("oracle", "static_mean")  # they see more than a method in use could
_AXES = {"psnr": "psnr, dB", "ssim": "SSIM", "nmse": "NMSE", "response_gain": "response gain"}


def start(scale: str, data: list[str], command: str) -> Page:
    page = Page("Benchmark", simulated=any("(simulated)" in line for line in data))
    page.method(f"The command was: {command.strip()}. Its scale was {scale}.")
    for line in data:
        page.method(f"{line.rstrip('.')}.")
    page.method(
        "Means and 95% intervals are over animals. Methods are ranked by psnr, the peak signal-to-noise ratio against "
        "the whole block's SVD image. A response gain of 1 keeps a planted change at its size. svd_tuned is SVD-fUSI "
        "with its rank, gain and smoothing chosen on validation blocks. rt and vars are bundled, and had their own, "
        "longer training; the other learned methods share one budget.",
        "vars",
    )
    return page


def _add_opening(page: Page, title: str, scores: Scores) -> None:
    """The first case that is scored leads the report."""
    ranked = scores.summary().dropna(subset="psnr").sort_values("psnr", ascending=False)
    usable = ranked[~ranked["method"].isin(_YARDSTICKS)]
    results = [
        f"{row.method} {row.psnr:.1f} dB" for row in (usable if len(usable) else ranked).head(4).itertuples()
    ]
    with page.at_top():
        page.text(
            f"In {title}, the images closest to the reference were those of {listed(results)}, by psnr."
        )
        figure = comparison(
            scores.example[REFERENCE], scores.pictures(), title, False, pixel_size_mm=scores.pixel_size_mm
        )
        page.figure(figure, "One scored block. The reference uses all of its frames.", "main result")


def _label_y(axes: Axes, label: str, log: bool) -> None:
    axes.set(ylabel=label, yscale="log" if log else "linear")
    if log:  # matplotlib's own labels are math text, which is turned off
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def _mark_true_gain(axes: Axes) -> None:
    axes.axhspan(0.9, 1.1, color="0.9", zorder=0)


def distributions(scores: Scores, title: str) -> Figure:
    """Each metric over images, and the response gain of each recording."""
    figure, axes = panels(1, 4 if len(scores.responses) else 3, (2.9, 3.0))
    for plot, (name, label) in zip(axes[0], _AXES.items(), strict=False):
        groups = (scores.responses if name == "response_gain" else scores.images).groupby(
            "method", sort=False
        )[name]
        values = [points.dropna().to_numpy() for _, points in groups]
        if name == "response_gain":
            _mark_true_gain(plot)
            for number, points in enumerate(values):
                plot.plot(np.full(len(points), number), points, "o", color="tab:blue", alpha=0.6)
        else:
            plot.boxplot(values, positions=range(len(values)), flierprops={"markersize": 2})
        _label_y(plot, label, name == "nmse")
        label_ticks(
            plot, [method_caption(str(label), scores.conditioning(str(label))) for label, _ in groups]
        )
    figure.suptitle(title, fontsize=10)
    return figure


def curves(summary: pd.DataFrame, varied: str, title: str) -> Figure:
    """Each metric against the varied key. A method has no point where it cannot run."""
    names = [name for name in _AXES if name in summary]
    figure, axes = panels(1, len(names), (3.0, 3.0))
    values = sorted(summary[varied].unique())
    summary = summary.dropna(subset="psnr")
    summary = summary.assign(caption=list(map(method_caption, summary["method"], summary["conditioning"])))
    for plot, name in zip(axes[0], names, strict=True):
        for method, of_method in summary.groupby("caption", sort=False):
            spread = None if name == "nmse" else of_method[f"{name}_ci"].fillna(0)
            plot.errorbar(
                of_method[varied].map(values.index),
                of_method[name],
                spread,
                marker="o",
                markersize=4,
                capsize=2,
                label=method,
            )
        plot.set_xticks(range(len(values)), values)
        plot.set(xlabel=varied)
        _label_y(plot, _AXES[name], name == "nmse")
        if name == "response_gain":
            _mark_true_gain(plot)
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=8
    )
    figure.suptitle(title, fontsize=10)
    return figure


def add_case(page: Page, label: str, varied: str | None, points: dict[Any, Scores]) -> None:
    last = list(points.values())[-1]
    title = labelled(label, len(last.images) > 0 and last.images["simulated"].any())
    page.heading(title)
    summary = pd.concat(
        [scores.summary().assign(**{varied or "": value}) for value, scores in points.items()],
        ignore_index=True,
    )
    keep = (varied, "method") if varied else ("method",)
    page.table(readable(summary, keep))
    page.notes(footnotes(summary, keep))
    if not len(last.images):
        return
    if not page.has_main_figure:
        _add_opening(page, title, last)
    page.figure(
        curves(summary, varied, title) if varied else distributions(last, title), name=f"{label} scores"
    )
    shown = f"{title}, {varied} {list(points)[-1]}" if varied else title
    page.figure(
        comparison(last.example[REFERENCE], last.pictures(), shown, pixel_size_mm=last.pixel_size_mm),
        "One scored block on the reference's dB scale, and each error.",
        f"{label} images",
    )


def add_recipe_choice(page: Page, images: pd.DataFrame, summary: pd.DataFrame) -> None:
    """Each network's lead over the tuned SVD at each level of tissue, from the cases that vary `tissue_db`."""
    if not len(images):
        return
    page.heading("Which recipe does your data need?")
    rows = []
    for level, scored in images.groupby("value"):
        row = {"tissue_db": level, "clutter_db": f"{scored['clutter_db'].median():.0f}"}
        rival = scored[scored["method"] == "svd_tuned"]
        for (method, conditioning), of_method in (
            scored.groupby(["method", "conditioning"]) if len(rival) else []
        ):
            lead = paired([(1, of_method), (-1, rival)], "psnr")
            text = with_interval(lead.mean, lead.half_width, 2)
            ahead = verdict(lead) == HELD
            row[method_caption(method, conditioning)] = f"{text}, ahead" if ahead else text
        rows.append(row)
    page.text(
        "The psnr of each network less that of svd_tuned, in dB. tissue_db is the stand-in's setting, and clutter_db "
        "what is measured in its blocks. `varsfusi evaluate data=custom data.root=PATH methods=[svd]` prints the "
        "clutter_db of your own: take a recipe that is ahead in that row."
    )
    page.table(pd.DataFrame(rows))
    once = summary.drop_duplicates(["value", "method", "conditioning"]).rename(columns={"value": "tissue_db"})
    page.figure(curves(once, "tissue_db", "Both recipes (simulated)"))


def add_claims(page: Page, verdicts: pd.DataFrame) -> None:
    ran = verdicts[~verdicts["evidence"].str.startswith(NOT_RUN)]["verdict"].value_counts()
    if len(ran):
        with page.at_top():
            page.text(
                f"Of the paper's claims that were tested: {listed([f'{count} {name}' for name, count in ran.items()])}."
            )
    page.section("The paper's claims")
    page.text(
        "Each rests on differences that are paired by animal and seed, with 95% intervals. It is held if every "
        "interval lies on its side, not held if one lies on the other, and else undecided. A verdict is about "
        "these data, this scale and the conditioning that it names; only conditioning none is the paper's recipe."
    )
    page.table(verdicts)


def claims_text(verdicts: pd.DataFrame) -> str:
    """For a terminal: a line for each claim whose experiment ran."""
    ran = verdicts[~verdicts["evidence"].str.startswith(NOT_RUN)]
    return "".join(f"{row.verdict:>9}  {row.claim} [{row.conditioning}]\n" for row in ran.itertuples())


def add_timing(page: Page, label: str, table: pd.DataFrame) -> None:
    page.heading(label)
    page.table(table.round(1))
    figure, axes = panels(1, 1, (6.5, 3.0))
    for shift, name in ((-0.2, "collection"), (0.2, "processing")):
        axes[0, 0].bar(np.arange(len(table)) + shift, table[f"{name}_ms"], 0.4, label=name)
    _label_y(axes[0, 0], "ms per image", True)
    label_ticks(axes[0, 0], list(map(method_caption, table["method"], table["conditioning"])))
    figure.legend(loc="outside right center", frameon=False)
    page.figure(
        figure,
        f"Median of 7 calls at this scale's image size and network widths. All ran on {table['device'].iloc[0]}, the "
        "reference too, and the time includes copies to and from it.",
    )
