"""The benchmark's report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from varsfusi.evaluation.scoring import REFERENCE, Scores
from varsfusi.reporting.figures import comparison, label_ticks, panels
from varsfusi.reporting.page import Page
from varsfusi.reporting.tables import readable

_AXES = {"psnr": "psnr, dB", "ssim": "SSIM", "nmse": "NMSE", "response_gain": "response gain"}


def start(scale: str, data: list[str], command: str) -> Page:
    page = Page("Benchmark", simulated=any("(simulated)" in line for line in data))
    page.code(command)
    for line in [f"Scale: {scale}.", *data]:
        page.text(line)
    page.text(
        "Means and 95% intervals are over animals, so a case with one animal has no interval. Methods are ranked "
        "by psnr. A response gain of 1 keeps a planted change at its size. rt is the bundled model, which had "
        "its own, longer training; the other learned methods share one budget."
    )
    return page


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
    figure, axes = panels(1, 3 + bool(len(scores.responses)), (2.9, 3.0))
    for plot, (name, label) in zip(axes[0], _AXES.items(), strict=False):
        groups = (scores.responses if name == "response_gain" else scores.images).groupby(
            "method", sort=False
        )[name]
        values = [own.dropna().to_numpy() for _, own in groups]
        if name == "response_gain":
            _mark_true_gain(plot)
            for at, own in enumerate(values):
                plot.plot(np.full(len(own), at), own, "o", color="tab:blue", alpha=0.6)
        else:
            plot.boxplot(values, positions=range(len(values)), flierprops={"markersize": 2})
        _label_y(plot, label, name == "nmse")
        label_ticks(plot, [str(method) for method, _ in groups])
    figure.suptitle(title, fontsize=10)
    return figure


def curves(summary: pd.DataFrame, varied: str, title: str) -> Figure:
    """Each metric against the varied key. A method has no point where it cannot run."""
    names = [name for name in _AXES if name in summary]
    figure, axes = panels(1, len(names), (3.0, 3.0))
    values = sorted(summary[varied].unique())
    for plot, name in zip(axes[0], names, strict=True):
        for method, own in summary.groupby("method", sort=False):
            spread = None if name == "nmse" else own[f"{name}_ci"].fillna(0)
            plot.errorbar(
                own[varied].map(values.index),
                own[name],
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
    title = label + " (simulated)" * bool(len(last.images) and last.images["simulated"].any())
    page.heading(title)
    summary = pd.concat(
        [scores.summary().assign(**{varied or "": value}) for value, scores in points.items()],
        ignore_index=True,
    )
    page.table(readable(summary, (varied or "method", "method")[not varied :]))
    if not len(last.images):
        return
    page.figure(curves(summary, varied, title) if varied else distributions(last, title))
    images = {name: image for name, image in last.example.items() if name != REFERENCE}
    shown = title + f", {varied} {list(points)[-1]}" * bool(varied)
    page.figure(
        comparison(last.example[REFERENCE], images, shown),
        "One scored block on the reference's dB scale, and each error.",
    )


def add_timing(page: Page, label: str, table: pd.DataFrame) -> None:
    page.heading(label)
    page.table(table.round(1))
    figure, axes = panels(1, 1, (6.5, 3.0))
    for shift, name in ((-0.2, "collection"), (0.2, "processing")):
        axes[0, 0].bar(np.arange(len(table)) + shift, table[f"{name}_ms"], 0.4, label=name)
    _label_y(axes[0, 0], "ms per image", True)
    label_ticks(axes[0, 0], table["method"].tolist())
    figure.legend(loc="outside right center", frameon=False)
    page.figure(figure, "Median of 7 calls on this machine, at this scale's image size and network widths.")
