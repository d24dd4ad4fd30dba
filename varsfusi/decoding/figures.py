"""Pictures of decoding."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from varsfusi.reporting.figures import panels
from varsfusi.reporting.maps import show_matrix
from varsfusi.reporting.words import labelled


def accuracy_figure(
    table: pd.DataFrame, summary: dict[str, Any], x: str, label: str, by: str | None = None
) -> Figure:
    """`accuracy` against the column `x`, with a curve for each value of the column `by`."""
    figure, axes = panels(1, 1, (6, 3))
    plot = axes[0, 0]
    plot.axhspan(summary["chance_low"], summary["chance_high"], color="0.88", label="binomial chance")
    curves = table.groupby(by, sort=False) if by else [("accuracy", table)]
    for name, curve in curves:
        plot.plot(curve[x], curve["accuracy"], "o-", markersize=3, label=name)
    plot.set(xlabel=label, ylabel="accuracy", ylim=(0, 1.02), title=labelled("", summary["simulated"]))
    if x == "time_s":
        plot.axvline(0, color="k", linewidth=0.8)
        if "permutation_high" in summary:
            band = summary["permutation_low"], summary["permutation_high"]
            plot.hlines(band, table[x].min(), table[x].max(), "0.4", "dashed", label="shuffled labels")
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    return figure


def over_time_figure(table: pd.DataFrame, summary: dict[str, Any]) -> Figure:
    return accuracy_figure(table, summary, "time_s", "end of the window, s from the event")


def matrix_figure(matrix: pd.DataFrame, x: str, y: str, label: str, counts: bool = False) -> Figure:
    figure, axes = panels(1, 1, (4.5, 3.8))
    show_matrix(axes[0, 0], matrix, x, y, label, counts)
    return figure
